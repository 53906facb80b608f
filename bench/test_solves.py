"""All five models on the demo city, against the paper's formulation under SLSQP and IPOPT.

Each turn solves a newly loaded Problem. Its time includes the tables, the service programme and the
last, direct evaluation, but not loading. The release is judged by the objectives that it reports.
"""

from functools import partial

import demo_solves
import numpy as np
import ours
import pytest
import rivals
from optima import AGREEMENT, outcome, shortfall
from rival_solvers import OBJECTIVES, RULES, Formulation, ipopt, network_of, slsqp
from timing import Side, fastest


def fastest_evaluator(problem, benefit):
    candidates = {"NumPy": rivals.in_numpy(problem, benefit)} | rivals.in_jax(problem, benefit)
    calls = {name: partial(f, ours.FARES, benefit, True) for name, f in candidates.items()}
    for call in calls.values():
        np.testing.assert_allclose(call()[1], calls["NumPy"]()[1], rtol=1e-9, atol=1e-12)
    name = fastest({name: Side(call, 3) for name, call in calls.items()})
    return name, candidates[name]


def test_five_models(race, report, city):
    problem = ours.demo_problem(city())
    best, listed = ours.solve_all(problem), ours.listed_fares(problem)
    network = network_of(problem.instance)
    evaluators = {benefit: fastest_evaluator(problem, benefit) for benefit in (False, True)}
    once = ours.solve_all(ours.demo_problem(city(), starts=1))
    gaps = {"farekern": {}, "SLSQP": {}, "IPOPT": {}}
    counts = dict.fromkeys(gaps, 0)
    sides = {
        "farekern": ours.solves(city(), 5, starts=1),
        "default": ours.solves(city(), 3),
    }
    for model in ours.MODELS:
        fares = np.array(list(once[model].fares.values()))
        gaps["farekern"][model] = shortfall(problem, model, fares, best[model], RULES)
        counts["farekern"] += once[model].evaluations
        form = Formulation(model, evaluators[bool(OBJECTIVES[model][2])][1], network, listed)
        for name, solver in {"SLSQP": slsqp, "IPOPT": ipopt}.items():
            solve = solver(form)
            gaps[name][model] = shortfall(problem, model, solve(), best[model], RULES)
            counts[name] += form.evaluations
            sides[f"{name} {model}"] = rivals.best_blas(Side(solve), rounds=1)

    t = race(sides, rounds=4)
    for name in ("SLSQP", "IPOPT"):
        t[name] = sum(t[f"{name} {model}"] for model in ours.MODELS)
    # Even a rival that stops short may win a model: leaving it out would flatter us.
    t["fastest rival"] = sum(min(t[f"SLSQP {m}"], t[f"IPOPT {m}"]) for m in ours.MODELS)

    def note(name):
        return f"From one start, {name} {outcome(gaps[name])}, in {counts[name]} evaluations."

    work = "Five models, `starts = 1`:"
    report.ratio(
        f"{work} speed against the faster of SLSQP and IPOPT on each",
        *(t, "fastest rival", "farekern"),
        at_least=100,
        headline=True,
        note=f"The solvers' faster evaluator is {evaluators[False][0]} without Lemma 2, "
        f"and {evaluators[True][0]} with it.",
    )
    for name in ("SLSQP", "IPOPT"):
        report.ratio(f"{work} speed against {name}", t, name, "farekern", note=note(name))
    text = "Five models, default settings: time against `starts = 1`"
    report.ratio(text, t, "default", "farekern", at_most=4, note=note("farekern"))


@pytest.mark.parametrize(
    ("size", "tariff", "case", "target"),
    [(1, None, "", 5), (10, None, ", ten times the size", 8), (1, "distance", ", by distance", 1)],
)
def test_release(race, report, release, city, size, tariff, case, target):
    load = partial(demo_solves.load, ours.SCENARIO, city(size))
    solve = partial(demo_solves.objectives, tariff=tariff)
    sides = {"farekern": Side(solve, 3, load), "release": release.side(solve, load, 3)}
    found = [side.call(*side.arguments()) for side in sides.values()]  # compiles
    assert min(np.divide(*found)) > 1 - AGREEMENT, f"the release beats this version: {found}"
    t = race(sides, rounds=8 if size == 1 else 4)
    text = f"Five models, default settings{case}: speed against the release"
    report.ratio(text, t, "release", "farekern", at_least=target)
