"""Totals, slopes and second derivatives from tables, in a time that no pair adds to."""

import math

from numba import prange

from farekern_kernels import moments
from farekern_kernels.chain import scratch, stride
from farekern_kernels.choice import VALUE, Choice, choose_tickets, new_choice
from farekern_kernels.elementary import benefits, exp
from farekern_kernels.jit import inner, kernel, parallel_kernel
from farekern_kernels.layout import (
    DAMPING,
    DEMAND,
    LEMMA2,
    LOGSUM,
    REVENUE,
    TOTALS,
    ClassPrices,
    Floats,
    Grid,
    Program,
    Riders,
    Tabulation,
)
from farekern_kernels.moments import MOMENTS, RIDING, SERIES, SKEW, SOFTPLUS, SPREAD
from farekern_kernels.queue import Queue, take_blocks
from farekern_kernels.simd import (
    LANES,
    PARTS,
    WIDE,
    Vector,
    add_parts,
    fma,
    if_less,
    lane_sum,
    larger,
    load,
    load_wide,
    part_numbers_from,
    smaller,
    splat,
    store,
    widen,
)
from farekern_kernels.tabulate import STENCIL, STEP

# The odds are a geometric sequence along the grid. With these bounds on its start and its length,
# they stay normal numbers; below, nobody rides to 200 digits.
MOST_SPAN, _LEAST_START, _MOST_START = 120.0, -600.0, 450.0
_RATIO = math.exp(STEP * PARTS)


@inner
def choose_for_class(
    program: Program, riders: Riders, prices: ClassPrices, fares: Floats, own: int, choice: Choice
) -> None:
    for slot in range(len(prices.base)):
        store(choice.slots, slot, 0, prices.base[slot, own])
    store(choice.slots, len(prices.base), 0, riders.rows[DAMPING, own])
    for term in range(len(prices.fares)):
        slot = program.nodes[program.fare_slots[prices.slots[term], 0], 1]
        part = prices.coefficients[term, own] * fares[prices.fares[term, own]]
        store(choice.slots, slot, 0, load(choice.slots, slot, 0) + part)
    choose_tickets(program, riders, choice)


@inner
def _sum_shares(
    first: int, stop: int, z: Vector, tables: Floats, k: int, cars: Floats, out: Floats
) -> None:
    """Set each table's moments in column k, but for the benefits'. `cars` is room for each node."""
    odds = if_less(z, _LEAST_START, 0.0, exp(smaller(z, _MOST_START)))
    for row in range(len(tables)):
        riding = spread = skew = widen(0.0)
        for node in range(first, stop, WIDE):
            if row:
                car, transit = load_wide(cars, 0, node - first), load_wide(cars, 1, node - first)
            else:
                car = 1.0 / (odds + 1.0)
                transit, odds = odds * car, odds * _RATIO
                store(cars, 0, node - first, car)
                store(cars, 1, node - first, transit)
            riders = transit * load_wide(tables, row, node)
            leaving = riders * car
            riding, spread, skew = riding + riders, spread + leaving, fma(leaving, car, skew)
        store(out, row * MOMENTS + RIDING, k, add_parts(riding))
        store(out, row * MOMENTS + SPREAD, k, add_parts(spread))
        store(out, row * MOMENTS + SKEW, k, add_parts(skew * 2.0 - spread))


@inner
def _sum_benefits(first: int, stop: int, z: Vector, table: Floats, k: int, out: Floats) -> None:
    bounded = larger(smaller(z, _MOST_START), _LEAST_START)
    odds, inverse = if_less(z, _LEAST_START, 0.0, exp(bounded)), exp(0.0 - bounded)
    logsum = paper = widen(0.0)
    for node in range(first, stop, WIDE):
        (softplus, series), weight = (
            benefits(z, smaller(odds, inverse), False),
            load_wide(table, 0, node),
        )
        logsum, paper = fma(softplus, weight, logsum), fma(series, weight, paper)
        z, odds, inverse = z + STEP * PARTS, odds * _RATIO, inverse * (1 / _RATIO)
    store(out, SOFTPLUS, k, add_parts(logsum))
    store(out, SERIES, k, add_parts(paper))


@inner
def _class_moments(
    grid: Grid, tables: Floats, own: int, benefit: bool, terms: Floats, cars: Floats, out: Floats
) -> None:
    """Fill `out` with each table's moments in turn. Only the first has those of the benefits."""
    for k in range(0, grid.least.shape[1], LANES):
        job = (own * grid.least.shape[1] + k) // LANES
        first, stop = grid.starts[job], grid.starts[job + 1]
        least = widen(load(grid.least, own, k) + load(terms, VALUE, k))
        z = fma(part_numbers_from((1 - STENCIL) / 2), STEP, least)
        _sum_shares(first, stop, z, tables, k, cars, out)
        if benefit:
            _sum_benefits(first, stop, z, tables, k, out)


