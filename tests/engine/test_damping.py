"""Cost damping and discounts agree with the naive reference, in every model and analysis."""

from dataclasses import replace

import numpy as np
import pytest

import farekern
from farekern import analyses
from farekern_kernels import launch
from tests.helpers.cities import MODELS, moved, scenario_with, small_city
from tests.helpers.naive import TOTALS
from tests.helpers.naive_policy import Policy
from tests.helpers.riders import city_with_pupils, riders_scenario

DISCOUNTS = {
    "poor": 0.5,
    "pupils": {"monthly": 1},
    "visitors": {"single": "min(2 * single[zone] * trips, card)"},
}


def damped(damping, *case, discounts=False):
    made = riders_scenario(*case)
    made["demand"] = made["demand"] | {"cost_damping": damping}
    if discounts:
        made["tariffs"]["today"]["discounts"] = DISCOUNTS
    return made


@pytest.mark.parametrize(
    ("damping", "case", "discounts"),
    [
        (1, ("paper", "none", "affine"), False),
        (0.4, ("constants", "none", "cap"), False),
        (1, ("all", "none", "free rides"), False),
        (0.7, ("trips", "tastes", "carnet"), False),
        (1, ("all", "captive", "free rides"), False),
        (0, ("paper", "captive", "affine"), True),
        (1, ("all", "captive", "affine"), True),
    ],
)
def test_totals_and_each_slope(damping, case, discounts):
    made = damped(damping, *case, discounts=discounts)
    problem, naive = farekern.load(made, city_with_pupils()), Policy(city_with_pupils(), made)
    fares = moved(naive.listed(), seed=2)
    result = problem.evaluate(fares, gradient=True)
    expected, slopes = naive.totals(fares), naive.gradient(fares)
    for total in TOTALS:
        assert getattr(result, total) == pytest.approx(expected[total], rel=1e-10)
        floor = 1e-11 * max(map(abs, slopes[total].values()))
        assert result.gradient[total] == pytest.approx(slopes[total], rel=1e-9, abs=floor)


def test_next_to_free_trips_and_a_free_baseline_have_bounded_sensitivity():
    for cheap in (0.0, 0.01):
        for dear in (0.0, 2.2):
            made = scenario_with(1, cost_damping=1)
            made["tariffs"]["today"]["fares"] = {"single": {"1": cheap, "2": dear}}
            fares = {"single[1]": 0.1, "single[2]": 2.0}
            found = farekern.load(made, small_city()).evaluate(fares)
            expected = Policy(small_city(), made).totals(fares)
            assert found.demand == pytest.approx(expected["demand"], rel=1e-10)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("model", MODELS)
def test_each_model_is_as_good_as_the_papers_formulation(model):
    made = scenario_with(2, cost_damping=0.8, ticket_nest=0.5, mu=0.02) | {"subsidy": 4e5}
    made["benefit"] = "logsum"
    best, rival = (
        farekern.load(made, small_city()).solve(model),
        Policy(small_city(), made).solve(model),
    )
    assert best.status == "optimal"
    assert rival.violation < 1e-6
    assert best.objective >= rival.objective * (1 - 1e-6)


def test_without_damping_the_fast_kernel_runs(monkeypatch):
    problem = farekern.load(scenario_with(2, cost_damping=0, elasticity=-0.4), small_city())
    monkeypatch.setattr(launch, "general_blocks", lambda *_: pytest.fail("the general kernel ran"))
    assert problem.evaluate().demand > 0


@pytest.mark.slow
def test_the_thread_count_changes_no_bit():
    big, made = farekern.synthetic_city(), scenario_with(2, cost_damping=1, elasticity=-0.3)
    one, two = (
        farekern.load(made, big, threads=n).evaluate({"single[1]": 3}, gradient=True)
        for n in (1, 2)
    )
    assert one == two


