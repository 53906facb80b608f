"""A planner would not laugh at what `init` leads to, on synthetic cities or on BART."""

from dataclasses import replace

import numpy as np
import pytest

import farekern
from farekern import analyses
from tests.helpers.commands import run
from tests.helpers.first_scenarios import bart_scenario, revenue_change

SEEDS = range(6)


def synthetic(folder, seed):
    """As from a feed and a count: fares by distance in some currency, and no car data."""
    rng = np.random.default_rng(seed)
    city = farekern.synthetic_city(seed=seed, districts=20, lines=8, arcs=120, pairs=300)
    km, unknown = city.pairs.km, np.full(300, np.nan)
    fare = rng.choice([1, 160]) * (rng.uniform(1, 2) + rng.uniform(0.5, 2) * km / km.mean())
    pairs = replace(
        city.pairs, car=unknown, car_km=unknown, car_minutes=unknown, attributes={"fare": fare}
    )
    farekern.write_instance(
        replace(city, pairs=pairs, about={"costs": "defaults"}), folder / "city.h5"
    )
    assert run("init", folder / "city.h5", "-o", folder / "first.toml") == 0
    return folder / "first.toml"


@pytest.fixture(scope="module", params=[pytest.param("bart", marks=pytest.mark.slow), *SEEDS])
def scenario(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("advice")
    if request.param == "bart":
        return bart_scenario(request.getfixturevalue("shared"), folder)
    return synthetic(folder, request.param)


def with_pass(scenario, dollars):
    """A pass that costs as many mean trips as so many dollars do on BART."""
    pairs = farekern.load(scenario).instance.pairs
    price = dollars / 4.72 * np.average(pairs.attributes["fare"], weights=pairs.transit)
    return revenue_change(
        scenario, {"tickets": {"single": "level * fare * trips", "pass": str(price)}}
    )


@pytest.mark.parametrize("dollars", [400, 1000])
def test_a_pass_that_next_to_nobody_should_buy_moves_no_revenue(scenario, dollars):
    assert abs(with_pass(scenario, dollars)) < 0.005


def test_a_cheap_pass_loses_money(scenario):
    assert with_pass(scenario, 200) < 0


@pytest.mark.parametrize("car", [True, False])
def test_a_half_price_concession_loses_money(scenario, car):
    segments = {"eligible": {"share": 0.2, "car": car}, "rest": {}}
    change = revenue_change(scenario, {"discounts": {"eligible": 0.5}}, segments=segments)
    assert -0.2 * 0.5 < change < -0.2 * 0.3


@pytest.mark.parametrize("model", ["max-d", "max-b"])
def test_todays_budget_keeps_todays_fares(scenario, model):
    best = farekern.load(scenario).solve(model)
    assert (best.status, best.fares["level"]) == ("optimal", pytest.approx(1, abs=1e-6))
    assert not any("extrapolation" in note for note in best.notes)
    assert {"demand.elasticity", "demand.days", "service.today_cost"} <= set(best.guesses)


def test_closing_a_gap_raises_fares_as_a_spreadsheet_roughly_would(scenario):
    today = farekern.load(scenario).evaluate()
    keys = {"subsidy_change": -0.05 * today.revenue, "service.variable_share": 0}
    best = farekern.load(scenario, overrides=keys).solve("max-d")
    assert best.fares["level"] == pytest.approx(1.05 ** (1 / 0.7), abs=0.005)


def test_the_most_revenue_is_called_an_extrapolation(scenario):
    assert any("extrapolation" in note for note in farekern.load(scenario).solve("max-r").notes)


def test_cheap_and_dear_trips_are_about_equally_elastic(scenario):
    by_fare = analyses.elasticity_table(farekern.load(scenario), by="fare").column("elasticity")
    assert by_fare == pytest.approx([-0.3] * len(by_fare), abs=0.03)


def test_the_best_fare_by_distance_is_not_flat(scenario):
    problem = farekern.load(scenario)
    listed, best = problem.evaluate(tariff="distance"), problem.solve("max-r", tariff="distance")
    assert best.fares["per_km"] > listed.fares["per_km"]
