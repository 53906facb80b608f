"""Fastest paths, with ties broken by a rule and never by the order of a search."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from farekern.model.instance import Arcs, Floats, Indices, Offsets

# Paths are compared in whole microseconds and millimetres, so that 0.1 + 0.2 ties with 0.3.
_TICKS_PER_MINUTE = 6e7
_TICKS_PER_KM = 1e6
# Origins are routed in chunks of about this many (origin, arc) cells.
_CHUNK_CELLS = 500_000


@dataclass(frozen=True, eq=False)
class Paths:
    """Pair i travels over `arcs[start[i]:start[i + 1]]`. An unreachable pair's path is empty."""

    reachable: NDArray[np.bool_]
    km: Floats  # this and the next are NaN where unreachable
    minutes: Floats
    start: Offsets
    arcs: Indices


def offsets_of(lengths: NDArray[np.integer]) -> Offsets:
    """Return the bounds of consecutive runs of these lengths."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def ranges(first: NDArray[np.integer], lengths: NDArray[np.integer]) -> Offsets:
    """Return `lengths[i]` consecutive numbers from each `first[i]`, one run after another."""
    bounds = offsets_of(lengths)
    return np.asarray(np.repeat(first - bounds[:-1], lengths) + np.arange(bounds[-1]))


def take_runs(
    start: Offsets, values: Indices, chosen: NDArray[np.integer]
) -> tuple[Offsets, Indices]:
    """Return the `chosen` runs of `values`, in that order, as new bounds and values."""
    lengths = np.diff(start)[chosen]
    return offsets_of(lengths), values[ranges(start[chosen], lengths)]


def path_sums(by_arc: Floats, start: Offsets, passed: Indices) -> Floats:
    """Add up a figure of the arcs along each path."""
    owner = np.repeat(np.arange(len(start) - 1), np.diff(start))
    return np.bincount(owner, by_arc[passed], len(start) - 1).astype(np.float64)


def fastest_paths(stop_count: int, arcs: Arcs, origin: Indices, destination: Indices) -> Paths:
    """Route each pair. Pairs sorted by origin need the least memory.

    Of equally fast paths the shortest wins, then the one with the fewest arcs, then the one that,
    read back from the destination, first passes a stop with a lower index.
    """
    order = np.argsort(origin, kind="stable")
    origins, tree = np.unique(origin[order], return_inverse=True)
    router = _Router(stop_count, arcs)
    hops = np.zeros(len(order), dtype=np.int64)
    km, minutes = np.zeros(len(order)), np.zeros(len(order))
    pieces = [np.empty(0, dtype=np.int32)]
    step = max(1, _CHUNK_CELLS // max(1, stop_count, len(arcs.tail)))
    for first in range(0, len(origins), step):
        span = slice(*np.searchsorted(tree, [first, first + step]))
        pairs = order[span]
        depth, last_arc = router.trees(origins[first : first + step])
        root = (tree[span] - first) * stop_count
        hops[pairs] = depth[root + destination[pairs]]
        lengths = np.maximum(hops[pairs], 0)
        piece = _trace(last_arc, arcs.tail, root, destination[pairs], lengths)
        km[pairs] = path_sums(arcs.km, offsets_of(lengths), piece)
        minutes[pairs] = path_sums(arcs.minutes, offsets_of(lengths), piece)
        pieces.append(piece)
    reachable = hops >= 0
    km[~reachable] = minutes[~reachable] = np.nan
    start, passed = offsets_of(np.maximum(hops[order], 0)), np.concatenate(pieces)
    if (np.diff(order) < 0).any():
        start, passed = take_runs(start, passed, np.argsort(order))
    return Paths(reachable, km, minutes, start, passed)


def _trace(
    last_arc: Indices, tail: Indices, root: Offsets, destination: Indices, lengths: Offsets
) -> Indices:
    """Walk all pairs back from their destinations at once, an arc a step."""
    start = offsets_of(lengths)
    passed = np.empty(start[-1], dtype=np.int32)
    stop, slot, begin = destination, start[1:], start[:-1]
    while (going := slot > begin).any():
        root, slot, begin = root[going], slot[going] - 1, begin[going]
        passed[slot] = arc = last_arc[root + stop[going]]
        stop = tail[arc]
    return passed


class _Router:
    """Trees of best paths: one search by time, then one by length over the arcs that tie."""

    def __init__(self, stop_count: int, arcs: Arcs) -> None:
        self.size = stop_count
        time = np.rint(np.minimum(arcs.minutes, 1e100) * _TICKS_PER_MINUTE)
        # The second weight is length × stops + 1, whose sums carry the count of arcs in their
        # remainder. They must stay exact in float64, so a vast network gets coarser ticks.
        km = np.minimum(arcs.km, 1e100)
        ticks = min(_TICKS_PER_KM, 2.0**51 / max(1.0, stop_count * float(km.sum())))
        length = np.rint(km * ticks) * stop_count + 1
        # SciPy would add up parallel arcs: keep the best of each, and a walk before a ride.
        order = np.lexsort((~arcs.walk, length, time, arcs.head, arcs.tail))
        ends = arcs.tail[order].astype(np.int64) * stop_count + arcs.head[order]
        self.arc = order[np.unique(ends, return_index=True)[1]].astype(np.int32)
        self.tail, self.head = arcs.tail[self.arc], arcs.head[self.arc]
        self.time, self.length = time[self.arc], length[self.arc]
        self.graph = _graph(self.time, self.tail, self.head, stop_count)

    def trees(self, origins: Indices) -> tuple[Offsets, Indices]:
        """Return each path's count of arcs (-1: no path) and last arc, flat by (origin, stop)."""
        time = dijkstra(self.graph, indices=origins)
        arrival = time[:, self.tail] + self.time
        tree, arc = np.nonzero((arrival == time[:, self.head]) & (arrival < np.inf))
        # Each origin gets its own copy of the stops, so one search serves the whole chunk.
        tail, head = tree * self.size + self.tail[arc], tree * self.size + self.head[arc]
        length = dijkstra(
            _graph(self.length[arc], tail, head, time.size),
            indices=np.arange(len(origins)) * self.size + origins,
            min_only=True,
        )
        best = length[tail] + self.length[arc] == length[head]
        # Arcs are sorted by tail, so the first arc into a stop comes from the lowest index.
        reached, first = np.unique(head[best], return_index=True)
        last_arc = np.zeros(time.size, dtype=np.int32)
        last_arc[reached] = self.arc[arc[best][first]]
        depth = np.full(time.size, -1, dtype=np.int64)
        found = length < np.inf
        depth[found] = length[found].astype(np.int64) % self.size
        return depth, last_arc


def _graph(
    weight: Floats, tail: NDArray[np.integer], head: NDArray[np.integer], size: int
) -> csr_array:
    # csgraph takes a stored zero for an arc of no weight, and wants 32-bit indices.
    return csr_array((weight, (tail.astype(np.int32), head.astype(np.int32))), shape=(size, size))
