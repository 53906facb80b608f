"""A scenario on an instance, calibrated and ready to evaluate or solve."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from farekern.engine.core import Engine, Haste
from farekern.engine.evaluations import Evaluations
from farekern.engine.proposals import Proposal, read_proposal
from farekern.errors import InputError, located
from farekern.importers.attributes.loading import read_attribute_files
from farekern.model.instance import Instance
from farekern.model.overrides import Table, with_overrides
from farekern.model.own_attributes import AttributeFiles
from farekern.model.scenario import check_scenario, open_scenario
from farekern.model.settings import Settings
from farekern.results import Result, Solution
from farekern.storage.atomic import StrPath
from farekern.storage.instance_file import read_instance
from farekern.support.cores import available_cores


@dataclass(frozen=True)
class Source:
    """What a problem was loaded from. Paths are absolute, or None for what came from memory."""

    content: Table  # the scenario, with its overrides
    folder: Path  # that its relative paths start from
    scenario: Path | None
    instance: Path | None
    files: Mapping[Path, int | None]  # all that were read, and when each was last modified
    overrides: Table = field(default_factory=dict)  # the caller's, which beat a proposal's
    attribute_files: AttributeFiles = field(default_factory=dict)
    haste: Haste | None = None

    def with_files_of(self, settings: Settings) -> "Source":
        """Read the tables of attributes that a scenario names, unless they have been read."""
        found = read_attribute_files(settings, self.folder, self.attribute_files)
        new = {
            own.path: _modified(own.path) for own in found.values() if own.path not in self.files
        }
        return replace(self, files={**self.files, **new}, attribute_files=found)

    def unchanged_files(self) -> list[Path]:
        return [path for path, time in self.files.items() if time and _modified(path) == time]


def _modified(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.is_file() else None


class Problem:
    """Made by `farekern.load`. Threads may share it.

    Threads get the same bits as a serial run. A program may use `highspy` itself, before or after
    farekern and with any `threads` option.
    """

    def __init__(
        self,
        settings: Settings,
        instance: Instance,
        threads: int,
        source: Source,
        like: Engine | None = None,
    ) -> None:
        self._source = source.with_files_of(settings)
        files = self._source.attribute_files
        self._engine = Engine(settings, instance, threads, like, files, source.haste)

    def __reduce__(self) -> tuple[Any, ...]:
        # HiGHS cannot be pickled, and calibrating again gives the same bits.
        return Problem, (self._engine.settings, self.instance, self._engine.threads, self._source)

    @property
    def instance(self) -> Instance:
        return self._engine.instance

    @property
    def tariffs(self) -> tuple[str, ...]:
        return tuple(self._engine.settings.tariffs)

    @property
    def baseline(self) -> str:
        """The tariff in force when the trips were counted."""
        return self._engine.settings.baseline

    def evaluate(
        self,
        fares: Mapping[str, float] | None = None,
        *,
        tariff: str | None = None,
        gradient: bool = False,
        hessian: bool = False,
    ) -> Result:
        """Return the totals at the listed fares, with any that are given in their place.

        fares     values by name, such as {"single[1]": 1.6}; rules are not enforced
        tariff    by default the baseline
        gradient  add each total's slope by each fare; the cost has none
        hessian   add their second derivatives, by total and two fares. Two fares that no pair pays
                  together are not listed, and read as 0.
        """
        return self._engine.evaluate({} if fares is None else fares, tariff, gradient, hessian)

    def evaluate_many(
        self, fares: Any, *, tariff: str | None = None, gradient: bool = False, cost: bool = False
    ) -> Evaluations:
        """Return arrays of the totals at many fares, much sooner than one by one.

        fares  a (points, fares) array, with columns in the order of a result's `fares`; or a
               DataFrame or dictionary of named columns, beside which other fares are as listed

        Rules are not enforced. The points are shared among the threads, and none affects another.
        Totals may come from tables, and then agree with `evaluate` to about ten digits, and
        gradients to nine of their largest entry. With `cost`, or with benefit = "lemma2-plain",
        every pair is visited instead.
        """
        found = self._engine.evaluate_many(fares, tariff, gradient, cost)
        if (wrong := np.isnan(found.demand)).any():
            raise InputError(f"point {wrong.argmax()}: {self._engine.market(tariff).not_finite()}")
        return found

    def solve(self, model: str, *, tariff: str | None = None, algorithm: str = "auto") -> Solution:
        """Return the best fares for max-r, max-p, max-d, max-b, max-s or a scenario's own model.

        tariff     by default the baseline
        algorithm  "slsqp", "auglag" or "sqp" forces one (docs/reference/solver.md)

        Finding no optimum is a status of the result, not an exception.
        """
        return self._engine.solve_along(model, [self._engine.subsidy()], tariff, algorithm)[0]


def engine_of(problem: Problem) -> Engine:
    """The one way from a problem to its parts, for the rest of this package."""
    return problem._engine


def variant(problem: Problem, overrides: Mapping[str, Any]) -> Problem:
    """Return the problem with some scenario keys set, calibrated afresh."""
    engine = engine_of(problem)
    scenario = with_overrides(msgspec.to_builtins(engine.settings), overrides)
    return revised(problem, scenario)


def revised(problem: Problem, content: Table, threads: int | None = None) -> Problem:
    """Return the problem with another scenario in place of its own, calibrated afresh."""
    engine, source = engine_of(problem), replace(source_of(problem), content=content)
    threads = threads or engine.threads
    return Problem(check_scenario(content), engine.instance, threads, source, engine)


def in_haste(problem: Problem, haste: Haste) -> Problem:
    """Return the problem such that it and its variants take these short cuts."""
    engine, source = engine_of(problem), replace(source_of(problem), haste=haste)
    return Problem(engine.settings, engine.instance, engine.threads, source, engine)


def source_of(problem: Problem) -> Source:
    return problem._source


def proposal_of(problem: Problem, name: str) -> Proposal:
    """Return what the scenario says of one of its proposals."""
    source = source_of(problem)
    return read_proposal(engine_of(problem), source.content, source.overrides, name)


def proposed(problem: Problem, name: str) -> tuple[Problem, Result]:
    """Return a proposal's own problem and its result.

    With a model the result is a Solution, which may be infeasible.
    """
    own = proposal_of(problem, name)
    with located(f"proposals.{name}"):
        problem = revised(problem, own.content) if own.overrides else problem
        if own.model:
            return problem, problem.solve(own.model, tariff=own.tariff)
        return problem, problem.evaluate(own.fares, tariff=own.tariff)


def _with_proposals_checked(problem: Problem) -> Problem:
    for name in engine_of(problem).settings.proposals:
        if (own := proposal_of(problem, name)).overrides:  # they may name other tables
            with located(f"proposals.{name}"):
                problem._source = problem._source.with_files_of(check_scenario(own.content))
    return problem


def as_problem(
    scenario: StrPath | Mapping[str, Any] | Problem,
    instance: StrPath | Instance | None,
    overrides: Mapping[str, Any] | None,
    threads: int | None,
) -> Problem:
    """Like `load`, for the functions that take a loaded problem too."""
    if not isinstance(scenario, Problem):
        return load(scenario, instance, overrides, threads=threads)
    if instance is not None:
        raise InputError("a loaded problem has its instance. Give the scenario with another one.")
    if overrides is None and threads is None:
        return scenario
    _check_threads(threads)
    source = source_of(scenario)
    problem = revised(scenario, with_overrides(source.content, overrides or {}), threads)
    problem._source = replace(problem._source, overrides=source.overrides | _copy(overrides))
    return _with_proposals_checked(problem)


def _copy(overrides: Mapping[str, Any] | None) -> Table:
    return with_overrides(overrides or {}, {})


def _check_threads(threads: int | None) -> None:
    if threads is not None and not (isinstance(threads, Integral) and threads >= 1):
        raise InputError(f"threads must be a whole number of 1 or more, not {threads!r}.")


def load(
    scenario: StrPath | Mapping[str, Any],
    instance: StrPath | Instance | None = None,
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
    _check_threads(threads)
    if not isinstance(instance, str | os.PathLike | Instance | None):
        raise InputError(f"instance must be a file name or an Instance, not {instance!r:.80}.")
    opened = open_scenario(scenario, overrides)
    instance = opened.instance_file() if instance is None else instance
    own, city = opened.path and opened.path.absolute(), None
    if not isinstance(instance, Instance):
        city, instance = Path(instance).absolute(), read_instance(Path(instance))
    files = {file: _modified(file) for file in (own, city) if file}
    source = Source(opened.content, opened.folder.absolute(), own, city, files, _copy(overrides))
    with located(opened.name):
        problem = Problem(opened.settings, instance, int(threads or available_cores()), source)
        return _with_proposals_checked(problem)
