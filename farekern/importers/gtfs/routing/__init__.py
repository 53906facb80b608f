"""The paths that riders take over a feed's lines (docs/guides/gtfs.md)."""
