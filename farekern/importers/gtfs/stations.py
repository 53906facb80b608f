"""The places in stops.txt, and the stations that they are joined into.

Platforms, entrances and boarding areas join their parent_station. Stops without a parent join if
they have the same name and zone_id and lie near the one whose id sorts first, which gives the id
and position. A station's zone is the commonest among its served platforms, or else its own.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from farekern.errors import InputError
from farekern.importers.examples import examples
from farekern.importers.geometry import points, straight_km
from farekern.importers.gtfs.cells import FIRST_COUNTS, IGNORED, LEFT_OUT, Cells, repeats
from farekern.importers.gtfs.source import Source
from farekern.model.instance import Floats, Indices, Stops

SAME_NAME_KM = 0.1
_FILE = "stops.txt"


@dataclass(frozen=True, eq=False)
class Places:
    """Every stop, platform, station and entrance, sorted by id."""

    index: dict[str, int]
    stops: Stops
    points: Floats
    rows: list[int]
    parent: Indices  # by parent_station, or else the place itself
    station: Indices  # the place that stands for each place
    codes: list[str]

    def report_unplaced(self, source: Source, place: int, outcome: str) -> None:
        fault = "is served, but has no position. Fill in stop_lat and stop_lon."
        source.report(_FILE, self.rows[place], "stop_id", str(self.stops.id[place]), fault, outcome)


def read_places(source: Source, notes: list[str]) -> Places:
    found: dict[str, tuple[tuple[str, ...], float, float, int]] = {}
    position = ("stop_lat", "stop_lon")
    for table, _ in source.batches(_FILE, ("stop_id", *position), numbers=position):
        named = ("stop_name", "zone_id", "parent_station", "location_type", "stop_code", *position)
        texts = zip(*map(table.strings, named), strict=True)
        cells = Cells(source, table)
        degrees = cells.degrees("stop", "the stop has no position")
        cells.flag("stop_id", table.columns["stop_id"] == "", "", LEFT_OUT)
        records = zip(texts, *degrees, table.rows.tolist(), strict=True)
        for stop, record in zip(table.strings("stop_id"), records, strict=True):
            if stop and found.setdefault(stop, record)[0] != record[0]:
                fault = repeats(found[stop][3])
                source.report(_FILE, record[3], "stop_id", stop, fault, FIRST_COUNTS)
    if not found:
        raise InputError(f"{source.label(_FILE)} lists no stops.")
    ids = sorted(found)
    index = {stop: at for at, stop in enumerate(ids)}
    name, zone, parent, kind, codes = ([found[stop][0][at] for stop in ids] for at in range(5))
    lat, lon = (np.array([found[stop][at] for stop in ids], dtype=np.float64) for at in (1, 2))
    rows = [found[stop][3] for stop in ids]

    if lost := sorted(set(parent) - set(ids) - {""}):
        notes.append(f"Parent stations missing from stops.txt, and ignored: {examples(lost)}.")
    above = np.array([index.get(up, at) for at, up in enumerate(parent)], dtype=np.int32)
    top = above[above]  # a boarding area's parent is a platform
    for at in np.flatnonzero(above[top] != top):
        fault = "leads to no station: its own parents go on, or round in a circle."
        source.report(_FILE, rows[at], "parent_station", parent[at], fault, IGNORED)
        above[at] = at
    station = above[above]
    # Exports write an unknown position as 0, 0.
    unplaced = np.isnan(lat + lon) | ((lat == 0) & (lon == 0) & _far_from_zero(lat, lon))
    lat[unplaced] = lon[unplaced] = np.nan
    for at in np.flatnonzero(~unplaced & unplaced[station]):
        lat[station[at]], lon[station[at]] = lat[at], lon[at]
    lat, lon = (np.where(unplaced, values[station], values) for values in (lat, lon))
    placed = points(lat, lon)

    alone = np.bincount(station, minlength=len(ids))[station] == 1
    namesakes: dict[tuple[str, str], list[int]] = defaultdict(list)
    for lone in np.flatnonzero(alone).tolist():
        if name[lone] and kind[lone] in ("", "0"):
            leaders = namesakes[name[lone].casefold(), zone[lone]]
            near = np.flatnonzero(straight_km(placed[leaders], placed[lone]) <= SAME_NAME_KM)
            if len(near):
                station[lone] = leaders[near[0]]
            else:
                leaders.append(lone)
    stops = Stops(
        np.array(ids, np.str_), np.array(name, np.str_), lat, lon, np.array(zone, np.str_)
    )
    return Places(index, stops, placed, rows, above, station, codes)


def _far_from_zero(lat: Floats, lon: Floats) -> bool:
    """Say whether the rest of the feed lies elsewhere than around latitude 0, longitude 0."""
    away = np.hypot(lat, lon)
    return bool((away > 0).any() and away[away > 0].min() > 2)


def served_stations(places: Places, called: Indices, notes: list[str]) -> tuple[Stops, Indices]:
    """Return the stations of the `called` places, and each place's index among them, or -1."""
    served = np.unique(places.station[called])
    number = np.full(len(places.station), -1, dtype=np.int32)
    number[served] = np.arange(len(served))
    number = number[places.station]
    every = places.stops
    # Fares go by the zones of platforms; the specification ignores a station's own.
    votes: dict[int, Counter[str]] = defaultdict(Counter)
    for place in called[every.zone[called] != ""]:
        votes[int(number[place])][every.zone[place]] += 1
    zone = every.zone[served]
    for at, zones in votes.items():
        zone[at] = zones.most_common(1)[0][0]
    if mixed := [str(every.id[served[at]]) for at in sorted(votes) if len(votes[at]) > 1]:
        notes.append(
            f"Stations with platforms in several zones, given the commonest: {examples(mixed)}."
        )
    if len(called) > len(served):
        notes.append(f"{len(called):,} stops and platforms make {len(served):,} stations.")
    if idle := len(np.unique(places.station)) - len(served):
        notes.append(f"Stations left out, with no service on that date: {idle:,}.")
    stops = Stops(every.id[served], every.name[served], every.lat[served], every.lon[served], zone)
    return stops, number
