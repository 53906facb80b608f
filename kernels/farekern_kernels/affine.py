"""The fast kernel, for prices that are affine in the number of trips, with no damping.

All of the paper's tickets cost p_a(k) = F_a + T_a k. For λ = 1, ticket a's odds against the car are
then a geometric sequence in k:

    E_a(k) = exp(μ (V_a(k) − V_car(k))) = A_a R_a^k                                    (9)
    A_a = exp(μ (b_a + Q − y − F_a))
    R_a = exp(μ (q car_km + δ (car_minutes − minutes) − T_a))

With E = Σ_a E_a, the shares are P_a = E_a / (1 + E), and z = ln E. So a cell takes one division and
no `exp`. Summing (8) over k gives the slope by F_a, and summing k times (8) that by T_a. At extreme
utilities the sequence leaves the range of floating point, and (2) is evaluated with the largest
exponent subtracted first.

In a nest, the sequence is (E_a / E_1)^(1/λ), and z = ln E_1 + λ ln Σ_a (E_a / E_1)^(1/λ). A cell
then takes a `log` and an `exp` however many tickets there are.

Loops run from k = N down to 1: a running sum of a running sum is then the sum weighted by k, at the
price of an addition.
"""

from typing import TypeAlias

from numba import prange, uint64

from farekern_kernels.chain import block_rows, fill_slots, scratch, stride, sum_block
from farekern_kernels.elementary import benefits, exp, log, logistic
from farekern_kernels.jit import inlined, inner, parallel_kernel, shared_kernel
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
# λ, or None if it is 1. Which of the two it is, is compiled in.
Nest: TypeAlias = float | None

# Between these, odds are normal numbers, and so is the square of the car's share.
LEAST_EXPONENT, LARGEST_EXPONENT = -600.0, 230.0

# Rows of `cells`, which has a vector for each number of trips.
_ODDS, _LOG_ODDS, _SOFTPLUS, _WORTH, _SERIES, _FIRST, _EACH, _CAR, _KEPT, _CELL_ROWS = range(10)


@inner
def _start_sequences(
    tickets: Tickets,
    nest: Nest,
    riders: Riders,
    start: int,
    end: int,
    slots: Floats,
    sequences: Floats,
) -> bool:
    """Set each ticket's odds at k = N and their ratio, and return whether they stay in range.

    In a nest, two more rows have the first ticket's log-odds at k = N, and their change with k.
    """
    trips = riders.weights.shape[1]
    least = largest = splat(0.0)
    for row in range(start, end, LANES):
        at = row - start
        first_fixed = first_per_trip = splat(0.0)
        for a in range(len(tickets)):
            fixed = load(riders.rows, ODDS_FIXED, row) + riders.appeal[a]
            fixed = fma(load(slots, 2 * a, at), -riders.mu, fixed)
            per_trip = load(riders.rows, ODDS_PER_TRIP, row)
            per_trip = fma(load(slots, 2 * a + 1, at), -riders.mu, per_trip)
            if nest is not None:
                if a == 0:
                    first_fixed, first_per_trip = fixed, per_trip
                    store(sequences, 2 * len(tickets), at, fma(per_trip, trips, fixed))
                    store(sequences, 2 * len(tickets) + 1, at, per_trip)
                fixed = (fixed - first_fixed) * (1.0 / nest)
                per_trip = (per_trip - first_per_trip) * (1.0 / nest)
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


@inlined
def _add_odds(tickets: Tickets, trips: int, at: int, sequences: Floats, cells: Floats) -> None:
    odds, ratio = registers(tickets), registers(tickets)
    for a in range(len(tickets)):
        odds[a], ratio[a] = load(sequences, 2 * a, at), load(sequences, 2 * a + 1, at)
    for done in range(trips):
        total = odds[0]
        for a in range(1, len(tickets)):
            total += odds[a]
        store(cells, _ODDS, done * LANES, total)
        for a in range(len(tickets)):
            odds[a] *= ratio[a]


@inner
def _benefit_cells(plain: bool, cells: Floats) -> None:
    """Turn the odds of transit into ln(1 + odds), its ratio to the odds, and L of equation (6)."""
    for k in range(0, cells.shape[1] - LANES, WIDE):
        store(cells, _LOG_ODDS, k, log(load_wide(cells, _ODDS, k)))
    for k in range(0, cells.shape[1] - LANES, WIDE):
        odds = load_wide(cells, _ODDS, k)
        inverse = 1.0 / odds
        softplus, series = benefits(load_wide(cells, _LOG_ODDS, k), smaller(odds, inverse), plain)
        store(cells, _SOFTPLUS, k, softplus)
        store(cells, _WORTH, k, softplus * inverse)
        store(cells, _SERIES, k, series)


