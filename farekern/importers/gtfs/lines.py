"""Turn patterns into rides between stations, and into lines that run there and back."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from farekern.importers.gtfs.geometry import straight_km
from farekern.importers.gtfs.hops import hop_minutes
from farekern.importers.gtfs.stop_times import Pattern
from farekern.importers.gtfs.vehicles import Vehicle
from farekern.model.instance import Arcs, Floats, Indices, Lines
from farekern.model.paths import offsets_of

_TURNING_KM = 0.5  # between the end of one direction and the start of the other
Run = tuple[int, ...]  # the stations of one direction, in order


def rides(
    patterns: Sequence[Pattern], kms: Sequence[Floats], station: Indices
) -> tuple[Arcs, dict[str, Counter[Run]]]:
    """Return an arc for each two consecutive stations, and each route's departures by run."""
    sums: dict[tuple[int, int], Floats] = defaultdict(lambda: np.zeros(3))
    runs: dict[str, Counter[Run]] = defaultdict(Counter)
    for pattern, km in zip(patterns, kms, strict=True):
        calls = station_calls(pattern, station)
        run, departures = tuple(station[pattern.places[calls]].tolist()), pattern.departures.sum()
        runs[pattern.route][run] += int(departures)
        hops = np.column_stack([km, hop_minutes(pattern, km)])[: calls[-1]]
        values = np.column_stack([np.add.reduceat(hops, calls[:-1]), np.ones(len(run) - 1)])
        for ends, weighted in zip(pairwise(run), departures * values, strict=True):
            sums[ends] += weighted
    tail, head = np.array(list(sums), dtype=np.int32).T
    km, minutes, count = np.array(list(sums.values())).T
    return Arcs(tail, head, km / count, minutes / count, np.zeros(len(tail), np.bool_)), runs


def station_calls(pattern: Pattern, station: Indices) -> np.typing.NDArray[np.intp]:
    """Return where in a pattern it calls at another station than the one before."""
    calls = np.flatnonzero(pattern.calls)
    return np.compress(np.diff(station[pattern.places[calls]], prepend=-1) != 0, calls)


def build_lines(
    runs: Mapping[str, Counter[Run]],
    arcs: Arcs,
    points: Floats,
    vehicles: Mapping[str, Vehicle],
    notes: list[str],
) -> tuple[Lines, dict[str, str]]:
    """Return the lines, and the route of each line's id."""
    arc_of = {ends: at for at, ends in enumerate(zip(arcs.tail, arcs.head, strict=True))}
    route_of: dict[str, str] = {}
    passed, one_way = [], 0
    for route in sorted(runs):
        tours = _tours(runs[route], points)
        for number, tour in enumerate(tours, 1):
            name = route if len(tours) == 1 else f"{route}#{number}"
            while name in route_of or (name != route and name in runs):
                name += "'"
            route_of[name] = route
            passed.append([arc_of[ends] for run in tour for ends in pairwise(run)])
            one_way += bool(straight_km(points[tour[0][0]], points[tour[-1][-1]]) > _TURNING_KM)
    if one_way:
        notes.append(f"Lines with no way back, costed one way: {one_way:,} of {len(passed):,}.")
    used = [vehicles[route] for route in route_of.values()]
    return Lines(
        id=np.array(list(route_of), dtype=np.str_),
        mode=np.array([vehicle.mode for vehicle in used], dtype=np.str_),
        capacity=np.array([vehicle.capacity for vehicle in used], dtype=np.float64),
        cost_per_km=np.array([vehicle.cost_per_km for vehicle in used], dtype=np.float64),
        start=offsets_of(np.array([len(line) for line in passed])),
        arcs=np.concatenate(passed).astype(np.int32),
    ), route_of


def _tours(departures: Counter[Run], points: Floats) -> list[tuple[Run, ...]]:
    """Pair each run, busiest first, with the way back that is most like it."""
    runs = sorted(departures, key=lambda run: (-departures[run], run))
    starts, ends = (points[[run[at] for run in runs]] for at in (0, -1))
    paired: set[Run] = set()
    tours: list[tuple[Run, ...]] = []
    for run, start, end in zip(runs, starts, ends, strict=True):
        if run in paired:
            continue
        gap = np.maximum(straight_km(starts, end), straight_km(ends, start))
        # The second test keeps a loop, or a very short run, from being its own way back.
        opposite = (gap <= _TURNING_KM) & (gap < straight_km(start, end) / 2)
        backs = [runs[at] for at in np.flatnonzero(opposite)]
        backs = backs or _parts_back(run, runs)
        if backs:
            back = min(backs, key=lambda other: (len(set(run) ^ set(other)), other in paired))
            paired.add(back)
            tours.append((run, back))
        else:
            tours.append((run,))
        paired.add(run)
    return tours


def _parts_back(run: Run, others: Sequence[Run]) -> list[Run]:
    """Return the stretches of longer runs that lead from a run's end to its start."""
    start, end = run[0], run[-1]
    rests = (other[other.index(end) :] for other in others if end in other and start != end)
    return [rest[: rest.index(start) + 1] for rest in rests if start in rest]
