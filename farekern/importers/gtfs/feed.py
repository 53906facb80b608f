"""Read the network that a GTFS feed runs on one date (docs/guides/gtfs.md)."""

import datetime
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from farekern.errors import InputError
from farekern.importers.geometry import points
from farekern.importers.gtfs.hops import hop_km, hop_minutes
from farekern.importers.gtfs.lines import build_lines, rides, station_calls
from farekern.importers.gtfs.patterns import Pattern, read_patterns
from farekern.importers.gtfs.routing.changes import WALK_METRES, Changes, find_changes
from farekern.importers.gtfs.routing.courses import Courses, build_courses
from farekern.importers.gtfs.routing.transfers import read_transfers
from farekern.importers.gtfs.source import Source
from farekern.importers.gtfs.stations import Places, read_places, served_stations
from farekern.importers.gtfs.trips import read_trips
from farekern.importers.gtfs.vehicles import DEFAULTS, Route, Vehicles, read_routes, route_vehicles
from farekern.model.instance import Arcs, Lines, Stops
from farekern.model.network import canonical_network

MAX_WALK_METRES = 5000


@dataclass(frozen=True, eq=False)
class Feed:
    stops: Stops
    arcs: Arcs
    lines: Lines
    date: datetime.date
    notes: list[str]  # for the user; the first gives the date
    station_of: dict[str, int]  # any stop_id of a served station, to its index in `stops`
    source: Source
    places: Places
    patterns: list[Pattern]
    courses: Courses
    changes: Changes

    def stations_by_code(self) -> dict[str, set[int]]:
        found = defaultdict(set)
        for stop, station in self.station_of.items():
            if code := self.places.codes[self.places.index[stop]]:
                found[code].add(station)
        return dict(found)


def read_feed(
    path: str | Path,
    *,
    date: datetime.date | str | None = None,
    vehicles: Vehicles | None = None,
    walk_metres: float = WALK_METRES,
    strict: bool = False,
    encoding: str | None = None,
    progress: bool = False,
) -> Feed:
    """Read a zip or folder. Without a `date`, take a busy ordinary weekday.

    `vehicles` replaces capacities and costs by mode or route: a CSV file, or a mapping such as
    `{"bus": {"capacity": 80, "cost_per_km": 6}}`. Stations within `walk_metres` get walks.
    """
    if not 0 <= walk_metres <= MAX_WALK_METRES:
        raise InputError(f"Walks must be 0 to {MAX_WALK_METRES} metres long, not {walk_metres}.")
    source = Source(path, strict=strict, encoding=encoding)
    with source.faults.explaining():
        return _read(source, date, vehicles, walk_metres, progress)


def _read(
    source: Source,
    date: datetime.date | str | None,
    vehicles: Vehicles | None,
    walk_metres: float,
    progress: bool,
) -> Feed:
    notes: list[str] = []
    listed = read_routes(source)
    trips = read_trips(source, listed, date, notes)
    routes, route_notes = route_vehicles(dict.fromkeys(trips.route, Route()) | listed, vehicles)
    places = read_places(source, notes)
    rules, links = read_transfers(source, places, trips, notes)
    linked = {end for link in links for end in ((link.arriving.trip, -1), (link.departing.trip, 0))}
    every = read_patterns(source, trips, places, linked, notes, progress)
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
    kms = hop_km(source, patterns, places, notes)
    minutes = list(map(hop_minutes, patterns, kms))
    ridden, runs = rides(patterns, kms, minutes, station)
    lines = build_lines(runs, ridden, positions, routes, notes)
    courses = build_courses(patterns, minutes, station, links)
    changes = find_changes(courses, patterns, places, station, positions, rules, walk_metres)
    if walks := len(changes.walks.km):
        notes.append(f"Walks, within {walk_metres:g} m or listed in transfers.txt: {walks:,}.")
    notes += route_notes
    used = {routes[run.route] for run in runs}
    if standard := [vehicle for vehicle in DEFAULTS.values() if vehicle in used]:
        figures = (f"{v.mode} {v.capacity:g} places at {v.cost_per_km:g} a km" for v in standard)
        notes.append(f"Vehicles are assumed, with costs in euros: {'; '.join(figures)}.")

    both = zip(vars(ridden).values(), vars(changes.walks).values(), strict=True)
    # The stops are sorted by id already, so their indices stay true.
    network = canonical_network(stops, Arcs(*map(np.concatenate, both)), lines)
    return Feed(
        stops=network.stops,
        arcs=network.arcs,
        lines=network.lines,
        date=trips.date,
        notes=notes,
        station_of=station_of,
        source=source,
        places=places,
        patterns=patterns,
        courses=courses,
        changes=changes,
    )
