"""A scenario on an instance, calibrated and ready to evaluate or solve."""

import math
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias

from msgspec.structs import replace

from farekern.cores import available_cores
from farekern.errors import InputError, suggest
from farekern.model.attributes import Attributes
from farekern.model.car import find_car
from farekern.model.instance import Floats, Instance
from farekern.model.market import Market
from farekern.model.scenario import check_scenario, read_scenario, with_overrides
from farekern.model.settings import Settings
from farekern.model.tariff import build_tariff, located
from farekern.model.travellers import find_travellers
from farekern.optimise.chain import solve_chain
from farekern.optimise.driver import algorithm_named
from farekern.optimise.explain import binding_constraints, flagged_fares
from farekern.optimise.landscape import Goal, build_goal, goal_totals
from farekern.optimise.models import MODELS, model_name
from farekern.optimise.search import Outcome, Status, Terrain, solve
from farekern.optimise.service import Plan, Service
from farekern.results import TOTAL_ROWS, Detail, Result, Solution
from farekern.storage.instance_file import read_instance
from farekern_kernels.launch import Sums
from farekern_kernels.layout import DEMAND, LEMMA2

FileName: TypeAlias = str | os.PathLike[str]

LEMMA2_NOTE = (
    "Benefit is the paper's Lemma 2, which overstates riders' gain and favours low fares; "
    'set benefit = "logsum" for the expected gain.'
)


class Problem:
    """Made by `farekern.load`."""

    def __init__(self, settings: Settings, instance: Instance, threads: int) -> None:
        self._settings, self._instance, self._threads = settings, instance, threads
        if not len(instance.pairs.origin):
            raise InputError("the instance has no trips. Import it again with its demand.")
        self._attributes = Attributes(instance)
        self._tariffs = {
            name: build_tariff(name, tariff, self._attributes)
            for name, tariff in settings.tariffs.items()
        }
        travellers = find_travellers(instance, settings.demand)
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
        vector = market.tariff.vector({} if fares is None else fares)
        sums = market.sums(vector, plain=self._settings.benefit == "lemma2-plain")
        plan = self._service.plan(sums.by_row[DEMAND][market.rows.row_of_pair])
        slopes = None
        if gradient:
            names, rows = market.tariff.fare_names, sums.measures[:, 1:].tolist()
            slopes = {
                key: dict(zip(names, rows[row], strict=True)) for key, row in TOTAL_ROWS.items()
            }
        return Result(
            **self._totals(market, vector, sums, plan), gradient=slopes, notes=self._notes
        )

    def solve(self, model: str, *, tariff: str | None = None, algorithm: str = "slsqp") -> Solution:
        """Return the best fares for one of max-r, max-p, max-d, max-b and max-s.

        Finding no optimum is a status of the result, not an exception.
        """
        model, terrain = model_name(model), self._terrain(tariff)
        goal = build_goal(MODELS[model], self._settings, terrain.sensitivity)
        return self._solution(
            model, terrain, goal, solve(terrain, goal, algorithm_named(algorithm))
        )

    def _solve_along(
        self, model: str, subsidies: Sequence[float], tariff: str | None, algorithm: str
    ) -> list[Solution]:
        """Solve for each subsidy in place of the scenario's, faster than one by one."""
        model, terrain, rising = model_name(model), self._terrain(tariff), sorted(set(subsidies))
        goals = [
            build_goal(MODELS[model], replace(self._settings, subsidy=s), terrain.sensitivity)
            for s in rising
        ]
        outcomes = solve_chain(terrain, goals, algorithm_named(algorithm)) if goals else []
        found = zip(rising, goals, outcomes, strict=True)
        solutions = {s: self._solution(model, terrain, goal, outcome) for s, goal, outcome in found}
        return [solutions[subsidy] for subsidy in subsidies]

    @cached_property
    def _service(self) -> Service:
        return Service(
            self._instance, self._settings.demand.days * self._settings.service.cost_scale
        )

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
            self._terrains[market.tariff.name] = Terrain(
                market, self._service, self._settings.starts
            )
        return self._terrains[market.tariff.name]

    def _totals(self, market: Market, fares: Floats, sums: Sums, plan: Plan) -> dict[str, Any]:
        values = sums.measures[:, 0].tolist()
        return {
            "tariff": market.tariff.name,
            "fares": dict(zip(market.tariff.fare_names, fares.tolist(), strict=True)),
            **{name: values[row] for name, row in TOTAL_ROWS.items()},
            "cost": plan.cost,
            "_detail": Detail(self._instance, market, sums, plan),
        }

    def _solution(self, model: str, terrain: Terrain, goal: Goal, outcome: Outcome) -> Solution:
        market, sums, peak = terrain.market, outcome.sums, outcome.peak
        if self._settings.benefit == "lemma2-plain":
            sums = market.sums(outcome.fares, plain=True)
        totals = self._totals(market, outcome.fares, sums, outcome.plan)
        rows = goal.scales * (goal.weights @ goal_totals(sums.measures, outcome.plan.cost))
        reason, needed = "", None
        if peak is None:
            reason = (
                "The tariff's rules contradict each other: no fares of 0 or more meet them all."
            )
        elif outcome.status == Status.INFEASIBLE:
            needed = totals["cost"] - totals["revenue"]
            reason = (
                f"No fares meet the budget. A subsidy of {_rounded_up(needed)} would be enough."
            )
        elif outcome.status == Status.NOT_CONVERGED:
            reason = "The search stopped at fares that " + (
                "may still be improved." if peak.verdict.feasible else "break a constraint."
            )
        optimal = peak is not None and outcome.status == Status.OPTIMAL
        return Solution(
            **totals,
            notes=self._notes + (LEMMA2_NOTE,) * bool(goal.weights[:, LEMMA2].any()),
            model=model,
            status=outcome.status.value,
            objective=None
            if outcome.status == Status.INFEASIBLE
            else float(rows[: goal.objectives].min()),
            reason=reason,
            subsidy_needed=needed,
            binding=dict(binding_constraints(goal, terrain.space, peak))
            if peak and optimal
            else {},
            flagged=flagged_fares(terrain, outcome),
            evaluations=outcome.evaluations,
            cuts=outcome.cuts,
        )


def _rounded_up(amount: float) -> str:
    """Round up to six digits or to a whole number, so that the printed amount is enough too."""
    decimals = max(0, 5 - math.floor(math.log10(abs(amount) or 1)))
    return f"{math.ceil(amount * 10**decimals) / 10**decimals:,.{decimals}f}"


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
