"""The general kernel: any prices, nests, damping and extreme utilities, with an `exp` per cell."""

from numba import prange

from farekern_kernels import moments
from farekern_kernels.chain import block_rows, fill_slots, scratch, stride, sum_block
from farekern_kernels.choice import choose_for_rows, new_choice
from farekern_kernels.jit import inner, parallel_kernel, shared_kernel
from farekern_kernels.layout import (
    BLOCK,
    DAMPING,
    DEMAND,
    LEMMA2,
    LOGSUM,
    REVENUE,
    RHO,
    TOTALS,
    Floats,
    Partials,
    Prices,
    Program,
    Request,
    Riders,
)
from farekern_kernels.queue import Queue, take_blocks
from farekern_kernels.simd import LANES, lane_sum, load, store


@inner
def _store_rows(
    program: Program,
    riders: Riders,
    row: int,
    benefit: bool,
    terms: Floats,
    own: Floats,
    slopes: Floats,
    out: Partials,
) -> None:
    rho, at = load(riders.rows, RHO, row), row % BLOCK
    money = rho / (load(riders.rows, DAMPING, row) * riders.mu)
    demand, revenue, paper, logsum = moments.totals(riders.by_cell, benefit, terms, own)
    store(out.values, DEMAND, row, rho * demand)
    store(out.values, REVENUE, row, rho * revenue)
    store(out.values, LEMMA2, row, money * paper)
    store(out.values, LOGSUM, row, money * logsum)
    for slot in range(len(program.fare_slots)):
        first, a = (
            program.nodes[program.fare_slots[slot, 0], 1] * TOTALS,
            program.fare_slots[slot, 1],
        )
        for total, slope in enumerate(moments.slopes(riders, slot, a, benefit, terms, own)):
            store(slopes, first + total, at, rho * slope)
    for a in range(len(riders.appeal) if benefit else 0):
        demand, revenue = moments.ticket_totals(riders.by_cell, a, terms, own)
        out.by_ticket[row // BLOCK, a, DEMAND] += lane_sum(rho * demand)
        out.by_ticket[row // BLOCK, a, REVENUE] += lane_sum(rho * revenue)


@shared_kernel
def general_blocks(
    queue: Queue,
    program: Program,
    fares: Floats,
    prices: Prices,
    riders: Riders,
    request: Request,
    out: Partials,
) -> None:
    """Work the pending blocks from the queue."""
    slots, slopes = scratch(len(prices.base), BLOCK), scratch(len(prices.base) * TOTALS, BLOCK)
    choice = new_choice(program, riders, len(slots))
    own = scratch(moments.MOMENTS, stride(riders))
    first, stop = take_blocks(queue)
    while first < stop:
        for block in range(first, stop):
            if not out.pending[block]:
                continue
            start, end = block_rows(prices, block)
            fill_slots(fares, prices, block, slots)
            for row in range(start, end, LANES):
                choose_for_rows(program, riders, slots, row - start, row, choice)
                moments.row_moments(riders, row, request.benefit, choice.terms, own)
                _store_rows(program, riders, row, request.benefit, choice.terms, own, slopes, out)
            sum_block(prices, request, block, slopes, out)
        first, stop = take_blocks(queue)


@parallel_kernel
def general_parallel(
    threads: int,
    queue: Queue,
    program: Program,
    fares: Floats,
    prices: Prices,
    riders: Riders,
    request: Request,
    out: Partials,
) -> None:
    for _ in prange(threads):
        general_blocks(queue, program, fares, prices, riders, request, out)
