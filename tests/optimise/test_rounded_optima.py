"""The optimum of a tariff that rounds its prices, against every set of prices near it."""

from functools import cache
from itertools import permutations

import numpy as np
import pytest

import farekern
from tests.helpers.cities import MODELS, four_stops, small_city
from tests.helpers.naive import FUNCTIONS
from tests.helpers.naive_policy import Policy

TODAY = {"tickets": {"single": "(1.2 + 0.2 * km) * trips"}}
SEGMENTS = {"adults": {}, "pupils": {"share": 0.3, "mu": 0.07}}
# A tariff, and the range of each fare. The ranges are rules, so the search is of all there is.
CASES = {
    "round": ("round(a * (1.2 + 0.2 * km), 0.05) * trips", {"a": (0.3, 2)}),
    "ceil": ("ceil(a * km + 0.9, 0.1) * trips", {"a": (0, 0.9)}),
    "floor by the period": ("floor(a * (3 + km) * trips, 20)", {"a": (0.2, 0.7)}),
    "nested": ("round(1.15 * ceil(a * (1.2 + 0.2 * km), 0.1), 0.25) * trips", {"a": (0.3, 2)}),
    "as it stands": ("(round(a, 0.1) + 0.2 * km) * trips", {"a": (0.2, 3)}),
    "capped": ("min(round(a * (1.2 + 0.2 * km), 0.1) * trips, 70)", {"a": (0.3, 2)}),
    "two fares": ("round(a + b * km, 0.5) * trips", {"a": (0.5, 2.5), "b": (0, 0.5)}),
    "a product": ("round(a * (1 + b * km), 0.5) * trips", {"a": (0.5, 2.5), "b": (0, 0.3)}),
    "two roundings": (
        "(round(a, 0.5) + ceil(b * km, 0.5)) * trips",
        {"a": (0.5, 2.5), "b": (0.01, 0.5)},
    ),
}


@cache
def city():
    counts = np.random.default_rng(0).integers(20, 200, 12).tolist()
    return four_stops(dict(zip(map("".join, permutations("ABCD", 2)), counts, strict=True)))


def scenario(formula, ranges, limits=(), **tariff):
    tariff = {
        "tickets": {"single": formula},
        "fares": {name: sum(ends) / 2 for name, ends in ranges.items()},
        "rules": [f"{low} <= {name} <= {high}" for name, (low, high) in ranges.items()],
    } | tariff
    return {
        "baseline": "today",
        "tariffs": {"today": TODAY, "new": tariff},
        "demand": {"max_trips": 40},
        "benefit": "logsum",
        "subsidy": -20_000,
        "limits": dict(limits),
    }


def every_plateau(formula, ranges, points=200_000):
    """Return fares for each distinct set of prices on a fine grid."""
    axes = (np.linspace(*ends, round(points ** (1 / len(ranges)))) for ends in ranges.values())
    fares = dict(zip(ranges, (axis.ravel() for axis in np.meshgrid(*axes)), strict=True))
    marks = 0
    for km in np.unique(city().pairs.km):
        for trips in range(1, 41) if "* trips, 20" in formula else [1]:
            prices = eval(formula, dict(FUNCTIONS), fares | {"km": km, "trips": trips})
            marks = marks + prices * np.sqrt(km * np.pi + trips * np.e)
    firsts = np.unique(marks.round(9), return_index=True)[1]
    return [{name: float(values[at]) for name, values in fares.items()} for at in firsts]


def exhaustive(made, candidates):
    naive = Policy(city(), made)
    rise = made["limits"].get("max_trip_rise", np.inf)
    riders = next(iter(naive.segments.values()))
    allowed = (1 + rise + 1e-9) * riders.prices()
    values = [
        naive.values(MODELS, fares, "new")
        for fares in candidates
        if (riders.prices(fares, "new") <= allowed).all()
    ]
    return naive, {model: max(value[model] for value in values) for model in MODELS}


