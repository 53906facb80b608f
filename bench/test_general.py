"""Caps, carnets, nests and segments, on a city of the paper's size.

Fares by distance have no tables. With a cap as well they use the general kernel, which interprets
any formula. Before any timing, the rivals' totals and gradients must match farekern's to 1e-9.
"""

import numpy as np
import ours
import pytest
import rivals
from ours import evaluations
from rival_distance import NumpyDistance, jax_distance
from rival_general import CARNET, MODES, NumpyNest, jax_nest
from timing import fastest

import farekern

NEST = 0.5
RIVALS = "speed against the faster of NumPy and JAX"
TRIP_PRICES = {
    "zone": ("single[zone]", {"single": {"1": 1.45, "2": 2.2}}),
    "distance": ("(board + per_km * km)", {"board": 0.9, "per_km": 0.13}),
}


def nested_problem(file, by="distance", **settings):
    price, fares = TRIP_PRICES[by]
    tariff = {
        "fares": fares | {"cap": 55.0, "ten": {"1": 13.0, "2": 19.5}},
        "tickets": {"capped": f"min({price} * trips, cap)", "carnet": CARNET},
    }
    scenario = {"tariffs": {"capped": tariff}, "demand": {"ticket_nest": NEST}, **settings}
    return farekern.load(scenario, file)


def against_rivals(race, kernels, in_numpy, in_jax, arrays, fares):
    """Return the times, and the faster rival's."""
    others = {"NumPy": in_numpy(*arrays)} | {f"JAX {m}": in_jax(*arrays, m) for m in MODES}
    moved = fares * np.random.default_rng(0).uniform(0.8, 1.25, len(fares))
    for rival in others.values():
        for kernel in kernels.values():
            np.testing.assert_allclose(rival(moved), kernel(moved, False), rtol=1e-9)
    timed = {name: evaluations(rival, False, 3, fares) for name, rival in others.items()}
    numpy = rivals.best_blas(timed.pop("NumPy"))
    mode = fastest(timed)
    sides = {name: evaluations(kernel, False, 30, fares) for name, kernel in kernels.items()}
    t = race(sides | {"NumPy": numpy, mode: timed[mode]}, rounds=12)
    return t, min("NumPy", mode, key=t.get)


def test_cap_by_zone(race, report, city):
    problem = nested_problem(city(), "zone")
    plain = ours.plain_arrays(problem)
    kernels = {"tables": ours.tabulated(problem), "direct": ours.evaluator(problem)}
    arrays, fares = (plain, np.eye(2)[:, plain.zone].copy(), NEST), ours.listed_fares(problem)
    t, best = against_rivals(race, kernels, NumpyNest, jax_nest, arrays, fares)
    work = "with a cap, a carnet and a nest"
    report.ratio(f"An evaluation inside a solve {work}: {RIVALS}", t, best, "tables", at_least=150)
    report.ratio(f"A direct evaluation {work}: {RIVALS}", t, best, "direct")


def test_distance(race, report, city):
    problem = ours.demo_problem(city(), **{"demand.ticket_nest": NEST})
    arrays = ours.plain_arrays(problem), problem.instance.pairs.km, NEST
    kernels, fares = (
        {"direct": ours.evaluator(problem, "distance")},
        ours.listed_fares(problem, "distance"),
    )
    t, best = against_rivals(race, kernels, NumpyDistance, jax_distance, arrays, fares)
    work = f"Fares by distance with a nest: {RIVALS}"
    report.ratio(work, t, best, "direct", at_least=10)


def test_cap_by_distance(race, report, city):
    problem = nested_problem(city())
    km, fares = problem.instance.pairs.km, ours.listed_fares(problem)
    arrays = ours.plain_arrays(problem), np.array([np.ones_like(km), km]), NEST
    kernels = {"direct": ours.evaluator(problem)}
    t, best = against_rivals(race, kernels, NumpyNest, jax_nest, arrays, fares)
    work = f"Fares by distance with a cap, a carnet and a nest: {RIVALS}"
    report.ratio(work, t, best, "direct", at_least=10)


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
        work = f"{count} segments instead of 1, {kernel} kernel: time of a direct evaluation"
        report.ratio(work, t, f"{count} segments", "1 segment", at_most=1.25 * count)
