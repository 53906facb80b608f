"""farekern's side of the benchmarks. Only this module reaches for its private names."""

from collections.abc import Callable
from importlib.resources import as_file, files

import numpy as np
from rival_numpy import City, Floats

import farekern
from farekern.cores import available_cores
from farekern_kernels.layout import Request
from farekern_kernels.simd import LANES

CORES = available_cores()
MACHINE = f"{CORES} cores, vectors of {LANES} doubles"


def demo_problem(instance: farekern.Instance, threads: int) -> farekern.Problem:
    with as_file(files("farekern.data") / "demo.toml") as scenario:
        return farekern.load(scenario, instance=instance, threads=threads)


def plain_arrays(problem: farekern.Problem) -> City:
    """Return the calibrated city, so that no rival has to calibrate."""
    riders = problem._travellers
    _, zone = np.unique(problem.instance.pairs.attributes["zone"], return_inverse=True)
    columns = (riders.rho, riders.odds_fixed, riders.odds_per_trip)
    return City(riders.mu, riders.weights[0], *columns, zone)


def evaluator(problem: farekern.Problem) -> Callable[[Floats, bool], Floats]:
    """Return the call that the optimiser makes, with the rivals' arguments and result."""
    market = problem._market(None)
    no_cuts = np.empty((0, len(market.rows))), np.empty(0, np.int32)
    requests = [Request(*no_cuts, benefit) for benefit in (False, True)]
    return lambda fares, benefit: market.sums(fares, requests[benefit]).measures[: 2 + benefit]