def assert_best(made, candidates):
    naive, best = exhaustive(made, candidates)
    problem = farekern.load(made, city())
    assert np.isfinite([*best.values()]).all()
    for model in MODELS:
        got = problem.solve(model, tariff="new")
        assert got.status == "optimal", (model, got.reason)
        value = naive.value(model, got.fares, "new", slack=1e-9)
        assert value == pytest.approx(got.objective, rel=1e-7), model
        assert value >= best[model] - 1e-9 * abs(best[model]), (model, got.fares)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("case", CASES)
def test_no_rounded_prices_are_better(case):
    assert_best(scenario(*CASES[case]), every_plateau(*CASES[case]))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["round", "two fares"])
@pytest.mark.parametrize("limits", [{"max_trip_rise": 0.0}, {"min_demand": 1450}], ids=str)
def test_nor_within_limits(case, limits):
    assert_best(scenario(*CASES[case], limits), every_plateau(*CASES[case]))


@pytest.mark.slow
def test_a_discount_is_rounded_too():
    formula, ranges = CASES["round"]
    half = "floor(0.5 * round(a * (1.2 + 0.2 * km), 0.05), 0.1) * trips"
    made = scenario(formula, ranges, discounts={"pupils": {"single": half}})
    assert_best(made | {"segments": SEGMENTS}, every_plateau(formula, ranges))


def test_a_step_on_the_fare_holds_beside_the_rounding():
    made = scenario(*CASES["round"], steps={"a": 0.05})
    assert_best(made, [{"a": step / 20} for step in range(6, 41)])
    level = farekern.load(made, city()).solve("max-d", tariff="new").fares["a"]
    assert level == round(level * 20) / 20


@pytest.mark.slow
def test_an_equality_and_a_fixed_fare_hold():
    formula = "round(a + b * km + c, 0.25) * trips"
    fares, rules = {"a": 1.0, "b": 0.2, "c": 0.13}, ["a == 5 * b", "0.3 <= a <= 2.5"]
    made = scenario(formula, {}, fares=fares, rules=rules, fixed=["c"])
    tied = every_plateau("round(a + a / 5 * km + 0.13, 0.25)", {"a": (0.3, 2.5)})
    assert_best(made, [{"a": own["a"], "b": own["a"] / 5} for own in tied])


@pytest.mark.slow
def test_a_fare_that_is_not_rounded_spends_what_the_rounding_leaves():
    formula, ranges = CASES["round"]
    made = scenario(formula, ranges | {"monthly": (10, 90)})
    made["tariffs"]["new"]["tickets"]["monthly"] = "monthly"
    problem = farekern.load(made, city())
    got = problem.solve("max-d", tariff="new")
    assert got.revenue - got.cost == pytest.approx(20_000, rel=1e-6)
    for fares in every_plateau(formula, {"a": (got.fares["a"] - 0.1, got.fares["a"] + 0.1)}):
        fixed = made["tariffs"]["new"] | {"fares": fares | {"monthly": 50}, "fixed": ["a"]}
        rival = farekern.load(made | {"tariffs": {"today": TODAY, "new": fixed}}, city())
        assert rival.solve("max-d", tariff="new").demand <= got.demand * (1 + 1e-7)


def test_the_cost_of_rounding_is_against_the_same_tariff_without_it():
    formula, ranges = CASES["round"]
    rounded, smooth = (
        farekern.load(scenario(own, ranges), city()).solve("max-d", tariff="new")
        for own in (formula, "a * (1.2 + 0.2 * km) * trips")
    )
    assert rounded.step_cost == pytest.approx(smooth.demand - rounded.demand, rel=1e-6)
    assert rounded.step_cost > 0.1


def test_rounding_can_make_a_model_infeasible():
    """A rise of 4.9% would close the gap, but no price can rise by a whole step within 5%."""
    today = {"tickets": {"single": "2 * trips"}}

    def solved(formula):
        made = scenario(formula, {"a": (0.5, 2)}, {"max_trip_rise": 0.05})
        made |= {"subsidy": "today", "subsidy_change": -100, "demand": {"elasticity": -0.2}}
        made["tariffs"]["today"] = today
        return farekern.load(made, city()).solve("max-d", tariff="new")

    assert solved("2 * a * trips").status == "optimal"
    found = solved("round(2 * a, 0.25) * trips")
    assert found.status == "infeasible"
    assert found.reason.startswith("With their prices rounded, no fares")


