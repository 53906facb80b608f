"""Stream stop_times.txt into compact arrays, in the order of each trip's calls."""

import gc
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farekern.importers.gtfs.cells import EMPTY, IGNORED, LEFT_OUT, Cells, repeats
from farekern.importers.gtfs.source import Source
from farekern.importers.gtfs.stations import Places
from farekern.importers.gtfs.trips import Trips
from farekern.support.progress import Progress

FILE = "stop_times.txt"
_CALL_LEFT_OUT = "the call is left out"
_NOT_ALLOWED = 1  # as a pickup_type or a drop_off_type
Columns = dict[str, NDArray[Any]]


def read_stop_times(
    source: Source, trips: Trips, places: Places, notes: list[str], progress: bool
) -> Columns:
    """Return the calls of the trips that run."""
    columns = _read(source, trips, places, notes, progress)
    _sort(source, columns)
    return columns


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
    parts: dict[str, list[NDArray[Any]]] = defaultdict(list)
    required = ("trip_id", "stop_id", "stop_sequence")
    done = on_demand = 0
    with Progress(source.size(FILE) // 1000, "kB of stop times", shown=progress) as bar:
        for table, read in source.batches(FILE, required, numbers=("shape_dist_traveled",)):
            cells = Cells(source, table)
            trip = cells.look_up("trip_id", trips.index, "trips.txt", LEFT_OUT, filled=True)
            cells.used = (trip != EMPTY) & (trips.departures[trip] > 0)
            place = cells.look_up("stop_id", places.index, "stops.txt", _CALL_LEFT_OUT)
            area = np.zeros(len(table), dtype=np.bool_)
            for name in {"location_id", "location_group_id"} & set(table.columns):
                area |= table.columns[name] != ""
            cells.flag("stop_id", (table.columns["stop_id"] == "") & ~area, "", _CALL_LEFT_OUT)
            if "start_pickup_drop_off_window" in table:
                area |= table.columns["start_pickup_drop_off_window"] != ""
            on_demand += int(np.count_nonzero(cells.used & area))
            arrival = cells.seconds("arrival_time", IGNORED)
            departure = cells.seconds("departure_time", IGNORED)
            sequence = cells.wholes("stop_sequence", _CALL_LEFT_OUT, filled=True)
            batch = {
                "trip": trip.astype(np.int32),
                "place": place.astype(np.int32),
                "sequence": sequence,
                "arrival": np.where(arrival == EMPTY, departure, arrival).astype(np.int32),
                "departure": np.where(departure == EMPTY, arrival, departure).astype(np.int32),
                "boards": cells.wholes("pickup_type", IGNORED) != _NOT_ALLOWED,
                "alights": cells.wholes("drop_off_type", IGNORED) != _NOT_ALLOWED,
                "stated": cells.numbers("shape_dist_traveled", IGNORED),
                "row": table.rows.astype(np.int32),
            }
            kept = cells.used & ~area & (place != EMPTY) & (sequence != EMPTY)
            for name, values in batch.items():
                parts[name].append(values[kept])
            bar.advance(read // 1000 - done)
            done = read // 1000
    if on_demand:
        notes.append(f"Stop times left out, of service on demand (GTFS-Flex): {on_demand:,}.")
    return {name: np.concatenate(parts.pop(name)) for name in list(parts)}


def keep_rows(columns: Columns, rows: NDArray[Any]) -> None:
    for name in columns:  # one at a time, to spare memory
        columns[name] = columns[name][rows]


def _sort(source: Source, columns: Columns) -> None:
    """Sort by trip and sequence, and drop exact repeats."""
    keep_rows(columns, np.lexsort((columns["sequence"], columns["trip"])))
    again = (np.diff(columns["trip"]) == 0) & (np.diff(columns["sequence"]) == 0)
    if not again.any():
        return
    order = ("place", "arrival", "departure", "sequence", "trip")
    keep_rows(columns, np.lexsort([columns[name] for name in order]))
    same = np.logical_and.reduce([np.diff(columns[name]) == 0 for name in order])
    if len(clashes := np.flatnonzero(again & ~same)):
        first, row = sorted(columns["row"][clashes[0] :][:2])
        value = str(columns["sequence"][clashes[0]])
        error = source.error(FILE, row, "stop_sequence", value, repeats(first))
        source.faults.report(error, "both count, in the order of their times", len(clashes))
    keep_rows(columns, np.r_[True, ~same])
