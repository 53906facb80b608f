"""Build a table: weights on a grid of log-odds that stand for a class's pairs, equation (21).

Each job is one class and one vector of trip counts. It writes its own stretch of the table, so the
number of threads cannot change a bit.

Each pair is put in the bin between two nodes, which keeps Σ ρ tⁿ for n = 0…7, where t is the offset
from its middle. Within a bin, each node's Lagrange weight is replaced by the polynomial of degree 7
that matches it at Chebyshev's points, so those eight sums give the table.
"""

import numpy as np
from numba import prange, uint64
from numpy.typing import NDArray

from farekern_kernels.chain import scratch
from farekern_kernels.jit import inner, kernel, parallel_kernel
from farekern_kernels.layout import ODDS_FIXED, ODDS_PER_TRIP, RHO, Floats, Grid, Members
from farekern_kernels.queue import Queue, take_blocks
from farekern_kernels.simd import (
    LANES,
    fma,
    lane_numbers_from,
    larger,
    load,
    registers,
    smaller,
    splat,
    store,
    transpose,
)

STEP = 0.25  # between nodes, in log-odds
STENCIL = 16  # nodes that share a pair's weight
_POWERS = (0,) * 8  # sums of these powers of the offset describe a bin's pairs
_AT_ONCE = 32  # pairs
_ROUND = 1.5 * 2**52  # adding it leaves the nearest integer in the lowest bits


def _stencil() -> Floats:
    """Return each node's Lagrange weight as a polynomial in the offset, (STENCIL, powers).

    Within a bin, the polynomial through Chebyshev's points is as good as the one of full degree.
    """
    nodes, count = np.arange(STENCIL) - (STENCIL - 1) / 2, len(_POWERS)
    points = np.cos(np.pi * (np.arange(count) + 0.5) / count) / 2
    others = [np.delete(nodes, node) for node in range(STENCIL)]
    weights = [
        ((points[:, None] - rest) / (node - rest)).prod(axis=1)
        for node, rest in zip(nodes, others, strict=True)
    ]
    powers = np.vander(points, increasing=True)
    return np.ascontiguousarray(np.linalg.solve(powers, np.transpose(weights)).T)


_STENCIL = _stencil()


@kernel
def find_ranges(members: Members, trips: int, least: Floats, most: Floats) -> None:
    """Set each class's extremes of u for each k, (classes, trips padded to whole vectors)."""
    for own in range(len(least)):
        for first in range(0, trips, LANES):
            k = smaller(lane_numbers_from(first + 1), trips)
            low, high = splat(np.inf), splat(-np.inf)
            for pair in range(uint64(members.starts[own]), uint64(members.starts[own + 1])):
                u = fma(members.rows[ODDS_PER_TRIP, pair], k, members.rows[ODDS_FIXED, pair])
                low, high = smaller(u, low), larger(u, high)
            store(least, own, first, low)
            store(most, own, first, high)


@inner
def _fill_bins(
    members: Members,
    grid: Grid,
    own: int,
    first: int,
    bins: Floats,
    places: Floats,
    words: NDArray[np.uint32],
) -> None:
    """Add each pair's powers to its nearest bin. `words` is `places`, read as half words."""
    k, least = smaller(lane_numbers_from(first + 1), grid.trips), load(grid.least, own, first)
    lanes = fma(lane_numbers_from(0), bins.shape[1], _ROUND)  # where each lane's bins begin
    powers, stop = registers(_POWERS), uint64(members.starts[own + 1])
    for start in range(uint64(members.starts[own]), stop, uint64(_AT_ONCE)):
        count = min(uint64(_AT_ONCE), stop - start)
        # Finding the bins comes apart from filling them, so that no address is known late.
        for at in range(count):
            pair = start + at
            u = fma(members.rows[ODDS_PER_TRIP, pair], k, members.rows[ODDS_FIXED, pair])
            position = (u - least) * (1 / STEP)
            nearest = (position + _ROUND) - _ROUND
            store(places, at, 0, fma(nearest, len(_POWERS), lanes))
            store(places, at, LANES, position - nearest)
        for at in range(count):
            offset = load(places, at, LANES)
            square = offset * offset
            powers[0] = splat(members.rows[RHO, start + at])
            powers[1] = powers[0] * offset
            for n in range(2, len(_POWERS)):
                powers[n] = powers[n - 2] * square
            for part in range(0, len(_POWERS), LANES):
                transpose(powers, part)
            for lane in range(LANES):
                place = words[at, 2 * lane]
                for part in range(0, len(_POWERS), LANES):
                    store(bins, 0, place + part, load(bins, 0, place + part) + powers[part + lane])


@inner
def _spread_bins(bins: Floats, first: int, stop: int, table: Floats) -> None:
    """Share each bin's sums among its nodes, and leave it empty."""
    sums = registers(_POWERS)
    for at in range(first, stop - (STENCIL - 1) * LANES, LANES):
        own = (at - first) // LANES * len(_POWERS)
        for part in range(0, len(_POWERS), LANES):
            for lane in range(LANES):
                sums[part + lane] = load(bins, lane, own + part)
                store(bins, lane, own + part, 0.0)
            transpose(sums, part)
        for node in range(STENCIL // 2):
            even, odd = sums[0] * _STENCIL[node, 0], sums[1] * _STENCIL[node, 1]
            for n in range(2, len(_POWERS), 2):
                even = fma(sums[n], _STENCIL[node, n], even)
                odd = fma(sums[n + 1], _STENCIL[node, n + 1], odd)
            near, mirror = at + node * LANES, at + (STENCIL - 1 - node) * LANES
            store(table, 0, near, load(table, 0, near) + (even + odd))
            store(table, 0, mirror, load(table, 0, mirror) + (even - odd))


@kernel
def tabulate_blocks(queue: Queue, members: Members, grid: Grid, table: Floats) -> None:
    """Add the members to `table`, (1, nodes × LANES)."""
    # An odd number of vectors keeps the lanes' bins from evicting each other.
    bins, places = scratch(LANES, (grid.longest | 1) * len(_POWERS)), scratch(_AT_ONCE, 2 * LANES)
    words, vectors = places.view(np.uint32), grid.least.shape[1] // LANES
    first, stop = take_blocks(queue)
    while first < stop:
        for job in range(first, stop):
            _fill_bins(members, grid, job // vectors, job % vectors * LANES, bins, places, words)
            _spread_bins(bins, grid.starts[job], grid.starts[job + 1], table)
        first, stop = take_blocks(queue)


@parallel_kernel
def tabulate_parallel(
    threads: int, queue: Queue, members: Members, grid: Grid, table: Floats
) -> None:
    for _ in prange(threads):
        tabulate_blocks(queue, members, grid, table)
