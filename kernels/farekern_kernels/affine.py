"""The fast kernel, for prices that are affine in the number of trips and tickets with no nest.

Each ticket's odds against the car are a geometric sequence in k, equation (9), so a cell takes one
division and no `exp`. Loops run from k = N down to 1: a running sum of a running sum is then the
sum weighted by k, at the price of an addition.
"""

from typing import TypeAlias

from numba import int64, prange

from farekern_kernels.chain import block_rows, fill_slots, scratch, sum_block
from farekern_kernels.elementary import exp, lemma2, log, log1p
from farekern_kernels.jit import inlined, inner, kernel, parallel_kernel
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
    TOTALS,
    Floats,
    Partials,
    Prices,
    Request,
    Riders,
)
from farekern_kernels.simd import (
    LANES,
    Vector,
    absolute,
    fma,
    lane_max,
    lane_sum,
    larger,
    load,
    registers,
    smaller,
    splat,
    store,
)

# One item a ticket. Only its length matters: that is compiled in, so sums stay in registers.
Tickets: TypeAlias = tuple[int, ...]

# Within e^±230, a product of three odds or shares is still a normal number.
LARGEST_EXPONENT = 230.0


@inner
def _start_sequences(
    tickets: Tickets, riders: Riders, start: int, end: int, slots: Floats, sequences: Floats
) -> bool:
    """Set each ticket's odds at k = N and their ratio, and return whether they stay in range."""
    trips = riders.weights.shape[1]
    extreme = splat(0.0)
    for row in range(start, end, LANES):
        at = row - start
        for a in range(len(tickets)):
            fixed = load(riders.rows, ODDS_FIXED, row) + riders.appeal[a]
            fixed = fma(load(slots, 2 * a, at), -riders.mu, fixed)
            per_trip = load(riders.rows, ODDS_PER_TRIP, row)
            per_trip = fma(load(slots, 2 * a + 1, at), -riders.mu, per_trip)
            last = fma(per_trip, trips, fixed)
            extreme = larger(larger(absolute(fixed), absolute(last)), extreme)
            store(sequences, 2 * a, at, exp(last))
            store(sequences, 2 * a + 1, at, exp(0.0 - per_trip))
    return bool(lane_max(extreme) <= LARGEST_EXPONENT)


@inlined
def _store_slopes(
    slopes: Floats, a: int, total: int, at: int, fixed: Vector, per_trip: Vector
) -> None:
    store(slopes, 2 * a * TOTALS + total, at, fixed)
    store(slopes, (2 * a + 1) * TOTALS + total, at, per_trip)


@inner
def _demand_and_revenue(
    tickets: Tickets,
    riders: Riders,
    start: int,
    end: int,
    slots: Floats,
    sequences: Floats,
    slopes: Floats,
    values: Floats,
) -> None:
    """Equations (3) and (4), with their slopes (8). Prices are in units of 1/μ."""
    mu, weights = riders.mu, riders.weights
    trips = weights.shape[1]
    for row in range(start, end, LANES):
        at = row - start
        odds, ratio = registers(tickets), registers(tickets)
        price, step = registers(tickets), registers(tickets)
        lost, lost_by_k = registers(tickets), registers(tickets)
        gain, gain_by_k = registers(tickets), registers(tickets)
        for a in range(len(tickets)):
            odds[a], ratio[a] = load(sequences, 2 * a, at), load(sequences, 2 * a + 1, at)
            step[a] = load(slots, 2 * a + 1, at) * mu
            price[a] = fma(step[a], trips, load(slots, 2 * a, at) * mu)
        demand = revenue = splat(0.0)
        for k in range(trips - 1, -1, -1):
            transit, paid = odds[0], odds[0] * price[0]
            for a in range(1, len(tickets)):
                transit += odds[a]
                paid = fma(odds[a], price[a], paid)
            car = 1.0 / (transit + 1.0)
            people, counted = car * weights[PEOPLE, k], car * weights[COUNTED, k]
            demand = fma(counted, transit, demand)
            revenue = fma(people, paid, revenue)
            leaving, margin = counted * car, fma(paid, car, 1.0)
            for a in range(len(tickets)):
                lost[a] = fma(odds[a], leaving, lost[a])
                lost_by_k[a] += lost[a]
                gain[a] = fma(odds[a] * people, margin - price[a], gain[a])
                gain_by_k[a] += gain[a]
                odds[a] *= ratio[a]
                price[a] -= step[a]
        rho = load(riders.rows, RHO, row)
        store(values, DEMAND, row, rho * demand)
        store(values, REVENUE, row, rho * revenue * (1.0 / mu))
        for a in range(len(tickets)):
            _store_slopes(slopes, a, DEMAND, at, rho * -mu * lost[a], rho * -mu * lost_by_k[a])
            _store_slopes(slopes, a, REVENUE, at, rho * gain[a], rho * gain_by_k[a])


