"""What a model can weigh."""

from typing import NamedTuple

import numpy as np

from farekern.model.market import Market
from farekern.model.sensitivity import Sensitivity
from farekern.model.settings import Settings
from farekern.model.totals import car_km_if_all_drove, distances
from farekern.support.matrices import Floats
from farekern_kernels.layout import DEMAND, LEMMA2, LOGSUM, REVENUE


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
    if_all_drove = car_km_if_all_drove(market)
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
