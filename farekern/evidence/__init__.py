"""What a result rests on, and where it leaves the evidence (docs/guides/trust.md)."""
