"""Fit a matrix to the trips that start and end at each stop (docs/guides/demand.md).

Each pair of different stops starts with the weight t exp(-t / 18), where t is its fastest time in
minutes, without waiting. On BART's counts of October 2018, equal weights overstate the mean
distance by 2% to 9%, and put 24% to 26% of the trips on a wrong pair. Weights of exp(-t / 30)
understate the distance by 11% to 17%.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from farekern.errors import InputError
from farekern.model.instance import Arcs, Floats

Positions = NDArray[np.intp]

MAX_STOPS = 10_000
MOST_PAIRS = 400_000
LIKELIEST_MINUTES = 18
_SHORTEST_MINUTES, _LEAST_SEED = 0.5, 1e-20
_ORIGINS_AT_ONCE = 200
_ROUGH_ROUNDS, _MOST_ROUNDS = 10, 2000
_SETTLED = 1e-8  # the share of all trips that a round may still move
_MET = 0.005  # a stop that lacks less than this share of its boardings gets them all
_NEGLIGIBLE = 1e-9


def seed(minutes: Floats) -> Floats:
    """Few ride a very short way, and few a very long one: a gamma function of the time."""
    time = np.clip(minutes, _SHORTEST_MINUTES, 1e6)
    return np.maximum(time * np.exp(-time / LIKELIEST_MINUTES), _LEAST_SEED)


def candidate_pairs(
    arcs: Arcs, boardings: Floats, alightings: Floats
) -> tuple[Positions, Positions, Floats, bool]:
    """Return pairs that the arcs join, their seeds, and whether they are only a sample.

    A sample takes each pair with a chance in proportion to its trips, and weights it by the
    inverse, so that it has the trip lengths of the whole matrix.
    """
    origins, destinations = np.flatnonzero(boardings), np.flatnonzero(alightings)
    if (count := max(len(origins), len(destinations))) > MAX_STOPS:
        raise InputError(
            f"{count:,} stops have counts, and a matrix is estimated for at most {MAX_STOPS:,}. "
            "Sum neighbouring stops with --stop-map."
        )
    seeds = _seeds(arcs, len(boardings), origins, destinations)
    sampled = bool(np.count_nonzero(seeds) > MOST_PAIRS)
    if sampled:
        _thin(seeds, boardings[origins], alightings[destinations])
    row, column = np.nonzero(seeds)
    return origins[row], destinations[column], seeds[row, column].astype(np.float64), sampled


def _seeds(
    arcs: Arcs, size: int, origins: Positions, destinations: Positions
) -> NDArray[np.float32]:
    order = np.argsort(arcs.minutes, kind="stable")
    ends = arcs.tail[order].astype(np.int64) * size + arcs.head[order]
    best = order[np.unique(ends, return_index=True)[1]]  # SciPy would add up parallel arcs
    graph = csr_array((arcs.minutes[best], (arcs.tail[best], arcs.head[best])), (size, size))
    seeds = np.empty((len(origins), len(destinations)), np.float32)
    for first in range(0, len(origins), _ORIGINS_AT_ONCE):
        some = origins[first : first + _ORIGINS_AT_ONCE]
        minutes = dijkstra(graph, indices=some)[:, destinations]
        possible = np.isfinite(minutes) & (some[:, None] != destinations)
        seeds[first : first + len(some)] = seed(minutes) * possible
    return seeds


def _thin(seeds: NDArray[np.float32], boardings: Floats, alightings: Floats) -> None:
    """Fit roughly, and leave a sample in which a quiet stop has as many pairs as a busy one."""
    for _ in range(_ROUGH_ROUNDS):
        seeds *= _ratio(alightings / alightings.sum(), seeds.sum(axis=0, dtype=np.float64))
        seeds *= _ratio(boardings / boardings.sum(), seeds.sum(axis=1, dtype=np.float64))[:, None]
    arriving, for_each_stop = seeds.sum(axis=0, dtype=np.float64), MOST_PAIRS / sum(seeds.shape)
    random = np.random.RandomState(0)  # whose numbers no release of NumPy changes
    for trips in seeds:
        share = _ratio(trips, arriving) + _ratio(trips, trips.sum(dtype=np.float64))
        chance = np.minimum(for_each_stop * share, 1)
        trips[:] = _ratio(trips, chance) * (random.random_sample(len(trips)) < chance)


def _ratio(above: NDArray[np.number], below: NDArray[np.number] | np.number) -> Floats:
    return np.asarray(np.divide(above, below, np.zeros(len(above)), where=below > 0))


def scaled_alightings(
    origin: Positions, destination: Positions, boardings: Floats, alightings: Floats
) -> Floats:
    """Scale the alightings to the boardings, in each part that no pair joins to another."""
    size = len(boardings)
    joined = coo_array((np.ones(len(origin)), (origin, destination)), (size, size))
    count, part = connected_components(joined, directed=False)
    on, off = (
        np.bincount(part, margin * np.isin(np.arange(size), end), count)
        for margin, end in ((boardings, origin), (alightings, destination))
    )
    return np.asarray(alightings * _ratio(on, off)[part])


def fit(
    origin: Positions, destination: Positions, seeds: Floats, boardings: Floats, alightings: Floats
) -> Floats:
    """Return each pair's trips. Where the margins cannot all be met, stops get fewer, not more."""

    def to_meet(margin: Floats, end: Positions, trips: Floats) -> Floats:
        return _ratio(margin, np.bincount(end, trips, len(margin)))[end]

    trips = seeds
    for _ in range(_MOST_ROUNDS):
        before, trips = trips, trips * to_meet(boardings, origin, trips)
        trips *= to_meet(alightings, destination, trips)
        trips = np.maximum(trips, 1e-100)  # a pair that fades away must not underflow
        if np.abs(trips - before).sum() <= _SETTLED * boardings.sum():
            break
    trips[trips < _NEGLIGIBLE * np.minimum(boardings[origin], alightings[destination])] = 0
    factor = to_meet(boardings, origin, trips)
    return trips * np.where(factor < 1 + _MET, factor, 1)
