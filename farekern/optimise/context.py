"""What all solves on one tariff share. It holds nothing that depends on their order."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.matrices import Floats, entries
from farekern.model.coupling import Blocks, independent_blocks, separable_blocks
from farekern.model.expression import applies_to_fares
from farekern.model.market import Market
from farekern.model.sensitivity import measure_sensitivity
from farekern.model.settings import Settings
from farekern.model.tariff import Rule
from farekern.optimise.limits import Capacity, build_limits
from farekern.optimise.local.region import Region
from farekern.optimise.quantities import State, quantities
from farekern.optimise.search.options import SMALL_PROBLEM_PAIRS, STARTS, STARTS_IF_SMALL
from farekern.optimise.service import Service
from farekern_kernels.layout import DEMAND, LOGSUM, REVENUE, Request

MOST_ORDINARY_FARES = 8  # with more, or with caps or steps, Newton steps beat NLopt
SHARP_NEST = 0.3
OUT_OF_USE = 1e-3  # a fare that is paid this rarely, against today's riders on its pairs
DESERTED = 1e-7  # and one whose slope is this small a part of what it has at stake today
LEVELS = (0.0, 0.05, 0.15, *(0.3 * 1.5**n for n in range(28)))  # of prices, in units of 1/μ
UNPAID_WEIGHT, LEAST_WEIGHT = 1e-6, 1e-10  # a fare that is in no price gives way first


class Context:
    def __init__(
        self, market: Market, baseline: Market, service: Service, settings: Settings
    ) -> None:
        for ticket, price in market.tariff.formulas():
            if applies_to_fares(price, "ceil"):
                raise InputError(
                    f"the ticket {ticket!r} rounds a fare with ceil, so its price has no slope "
                    "to follow. It can be evaluated, but not solved."
                )
        self.market, self.service, self.settings = market, service, settings
        self.sensitivity = sensitivity = measure_sensitivity(market)
        self.paid = sensitivity.unit > 0
        self.quantities = quantities(market, settings, sensitivity)
        today = partial(State, baseline, service, baseline.tariff.listed, self.request())
        self.limits = build_limits(settings.limits, market, service, today)
        self.kinked = any(applies_to_fares(p, "min", "max") for _, p in market.tariff.formulas())
        # A cap parts an optimum at each number of trips, and so does a sharp choice of tickets.
        self.rippled = self.kinked or min(who.nest for who in market.segments) < SHARP_NEST
        self.rough = self.kinked or bool(market.tariff.steps.any())
        self.ordinary = not self.rough and len(self.paid) <= MOST_ORDINARY_FARES
        self.large = market.rows.pairs > SMALL_PROBLEM_PAIRS
        self.usual_starts = STARTS if self.large else STARTS_IF_SMALL
        # A rule on one fare is a bound. The others are the region's rows.
        self.bounds = [rule for rule in market.tariff.rules if len(rule.coefficients) == 1]
        self.rules = [rule for rule in market.tariff.rules if len(rule.coefficients) != 1]
        self.region, self.rule_scales = self._region(self._units())
        self.movable = self.region.lower < self.region.upper
        self.first_fares = self.region.nearest(market.tariff.listed)

    def request(self, *by_row: Floats, benefit: bool = True, row_slopes: bool = False) -> Request:
        weights = np.reshape(by_row, (len(by_row), len(self.market.rows)))
        return Request(weights, np.full(len(by_row), DEMAND, np.int32), benefit, row_slopes)

    def state(self, fares: Floats, request: Request | None = None) -> State | None:
        """Return None where a price is not finite."""
        try:
            return State(self.market, self.service, fares, request or self.request())
        except InputError:
            return None

    def _units(self) -> Floats:
        """A fare that is in no price borrows its unit from the fares that rules tie it to."""
        listed, paid = self.market.tariff.listed, self.paid
        unit = np.where(paid, self.sensitivity.unit, np.where(listed > 0, listed, 1.0))
        for rule in self.rules:
            spans = [abs(slope) * unit[at] for at, slope in rule.coefficients.items() if paid[at]]
            for fare, slope in rule.coefficients.items():
                unit[fare] = max(spans) / abs(slope) if spans and not paid[fare] else unit[fare]
        return unit

    def _region(self, unit: Floats) -> tuple[Region, Floats]:
        lower, upper = np.zeros(len(unit)), np.full(len(unit), np.inf)
        for rule in self.bounds:
            fare, slope, edge = bound_of(rule)
            lower[fare] = max(lower[fare], edge if rule.equality or slope > 0 else 0.0)
            upper[fare] = min(upper[fare], edge if rule.equality or slope < 0 else np.inf)
        upper = np.where(np.isclose(upper, lower, rtol=1e-12, atol=0), lower, upper)
        listed = [
            (n, *term) for n, rule in enumerate(self.rules) for term in rule.coefficients.items()
        ]
        rules = entries([tuple(map(np.array, zip(*listed, strict=True)))] if listed else [])
        spans = np.bincount(rules.rows, (rules.values * unit[rules.columns]) ** 2, len(self.rules))
        scales = np.sqrt(np.where(spans > 0, spans, 1.0))
        low = -np.array([rule.constant for rule in self.rules]) / scales
        high = np.where([rule.equality for rule in self.rules], low, np.inf)
        weight = np.maximum(self.sensitivity.curvature * unit**2, LEAST_WEIGHT)
        weight[~self.paid] = UNPAID_WEIGHT
        rules = rules._replace(values=rules.values / scales[rules.rows])
        return Region(lower, upper, rules, low, high, unit, weight), scales

    @cached_property
    def capacity(self) -> Capacity:
        return Capacity(self.market, self.service)

    @cached_property
    def blocks(self) -> tuple[Blocks, list[Blocks]]:
        return independent_blocks(self.market, self.movable)

    @cached_property
    def cells(self) -> tuple[Blocks, list[Blocks]]:
        return separable_blocks(self.market, self.movable)

    def rungs(self) -> Iterator[Floats]:
        """Yield ever higher fares, from 0, at which every ticket costs about the same."""
        balanced = self.region.unit / self.sensitivity.fares_per_ticket
        last = balanced * np.nan
        for level in LEVELS:
            fares = np.where(self.paid, level * balanced, self.market.tariff.listed)
            rung = self.region.nearest(fares)
            if rung is not None and not np.allclose(rung, last, 1e-9, 0):
                yield (last := rung)

    @cached_property
    def ladder(self) -> list[State]:
        """The rungs' states, until nobody rides. They hold for every model and subsidy."""
        states: list[State] = []
        for state in filter(None, map(self.state, self.rungs())):
            # A fare that the rules hold down, such as a fixed cap, is never deserted.
            rising = self.paid & (state.fares > states[-1].fares) if states else self.paid
            states.append(state)
            dear = (state.fares > self.region.unit / self.sensitivity.fares_per_ticket).any()
            if dear and self.deserted(state)[rising].all():
                break
        return states

    def deserted(self, state: State) -> NDArray[np.bool_]:
        """Return which fares are so dear that no higher value would change anything."""
        at_stake = abs(state.totals.measures[REVENUE, 1:]) * self.region.reach(state.fares)
        return np.asarray(at_stake < DESERTED * self.sensitivity.money * self.region.weight)

    def out_of_use(self, state: State) -> NDArray[np.bool_]:
        """Return which fares are in some price, but are next to never paid."""
        # The log-sum falls with a fare by exactly what riders pay more.
        paying = abs(state.totals.measures[LOGSUM, 1:])
        return np.asarray(self.paid & (paying < OUT_OF_USE * self.sensitivity.exposure))


def bound_of(rule: Rule) -> tuple[int, float, float]:
    """Return a rule's only fare, its coefficient, and its value where the rule binds."""
    ((fare, slope),) = rule.coefficients.items()
    return fare, slope, -rule.constant / slope + 0.0
