"""The referee of the hard problems: its sums are right, and it can give every verdict."""

import copy
import time
from collections import Counter
from functools import cache
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

import farekern
from tests.helpers import hard
from tests.helpers.hard_problems.generator import Case, features_of, wide_problem
from tests.helpers.hard_problems.programme import PROFIT, Programme
from tests.helpers.hard_problems.sums import BENEFIT, DEMAND, PASSENGER_KM, REVENUE
from tests.helpers.hard_problems.trial import solve_once
from tests.helpers.hard_problems.verdicts import Referee


def seeds_with_every_feature():
    features = {seed: features_of(seed) for seed in range(300)}
    missing = set().union(*features.values())
    while missing:
        seed = max(features, key=lambda seed: len(features[seed] & missing))
        missing -= features[seed]
        yield seed


@pytest.mark.parametrize("seed", list(seeds_with_every_feature()))
def test_the_referees_sums_are_the_products(seed):
    case = wide_problem(seed)
    programme = Programme(case)
    sums, listed = programme.sums, programme.rules.listed_fares
    # Cheap fares would overload the greatest frequencies, where the cost has no meaning.
    fares = listed * np.random.default_rng(seed).uniform(1.5, 2.5, len(listed))
    named = dict(zip(programme.rules.names, fares.tolist(), strict=True))
    problem = farekern.load(case.scenario, case.instance, threads=1)
    theirs, ours = problem.evaluate(named, tariff=case.tariff, gradient=True), sums.at(fares, True)
    measure = f"benefit_{case.scenario['benefit']}"
    benefit = getattr(theirs, measure) + sum(
        (own.get("weight", 1) - 1) * theirs.segments[name][measure]
        for name, own in case.scenario.get("segments", {}).items()
    )
    assert [
        *ours.totals[[DEMAND, PASSENGER_KM, REVENUE, BENEFIT]],
        sums.cost(ours.totals),
    ] == pytest.approx(
        [theirs.demand, theirs.passenger_km, theirs.revenue, benefit, theirs.cost], rel=1e-9
    )
    for total, name in ((DEMAND, "demand"), (REVENUE, "revenue")):
        slopes = [theirs.gradient[name][fare] for fare in named]
        assert ours.slopes[total] == pytest.approx(slopes, abs=1e-9 * max(map(abs, slopes)))
    step = 1e-6 * fares
    ahead, behind = sums.at(fares + step), sums.at(fares - step)
    assert 2 * ours.slopes @ step == pytest.approx(ahead.totals - behind.totals, rel=1e-6)
    if sums.limits_rises:
        assert 2 * ours.rise_slopes @ step == pytest.approx(ahead.rises - behind.rises, abs=1e-11)


def small_case(subsidy=1e5, service=None, limits=None, **tariff):
    """One pair has a choice and the other has none, so revenue has two maxima in each fare."""
    city = farekern.build_instance(
        stops={"stop": ["P", "Q", "R"]},
        links={"from": ["P", "Q"], "to": ["Q", "R"], "km": [3, 6], "minutes": [10, 17]},
        lines={"line": ["9"], "stops": ["P > Q > R"], "capacity": [60], "cost_per_km": [4]},
        od={
            "origin": ["P", "Q", "Q", "R"],
            "destination": ["Q", "R", "P", "Q"],
            "transit": [2500, 700, 900, 400],
            "car": [6000, 0, 2000, 900],
            "car_km": [3, 6, 3, 6],
            "car_minutes": [7, 11, 7, 11],
            "cell": [1, 1, 2, 2],
        },
    )
    today = {"fares": {"m": {"1": 28, "2": 30}}, "tickets": {"monthly": "m[cell]"}}
    scenario = {
        "baseline": "today",
        "subsidy": subsidy,
        "demand": {"max_trips": 4},
        "service": service or {},
        "limits": limits or {},
        "tariffs": {"today": today, "trial": today | tariff},
    }
    return Case(0, city, scenario, set())


@cache
def plain_referee():
    return Referee(small_case())


def answer(referee, model, fares, **changes):
    objective = referee.assess(np.array(fares, float)).objectives[model]
    named = dict(zip(referee.rules.names, fares, strict=True))
    claims = {"status": "optimal", "objective": objective, "subsidy_needed": None}
    return SimpleNamespace(fares=named, **claims | changes)


def verdict(referee, model, fares=None, **changes):
    fares = referee.records.fares[model] if fares is None else fares
    return referee.verdicts({model: answer(referee, model, fares, **changes)})[model].name


@pytest.mark.parametrize(
    ("model", "changes", "expected"),
    [
        ("max-b", {}, "right"),
        ("max-r", {"status": "not_converged"}, "not converged"),
        ("max-r", {"objective": np.nan}, "not finite"),
        ("max-r", {"objective": 1e9}, "wrong objective"),
        ("max-r", {"fares": [28, 30]}, "optimal but locally improvable"),
        ("max-r", {"fares": [-1, 30]}, "optimal but infeasible"),
        ("max-d", {"fares": [0, 0]}, "optimal but infeasible"),
        ("max-d", {"status": "infeasible"}, "infeasible but feasible"),
    ],
)
def test_a_doctored_answer_gets_its_verdict(model, changes, expected):
    assert verdict(plain_referee(), model, **changes) == expected


