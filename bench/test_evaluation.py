"""One evaluation with gradients, on a synthetic city of the paper's size with two zones."""

from dataclasses import replace

import numpy as np
import ours
import pytest
import rivals
from ours import evaluations, public_evaluations
from timing import fastest

import farekern


@pytest.mark.parametrize(
    ("work", "benefit", "target"),
    [("Demand, revenue and gradients", False, 40), ("The same with Lemma 2", True, 25)],
    ids=["basic", "lemma2"],
)
def test_kernel(race, report, city, work, benefit, target):
    problem, alone = ours.demo_problem(city()), ours.demo_problem(city(), threads=1)
    jax = {n: evaluations(f, benefit, 3) for n, f in rivals.in_jax(problem, benefit).items()}
    mode, tailored = fastest(jax), rivals.zones_only(problem, benefit)
    sides = {
        "farekern": evaluations(ours.evaluator(problem), benefit, 50),
        "one thread": evaluations(ours.evaluator(alone), benefit, 30),
        "NumPy": rivals.numpy_evaluations(problem, benefit),
        mode: jax[mode],
        "tailored NumPy": rivals.best_blas(evaluations(tailored, benefit, 8)),
    }
    t = race(sides, rounds=15)
    best = min("NumPy", mode, key=t.get)
    for label, side, shown, extra in [
        ("", "farekern", ["NumPy", mode], {"at_least": target, "headline": True}),
        (", farekern on one thread", "one thread", [best], {}),
    ]:
        text = f"{work}{label}: speed against the faster of NumPy and JAX"
        report(text, t[best] / t[side], {name: t[name] for name in [side, *shown]}, **extra)
    report.ratio(
        f"{work}: speed against NumPy for this tariff only", t, "tailored NumPy", "farekern"
    )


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
    report.ratio(f"{work} an evaluation", t, "200 fares", "4 fares", at_most=1.3)
    report.ratio(f"{work} `evaluate`", t, "`evaluate`, 200", "`evaluate`, 4", at_most=1.3)
