"""Caps put kinks in the objective. No point of a fine grid may beat the solver's optimum."""

from functools import cache
from itertools import product

import numpy as np
import pytest

import farekern
from tests.helpers.cities import MODELS, small_city
from tests.helpers.naive_policy import Policy

CAPPED = "min(single * trips, cap)"
CASES = {
    "sixty kinks": ({"capped": CAPPED}, {}),
    # So few trip counts make each kink sharp.
    "three kinks": (
        {"capped": CAPPED},
        {"trip_weights": [0] * 9 + [3] + [0] * 9 + [4, *[0] * 19, 3]},
    ),
    "nested": (
        {"capped": CAPPED, "carnet": "9 * single * ceil(trips / 10)"},
        {"ticket_nest": 0.4, "counts": "trips", "max_trips": 40},
    ),
}


def scenario(case):
    tickets, demand = CASES[case]
    tariff = {"tickets": tickets, "fares": {"single": 1.7, "cap": 45.0}}
    return {"baseline": "t", "tariffs": {"t": tariff}, "demand": demand, "benefit": "logsum"}


@cache
def reference(case):
    """Return the reference, and each model's best value on a wide grid."""
    naive = Policy(small_city(), scenario(case))
    points = product(np.geomspace(0.4, 12, 14), np.geomspace(12, 200, 14))
    values = [naive.values(MODELS, {"single": single, "cap": cap}) for single, cap in points]
    return naive, {model: max(value[model] for value in values) for model in MODELS}


def assert_unbeaten(case, model, algorithm="slsqp"):
    naive, widely = reference(case)
    got = farekern.load(scenario(case), small_city()).solve(model, algorithm=algorithm)
    assert got.status == "optimal", (got.fares, got.reason)
    assert naive.value(model, got.fares, slack=1e-6) == pytest.approx(got.objective, rel=1e-7)
    bar = got.objective + 1e-6 * abs(got.objective)
    assert widely[model] <= bar
    # The diagonal of this grid runs along a kink, if the optimum is on one.
    for a, b in product([0.95, 0.99, 0.999, 1, 1.001, 1.01, 1.05], repeat=2):
        near = {"single": a * got.fares["single"], "cap": b * got.fares["cap"]}
        assert naive.value(model, near) <= bar, (got.fares, near)
    return got


@pytest.mark.slow_but_first
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("case", CASES)
def test_no_grid_point_beats_the_optimum(case, model):
    assert_unbeaten(case, model)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("model", ["max-r", "max-d"])
def test_auglag_handles_caps(model):
    assert_unbeaten("three kinks", model, "auglag")


def three_kinds_of_rider():
    """Those who make 20 trips would best pay more, but the other two segments less."""
    made = scenario("sixty kinks")
    made["segments"] = {
        f"k{k}": {"share": share, "mu": mu, "trip_weights": [0] * (k - 1) + [1]}
        for k, share, mu in [(10, 0.3, 0.12), (20, 0.4, 0.01), (40, 0.3, 0.06)]
    }
    return made


@pytest.mark.slow_but_first
@pytest.mark.parametrize("algorithm", ["slsqp", "auglag"])
def test_an_optimum_on_a_kink_is_called_optimal(algorithm):
    made = three_kinds_of_rider()
    naive = Policy(small_city(), made)
    got = farekern.load(made, small_city()).solve("max-r", algorithm=algorithm)
    assert got.status == "optimal"
    for single, trips in product(np.geomspace(0.8, 12, 25), [10, 19, 20, 21, 40]):
        revenue = naive.by_pair({"single": single, "cap": single * trips})["revenue"].sum()
        assert revenue <= got.objective * (1 + 1e-7)

    made["tariffs"]["t"] |= {"rules": ["single <= 2"]}
    got = farekern.load(made, small_city()).solve("max-r", algorithm=algorithm)
    assert got.status == "optimal"
    assert got.fares["cap"] == pytest.approx(20 * got.fares["single"], rel=1e-6)
    for a, b in product([0.999, 1], [0.999, 1, 1.001]):
        near = {"single": a * got.fares["single"], "cap": b * got.fares["cap"]}
        assert naive.value("max-r", near) <= got.objective * (1 + 1e-7)


def test_a_fixed_fares_shadow_price_counts_the_kink_that_the_optimum_is_on():
    def solve(cap):
        made = three_kinds_of_rider()
        made["tariffs"]["t"] |= {"rules": [f"cap == {cap}"]}
        return farekern.load(made, small_city()).solve("max-r")

    got, slope = solve(30), (solve(30.001).objective - solve(29.999).objective) / 0.002
    assert got.fares["single"] == pytest.approx(30 / 20, rel=1e-9)
    assert got.binding["cap == 30"] == pytest.approx(slope, rel=1e-5)
