"""Printable fares are the best of their grid, by brute force."""

from functools import cache
from itertools import product

import numpy as np
import pytest

import farekern
from tests.helpers.cities import MODELS, scenario_with, small_city
from tests.helpers.hard_problems.trial import run_trial
from tests.helpers.hard_problems.verdicts import FORBIDDEN
from tests.helpers.naive_policy import Policy

SUBSIDY = 20_000
STEPS = {"single": 0.25, "monthly": 5.0}
TARIFFS = {
    "plain": {"tickets": {"single": "single * trips", "monthly": "monthly"}},
    "ruled": {
        "tickets": {"single": "single * trips", "monthly": "monthly"},
        "rules": ["monthly <= 17 * single", "single <= 3.1"],
    },
    "capped": {"tickets": {"capped": "min(single * trips, monthly)"}},
}


def scenario(case, steps=STEPS):
    tariff = TARIFFS[case] | {"fares": {"single": 1.7, "monthly": 40.0}, "steps": steps}
    demand = {"max_trips": 40}
    return {"baseline": "t", "tariffs": {"t": tariff}, "demand": demand, "benefit": "logsum"}


@cache
def brute_force(case):
    naive = Policy(small_city(), scenario(case))
    points = product(0.25 * np.arange(1, 23), 5.0 * np.arange(2, 23))
    values = [naive.values(MODELS, {"single": x, "monthly": y}) for x, y in points]
    return naive, {model: max(value[model] for value in values) for model in MODELS}


def on_grid(fare, step):
    return fare == round(round(fare / step) * step, 10)


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("case", "model", "algorithm"),
    [*product(TARIFFS, MODELS, ["slsqp"]), ("ruled", "max-d", "auglag")],
)
def test_no_point_of_the_grid_is_better(case, model, algorithm):
    naive, best = brute_force(case)
    got = farekern.load(scenario(case), small_city()).solve(model, algorithm=algorithm)
    assert got.status == "optimal", got.reason
    assert all(on_grid(got.fares[name], step) for name, step in STEPS.items()), got.fares
    assert naive.value(model, got.fares, slack=1e-9) == pytest.approx(got.objective, rel=1e-7)
    assert got.objective >= best[model] - 1e-7 * abs(best[model]), got.fares

    smooth = farekern.load(scenario(case, {}), small_city()).solve(model, algorithm=algorithm)
    lost = smooth.objective - got.objective
    assert got.to_dict()["step_cost"] == pytest.approx(lost, abs=1e-6 * abs(smooth.objective))


def test_steps_by_table_and_by_fare_leave_the_other_fares_free():
    made = scenario_with(2)
    made["tariffs"]["today"]["steps"] = {"single": 0.05, "monthly[1]": 0.5}
    got = farekern.load(made, small_city()).solve("max-d")
    assert got.status == "optimal"
    assert all(on_grid(got.fares[name], 0.05) for name in ("single[1]", "single[2]"))
    assert on_grid(got.fares["monthly[1]"], 0.5)
    # The free fare spends whatever the steps leave of the budget.
    assert got.revenue == pytest.approx(got.cost, rel=1e-6)


def test_steps_keep_to_limits_and_max_rise():
    made = scenario("plain", {"single": 0.1, "monthly": 2.0})
    made["tariffs"]["t"]["max_rise"] = 0.33
    made["limits"] = {"max_pair_rise": 0.25}
    naive, got = Policy(small_city(), made), farekern.load(made, small_city()).solve("max-r")
    points = product(0.1 * np.arange(15, 23), 2.0 * np.arange(18, 27))
    best = max(naive.value("max-r", {"single": x, "monthly": y}) for x, y in points)
    assert got.status == "optimal"
    assert got.objective == pytest.approx(best, rel=1e-9)


def test_rules_that_hold_no_point_of_the_grid_give_no_optimum():
    made = scenario("plain")
    made["tariffs"]["t"]["rules"] = ["1.55 <= single <= 1.7"]
    got = farekern.load(made, small_city()).solve("max-r")
    assert got.status == "infeasible"
    assert "step" in got.reason


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "model"),
    [(1000, "max-s"), (2000, "max-p"), (10029, "max-b")],
    ids=["a better neighbour beyond a kink", "a pair priced until nobody rides", "a mix cut short"],
)
def test_a_stepped_optimum_has_no_false_status(seed, model):
    (solve,) = run_trial(seed, models=[model]).solves
    assert solve.verdict.name not in FORBIDDEN, solve.verdict


