"""Quantities that follow from the kernels' sums, for results and the solver alike."""

import numpy as np

from farekern.model.instance import Floats
from farekern.model.market import Market, Totals
from farekern_kernels.layout import DEMAND, LEMMA2, REVENUE

NOBODY = 1e-200  # less demand than this is none


def paid_by_rider(market: Market, totals: Totals) -> list[Floats]:
    """Return revenue over demand, by pair and by segment; NaN where nobody rides."""
    by_pair = totals.by_row[:LEMMA2, market.rows.row_of_pair]
    by_segment = np.array([sums.measures[:LEMMA2, 0] for sums in totals.by_group]).T
    return [
        sums[REVENUE] / np.where(sums[DEMAND] > NOBODY, sums[DEMAND], np.nan)
        for sums in (by_pair, by_segment)
    ]


def car_km(market: Market, totals: Totals) -> float:
    """Return what those who have a car and do not ride drive in a period, equation (18)."""
    rows = market.rows.row_of_pair
    return sum(
        float((who.car_km * np.maximum(who.everyone - own.by_row[DEMAND, rows], 0)).sum())
        for who, own in zip(market.segments, totals.by_group, strict=True)
    )
