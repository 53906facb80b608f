"""A scenario on an instance, calibrated and ready to evaluate or solve."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias

import msgspec

from farekern.cores import available_cores
from farekern.errors import InputError, suggest
from farekern.evidence.guesses import cost_is_guessed
from farekern.evidence.remarks import Charged, Remarks
from farekern.model.attributes import Attributes
from farekern.model.calibration import calibrate
from farekern.model.expression import Node
from farekern.model.instance import Floats, Instance
from farekern.model.market import Market
from farekern.model.scenario import check_scenario, read_scenario, with_overrides
from farekern.model.settings import Settings
from farekern.model.tariff import build_tariff, located
from farekern.model.travellers import find_travellers
from farekern.optimise.chain import solve_chain
from farekern.optimise.driver import algorithm_named
from farekern.optimise.models import MODELS, model_name
from farekern.optimise.service import Service, frequency_bounds
from farekern.optimise.terrain import Terrain
from farekern.results import TOTAL_ROWS, Detail, Result, Solution, totals_of
from farekern.solutions import make_solution
from farekern.storage.instance_file import read_instance
from farekern_kernels.layout import DEMAND

FileName: TypeAlias = str | os.PathLike[str]
OVERLOAD_NOTE = "Some arcs need more than max_frequency; the cost leaves that load out."


class Problem:
    """Made by `farekern.load`. Threads may share it."""

    def __init__(self, settings: Settings, instance: Instance, threads: int) -> None:
        self._settings, self._instance, self._threads = settings, instance, threads
        if not len(instance.pairs.origin):
            raise InputError("the instance has no trips. Import it again with its demand.")
        self._attributes = Attributes(instance, settings.bands)
        self._tariffs = {
            name: build_tariff(name, tariff, self._attributes)
            for name, tariff in settings.tariffs.items()
        }
        frequency_bounds(instance, settings.service)  # a fault there shows now, not at first use
        travellers = find_travellers(instance, settings, self._attributes)
        today = Market(self._tariffs[settings.baseline], travellers, self._attributes, threads)
        today = calibrate(today, settings)
        self._travellers, self._markets = today.segments, {settings.baseline: today}
        self._terrains: dict[str, Terrain] = {}
        self._remarks = Remarks(settings, instance, today)
        if settings.service.today_cost:
            _ = self._service  # so does a cost that cannot be met

    def __reduce__(self) -> tuple[Any, ...]:
        # HiGHS cannot be pickled, and calibrating again gives the same bits.
        return Problem, (self._settings, self._instance, self._threads)

    @property
    def instance(self) -> Instance:
        return self._instance

    @property
    def tariffs(self) -> tuple[str, ...]:
        return tuple(self._tariffs)

    @property
    def baseline(self) -> str:
        """The tariff in force when the trips were counted."""
        return self._settings.baseline

    def evaluate(
        self,
        fares: Mapping[str, float] | None = None,
        *,
        tariff: str | None = None,
        gradient: bool = False,
    ) -> Result:
        """Return the totals at the listed fares, with any that are given in their place.

        Rules are not enforced. Without `tariff`, the baseline is used.
        """
        market = self._market(tariff)
        return self._result(market, market.tariff.vector({} if fares is None else fares), gradient)

    def solve(self, model: str, *, tariff: str | None = None, algorithm: str = "slsqp") -> Solution:
        """Return the best fares for one of max-r, max-p, max-d, max-b and max-s.

        Finding no optimum is a status of the result, not an exception.
        """
        return self._solve_along(model, [self._subsidy()], tariff, algorithm)[0]

    def _subsidy(self, subsidy: float | str | None = None, change: float | None = None) -> float:
        """Return the whole subsidy, with either of these in place of the scenario's key."""
        subsidy = self._settings.subsidy if subsidy is None else subsidy
        change = self._settings.subsidy_change if change is None else change
        if isinstance(subsidy, str):
            subsidy = self._today.cost - self._today.revenue
        return subsidy + change

    @cached_property
    def _today(self) -> Result:
        return self.evaluate()

    def _solve_along(
        self, model: str, subsidies: Sequence[float], tariff: str | None, algorithm: str
    ) -> list[Solution]:
        """Solve for each subsidy in place of the scenario's, faster than one by one."""
        model, terrain, rising = model_name(model), self._terrain(tariff), sorted(set(subsidies))
        goals = [terrain.goal(MODELS[model], subsidy) for subsidy in rising]
        outcomes = solve_chain(terrain, goals, algorithm_named(algorithm)) if goals else []
        context = (terrain, self._settings, self._instance, self._remarks)
        guessed = self._today if cost_is_guessed(self._remarks.guesses) else None
        solutions = {
            subsidy: make_solution(model, outcome, goal, *context, subsidy, guessed)
            for subsidy, goal, outcome in zip(rising, goals, outcomes, strict=True)
        }
        return [solutions[subsidy] for subsidy in subsidies]

    def _with(self, overrides: Mapping[str, Any]) -> "Problem":
        """Return this problem with some scenario keys set, calibrated afresh."""
        scenario = with_overrides(msgspec.to_builtins(self._settings), overrides)
        return Problem(check_scenario(scenario), self._instance, self._threads)

    def _dearer(self, factors: Mapping[str, float]) -> Result:
        """Return today's result with these tickets' prices multiplied, for the same travellers."""
        tariff = self._tariffs[self.baseline].repriced(
            lambda name, price: Node("*", (price, float(factors.get(name, 1))))
        )
        market = Market(tariff, self._travellers, self._attributes, self._threads)
        return self._result(market, tariff.listed, gradient=False)

    def _result(self, market: Market, fares: Floats, gradient: bool) -> Result:
        sums = market.sums(fares, plain=self._settings.benefit == "lemma2-plain")
        plan = self._service.plan(sums.by_row[DEMAND][market.rows.row_of_pair])
        slopes = None
        if gradient:
            names, rows = market.tariff.fare_names, sums.measures[:, 1:].tolist()
            slopes = {n: dict(zip(names, rows[row], strict=True)) for n, row in TOTAL_ROWS.items()}
        further = (OVERLOAD_NOTE,) * bool((plan.loads > self._service.arc_room * (1 + 1e-8)).any())
        notes = partial(self._remarks.notes, Charged(market, fares, sums), *further)
        detail = Detail(self._instance, self._settings, market, sums, plan)
        return Result(**totals_of(detail, fares, notes, self._remarks.guesses), gradient=slopes)

    @cached_property
    def _service(self) -> Service:
        days, riders = self._settings.demand.days, self._market(None).riders_today
        return Service(self._instance, days, self._settings.service, riders)

    def _market(self, tariff: str | None) -> Market:
        name = self.baseline if tariff is None else tariff
        if not isinstance(name, str) or name not in self._tariffs:
            raise InputError(f"unknown tariff {name!r}. {suggest(str(name), self._tariffs)}")
        if name not in self._markets:
            parts = (self._tariffs[name], self._travellers, self._attributes, self._threads)
            self._markets.setdefault(name, Market(*parts))  # of two threads, the first wins
        return self._markets[name]

    def _terrain(self, tariff: str | None) -> Terrain:
        market = self._market(tariff)
        if market.tariff.name not in self._terrains:
            parts = (market, self._service, self._settings, self._market(None))
            self._terrains.setdefault(market.tariff.name, Terrain(*parts))
        return self._terrains[market.tariff.name]


