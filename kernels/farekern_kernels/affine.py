"""The fast kernel, for prices that are affine in the number of trips, with no nest or damping.

Each ticket's odds against the car are a geometric sequence in k, equation (9), so a cell takes one
division and no `exp`. Loops run from k = N down to 1: a running sum of a running sum is then the
sum weighted by k, at the price of an addition.
"""

from typing import TypeAlias

from numba import prange, uint64

from farekern_kernels.chain import block_rows, fill_slots, scratch, sum_block
from farekern_kernels.elementary import exp, lemma2, log, log1p
from farekern_kernels.jit import inlined, inner, kernel, parallel_kernel
from farekern_kernels.layout import (
    BLOCK,
    DEMAND,
    LEMMA2,
    LOGSUM,
    ODDS_FIXED,
    ODDS_PER_TRIP,
    PEOPLE,
    REVENUE,
    RHO,
    TOTALS,
    Floats,
    Partials,
    Prices,
    Request,
    Riders,
)
from farekern_kernels.queue import Queue, take_blocks
from farekern_kernels.simd import (
    LANES,
    WIDE,
    Vector,
    fma,
    lane_max,
    lane_sum,
    larger,
    load,
    load_wide,
    registers,
    smaller,
    splat,
    store,
)

# One item a ticket. Only its length matters: that is compiled in, so sums stay in registers.
Tickets: TypeAlias = tuple[int, ...]

# Between these, odds are normal numbers, and so is the square of the car's share.
LEAST_EXPONENT, LARGEST_EXPONENT = -600.0, 230.0

# Rows of `cells`, which has a vector for each number of trips.
_ODDS, _SOFTPLUS, _WORTH, _SERIES, _CELL_ROWS = range(5)


@inner
def _start_sequences(
    tickets: Tickets, riders: Riders, start: int, end: int, slots: Floats, sequences: Floats
) -> bool:
    """Set each ticket's odds at k = N and their ratio, and return whether they stay in range."""
    trips = riders.weights.shape[1]
    least = largest = splat(0.0)
    for row in range(start, end, LANES):
        at = row - start
        for a in range(len(tickets)):
            fixed = load(riders.rows, ODDS_FIXED, row) + riders.appeal[a]
            fixed = fma(load(slots, 2 * a, at), -riders.mu, fixed)
            per_trip = load(riders.rows, ODDS_PER_TRIP, row)
            per_trip = fma(load(slots, 2 * a + 1, at), -riders.mu, per_trip)
            last = fma(per_trip, trips, fixed)
            least = smaller(smaller(fixed, last), least)
            largest = larger(larger(fixed, last), largest)
            store(sequences, 2 * a, at, last)
            store(sequences, 2 * a + 1, at, 0.0 - per_trip)
    for sequence in range(2 * len(tickets)):
        for at in range(0, end - start, WIDE):  # past the last row, nothing reads the result
            store(sequences, sequence, at, exp(load_wide(sequences, sequence, at)))
    return bool(-lane_max(0.0 - least) >= LEAST_EXPONENT and lane_max(largest) <= LARGEST_EXPONENT)


@inlined
def _store_slopes(
    slopes: Floats, a: int, total: int, at: int, factor: Vector, fixed: Vector, per_trip: Vector
) -> None:
    store(slopes, 2 * a * TOTALS + total, at, factor * fixed)
    store(slopes, (2 * a + 1) * TOTALS + total, at, factor * per_trip)


