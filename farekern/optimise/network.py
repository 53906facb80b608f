"""An instance's paths and lines, arranged for the service programme."""

from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from farekern.model.instance import Floats, Instance
from farekern.support.matrices import Entries, Matrix
from farekern_kernels.routes import add_loads, build_routes, sum_along_paths


class Network:
    """Arcs that the same lines pass equally often form a corridor: only its peak load counts.

    Corridor c is passed `passes[i]` times by line `lines[i]`, for i in `start[c]:start[c + 1]`.
    """

    def __init__(self, instance: Instance) -> None:
        pairs, lines, arcs = instance.pairs, instance.lines, instance.arcs
        self._pairs, self._arcs = len(pairs.origin), len(arcs.km)
        self._paths = pairs.start, pairs.arcs
        self._routes = build_routes(pairs.origin, pairs.start, pairs.arcs)
        line_count = len(lines.id)
        line_of_pass = np.repeat(np.arange(line_count), np.diff(lines.start))
        self.line_km = np.bincount(line_of_pass, arcs.km[lines.arcs], line_count)

        cells, passes = np.unique(
            lines.arcs * np.int64(line_count) + line_of_pass, return_counts=True
        )
        arc_of_cell, line_of_cell = np.divmod(cells, max(line_count, 1))
        edges = np.searchsorted(arc_of_cell, np.arange(self._arcs + 1))
        pattern = np.column_stack([line_of_cell, passes])
        corridors: dict[bytes, list[int]] = {}
        used = (self.loads(np.ones(self._pairs)) > 0) & ~arcs.walk
        for arc in np.flatnonzero(used).tolist():
            corridors.setdefault(pattern[edges[arc] : edges[arc + 1]].tobytes(), []).append(arc)
        self.corridor_arcs = np.array([a for group in corridors.values() for a in group], np.int32)
        self.corridor_start = np.cumsum([0, *map(len, corridors.values())], dtype=np.int32)
        entries = np.frombuffer(b"".join(corridors), pattern.dtype).reshape(-1, 2)
        self.lines, self.passes = entries[:, 0].astype(np.int32), entries[:, 1].astype(float)
        sizes = (len(key) // (2 * pattern.itemsize) for key in corridors)
        self.start = np.cumsum([0, *sizes], dtype=np.int32)

    def loads(self, demand: Floats) -> Floats:
        """Return each arc's load, given each pair's demand."""
        loads = np.zeros(self._arcs)
        add_loads(self._routes, demand, loads)
        return loads

    def along_paths(self, by_arc: Floats) -> Floats:
        """Return, for each pair, the sum of `by_arc` over its path."""
        by_pair = np.empty(self._pairs)
        sum_along_paths(self._routes, by_arc, by_pair)
        return by_pair

    def offers(self) -> Floats:
        """Return how often each line passes each corridor, (corridors, lines)."""
        corridors = np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))
        shape = (len(self.start) - 1, len(self.line_km))
        return np.asarray(Entries(corridors, self.lines, self.passes).matrix(shape, False))

    def incidence(self, column_of_pair: NDArray[np.intp], columns: int) -> Matrix:
        """Return a sparse matrix, (arcs, columns), with 1 where a pair's path uses an arc."""
        start, arcs = self._paths
        listed = Entries(arcs, np.repeat(column_of_pair, np.diff(start)), np.ones(len(arcs)))
        return listed.matrix((self._arcs, columns), True)


_networks: WeakKeyDictionary[Instance, Network] = WeakKeyDictionary()


def network_of(instance: Instance) -> Network:
    """Return the instance's network, which all scenarios on it share."""
    if instance not in _networks:
        _networks[instance] = Network(instance)
    return _networks[instance]
