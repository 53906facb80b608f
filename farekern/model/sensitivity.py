"""How strongly each fare moves prices, whatever its value: the solver's sense of scale."""

from typing import Any, NamedTuple

import numpy as np

from farekern.model.expression import linearise
from farekern.model.instance import Floats
from farekern.model.market import Market
from farekern_kernels.layout import DAMPING, RHO


class Sensitivity(NamedTuple):
    """Averages over today's riders, taken as if they bought all tickets alike."""

    riders: float  # as counted in demand
    money: float  # people / μ: about the revenue at stake
    curvature: Floats  # of revenue / money in each fare near its peak, with the sign turned
    unit: Floats  # the change in each fare that moves the prices it is in by 1/μ; 0 if in none
    exposure: Floats  # the rise in riders' payments with each fare
    fares_per_ticket: Floats  # of the tickets that each fare is in


def measure_sensitivity(market: Market) -> Sensitivity:
    """At a logit's revenue peak the Hessian is −Σ μ′ · buyers · ∇price ∇priceᵀ."""
    count, starts = len(market.tariff.listed), market.rows.class_starts
    # Where fares multiply one another, a fare of 0 would hide the other's effect.
    fares = np.where(market.tariff.listed > 0, market.tariff.listed, 1.0)

    def summed(index: Any, values: Floats) -> Floats:
        """`values` are by sampled number of trips, and class."""
        return np.asarray(np.bincount(index + 0 * starts, values.sum(axis=0), count), float)

    curvature, money = np.zeros(count), 0.0
    payers, exposure, company, squares = np.zeros((4, count))
    for travellers, pricing, riders, _ in market.groups:
        people = riders.rows[RHO] * travellers.share[market.rows.pair_of_row]
        samples = np.array(_typical_trips(travellers.weights[0]))[:, None]
        mu = travellers.mu * np.interp(samples, travellers.trips, travellers.trip_damping)
        damping, each = riders.rows[DAMPING], np.full((2, 1), 0.5 / len(pricing.tickets))
        # The buyers, and the same times μ′ and its square.
        buyers, once, twice = (
            each * mu**power * np.add.reduceat(own, starts)
            for power, own in enumerate((people, people * damping, people * damping * damping))
        )
        for price in pricing.class_tickets.values():
            slopes = linearise(price, fares, samples, both_sides=True).slopes
            slopes = [(fare, np.where(np.isfinite(slope), slope, 0)) for fare, slope in slopes]
            for fare, slope in slopes:
                paying = summed(fare.index, buyers * (slope != 0))
                payers += paying
                company += paying * len(slopes)
                exposure += summed(fare.index, buyers * abs(slope))
                bend = slope * sum(own * (fare.index == other.index) for other, own in slopes)
                curvature += summed(fare.index, bend * once)
                squares += summed(fare.index, bend * twice)
        money += float((people / damping).sum()) / travellers.mu
    paid = squares > 0
    return Sensitivity(
        riders=float(sum(group.travellers.riders_today.sum() for group in market.groups)),
        money=money,
        curvature=curvature / money,
        unit=np.sqrt(np.divide(payers, squares, np.zeros(count), where=paid)),
        exposure=exposure,
        fares_per_ticket=np.divide(company, payers, np.ones(count), where=paid),
    )


def _typical_trips(weights: Floats) -> tuple[float, float]:
    """Return two numbers of trips, over which a quadratic has its true mean."""
    trips = np.arange(1, len(weights) + 1)
    mean = float(weights @ trips)
    spread = float(np.sqrt(weights @ (trips - mean) ** 2))
    return max(mean - spread, 1.0), mean + spread
