"""A GTFS feed with new fares (docs/guides/publish.md)."""
