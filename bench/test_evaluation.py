"""One evaluation with gradients, on a synthetic city of the paper's size with two zones.

An evaluation gives demand, revenue and their gradients, at other fares on each call. Inside a solve
it is the solver's call on tables, on one thread. A direct one visits every pair, as the rivals do,
on all cores. `evaluate` adds both benefits, the cost and the result object; its kernel is the one
with benefits.

Building the tables includes sorting the pairs into classes and laying out their prices. At the
paper's size it stays on one thread, since the parallel form would add seconds to the first run.

The tailored NumPy rival cannot price by distance, and gives no demand by pair, which the cost
needs. So it has rows of its own.
"""

from dataclasses import replace

import numpy as np
import ours
import pytest
import rivals
from ours import evaluations, public_evaluations
from timing import Side, fastest

import farekern

RIVALS = "speed against the faster of NumPy and JAX"


@pytest.mark.parametrize("benefit", [False, True], ids=["basic", "lemma2"])
def test_kernel(race, report, city, benefit):
    problem, alone = ours.demo_problem(city()), ours.demo_problem(city(), threads=1)
    jax = {n: evaluations(f, benefit, 3) for n, f in rivals.in_jax(problem, benefit).items()}
    mode, tailored = fastest(jax), rivals.zones_only(problem, benefit)
    sides = {
        "tables": evaluations(
            rivals.checked(ours.tabulated(problem), problem, benefit), benefit, 200
        ),
        "direct": evaluations(ours.evaluator(problem), benefit, 50),
        "one thread": evaluations(ours.evaluator(alone), benefit, 30),
        "NumPy": rivals.numpy_evaluations(problem, benefit),
        mode: jax[mode],
        "tailored NumPy": rivals.best_blas(evaluations(tailored, benefit, 8)),
    }
    t = race(sides, rounds=15)
    best, lemma2 = min("NumPy", mode, key=t.get), " with Lemma 2" * benefit
    for work, side, shown, extra in [
        (f"An evaluation inside a solve{lemma2}", "tables", ["NumPy", mode], {"at_least": 150}),
        (f"A direct evaluation{lemma2}", "direct", [best], {}),
        (f"A direct evaluation{lemma2} on one thread", "one thread", [best], {}),
    ]:
        times, leads = (
            {name: t[name] for name in [side, *shown]},
            side != "one thread" and not benefit,
        )
        report(f"{work}: {RIVALS}", t[best] / t[side], times, headline=leads, **extra)
    for work, side in [
        ("An evaluation inside a solve", "tables"),
        ("A direct evaluation", "direct"),
    ]:
        text = f"{work}{lemma2}: speed against NumPy for this tariff only"
        report.ratio(text, t, "tailored NumPy", side)


@pytest.mark.parametrize("threads", sorted({ours.CORES, 1}))
def test_build(race, report, city, threads):
    problem = ours.demo_problem(city(), threads)
    direct = evaluations(ours.evaluator(problem), False, 30)
    t = race({"build": ours.table_builds(problem, 20), "direct": direct}, rounds=15)
    work = f"Building the tables{' on one thread' * (threads < ours.CORES)}"
    text = f"{work}: time against a direct evaluation"
    report.ratio(text, t, "build", "direct", at_most=2)


def test_evaluate_many(race, report, city):
    problem = ours.demo_problem(city())
    points = ours.listed_fares(problem) * np.random.default_rng(0).uniform(0.5, 2, (10_000, 4))
    many = problem.evaluate_many(points)
    named = [dict(zip(many.fare_names, point, strict=True)) for point in points.tolist()]
    for name, column in many.to_dict().items():
        wanted = [getattr(problem.evaluate(fares), name) for fares in named[:20]]
        np.testing.assert_allclose(column[:20], wanted, rtol=1e-10)
    sides = {
        "`evaluate_many`": Side(lambda: problem.evaluate_many(points), 3),
        "loop": Side(lambda: [problem.evaluate(fares).demand for fares in named]),
    }
    text = "`evaluate_many`, 10,000 points: speed against a loop over `evaluate`"
    report.ratio(text, race(sides, rounds=3), *reversed(sides), at_least=50)


def test_evaluate(race, report, city):
    problem = ours.demo_problem(city())
    sides = {
        "evaluate": public_evaluations(problem, 30),
        "kernel": evaluations(ours.evaluator(problem), True, 30, ours.listed_fares(problem)),
        "NumPy": rivals.numpy_evaluations(problem),
    }
    t, work = race(sides, rounds=15), "`evaluate(gradient=True)`: time against"
    report.ratio(f"{work} its kernel", t, "evaluate", "kernel", at_most=2)
    report.ratio(f"{work} one NumPy evaluation", t, "evaluate", "NumPy", at_most=0.25)


def with_zones(instance, zones):
    """Return a problem whose pairs fall at random into zones, each with two fares."""
    zone = 1.0 + np.random.default_rng(0).integers(zones, size=len(instance.pairs.km))
    instance = replace(instance, pairs=replace(instance.pairs, attributes={"zone": zone}))
    fares = {
        name: {str(1 + z): lowest * (1 + z / zones / 2) for z in range(zones)}
        for name, lowest in {"single": 1.45, "monthly": 32.5}.items()
    }
    tickets = {"single": "trips * single[zone]", "monthly": "monthly[zone]"}
    tariffs = {"zones": {"fares": fares, "tickets": tickets}}
    return farekern.load({"baseline": "zones", "tariffs": tariffs}, instance)


def test_many_fares(race, report, city):
    instance, sides = farekern.read_instance(city()), {}
    for count in (200, 4):
        problem = with_zones(instance, count // 2)
        fares = ours.listed_fares(problem)
        assert len(fares) == count
        sides[f"{count} fares"] = evaluations(ours.evaluator(problem), False, 40, fares)
        sides[f"`evaluate`, {count}"] = public_evaluations(problem, 20)
    t, work = race(sides, rounds=20), "200 fares instead of 4: time of"
    report.ratio(f"{work} a direct evaluation", t, "200 fares", "4 fares", at_most=1.3)
    report.ratio(f"{work} `evaluate`", t, "`evaluate`, 200", "`evaluate`, 4", at_most=1.3)
