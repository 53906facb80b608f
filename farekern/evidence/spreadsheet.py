"""The forecast that a planner would make without us: a constant elasticity, pair by pair."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from farekern.model.calibration import point_elasticities, scalable
from farekern.model.choice import CheapestTrip, choose
from farekern.model.instance import Floats
from farekern.model.market import Market, Totals
from farekern.model.totals import price_ratio
from farekern_kernels.layout import COUNTED, DEMAND, REVENUE

REAL_SHARE = 0.05  # of today's riders
# A constant elasticity has riders grow without limit as a price nears 0.
NEXT_TO_FREE = 0.05  # of today's price
NO_FORECAST = "The spreadsheet has no forecast for a change to or from free travel."


class Forecast(NamedTuple):
    """Riders and revenue are NaN if a real share of trips is free before or after."""

    riders: Floats
    revenue: Floats
    price_ratio: Floats  # new over old, averaged over today's riders


class _Today(NamedTuple):
    """Some riders, by pair."""

    riders: Floats
    revenue: Floats
    price: Floats  # of a trip


def _forecast(groups: Iterable[tuple[_Today, Floats, float]], pairs: int) -> Forecast:
    """Equation (16), from each group's figures today, its new price and its elasticity."""
    riders, revenue, ratios, today, free = np.zeros((5, pairs))
    for (before, paid, old), new, elasticity in groups:
        ratio = np.where(before > 0, price_ratio(old, new), 1.0)
        finite = np.where(np.isinf(ratio), 1.0, ratio)
        factor = np.maximum(finite, NEXT_TO_FREE) ** elasticity
        riders += before * factor
        revenue += paid * finite * factor
        ratios += before * ratio
        today += before
        free += before * (np.isinf(ratio) | (ratio < NEXT_TO_FREE))
    if free.sum() > REAL_SHARE * today.sum():
        riders[:] = revenue[:] = np.nan
    return Forecast(riders, revenue, price_ratio(today, ratios))


class Spreadsheet:
    def __init__(self, baseline: Market) -> None:
        self._baseline = baseline
        self._prices = WeakKeyDictionary[Market, list[CheapestTrip]]()
        self._kinds = WeakKeyDictionary[Market, tuple[NDArray[np.intp], list[_Today]]]()

    @cached_property
    def _paying(self) -> list[float]:
        return [float(own.riders[own.price > 0].sum()) for own in self._today]

    @cached_property
    def _elasticities(self) -> list[float]:
        """Of each segment's paying riders, so that a small rise loses as many as in the model."""
        stated = [who.elasticity for who in self._baseline.segments]
        found = stated if all(stated) else point_elasticities(scalable(self._baseline))
        return [
            (given or own or 0.0) * float(today.riders.sum()) / paying if paying else 0.0
            for given, own, today, paying in zip(
                stated, found, self._today, self._paying, strict=True
            )
        ]

    @cached_property
    def elasticity(self) -> float:
        """Of all paying riders."""
        return float(np.dot(self._elasticities, self._paying)) / (sum(self._paying) or 1.0)

    def _cheapest(self, market: Market) -> list[CheapestTrip]:
        if market not in self._prices:
            offers = ((who, market.offer(who)) for who in market.segments)
            self._prices[market] = [CheapestTrip(*offer, market.rows) for offer in offers]
        return self._prices[market]

    @cached_property
    def totals_today(self) -> Totals:
        return self._baseline.demand_and_revenue(self._baseline.tariff.listed)

    @cached_property
    def _today(self) -> list[_Today]:
        market, listed = self._baseline, self._baseline.tariff.listed
        totals = (own.by_row[:, market.rows.row_of_pair] for own in self.totals_today.by_group)
        both = zip(totals, self._cheapest(market), strict=True)
        return [_Today(own[DEMAND], own[REVENUE], price(listed)) for own, price in both]

    def forecast(self, market: Market, fares: Floats) -> Forecast:
        """Return it by pair, from the price of a trip on the cheapest ticket."""
        prices = (price(fares) for price in self._cheapest(market))
        groups = zip(self._today, prices, self._elasticities, strict=True)
        return _forecast(groups, market.rows.pairs)

    def total_forecast(self, market: Market, fares: Floats) -> tuple[float, float]:
        """Return the sums of its riders and revenue, sooner: like pairs are forecast as one."""
        if market not in self._kinds:
            examples, kinds = market.rows.alike(self._baseline.rows)
            summed: Callable[[Floats], Any] = partial(np.bincount, kinds)
            self._kinds[market] = (
                market.rows.class_of_pair[examples],
                [
                    _Today(summed(riders), summed(revenue), price[examples])
                    for riders, revenue, price in self._today
                ],
            )
        classes, today = self._kinds[market]
        prices = (price.by_class(fares)[classes] for price in self._cheapest(market))
        found = _forecast(zip(today, prices, self._elasticities, strict=True), len(classes))
        return float(found.riders.sum()), float(found.revenue.sum())

    def forecast_ticket(self, market: Market, fares: Floats, ticket: str) -> tuple[float, float]:
        """Return the factors on one ticket's riders and on its price; NaN for a new ticket."""
        listed, groups = self._baseline.tariff.listed, []
        for who, elasticity in zip(market.segments, self._elasticities, strict=True):
            old, new = self._baseline.offer(who), market.offer(who)
            if ticket in old and ticket in new:
                riders = np.zeros(len(who.rho))
                for trips, weight in zip(who.trips, who.weights[COUNTED], strict=True):
                    choice = choose(who, old, listed, np.array([trips]))
                    riders += weight * choice.people[0] * choice.shares[list(old).index(ticket), 0]
                before = CheapestTrip(who, {ticket: old[ticket]}, self._baseline.rows)
                after = CheapestTrip(who, {ticket: new[ticket]}, market.rows)
                groups.append(
                    (_Today(riders, 0 * riders, before(listed)), after(fares), elasticity)
                )
        today = np.sum([group[0].riders for group in groups], axis=0)
        if not today.any():
            return np.nan, np.nan
        found = _forecast(groups, len(today))
        return found.riders.sum() / today.sum(), np.average(found.price_ratio, weights=today)
