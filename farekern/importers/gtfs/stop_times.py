"""Stream stop_times.txt into compact arrays, and group its trips by the stops they pass."""

import gc
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farekern.importers.gtfs.cells import EMPTY, look_up, repeated, seconds, wholes
from farekern.importers.gtfs.source import Source
from farekern.importers.gtfs.stations import Places
from farekern.importers.gtfs.trips import Trips
from farekern.model.instance import Floats, Indices
from farekern.progress import Progress

FILE = "stop_times.txt"
_DAY = 86_400
Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Pattern:
    """The trips of one route that pass the same places along the same shape."""

    route: str
    shape: str
    places: Indices
    calls: NDArray[np.bool_]  # False where nobody may get on or off
    stated: Floats  # shape_dist_traveled, in the feed's own unit
    seconds: Indices  # (trips, places), since each trip's start; EMPTY where not given
    departures: Floats  # (trips,)


def read_patterns(
    source: Source, trips: Trips, places: Places, notes: list[str], progress: bool
) -> list[Pattern]:
    columns = _in_order(source, _read(source, trips, places, notes, progress))
    trip, place, calls = columns["trip"], columns["place"], columns["calls"]
    bounds = np.r_[np.flatnonzero(np.diff(trip, prepend=-1)), len(trip)].tolist()
    groups: dict[tuple[str, str, bytes, bytes], list[int]] = defaultdict(list)
    for first, end in pairwise(bounds):
        if end - first > 1:
            passed = place[first:end].tobytes(), calls[first:end].tobytes()
            groups[trips.route[trip[first]], trips.shape[trip[first]], *passed].append(first)
    if short := np.count_nonzero(trips.departures) - sum(map(len, groups.values())):
        notes.append(f"Trips left out, with fewer than two stop times: {short:,}.")

    patterns, backwards = [], []
    for (route, shape, _, flags), firsts in sorted(groups.items()):
        cells = np.add.outer(firsts, np.arange(len(flags)))
        times, early = _times(source, columns, cells)
        backwards += columns["row"][cells[early]].tolist()
        stated = np.fmax.reduce(columns["stated"][cells]).astype(np.float64)
        departures = trips.departures[trip[firsts]]
        patterns.append(
            Pattern(route, shape, place[cells[0]], calls[cells[0]], stated, times, departures)
        )
    if backwards:
        notes.append(
            f"Stop times earlier than the one before, and taken as equal to it: "
            f"{len(backwards):,}, first in {FILE}, row {min(backwards)}."
        )
    return patterns


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Rows form no cycles, yet millions of them make the collector run all the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_collector_paused()
def _read(
    source: Source, trips: Trips, places: Places, notes: list[str], progress: bool
) -> Columns:
    """Check every row, and keep those of the trips that run."""
    parts: dict[str, list[NDArray[Any]]] = defaultdict(list)
    required = ("trip_id", "stop_id", "stop_sequence")
    done = on_demand = 0
    with Progress(source.size(FILE) // 1000, "kB of stop times", shown=progress) as bar:
        for table, read in source.batches(FILE, required, numbers=("shape_dist_traveled",)):
            trip = look_up(table, "trip_id", trips.index, "trips.txt")
            place = look_up(table, "stop_id", places.index, "stops.txt", filled=False)
            area = np.zeros(len(table), dtype=np.bool_)
            for name in {"location_id", "location_group_id"} & set(table.columns):
                area |= table.columns[name] != ""
            table.refuse("stop_id", (place == EMPTY) & ~area, "is empty. Name the stop.")
            if "start_pickup_drop_off_window" in table:
                area |= table.columns["start_pickup_drop_off_window"] != ""
            running = trips.departures[trip] > 0
            on_demand += int(np.count_nonzero(running & area))
            arrival, departure = seconds(table, "arrival_time"), seconds(table, "departure_time")
            batch = {
                "trip": trip.astype(np.int32),
                "place": place.astype(np.int32),
                "sequence": wholes(table, "stop_sequence", filled=True),
                "arrival": np.where(arrival == EMPTY, departure, arrival).astype(np.int32),
                "departure": np.where(departure == EMPTY, arrival, departure).astype(np.int32),
                "calls": (wholes(table, "pickup_type") != 1)
                | (wholes(table, "drop_off_type") != 1),
                "stated": table.numbers("shape_dist_traveled"),
                "row": table.rows.astype(np.int32),
            }
            for name, values in batch.items():
                parts[name].append(values[running & ~area])
            bar.advance(read // 1000 - done)
            done = read // 1000
    if on_demand:
        notes.append(f"Stop times left out, of service on demand (GTFS-Flex): {on_demand:,}.")
    return {name: np.concatenate(parts.pop(name)) for name in list(parts)}


def _in_order(source: Source, columns: Columns) -> Columns:
    """Sort by trip and sequence, a column at a time to spare memory, and drop exact repeats."""
    order = np.lexsort((columns["sequence"], columns["trip"]))
    for name in columns:
        columns[name] = columns[name][order]
    again = np.flatnonzero((np.diff(columns["trip"]) == 0) & (np.diff(columns["sequence"]) == 0))
    for name in ("place", "arrival", "departure"):
        for at in again[columns[name][again] != columns[name][again + 1]]:
            first, row = columns["row"][at : at + 2]
            raise repeated(source, FILE, row, "stop_sequence", str(columns["sequence"][at]), first)
    if len(again):
        for name in columns:
            columns[name] = np.delete(columns[name], again + 1)
    return columns


def _times(
    source: Source, columns: Columns, cells: NDArray[np.int64]
) -> tuple[Indices, NDArray[np.bool_]]:
    """Return departures, but arrivals at the last stop, and where the clock ran backwards."""
    times = columns["departure"][cells]
    times[:, -1] = columns["arrival"][cells[:, -1]]
    given = times != EMPTY
    for end, column in ((0, "departure_time"), (-1, "arrival_time")):
        for cell in cells[~given[:, end], end]:
            fault = "is empty, but a trip's first and last stops need a time."
            raise source.error(FILE, columns["row"][cell], column, "", fault)
    # Some feeds write 00:10 for 24:10.
    times[given & (np.maximum.accumulate(times, axis=1) - times > _DAY // 2)] += _DAY
    latest = np.maximum.accumulate(times, axis=1)
    return np.where(given, latest - latest[:, :1], EMPTY), given & (times < latest)
