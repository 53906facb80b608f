"""Each pair's best journey over the lines."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from farekern.importers.gtfs.cells import EMPTY
from farekern.importers.gtfs.feed import Feed
from farekern.importers.gtfs.routing.graph import Graph
from farekern.importers.gtfs.routing.sections import Preferences, section_of
from farekern.model.instance import Floats, Indices, Offsets
from farekern.model.paths import Paths, offsets_of, ranges, take_runs

_CHUNK_CELLS, _CHUNK_PAIRS = 2_000_000, 20_000  # of (origin, node) in a search; in a trace
# Origins × edges. The kernel is three times as quick as SciPy, but takes a second to load.
_WORTH_A_KERNEL = 3e8
Positions = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Journeys:
    """Pair i takes the rides from `start[i]` up to `start[i + 1]`."""

    origin: Indices
    destination: Indices
    start: Offsets
    board: Indices  # these two are calls of the feed's courses
    alight: Indices
    minutes: Floats
    changing: Floats  # the least minutes since the ride before, if there is one

    @property
    def transfers(self) -> Floats:
        return np.asarray(np.maximum(np.diff(self.start) - 1, 0), np.float64)

    def take(self, pairs: NDArray[np.integer]) -> "Journeys":
        start, rides = take_runs(self.start, np.arange(len(self.board), dtype=np.int32), pairs)
        by_ride: tuple[NDArray[Any], ...] = (self.board, self.alight, self.minutes, self.changing)
        board, alight, minutes, changing = (column[rides] for column in by_ride)
        return Journeys(
            self.origin[pairs], self.destination[pairs], start, board, alight, minutes, changing
        )


class Planner:
    _routed: Journeys  # by the last call of `paths`

    def __init__(self, feed: Feed, preferences: Preferences) -> None:
        self.feed, self._graph = feed, Graph(feed, preferences)

    def paths(self, origin: Indices, destination: Indices) -> Paths:
        """Route distinct pairs that are sorted by origin, and then by destination."""
        origins, start, tree = np.unique(origin, return_index=True, return_inverse=True)
        bounds, step = [*start, len(origin)], max(1, _CHUNK_CELLS // self._graph.size)
        parts = [self._follow(np.empty((0, 0), np.int32), tree[:0], origin[:0], origin[:0])]
        for first in range(0, len(origins), step):
            chunk = origins[first : first + step]
            before = _trees(self._graph.costs, chunk, len(origins))
            end = bounds[first + len(chunk)]
            for at in range(bounds[first], end, _CHUNK_PAIRS):
                span = slice(at, min(at + _CHUNK_PAIRS, end))
                parts.append(
                    self._follow(before, tree[span] - first, origin[span], destination[span])
                )
        reachable, km, minutes, lengths, arcs, counts, *rides = map(
            np.concatenate, zip(*parts, strict=True)
        )
        km[~reachable] = minutes[~reachable] = np.nan
        self._routed = Journeys(origin, destination, offsets_of(counts), *rides)
        return Paths(reachable, km, minutes, offsets_of(lengths), arcs)

    def journeys(self, origin: Indices, destination: Indices) -> Journeys:
        """Return the journeys of some of the pairs that `paths` was last given."""
        courses, routed = self.feed.courses, self._routed
        keys = section_of(courses, routed.origin, routed.destination)
        return routed.take(np.searchsorted(keys, section_of(courses, origin, destination)))

    def _follow(
        self, before: Indices, tree: Positions, origin: Indices, destination: Indices
    ) -> tuple[NDArray[Any], ...]:
        """Return the columns of `paths` for some pairs, from the trees of a search."""
        graph, edges, size = self._graph, self._graph.edges, len(origin)
        owner, edge = self._trace(before, tree, origin, destination)
        reachable = (np.bincount(owner, minlength=size) > 0) | (origin == destination)
        minutes = np.bincount(owner, edges.minutes[edge], size)

        # Counted riders rode. They are taken to walk all the way only if that is quicker.
        walk, on_foot = graph.find_arcs(origin, destination, True), np.full(size, np.inf)
        ends = zip(origin[walk != EMPTY].tolist(), destination[walk != EMPTY].tolist(), strict=True)
        on_foot[walk != EMPTY] = [self.feed.changes.open_walks.get(pair, np.inf) for pair in ends]
        walks = on_foot < np.where(reachable, minutes, np.inf)
        owner, edge = owner[~walks[owner]], edge[~walks[owner]]

        lengths = edges.end[edge] - edges.first[edge]
        arcs, user = graph.steps[ranges(edges.first[edge], lengths)], np.repeat(owner, lengths)
        arcs, user = arcs[arcs != EMPTY], user[arcs != EMPTY]
        arcs = np.insert(arcs, np.searchsorted(user, np.flatnonzero(walks)), walk[walks])
        counts = np.bincount(user, minlength=size) + walks
        km = np.bincount(np.repeat(np.arange(size), counts), self.feed.arcs.km[arcs], size)
        by_pair = reachable | walks, km.astype(np.float64), np.where(walks, on_foot, minutes)

        riding = edges.head[edge] >= graph.arrivals
        rides = [column[edge[riding]] for column in (edges.first, edges.end, edges.minutes)]
        changing = np.diff(np.cumsum(edges.minutes[edge] * ~riding)[riding], prepend=0).round(6)
        return *by_pair, counts, arcs, np.bincount(owner[riding], minlength=size), *rides, changing

    def _trace(
        self, before: Indices, tree: Positions, origin: Indices, destination: Indices
    ) -> tuple[Positions, Positions]:
        """Return the edges of all paths in order, each with its pair. All step back at once."""
        node = destination + self._graph.destinations
        going = np.flatnonzero((before[tree, node] >= 0) & (origin != destination))
        node, owners, edges = node[going], [going[:0]], [going[:0]]
        while len(going):
            tail = before[tree[going], node]
            owners.append(going)
            edges.append(self._graph.find_edges(tail, node))
            going, node = going[tail != origin[going]], tail[tail != origin[going]]
        owner, edge = np.concatenate(owners[::-1]), np.concatenate(edges[::-1])
        order = np.argsort(owner, kind="stable")
        return owner[order], edge[order]


def _trees(costs: csr_array, origins: Indices, origins_in_all: int) -> Indices:
    """Return the node before each on its path from each origin, or a negative number."""
    if origins_in_all * costs.nnz < _WORTH_A_KERNEL:
        return np.asarray(dijkstra(costs, indices=origins, return_predecessors=True)[1])
    from farekern_kernels.shortest import shortest_trees

    start, head = costs.indptr.astype(np.uint32), costs.indices.astype(np.uint32)
    return shortest_trees(start, head, costs.data, origins.astype(np.int32))
