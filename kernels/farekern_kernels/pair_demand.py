"""Each pair's demand alone, where pairs fall into classes: all that pricing a load needs."""

from numba import prange, uint64

from farekern_kernels.choice import VALUE, new_choice
from farekern_kernels.elementary import exp
from farekern_kernels.jit import inner, kernel, parallel_kernel
from farekern_kernels.layout import (
    BLOCK,
    COUNTED,
    ODDS_FIXED,
    ODDS_PER_TRIP,
    RHO,
    ClassPrices,
    Floats,
    Members,
    Program,
    Riders,
)
from farekern_kernels.queue import Queue, take_blocks
from farekern_kernels.simd import LANES, WIDE, fma, larger, load, load_wide, smaller, splat, store
from farekern_kernels.tabulated import choose_for_class

# e^u × e^v stays a normal number within these. Beyond the second, all ride or nobody does.
MOST_UTILITY, _MOST_VALUE = 120.0, 480.0


@inner
def _add_rows(rows: Floats, row: int, weights: Floats, terms: Floats, demand: Floats) -> None:
    """`terms` has e^v in place of v."""
    per_trip, total = load(rows, ODDS_PER_TRIP, row), splat(0.0)
    free, ratio = exp(load(rows, ODDS_FIXED, row) + per_trip), exp(per_trip)
    for k in range(uint64(weights.shape[1])):
        odds = free * terms[VALUE, k]
        total, free = fma(odds / (odds + 1.0), weights[COUNTED, k], total), free * ratio
    store(demand, 0, row, fma(total, load(rows, RHO, row), load(demand, 0, row)))


@kernel
def demand_blocks(
    queue: Queue,
    program: Program,
    riders: Riders,
    prices: ClassPrices,
    members: Members,
    fares: Floats,
    demand: Floats,
) -> None:
    """Add equation (3) to `demand`, (1, members). Each class must be whole vectors."""
    choice, own = new_choice(program, riders, len(prices.base)), -1
    first, stop = take_blocks(queue)
    while first < stop:
        for row in range(first * BLOCK, min(stop * BLOCK, demand.shape[1]), LANES):
            if row >= members.starts[own + 1]:
                while row >= members.starts[own + 1]:
                    own += 1
                choose_for_class(program, riders, prices, fares, own, choice)
                for k in range(0, riders.by_cell.shape[1], WIDE):
                    value = smaller(load_wide(choice.terms, VALUE, k), _MOST_VALUE)
                    store(choice.terms, VALUE, k, exp(larger(value, -_MOST_VALUE)))
            _add_rows(members.rows, row, riders.weights, choice.terms, demand)
        first, stop = take_blocks(queue)


@parallel_kernel
def demand_parallel(
    threads: int,
    queue: Queue,
    program: Program,
    riders: Riders,
    prices: ClassPrices,
    members: Members,
    fares: Floats,
    demand: Floats,
) -> None:
    for _ in prange(threads):
        demand_blocks(queue, program, riders, prices, members, fares, demand)
