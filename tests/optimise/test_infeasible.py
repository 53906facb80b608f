"""An infeasible result says what is at fault, and the least easing that would do."""

import inspect
import re
import sys

import pytest

import farekern
from farekern import analyses
from tests.helpers.cities import scenario_with, small_city

SEGMENTS = {"poor": {"share": 0.3, "car": False, "mu": 0.05}, "rest": {}}
# The rule makes somebody pay more than today, and so loses riders.
RULES = ["single[2] >= 2.75", "single[1] >= 1.5", "single[1] <= 4", "single[2] <= 5"]
UNMET = {
    "max_pair_rise": 0.05,
    "max_segment_rise": 0.01,
    "min_demand": 1e9,
    "min_cost_recovery": 50.0,
}


def load(tickets=1, tariff=(), **settings):
    scenario = scenario_with(tickets, max_trips=20) | settings
    scenario["tariffs"]["today"] |= dict(tariff)
    return farekern.load(scenario, small_city(), threads=1)


def solve(key, value, model="max-r"):
    segments = SEGMENTS if "segment" in key else {}
    return load(tariff={"rules": RULES}, limits={key: value}, segments=segments).solve(model)


def eased(solution, key):
    assert (solution.status, solution.objective) == ("infeasible", None)
    found = re.search(rf"{key} = ([\d.]+)", solution.reason)
    assert found, solution.reason
    return float(found[1])


@pytest.mark.parametrize(
    ("key", "model"),
    [
        ("max_pair_rise", "max-r"),
        ("max_pair_rise", "max-s"),
        ("max_segment_rise", "max-r"),
        ("max_segment_rise", "max-s"),
        ("min_demand", "max-r"),
        ("min_demand", "max-s"),
        ("min_cost_recovery", "max-r"),
        ("min_cost_recovery", "max-s"),
    ],
)
def test_the_eased_limit_is_enough_and_no_more(key, model):
    value = eased(solve(key, UNMET[key], model), key)
    enough = solve(key, value, model)
    assert enough.status == "optimal", enough.reason
    tighter = solve(key, value * (0.99 if key.startswith("max") else 1.01), model)
    assert eased(tighter, key) == pytest.approx(value, rel=2e-5)  # it is printed to six digits


def paid(sums):
    return sums["revenue"] / sums["demand"]


def test_the_pair_at_fault_is_the_one_that_the_rules_hit_hardest():
    problem, got = load(), solve("max_pair_rise", 0.05)
    today = problem.evaluate().pairs
    cheapest = problem.evaluate({"single[1]": 1.5, "single[2]": 2.75}).pairs
    rises = paid(cheapest) / paid(today) - 1
    worst = rises.argmax()
    assert f"the pair {today['origin'][worst]} > {today['destination'][worst]}" in got.reason
    assert eased(got, "max_pair_rise") == pytest.approx(rises[worst], rel=2e-5)


def test_the_segment_at_fault_is_named():
    tariff = {
        "tickets": {"full": "full * trips", "social": "social * trips"},
        "fares": {"full": 2.0, "social": 1.0},
        "rules": ["social >= 1.23"],
    }
    segments = {"poor": SEGMENTS["poor"] | {"tickets": ["social"]}, "rest": {"tickets": ["full"]}}
    problem = load(tariff=tariff, segments=segments, limits={"max_segment_rise": 0.1})
    today, cheapest = (problem.evaluate({"social": fare}).segments["poor"] for fare in (1, 1.23))
    got, rise = problem.solve("max-r"), paid(cheapest) / paid(today) - 1
    assert eased(got, "max_segment_rise") == pytest.approx(rise, rel=2e-5)
    assert "the segment poor" in got.reason
    assert "rest" not in got.reason


def test_a_model_with_an_unknown_term_is_an_error():
    with pytest.raises(farekern.InputError, match="unknown term 'comfort'"):
        load(models={"own": {"maximise": {"revenue": 1, "comfort": 1}}})


@pytest.mark.slow
def test_many_infeasible_subsidies_do_not_deepen_the_stack():
    problem, frames = load(tariff={"fixed": ["single"]}, starts=1), 100
    subsidies = [-1e9 + 1e3 * step for step in range(2 * frames)] + [1e9]
    analyses.demand_by_subsidy(problem, subsidies[-2:])  # imports and compiling need a deep stack
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(len(inspect.stack(0)) + frames)
    try:
        table = analyses.demand_by_subsidy(problem, subsidies)
    finally:
        sys.setrecursionlimit(limit)
    assert table.column("status") == ["infeasible"] * (2 * frames) + ["optimal"]


