"""Measure how fast this machine evaluates and solves a scenario."""

import platform
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from itertools import cycle
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import TypeAlias

import numpy as np
from llvmlite import binding
from numba.core import event

from farekern import __version__
from farekern.model.tables import tables_of
from farekern.optimise.models import MODELS
from farekern.problem import Problem, engine_of
from farekern.support.cores import available_cores
from farekern_kernels.simd import LANES

# Returns a newly calibrated problem that may use so many threads.
Loader: TypeAlias = Callable[[int], Problem]
# Does some work once, and returns the seconds that count.
Trial: TypeAlias = Callable[[], float]

_PACKAGES = ("numba", "llvmlite", "numpy", "scipy", "nlopt", "highspy", "h5py")
# Trials take turns, so that a busy moment slows them all alike.
_TURNS = 3
# At unchanged fares, the linear program for the frequencies would have nothing to do.
_FARE_FACTORS = (1.0, 1.02, 0.98)
_BATCH = 1000  # points


@dataclass(frozen=True)
class Scaling:
    threads: int
    evaluations_per_second: float
    speedup: float
    tabulated_per_second: float | None  # None where the direct kernels serve better


@dataclass(frozen=True)
class Solves:
    model: str
    solves_per_second: float
    evaluations: int
    status: str


@dataclass(frozen=True)
class Speed:
    name: str
    tariff: str
    pairs: int
    fares: int
    threads: int
    compile_seconds: float
    evaluations_per_second: float
    tables_seconds: float | None  # to build them
    scaling: list[Scaling]
    solves: list[Solves]


def machine() -> dict[str, str | int]:
    return {
        "processor": _processor(),
        "cores": available_cores(),
        "vector_lanes": LANES,
        "system": f"{platform.system()} {platform.machine()}",
    }


def versions() -> dict[str, str]:
    found = {"farekern": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:  # installed without metadata, or under another name
            found[package] = "unknown"
    return found


def thread_counts(most: int) -> list[int]:
    """Return 1, 2, 4 and so on, ending with `most`."""
    return [2**power for power in range((most - 1).bit_length())] + [most]


def measure(
    name: str, load: Loader, *, tariff: str | None, threads: int | None, seconds: float
) -> Speed:
    """Time evaluations for half of `seconds` and solves for the rest, after one run of each."""
    counts = thread_counts(min(threads or available_cores(), available_cores()))
    compiling: list[float] = []
    with event.install_timer("numba:compile", compiling.append):
        problem = load(counts[-1])
        listed = problem.evaluate(tariff=tariff)
        problems = [load(count) for count in counts]
        trials = [_evaluation(own, tariff) for own in problems]
        if engine_of(problem).tables(tariff):
            trials += [*(_batch(own, tariff) for own in problems), _build(problem, tariff)]
        for trial in trials:
            trial()
        solutions = [load(counts[-1]).solve(model, tariff=tariff) for model in MODELS]
    every = _rates(trials, seconds / 2)
    rates = every[: len(counts)]
    tabulated: list[float | None] = [*every[len(counts) : -1]] or [None] * len(counts)
    solves = [_solve(load, counts[-1], model, tariff) for model in MODELS]
    return Speed(
        name=name,
        tariff=listed.tariff,
        pairs=len(problem.instance.pairs.origin),
        fares=len(listed.fares),
        threads=counts[-1],
        compile_seconds=float(sum(compiling)),
        evaluations_per_second=rates[-1],
        tables_seconds=1 / every[-1] if tabulated[0] else None,
        scaling=[
            Scaling(count, rate, rate / rates[0], own)
            for count, rate, own in zip(counts, rates, tabulated, strict=True)
        ],
        solves=[
            Solves(solution.model, rate, solution.evaluations, solution.status)
            for solution, rate in zip(solutions, _rates(solves, seconds / 2), strict=True)
        ],
    )


def _evaluation(problem: Problem, tariff: str | None) -> Trial:
    listed = problem.evaluate(tariff=tariff).fares
    nearby = cycle([{name: fare * by for name, fare in listed.items()} for by in _FARE_FACTORS])

    def trial() -> float:
        fares, start = next(nearby), perf_counter()
        problem.evaluate(fares, tariff=tariff, gradient=True)
        return perf_counter() - start

    return trial


def _batch(problem: Problem, tariff: str | None) -> Trial:
    """Its time is that of one point."""
    listed = [*problem.evaluate(tariff=tariff).fares.values()]
    points = np.outer(np.linspace(0.8, 1.2, _BATCH), listed)

    def trial() -> float:
        start = perf_counter()
        problem.evaluate_many(points, tariff=tariff, gradient=True)
        return (perf_counter() - start) / _BATCH

    return trial


def _build(problem: Problem, tariff: str | None) -> Trial:
    def trial() -> float:
        market, start = engine_of(problem).market(tariff), perf_counter()
        tables_of(market)
        return perf_counter() - start

    return trial


def _solve(load: Loader, threads: int, model: str, tariff: str | None) -> Trial:
    def trial() -> float:
        # A problem remembers what its solves found, which would flatter every one but the first.
        problem = load(threads)
        start = perf_counter()
        problem.solve(model, tariff=tariff)
        return perf_counter() - start

    return trial


def _rates(trials: Sequence[Trial], seconds: float) -> list[float]:
    """Return each trial's runs a second, from its median time. Each runs at least once."""
    times: list[list[float]] = [[] for _ in trials]
    spent = [0.0] * len(trials)
    for turn in range(1, _TURNS + 1):
        allowed = seconds / len(trials) * turn / _TURNS
        for at, trial in enumerate(trials):
            while spent[at] < allowed or not times[at]:
                start = perf_counter()
                times[at].append(trial())
                spent[at] += perf_counter() - start
    return [1 / median(taken) for taken in times]


def _processor() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, "") or str(binding.get_host_cpu_name())
