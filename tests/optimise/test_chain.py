"""Warm starts along a sweep give the answers of lone solves."""

from functools import cache

import numpy as np
import pytest

import farekern
from farekern.engine.core import Engine, solve_chain
from farekern.optimise import chain as chain_module
from farekern.problem import engine_of
from farekern.sweeps.plan import make_plan
from farekern.sweeps.work import run_batch
from tests.helpers.cities import demo_scenario, repeated
from tests.helpers.two_peaks import pass_scenario, two_kinds_of_rider


def assert_like_lone_solves(scenario, city, model, subsidies):
    chain = engine_of(farekern.load(scenario, city)).solve_along(model, subsidies, None, "slsqp")
    lone = [farekern.load(scenario, city, {"subsidy": s}).solve(model) for s in subsidies]
    assert [found.status for found in chain] == [found.status for found in lone]
    objectives = [[found.objective or 0 for found in side] for side in (chain, lone)]
    np.testing.assert_allclose(*objectives, rtol=1e-7)
    return chain, lone


@pytest.mark.slow
@pytest.mark.parametrize("model", ["max-p", "max-d", "max-b"])
def test_a_chain_from_infeasible_to_free_travel(model):
    subsidies = np.linspace(5e6, -1e6, 13).tolist()
    assert_like_lone_solves(demo_scenario(), farekern.synthetic_city(), model, subsidies)


@pytest.mark.slow
def test_a_chain_saves_most_evaluations():
    subsidies = np.linspace(0, 5e5, 24).tolist()
    sides = assert_like_lone_solves(demo_scenario(), farekern.synthetic_city(), "max-d", subsidies)
    chain, lone = (sum(found.evaluations for found in side) for side in sides)
    assert chain < lone / 3


@pytest.mark.slow_but_first
@pytest.mark.parametrize("times", [1, 1100])
def test_a_chain_follows_the_best_peak_when_it_jumps(times):
    city, subsidies = repeated(two_kinds_of_rider(), times), np.linspace(-12e4, 2e4, 15).tolist()
    chain, _ = assert_like_lone_solves(pass_scenario(), city, "max-d", subsidies)
    fares = [found.fares["pass"] for found in chain if found.status == "optimal"]
    assert max(-np.diff(fares)) > 40


def test_a_sweep_of_the_reference_two_peaks_agrees_with_lone_solves(shared, tmp_path):
    case = shared / "cases/two-peaks"
    scenario, city = case / "scenario.toml", farekern.import_tables(case)
    vary = {"demand.share_floor": "1e-4,1e-2", "subsidy": "-150000:0:16"}
    models = ["max-p", "max-d"]
    rows = farekern.sweep(
        scenario, tmp_path / "s.sqlite", instances=[city], vary=vary, models=models
    )
    for row in rows:
        lone = farekern.load(scenario, city, {key: row[key] for key in vary}).solve(row["model"])
        assert row["status"] == lone.status
        assert (row["objective"] or 0) == pytest.approx(lone.objective or 0, rel=1e-6)
    fares = [row["monthly"] for row in rows if row["status"] == "optimal"]
    assert min(fares) < 60
    assert max(fares) > 200


def sweep_rows(scenario, city, vary, models):
    plan, cities = make_plan(scenario, instances=[city], vary=vary, models=models)
    assert all(batch.chain for batch in plan.batches())
    found = [row for batch in plan.batches() for row in run_batch(batch, cities[batch.digest], 1)]
    return [row for _, row in sorted(found)]


@pytest.fixture
def lone_solves(monkeypatch):
    """A list that grows with each point that is solved in full."""
    calls, real = [], chain_module.solve
    monkeypatch.setattr(chain_module, "solve", lambda *given: calls.append(1) or real(*given))
    return calls


@cache
def town():
    return farekern.synthetic_city(districts=30, lines=12, arcs=260, pairs=800)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "values", "settings"),
    [
        ("subsidy", "-1.8e5:-0.4e5:128", {}),
        ("subsidy_change", "-2e4:2e4:64", {"subsidy": "today"}),
        ("subsidy", "0:3e4:64", {"limits": {"max_pair_rise": 0.1}}),
        ("demand.mu", "0.03:0.036:48", {}),
        ("demand.mu", "0.03:0.036:48", {"subsidy": -1.25e5}),
        ("demand.elasticity", "-0.5:-0.44:24", {}),
        ("demand.ticket_nest", "0.9:1:24", {}),
        ("service.cost_scale", "1:1.1:24", {}),
        ("limits.min_revenue", "1.9e5:2e5:24", {}),
        ("tariffs.zones.max_rise", "0.1:0.2:24", {"subsidy": -6e4}),
        ("monthly[1]", "30:33:24", {}),
    ],
)
def test_any_key_is_followed_and_gives_the_lone_answers(key, values, settings, lone_solves):
    scenario = demo_scenario(**settings)
    rows = sweep_rows(scenario, town(), {key: values}, ["max-d"])
    assert len(lone_solves) < len(rows) / 2
    for row in rows[1::5]:
        value = row.get(f"varied.{key}", row[key])
        full = "tariffs.zones.fares.monthly.1" if key == "monthly[1]" else key
        lone = farekern.load(scenario, town(), {full: value}).solve("max-d")
        assert (row["status"], row["reason"] or "") == (lone.status, lone.reason)
        for name in ("objective", "subsidy_needed"):
            assert (row[name] or 0) == pytest.approx(getattr(lone, name) or 0, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("times", [1, 1100])
def test_a_sweep_of_a_demand_key_changes_peak_where_lone_solves_do(times):
    city = repeated(two_kinds_of_rider(), times)
    rows = sweep_rows(pass_scenario(), city, {"demand.share_floor": "1e-4:2e-3:70"}, ["max-r"])
    for row in rows:
        own = farekern.load(
            pass_scenario(), city, {"demand.share_floor": row["demand.share_floor"]}
        )
        assert row["objective"] == pytest.approx(own.solve("max-r").objective, rel=1e-9)
    assert max(-np.diff([row["pass"] for row in rows])) > 30


def test_a_peak_that_is_best_only_in_the_middle_is_found():
    """Both ends are the same problem, so nothing there hints at it."""
    city, floors = two_kinds_of_rider(), [0.2] * 6 + [1e-4] * 12 + [0.2] * 6
    problems = [farekern.load(pass_scenario(), city, {"demand.share_floor": f}) for f in floors]
    found = dict(solve_chain(lambda at: (engine_of(problems[at]), 0), 24, "max-r", None, "auto"))
    assert found[0].fares["pass"] < 100 < found[12].fares["pass"]
    wanted = [problem.solve("max-r").objective for problem in problems]
    assert [found[at].objective for at in range(24)] == pytest.approx(wanted, rel=1e-9)


@pytest.mark.slow
def test_an_engine_that_shares_parts_gives_the_bits_of_one_that_does_not():
    first = engine_of(farekern.load(demo_scenario(), town(), threads=1))
    first.solve_along("max-d", [0], "reduced")
    for overrides in ({"demand.mu": 0.02}, {"demand.days": 20}, {"demand.cost_damping": 0.4}):
        own = engine_of(farekern.load(demo_scenario(), town(), overrides, threads=1))
        shared = Engine(own.settings, town(), 1, like=first)
        assert (shared.service is first.service) == ("demand.days" not in overrides)
        one, other = (e.solve_along("max-d", [0], "reduced")[0].to_dict() for e in (own, shared))
        assert one == other
