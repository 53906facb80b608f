"""Facts that hold in every city, tried on seeded ones."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

import farekern
from farekern.model.build import build_instance
from tests.helpers.cities import (
    MODELS,
    demo_scenario,
    grid_tables,
    moved,
    scenario_with,
    small_city,
)
from tests.helpers.naive import TOTALS

seeds = pytest.mark.parametrize("seed", range(4), ids="seed{}".format)


@seeds
def test_raising_any_fare_lowers_demand_and_benefit(seed):
    problem = farekern.load(scenario_with(5), instance=small_city(seed))
    fares = moved(problem.evaluate({}).fares, seed)
    before = problem.evaluate(fares)
    for name, fare in fares.items():
        after = problem.evaluate(fares | {name: 1.2 * fare})
        for total in ("demand", "benefit_lemma2", "benefit_logsum"):
            assert getattr(after, total) < getattr(before, total), (name, total)
        # Pairs that do not pay this fare may differ by rounding.
        assert (after.pairs["demand"] <= before.pairs["demand"] * (1 + 1e-12)).all(), name


def in_currency(rate, seed):
    """The same city and scenario, with every amount of money multiplied by `rate`."""
    city = small_city(seed)
    city = replace(city, lines=replace(city.lines, cost_per_km=rate * city.lines.cost_per_km))
    scenario = demo_scenario(subsidy=5000 * rate, benefit="logsum")
    scenario["demand"] = {
        "mu": 1 / (30 * rate),
        "value_of_time": 0.1 * rate,
        "car_fixed": 100 * rate,
        "car_per_km": 0.1 * rate,
    }
    for table in scenario["tariffs"]["zones"]["fares"].values():
        table.update({zone: rate * fare for zone, fare in table.items()})
    return farekern.load(scenario, instance=city)


@seeds
@pytest.mark.parametrize("rate", [1e-3, 160, 25_000])
def test_scaling_the_currency_scales_the_totals(rate, seed):
    home, abroad = in_currency(1, seed), in_currency(rate, seed)
    fares = moved(home.evaluate({}).fares, seed)
    want = home.evaluate(fares)
    got = abroad.evaluate({name: rate * fare for name, fare in fares.items()})
    assert got.demand == pytest.approx(want.demand, rel=1e-10)
    for total in ("revenue", "cost", "benefit_lemma2", "benefit_logsum"):
        assert getattr(got, total) / rate == pytest.approx(getattr(want, total), rel=1e-9), total


@pytest.mark.slow_but_first
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("rate", [1e-3, 25_000])
def test_scaling_the_currency_scales_the_optimum(rate, model):
    want, got = in_currency(1, seed=0).solve(model), in_currency(rate, seed=0).solve(model)
    assert want.status == got.status == "optimal"
    unit = 1 if model == "max-d" else rate
    assert got.objective / unit == pytest.approx(want.objective, rel=1e-7)
    # Optima are flat: fares are only as sharp as the square root of the objective's error.
    fares = {name: fare / rate for name, fare in got.fares.items()}
    assert fares == pytest.approx(dict(want.fares), rel=1e-3, abs=1e-4)


@seeds
def test_the_order_of_rows_does_not_matter(seed):
    rng = np.random.default_rng(seed)
    tables = grid_tables(seed)
    shuffled = deepcopy(tables)
    for table in shuffled.values():
        order = rng.permutation(len(next(iter(table.values()))))
        table.update({name: column[order] for name, column in table.items()})

    want, got = (
        farekern.load(demo_scenario(), instance=build_instance(**given)).evaluate(
            {}, tariff="distance", gradient=True
        )
        for given in (tables, shuffled)
    )
    assert got.cost == pytest.approx(want.cost, rel=1e-9)
    for total in TOTALS:
        assert getattr(got, total) == pytest.approx(getattr(want, total), rel=1e-12), total
        assert dict(got.gradient[total]) == pytest.approx(dict(want.gradient[total]), rel=1e-10)


@seeds
@pytest.mark.parametrize("mu", [1e-4, 1 / 30, 1])
@pytest.mark.parametrize("floor", [1e-4, 0.1])
def test_calibration_recovers_the_clipped_shares(floor, mu, seed):
    city = build_instance(**grid_tables(seed))
    travellers = city.pairs.transit + city.pairs.car
    observed = city.pairs.transit / travellers
    assert (observed.min(), observed.max()) == (0, 1)

    problem = farekern.load(scenario_with(3, mu=mu, share_floor=floor), instance=city)
    modelled = problem.evaluate({}).pairs["demand"] / travellers
    np.testing.assert_allclose(modelled, np.clip(observed, floor, 1 - floor), rtol=1e-10)
