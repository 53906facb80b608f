"""Second derivatives of any weighted sum of the totals, row by row and slot by slot."""

from numba import prange

from farekern_kernels import moments
from farekern_kernels.chain import block_rows, fill_slots, scratch, stride
from farekern_kernels.choice import choose_for_rows, new_choice
from farekern_kernels.jit import inner, kernel, parallel_kernel
from farekern_kernels.layout import (
    BLOCK,
    DAMPING,
    DEMAND,
    LEMMA2,
    LOGSUM,
    REVENUE,
    RHO,
    Bends,
    Floats,
    Prices,
    Program,
    Riders,
)
from farekern_kernels.queue import Queue, take_blocks
from farekern_kernels.simd import LANES, load, store


@inner
def _store_bends(
    program: Program,
    riders: Riders,
    row: int,
    terms: Floats,
    own: Floats,
    factors: Floats,
    out: Bends,
) -> None:
    rho = load(riders.rows, RHO, row)
    money = rho / (load(riders.rows, DAMPING, row) * riders.mu)
    weights = (
        rho * load(out.weights, DEMAND, row),
        rho * load(out.weights, REVENUE, row),
        money * load(out.weights, LEMMA2, row),
        money * load(out.weights, LOGSUM, row),
    )
    moments.bend_factors(riders, weights, out.lemma2, terms, own, own, factors)
    for first in range(len(program.fare_slots)):
        for second in range(first + 1):
            bend = moments.slot_bend(program, riders, first, second, terms, factors)
            store(out.by_slots, first * (first + 1) // 2 + second, row, bend)
    counts = riders.weights.shape[1]
    for cell in range(len(out.by_price)):
        slope = moments.price_slope(cell // counts, cell % counts * LANES, terms, factors)
        store(out.by_price, cell, row, slope)


@kernel
def hessian_blocks(
    queue: Queue, program: Program, fares: Floats, prices: Prices, riders: Riders, out: Bends
) -> None:
    slots, columns = scratch(len(prices.base), BLOCK), stride(riders)
    choice, own = new_choice(program, riders, len(slots)), scratch(moments.MOMENTS, columns)
    factors = scratch(moments.FACTORS + len(riders.appeal), columns)
    first, stop = take_blocks(queue)
    while first < stop:
        for block in range(first, stop):
            if not out.pending[block]:
                continue
            start, end = block_rows(prices, block)
            fill_slots(fares, prices, block, slots)
            for row in range(start, end, LANES):
                choose_for_rows(program, riders, slots, row - start, row, choice)
                moments.row_moments(riders, row, out.lemma2, choice.terms, own)
                _store_bends(program, riders, row, choice.terms, own, factors, out)
        first, stop = take_blocks(queue)


@parallel_kernel
def hessian_parallel(
    threads: int,
    queue: Queue,
    program: Program,
    fares: Floats,
    prices: Prices,
    riders: Riders,
    out: Bends,
) -> None:
    for _ in prange(threads):
        hessian_blocks(queue, program, fares, prices, riders, out)
