"""What a report is about, and the findings that several of its parts share."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from farekern.analyses.layout import Layout, lay_out
from farekern.analyses.options import Option, check_groups, has_plausible_year
from farekern.analyses.reversal import Reversals, reversals
from farekern.analyses.spending import PAID, TRIPS, Spending, currency_of, fair_measure, spending
from farekern.analyses.uncertainty import Uncertainty, uncertainty
from farekern.engine.core import Haste
from farekern.errors import FarekernError, InputError
from farekern.model.instance import Floats
from farekern.model.rounding import smoothed
from farekern.optimise.models import model_name
from farekern.problem import Problem, as_problem, engine_of, in_haste, proposed, source_of
from farekern.reporting.sections import APPENDIX, Subject
from farekern.reporting.words import Words
from farekern.results import Result, Solution

_LARGE = 50_000  # pairs times fares, past which fewer points and draws are solved
_FEW_FARES, _MANY_FARES = 4, 12
_WELL_USED = 0.9  # the part of all riders that the pairs with real ridership carry


@dataclass(frozen=True)
class Study:
    problem: Problem  # with a named proposal's overrides
    tariff: str
    today: Result
    solutions: Mapping[str, Solution]  # models on `tariff`, whatever their status
    model: str  # the one proposed; with typed fares, the aim that they are set against
    typed: Result | None = None
    name: str = ""  # of the scenario's proposal that is the subject
    scenario: Problem | None = None  # without that proposal's overrides
    without: Collection[str] = ()  # the sections that are left out
    saves_tables: bool = False
    _others: dict[tuple[str, str], Solution | str] = field(default_factory=dict)

    @property
    def subject(self) -> Result:
        return self.typed or self.solutions[self.model]

    @property
    def proposal(self) -> Result | None:
        """The subject, unless it is a model that has no optimum."""
        return self.subject if getattr(self.subject, "status", "optimal") == "optimal" else None

    @property
    def unused_fares(self) -> Mapping[str, str]:
        return getattr(self.proposal, "flagged", {})

    @property
    def currency(self) -> str:
        return currency_of(self.problem) or "money"

    @cached_property
    def words(self) -> Words:
        return Words(self.problem)

    @cached_property
    def layout(self) -> Layout:
        return lay_out(self.problem.instance)

    @cached_property
    def option(self) -> Option:
        return Option(self.name, self.problem, self.subject)

    @cached_property
    def spending(self) -> Spending:
        return spending(self.problem, self.proposal or self.today)

    @cached_property
    def paid(self) -> int:
        """The measure of what today's riders will pay."""
        return fair_measure(self.today, self.proposal or self.today, self.spending)

    def prices(self, measures: Floats) -> Floats:
        """Return the mean price of a trip, today and proposed, from measures of `spending`."""
        return np.asarray(measures[[PAID, self.paid]] / measures[TRIPS])

    @property
    def turnover(self) -> float:
        return max(self.today.revenue, self.today.cost)

    @cached_property
    def real_ridership(self) -> float:
        """The fewest riders a day of the busiest pairs that carry most riders, rounded down."""
        riders = self.problem.instance.pairs.transit
        least = np.quantile(riders, 1 - _WELL_USED, weights=riders, method="inverted_cdf")
        unit = 10 ** np.floor(np.log10(least))
        return float(min(unit * np.floor(least / unit), least))

    @property
    def _size(self) -> int:
        return len(self.subject.fares) * len(self.problem.instance.pairs.origin)

    @cached_property
    def follows(self) -> bool:
        """Whether curves and trials follow the subject, as full searches would take minutes."""
        is_direct = self._size > _LARGE and not engine_of(self.problem).tables(self.tariff)
        return is_direct or len(self.subject.fares) > _MANY_FARES

    @cached_property
    def smooth(self) -> Problem:
        """For the many solves of curves and trials, to which steps add only time and noise."""
        first = {self.tariff: np.array([*self.subject.fares.values()])} if self.follows else {}
        return in_haste(self.problem, Haste(first))

    @property
    def is_large(self) -> bool:
        slow = engine_of(self.smooth).is_slow_to_solve(self.tariff)
        return slow or self.follows or self._size > _LARGE

    @cached_property
    def ranges(self) -> Uncertainty:
        return uncertainty(self.smooth, self.subject, draws=16 if self.is_large else 32)

    @cached_property
    def reversals(self) -> Reversals:
        """Steps can decide whether any fares meet a limit, so a small tariff keeps them."""
        return reversals(self.smooth if self._has_many_fares else self.problem, self.subject)

    @property
    def _has_many_fares(self) -> bool:
        return self.follows or len(self.subject.fares) > _FEW_FARES

    def has_steps(self, name: str) -> bool:
        tariff = engine_of(self.problem).tariff(name)
        return smoothed(tariff) is not tariff

    @property
    def reversals_lack_steps(self) -> bool:
        return self.has_steps(self.tariff) and self._has_many_fares and not self.typed

    def solved(self, tariff: str, model: str) -> Solution | str:
        """Return any tariff's optimum, or else why that tariff cannot be solved.

        Steps take most of the time, so another tariff has them only in the subject's model.
        """
        if tariff == self.tariff and model in self.solutions:
            return self.solutions[model]
        if (tariff, model) not in self._others:
            try:
                is_aside = tariff != self.tariff and model != self.model
                problem = self.smooth if is_aside and self.has_steps(tariff) else self.problem
                self._others[tariff, model] = problem.solve(model, tariff=tariff)
            except FarekernError as error:
                self._others[tariff, model] = str(error)
        return self._others[tariff, model]


def _with_its_year(problem: Problem) -> Problem:
    """Twelve periods are the default, but make no year of a week's trips."""
    if "periods_per_year" in source_of(problem).content or has_plausible_year(problem):
        return problem
    periods = round(365 / engine_of(problem).settings.demand.days, 1) or 1.0
    return as_problem(problem, None, {"periods_per_year": periods}, None)


def study_of(
    scenario: Problem, subject: Subject, without: Collection[str], saves_tables: bool
) -> Study:
    model, tariff, fares, name = subject
    problem = scenario = _with_its_year(scenario)
    Words(scenario).check_labels()
    check_groups(scenario, ())
    model, result = model_name(model, engine_of(scenario).models), None
    if name is not None:
        if tariff is not None or fares is not None:
            raise InputError(
                "A proposal has its own tariff and fares. Leave those out, or change them with "
                f"--set proposals.{name}.KEY=VALUE."
            )
        problem, result = proposed(scenario, name)
    elif fares is not None:
        result = scenario.evaluate(fares, tariff=tariff)
    tariff = (result or problem.evaluate(tariff=tariff)).tariff
    known = {result.model: result} if isinstance(result, Solution) else {}
    typed, model = None if known else result, next(iter(known), model)
    # Only the appendix shows the other models.
    wanted = [model] if {*APPENDIX} <= {*without} else engine_of(problem).models
    solutions = {own: known.get(own) or problem.solve(own, tariff=tariff) for own in wanted}
    today = problem.evaluate()
    return Study(
        problem, tariff, today, solutions, model, typed, name or "", scenario, without, saves_tables
    )