def banded(edges=(3, 5, 8), singles=4, **tariff):
    """A single fare for each band. Those beyond the edges have no pairs."""
    fares = {"s": {str(band): 1.2 + 0.3 * band for band in range(1, singles + 1)}}
    tariff = {"tickets": {"single": "s[band] * trips"}, **tariff}
    tariff["fares"] = fares | tariff.get("fares", {})
    made = scenario("plain", {}) | {"subsidy": SUBSIDY}
    made["tariffs"]["new"] = tariff
    return farekern.load(made | {"bands": {"band": {"of": "km", "up_to": edges}}}, small_city())


@pytest.mark.slow_but_first
@pytest.mark.parametrize("model", ["max-r", "max-p", "max-d"])
@pytest.mark.parametrize(
    ("ratio", "steps", "common"),
    [(40, {"s": 0.1, "m": 1}, 0.1), (25, {"s": 0.1, "m": 1}, 0.2), (30, {"s": 0.1}, 0.1)],
)
def test_tied_fares_move_by_their_common_step(model, ratio, steps, common):
    tied = banded(
        tickets={"single": "s[band] * trips", "monthly": "m[band]"},
        fares={"m": dict.fromkeys("1234", 50)},
        rules=[f"m[{band}] == {ratio} * s[{band}]" for band in "1234"],
        steps=steps,
    ).solve(model, tariff="new")
    tickets = {"single": "s[band] * trips", "monthly": f"{ratio} * s[band]"}
    plain = banded(tickets=tickets, steps={"s": common}).solve(model, tariff="new")
    assert (tied.status, plain.status) == ("optimal", "optimal")
    assert tied.objective == pytest.approx(plain.objective, rel=1e-6)


def test_a_pass_tied_to_one_single_finds_the_few_steps_that_they_share():
    tickets, rules = {"single": "s[band] * trips", "monthly": "m"}, ["m == 33 * s[2]"]
    parts = {"tickets": tickets, "fares": {"m": 50}, "rules": rules, "edges": (4, 7), "singles": 3}
    got = banded(steps={"s": 0.01, "m": 1}, **parts).solve("max-s", tariff="new")
    assert got.status == "optimal"
    assert on_grid(got.fares["s[2]"], 1)
    assert not any("cut short" in note for note in got.notes)


def test_a_fare_that_nobody_pays_takes_the_step_that_its_rule_needs():
    made = banded(fares={"u": 1.0}, rules=["u >= s[1] + 0.1"], fixed=["s"], steps={"u": 0.5})
    got = made.solve("max-r", tariff="new")
    assert (got.status, got.fares["u"]) == ("optimal", 2.0)


def test_an_empty_band_does_not_hold_the_others_down():
    rules = [f"s[{band}] + 0.12 <= s[{band + 1}]" for band in range(1, 5)]
    with_empty = banded(singles=5, rules=rules, steps={"s": 0.1}).solve("max-r", tariff="new")
    without = banded(rules=rules[:-1], steps={"s": 0.1}).solve("max-r", tariff="new")
    assert with_empty.objective == pytest.approx(without.objective, rel=1e-9)
    assert on_grid(with_empty.fares["s[5]"], 0.1)
    assert with_empty.fares["s[5]"] >= with_empty.fares["s[4]"] + 0.12


def test_a_tie_that_no_steps_meet_is_infeasible_and_blames_no_limit():
    got = banded(rules=["s[3] == s[2] + 0.5"], steps={"s": 0.2}).solve("max-d", tariff="new")
    assert got.status == "infeasible"
    assert "steps" in got.reason
    assert "budget" not in got.reason


def test_a_fare_for_each_pair_goes_on_its_steps_within_the_budget():
    km = np.unique(small_city().pairs.km)
    edges = ((km[1:] + km[:-1]) / 2).tolist()
    fares = {"s": {str(band + 1): 2.0 for band in range(len(km))}}
    problem = banded(edges, fares=fares, steps={"s": 0.05}, max_rise=1)
    got = problem.solve("max-d", tariff="new")
    assert got.status == "optimal"
    assert all(on_grid(fare, 0.05) for fare in got.fares.values())
    assert got.cost - got.revenue <= SUBSIDY + 1e-8 * got.cost
    assert "budget" in got.binding
    # Rounding all up costs about half a step on 2.00, times an elasticity near 1: a hundredth.
    assert got.step_cost < 1e-3 * got.objective
