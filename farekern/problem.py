"""A scenario on an instance, calibrated and ready to evaluate or solve."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias

import msgspec

from farekern.cores import available_cores
from farekern.errors import InputError, suggest
from farekern.model.attributes import Attributes
from farekern.model.car import find_car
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


class Problem:
    """Made by `farekern.load`."""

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
        baseline = Market(self._tariffs[settings.baseline], travellers, self._attributes, threads)
        self._travellers = baseline.calibrate()
        self._markets = {settings.baseline: baseline}
        self._terrains: dict[str, Terrain] = {}
        self._notes = ("The city is synthetic.",) * ("synthetic" in instance.about)
        self._notes += tuple(filter(None, [find_car(instance, settings.demand).note]))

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
        return self._solve_along(model, [self._settings.subsidy], tariff, algorithm)[0]

    def _solve_along(
        self, model: str, subsidies: Sequence[float], tariff: str | None, algorithm: str
    ) -> list[Solution]:
        """Solve for each subsidy in place of the scenario's, faster than one by one."""
        model, terrain, rising = model_name(model), self._terrain(tariff), sorted(set(subsidies))
        goals = [terrain.goal(MODELS[model], subsidy) for subsidy in rising]
        outcomes = solve_chain(terrain, goals, algorithm_named(algorithm)) if goals else []
        context = (terrain, self._settings, self._instance, self._notes)
        solutions = {
            subsidy: make_solution(model, outcome, goal, *context)
            for subsidy, goal, outcome in zip(rising, goals, outcomes, strict=True)
        }
        return [solutions[subsidy] for subsidy in subsidies]

    def _with(self, overrides: Mapping[str, Any]) -> "Problem":
        """Return this problem with some scenario keys set, calibrated afresh."""
        scenario = with_overrides(msgspec.to_builtins(self._settings), overrides)
        return Problem(check_scenario(scenario), self._instance, self._threads)

    def _dearer(self, factors: Mapping[str, float]) -> Result:
        """Return today's result with these tickets' prices multiplied, for the same travellers."""
        today = self._tariffs[self.baseline]
        prices = {name: Node("*", (today.tickets[name], float(f))) for name, f in factors.items()}
        tariff = replace(today, tickets={**today.tickets, **prices})
        market = Market(tariff, self._travellers, self._attributes, self._threads)
        return self._result(market, tariff.listed, gradient=False)

    def _result(self, market: Market, fares: Floats, gradient: bool) -> Result:
        sums = market.sums(fares, plain=self._settings.benefit == "lemma2-plain")
        plan = self._service.plan(sums.by_row[DEMAND][market.rows.row_of_pair])
        slopes, notes = None, self._notes
        if gradient:
            names, rows = market.tariff.fare_names, sums.measures[:, 1:].tolist()
            slopes = {n: dict(zip(names, rows[row], strict=True)) for n, row in TOTAL_ROWS.items()}
        if (plan.loads > self._service.arc_room * (1 + 1e-8)).any():
            notes += ("Some arcs need more than max_frequency; the cost leaves that load out.",)
        detail = Detail(self._instance, market, sums, plan)
        return Result(**totals_of(detail, fares), gradient=slopes, notes=notes)

    @cached_property
    def _service(self) -> Service:
        return Service(self._instance, self._settings.demand.days, self._settings.service)

    def _market(self, tariff: str | None) -> Market:
        name = self.baseline if tariff is None else tariff
        if not isinstance(name, str) or name not in self._tariffs:
            raise InputError(f"unknown tariff {name!r}. {suggest(str(name), self._tariffs)}")
        if name not in self._markets:
            parts = (self._tariffs[name], self._travellers, self._attributes, self._threads)
            self._markets[name] = Market(*parts)
        return self._markets[name]

    def _terrain(self, tariff: str | None) -> Terrain:
        market = self._market(tariff)
        if market.tariff.name not in self._terrains:
            parts = (market, self._service, self._settings, self._market(None))
            self._terrains[market.tariff.name] = Terrain(*parts)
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
