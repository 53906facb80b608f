"""Warm starts along a subsidy sweep give the answers of lone solves."""

import dataclasses

import numpy as np
import pytest
from cities import demo_scenario
from test_search import pass_scenario, two_kinds_of_rider

import farekern
from farekern.problem import engine_of


def assert_like_lone_solves(scenario, city, model, subsidies):
    chain = engine_of(farekern.load(scenario, city)).solve_along(model, subsidies, None, "slsqp")
    lone = [farekern.load(scenario, city, {"subsidy": s}).solve(model) for s in subsidies]
    assert [found.status for found in chain] == [found.status for found in lone]
    objectives = [[found.objective or 0 for found in side] for side in (chain, lone)]
    np.testing.assert_allclose(*objectives, rtol=1e-7)
    return chain, lone


@pytest.mark.parametrize("model", ["max-p", "max-d", "max-b"])
def test_a_chain_from_infeasible_to_free_travel(model):
    subsidies = np.linspace(5e6, -1e6, 13).tolist()
    assert_like_lone_solves(demo_scenario(), farekern.synthetic_city(), model, subsidies)


def test_a_chain_saves_most_evaluations():
    subsidies = np.linspace(0, 5e5, 24).tolist()
    sides = assert_like_lone_solves(demo_scenario(), farekern.synthetic_city(), "max-d", subsidies)
    chain, lone = (sum(found.evaluations for found in side) for side in sides)
    assert chain < lone / 3


def repeated(city, times):
    """The same travellers as so many times the pairs, which makes the problem a large one."""
    pairs = city.pairs
    names = ("origin", "destination", "car_km", "car_minutes", "km", "minutes", "arcs")
    columns = {name: np.tile(getattr(pairs, name), times) for name in names}
    columns |= {name: np.tile(getattr(pairs, name), times) / times for name in ("transit", "car")}
    start = np.cumsum([0, *np.tile(np.diff(pairs.start), times)])
    return dataclasses.replace(city, pairs=dataclasses.replace(pairs, start=start, **columns))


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
