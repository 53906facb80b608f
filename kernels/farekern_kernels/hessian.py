"""Second derivatives of any weighted sum of the totals, row by row and slot by slot."""

from numba import prange

from farekern_kernels.chain import block_rows, fill_slots, scratch
from farekern_kernels.choice import LOG_ODDS, MEAN_PRICE, SHARES, choose_tickets, logistic
from farekern_kernels.elementary import log1p
from farekern_kernels.jit import inner, kernel, parallel_kernel
from farekern_kernels.layout import (
    BLOCK,
    COUNTED,
    DAMPING,
    DEMAND,
    LEMMA2,
    LOGSUM,
    PEOPLE,
    REVENUE,
    RHO,
    Bends,
    Floats,
    Prices,
    Program,
    Riders,
)
from farekern_kernels.program import run_backward, run_forward
from farekern_kernels.queue import Queue, take_blocks
from farekern_kernels.simd import LANES, fma, larger, load, splat, store

# Rows of `factors`, the terms of equation (19) that all tickets share.
_SIGMA, _SLOPE, _PAYING, _A, _B, _FACTORS = range(6)


@inner
def _cell_factors(riders: Riders, row: int, out: Bends, cells: Floats, factors: Floats) -> None:
    rho, mu = load(riders.rows, RHO, row), load(riders.rows, DAMPING, row) * riders.mu
    demand, revenue = rho * load(out.weights, DEMAND, row), rho * load(out.weights, REVENUE, row)
    paper, logsum = (
        rho * load(out.weights, LEMMA2, row) / mu,
        rho * load(out.weights, LOGSUM, row) / mu,
    )
    sharpness = 1.0 / riders.nest
    for trips in range(riders.weights.shape[1]):
        k, people = trips * LANES, riders.weights[PEOPLE, trips]
        z, m = load(cells, LOG_ODDS, k), mu * riders.damping[0, trips]
        t, transit, car = logistic(z)
        spread, worth = transit * car, people * riders.damping[1, trips]
        paying = revenue * people
        riding = fma(paying, load(cells, MEAN_PRICE, k), demand * riders.weights[COUNTED, trips])
        first = fma(riding, spread, logsum * transit * worth)
        second = fma(riding * spread, car - transit, logsum * spread * worth)
        if out.lemma2:
            first = fma(paper * worth, larger(z, 0.0) + log1p(t), first)
            second = fma(paper * worth, transit, second)
        sigma = m * sharpness
        store(factors, _SIGMA, k, sigma)
        store(factors, _SLOPE, k, m * first)
        store(factors, _PAYING, k, paying * transit)
        store(factors, _A, k, m * fma(m, second, 0.0 - sigma * first))
        store(factors, _B, k, paying * fma(sigma, transit, 0.0 - m * spread))


@inner
def _ticket_factors(
    program: Program, nodes: Floats, cells: Floats, factors: Floats, margins: Floats
) -> None:
    """Set each ticket's u_a of equation (19)."""
    for a in range(len(program.ticket_nodes) - 1):
        for k in range(0, cells.shape[1], LANES):
            cheaper = load(cells, MEAN_PRICE, k) - load(nodes, program.ticket_nodes[a + 1] - 1, k)
            store(margins, a, k, fma(load(factors, _SIGMA, k), cheaper, 1.0))


@inner
def _store_bends(
    row: int, by_node: Floats, cells: Floats, factors: Floats, margins: Floats, out: Bends
) -> None:
    """Equation (19), carried from the tickets' prices to each two slots."""
    for pair in range(len(out.slot_pairs)):
        node, a = out.slot_pairs[pair, 0], out.slot_pairs[pair, 1]
        other, b = out.slot_pairs[pair, 2], out.slot_pairs[pair, 3]
        total = splat(0.0)
        for k in range(0, cells.shape[1], LANES):
            margin = load(margins, a, k)
            bend = fma(load(factors, _B, k), margin + load(margins, b, k), load(factors, _A, k))
            bend *= load(cells, SHARES + b, k)
            if a == b:
                own = load(factors, _SLOPE, k) - load(factors, _PAYING, k) * (margin + 1.0)
                bend = fma(load(factors, _SIGMA, k), own, bend)
            through = load(by_node, node, k) * load(by_node, other, k)
            total = fma(bend, load(cells, SHARES + a, k) * through, total)
        store(out.by_slots, pair, row, total)
    counts = cells.shape[1] // LANES
    for cell in range(len(out.by_price)):
        a, k = cell // counts, cell % counts * LANES
        gain = load(factors, _PAYING, k) * load(margins, a, k) - load(factors, _SLOPE, k)
        store(out.by_price, cell, row, gain * load(cells, SHARES + a, k))


@kernel
def hessian_blocks(
    queue: Queue, program: Program, fares: Floats, prices: Prices, riders: Riders, out: Bends
) -> None:
    columns, tickets = riders.weights.shape[1] * LANES, len(riders.appeal)
    slots = scratch(len(prices.base), BLOCK)
    nodes, by_node = scratch(len(program.nodes), columns), scratch(len(program.nodes), columns)
    cells, factors = scratch(SHARES + tickets, columns), scratch(_FACTORS, columns)
    margins = scratch(tickets, columns)
    first, stop = take_blocks(queue)
    while first < stop:
        for block in range(first, stop):
            if not out.pending[block]:
                continue
            start, end = block_rows(prices, block)
            fill_slots(fares, prices, block, slots)
            for row in range(start, end, LANES):
                run_forward(program, slots, row - start, nodes)
                run_backward(program, nodes, by_node)
                choose_tickets(program, riders, row, nodes, cells)
                _cell_factors(riders, row, out, cells, factors)
                _ticket_factors(program, nodes, cells, factors, margins)
                _store_bends(row, by_node, cells, factors, margins, out)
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