@inner
def _benefits(
    tickets: Tickets,
    riders: Riders,
    block: int,
    end: int,
    slots: Floats,
    sequences: Floats,
    slopes: Floats,
    out: Partials,
) -> None:
    """Equations (6) and (7), with their slopes (8), and demand and revenue by ticket."""
    weights, series = riders.weights, riders.series
    ticket_demand, ticket_revenue = registers(tickets), registers(tickets)
    for row in range(block * BLOCK, end, LANES):
        at = row - block * BLOCK
        odds, ratio, counted = registers(tickets), registers(tickets), registers(tickets)
        buyers, buyers_by_k = registers(tickets), registers(tickets)
        worth, worth_by_k = registers(tickets), registers(tickets)
        for a in range(len(tickets)):
            odds[a], ratio[a] = load(sequences, 2 * a, at), load(sequences, 2 * a + 1, at)
        paper = logsum = splat(0.0)
        for k in range(weights.shape[1] - 1, -1, -1):
            transit = odds[0]
            for a in range(1, len(tickets)):
                transit += odds[a]
            everyone = transit + 1.0
            both = 1.0 / (transit * everyone)  # one division serves for two
            car, inverse = both * transit, both * everyone
            softplus = log1p(transit) * weights[PEOPLE, k]
            logsum += softplus
            benefit = lemma2(log(transit), smaller(transit, inverse), series)
            paper = fma(benefit, weights[PEOPLE, k], paper)
            people, riding = car * weights[PEOPLE, k], car * weights[COUNTED, k]
            softplus *= inverse
            for a in range(len(tickets)):
                counted[a] = fma(odds[a], riding, counted[a])
                buyers[a] = fma(odds[a], people, buyers[a])
                buyers_by_k[a] += buyers[a]
                worth[a] = fma(odds[a], softplus, worth[a])
                worth_by_k[a] += worth[a]
                odds[a] *= ratio[a]
        rho = load(riders.rows, RHO, row)
        store(out.values, LEMMA2, row, rho * paper * (1.0 / riders.mu))
        store(out.values, LOGSUM, row, rho * logsum * (1.0 / riders.mu))
        for a in range(len(tickets)):
            _store_slopes(slopes, a, LEMMA2, at, rho * -1.0 * worth[a], rho * -1.0 * worth_by_k[a])
            _store_slopes(
                slopes, a, LOGSUM, at, rho * -1.0 * buyers[a], rho * -1.0 * buyers_by_k[a]
            )
            paid = load(slots, 2 * a, at) * buyers[a] + load(slots, 2 * a + 1, at) * buyers_by_k[a]
            ticket_demand[a] = fma(rho, counted[a], ticket_demand[a])
            ticket_revenue[a] = fma(rho, paid, ticket_revenue[a])
    for a in range(len(tickets)):
        out.by_ticket[block, a, DEMAND] = lane_sum(ticket_demand[a])
        out.by_ticket[block, a, REVENUE] = lane_sum(ticket_revenue[a])


@kernel
def affine_share(
    share: int,
    shares: int,
    tickets: Tickets,
    fares: Floats,
    prices: Prices,
    riders: Riders,
    request: Request,
    out: Partials,
) -> int:
    """Work one share of the blocks. Return how many are too extreme, and are marked as pending."""
    slots, sequences = scratch(2 * len(tickets), BLOCK), scratch(2 * len(tickets), BLOCK)
    slopes = scratch(2 * len(tickets) * TOTALS, BLOCK)
    blocks, left = len(out.pending), 0
    for block in range(blocks * share // shares, blocks * (share + 1) // shares):
        start, end = block_rows(prices, block)
        fill_slots(fares, prices, block, slots)
        if not _start_sequences(tickets, riders, start, end, slots, sequences):
            out.pending[block] = True
            left += 1
            continue
        _demand_and_revenue(tickets, riders, start, end, slots, sequences, slopes, out.values)
        if request.benefit:
            _benefits(tickets, riders, block, end, slots, sequences, slopes, out)
        sum_block(prices, request, block, slopes, out)
    return left


@parallel_kernel
def affine_parallel(
    shares: int,
    tickets: Tickets,
    fares: Floats,
    prices: Prices,
    riders: Riders,
    request: Request,
    out: Partials,
) -> int:
    left = 0
    for share in prange(shares):
        left += affine_share(int64(share), shares, tickets, fares, prices, riders, request, out)
    return left
