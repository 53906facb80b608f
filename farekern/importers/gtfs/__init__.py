"""Networks and fares from GTFS feeds (docs/gtfs.md)."""
