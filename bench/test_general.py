"""The general kernel (a cap, a carnet and a nest), and segments, on a city of the paper's size."""

import numpy as np
import ours
import pytest
import rivals
from ours import evaluations
from rival_general import MODES, TICKETS, JaxNest, NumpyNest
from timing import fastest

import farekern

NEST = 0.5
FARES = {"board": 0.9, "per_km": 0.13, "cap": 55.0, "ten": {"1": 13.0, "2": 19.5}}


def nested_problem(file, **settings):
    tariffs = {"capped": {"fares": FARES, "tickets": TICKETS}}
    return farekern.load({"tariffs": tariffs, "demand": {"ticket_nest": NEST}, **settings}, file)


def test_general_kernel(race, report, city):
    problem = nested_problem(city())
    kernel, fares = ours.evaluator(problem), ours.listed_fares(problem)
    arrays = ours.plain_arrays(problem), problem.instance.pairs.km, NEST
    others = {"NumPy": NumpyNest(*arrays)} | {f"JAX {m}": JaxNest(*arrays, m) for m in MODES}
    moved = fares * np.random.default_rng(0).uniform(0.8, 1.25, len(fares))
    for rival in others.values():
        np.testing.assert_allclose(rival(moved), kernel(moved, False), rtol=1e-9)

    timed = {name: evaluations(rival, False, 3, fares) for name, rival in others.items()}
    numpy = rivals.best_blas(timed.pop("NumPy"))
    mode = fastest(timed)
    sides = {"farekern": evaluations(kernel, False, 20, fares), "NumPy": numpy, mode: timed[mode]}
    t = race(sides, rounds=12)
    work = "A cap, a carnet and a nest: speed against the faster of NumPy and JAX"
    report(work, min(t["NumPy"], t[mode]) / t["farekern"], t, at_least=10)


def unlike_segments(count):
    return {
        f"s{i}": {"share": 1 / count, "mu": 0.02 + 0.003 * i, "value_of_time": 0.1 + 0.01 * i}
        for i in range(count)
    }


@pytest.mark.parametrize("kernel", ["general", "affine"])
def test_segments(race, report, city, kernel):
    make, sides = nested_problem if kernel == "general" else ours.demo_problem, {}
    for count in (8, 4, 2, 1):
        problem = make(city(), segments=unlike_segments(count))
        name = f"{count} segment{'s' * (count > 1)}"
        sides[name] = evaluations(ours.evaluator(problem), False, 10, ours.listed_fares(problem))
    t = race(sides, rounds=10)
    for count in (2, 4, 8):
        work = f"{count} segments instead of 1, {kernel} kernel: time of an evaluation"
        report.ratio(work, t, f"{count} segments", "1 segment", at_most=1.25 * count)
