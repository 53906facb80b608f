"""What a model can weigh, and the market's state at some fares."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from farekern.matrices import Floats, Matrix, entries
from farekern.model.derivatives import row_slopes
from farekern.model.market import Market
from farekern.model.sensitivity import Sensitivity
from farekern.model.settings import Settings
from farekern.model.totals import distances
from farekern.optimise.service import Plan, Service
from farekern_kernels.layout import DEMAND, LEMMA2, LOGSUM, REVENUE, Request


class Quantity(NamedTuple):
    """A constant plus one of the kernels' totals, weighted by segment and perhaps by row."""

    total: int
    by_segment: Floats
    size: float  # about what is at stake today
    by_row: Floats | None = None  # only for demand
    constant: float = 0.0


def quantities(market: Market, settings: Settings, sensitivity: Sensitivity) -> dict[str, Quantity]:
    """Return every term that a model may name, except the cost, which is no such sum."""
    segments, pairs = market.segments, market.rows.pair_of_row
    everyone, nobody = np.ones(len(segments)), np.zeros(len(segments))
    weights = np.array([who.benefit_weight for who in segments])
    riders, money = sensitivity.riders, sensitivity.money
    ridden, driven = distances(market).values()
    km, car_km = ridden.by_pair, driven.by_pair
    if_all_drove = sum(float((who.car_km * who.everyone).sum()) for who in segments)
    passenger_km, saved = (float((market.riders_today * each).sum()) for each in (km, car_km))
    return {
        "demand": Quantity(DEMAND, everyone, riders),
        "revenue": Quantity(REVENUE, everyone, money),
        "benefit": Quantity(LOGSUM if settings.benefit == "logsum" else LEMMA2, weights, money),
        "benefit_lemma2": Quantity(LEMMA2, weights, money),
        "benefit_logsum": Quantity(LOGSUM, weights, money),
        "passenger_km": Quantity(DEMAND, everyone, passenger_km, km[pairs]),
        "car_km": Quantity(DEMAND, driven.by_segment, saved, car_km[pairs], if_all_drove),
        "one": Quantity(DEMAND, nobody, 0.0, constant=1.0),
    }


class State:
    """The totals at some fares, and on demand what follows from them."""

    def __init__(
        self, market: Market, service: Service, fares: Floats, request: Request, plain: bool = False
    ) -> None:
        self.market, self.fares, self._service = market, fares, service
        self.totals, self.has_benefit = market.sums(fares, request, plain=plain), request.benefit
        self._jacobians: dict[int, Matrix] = {}

    @cached_property
    def plan(self) -> Plan:
        return self._service.plan(self.totals.by_row[DEMAND][self.market.rows.row_of_pair])

    def row_jacobian(self, total: int, sparse: bool) -> Matrix:
        """Return the slopes of each row's demand or revenue, (rows, fares)."""
        if total not in self._jacobians:
            fares, slopes = row_slopes(self.market, self.fares, self.totals, total)
            listed = entries([(np.arange(fares.shape[1]), fares, slopes)])
            self._jacobians[total] = listed.matrix((fares.shape[1], len(self.fares)), sparse)
        return self._jacobians[total]

    def by_row(self, weights: Floats) -> Floats:
        """Return each row's part of the sum with these weights, (segments, TOTALS, rows)."""
        used = slice(None if self.has_benefit else LEMMA2)
        groups = zip(weights, self.totals.by_group, strict=True)
        return np.asarray(sum((own[used] * sums.by_row[used]).sum(axis=0) for own, sums in groups))
