"""All five models with 200, 2,304 and 10,000 fares, against the release and against IPOPT.

200 fares are a single and a monthly ticket for each of 100 bands, at the paper's size. 2,304 and
10,000 fares are a single ticket for each pair of a railway with 49 stops and 7 lines, or 101 stops
and 14 lines. No fare may more than double, and there is no subsidy. fare_tables.py defines them.

The rival's totals, gradients and Hessians must match farekern's to 1e-10 of the largest entry, and
what IPOPT receives must match central differences to 1e-7. The faster of IPOPT's monotone and
adaptive barrier updates is raced on each model.

The release is stopped after 60 s on a model. Its time until then counts, so the ratio is a lower
bound, and that model's objective is not compared.
"""

import subprocess
from functools import cache, partial

import casadi
import numpy as np
import ours
import pytest
import rivals
from fare_tables import MAX_RISE, TABLES, objectives
from optima import AGREEMENT, outcome, shortfall
from rival_newton import MU_STRATEGIES, SparseFormulation, exact_ipopt
from rival_solvers import network_of
from rival_table import Table
from timing import Side, fastest
from worker import WORKER

PATIENCE = 60  # seconds for each of the release's solves, some of which take many minutes


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    """Return the call that loads a new Problem with so many fares. Its `args` hold the file."""

    @cache
    def loader(fares):
        file = TABLES[fares].write_city(tmp_path_factory.mktemp("table") / "city.h5")
        assert len(ours.listed_fares(TABLES[fares].load(file))) == fares
        return partial(TABLES[fares].load, file)

    return loader


@pytest.fixture(scope="module")
def optima(load):
    """Return the five solutions with so many fares. Finding them compiles the kernels."""
    return cache(lambda fares: ours.solve_all(load(fares)()))


def solves(load, calls: int = 1, **overrides) -> Side:
    return Side(ours.solve_all, calls, partial(load, **overrides))


def test_release(race, report, release, load, optima, tmp_path):
    best, solve, found = optima(200), partial(objectives, ours.MODELS, PATIENCE), {}
    small = TABLES[200]._replace(bands=2)  # compiles the same kernels, and is quickly solved
    release.side(solve, partial(small.load, small.write_city(tmp_path / "small.h5"))).turn()
    compiled, theirs = release.compiled(), release.side(solve, load(200))
    keeping = theirs._replace(call=lambda ready: found.update(theirs.call(ready)))
    t = race({"farekern": solves(load(200), 3), "release": keeping}, rounds=1)
    assert compiled
    assert release.compiled() == compiled, "the release compiled while it was timed"

    gaps = {model: 1 - found[model] / best[model].objective for model in found}
    assert gaps, "the release solved no model in time, so no objective can be compared"
    assert min(gaps.values()) > -AGREEMENT, f"the release beats this version: {gaps}"
    note = f"With 200 fares, the release {outcome(gaps)}."
    if stopped := ", ".join(model for model in ours.MODELS if model not in found):
        note += f" It is stopped after {PATIENCE} s on {stopped}, so that ratio is a lower bound."
    report.ratio(
        "200 fares, five models, default settings: speed against the release",
        *(t, "release", "farekern"),
        at_least=20,
        note=note,
    )


def test_fare_for_each_pair(race, report, load, optima):
    optima(2_304), optima(200)  # compiles
    t = race({f"{fares:,} fares": solves(load(fares)) for fares in (2_304, 200)}, rounds=3)
    report.ratio("2,304 fares, five models, default settings: time against 200", t, *t, at_most=5)


def test_memory(race, report, load, optima):
    optima(2_304)  # compiles, so that the worker does not
    command, peaks = [*WORKER, "table", *load(10_000).args, "10000"], []
    t = race({"process": Side(lambda: peaks.append(int(subprocess.check_output(command))))}, 1)
    work = "10,000 fares, five models, default settings: peak memory"
    report(work, max(peaks) / 1e9, t, at_most=2, unit=" GB")