@inner
def _nest_cells(nest: float, benefit: bool, plain: bool, cells: Floats) -> None:
    """Equation (2). _EACH turns a ticket's odds into P_a, and _KEPT is P + 1/λ − 1 likewise."""
    for k in range(0, cells.shape[1] - LANES, WIDE):
        z = fma(log(load_wide(cells, _ODDS, k)), nest, load_wide(cells, _FIRST, k))
        store(cells, _LOG_ODDS, k, z)
    for k in range(0, cells.shape[1] - LANES, WIDE):
        z, inverse = load_wide(cells, _LOG_ODDS, k), 1.0 / load_wide(cells, _ODDS, k)
        t, transit, car = logistic(z)
        store(cells, _EACH, k, transit * inverse)
        store(cells, _CAR, k, car)
        store(cells, _KEPT, k, (transit + (1.0 / nest - 1.0)) * inverse)
        if benefit:
            softplus, series = benefits(z, t, plain)
            store(cells, _SOFTPLUS, k, softplus)
            store(cells, _WORTH, k, softplus * inverse)
            store(cells, _SERIES, k, series)


@inlined
def _benefits(
    tickets: Tickets,
    riders: Riders,
    row: int,
    sequences: Floats,
    cells: Floats,
    slopes: Floats,
    values: Floats,
) -> None:
    """Equations (6) and (7), and the slopes (8) of the first."""
    trips, at = riders.weights.shape[1], row % BLOCK
    odds, ratio = registers(tickets), registers(tickets)
    worth0, worth1 = registers(tickets), registers(tickets)
    paper = logsum = splat(0.0)
    for a in range(len(tickets)):
        odds[a], ratio[a] = load(sequences, 2 * a, at), load(sequences, 2 * a + 1, at)
    for done in range(trips):
        k, weight = done * LANES, riders.weights[PEOPLE, uint64(trips - 1 - done)]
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


@inner
def _totals(
    tickets: Tickets,
    nest: Nest,
    riders: Riders,
    benefit: bool,
    start: int,
    end: int,
    slots: Floats,
    sequences: Floats,
    cells: Floats,
    slopes: Floats,
    out: Partials,
) -> None:
    """Equations (3) and (4), their slopes (8) and the log-sum's. Prices are in units of 1/μ.

    A name ending in 0 sums over k, in 1 sums that running sum, and in 2 sums that again. They are
    the sums weighted by 1, by k and by k(k + 1)/2.
    """
    mu, weights = riders.mu, riders.weights
    trips, sigma = weights.shape[1], mu if nest is None else mu / nest
    by_person, by_trip = (0.0, riders.per_trip) if riders.per_trip else (1.0, 0.0)
    ticket_demand, ticket_revenue = registers(tickets), registers(tickets)
    for row in range(start, end, LANES):
        at = row - start
        if nest is not None:
            _add_odds(tickets, trips, at, sequences, cells)
            last, per_trip = (
                load(sequences, 2 * len(tickets), at),
                load(sequences, 2 * len(tickets) + 1, at),
            )
            for done in range(trips):
                store(cells, _FIRST, done * LANES, fma(per_trip, -done, last))
            _nest_cells(nest, benefit, riders.plain, cells)
        elif benefit:
            _add_odds(tickets, trips, at, sequences, cells)
            _benefit_cells(riders.plain, cells)
        if benefit:
            _benefits(tickets, riders, row, sequences, cells, slopes, out.values)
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
            each = kept = car
            if nest is not None:
                k = done * LANES
                each, car, kept = load(cells, _EACH, k), load(cells, _CAR, k), load(cells, _KEPT, k)
            people = each * weights[PEOPLE, uint64(trips - 1 - done)]
            paid = odds[0] * price[0]
            for a in range(1, len(tickets)):
                paid = fma(odds[a], price[a], paid)
            leaving = people * car
            spent, everyone = people * kept * paid, splat(1.0)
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
            gain0 = fma(paid, -sigma, n0 + kept0[a])
            gain1 = fma(fma(fixed, n1, per_trip * n2), -sigma, n1 + kept1[a])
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


@shared_kernel
def affine_blocks(
    queue: Queue,
    tickets: Tickets,
    nest: Nest,
    fares: Floats,
    prices: Prices,
    riders: Riders,
    request: Request,
    out: Partials,
) -> int:
    """Work blocks from the queue. Return how many are too extreme, and are marked as pending."""
    slots, sequences = scratch(2 * len(tickets), BLOCK), scratch(2 * len(tickets) + 2, BLOCK)
    slopes = scratch(2 * len(tickets) * TOTALS, BLOCK)
    cells = scratch(_CELL_ROWS, stride(riders))
    for k in range(0, cells.shape[1], LANES):
        store(cells, _ODDS, k, 1.0)  # for the padding
    left = 0
    first, stop = take_blocks(queue)
    while first < stop:
        for block in range(first, stop):
            start, end = block_rows(prices, block)
            fill_slots(fares, prices, block, slots)
            if not _start_sequences(tickets, nest, riders, start, end, slots, sequences):
                out.pending[block] = True
                left += 1
                continue
            _totals(
                tickets,
                nest,
                riders,
                request.benefit,
                start,
                end,
                slots,
                sequences,
                cells,
                slopes,
                out,
            )
            sum_block(prices, request, block, slopes, out)
        first, stop = take_blocks(queue)
    return left


@parallel_kernel
def affine_parallel(
    threads: int,
    queue: Queue,
    tickets: Tickets,
    nest: Nest,
    fares: Floats,
    prices: Prices,
    riders: Riders,
    request: Request,
    out: Partials,
) -> int:
    left = 0
    for _ in prange(threads):
        left += affine_blocks(queue, tickets, nest, fares, prices, riders, request, out)
    return left
