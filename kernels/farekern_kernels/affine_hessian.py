"""Second derivatives where the fast kernel applies: equation (19) with λ = 1, and no `exp`."""

from numba import prange, uint64

from farekern_kernels.affine import LARGEST_EXPONENT, Tickets
from farekern_kernels.chain import block_rows, fill_slots, scratch
from farekern_kernels.elementary import exp, log1p
from farekern_kernels.jit import inner, kernel, parallel_kernel
from farekern_kernels.layout import (
    BLOCK,
    COUNTED,
    DEMAND,
    LEMMA2,
    LOGSUM,
    ODDS_FIXED,
    ODDS_PER_TRIP,
    PEOPLE,
    REVENUE,
    RHO,
    Bends,
    Floats,
    Indices,
    Prices,
    Program,
    Riders,
)
from farekern_kernels.queue import Queue, take_blocks
from farekern_kernels.simd import (
    LANES,
    fma,
    if_less,
    lane_max,
    larger,
    load,
    registers,
    smaller,
    splat,
    store,
)

# Odds are held above this, so that a product of two is no subnormal number, which would be slow.
_LEAST_EXPONENT, _LEAST_ODDS = -320.0, 1e-139
# Each ticket's rows of `cells`. H_ab is P_a (δ_ab OWN_a + P_b (SHARED_a + SHARED_b)).
_SHARE, _OWN, _SHARED, _CELL_ROWS = range(4)


@inner
def _fill_cells(
    tickets: Tickets, riders: Riders, row: int, slots: Floats, out: Bends, cells: Floats
) -> bool:
    """Return whether the odds stay in range."""
    mu, weights, at = riders.mu, riders.weights, row % BLOCK
    odds, ratio = registers(tickets), registers(tickets)
    price, step, worst = registers(tickets), registers(tickets), splat(0.0)
    for a in range(len(tickets)):
        step[a] = load(slots, 2 * a + 1, at) * mu
        price[a] = fma(load(slots, 2 * a, at), mu, step[a])
        by_trip = load(riders.rows, ODDS_PER_TRIP, row)
        first = load(riders.rows, ODDS_FIXED, row) + riders.appeal[a] + by_trip - price[a]
        growth = by_trip - step[a]
        highest = larger(first, fma(growth, weights.shape[1], first))
        rises_from_nothing = if_less(first, _LEAST_EXPONENT, larger(growth, 0.0), 0.0)
        worst = larger(larger(highest - LARGEST_EXPONENT, rises_from_nothing), worst)
        odds[a], ratio[a] = larger(exp(first), _LEAST_ODDS), exp(smaller(growth, 700.0))
    if not lane_max(worst) <= 0:
        return False
    rho = load(riders.rows, RHO, row) * mu
    demand, revenue = (
        rho * load(out.weights, DEMAND, row) * mu,
        rho * load(out.weights, REVENUE, row),
    )
    paper, logsum = rho * load(out.weights, LEMMA2, row), rho * load(out.weights, LOGSUM, row)
    for trips in range(weights.shape[1]):
        k, people = trips * LANES, weights[PEOPLE, uint64(trips)]
        transit, paid = odds[0], odds[0] * price[0]
        for a in range(1, len(tickets)):
            transit, paid = transit + odds[a], fma(odds[a], price[a], paid)
        car = 1.0 / (transit + 1.0)
        leaving, paying = demand * car * weights[COUNTED, uint64(trips)], revenue * people
        own = fma(logsum, people, leaving) - paying
        shared = fma(logsum, people * -0.5, 0.0 - leaving)
        if out.lemma2:
            each = 1.0 / (transit * car)
            worth = log1p(transit) * each
            own = fma(paper * people, worth, own)
            shared = fma(paper * (people * 0.5), (1.0 - worth) * each, shared)
        margin = fma(paid, car, 1.0)
        for a in range(len(tickets)):
            gain = paying * (margin - price[a])
            store(cells, a * _CELL_ROWS + _SHARE, k, odds[a] * car)
            store(cells, a * _CELL_ROWS + _OWN, k, own - gain)
            store(cells, a * _CELL_ROWS + _SHARED, k, shared + gain)
            odds[a], price[a] = larger(odds[a] * ratio[a], _LEAST_ODDS), price[a] + step[a]
    return True


@inner
def _store_bends(slots: Indices, row: int, cells: Floats, powers: Floats, out: Bends) -> None:
    """Ticket a has the nodes from 5a: its fixed price's slot, then that of its price a trip."""
    first = second = 0
    for pair in range(len(out.by_slots)):
        a, b = slots[first, 1], slots[second, 1]
        power = uint64(slots[first, 0] + slots[second, 0] - 5 * (a + b))
        first, second = (first + 1, 0) if first == second else (first, second + 1)
        a, b, same, total = a * _CELL_ROWS, b * _CELL_ROWS, 1.0 * (a == b), splat(0.0)
        for trips in range(powers.shape[1]):
            k = trips * LANES
            bend = (load(cells, a + _SHARED, k) + load(cells, b + _SHARED, k)) * load(cells, b, k)
            bend = fma(load(cells, a + _OWN, k), same, bend)
            total = fma(bend, load(cells, a, k) * powers[power, uint64(trips)], total)
        store(out.by_slots, pair, row, total)


@kernel
def affine_hessian_blocks(
    queue: Queue,
    tickets: Tickets,
    program: Program,
    fares: Floats,
    prices: Prices,
    riders: Riders,
    out: Bends,
) -> int:
    """Work blocks from the queue. Return how many are too extreme, and are marked as pending."""
    count = riders.weights.shape[1]
    slots, powers = scratch(2 * len(tickets), BLOCK), scratch(3, count)
    cells = scratch(_CELL_ROWS * len(tickets), count * LANES)
    for k in range(count):
        powers[0, k], powers[1, k], powers[2, k] = 1.0, k + 1.0, (k + 1.0) * (k + 1.0)
    left = 0
    first, stop = take_blocks(queue)
    while first < stop:
        for block in range(first, stop):
            start, end = block_rows(prices, block)
            fill_slots(fares, prices, block, slots)
            for row in range(start, end, LANES):
                if not _fill_cells(tickets, riders, row, slots, out, cells):
                    out.pending[block] = True
                    left += 1
                    break
                _store_bends(program.fare_slots, row, cells, powers, out)
        first, stop = take_blocks(queue)
    return left


@parallel_kernel
def affine_hessian_parallel(
    threads: int,
    queue: Queue,
    tickets: Tickets,
    program: Program,
    fares: Floats,
    prices: Prices,
    riders: Riders,
    out: Bends,
) -> int:
    left = 0
    for _ in prange(threads):
        left += affine_hessian_blocks(queue, tickets, program, fares, prices, riders, out)
    return left
