"""The pairs whose two stops lie on another pair's path."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from farekern.model.all_pairs import keys_of
from farekern.model.instance import Instance

Places = NDArray[np.intp]


class Subtrips:
    def __init__(self, instance: Instance) -> None:
        self._pairs, self._arcs, self._stops = instance.pairs, instance.arcs, len(instance.stops.id)
        keys = keys_of(instance, instance.pairs)
        self._order = np.argsort(keys, kind="stable")
        self._keys = keys[self._order]

    def _between(self, first: Places, end: Places) -> Places:
        """Return the pair that joins the ends of each `pairs.arcs[first:end]`, or −1."""
        arcs, path = self._arcs, self._pairs.arcs
        origin, destination = arcs.tail[path[first]], arcs.head[path[end - 1]]
        keys = origin.astype(np.int64) * self._stops + destination
        at = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return np.where((self._keys[at] == keys) & (origin != destination), self._order[at], -1)

    @cached_property
    def splits(self) -> Places:
        """Three rows: a pair, its trip to a stop on the way, and the trip on from there."""
        start = self._pairs.start
        whole = np.repeat(np.arange(len(start) - 1), np.diff(start))
        middle = np.flatnonzero(np.arange(len(whole)) > start[whole])
        whole = whole[middle]
        halves = self._between(start[whole], middle), self._between(middle, start[whole + 1])
        found = np.array([whole, *halves])
        return found[:, (found >= 0).all(axis=0)]

    @cached_property
    def contained(self) -> Places:
        """Two rows: a pair, and a longer one whose path passes both its stops in turn.

        What follows from two of these is left out. So a path is shortened stop by stop only until
        it is some pair's own path, whose own shortenings then cover the rest.
        """
        start = self._pairs.start
        # Equal sums of random numbers stand for equal runs of arcs. They wrap around.
        marks = np.random.default_rng(0).integers(2**64, size=len(self._arcs.tail), dtype=np.uint64)
        summed = np.append(np.uint64(0), marks[self._pairs.arcs].cumsum())
        own_path = np.diff(summed[start])
        longer, first, end = np.arange(len(start) - 1), start[:-1], start[1:]
        found = [np.empty((2, 0), np.intp)]
        while (going := end - first > 1).any():
            longer, first, end = longer[going], first[going], end[going]
            first, distinct = np.unique(np.append(first, first + 1), return_index=True)
            longer, end = np.tile(longer, 2)[distinct], np.append(end - 1, end)[distinct]
            shorter = self._between(first, end)
            found.append(np.array([shorter, longer])[:, shorter >= 0])
            open_ = (shorter < 0) | (summed[end] - summed[first] != own_path[shorter])
            longer, first, end = longer[open_], first[open_], end[open_]
        return np.hstack(found)
