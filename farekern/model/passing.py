"""Whether a pair's path passes some stops or links."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from heapq import heappop, heappush

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.model.instance import Floats, Instance
from farekern.model.settings import PathSettings

# Two ways between the same stops are one if their lengths are within this share of each other.
SAME_WAY = 0.05
# Up to this share they may be one, since a feed without shapes measures an express by its chord.
MAYBE_SAME_WAY = 0.2


@dataclass(frozen=True, eq=False)
class Passage:
    stops: NDArray[np.bool_]
    arcs: NDArray[np.bool_]  # the links, and those that run past a link or a stop
    ends: bool  # whether a path passes its own first and last stop
    notes: list[str]

    def on_pairs(self, city: Instance, lenient: bool) -> Floats:
        pairs = city.pairs
        reaches = self.stops[city.arcs.head][pairs.arcs]
        reaches[pairs.start[1:][np.diff(pairs.start) > 0] - 1] = False  # a path's last stop
        hits = np.flatnonzero(reaches | self.arcs[pairs.arcs])
        passes = np.diff(np.searchsorted(hits, pairs.start)) > 0
        if self.ends:
            passes |= self.stops[pairs.origin] | self.stops[pairs.destination]
        return passes.astype(np.float64)


def _other_ways(city: Instance) -> Iterator[tuple[int, list[int]]]:
    """Yield each ride that others join with stops on the way, and the shortest such way.

    A way's arcs are each shorter than the ride, and rides come shortest first, so an arc that is
    an express itself has come before.
    """
    arcs = city.arcs
    tail, head, km = arcs.tail.tolist(), arcs.head.tolist(), arcs.km.tolist()
    rides = np.flatnonzero(~arcs.walk & (arcs.tail != arcs.head)).tolist()
    rides.sort(key=km.__getitem__)
    leaving = defaultdict(list)
    for arc in rides:
        leaving[tail[arc]].append(arc)
    for arc in rides:
        queue: list[tuple[float, int, list[int]]] = [(0.0, tail[arc], [])]
        reached = set()
        while queue:  # Dijkstra's, within a short reach
            length, stop, way = heappop(queue)
            if stop == head[arc]:
                yield arc, way
                break
            if stop not in reached:
                reached.add(stop)
                for step in leaving[stop]:
                    fits = km[step] < km[arc] and length + km[step] < km[arc] * (1 + MAYBE_SAME_WAY)
                    if fits and (way or head[step] != head[arc]):
                        heappush(queue, (length + km[step], head[step], [*way, step]))


def _link(city: Instance, first: int, second: int, one_way: bool) -> NDArray[np.bool_]:
    arcs, ids = city.arcs, city.stops.id
    leaving = (arcs.tail == first) & ~arcs.walk
    entering = (arcs.head == first) & ~arcs.walk & (not one_way)
    found = (leaving & (arcs.head == second)) | (entering & (arcs.tail == second))
    if not found.any():
        others = ", ".join(ids[np.union1d(arcs.head[leaving], arcs.tail[entering])][:12])
        raise InputError(
            f"no link leads from {ids[first]} to {ids[second]}. Name two stops that follow each "
            f"other on a line; next to {ids[first]} are: {others or 'none'}."
        )
    return np.asarray(found)


def passage_of(path: PathSettings, city: Instance, find_stop: Callable[[str], int]) -> Passage:
    if not (path.stops or path.links):
        raise InputError('give stops = ["A"], or links = [["A", "B"]].')
    tail, head, ids = city.arcs.tail, city.arcs.head, city.stops.id
    stops, named = np.zeros(len(ids), np.bool_), np.zeros(len(tail), np.bool_)
    stops[[find_stop(str(stop)) for stop in path.stops]] = True
    for first, second in path.links:
        named |= _link(city, find_stop(str(first)), find_stop(str(second)), path.one_way)
    passing, doubtful = named.copy(), np.zeros_like(named)
    for arc, way in _other_ways(city) if path.express else ():
        gap = abs(city.arcs.km[way].sum() / city.arcs.km[arc] - 1)
        passes = passing[way].any() or stops[head[way[:-1]]].any()
        if gap < SAME_WAY and passes:
            passing[arc] = True
        elif gap < SAME_WAY and named[arc]:
            raise InputError(
                f"the link {ids[tail[arc]]} > {ids[head[arc]]} runs past {ids[head[way[0]]]}, "
                "where another line stops. Name a link of that line, which counts for both, or "
                "set express = false."
            )
        elif gap < MAYBE_SAME_WAY and not named[arc]:
            doubtful[arc] = passes
    remarks = {
        "counts the links that seem to run past it without a stop": passing & ~named,
        "leaves out links that may run past it, though their lengths differ from the stopping "
        "way's. If they do, add them to its links": doubtful,
    }
    notes = [f"{text}: {_some(city, arcs)}." for text, arcs in remarks.items() if arcs.any()]
    return Passage(stops, passing, path.ends, notes)


def _some(city: Instance, arcs: NDArray[np.bool_]) -> str:
    """Name a few links, each in one direction."""
    ids, links = city.stops.id, dict[frozenset[str], str]()
    for ends in zip(ids[city.arcs.tail[arcs]], ids[city.arcs.head[arcs]], strict=True):
        links.setdefault(frozenset(ends), " > ".join(ends))
    return ", ".join([*links.values()][:3]) + f" and {len(links) - 3:,} more" * (len(links) > 3)