@inner
def _demand_and_revenue(
    tickets: Tickets,
    riders: Riders,
    start: int,
    end: int,
    slots: Floats,
    sequences: Floats,
    slopes: Floats,
    out: Partials,
) -> None:
    """Equations (3) and (4), their slopes (8) and the log-sum's. Prices are in units of 1/μ.

    A name ending in 0 sums over k, in 1 sums that running sum, and in 2 sums that again. They are
    the sums weighted by 1, by k and by k(k + 1)/2.
    """
    mu, weights = riders.mu, riders.weights
    trips = weights.shape[1]
    by_person, by_trip = (0.0, riders.per_trip) if riders.per_trip else (1.0, 0.0)
    ticket_demand, ticket_revenue = registers(tickets), registers(tickets)
    for row in range(start, end, LANES):
        at = row - start
        odds, ratio, ahead = registers(tickets), registers(tickets), registers(tickets)
        price, step = registers(tickets), registers(tickets)
        buyers0, buyers1, buyers2 = registers(tickets), registers(tickets), registers(tickets)
        lost0, lost1, lost2 = registers(tickets), registers(tickets), registers(tickets)
        kept0, kept1 = registers(tickets), registers(tickets)
        everyone = next_everyone = splat(1.0)
        for a in range(len(tickets)):
            odds[a], ratio[a] = load(sequences, 2 * a, at), load(sequences, 2 * a + 1, at)
            ahead[a] = odds[a] * ratio[a]
            everyone, next_everyone = everyone + odds[a], next_everyone + ahead[a]
            step[a] = load(slots, 2 * a + 1, at) * mu
            price[a] = fma(step[a], trips, load(slots, 2 * a, at) * mu)
        # Each division starts two cells before it is needed, so that nothing waits for it.
        car, next_car = 1.0 / everyone, 1.0 / next_everyone
        for done in range(trips):
            people = car * weights[PEOPLE, uint64(trips - 1 - done)]
            paid = odds[0] * price[0]
            for a in range(1, len(tickets)):
                paid = fma(odds[a], price[a], paid)
            leaving = people * car
            spent, everyone = leaving * paid, splat(1.0)
            for a in range(len(tickets)):
                buyers0[a] = fma(odds[a], people, buyers0[a])
                buyers1[a] += buyers0[a]
                buyers2[a] += buyers1[a]
                lost0[a] = fma(odds[a], leaving, lost0[a])
                lost1[a] += lost0[a]
                lost2[a] += lost1[a]
                kept0[a] = fma(odds[a], spent, kept0[a])
                kept1[a] += kept0[a]
                price[a] -= step[a]
                odds[a], ahead[a] = ahead[a], ahead[a] * ratio[a]
                everyone += ahead[a]
            car, next_car = next_car, 1.0 / everyone
        rho, demand, revenue = load(riders.rows, RHO, row), splat(0.0), splat(0.0)
        for a in range(len(tickets)):
            fixed, per_trip = load(slots, 2 * a, at), load(slots, 2 * a + 1, at)
            n0, n1, n2 = buyers0[a], buyers1[a], fma(buyers2[a], 2.0, 0.0 - buyers1[a])
            riding, paid = rho * fma(n0, by_person, n1 * by_trip), fma(fixed, n0, per_trip * n1)
            demand, revenue = demand + riding, fma(rho, paid, revenue)
            ticket_demand[a] += riding
            ticket_revenue[a] = fma(rho, paid, ticket_revenue[a])
            gain0 = fma(paid, -mu, n0 + kept0[a])
            gain1 = fma(fma(fixed, n1, per_trip * n2), -mu, n1 + kept1[a])
            loss0 = fma(lost0[a], by_person, lost1[a] * by_trip)
            loss1 = fma(lost1[a], by_person - by_trip, lost2[a] * (2 * by_trip))
            _store_slopes(slopes, a, DEMAND, at, rho * -mu, loss0, loss1)
            _store_slopes(slopes, a, REVENUE, at, rho, gain0, gain1)
            _store_slopes(slopes, a, LOGSUM, at, 0.0 - rho, n0, n1)
        store(out.values, DEMAND, row, demand)
        store(out.values, REVENUE, row, revenue)
    for a in range(len(tickets)):
        out.by_ticket[start // BLOCK, a, DEMAND] = lane_sum(ticket_demand[a])
        out.by_ticket[start // BLOCK, a, REVENUE] = lane_sum(ticket_revenue[a])


@inner
def _benefit_cells(series: Floats, cells: Floats) -> None:
    """Turn the odds of transit into ln(1 + odds), its ratio to the odds, and L of equation (6)."""
    for k in range(0, cells.shape[1], WIDE):
        odds = load_wide(cells, _ODDS, k)
        softplus, inverse = log1p(odds), 1.0 / odds
        store(cells, _SOFTPLUS, k, softplus)
        store(cells, _WORTH, k, softplus * inverse)
        store(cells, _SERIES, k, lemma2(log(odds), smaller(odds, inverse), series))


@inner
def _benefits(
    tickets: Tickets,
    riders: Riders,
    start: int,
    end: int,
    sequences: Floats,
    cells: Floats,
    slopes: Floats,
    values: Floats,
) -> None:
    """Equations (6) and (7), and the slopes (8) of the first."""
    weights = riders.weights
    trips = weights.shape[1]
    for row in range(start, end, LANES):
        at = row - start
        odds, ratio = registers(tickets), registers(tickets)
        for a in range(len(tickets)):
            odds[a], ratio[a] = load(sequences, 2 * a, at), load(sequences, 2 * a + 1, at)
        for done in range(trips):
            transit = odds[0]
            for a in range(1, len(tickets)):
                transit += odds[a]
            store(cells, _ODDS, done * LANES, transit)
            for a in range(len(tickets)):
                odds[a] *= ratio[a]
        _benefit_cells(riders.series, cells)
        worth0, worth1 = registers(tickets), registers(tickets)
        paper = logsum = splat(0.0)
        for a in range(len(tickets)):
            odds[a] = load(sequences, 2 * a, at)
        for done in range(trips):
            k, weight = done * LANES, weights[PEOPLE, uint64(trips - 1 - done)]
            logsum = fma(load(cells, _SOFTPLUS, k), weight, logsum)
            paper = fma(load(cells, _SERIES, k), weight, paper)
            worth = load(cells, _WORTH, k) * weight
            for a in range(len(tickets)):
                worth0[a] = fma(odds[a], worth, worth0[a])
                worth1[a] += worth0[a]
                odds[a] *= ratio[a]
        rho = load(riders.rows, RHO, row)
        store(values, LEMMA2, row, rho * paper * (1.0 / riders.mu))
        store(values, LOGSUM, row, rho * logsum * (1.0 / riders.mu))
        for a in range(len(tickets)):
            _store_slopes(slopes, a, LEMMA2, at, 0.0 - rho, worth0[a], worth1[a])


@kernel
def affine_blocks(
    queue: Queue,
    tickets: Tickets,
    fares: Floats,
    prices: Prices,
    riders: Riders,
    request: Request,
    out: Partials,
) -> int:
    """Work blocks from the queue. Return how many are too extreme, and are marked as pending."""
    slots, sequences = scratch(2 * len(tickets), BLOCK), scratch(2 * len(tickets), BLOCK)
    slopes = scratch(2 * len(tickets) * TOTALS, BLOCK)
    cells = scratch(_CELL_ROWS, -(-riders.weights.shape[1] * LANES // WIDE) * WIDE)
    for k in range(0, cells.shape[1], LANES):
        store(cells, _ODDS, k, 1.0)  # for the padding
    left = 0
    first, stop = take_blocks(queue)
    while first < stop:
        for block in range(first, stop):
            start, end = block_rows(prices, block)
            fill_slots(fares, prices, block, slots)
            if not _start_sequences(tickets, riders, start, end, slots, sequences):
                out.pending[block] = True
                left += 1
                continue
            _demand_and_revenue(tickets, riders, start, end, slots, sequences, slopes, out)
            if request.benefit:
                _benefits(tickets, riders, start, end, sequences, cells, slopes, out.values)
            sum_block(prices, request, block, slopes, out)
        first, stop = take_blocks(queue)
    return left


@parallel_kernel
def affine_parallel(
    threads: int,
    queue: Queue,
    tickets: Tickets,
    fares: Floats,
    prices: Prices,
    riders: Riders,
    request: Request,
    out: Partials,
) -> int:
    left = 0
    for _ in prange(threads):
        left += affine_blocks(queue, tickets, fares, prices, riders, request, out)
    return left
