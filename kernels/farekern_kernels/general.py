"""The general kernel: any prices, nests, damping and extreme utilities, with an `exp` per cell."""

from numba import prange

from farekern_kernels.chain import block_rows, fill_slots, scratch, sum_block
from farekern_kernels.choice import LOG_ODDS, MEAN_PRICE, SHARES, choose_tickets, logistic
from farekern_kernels.elementary import lemma2, log1p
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
    SLOT,
    TOTALS,
    Floats,
    Partials,
    Prices,
    Program,
    Request,
    Riders,
)
from farekern_kernels.program import run_backward, run_forward
from farekern_kernels.queue import Queue, take_blocks
from farekern_kernels.simd import LANES, fma, lane_sum, larger, load, splat, store

# Rows of `factors`: what the slopes (8) share between tickets, weighted by w_k.
_PEOPLE, _COUNTED, _LEAVING, _MARGIN, _SWITCHING, _SOFTPLUS, _FACTORS = range(7)


@inner
def _choose_mode(
    riders: Riders, row: int, benefit: bool, cells: Floats, factors: Floats, values: Floats
) -> None:
    """Equations (3), (4), (6) and (7)."""
    weights, series = riders.weights, riders.series
    mu = load(riders.rows, DAMPING, row) * riders.mu
    switching = mu / -riders.nest
    demand = revenue = paper = logsum = splat(0.0)
    for trips in range(weights.shape[1]):
        k, damping = trips * LANES, riders.damping[0, trips]
        z, mean = load(cells, LOG_ODDS, k), load(cells, MEAN_PRICE, k)
        t, transit, car = logistic(z)
        people, counted = transit * weights[PEOPLE, trips], transit * weights[COUNTED, trips]
        demand += counted
        revenue = fma(people, mean, revenue)
        store(factors, _PEOPLE, k, people)
        store(factors, _COUNTED, k, counted)
        store(factors, _LEAVING, k, counted * car * damping)
        store(factors, _MARGIN, k, fma(car * mean, mu * -damping, 1.0))
        store(factors, _SWITCHING, k, switching * damping)
        softplus = splat(0.0)
        if benefit:
            softplus = (larger(z, 0.0) + log1p(t)) * weights[PEOPLE, trips]
            worth = riders.damping[1, trips]
            logsum = fma(softplus, worth, logsum)
            paper = fma(lemma2(z, t, series), weights[PEOPLE, trips] * worth, paper)
        store(factors, _SOFTPLUS, k, softplus)
    rho = load(riders.rows, RHO, row)
    store(values, DEMAND, row, rho * demand)
    store(values, REVENUE, row, rho * revenue)
    store(values, LEMMA2, row, rho * paper * (1.0 / mu))
    store(values, LOGSUM, row, rho * logsum * (1.0 / mu))


@inner
def _slot_slopes(
    program: Program,
    riders: Riders,
    row: int,
    nodes: Floats,
    by_node: Floats,
    cells: Floats,
    factors: Floats,
    slopes: Floats,
) -> None:
    """Equation (8), carried from each ticket's price to its slots. Each slot has one node."""
    rho, at = load(riders.rows, RHO, row), row % BLOCK
    mu = load(riders.rows, DAMPING, row) * -riders.mu
    for a in range(len(program.ticket_nodes) - 1):
        price = program.ticket_nodes[a + 1] - 1
        for node in range(program.ticket_nodes[a], price + 1):
            if program.nodes[node, 0] != SLOT:
                continue
            demand = revenue = paper = logsum = splat(0.0)
            for k in range(0, cells.shape[1], LANES):
                share = load(cells, SHARES + a, k) * load(by_node, node, k)
                buyers = share * load(factors, _PEOPLE, k)
                dearer = load(nodes, price, k) - load(cells, MEAN_PRICE, k)
                demand = fma(share, load(factors, _LEAVING, k), demand)
                gain = fma(dearer, load(factors, _SWITCHING, k), load(factors, _MARGIN, k))
                revenue = fma(buyers, gain, revenue)
                paper = fma(share, load(factors, _SOFTPLUS, k), paper)
                logsum += buyers
            first = program.nodes[node, 1] * TOTALS
            store(slopes, first + DEMAND, at, rho * demand * mu)
            store(slopes, first + REVENUE, at, rho * revenue)
            store(slopes, first + LEMMA2, at, rho * paper * -1.0)
            store(slopes, first + LOGSUM, at, rho * logsum * -1.0)


@inner
def _add_tickets(
    program: Program,
    riders: Riders,
    row: int,
    nodes: Floats,
    cells: Floats,
    factors: Floats,
    by_ticket: Floats,
) -> None:
    rho = load(riders.rows, RHO, row)
    for a in range(len(program.ticket_nodes) - 1):
        price = program.ticket_nodes[a + 1] - 1
        demand = revenue = splat(0.0)
        for k in range(0, cells.shape[1], LANES):
            share = load(cells, SHARES + a, k)
            demand = fma(share, load(factors, _COUNTED, k), demand)
            revenue = fma(share * load(factors, _PEOPLE, k), load(nodes, price, k), revenue)
        by_ticket[row // BLOCK, a, DEMAND] += lane_sum(rho * demand)
        by_ticket[row // BLOCK, a, REVENUE] += lane_sum(rho * revenue)


@kernel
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
    columns = riders.weights.shape[1] * LANES
    slots = scratch(len(prices.base), BLOCK)
    slopes = scratch(len(prices.base) * TOTALS, BLOCK)
    nodes, by_node = scratch(len(program.nodes), columns), scratch(len(program.nodes), columns)
    cells, factors = scratch(SHARES + len(riders.appeal), columns), scratch(_FACTORS, columns)
    first, stop = take_blocks(queue)
    while first < stop:
        for block in range(first, stop):
            if not out.pending[block]:
                continue
            start, end = block_rows(prices, block)
            fill_slots(fares, prices, block, slots)
            for row in range(start, end, LANES):
                run_forward(program, slots, row - start, nodes)
                choose_tickets(program, riders, row, nodes, cells)
                _choose_mode(riders, row, request.benefit, cells, factors, out.values)
                run_backward(program, nodes, by_node)
                _slot_slopes(program, riders, row, nodes, by_node, cells, factors, slopes)
                if request.benefit:
                    _add_tickets(program, riders, row, nodes, cells, factors, out.by_ticket)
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