def test_a_lower_maximum_is_no_false_status_but_the_minimum_between_is():
    referee = plain_referee()
    other = referee.records.fares["max-r"][1]
    fares = np.arange(20, 250, 0.05)
    revenue = [referee.programme.sums.at(np.array([own, other])).totals[REVENUE] for own in fares]
    low, between, high = fares[1:-1][np.diff(np.diff(revenue) > 0)]
    assert verdict(referee, "max-r", [high, other]) == "right"
    assert verdict(referee, "max-r", [low, other]) == "lower optimum"
    assert verdict(referee, "max-r", [between, other]) == "optimal but locally improvable"


@pytest.mark.parametrize(
    ("settings", "breach"),
    [
        ({"rules": ["m[2] <= m[1]"]}, "rules"),
        ({"rules": ["m[1] == m[2]"]}, "rules"),
        ({"rules": ["m[1] + m[2] <= 80"]}, "rules"),
        ({"fixed": ["m[1]"]}, "bounds"),
        ({"max_rise": 0.5}, "bounds"),
        ({"steps": {"m": 4}}, "steps"),
        ({"limits": {"min_demand": 4500}}, "min_demand"),
        ({"limits": {"min_revenue": 1e6}}, "min_revenue"),
        ({"limits": {"min_cost_recovery": 9}}, "min_cost_recovery"),
        ({"limits": {"max_pair_rise": 0.6}}, "max_pair_rise"),
        ({"limits": {"max_segment_rise": 0.3}}, "max_segment_rise"),
        ({"service": {"max_frequency": 20}}, "max_frequency"),
    ],
)
def test_each_constraint_can_be_found_broken(settings, breach):
    programme = Programme(small_case(**settings))
    assessment = programme.assess(programme.sums.at(np.array([40.0, 50.0])))
    assert list(assessment.broken("max-r", 1e-8)) == [breach]


def test_subsidy_needed_is_checked_both_ways():
    referee = Referee(small_case(subsidy=-1e6))
    profit, fares = referee.records.objectives[PROFIT], referee.records.fares[PROFIT]
    found = [
        verdict(referee, "max-d", fares, status="infeasible", subsidy_needed=more - profit)
        for more in (0, 10, -10)
    ]
    assert found == ["right", "subsidy_needed too high", "subsidy_needed too low"]


def test_on_steps_the_referee_matches_brute_force_and_tries_neighbours():
    referee = Referee(small_case(subsidy=0, steps={"m": 5}))
    grid = [referee.assess(5.0 * np.array(own)) for own in product(range(50), range(20))]
    for model in hard.MODELS:
        best = max(own.objectives[model] for own in grid if not own.broken(model, 0))
        assert referee.best(model)[0] == pytest.approx(best, rel=1e-12)
    beside = referee.records.fares["max-r"] + [0, 5]
    assert verdict(referee, "max-r", beside) == "optimal but locally improvable"


def test_another_models_answer_is_a_rival():
    referee = copy.deepcopy(plain_referee())
    best = referee.records.fares["max-d"]
    referee.records.fares.clear()
    referee.records.objectives.clear()
    answers = {
        "max-d": answer(referee, "max-d", best),
        "max-b": answer(referee, "max-b", [0, 0], status="infeasible"),
    }
    assert referee.verdicts(answers)["max-b"].name == "infeasible but feasible"


def test_kept_fares_spare_the_search_but_not_for_another_problem(tmp_path):
    first, again = (Referee(small_case(), tmp_path) for _ in range(2))
    assert again.records.objectives == pytest.approx(first.records.objectives, rel=1e-12)
    assert again.programme.sums.evaluations < 10 < first.programme.sums.evaluations
    assert Referee(small_case(subsidy=-1e6), tmp_path).best("max-d") is None


def spin(*_, **__):
    while True:
        time.process_time()


@pytest.mark.parametrize(("solve", "expected"), [(spin, "timed out"), (None, "crash")])
def test_a_solve_that_gives_no_answer_is_reported(monkeypatch, solve, expected):
    monkeypatch.setattr(farekern.Problem, "solve", solve)
    assert solve_once(small_case(), "max-r", None, 0.05)[0].name == expected


@pytest.mark.parametrize(
    ("faults", "expected"),
    [
        ({"lower optimum": 3, "not converged": 2}, True),
        ({"lower optimum": 6}, False),
        ({"not converged": 2, "timed out": 1}, False),
        ({"optimal but locally improvable": 1}, False),
    ],
)
def test_the_bar_for_a_thousand_solves(faults, expected):
    assert hard.passes(Counter(faults, right=1000 - sum(faults.values()))) == expected
