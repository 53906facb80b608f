"""Networks and fares from GTFS feeds (docs/guides/gtfs.md)."""
