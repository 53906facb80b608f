"""Which fares can be judged apart: a row's totals depend only on the fares that it pays."""

from fractions import Fraction
from math import isclose
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farekern.model.market import Market
from farekern.support.matrices import Flags, Floats, components

Labels = NDArray[np.intp]

MOST_DENOMINATOR = 10_000


class Blocks(NamedTuple):
    """Sets of fares of which no row pays two. One evaluation can try a change to each."""

    of_fare: Labels  # −1 for a fare in none
    of_stretch: Labels  # of rows that pay the same fares
    size: int


def _numbered(of_fare: Labels, of_stretch: Labels) -> Blocks:
    used = np.unique(of_stretch[of_stretch >= 0])
    number = np.full(len(of_fare) + 1, -1)
    number[used] = np.arange(len(used))
    return Blocks(number[of_fare], number[of_stretch], len(used))


def ties(market: Market) -> Labels:
    """Number the fares, with one number for all that equalities join."""
    equalities = [list(rule.coefficients) for rule in market.tariff.rules if rule.equality]
    joined = [(fare, rule[0]) for rule in equalities for fare in rule]
    first, second = np.array(joined, np.intp).reshape(-1, 2).T
    return components(first, second, len(market.tariff.listed))


def tied_steps(market: Market) -> Floats:
    """Return the steps that fixed ratios leave. If a pass on steps of 5 costs 32 singles on steps
    of 0.1, they move by 80 and 2.5."""
    steps = market.tariff.steps.copy()
    ratios = [
        ([*rule.coefficients], np.array([*rule.coefficients.values()]))
        for rule in market.tariff.rules
        if rule.equality and not rule.constant and len(rule.coefficients) == 2
    ]
    for _ in range(np.bincount(ties(market)).max(initial=1) - 1):  # the longest chain of ratios
        for fares, coefficients in ratios:
            first, second = abs(coefficients) * steps[fares]
            if first and second:
                ratio = Fraction(first / second).limit_denominator(MOST_DENOMINATOR)
                if isclose(ratio, first / second):
                    steps[fares] *= ratio.denominator, ratio.numerator
    return steps


def independent_blocks(market: Market, free: Flags) -> tuple[Blocks, list[Blocks]]:
    """Return the groups of free fares that no row or equality joins to others; and the same fares
    one by one, or as equalities tie them, in few colours, such as all singles and all passes."""
    count, starts, tie = len(free), market.rows.fare_starts, ties(market)
    fares = np.concatenate([pricing.term_fares[:, starts] for pricing in market.pricings])
    paid = np.where(free[fares], tie[fares], -1)  # (terms, classes)
    tie = np.where(free, tie, -1)

    leader = paid.max(axis=0, initial=-1)
    group = components(paid[paid >= 0], np.broadcast_to(leader, paid.shape)[paid >= 0], count)
    group = np.append(group, -1)
    groups = _numbered(group[tie], group[leader])

    colours = []
    while (leader := _leaders(paid)).max(initial=-1) >= 0:
        colours.append(_numbered(tie, leader))
        paid = np.where(np.isin(paid, leader), -1, paid)
    return groups, sorted(colours, key=lambda colour: -colour.size)


def separable_blocks(market: Market, free: Flags) -> tuple[Blocks, list[Blocks]]:
    """The same for the largest colour or two, once the fares that they share are held."""
    colours = independent_blocks(market, free)[1]
    main = [colour.of_fare >= 0 for colour in colours[:2] if 2 * colour.size > colours[0].size]
    return independent_blocks(market, free & np.any(main, axis=0))


def _leaders(paid: Labels) -> Labels:
    """Choose ties of which no class pays two. Return the one that each class pays, or −1."""
    chosen, candidates = np.full(paid.shape[1], -1), paid
    while (highest := candidates.max(axis=0, initial=-1)).max(initial=-1) >= 0:
        winners = np.setdiff1d(highest[highest >= 0], candidates[candidates != highest])
        taken = np.isin(highest, winners)
        chosen[taken] = highest[taken]
        candidates = np.where(np.isin(candidates, candidates[:, taken]), -1, candidates)
    return chosen
