"""farekern's side of the benchmarks. Only this module reaches for its private names."""

from collections.abc import Callable
from importlib.resources import files
from itertools import cycle

import demo_solves
import numpy as np
from rival_numpy import City, Floats
from timing import Side

import farekern
from farekern.model.tables import tables_of
from farekern.optimise.evaluators import Tabulated
from farekern.problem import engine_of
from farekern.support.cores import available_cores
from farekern_kernels.layout import Request
from farekern_kernels.simd import LANES

CORES = available_cores()
MACHINE = f"{CORES} cores, vectors of {LANES} doubles"
MODELS = demo_solves.MODELS
SCENARIO = str(files("farekern.data") / "demo.toml")
FARES = np.array([1.6, 2.5, 30.0, 55.0])  # single, then monthly; not those of the calibration
SIZES = {
    1: {},
    3: {"districts": 149, "lines": 80, "arcs": 2000, "pairs": 20_490},
    10: {"districts": 272, "lines": 200, "arcs": 6000, "pairs": 68_300},
    146: {"districts": 1040, "lines": 200, "arcs": 6000, "pairs": 1_000_000},
}


def demo_problem(instance, threads: int = CORES, **overrides) -> farekern.Problem:
    return farekern.load(SCENARIO, instance, overrides, threads=threads)


def plain_arrays(problem: farekern.Problem, zones: str = "zone") -> City:
    """Return the calibrated city, so that no rival has to calibrate."""
    riders = engine_of(problem).travellers[0]
    _, zone = np.unique(problem.instance.pairs.attributes[zones], return_inverse=True)
    columns = (riders.rho, riders.odds_fixed, riders.odds_per_trip)
    return City(riders.mu, riders.weights[0], *columns, zone)


def listed_fares(problem: farekern.Problem, tariff: str | None = None) -> Floats:
    return np.array(list(problem.evaluate(tariff=tariff).fares.values()))


def evaluator(
    problem: farekern.Problem, tariff: str | None = None
) -> Callable[[Floats, bool], Floats]:
    """Return the direct kernels' call, with the rivals' arguments and result."""
    market = engine_of(problem).market(tariff)
    no_cuts = np.empty((0, len(market.rows))), np.empty(0, np.int32)
    requests = [Request(*no_cuts, benefit) for benefit in (False, True)]
    return lambda fares, benefit: market.sums(fares, requests[benefit]).measures[: 2 + benefit]


def tabulated(problem: farekern.Problem) -> Callable[[Floats, bool], Floats]:
    """The same for the call that a solve makes on tables. There must be one segment."""
    engine = engine_of(problem)
    source = Tabulated(engine.tables(), engine.service)
    requests = [source.request(benefit=benefit) for benefit in (False, True)]
    return lambda fares, benefit: source.state(fares, requests[benefit]).measures[0, : 2 + benefit]


def table_builds(problem: farekern.Problem, calls: int) -> Side:
    market = engine_of(problem).market()
    return Side(lambda: tables_of(market), calls)


def _varied(fares: Floats) -> list[Floats]:
    return list(fares * np.random.default_rng(0).uniform(0.8, 1.25, (64, len(fares))))


def evaluations(evaluate, benefit: bool, calls: int, fares: Floats = FARES) -> Side:
    """Time `evaluator`'s result or a rival, at other fares on each call."""
    return Side(lambda x: evaluate(x, benefit), calls, cycle(_varied(fares)).__next__)


def public_evaluations(problem: farekern.Problem, calls: int) -> Side:
    """Time `problem.evaluate`, at other fares on each call."""
    names, varied = problem.evaluate().fares, _varied(listed_fares(problem))
    fares = cycle([dict(zip(names, x.tolist(), strict=True)) for x in varied])
    return Side(lambda x: problem.evaluate(x, gradient=True), calls, fares.__next__)


def solve_all(problem: farekern.Problem) -> dict[str, farekern.Solution]:
    solutions = {model: problem.solve(model) for model in MODELS}
    statuses = {model: solution.status for model, solution in solutions.items()}
    assert set(statuses.values()) == {"optimal"}, statuses
    return solutions


def solves(file, calls: int = 1, **overrides) -> Side:
    """Time five solves on a Problem that is loaded anew, so that it has cached nothing."""
    return Side(solve_all, calls, lambda: demo_problem(file, **overrides))
