"""Hold a forecast against the counts from after a real fare change (docs/guides/backtest.md)."""
