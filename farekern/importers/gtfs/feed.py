"""Read the network that a GTFS feed runs on one date (docs/gtfs.md)."""

import datetime
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from farekern.errors import InputError
from farekern.importers.gtfs.geometry import points
from farekern.importers.gtfs.hops import hop_km
from farekern.importers.gtfs.lines import build_lines, rides, station_calls
from farekern.importers.gtfs.source import Source
from farekern.importers.gtfs.stations import read_places, served_stations
from farekern.importers.gtfs.stop_times import read_patterns
from farekern.importers.gtfs.trips import read_trips
from farekern.importers.gtfs.vehicles import DEFAULTS, Vehicles, read_routes
from farekern.importers.gtfs.walks import WALK_METRES, walks
from farekern.model.instance import Arcs, Lines, Stops
from farekern.model.network import canonical_network

__all__ = ["WALK_METRES", "Feed", "Vehicles", "read_feed"]

MAX_WALK_METRES = 5000


@dataclass(frozen=True, eq=False)
class Feed:
    stops: Stops
    arcs: Arcs
    lines: Lines
    date: datetime.date
    notes: list[str]  # for the user; the first gives the date
    station_of: dict[str, int]  # any stop_id of a served station, to its index in `stops`
    route_of_line: list[str]
    source: Source


def read_feed(
    path: str | Path,
    *,
    date: datetime.date | str | None = None,
    vehicles: Vehicles | None = None,
    walk_metres: float = WALK_METRES,
    progress: bool = False,
) -> Feed:
    """Read a zip or folder. Without a `date`, take a busy ordinary weekday.

    `vehicles` replaces capacities and costs by mode or route: a CSV file, or a mapping such as
    `{"bus": {"capacity": 80, "cost_per_km": 6}}`. Stations within `walk_metres` get walks.
    """
    if not 0 <= walk_metres <= MAX_WALK_METRES:
        raise InputError(f"Walks must be 0 to {MAX_WALK_METRES} metres long, not {walk_metres}.")
    source = Source(path)
    notes: list[str] = []
    routes, route_notes = read_routes(source, vehicles)
    trips = read_trips(source, routes, date, notes)
    places = read_places(source, notes)
    every = read_patterns(source, trips, places, notes, progress)
    patterns = [pattern for pattern in every if len(station_calls(pattern, places.station)) > 1]
    if not patterns:
        raise InputError(
            f"{source.label('stop_times.txt')}: no trip joins two stations on {trips.date}."
        )
    if idle := sum(len(p.departures) for p in every) - sum(len(p.departures) for p in patterns):
        notes.append(f"Trips left out, which call at fewer than two stations: {idle:,}.")

    called = np.unique(np.concatenate([pattern.places[pattern.calls] for pattern in patterns]))
    stops, station = served_stations(places, called, notes)
    station_of = {stop: int(station[at]) for stop, at in places.index.items() if station[at] >= 0}
    positions = points(stops.lat, stops.lon)
    ridden, runs = rides(patterns, hop_km(source, patterns, places, notes), station)
    lines, route_of = build_lines(runs, ridden, positions, routes, notes)
    walked = walks(source, positions, station_of, walk_metres)
    if len(walked.km):
        notes.append(
            f"Walks, within {walk_metres:g} m or listed in transfers.txt: {len(walked.km):,}."
        )
    notes += route_notes
    if standard := [v for v in DEFAULTS.values() if any(routes[route] == v for route in runs)]:
        figures = (f"{v.mode} {v.capacity:g} places at {v.cost_per_km:g} a km" for v in standard)
        notes.append(f"Vehicles are assumed, with costs in euros: {'; '.join(figures)}.")

    both = zip(vars(ridden).values(), vars(walked).values(), strict=True)
    # The stops are sorted by id already, so `station_of` stays true.
    network = canonical_network(stops, Arcs(*map(np.concatenate, both)), lines)
    route_of_line = [route_of[line] for line in network.lines.id.tolist()]
    return Feed(
        network.stops,
        network.arcs,
        network.lines,
        trips.date,
        notes,
        station_of,
        route_of_line,
        source,
    )
