"""A GTFS feed with new fares (docs/publish-gtfs.md)."""
