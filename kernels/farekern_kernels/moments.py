"""From the choice between transit and the car to totals, slopes and second derivatives.

Each is linear in a few functions of the log-odds, the *moments*. So the same formulas serve for one
pair's moments, and for their sums over a class.

Second derivatives are those of any sum of the totals, with weights c_d, c_r, c_l and c_s on demand,
revenue, Lemma 2 and the log-sum. Write σ = μ/λ, u_a = 1 − σ (p_a − p̄) and W = P (1 − P). Since
∂z/∂p_a = −μ s_a, one pair and one k give:

    F′ = (c_d v_k + c_r w_k p̄) W          + w_k (c_l ln(1 + e^z) + c_s P) / μ
    F″ = (c_d v_k + c_r w_k p̄) W (1 − 2P) + w_k (c_l P + c_s W) / μ

    ∂² sum / ∂p_a ∂p_b
        = ρ s_a (δ_ab σ (μ F′ − c_r w_k P (u_a + 1)) + s_b (A + B (u_a + u_b)))       (19)

    A = μ (μ F″ − σ F′),    B = c_r w_k (σ P − μ W),    δ_ab = 1 if a = b, and otherwise 0

The Hessian in the fares x sums (19) times ∂p_a/∂x_i ∂p_b/∂x_j, and (8) times ∂²p_a/∂x_i ∂x_j. It is
0 for two fares that no pair pays together. A cut (11) is demand with its own c_d on each pair.
"""

from farekern_kernels.choice import (
    MEAN_PRICE,
    PRICE,
    SENSITIVITY,
    SHARE,
    VALUE,
    slot_row,
    ticket_row,
)
from farekern_kernels.elementary import benefits, logistic
from farekern_kernels.jit import inlined, inner
from farekern_kernels.layout import (
    COUNTED,
    ODDS_FIXED,
    ODDS_PER_TRIP,
    PEOPLE,
    TRIPS,
    WORTH,
    Floats,
    Program,
    Riders,
)
from farekern_kernels.simd import (
    LANES,
    WIDE,
    Vector,
    fma,
    load,
    load_wide,
    splat,
    store,
    widen,
)

# Rows of `moments`, by cell: P, W = P (1 − P), W (1 − 2P), ln(1 + e^z) and L(z).
RIDING, SPREAD, SKEW, SOFTPLUS, SERIES, MOMENTS = range(6)
# Rows of `factors`, the terms of equation (19) that all tickets share. Each ticket's u_a follows.
_SIGMA, _FIRST, _PAYING, _A, _B, FACTORS = range(6)


@inner
def row_moments(riders: Riders, row: int, benefit: bool, terms: Floats, moments: Floats) -> None:
    """Fill them for one traveller on each of a vector of rows."""
    fixed = widen(load(riders.rows, ODDS_FIXED, row))
    per_trip = widen(load(riders.rows, ODDS_PER_TRIP, row))
    for k in range(0, riders.by_cell.shape[1], WIDE):
        z = fma(per_trip, load_wide(riders.by_cell, TRIPS, k), fixed) + load_wide(terms, VALUE, k)
        t, transit, car = logistic(z)
        store(moments, RIDING, k, transit)
        store(moments, SPREAD, k, transit * car)
        store(moments, SKEW, k, transit * car * (car - transit))
        if benefit:
            softplus, series = benefits(z, t, riders.plain)
            store(moments, SOFTPLUS, k, softplus)
            store(moments, SERIES, k, series)


@inner
def totals(
    by_cell: Floats, benefit: bool, terms: Floats, moments: Floats
) -> tuple[Vector, Vector, Vector, Vector]:
    """Return equations (3) and (4), and μ × DAMPING times (6) and (7)."""
    demand = revenue = paper = logsum = splat(0.0)
    for k in range(0, by_cell.shape[1], LANES):
        riding = load(moments, RIDING, k)
        demand = fma(riding, load(by_cell, COUNTED, k), demand)
        revenue = fma(riding * load(by_cell, PEOPLE, k), load(terms, MEAN_PRICE, k), revenue)
        if benefit:
            paper = fma(load(moments, SERIES, k), load(by_cell, WORTH, k), paper)
            logsum = fma(load(moments, SOFTPLUS, k), load(by_cell, WORTH, k), logsum)
    return demand, revenue, paper, logsum


