"""Trips that were counted after a fare change (docs/guides/backtest.md)."""
