"""The forecast that a planner would make without us: a constant elasticity, pair by pair."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from farekern.model.calibration import point_elasticities, scalable
from farekern.model.choice import CheapestTrip
from farekern.model.instance import Floats
from farekern.model.market import Market
from farekern_kernels.layout import DEMAND, REVENUE


class Forecast(NamedTuple):
    """By pair. Riders are infinite where a trip becomes free."""

    riders: Floats
    revenue: Floats
    price_ratio: Floats  # new over old, averaged over today's riders


def price_ratio(old: Floats, new: Floats) -> Floats:
    """Return new / old. A price of 0 or less is free, and what stays free does not change."""
    old, new = np.maximum(old, 0), np.maximum(new, 0)
    with np.errstate(all="ignore"):
        return np.where(old == new, 1.0, new / old)


def response(ratio: Floats, elasticity: float) -> Floats:
    """Return the factor on riders."""
    with np.errstate(all="ignore"):
        return np.asarray(ratio**elasticity)


class Spreadsheet:
    """Equation (16). Each segment has the elasticity that the model gives it today."""

    def __init__(self, baseline: Market) -> None:
        self._baseline = baseline
        self._prices: dict[Market, list[CheapestTrip]] = {}

    @cached_property
    def elasticities(self) -> list[float]:
        stated = [who.elasticity for who in self._baseline.segments]
        own = stated if all(stated) else point_elasticities(scalable(self._baseline))
        return [given or found or 0.0 for given, found in zip(stated, own, strict=True)]

    @cached_property
    def elasticity(self) -> float:
        """Of all riders."""
        riders = [who.riders_today.sum() for who in self._baseline.segments]
        return float(np.average(self.elasticities, weights=riders))

    def _trip_prices(self, market: Market, fares: Floats) -> Iterator[Floats]:
        if market not in self._prices:
            self._prices[market] = [CheapestTrip(who, market.offer(who)) for who in market.segments]
        return (price(fares) for price in self._prices[market])

    @cached_property
    def _today(self) -> list[tuple[Floats, Floats, Floats]]:
        """Each segment's riders, revenue and price of a trip, by pair."""
        market, listed = self._baseline, self._baseline.tariff.listed
        totals = (own.by_row[:, market.rows.row_of_pair] for own in market.sums(listed).by_group)
        both = zip(totals, self._trip_prices(market, listed), strict=True)
        return [(own[DEMAND], own[REVENUE], price) for own, price in both]

    def forecast(self, market: Market, fares: Floats) -> Forecast:
        riders, revenue, ratios, today = np.zeros((4, market.rows.pairs))
        segments = zip(
            self._today, self._trip_prices(market, fares), self.elasticities, strict=True
        )
        for (before, paid, old), new, elasticity in segments:
            ratio = np.where(before > 0, price_ratio(old, new), 1.0)
            factor, priced = response(ratio, elasticity), (ratio > 0) & np.isfinite(ratio)
            riders += before * factor
            revenue[priced] += paid[priced] * ratio[priced] * factor[priced]
            ratios += before * ratio
            today += before
        return Forecast(riders, revenue, price_ratio(today, ratios))
