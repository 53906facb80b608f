"""What all solves on one tariff share. It holds nothing that depends on their order."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.model.ceilings import trip_limits_in
from farekern.model.coupling import Blocks, independent_blocks, separable_blocks
from farekern.model.expression import applies_to_fares
from farekern.model.market import Market
from farekern.model.price_list import PriceList
from farekern.model.rounding import by_class, rounds_fares, unrounded
from farekern.model.sensitivity import measure_sensitivity
from farekern.model.settings import Settings
from farekern.model.tables import Tables, tables_of
from farekern.model.tariff import Rule, Tariff
from farekern.optimise.evaluators import Direct, DirectState, State, Tabulated
from farekern.optimise.limits import Capacity, Family, build_limits
from farekern.optimise.local.region import Region
from farekern.optimise.quantities import quantities
from farekern.optimise.search.options import (
    MOST_SURVEYED,
    SMALL_PROBLEM_PAIRS,
    STARTS,
    STARTS_IF_SMALL,
    STARTS_IF_TABULATED,
    SURVEYED_ROWS,
    TINY_PROBLEM_PAIRS,
)
from farekern.optimise.service import Plan, Service
from farekern.optimise.survey import Survey
from farekern.optimise.trip_limits import TripLimit, build_trip_limits
from farekern.support.matrices import Floats, entries
from farekern_kernels.layout import LOGSUM, REVENUE

MOST_ORDINARY_FARES = 8  # with more, or with caps or steps, Newton steps beat NLopt
# Tables need cuts, and the cuts needed grow with the fares: so many pairs repay one more fare.
PAIRS_A_TABULATED_FARE, TABULATED_FARES = 150, (40, 200)
SHARP_NEST = 0.3
OUT_OF_USE = 1e-3  # a fare that is paid this rarely, against today's riders on its pairs
DESERTED = 1e-7  # and one whose slope is this small a part of what it has at stake today
LEVELS = (0.0, 0.05, 0.15, *(0.3 * 1.5**n for n in range(28)))  # of prices, in units of 1/μ
UNPAID_WEIGHT, LEAST_WEIGHT = 1e-6, 1e-10  # a fare that is in no price gives way first


def _is_kinked(tariff: Tariff) -> bool:
    return any(applies_to_fares(price, "min", "max") for _, price in tariff.formulas())


def is_rough(tariff: Tariff) -> bool:
    return _is_kinked(tariff) or bool(tariff.steps.any()) or rounds_fares(tariff)


def is_ordinary(tariff: Tariff) -> bool:
    return len(tariff.listed) <= MOST_ORDINARY_FARES and not is_rough(tariff)


class Context:
    def __init__(
        self,
        market: Market,
        baseline: Market,
        service: Service,
        settings: Settings,
        tables: Callable[[], Tables | None],
        price_list: Callable[[str], PriceList],
        first: Floats | None = None,
    ) -> None:
        charged, rounds = market, rounds_fares(market.tariff)
        if rounds:  # rounded prices have no slope, so all but the last search goes without
            parts = (market.segments, market.attributes, market.threads)
            market = Market(unrounded(market.tariff), *parts)
            tables = partial(tables_of, market)
        self.market, self.service, self.settings = market, service, settings
        self.sensitivity = sensitivity = measure_sensitivity(market)
        self.paid = sensitivity.unit > 0
        self.quantities = quantities(market, settings, sensitivity)
        today = partial(DirectState, baseline, service, baseline.tariff.listed)
        self.limits = build_limits(settings.limits, market, service, today)
        on_trips: dict[str, TripLimit] = {}
        if trip_limits_in(settings.limits):
            lists = price_list(baseline.tariff.name), price_list(market.tariff.name)
            on_trips = build_trip_limits(settings.limits, *lists, market.segments)
            self.limits |= {key: limit.unrounded() for key, limit in on_trips.items()}
        self.direct = Direct(market, service)
        by_row = any(isinstance(own, Family) and own.by_row for own in self.limits.values())
        most_fares = np.clip(market.rows.pairs / PAIRS_A_TABULATED_FARE, *TABULATED_FARES)
        found = None if by_row or len(self.paid) > most_fares else tables()
        self.evaluator: Any = Tabulated(found, service) if found else self.direct
        # A cap parts an optimum at each number of trips, and so does a sharp choice of tickets.
        sharp = min(who.nest for who in market.segments) < SHARP_NEST
        self.rippled = sharp or _is_kinked(market.tariff)
        self.rough, self.ordinary = is_rough(charged.tariff), is_ordinary(market.tariff)
        self.large = market.rows.pairs > SMALL_PROBLEM_PAIRS
        self.tiny = market.rows.pairs <= TINY_PROBLEM_PAIRS
        if_large = STARTS_IF_TABULATED if self.tabulated else STARTS
        self.usual_starts = if_large if self.large else STARTS_IF_SMALL
        # A rule on one fare is a bound. The others are the region's rows.
        self.bounds = [rule for rule in market.tariff.rules if len(rule.coefficients) == 1]
        self.rules = [rule for rule in market.tariff.rules if len(rule.coefficients) != 1]
        self.region, self.rule_scales = self._region(self._units())
        self.movable = self.region.movable
        self.first_fares = self.region.nearest(market.tariff.listed if first is None else first)
        self.charged: Context | None = None  # the same with its rounding, if it has any
        if rounds:
            self.charged = own = copy(self)
            own.market, own.direct = charged, Direct(charged, service)
            own.evaluator = own.direct
            own.limits = build_limits(settings.limits, charged, service, today) | on_trips
            # The limits on trips hold for pairs that nobody counted, too.
            priced = price_list(market.tariff.name) if on_trips else charged
            self.rounded_classes = by_class(priced.tariff, len(priced.attributes["km"]))

    @property
    def tabulated(self) -> bool:
        return self.evaluator is not self.direct

    @property
    def is_discrete(self) -> bool:
        return bool(self.charged or self.market.tariff.steps.any())

    def without_tables(self) -> "Context":
        other = copy(self)
        other.evaluator = self.direct
        for name in ("first_plan", "ladder", "survey", "_rung_fares"):
            vars(other).pop(name, None)
        return other

    def state(self, fares: Floats, request: Any = None) -> State | None:
        """Return None where a price is not finite."""
        try:
            return self.evaluator.state(fares, request or self.evaluator.request())  # type: ignore[no-any-return]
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
    def first_plan(self) -> Plan | None:
        state = (
            None
            if self.first_fares is None
            else self.state(self.first_fares, self.evaluator.request(benefit=False))
        )
        return state.plan if state else None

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
        wanted = np.where(self.paid, np.outer(LEVELS, balanced), self.market.tariff.listed)
        last = balanced - np.inf
        for rung in map(self.region.nearest, wanted):
            if rung is not None and (abs(rung - last) > 1e-9 * rung).any():
                yield (last := rung)

    @cached_property
    def ladder(self) -> list[State]:
        """The rungs' states, until nobody rides. They hold for every model and subsidy."""
        states: list[State] = []
        request = self.evaluator.request(benefit=not self.tabulated)  # tables scan them anew
        balanced = self.region.unit / self.sensitivity.fares_per_ticket
        for state in filter(None, (self.state(rung, request) for rung in self.rungs())):
            # A fare that the rules hold down, such as a fixed cap, is never deserted.
            rising = self.paid & (state.fares > states[-1].fares) if states else self.paid
            states.append(state)
            if (state.fares > balanced).any() and self.deserted(state)[rising].all():
                break
        return states

    @cached_property
    def survey(self) -> Survey | None:
        """Few fares without ripples have one."""
        groups, colours = self.blocks
        if not (self.ordinary and groups.size and self.ladder) or self.rippled:
            return None
        return self._survey(self._rung_fares, groups, colours, True)

    def surveys(self, x: Floats, benefit: bool) -> Iterator[Survey | None]:
        """Yield that, and then one along each colour, with the other fares as in x."""
        yield self.survey
        colours, stride = self.blocks[1], 1 if self._surveyed == MOST_SURVEYED else 2
        for colour in colours if len(colours) > 1 else ():
            rungs = np.where(colour.of_fare >= 0, self._rung_fares[::stride], x)
            yield self._survey(rungs, colour, [colour], benefit)

    @cached_property
    def _rung_fares(self) -> Floats:
        return np.array([state.fares for state in self.ladder])

    @property
    def _surveyed(self) -> int:
        """As many points as the cost of an evaluation allows."""
        return int(min(MOST_SURVEYED, SURVEYED_ROWS // self.evaluator.state_size))

    def _survey(
        self, rungs: Floats, groups: Blocks, colours: list[Blocks], benefit: bool
    ) -> Survey | None:
        try:
            scanner_of = partial(self.evaluator.scanner_of, benefit=benefit)
            return Survey(rungs, groups, colours, self._surveyed, scanner_of)
        except InputError:  # some price is not finite there
            return None

    def deserted(self, state: State) -> NDArray[np.bool_]:
        """Return which fares are so dear that no higher value would change anything."""
        at_stake = abs(state.summed[REVENUE, 1:]) * self.region.reach(state.fares)
        return np.asarray(at_stake < DESERTED * self.sensitivity.money * self.region.weight)

    def out_of_use(self, state: State) -> NDArray[np.bool_]:
        """Return which fares are in some price, but are next to never paid."""
        # The log-sum falls with a fare by exactly what riders pay more.
        paying = abs(state.summed[LOGSUM, 1:])
        return np.asarray(self.paid & (paying < OUT_OF_USE * self.sensitivity.exposure))


def bound_of(rule: Rule) -> tuple[int, float, float]:
    """Return a rule's only fare, its coefficient, and its value where the rule binds."""
    ((fare, slope),) = rule.coefficients.items()
    return fare, slope, -rule.constant / slope + 0.0
