"""Quantities that follow from the kernels' sums, for results and the solver alike."""

from typing import NamedTuple

import numpy as np

from farekern.model.instance import Floats
from farekern.model.market import Market, Totals
from farekern_kernels.layout import DEMAND, LEMMA2, REVENUE

NOBODY = 1e-200  # less demand than this is none


def sums_by_pair(market: Market, totals: Totals) -> Floats:
    """Return demand and revenue, (2, pairs)."""
    return totals.by_row[:LEMMA2, market.rows.row_of_pair]


def sums_by_segment(market: Market, totals: Totals) -> Floats:
    """Return demand and revenue, (2, segments)."""
    return np.array([sums.measures[:LEMMA2, 0] for sums in totals.by_group]).T


def paid_by_rider(sums: Floats) -> Floats:
    """Return revenue over demand; NaN where nobody rides."""
    return np.asarray(sums[REVENUE] / np.where(sums[DEMAND] > NOBODY, sums[DEMAND], np.nan))


def price_ratio(old: Floats, new: Floats) -> Floats:
    """Return new / old. A price of 0 or less is free, and what stays free does not change."""
    old, new = np.maximum(old, 0), np.maximum(new, 0)
    with np.errstate(all="ignore"):
        return np.where(old == new, 1.0, new / old)


def car_km(market: Market, totals: Totals) -> float:
    """Return what those who have a car and do not ride drive in a period, equation (18)."""
    rows = market.rows.row_of_pair
    return sum(
        float((who.car_km * np.maximum(who.everyone - own.by_row[DEMAND, rows], 0)).sum())
        for who, own in zip(market.segments, totals.by_group, strict=True)
    )


def car_km_if_all_drove(market: Market) -> float:
    return sum(float((who.car_km * who.everyone).sum()) for who in market.segments)


class Distance(NamedTuple):
    """A distance changes with demand, times a factor by segment and a length by pair."""

    by_segment: Floats
    by_pair: Floats


def distances(market: Market) -> dict[str, Distance]:
    driven = [who.car_km for who in market.segments]  # the same for all who have a car
    return {
        "passenger_km": Distance(np.ones(len(driven)), market.attributes.numbers("km")),
        "car_km": Distance(-1.0 * np.any(driven, axis=1), np.max(driven, axis=0)),
    }