def load(
    scenario: FileName | Mapping[str, Any],
    instance: FileName | Instance | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    threads: int | None = None,
) -> Problem:
    """Read a scenario and its instance, and calibrate the demand to the counted trips.

    scenario   a TOML file, or its content as a dictionary
    instance   an HDF5 file or an Instance; by default the file that the scenario names
    overrides  scenario keys to set, such as {"demand.mu": 0.02}
    threads    the most that the kernels may use; by default every core that the process may use
    """
    if threads is not None and not (isinstance(threads, Integral) and threads >= 1):
        raise InputError(f"threads must be a whole number of 1 or more, not {threads!r}.")
    if not isinstance(scenario, str | os.PathLike | Mapping):
        raise InputError(f"scenario must be a file name or a dictionary, not {scenario!r:.80}.")
    if not isinstance(instance, str | os.PathLike | Instance | None):
        raise InputError(f"instance must be a file name or an Instance, not {instance!r:.80}.")
    path = None if isinstance(scenario, Mapping) else Path(scenario)
    content = scenario if isinstance(scenario, Mapping) else read_scenario(Path(scenario))
    with located(str(path or "scenario")):
        settings = check_scenario(with_overrides(content, overrides or {}))
        if instance is None:
            if settings.instance is None:
                raise InputError('it names no instance. Add instance = "city.h5", or give one.')
            instance = (path.parent if path else Path()) / settings.instance
    if not isinstance(instance, Instance):
        instance = read_instance(Path(instance))
    with located(str(path or "scenario")):
        return Problem(settings, instance, int(threads or available_cores()))
