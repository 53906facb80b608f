"""What a Problem is made of: the interface for analyses, sweeps, the report and the commands.

It is internal, so it may change with any release. `problem.engine_of` leads to it, and
`results.detail_of` to a result's arrays. A sweep's worker makes its own Engine, with no Problem.
Callers read a model's fields and never branch on its name, and reach the kernels only through
`market`. What an Engine builds on first use never changes afterwards, so threads may share it.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from farekern.engine.evaluations import Evaluations, Evaluator, fare_points, in_threads
from farekern.engine.slopes import Slopes
from farekern.engine.solutions import make_solution
from farekern.errors import InputError, suggest
from farekern.evidence.guesses import cost_is_guessed
from farekern.evidence.remarks import Charged, Remarks
from farekern.importers.attributes.loading import attributes_basis, attributes_of
from farekern.model.attributes import Attributes
from farekern.model.binding import build_tariff
from farekern.model.calibration import calibrate
from farekern.model.expression import Node
from farekern.model.instance import Floats, Instance
from farekern.model.market import Market
from farekern.model.own_attributes import AttributeFiles
from farekern.model.price_list import PriceList
from farekern.model.rounding import smoothed
from farekern.model.settings import Settings
from farekern.model.tables import Tables, tables_of
from farekern.model.tariff import Tariff
from farekern.model.travellers import Travellers, find_travellers, require_trips
from farekern.optimise.chain import Chain
from farekern.optimise.context import Context
from farekern.optimise.easing import Values, eased_settings
from farekern.optimise.models import model_name, models_of
from farekern.optimise.programme import Programme
from farekern.optimise.service import Service, frequency_bounds
from farekern.optimise.solve import Outcome, algorithm_named, programme_of
from farekern.results import Detail, Result, Solution, detail_of, totals_of
from farekern_kernels.layout import DEMAND

OVERLOAD_NOTE = "Some arcs need more than max_frequency; the cost leaves that load out."


class Haste(NamedTuple):
    """Solve without steps and rounding, and these tariffs by one local search from these fares."""

    first_fares: Mapping[str, Floats]


class Engine:
    """A calibrated scenario on an instance. Callers read its attributes, and change none."""

    def __init__(
        self,
        settings: Settings,
        instance: Instance,
        threads: int,
        like: "Engine | None" = None,
        files: AttributeFiles | None = None,
        haste: Haste | None = None,
    ) -> None:
        """Parts of `like` that would come out the same are shared. No result depends on it.

        `files` has the tables of attributes that the scenario names; by default, those of `like`.
        """
        self.files: AttributeFiles = files or (like.files if like else {})
        self._basis = attributes_basis(settings, self.files)
        self.settings, self.instance, self.threads = settings, instance, threads
        require_trips(instance)
        if like and (like.instance is not instance or like.threads != threads):
            like = None
        self.models, self._haste = models_of(settings), haste
        self._lay_out(like if like and like._basis == self._basis else None)
        frequency_bounds(instance, settings.service)  # a fault there shows now, not at first use
        travellers = find_travellers(instance, settings, self.attributes)
        today = calibrate(self._market(settings.baseline, travellers), settings)
        self.travellers, self._markets = today.segments, {settings.baseline: today}
        self._contexts: dict[str, Context] = {}
        self._tables: dict[str, Tables | None] = {}
        self._evaluators: dict[str, Evaluator] = {}
        self._is_plain = settings.benefit == "lemma2-plain"
        self._slopes_by_tariff: dict[str, Slopes] = {}
        self.remarks = Remarks(settings, instance, today)
        if like and "service" in vars(like) and self._has_service_of(like):
            self.service = like.service
        if settings.service.today_cost:
            _ = self.service  # so does a cost that cannot be met

    def _lay_out(self, like: "Engine | None") -> None:
        self.attributes: Attributes = (
            like.attributes if like else attributes_of(self.instance, self.settings, self.files)
        )
        self._tariffs: dict[str, Tariff] = {}
        self._layouts: dict[str, Market] = {}
        self._price_lists: dict[str, PriceList] = {}
        for name, own in self.settings.tariffs.items():
            if like and repr(own) == repr(like.settings.tariffs.get(name)):
                self._tariffs[name] = like._tariffs[name]
                if name in like._markets:
                    self._layouts[name] = like._markets[name]
            else:
                self._tariffs[name] = build_tariff(name, own, self.attributes)

    def _market(self, name: str, travellers: Sequence[Travellers]) -> Market:
        if layout := self._layouts.pop(name, None):
            return layout.serving(travellers)
        return Market(self._tariffs[name], travellers, self.attributes, self.threads)

    def _has_service_of(self, other: "Engine") -> bool:
        mine, theirs = ((own.settings.service, own.settings.demand.days) for own in (self, other))
        scaled = mine[0].today_cost or mine[0].variable_share is not None
        riders = self.market().riders_today, other.market().riders_today
        return mine == theirs and (not scaled or np.array_equal(*riders))

    @cached_property
    def service(self) -> Service:
        days, riders = self.settings.demand.days, self.market().riders_today
        return Service(self.instance, days, self.settings.service, riders)

    def tariff(self, name: str | None = None) -> Tariff:
        name = self.settings.baseline if name is None else name
        if not isinstance(name, str) or name not in self._tariffs:
            raise InputError(f"unknown tariff {name!r}. {suggest(str(name), self._tariffs)}")
        return self._tariffs[name]

    def market(self, tariff: str | None = None) -> Market:
        """Return the calibrated travellers facing a tariff, by default the baseline."""
        if (name := self.tariff(tariff).name) not in self._markets:
            market = self._market(name, self.travellers)
            self._markets.setdefault(name, market)  # of two threads, the first wins
        return self._markets[name]

    def price_list(self, tariff: str | None = None) -> PriceList:
        """Return a tariff on the pairs of a fare table, by default the baseline."""
        if (name := self.market(tariff).tariff.name) not in self._price_lists:
            found = PriceList.of(name, self.settings.tariffs[name], self.attributes)
            self._price_lists.setdefault(name, found)
        return self._price_lists[name]

    def tables(self, tariff: str | None = None) -> Tables | None:
        """Return those of a tariff's market, unless the direct kernels serve better."""
        market = self.market(tariff)
        if market.tariff.name not in self._tables:
            self._tables.setdefault(market.tariff.name, tables_of(market))
        return self._tables[market.tariff.name]

    def subsidy(self, subsidy: float | str | None = None, change: float | None = None) -> float:
        """Return the whole subsidy, with either of these in place of the scenario's key."""
        subsidy = self.settings.subsidy if subsidy is None else subsidy
        change = self.settings.subsidy_change if change is None else change
        if isinstance(subsidy, str):
            subsidy = self._today.cost - self._today.revenue
        return subsidy + change

    def evaluate(
        self, fares: Mapping[str, float], tariff: str | None, gradient: bool, hessian: bool = False
    ) -> Result:
        market = self.market(tariff)
        return self._result(market, market.tariff.vector(fares), gradient, hessian)

    def evaluate_many(
        self, fares: Any, tariff: str | None, gradient: bool, cost: bool
    ) -> Evaluations:
        """A point at which some price is not finite has NaN."""
        market, known = self.market(tariff), self._evaluators
        points, name = fare_points(market.tariff, fares), market.tariff.name
        if name not in known:
            parts = (market, partial(self.tables, tariff), self._slopes(market), self._is_plain)
            known.setdefault(name, Evaluator(*parts))
        return known[name](points, gradient, self.service if cost else None)

    def evaluate_each(
        self, fares: Sequence[Mapping[str, float]], tariff: str | None
    ) -> Iterator[Result]:
        """Yield whole results, with the points shared among the threads."""
        market, _ = self.market(tariff), self.service
        threads = min(self.threads, len(fares))
        alone, points = market.on_threads(self.threads // threads), map(market.tariff.vector, fares)
        return in_threads(
            lambda point: self._result(market, point, False, on=alone), points, threads
        )

    def dearer(self, factors: Mapping[str, float]) -> Result:
        """Return today's result with these tickets' prices multiplied, for the same travellers."""
        tariff = self.market().tariff.repriced(
            lambda name, price: Node("*", (price, float(factors.get(name, 1))))
        )
        market = Market(tariff, self.travellers, self.attributes, self.threads)
        return self._result(market, tariff.listed, gradient=False)

    def solve_along(
        self, model: str, subsidies: Sequence[float], tariff: str | None, algorithm: str = "auto"
    ) -> list[Solution]:
        """Solve for each subsidy in place of the scenario's, faster than one by one."""
        rising = sorted(set(subsidies))
        found = dict(
            solve_chain(lambda at: (self, rising[at]), len(rising), model, tariff, algorithm)
        )
        return [found[bisect_left(rising, subsidy)] for subsidy in subsidies]

    def is_slow_to_solve(self, tariff: str | None) -> bool:
        """Return whether the tariff has caps or steps, which take a search many local solves."""
        return self._context(tariff).rough

    def owns(self, result: Result) -> bool:
        """Return whether a result is of this scenario on this instance, or of equal ones."""
        return detail_of(result).is_of(self.instance, self.settings, self.attributes.own)

    @cached_property
    def _today(self) -> Result:
        return self.evaluate({}, None, gradient=False)

    def _result(
        self,
        market: Market,
        fares: Floats,
        gradient: bool,
        hessian: bool = False,
        on: Market | None = None,
    ) -> Result:
        """`on` is the same market, with fewer threads."""
        slopes = self._slopes(market) if gradient or hessian else None
        sums = (on or market).sums(fares, slopes.request if slopes else None, plain=self._is_plain)
        plan = self.service.plan(sums.by_row[DEMAND][market.rows.row_of_pair])
        further = (OVERLOAD_NOTE,) * bool((plan.loads > self.service.arc_room * (1 + 1e-8)).any())
        notes = partial(self.remarks.notes, Charged(market, fares, sums), *further)
        detail = Detail(self.instance, self.settings, market, sums, plan)
        return Result(
            **totals_of(detail, fares, notes, self.remarks.guesses),
            gradient=slopes.gradient(sums) if slopes and gradient else None,
            hessian=slopes.hessian(fares) if slopes and hessian else None,
        )

    def _slopes(self, market: Market) -> Slopes:
        known, name = self._slopes_by_tariff, market.tariff.name
        return known.get(name) or known.setdefault(name, Slopes(market))

    def _solution(self, model: str, outcome: Outcome, algorithm: str) -> Solution:
        programme = outcome.programme
        tariff = programme.context.market.tariff.name
        restate = partial(self._restated, model, programme.subsidy, tariff, algorithm)
        guessed = self._today if cost_is_guessed(self.remarks.guesses) else None
        return make_solution(model, outcome, restate, self.instance, self.remarks, guessed)

    def _restated(
        self, model: str, subsidy: float, tariff: str | None, algorithm: str, values: Values
    ) -> Programme:
        settings = eased_settings(self.settings, values)
        eased = Engine(settings, self.instance, self.threads, self, haste=self._haste)
        subsidy = values.get("budget", subsidy + eased.subsidy() - self.subsidy())
        return programme_of(eased._context(tariff), self.models[model], subsidy, algorithm)

    def _context(self, tariff: str | None) -> Context:
        market = self.market(tariff)
        if market.tariff.name not in self._contexts:
            tables = partial(self.tables, tariff)
            if self._haste and (smooth := smoothed(market.tariff)) is not market.tariff:
                market = Market(smooth, self.travellers, self.attributes, self.threads)
                tables = partial(tables_of, market)
            first = self._haste.first_fares.get(market.tariff.name) if self._haste else None
            settings = self.settings if first is None else replace(self.settings, starts=1)
            parts = (market, self.market(), self.service, settings, tables, self.price_list)
            self._contexts.setdefault(market.tariff.name, Context(*parts, first))
        return self._contexts[market.tariff.name]


def solve_chain(
    case_at: Callable[[int], tuple[Engine, float]],
    count: int,
    model: str,
    tariff: str | None,
    algorithm: str,
) -> Iterator[tuple[int, Solution]]:
    """Solve some engines, each with a subsidy, that differ only in one rising key.

    Yield each one's place and solution, in no order. A later one replaces an earlier.
    """
    if not count:
        return
    first = case_at(0)[0]
    model, algorithm = model_name(model, first.models), algorithm_named(algorithm)
    one_engine, last = case_at(count - 1)[0] is first, list[Programme]()

    def programme_at(place: int) -> Programme:
        engine, subsidy = case_at(place)
        if one_engine and last:
            return last[0].with_subsidy(subsidy)
        last[:] = [programme_of(engine._context(tariff), engine.models[model], subsidy, algorithm)]
        return last[0]

    copies = count if one_engine and not first.models[model].uses("subsidy") else 1
    for place, outcome in Chain(programme_at, count // copies):
        solution = case_at(place)[0]._solution(model, outcome, algorithm)
        yield from ((place + copy, solution) for copy in range(copies))
