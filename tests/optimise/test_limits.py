"""Limits, service settings, held fares and weights, against the paper's formulation."""

from functools import cache

import pytest

import farekern
from tests.helpers.cities import MODELS, scenario_with, small_city
from tests.helpers.naive_policy import Policy

SEGMENTS = {"poor": {"share": 0.3, "car": False, "mu": 0.05, "weight": 1.5}, "rest": {}}


def scenario(tariff=(), **settings):
    made = scenario_with(2, max_trips=40) | {"starts": 1, "benefit": "logsum"} | settings
    made["tariffs"]["today"] |= dict(tariff)
    return made


def solve(model, algorithm="slsqp", **settings):
    return farekern.load(scenario(**settings), small_city()).solve(model, algorithm=algorithm)


@cache
def free(model):
    return solve(model)


def assert_same_optimum(model, algorithm="slsqp", **settings):
    naive = Policy(small_city(), scenario(**settings))
    want, got = naive.solve(model), solve(model, algorithm, **settings)
    assert want.violation < 1e-7
    assert got.status == "optimal", got.reason
    # The augmented Lagrangian meets its constraints only in the limit.
    rel = 1e-6 if algorithm == "slsqp" else 1e-5
    assert got.objective == pytest.approx(want.objective, rel=rel)
    assert naive.value(model, got.fares, slack=1e-6) == pytest.approx(got.objective, rel=1e-6)
    return got


def binding_limit(key):
    """Return a model, and settings in which the limit cuts off that model's free optimum."""
    profit, riders = free("max-p"), free("max-d")
    model, level = {
        "min_demand": ("max-p", (profit.demand + riders.demand) / 2),
        "min_revenue": ("max-d", (riders.revenue + free("max-r").revenue) / 2),
        "min_cost_recovery": ("max-d", (1 + profit.revenue / profit.cost) / 2),
        "max_pair_rise": ("max-r", 0.1),
        "max_segment_rise": ("max-r", 0.1),
    }[key]
    return model, {"limits": {key: level}, "segments": SEGMENTS if "segment" in key else {}}


LIMITS = ["min_demand", "min_revenue", "min_cost_recovery", "max_pair_rise", "max_segment_rise"]


@pytest.mark.parametrize("key", LIMITS)
def test_each_limit(key):
    model, settings = binding_limit(key)
    assert_same_optimum(model, **settings)


@pytest.mark.parametrize("key", LIMITS)
def test_a_shadow_price_is_the_gain_from_easing_its_limit(key):
    model, settings = binding_limit(key)
    level = settings["limits"][key]
    step = 1e-3 * level * (1 if key.startswith("max") else -1)
    eased, tight = (solve(model, **settings | {"limits": {key: level + s}}) for s in (step, -step))
    binding = solve(model, **settings).binding
    prices = [price for name, price in binding.items() if key in name]
    assert prices, binding
    # The difference is of second order in a step of 1e-3, between two inexact optima.
    difference = (eased.objective - tight.objective) / abs(2 * step)
    assert sum(prices) == pytest.approx(difference, rel=1e-3)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("key", ["min_demand", "min_cost_recovery", "max_segment_rise"])
def test_limits_with_auglag(key):
    model, settings = binding_limit(key)
    assert_same_optimum(model, "auglag", **settings)


@pytest.mark.parametrize("model", MODELS)
def test_contradictory_limits_are_infeasible(model):
    limits = {
        "min_demand": 1.2 * free("max-r").demand,
        "min_revenue": 0.9999 * free("max-r").revenue,
    }
    got = solve(model, limits=limits)
    assert (got.status, got.objective) == ("infeasible", None)
    assert "min_demand" in got.reason or "min_revenue" in got.reason


def service(key):
    lines, runs = small_city().lines, free("max-d").frequencies
    busiest = max(runs.values())
    return {
        "load_factor": {"load_factor": 0.12, "periods": 7},
        "costs": {"cost_scale": 0.8, "fixed_cost": 0.1 * free("max-d").cost},
        "min_frequency": {"min_frequency": 0.4 * busiest, "cost_scale": 0.6},
        "min_by_mode": {"min_frequency": {str(lines.mode[0]): busiest}, "cost_scale": 0.6},
        "max_by_line": {"max_frequency": {line: 0.9 * f for line, f in runs.items() if f > 0}},
    }[key]


@pytest.mark.slow_but_first
@pytest.mark.parametrize("model", ["max-p", "max-d"])
@pytest.mark.parametrize(
    "key", ["load_factor", "costs", "min_frequency", "min_by_mode", "max_by_line"]
)
def test_each_service_setting(key, model):
    got = assert_same_optimum(model, service=service(key))
    naive = Policy(small_city(), scenario(service=service(key)))
    runs = list(got.frequencies.values())
    assert (naive.least <= [f + 1e-6 for f in runs]).all()
    assert (naive.most >= [f * (1 - 1e-6) for f in runs]).all()
    assert got.cost == pytest.approx(naive.line_cost @ runs + naive.fixed_cost, rel=1e-9)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("model", MODELS)
def test_a_greatest_frequency_constrains_every_model(model):
    most = 0.6 * max(free(model).frequencies.values())
    got = assert_same_optimum(model, service={"max_frequency": most})
    assert got.objective < free(model).objective
    assert max(got.frequencies.values()) == pytest.approx(most, rel=1e-6)


def test_a_service_too_thin_for_the_dearest_allowed_fares_is_infeasible():
    got = solve("max-r", service={"max_frequency": 0.01}, tariff={"max_rise": 0.1})
    assert got.status == "infeasible"


def test_passenger_km_as_the_measure_of_demand():
    got = assert_same_optimum("max-d", demand_measure="passenger-km")
    assert got.objective == pytest.approx(got.to_dict()["passenger_km"], rel=1e-12)
    assert got.objective > free("max-d").to_dict()["passenger_km"]


@pytest.mark.parametrize("model", ["max-r", "max-p", "max-s"])
def test_fixed_fares_and_max_rise(model):
    got = assert_same_optimum(model, tariff={"fixed": ["single[1]"], "max_rise": 0.1})
    assert got.fares["single[1]"] == 1.45
    assert got.fares["monthly[2]"] <= 49.5 * 1.1 * (1 + 1e-12)


def test_fixed_takes_a_whole_table():
    got = solve("max-r", tariff={"fixed": ["single"]})
    assert (got.status, got.fares["single[1]"], got.fares["single[2]"]) == ("optimal", 1.45, 2.2)
    assert got.fares == solve("max-r", tariff={"fixed": ["single[1]", "single[2]"]}).fares


@pytest.mark.slow_but_first
@pytest.mark.parametrize("model", ["max-p", "max-d", "max-b", "max-s"])
def test_weights_count_in_the_benefit_objectives_only(model):
    assert_same_optimum(model, segments=SEGMENTS)
