"""How strongly each fare moves prices, whatever its value: the solver's sense of scale."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from farekern.model.expression import Node, linearise, parts
from farekern.model.instance import Floats
from farekern.model.market import Market


class Sensitivity(NamedTuple):
    """Averages over today's riders, taken as if they bought all tickets alike."""

    riders: float  # as counted in demand
    money: float  # people / μ: about the revenue at stake
    curvature: Floats  # (fares, fares): of revenue / money near its peak, with the sign turned
    unit: Floats  # the change in each fare that moves the prices it is in by 1/μ; 0 if in none
    exposure: Floats  # the rise in riders' payments with each fare
    fares_per_ticket: Floats  # of the tickets that each fare is in


def measure_sensitivity(market: Market) -> Sensitivity:
    """At a logit's revenue peak the Hessian is −μ Σ buyers · ∇price ∇priceᵀ."""
    travellers, pricing, riders = market.group
    count, rows = len(market.tariff.listed), len(market.rows)
    people = riders.rows[0] * travellers.share[market.rows.pair_of_row]
    weights, trips = travellers.weights[0], np.arange(1, travellers.weights.shape[1] + 1)
    mean = weights @ trips
    spread = np.sqrt(weights @ (trips - mean) ** 2)
    # Two numbers of trips give the exact mean of a quadratic.
    samples = (max(mean - spread, 1.0), mean + spread)
    buyers = people / (len(samples) * len(pricing.tickets))

    def summed(index: Any, values: Floats, size: int) -> Floats:
        return np.asarray(np.bincount(np.broadcast_to(index, rows), values, size), float)

    curvature = np.zeros(count * count)
    payers, exposure, company = np.zeros((3, count))
    for price, sample in product(pricing.tickets.values(), samples):
        both_sides = {part: np.inf for part in parts(price) if isinstance(part, Node)}
        # Where fares multiply one another, a fare of 0 would hide the other's effect.
        fares = np.where(market.tariff.listed > 0, market.tariff.listed, 1.0)
        slopes = linearise(price, fares, sample, both_sides).slopes
        slopes = [(fare, np.nan_to_num(slope, posinf=0, neginf=0)) for fare, slope in slopes]
        for fare, slope in slopes:
            paying = summed(fare.index, buyers * (slope != 0), count)
            payers += paying
            company += paying * len(slopes)
            exposure += summed(fare.index, buyers * abs(slope), count)
            for other, other_slope in slopes:
                cell = np.int64(count) * fare.index + other.index
                curvature += summed(cell, buyers * slope * other_slope, count * count)
    mu, matrix = travellers.mu, curvature.reshape(count, count)
    squares = matrix.diagonal()
    paid = squares > 0
    return Sensitivity(
        riders=float(people.sum() * travellers.weights[1].sum()),
        money=float(people.sum() / mu),
        curvature=matrix * (mu * mu / people.sum()),
        unit=np.sqrt(np.divide(payers, squares, np.zeros(count), where=paid)) / mu,
        exposure=exposure,
        fares_per_ticket=np.divide(company, payers, np.ones(count), where=paid),
    )
