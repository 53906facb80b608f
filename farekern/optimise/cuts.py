"""Quantities that are the worst of many pieces. A search sees only the pieces it has met.

The cost is the greatest of the service programme's cuts (11), an overload is the worst over the
arcs, and a rise the worst over the pairs or the segments.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from farekern.model.instance import Floats
from farekern.model.market import Market, Totals
from farekern.model.settings import LimitSettings
from farekern.model.totals import NOBODY, car_km, paid_by_rider
from farekern.optimise.service import Plan, Service
from farekern_kernels.layout import DEMAND, LEMMA2, REVENUE, TOTALS, Request

# Columns of a goal's weights, after the kernels' totals. The limits hold while theirs are ≤ 1.
PASSENGER_KM, CAR_KM, COST, OVERLOAD, PAIR_RISE, SEGMENT_RISE, CONSTANT = range(TOTALS, TOTALS + 7)


class Cut(NamedTuple):
    """`constant + factor ×` demand weighted row by row; for a rise, × revenue over demand."""

    column: int
    constant: float
    weights: Floats | None = None  # None for a segment
    factor: float = 1.0
    segment: int = 0


class Piece(NamedTuple):
    value: float
    cut: Callable[[], Cut]  # made only if it is needed


class Cutter:
    def __init__(
        self, market: Market, service: Service, limits: LimitSettings, baseline: Market
    ) -> None:
        self._market, self._service = market, service
        self._km = market.attributes.numbers("km")[market.rows.pair_of_row]
        self._benefit_weights = [group.travellers.benefit_weight for group in market.groups]
        self._weighted = any(weight != 1 for weight in self._benefit_weights)
        rises = {PAIR_RISE: limits.max_pair_rise, SEGMENT_RISE: limits.max_segment_rise}
        self._allowed = {}
        for column, rise in rises.items():
            if rise is not None:
                today = paid_by_rider(baseline, baseline.sums(baseline.tariff.listed))
                self._allowed[column] = today[column - PAIR_RISE] * (1 + rise)
        overload = [OVERLOAD] * bool(np.isfinite(service.arc_room).any())
        self.columns = [PASSENGER_KM, CAR_KM, COST, *overload, *self._allowed]

    def worst(self, column: int, totals: Totals, plan: Callable[[], Plan]) -> Piece:
        if column == PASSENGER_KM:
            return Piece(
                float((self._km * totals.by_row[DEMAND]).sum()), lambda: Cut(column, 0.0, self._km)
            )
        if column == CAR_KM:
            return Piece(car_km(self._market, totals), self._car_cut)
        if column == COST:
            return Piece(plan().cost, lambda: self.cost_cut(plan()))
        return self._overload(plan()) if column == OVERLOAD else self._rise(column, totals)

    def _car_cut(self) -> Cut:
        segments, pairs = self._market.segments, self._market.rows.pair_of_row
        most = sum(float((who.car_km * who.everyone).sum()) for who in segments)
        return Cut(CAR_KM, most, -np.max([who.car_km[pairs] for who in segments], axis=0))

    def cost_cut(self, plan: Plan) -> Cut:
        return Cut(COST, plan.base_cost, self._by_row(plan.arc_prices))

    def _by_row(self, by_arc: Floats) -> Floats:
        return np.asarray(self._service.network.along_paths(by_arc)[self._market.rows.pair_of_row])

    def _overload(self, plan: Plan) -> Piece:
        arcs = np.flatnonzero(np.isfinite(self._service.arc_room))
        room = self._service.arc_room[arcs]
        scale = np.where(room > 0, room, 1.0)
        values = 1 + (plan.loads[arcs] - room) / scale
        at = int(values.argmax())

        def cut() -> Cut:
            only = np.eye(1, len(plan.loads), arcs[at])[0]
            return Cut(OVERLOAD, 1 - room[at] / scale[at], self._by_row(only / scale[at]))

        return Piece(float(values[at]), cut)

    def _rise(self, column: int, totals: Totals) -> Piece:
        allowed, rows = self._allowed[column], self._market.rows
        # Those who ride free today are judged against what others pay.
        scale = np.where(allowed > 0, allowed, np.nanmax(allowed) or 1.0)
        values = 1 + (paid_by_rider(self._market, totals)[column - PAIR_RISE] - allowed) / scale
        if np.isnan(values).all():
            return Piece(0.0, lambda: Cut(column, 0.0, factor=0.0))
        at = int(np.nanargmax(values))

        def cut() -> Cut:
            only = np.eye(1, len(rows), rows.row_of_pair[at])[0] if column == PAIR_RISE else None
            return Cut(column, 1 - allowed[at] / scale[at], only, 1 / scale[at], at)

        return Piece(float(values[at]), cut)

    def request(self, cuts: Sequence[Cut], benefit: bool) -> Request:
        wanted = [
            (cut.weights, total)
            for cut in cuts
            if cut.weights is not None
            for total in ((DEMAND, REVENUE) if cut.column == PAIR_RISE else (DEMAND,))
        ]
        weights = np.array([row for row, _ in wanted]).reshape(len(wanted), len(self._km))
        return Request(weights, np.array([total for _, total in wanted], np.int32), benefit)

    def measures(self, cuts: Sequence[Cut], totals: Totals) -> Floats:
        """Return (TOTALS + cuts, 1 + fares), with the segments' benefits weighted."""
        measures = np.empty((TOTALS + len(cuts), totals.measures.shape[1]))
        measures[:TOTALS], further = totals.measures[:TOTALS], iter(totals.measures[TOTALS:])
        if self._weighted:
            benefits = np.array([sums.measures[LEMMA2:TOTALS] for sums in totals.by_group])
            measures[LEMMA2:TOTALS] = np.tensordot(self._benefit_weights, benefits, 1)
        for row, cut in enumerate(cuts, TOTALS):
            if cut.weights is None:
                measures[row] = cut.factor * _ratio(*totals.by_group[cut.segment].measures[:LEMMA2])
            elif cut.column == PAIR_RISE:
                measures[row] = cut.factor * _ratio(next(further), next(further))
            elif cut.column == CAR_KM:
                at = TOTALS + sum(
                    (c.weights is not None) + (c.column == PAIR_RISE) for c in cuts[: row - TOTALS]
                )
                groups = zip(self._market.segments, totals.by_group, strict=True)
                measures[row] = sum(own.measures[at] for who, own in groups if who.car_km.any())
                next(further)
            else:
                measures[row] = next(further)
            measures[row, 0] += cut.constant
        return measures


def _ratio(demand: Floats, revenue: Floats) -> Floats:
    """Return revenue over demand with its slopes, from each with its slopes."""
    riders = max(demand[0], NOBODY)
    ratio = (revenue - revenue[0] / riders * demand) / riders
    ratio[0] = revenue[0] / riders
    return np.asarray(ratio)