def test_the_analyses_add_up_to_the_kernels_totals():
    problem = farekern.load(
        damped(1, "all", "captive", "affine", discounts=True), city_with_pupils()
    )
    result = problem.evaluate(moved(problem.evaluate().fares, seed=3))
    *steps, proposed = analyses.revenue_bridge(problem, result).column("revenue")
    assert sum(steps) == pytest.approx(proposed, rel=1e-10)
    choice = analyses.ticket_choice(problem, result)
    for ticket, totals in result.tickets.items():
        assert sum(choice.column(ticket)) == pytest.approx(totals["demand"], rel=1e-10)
    change = analyses.who_pays(problem, result).column("change in riders")[0]
    assert change == pytest.approx(result.demand / problem.evaluate().demand - 1)


@pytest.mark.parametrize("by", ["fare", "trips"])
def test_damping_evens_out_the_elasticity(by):
    def table(damping):
        made = scenario_with(
            1, elasticity=-0.3, cost_damping=damping, value_of_time=0, car_per_km=0
        )
        made["tariffs"]["today"]["tickets"]["single"] = "single[zone] * (0.5 + km / 5) * trips"
        counts = small_city().pairs.transit
        even = replace(small_city(), pairs=replace(small_city().pairs, car=3 * counts))
        return analyses.elasticity_table(farekern.load(made, even), None, by)

    assert table(1).column("elasticity") == pytest.approx([-0.3] * len(table(1).rows), abs=1e-6)
    demand, elasticity = (np.array(table(0).column(name)) for name in ("demand", "elasticity"))
    assert elasticity[-1] < 2 * elasticity[0] < 0
    assert np.average(elasticity, weights=demand) == pytest.approx(-0.3, abs=1e-6)
    assert demand.sum() == pytest.approx(small_city().pairs.transit.sum())


def with_discount(discount, **demand):
    made = scenario_with(2, **demand) | {"segments": {"seniors": {"share": 0.2}, "rest": {}}}
    made["tariffs"]["new"] = made["tariffs"]["today"] | {"discounts": {"seniors": discount}}
    return farekern.load(made, small_city())


def test_a_discount_is_that_segments_own_lower_fares():
    problem = with_discount(0.25, ticket_nest=0.3, cost_damping=1)
    today, found = problem.evaluate(), problem.evaluate(tariff="new")
    cheaper = problem.evaluate({name: 0.75 * fare for name, fare in today.fares.items()})
    assert found.segments["seniors"] == pytest.approx(cheaper.segments["seniors"])
    assert found.segments["rest"] == pytest.approx(today.segments["rest"])
    assert list(found.tickets) == list(today.tickets)
    paid = analyses.who_pays(problem, found, "segment").column("change")
    assert paid == pytest.approx([-0.25, 0])
    prices = {row[0]: row[2] for row in analyses.price_by_distance(problem, found).rows}
    assert prices["single, for seniors"] == pytest.approx(0.75 * prices["single"])


def test_a_fare_that_only_a_discount_charges_is_optimised():
    made = scenario_with(1, cost_damping=1)
    made["segments"] = {"keen": {"share": 0.3, "elasticity": -0.6}, "rest": {"elasticity": -0.2}}
    today = made["tariffs"]["today"]
    own = {"fares": today["fares"] | {"low": {"1": 1.0, "2": 1.5}}}
    made["tariffs"]["new"] = today | own | {"discounts": {"keen": {"single": "low[zone] * trips"}}}
    best = farekern.load(made, small_city()).solve("max-r", tariff="new")
    assert (best.status, best.flagged) == ("optimal", {})
    assert 1.45 < best.fares["low[1]"] < best.fares["single[1]"]


@pytest.mark.parametrize(
    ("discount", "message"),
    [
        (50, "from 0 to 1"),
        ("50%", "share taken off"),
        (True, "share taken off"),
        ({"single": "0.5"}, "without quotes"),
        ({"singel": 0.5}, "no ticket 'singel'. Did you mean 'single'"),
        ({"single": "half * trips"}, "discounts.seniors.single.*unknown name 'half'"),
    ],
)
def test_a_bad_discount_is_named(discount, message):
    with pytest.raises(farekern.InputError, match=message):
        with_discount(discount)


def test_a_discount_needs_its_segment():
    with pytest.raises(farekern.InputError, match="discounts: there is no segment 'kids'"):
        farekern.load(scenario_with(), small_city(), {"tariffs.today.discounts.kids": 0.5})