def check_totals(table: Table, problem) -> None:
    """Compare the rival's totals and both orders of their derivatives with farekern's."""
    listed, rng = problem.evaluate().fares, np.random.default_rng(0)
    fares = np.array(list(listed.values())) * rng.uniform(0.8, 1.25, len(listed))
    given = dict(zip(listed, fares.tolist(), strict=True))
    expected, names = problem.evaluate(given, gradient=True, hessian=True), list(listed)
    (values, demand), slopes = table.move(fares), table.slopes()[0]
    by_band = np.reshape(names, (-1, len(demand)))
    for row, total in enumerate(["demand", "revenue", "benefit_lemma2"]):
        blocks, bends = table.hessian(np.eye(3)[row], 0 * demand), expected.hessian[total]
        entries = np.vectorize(lambda first, second, bends=bends: bends[first][second])
        assert_close(values[row], getattr(expected, total), 1e-10)
        assert_close(slopes[row], [expected.gradient[total][name] for name in names], 1e-10)
        assert_close(blocks, entries(by_band[:, None], by_band), 1e-10)


def check_rows(form: SparseFormulation) -> None:
    """farekern has no row for an arc, so compare their derivatives with central differences."""
    rng, step = np.random.default_rng(0), 1e-5
    v, along = rng.uniform(0.8, 1.25, (2, len(form.start)))
    multipliers = rng.normal(size=len(form.values(v)))

    def slopes(v):
        jacobian = casadi.DM(form.jacobian_pattern, form.jacobian(v)).full()
        return np.vstack([form.gradient(v), jacobian])

    def difference(function):
        return (function(v + step * along) - function(v - step * along)) / (2 * step)

    upper = casadi.DM(form.hessian_pattern, form.hessian(v, multipliers)).sparse()
    bends = upper @ along + upper.T @ along - upper.diagonal() * along
    assert_close(slopes(v) @ along, difference(form.values), 1e-7)
    assert_close(bends, multipliers @ difference(slopes), 1e-7)


def assert_close(found, expected, tolerance: float) -> None:
    """A slope may pass through 0, so the tolerance is a fraction of the largest."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("fares", [200, 2_304])
def test_ipopt(race, report, load, optima, fares):
    problem, best, tickets = load(fares)(), optima(fares), list(TABLES[fares].fares)
    riders, network = ours.plain_arrays(problem, "band"), network_of(problem.instance)
    check_totals(Table(riders, tickets, benefit=True), problem)
    once = ours.solve_all(load(fares)(starts=1))
    sides = {"default": solves(load(fares)), "one start": solves(load(fares), starts=1)}
    gaps, evaluations = {}, 0
    for model in ours.MODELS:
        form = SparseFormulation(model, riders, tickets, network, ours.listed_fares(problem))
        check_rows(form)
        ways = {name: Side(exact_ipopt(form, MAX_RISE, name)) for name in MU_STRATEGIES}
        faster = ways[fastest({n: rivals.with_blas_threads(s, 1) for n, s in ways.items()}, 1)]
        gaps[model] = shortfall(problem, model, faster.call(), best[model])
        evaluations += form.evaluations
        sides[model] = rivals.best_blas(faster, rounds=1)

    t = race(sides, rounds=2)
    t["IPOPT"] = sum(t[model] for model in ours.MODELS)
    own_gaps = {model: 1 - once[model].objective / best[model].objective for model in once}
    own_evaluations = sum(solution.evaluations for solution in once.values())
    for settings, side, name, ending in [
        ("default settings", "default", "IPOPT", f"{outcome(gaps)}, in {evaluations}"),
        ("`starts = 1`", "one start", "farekern", f"{outcome(own_gaps)}, in {own_evaluations}"),
    ]:
        work = f"{fares:,} fares, five models, {settings}: speed against IPOPT with exact Hessians"
        note = f"With {fares:,} fares and one start, {name} {ending} evaluations."
        report.ratio(work, t, "IPOPT", side, note=note)
