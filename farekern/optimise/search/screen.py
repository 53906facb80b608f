"""Judge many fares of a rounded tariff from few evaluations.

A class of pairs has few prices among them, and its totals depend on nothing else. So an evaluation
serves every candidate that gives some class the same prices, and sums over the pairs are exact.
The cost and the limits on many things are known by their *pieces*: cuts, and single members.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farekern.model.expression import Expression, Trips, at_points, uses
from farekern.model.rounding import varying_parts
from farekern.optimise.evaluators import DirectState, State
from farekern.optimise.programme import Point, Programme
from farekern.optimise.search import options
from farekern.support.matrices import Floats
from farekern_kernels.layout import DEMAND, LEMMA2, TOTALS


class Piece(NamedTuple):
    """A function is nowhere above any of its pieces."""

    function: int
    values: Callable[["Screen"], Floats]  # at each of a screen's candidates


def classes_worth(programme: Programme) -> int:
    """Return how many numbers tell one candidate's prices from another's."""
    market = programme.context.market
    by_trips = any(uses(part, Trips) for part in _varying(programme))
    return len(market.rows.class_starts) * (len(market.trips) if by_trips else 1)


def _varying(programme: Programme) -> list[Expression]:
    prices = programme.context.market.class_tickets
    return [part for price in prices for part in varying_parts(price)]


def _totals(programme: Programme, state: State) -> Floats:
    assert isinstance(state, DirectState)
    used = slice(None if programme.needs_benefit else LEMMA2)
    return np.array([sums.by_row[used] for sums in state.totals.by_group])


class Screen:
    def __init__(self, programme: Programme, candidates: Floats, evaluations: int) -> None:
        """Of the candidates, only those are kept that so many evaluations cover. The first are
        covered first."""
        self._programme, context = programme, programme.context
        kinds = self._kinds(candidates)
        owners = np.empty(kinds.max() + 1, np.intp)
        owners[kinds[:, ::-1]] = np.arange(len(candidates))[::-1]
        source, totals = np.full(len(owners), -1), list[Floats]()
        request = context.direct.request(benefit=programme.needs_benefit)
        for _ in range(evaluations):
            if not (waiting := np.flatnonzero(np.bincount(owners[source < 0]))).size:
                break
            tried = waiting[(len(waiting) ** np.linspace(0, 1, options.SHORTLIST)).astype(int) - 1]
            news = (source[kinds[:, tried]] < 0).sum(axis=0)
            chosen = tried[np.argmax(news >= options.NEARLY_AS_NEW * news.max())]
            programme.work["evaluations"] += 1
            if state := context.state(candidates[chosen], request):
                source[kinds[:, chosen]] = len(totals)
                totals.append(_totals(programme, state))
        covered = (source[kinds] >= 0).all(axis=0)
        self.candidates, self._totals = candidates[covered], np.array(totals)
        self._places = source[kinds[:, covered]] * len(kinds) + np.arange(len(kinds))[:, None]

    def _kinds(self, candidates: Floats) -> NDArray[np.intp]:
        """Number each class's distinct prices, (classes, candidates)."""
        market = self._programme.context.market
        trips = market.trips[:, None, None]
        marks = np.zeros((len(market.rows.class_starts), len(candidates)))
        for number, part in enumerate(_varying(self._programme)):
            values = at_points(part, candidates, trips)
            # With irrational weights, no two sets of prices have one sum.
            values = (values * np.sqrt(trips + np.e)).sum(axis=0) if values.ndim > 2 else values
            marks += values * np.sqrt(number + np.pi)
        order, kinds = np.argsort(marks, axis=1), np.empty(marks.shape, np.intp)
        is_new = np.diff(np.take_along_axis(marks, order, axis=1), prepend=np.nan) != 0
        np.put_along_axis(kinds, order, is_new.cumsum().reshape(marks.shape) - 1, axis=1)
        return kinds

    def sums(self, weights: Floats, constant: float) -> Floats:
        """Return a weighted sum of the totals, (segments, totals, rows), at each candidate."""
        by_row = np.einsum("tsmr,smr->tr", self._totals, weights)
        starts = self._programme.context.market.rows.class_starts
        by_class = np.add.reduceat(by_row, starts, axis=1)
        return np.asarray(by_class.take(self._places).sum(axis=0) + constant)


def piece_at(point: Point, function: int) -> Piece:
    """Return a piece that has the function's value at this point."""
    programme, state = point.programme, point.state
    context, family = programme.context, dict(programme.families).get(function)
    if limit := programme.trip_limits.get(function):
        slacks = limit.slacks(state)
        members = np.argsort(slacks, kind="stable")[: options.MEMBERS_LEARNT]
        moved = partial(limit.slacks_moved, point.x, members, slacks[members])
        return Piece(function, lambda screen: moved(screen.candidates).min(axis=0))
    rows = context.market.rows
    if family:
        weights = np.zeros((len(context.market.groups), TOTALS, len(rows)))
        family.weigh(state, np.array([family.slacks(state).argmin()]), np.ones(1), weights)
    else:
        request = context.direct.request([*programme.by_row])
        weights = context.direct.weighted(programme.weights[function], request).weights
        if cost := programme.cost[function]:
            by_pair = context.service.network.along_paths(state.plan.arc_prices)
            weights[:, DEMAND] += cost * by_pair[rows.pair_of_row]
    totals = _totals(programme, state)
    weights = weights[:, : totals.shape[1]]
    constant = point.levels[function] - float((weights * totals).sum())
    return Piece(function, lambda screen: screen.sums(weights, constant))