@inner
def slopes(
    riders: Riders, slot: int, a: int, benefit: bool, terms: Floats, moments: Floats
) -> tuple[Vector, Vector, Vector, Vector]:
    """Return equation (8) for one of the slots with fares, which is of ticket a."""
    by_cell, own, sharpness = riders.by_cell, slot_row(riders, slot), 1.0 / riders.nest
    demand = revenue = paper = logsum = splat(0.0)
    for k in range(0, by_cell.shape[1], LANES):
        part = load(terms, ticket_row(a) + SHARE, k) * load(terms, own, k)
        mu, mean = load(terms, SENSITIVITY, k), load(terms, MEAN_PRICE, k)
        riding, spread = load(moments, RIDING, k), load(moments, SPREAD, k)
        bought, cheaper = (
            part * load(by_cell, PEOPLE, k),
            mean - load(terms, ticket_row(a) + PRICE, k),
        )
        demand = fma(part * load(by_cell, COUNTED, k), spread * mu, demand)
        revenue = fma(bought * mu, cheaper * sharpness * riding - mean * spread, revenue)
        logsum = fma(bought, riding, logsum)
        if benefit:
            paper = fma(bought, load(moments, SOFTPLUS, k), paper)
    return 0.0 - demand, revenue + logsum, 0.0 - paper, 0.0 - logsum


@inner
def ticket_totals(by_cell: Floats, a: int, terms: Floats, moments: Floats) -> tuple[Vector, Vector]:
    demand = revenue = splat(0.0)
    for k in range(0, by_cell.shape[1], LANES):
        buyers = load(terms, ticket_row(a) + SHARE, k) * load(moments, RIDING, k)
        demand = fma(buyers, load(by_cell, COUNTED, k), demand)
        paid = load(by_cell, PEOPLE, k) * load(terms, ticket_row(a) + PRICE, k)
        revenue = fma(buyers, paid, revenue)
    return demand, revenue


@inner
def bend_factors(
    riders: Riders,
    weights: tuple[Vector, Vector, Vector, Vector],
    has_series: bool,
    terms: Floats,
    moments: Floats,
    of_demand: Floats,
    factors: Floats,
) -> None:
    """Fill `factors` for these weights on the totals, of which the benefits' are over μ × DAMPING.

    Demand has its own moments, since cuts weight each pair differently.
    """
    (demand, revenue, paper, logsum), by_cell = weights, riders.by_cell
    for k in range(0, by_cell.shape[1], LANES):
        transit, spread = load(moments, RIDING, k), load(moments, SPREAD, k)
        mean, mu = load(terms, MEAN_PRICE, k), load(terms, SENSITIVITY, k)
        counted, worth = demand * load(by_cell, COUNTED, k), load(by_cell, WORTH, k)
        paying = revenue * load(by_cell, PEOPLE, k)
        first = fma(counted, load(of_demand, SPREAD, k), paying * mean * spread)
        second = fma(counted, load(of_demand, SKEW, k), paying * mean * load(moments, SKEW, k))
        first, second = fma(logsum * worth, transit, first), fma(logsum * worth, spread, second)
        if has_series:
            first = fma(paper * worth, load(moments, SOFTPLUS, k), first)
            second = fma(paper * worth, transit, second)
        sigma = mu * (1.0 / riders.nest)
        store(factors, _SIGMA, k, sigma)
        store(factors, _FIRST, k, mu * first)
        store(factors, _PAYING, k, paying * transit)
        store(factors, _A, k, mu * fma(mu, second, 0.0 - sigma * first))
        store(factors, _B, k, paying * fma(sigma, transit, 0.0 - mu * spread))
        for a in range(len(riders.appeal)):
            cheaper = mean - load(terms, ticket_row(a) + PRICE, k)
            store(factors, FACTORS + a, k, fma(sigma, cheaper, 1.0))


@inner
def slot_bend(
    program: Program, riders: Riders, first: int, second: int, terms: Floats, factors: Floats
) -> Vector:
    """Return equation (19), carried from the tickets' prices to two of the slots with fares."""
    a, b, total = program.fare_slots[first, 1], program.fare_slots[second, 1], splat(0.0)
    one, other = slot_row(riders, first), slot_row(riders, second)
    for k in range(0, riders.by_cell.shape[1], LANES):
        margin = load(factors, FACTORS + a, k)
        both = margin + load(factors, FACTORS + b, k)
        bend = fma(load(factors, _B, k), both, load(factors, _A, k))
        bend *= load(terms, ticket_row(b) + SHARE, k)
        if a == b:
            own = load(factors, _FIRST, k) - load(factors, _PAYING, k) * (margin + 1.0)
            bend = fma(load(factors, _SIGMA, k), own, bend)
        through = load(terms, one, k) * load(terms, other, k)
        total = fma(bend, load(terms, ticket_row(a) + SHARE, k) * through, total)
    return total


@inlined
def price_slope(a: int, k: int, terms: Floats, factors: Floats) -> Vector:
    """Return the weighted sum's first derivative by one ticket's price in these cells."""
    gain = load(factors, _PAYING, k) * load(factors, FACTORS + a, k) - load(factors, _FIRST, k)
    return gain * load(terms, ticket_row(a) + SHARE, k)
