"""What a Problem is made of: the interface for analyses, sweeps, the report and the commands.

It is internal, so it may change with any release. docs/code.md describes it.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial

from farekern.errors import InputError, suggest
from farekern.evidence.guesses import cost_is_guessed
from farekern.evidence.remarks import Charged, Remarks
from farekern.model.attributes import Attributes
from farekern.model.calibration import calibrate
from farekern.model.expression import Node
from farekern.model.instance import Floats, Instance
from farekern.model.market import Market
from farekern.model.settings import Settings
from farekern.model.tables import Tables, tables_of
from farekern.model.tariff import build_tariff
from farekern.model.travellers import find_travellers
from farekern.optimise.context import Context
from farekern.optimise.easing import Values, eased_settings
from farekern.optimise.models import model_name, models_of
from farekern.optimise.programme import Programme
from farekern.optimise.service import Service, frequency_bounds
from farekern.optimise.solve import algorithm_named, programme_of, solve_along
from farekern.results import Detail, Result, Solution, detail_of, totals_of
from farekern.slopes import Slopes
from farekern.solutions import make_solution
from farekern_kernels.layout import DEMAND

OVERLOAD_NOTE = "Some arcs need more than max_frequency; the cost leaves that load out."


class Engine:
    """A calibrated scenario on an instance. Callers read its attributes, and change none."""

    def __init__(self, settings: Settings, instance: Instance, threads: int) -> None:
        self.settings, self.instance, self.threads = settings, instance, threads
        if not len(instance.pairs.origin):
            raise InputError("the instance has no trips. Import it again with its demand.")
        self.models = models_of(settings)
        self.attributes = Attributes(instance, settings.bands)
        self._tariffs = {
            name: build_tariff(name, tariff, self.attributes)
            for name, tariff in settings.tariffs.items()
        }
        frequency_bounds(instance, settings.service)  # a fault there shows now, not at first use
        travellers = find_travellers(instance, settings, self.attributes)
        today = Market(self._tariffs[settings.baseline], travellers, self.attributes, threads)
        today = calibrate(today, settings)
        self.travellers, self._markets = today.segments, {settings.baseline: today}
        self._contexts: dict[str, Context] = {}
        self._tables: dict[str, Tables | None] = {}
        self._slopes_by_tariff: dict[str, Slopes] = {}
        self.remarks = Remarks(settings, instance, today)
        if settings.service.today_cost:
            _ = self.service  # so does a cost that cannot be met

    @cached_property
    def service(self) -> Service:
        days, riders = self.settings.demand.days, self.market().riders_today
        return Service(self.instance, days, self.settings.service, riders)

    def market(self, tariff: str | None = None) -> Market:
        """Return the calibrated travellers facing a tariff, by default the baseline."""
        name = self.settings.baseline if tariff is None else tariff
        if not isinstance(name, str) or name not in self._tariffs:
            raise InputError(f"unknown tariff {name!r}. {suggest(str(name), self._tariffs)}")
        if name not in self._markets:
            parts = (self._tariffs[name], self.travellers, self.attributes, self.threads)
            self._markets.setdefault(name, Market(*parts))  # of two threads, the first wins
        return self._markets[name]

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
        model, context = model_name(model, self.models), self._context(tariff)
        rising, algorithm = sorted(set(subsidies)), algorithm_named(algorithm)
        outcomes = solve_along(context, self.models[model], rising, algorithm) if rising else []
        guessed = self._today if cost_is_guessed(self.remarks.guesses) else None
        solutions = {}
        for subsidy, outcome in zip(rising, outcomes, strict=True):
            restate = partial(self._restated, model, subsidy, tariff, algorithm)
            parts = (outcome, restate, self.instance, self.remarks, guessed)
            solutions[subsidy] = make_solution(model, *parts)
        return [solutions[subsidy] for subsidy in subsidies]

    def is_slow_to_solve(self, tariff: str | None) -> bool:
        """Return whether the tariff has caps or steps, which take a search many local solves."""
        return self._context(tariff).rough

    def owns(self, result: Result) -> bool:
        """Return whether a result is of this scenario on this instance, or of equal ones."""
        return detail_of(result).is_of(self.instance, self.settings)

    @cached_property
    def _today(self) -> Result:
        return self.evaluate({}, None, gradient=False)

    def _result(
        self, market: Market, fares: Floats, gradient: bool, hessian: bool = False
    ) -> Result:
        plain = self.settings.benefit == "lemma2-plain"
        slopes = self._slopes(market) if gradient or hessian else None
        sums = market.sums(fares, slopes.request if slopes else None, plain=plain)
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

    def _restated(
        self, model: str, subsidy: float, tariff: str | None, algorithm: str, values: Values
    ) -> Programme:
        eased = Engine(eased_settings(self.settings, values), self.instance, self.threads)
        subsidy = values.get("budget", subsidy + eased.subsidy() - self.subsidy())
        return programme_of(eased._context(tariff), self.models[model], subsidy, algorithm)

    def _context(self, tariff: str | None) -> Context:
        market = self.market(tariff)
        if market.tariff.name not in self._contexts:
            parts = (market, self.market(), self.service, self.settings, partial(self.tables, tariff))
            self._contexts.setdefault(market.tariff.name, Context(*parts))
        return self._contexts[market.tariff.name]
