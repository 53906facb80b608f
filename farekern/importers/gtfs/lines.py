"""Turn patterns into rides between stations, and into lines that run there and back.

A run's way back is the most similar run of its route whose ends lie near the opposite ends, or else
the stretch of a longer run that leads back. A loop needs none. Runs that are left over are paired
in the same way with other routes of their mode, and get the smaller capacity. A run that still has
no way back returns empty, and that cost is added into its cost_per_km.

A line's id is the route_id of its busier direction, with #1, #2, ... if the route has several.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from farekern.importers.geometry import straight_km
from farekern.importers.gtfs.patterns import Pattern
from farekern.importers.gtfs.vehicles import Vehicle
from farekern.model.instance import Arcs, Floats, Indices, Lines
from farekern.model.paths import offsets_of

_TURNING_KM = 0.5  # between the end of one direction and the start of the other
_EMPTY_DETOUR = 1.5  # the most that an empty way back exceeds the straight line, as a multiple


class Run(NamedTuple):
    """One direction of a line."""

    route: str
    stations: tuple[int, ...]


Tour = tuple[Run, ...]  # a run, and its way back if it has one


def rides(
    patterns: Sequence[Pattern], kms: Sequence[Floats], minutes: Sequence[Floats], station: Indices
) -> tuple[Arcs, Counter[Run]]:
    """Return an arc for each two consecutive stations, and the departures of each run."""
    sums: dict[tuple[int, int], Floats] = defaultdict(lambda: np.zeros(3))
    runs = Counter[Run]()
    for pattern, *own in zip(patterns, kms, minutes, strict=True):
        calls = station_calls(pattern, station)
        run, departures = tuple(station[pattern.places[calls]].tolist()), len(pattern.starts)
        runs[Run(pattern.route, run)] += departures
        hops = np.column_stack(own)[: calls[-1]]
        values = np.column_stack([np.add.reduceat(hops, calls[:-1]), np.ones(len(run) - 1)])
        for ends, weighted in zip(pairwise(run), departures * values, strict=True):
            sums[ends] += weighted
    tail, head = np.array(list(sums), dtype=np.int32).T
    km, time, count = np.array(list(sums.values())).T
    return Arcs(tail, head, km / count, time / count, np.zeros(len(tail), np.bool_)), runs


def station_calls(pattern: Pattern, station: Indices) -> np.typing.NDArray[np.intp]:
    """Return where in a pattern it calls at another station than the one before."""
    calls = np.flatnonzero(pattern.calls)
    return np.compress(np.diff(station[pattern.places[calls]], prepend=-1) != 0, calls)


def build_lines(
    departures: Counter[Run],
    arcs: Arcs,
    points: Floats,
    vehicles: Mapping[str, Vehicle],
    notes: list[str],
) -> Lines:
    arc_of = {ends: at for at, ends in enumerate(zip(arcs.tail, arcs.head, strict=True))}

    def arcs_of(run: Run) -> list[int]:
        return [arc_of[ends] for ends in pairwise(run.stations)]

    def empty_km(tour: Tour) -> float:
        """Return the way back of a run that has none in the timetable, and is no loop."""
        km, stations = arcs.km[arcs_of(tour[0])].sum(), tour[0].stations
        gap = float(straight_km(points[stations[0]], points[stations[-1]]))
        closed = len(tour) > 1 or gap <= min(_TURNING_KM, km / 2)
        return 0.0 if closed else min(km, _EMPTY_DETOUR * gap)

    def busiest_first(run: Run) -> tuple[int, Run]:
        return -departures[run], run

    of_route, unpaired = defaultdict(list), defaultdict(list)
    for run in sorted(departures, key=busiest_first):
        of_route[run.route].append(run)
    tours: dict[str, list[Tour]] = defaultdict(list)
    for route, runs in of_route.items():
        for tour in _tours(runs, points):
            if empty_km(tour):
                unpaired[vehicles[route].mode].append(tour[0])
            else:
                tours[route].append(tour)
    for runs in unpaired.values():  # many feeds give each direction a route of its own
        for tour in _tours(sorted(runs, key=busiest_first), points):
            tours[tour[0].route].append(tour)

    named = _named(tours)
    passed, capacity, cost_per_km = [], [], []
    for tour in named.values():
        passed.append([arc for run in tour for arc in arcs_of(run)])
        capacity.append(min(vehicles[run.route].capacity for run in tour))
        kms = np.array([arcs.km[arcs_of(run)].sum() for run in tour])
        out, back = (vehicles[tour[at].route].cost_per_km for at in (0, -1))
        extra = (back - out) * kms[-1] + out * empty_km(tour)
        cost_per_km.append(out + extra / kms.sum() if extra else out)
    counts = {
        "that go out as one route and back as another": [
            t[0].route != t[-1].route for t in named.values()
        ],
        "with no way back, whose cost includes an empty return": [
            empty_km(t) > 0 for t in named.values()
        ],
    }
    notes += [f"Lines {what}: {sum(n):,} of {len(n):,}." for what, n in counts.items() if any(n)]
    return Lines(
        id=np.array(list(named), dtype=np.str_),
        mode=np.array([vehicles[tour[0].route].mode for tour in named.values()], dtype=np.str_),
        capacity=np.array(capacity, dtype=np.float64),
        cost_per_km=np.array(cost_per_km, dtype=np.float64),
        start=offsets_of(np.array([len(line) for line in passed])),
        arcs=np.concatenate(passed).astype(np.int32),
    )


def _named(tours: Mapping[str, Sequence[Tour]]) -> dict[str, Tour]:
    named: dict[str, Tour] = {}
    for route, own in sorted(tours.items()):
        for number, tour in enumerate(own, 1):
            name = route if len(own) == 1 else f"{route}#{number}"
            while name in named or (name != route and name in tours):
                name += "'"
            named[name] = tour
    return named


def _tours(runs: Sequence[Run], points: Floats) -> Iterator[Tour]:
    """Pair each run, in order, with the way back that is most like it."""
    starts, ends = (points[[run.stations[at] for run in runs]] for at in (0, -1))
    calling = defaultdict(list)
    for run in runs:
        for station in set(run.stations):
            calling[station].append(run)
    paired: set[Run] = set()
    for run, start, end in zip(runs, starts, ends, strict=True):
        if run in paired:
            continue
        gap = np.maximum(straight_km(starts, end), straight_km(ends, start))
        # The second test keeps a loop, or a very short run, from being its own way back.
        opposite = (gap <= _TURNING_KM) & (gap < straight_km(start, end) / 2)
        backs = [runs[at] for at in np.flatnonzero(opposite).tolist()]
        backs = backs or _parts_back(run, calling[run.stations[-1]])
        if backs:
            own = set(run.stations)
            back = min(backs, key=lambda other: (len(own ^ set(other.stations)), other in paired))
            paired.add(back)
            yield run, back
        else:
            yield (run,)
        paired.add(run)


def _parts_back(run: Run, through_its_end: Sequence[Run]) -> list[Run]:
    """Return the stretches of longer runs that lead from a run's end to its start."""
    start, end = run.stations[0], run.stations[-1]
    rests = ((route, own[own.index(end) :]) for route, own in through_its_end if start != end)
    return [Run(route, rest[: rest.index(start) + 1]) for route, rest in rests if start in rest]