@pytest.mark.slow
@pytest.mark.parametrize(
    "formula", ["round(a + b * km + c * max(km - 2, 0), 0.05)", "ceil(a + b * km + c, 0.25)"]
)
def test_no_optimum_is_worse_than_the_listed_fares(formula):
    """No price may rise, so without the rounding today's fares would not be allowed."""
    tariff = {"tickets": {"t": f"{formula} * trips"}, "fares": {"a": 1.21, "b": 0.113, "c": 0.037}}
    made = {"tariffs": {"t": tariff}, "subsidy": "today", "limits": {"max_trip_rise": 0}}
    problem = farekern.load(made | {"demand": {"elasticity": -0.3}}, small_city())
    today, richest, busiest = problem.evaluate(), problem.solve("max-r"), problem.solve("max-d")
    assert richest.revenue == pytest.approx(today.revenue, rel=1e-12)
    assert busiest.status == "optimal"
    assert busiest.demand >= today.demand * (1 - 1e-12)
    assert busiest.step_cost is not None


def test_the_fares_of_uncounted_pairs_take_the_step_too():
    new = {
        "tables": {"ride": {"by": ["origin", "destination"], "start": "1.21 + 0.2 * km"}},
        "tickets": {"single": "round(ride[origin][destination], 0.25) * trips"},
    }
    made = {"baseline": "today", "tariffs": {"today": TODAY, "new": new}}
    made["limits"] = {"max_trip_rise": 0.1, "no_cheaper_longer_trip": True}
    fares = farekern.load(made, four_stops({"AB": 90, "BD": 40})).solve("max-r", tariff="new").fares
    assert len(fares) == 12
    assert [fare % 0.25 for fare in fares.values()] == [0] * 12


@pytest.mark.slow
def test_a_large_table_with_a_rounded_discount_meets_its_limits():
    """With many fares, margins mend what the rounding breaks."""
    ride = "ride[origin][destination]"
    today = TODAY | {"discounts": {"pupils": 0.5}}
    new = {
        "tables": {"ride": {"by": ["origin", "destination"], "start": "1.2 + 0.2 * km"}},
        "tickets": {"single": f"round({ride}, 0.05) * trips"},
        "discounts": {"pupils": {"single": f"ceil(0.5 * {ride}, 0.1) * trips"}},
    }
    made = {"baseline": "today", "tariffs": {"today": today, "new": new}, "segments": SEGMENTS}
    made |= {"subsidy": "today", "subsidy_change": -1000, "limits": {"max_trip_rise": 0.2}}
    problem = farekern.load(made, city())
    got, before = problem.solve("max-d", tariff="new"), problem.evaluate()
    assert got.status == "optimal", got.reason
    assert got.revenue - got.cost >= before.revenue - before.cost + 1000 - 1e-4
    table = farekern.publish(problem, result=got)
    for column in ("single", "single_pupils"):
        assert (table[column] <= 1.2 * table[f"today_{column}"] + 1e-9).all()
    assert 0 < got.step_cost < 0.003 * got.demand


@pytest.mark.slow
def test_a_sweep_of_rounded_prices_has_the_rows_of_lone_solves(tmp_path):
    made, subsidies = scenario(*CASES["round"]), [-22_000, -21_000, -20_000, -19_000]
    farekern.write_instance(city(), tmp_path / "city.h5")
    how = {"vary": {"subsidy": subsidies}, "models": ["max-d"], "tariffs": ["new"], "workers": 1}
    farekern.sweep(made, tmp_path / "runs.sqlite", instances=[tmp_path / "city.h5"], **how)
    rows = farekern.read_sweep(tmp_path / "runs.sqlite")
    for subsidy, row in zip(subsidies, rows, strict=True):
        alone = farekern.load(made | {"subsidy": subsidy}, city()).solve("max-d", tariff="new")
        assert (row["a"], row["step_cost"]) == pytest.approx((alone.fares["a"], alone.step_cost))
