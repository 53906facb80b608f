"""The fares that a feed lists (docs/guides/gtfs.md)."""