def test_the_subsidy_that_is_needed_is_enough_on_the_steps():
    today = {"tickets": {"single": "a * trips", "monthly": "b"}, "fares": {"a": 1.5, "b": 35}}
    cheap = today | {"rules": ["a <= 0.45", "b <= 9"], "steps": {"a": 0.25, "b": 5}}
    made = {"baseline": "today", "tariffs": {"today": today, "cheap": cheap}}
    short = farekern.load(made, small_city()).solve("max-d", tariff="cheap")
    assert (short.status, short.fares) == ("infeasible", {"a": 0.25, "b": 5})
    enough = farekern.load(made, small_city(), {"subsidy": short.subsidy_needed + 0.01})
    assert enough.solve("max-d", tariff="cheap").status == "optimal"


def test_two_limits_that_each_fail_alone_are_both_named_and_eased():
    limits = {key: UNMET[key] for key in ("max_pair_rise", "min_demand")}
    got = load(tariff={"rules": RULES}, limits=limits).solve("max-r")
    for key, value in limits.items():
        assert eased(got, key) == pytest.approx(eased(solve(key, value), key), rel=2e-5)
    assert "the pair" in got.reason


def test_a_limit_that_only_the_steps_break_names_its_pairs_and_no_other_limit():
    tariff = {"rules": ["single[2] >= 2.21"], "steps": {"single": 0.25}}
    got = load(tariff=tariff, limits={"max_pair_rise": 0.01, "min_demand": 1}).solve("max-r")
    assert eased(got, "max_pair_rise") > 0.01
    assert "the pair" in got.reason
    assert "min_demand" not in got.reason
    assert "max_pair_rise while the other constraints hold." in got.reason


def overrides_in(reason, scenario):
    """Return every easing that a reason states."""
    number = r"(-?[\d,]+\.?\d*)"
    stated = {f"limits.{key}": value for key, value in re.findall(rf"(\w+) = {number}", reason)}
    for key, pattern in {
        "service.max_frequency": f"{number} times",
        "subsidy_change": f"takes {number} more",
    }.items():
        if found := re.search(pattern, reason):
            stated[key] = found[1]
    values = {key: float(text.replace(",", "")) for key, text in stated.items()}
    if "service.max_frequency" in values:
        values["service.max_frequency"] *= scenario["service"]["max_frequency"]
    return values


def constrained(tariff=(), **settings):
    scenario = scenario_with(1, max_trips=20) | {"subsidy": "today"} | settings
    scenario["tariffs"]["today"] |= dict(tariff)
    return scenario


def half_of_todays_frequency():
    return {"max_frequency": max(load().evaluate().frequencies.values()) / 2}


SEVERAL = {
    "limits that pull apart": lambda: constrained(limits={"min_demand": 1e4, "min_revenue": 1e6}),
    "the same on steps": lambda: constrained(
        {"steps": {"single": 0.25}}, limits={"min_demand": 1e4, "min_revenue": 1e6}
    ),
    "a ratio": lambda: constrained(
        {"max_rise": 0.2}, limits={"min_demand": 1e4, "min_cost_recovery": 50}
    ),
    "more service costs more": lambda: constrained(
        {"max_rise": 0.1}, service=half_of_todays_frequency(), limits={"min_cost_recovery": 50}
    ),
}


@pytest.mark.slow_but_first
@pytest.mark.parametrize("case", SEVERAL)
def test_several_easings_are_enough_together_and_none_is_spare(case):
    scenario = SEVERAL[case]()

    def solved(overrides):
        return farekern.load(scenario, small_city(), overrides, threads=1).solve("max-d")

    got = solved({})
    assert "Together" in got.reason
    stated = overrides_in(got.reason, scenario)
    assert len(stated) > 1
    assert solved(stated).status == "optimal"
    for key, value in stated.items():
        tighter = value * (1.02 if "min_" in key else 0.98)
        assert solved(stated | {key: tighter}).status == "infeasible", key


def test_a_constraint_that_can_be_kept_is_not_eased():
    got = farekern.load(SEVERAL["a ratio"](), small_city()).solve("max-d")
    assert "Together" in got.reason
    assert "subsidy" not in got.reason


def test_the_greatest_frequencies_are_eased_under_every_algorithm():
    scenario = constrained({"max_rise": 0.1}, service=half_of_todays_frequency(), subsidy=1e9)
    problem = farekern.load(scenario, small_city(), threads=1)
    reasons = [problem.solve("max-d", algorithm=own).reason for own in ("slsqp", "auglag", "sqp")]
    first, *others = (overrides_in(reason, scenario) for reason in reasons)
    assert [*first] == ["service.max_frequency"]
    assert others == [pytest.approx(first, rel=2e-5)] * 2
    assert farekern.load(scenario, small_city(), first).solve("max-d").status == "optimal"