@inner
def _add_class(
    program: Program,
    riders: Riders,
    prices: ClassPrices,
    own: int,
    row: int,
    benefit: bool,
    terms: Floats,
    found: Floats,
    out: Floats,
) -> None:
    """Add to `out`, (measures, 1 + fares or 1). A further table gives one further demand."""
    money, first = 1.0 / (riders.rows[DAMPING, own] * riders.mu), TOTALS - 1 + row if row else 0
    for total, value in enumerate(moments.totals(riders.by_cell, benefit, terms, found)):
        if total == DEMAND or not row:
            out[first + total, 0] += lane_sum(value) * (money if total >= LEMMA2 else 1.0)
    for slot in range(len(program.fare_slots) if out.shape[1] > 1 else 0):
        slopes = moments.slopes(riders, slot, program.fare_slots[slot, 1], benefit, terms, found)
        for total in range(1 if row else TOTALS):
            slope = lane_sum(slopes[total])
            for term in range(len(prices.fares)):
                if prices.slots[term] == slot:
                    part = slope * prices.coefficients[term, own]
                    out[first + total, 1 + prices.fares[term, own]] += part


@kernel
def tabulated_blocks(
    queue: Queue,
    program: Program,
    riders: Riders,
    prices: ClassPrices,
    grid: Grid,
    weights: Floats,
    points: Floats,
    benefit: bool,
    out: Floats,
) -> None:
    """Add to `out`, (points, classes or 1, measures, 1 + fares or 1).

    weights  (1 + further measures, nodes × LANES)  the riders' own table, then any others
    """
    choice, cars = new_choice(program, riders, len(prices.base)), scratch(2, grid.longest * LANES)
    found = scratch(MOMENTS * len(weights), stride(riders))
    first, stop = take_blocks(queue)
    while first < stop:
        for point in range(first, stop):
            for own in range(len(grid.least)):
                choose_for_class(program, riders, prices, points[point], own, choice)
                sums = out[point, own % out.shape[1]]
                _class_moments(grid, weights, own, benefit, choice.terms, cars, found)
                for row in range(len(weights)):
                    wanted, part = benefit and not row, found[row * MOMENTS :]
                    _add_class(program, riders, prices, own, row, wanted, choice.terms, part, sums)
        first, stop = take_blocks(queue)


@parallel_kernel
def tabulated_parallel(
    threads: int,
    queue: Queue,
    program: Program,
    riders: Riders,
    prices: ClassPrices,
    grid: Grid,
    weights: Floats,
    points: Floats,
    benefit: bool,
    out: Floats,
) -> None:
    for _ in prange(threads):
        tabulated_blocks(queue, program, riders, prices, grid, weights, points, benefit, out)


@kernel
def tabulated_bends(
    tables: Tabulation,
    weights: Floats,
    fares: Floats,
    mix: Floats,
    by_slots: Floats,
    by_price: Floats,
) -> None:
    """Fill these two as in `Bends`, with classes for rows. `mix` weights each measure."""
    program, riders, prices, grid = tables
    choice, columns = new_choice(program, riders, len(prices.base)), stride(riders)
    found, of_demand = scratch(MOMENTS * len(weights), columns), scratch(MOMENTS, columns)
    cars = scratch(2, grid.longest * LANES)
    factors, terms = scratch(moments.FACTORS + len(riders.appeal), columns), choice.terms
    has_series, trips, lanes = mix[LEMMA2] != 0, grid.trips, scratch(1, LANES)
    for own in range(len(grid.least)):
        choose_for_class(program, riders, prices, fares, own, choice)
        _class_moments(grid, weights, own, has_series, terms, cars, found)
        for moment in range(SPREAD, SKEW + 1):
            for k in range(0, columns, LANES):
                total = load(found, moment, k) * mix[DEMAND]
                for row in range(1, len(weights)):
                    total = fma(
                        load(found, row * MOMENTS + moment, k), mix[TOTALS - 1 + row], total
                    )
                store(of_demand, moment, k, total)
        money = 1.0 / (riders.rows[DAMPING, own] * riders.mu)
        parts = (
            splat(1.0),
            splat(mix[REVENUE]),
            splat(mix[LEMMA2] * money),
            splat(mix[LOGSUM] * money),
        )
        moments.bend_factors(riders, parts, has_series, terms, found, of_demand, factors)
        for first in range(len(program.fare_slots)):
            for second in range(first + 1):
                bend = moments.slot_bend(program, riders, first, second, terms, factors)
                by_slots[first * (first + 1) // 2 + second, own] = lane_sum(bend)
        for cell in range(len(by_price)):
            a, column = cell // trips, cell % trips
            if column % LANES == 0:
                store(lanes, 0, 0, moments.price_slope(a, column, terms, factors))
            by_price[cell, own] = lanes[0, column % LANES]
