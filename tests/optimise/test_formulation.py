"""The cut method finds the optima of the paper's formulation, which keeps the frequencies."""

import pytest

import farekern
from tests.helpers.cities import MODELS, demo_scenario, small_city
from tests.helpers.naive import Naive


def assert_same_optimum(city, scenario, model, tariff="zones", algorithm="slsqp"):
    naive = Naive(city, scenario)
    want = naive.solve(model, tariff)
    assert want.violation < 1e-8

    got = farekern.load(scenario, instance=city).solve(model, tariff=tariff, algorithm=algorithm)
    assert got.status == "optimal"
    # The augmented Lagrangian meets its constraints only in the limit.
    assert got.objective == pytest.approx(
        want.objective, rel=1e-7 if algorithm == "slsqp" else 1e-5
    )

    there = naive.totals(dict(got.fares), tariff)
    assert got.cost == pytest.approx(there["cost"], rel=1e-7)
    assert naive.rule_slacks(got.fares, tariff).min(initial=0) > -1e-6 * max(*got.fares.values(), 1)
    if model in ("max-d", "max-b"):
        assert there["cost"] * (1 - 1e-6) <= there["revenue"] + scenario.get("subsidy", 0)


@pytest.mark.parametrize("seed", range(2), ids="seed{}".format)
@pytest.mark.parametrize("model", MODELS)
def test_each_model(model, seed):
    assert_same_optimum(small_city(seed), demo_scenario(starts=1), model)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("model", MODELS)
def test_each_model_with_auglag(model):
    assert_same_optimum(small_city(), demo_scenario(starts=1), model, algorithm="auglag")


@pytest.mark.parametrize("model", ["max-b", "max-s"])
def test_the_log_sum_as_objective(model):
    assert_same_optimum(small_city(), demo_scenario(starts=1, benefit="logsum"), model)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("model", ["max-p", "max-d"])
@pytest.mark.parametrize("subsidy", [-2000, 10_000, 1e6])
def test_a_subsidy(subsidy, model):
    assert_same_optimum(small_city(), demo_scenario(starts=1, subsidy=subsidy), model)


@pytest.mark.slow
@pytest.mark.parametrize("tariff", ["reduced", "distance", "tapered"])
def test_a_tariff_that_is_not_the_baseline(tariff):
    assert_same_optimum(small_city(), demo_scenario(starts=1), "max-d", tariff)
