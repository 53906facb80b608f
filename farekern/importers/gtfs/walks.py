"""Walks between nearby stations, and those that transfers.txt adds or forbids."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.spatial import KDTree

from farekern.importers.gtfs.cells import EMPTY, wholes
from farekern.importers.gtfs.geometry import straight_km
from farekern.importers.gtfs.source import Source
from farekern.model.instance import Arcs, Floats

WALK_METRES = 250.0
_KM_PER_MINUTE = 4 / 60  # along the straight line, so slower than people walk
_NOT_POSSIBLE = 3  # higher transfer types are about staying on board


def walks(source: Source, points: Floats, station_of: Mapping[str, int], metres: float) -> Arcs:
    near = KDTree(points).query_pairs(metres / 1000) if metres else set()
    least_seconds = {ends: 0 for a, b in near for ends in ((a, b), (b, a))}
    listed: dict[tuple[int, int], int] = {}
    for ends, kind, seconds in _transfers(source, station_of):
        if kind == _NOT_POSSIBLE:
            least_seconds.pop(ends, None)
        else:
            listed[ends] = min(seconds, listed.get(ends, seconds))
    least_seconds |= listed
    tail, head = np.array(list(least_seconds), dtype=np.int32).reshape(-1, 2).T
    km = straight_km(points[tail], points[head])
    minutes = np.maximum(km / _KM_PER_MINUTE, np.array(list(least_seconds.values())) / 60)
    return Arcs(tail, head, km, minutes, np.ones(len(km), dtype=np.bool_))


def _transfers(
    source: Source, station_of: Mapping[str, int]
) -> Iterator[tuple[tuple[int, int], int, int]]:
    """Yield the ends, type and least seconds of each transfer between two served stations."""
    if not source.has("transfers.txt"):
        return
    for table, _ in source.batches("transfers.txt", ("transfer_type",)):
        kinds, seconds = wholes(table, "transfer_type"), wholes(table, "min_transfer_time")
        sides = ("from", "to")
        tails, heads = (table.strings(f"{side}_stop_id") for side in sides)
        limits = [
            table.strings(f"{side}_{what}_id") for side in sides for what in ("route", "trip")
        ]
        for at, kind in enumerate(kinds.tolist()):
            tail, head = station_of.get(tails[at], EMPTY), station_of.get(heads[at], EMPTY)
            # A ban for some routes or trips leaves the walk open to the others.
            general_ban = kind == _NOT_POSSIBLE and not any(limit[at] for limit in limits)
            if EMPTY not in (tail, head) and tail != head and (kind < _NOT_POSSIBLE or general_ban):
                yield (tail, head), kind, int(seconds[at])
