"""What a result says besides its totals is true too."""

import pickle

import numpy as np
import pytest

import farekern
from tests.helpers.cities import moved, scenario_with, small_city
from tests.helpers.naive import Naive


def solve(model, rules=(), subsidy=0.0):
    overrides = {"tariffs.today.rules": rules, "subsidy": subsidy, "benefit": "logsum"}
    return farekern.load(scenario_with(), small_city(), overrides).solve(model)


# Central differences of an optimum that is itself found to about 1e-9.
SLOPE = 2e-3


@pytest.mark.parametrize("model", ["max-p", "max-d", "max-b"])
def test_the_budgets_shadow_price_is_the_slope_of_the_optimum(model):
    step = 1e-4 * solve(model).cost
    slope = (solve(model, subsidy=step).objective - solve(model, subsidy=-step).objective) / step
    assert solve(model).binding["budget"] == pytest.approx(slope / 2, rel=SLOPE)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("model", ["max-r", "max-p", "max-d", "max-s"])
@pytest.mark.parametrize(
    ("symbol", "factor", "sign"), [("<=", 0.9, 1), (">=", 1.1, -1), ("==", 0.9, 1), ("==", 1.1, 1)]
)
def test_a_rules_shadow_price_is_the_slope_of_the_optimum(model, symbol, factor, sign):
    limit = 3 * factor * solve(model).fares["single[1]"]
    rules = [f"3 * single[1] {symbol} {limit * part}" for part in (0.999, 1, 1.001)]
    low, middle, high = (solve(model, [rule]) for rule in rules)
    slope = sign * (high.objective - low.objective) / (0.002 * limit)
    assert middle.binding[rules[1]] == pytest.approx(slope, rel=SLOPE)


@pytest.mark.parametrize("model", ["max-d", "max-b"])
def test_the_subsidy_needed_is_enough_and_the_least(model):
    rules = ["single[1] <= 0.1", "single[2] <= 0.1"]
    short = solve(model, rules, -1e9)
    assert (short.status, short.objective) == ("infeasible", None)
    assert solve(model, rules, short.subsidy_needed).status == "optimal"
    assert solve(model, rules, short.subsidy_needed - 1e-4 * short.cost).status == "infeasible"


def test_fares_that_are_no_advice_are_flagged():
    overrides = {
        "tariffs.today.fares.single": {1: 1.45, 2: 2.2, 3: 3.0},
        "tariffs.today.rules": ["monthly[2] >= 5000"],
    }
    result = farekern.load(scenario_with(), small_city(), overrides).solve("max-r")
    assert result.flagged == {"single[3]": "nobody pays it", "monthly[2]": "priced out of use"}


@pytest.mark.parametrize("counts", ["passengers", "trips"])
def test_the_tables_agree_with_the_totals_and_the_reference(counts):
    city, scenario = small_city(), scenario_with(3, counts=counts)
    naive = Naive(city, scenario)
    fares = moved(naive.listed(), 1)
    result, by_pair = farekern.load(scenario, city).evaluate(fares), naive.by_pair(fares)
    for total, column in by_pair.items():
        assert result.pairs[total] == pytest.approx(column, rel=1e-9)
        assert result.pairs[total].sum() == pytest.approx(getattr(result, total), rel=1e-12)
    for total in ("demand", "revenue"):
        tickets = sum(ticket[total] for ticket in result.tickets.values())
        assert tickets == pytest.approx(getattr(result, total), rel=1e-12)
    loads = naive.uses @ by_pair["demand"]
    assert result.arcs["load"][~city.arcs.walk] == pytest.approx(loads, rel=1e-9)
    # The cheapest service need not be unique, so check that this one is enough and as cheap.
    frequencies = np.array([result.frequencies[line] for line in city.lines.id])
    assert (naive.offers @ frequencies >= loads * (1 - 1e-7)).all()
    assert naive.line_cost @ frequencies == pytest.approx(naive.cost(by_pair["demand"]), rel=1e-7)


def test_results_pickle_whole():
    result = solve("max-d")
    copy = pickle.loads(pickle.dumps(result))
    assert copy.to_dict(detail=True) == result.to_dict(detail=True)
