"""Fit travellers to today's tariff: their damping, then μ from an elasticity, then y."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from farekern.errors import InputError
from farekern.model.choice import CheapestTrip
from farekern.model.expression import Column, Expression, Fare, Node, with_leaves
from farekern.model.instance import Floats
from farekern.model.market import Market
from farekern.model.pricing import Rows
from farekern.model.settings import Settings
from farekern.model.travellers import Travellers
from farekern_kernels.layout import DEMAND

# Next to free trips would otherwise answer a cent without limit.
LEAST_RELATIVE_PRICE = 0.1
# μ times what a rider spends. Here a rise of 1% already divides the odds of transit by e.
MOST_SENSITIVITY = 100.0
_LONGEST_STEP = math.log(3)  # in ln μ
_TOLERANCE = 1e-11  # relative, of the elasticity
_MOST_STEPS = 80

_scaled_layouts = WeakKeyDictionary[Rows, Market]()  # a sweep's markets share their rows


def calibrate(market: Market, settings: Settings) -> Market:
    """Return the baseline's market, with travellers who reproduce the counts."""
    if not any(who.cost_damping or who.elasticity for who in market.segments):
        return market.calibrated()
    segments, spending = [], []
    for who in market.segments:
        price = CheapestTrip(who, market.offer(who), market.rows)(market.tariff.listed)
        market.check_finite(price)
        mean = float(np.average(price, weights=who.counts)) if who.counts.any() else 0.0
        segments.append(_damped(who, price / mean if mean > 0 else np.ones_like(price)))
        spending.append(mean * float(who.weights[0] @ who.trips))
    if any(who.elasticity for who in segments):
        segments = _with_elasticities(scalable(market), segments, spending, settings)
    return market.serving(segments).calibrated()


def _damped(who: Travellers, relative_price: Floats) -> Travellers:
    """Equation (14)."""
    return replace(
        who,
        pair_damping=np.maximum(relative_price, LEAST_RELATIVE_PRICE) ** -who.cost_damping,
        trip_damping=(who.trips / (who.weights[0] @ who.trips)) ** -who.cost_damping,
    )


def scalable(market: Market) -> Market:
    """Return the market at its listed fares, with one fare instead: a factor on every price."""
    if layout := _scaled_layouts.get(market.rows):
        return layout.serving(market.segments).on_threads(market.threads)
    listed = market.tariff.listed

    def frozen(leaf: Expression) -> Expression:
        if not isinstance(leaf, Fare):
            return leaf
        fare = listed[leaf.index]
        return float(fare) if isinstance(leaf.index, int) else Column(fare)

    tariff = market.tariff.repriced(lambda _, p: Node("*", (Fare(0), with_leaves(p, frozen))))
    tariff = replace(tariff, fare_names=("factor",), listed=np.ones(1), rules=(), steps=np.zeros(1))
    scaled = Market(tariff, market.segments, market.attributes, market.threads)
    _scaled_layouts[market.rows] = scaled
    return scaled


def point_elasticities(scaled: Market) -> list[float]:
    """Return each segment's elasticity, equation (15), on a market from `scalable`."""
    by_segment = (sums.measures[DEMAND] for sums in scaled.demand_and_revenue(np.ones(1)).by_group)
    return [float(slope / demand) if demand > 0 else 0.0 for demand, slope in by_segment]


def _with_elasticities(
    scaled: Market, segments: list[Travellers], spending: list[float], settings: Settings
) -> list[Travellers]:
    def elasticity(who: Travellers, mu: float) -> float:
        return point_elasticities(scaled.serving([who.with_mu(mu)]).calibrated())[0]

    known: dict[str, Travellers] = {}
    for who, spent in zip(segments, spending, strict=True):
        own = who.name in settings.segments and settings.segments[who.name].elasticity
        key = f"segments.{who.name}.elasticity" if own else "demand.elasticity"
        if who.elasticity is None:
            known[who.name] = who
        elif spent > 0:
            driving = 1 - float(np.average(who.share, weights=who.counts))
            start, most = -who.elasticity / (spent * driving), MOST_SENSITIVITY / spent
            mu, reached = _find_mu(partial(elasticity, who), who.elasticity, start, most)
            if abs(reached / who.elasticity - 1) > 1e-6:
                whom = f" by the segment {who.name!r}" if who.name and not own else ""
                raise InputError(
                    f"{key} = {who.elasticity:g} cannot be reached{whom}: the nearest is "
                    f"{reached:.2g}. Riders answer a price only as far as they have another "
                    "choice. Check the car trips or transit_share, or give mu instead."
                )
            known[who.name] = who.with_mu(mu)
        elif (own and who.counts.any()) or max(spending) <= 0:
            raise InputError(
                f"{key} = {who.elasticity:g} has no meaning where today's riders pay nothing. "
                "Check the baseline's fares, or give mu instead."
            )
    # A segment that rides free today, or has no riders, shows no elasticity: it takes the usual μ.
    riders = [who.riders_today.sum() for who in known.values()]
    usual = float(np.average([who.mu for who in known.values()], weights=riders))
    return [known.get(who.name) or who.with_mu(usual) for who in segments]


def _find_mu(
    elasticity: Callable[[float], float], target: float, start: float, most: float
) -> tuple[float, float]:
    """Return the μ up to `most` that comes nearest, and its elasticity.

    The elasticity is nearly proportional to μ, so secant steps in logarithms take about five
    calibrations. Importing SciPy's root finders would take longer than all of them.
    """
    top = math.log(most)
    at, low, high = min(math.log(start), top), -math.inf, math.inf
    tried: list[tuple[float, float, float]] = []
    for _ in range(_MOST_STEPS):
        reached = elasticity(math.exp(at))
        miss = math.log(max(reached / target, 1e-300))
        slope = (miss - tried[-1][0]) / (at - tried[-1][1]) if tried else 1.0
        tried.append((miss, at, reached))
        low, high = (at, high) if miss < 0 else (low, at)
        if abs(miss) < _TOLERANCE or low == top or high - low < 1e-14:
            break
        step = abs(miss) / slope if slope > 0 else math.inf
        at = min(at - math.copysign(min(max(step, 1e-14), _LONGEST_STEP), miss), top)
        if not low < at < high:
            at = (low + high) / 2
    _, at, reached = min(tried, key=lambda attempt: abs(attempt[0]))
    return math.exp(at), reached
