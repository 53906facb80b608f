"""Elasticities, today's subsidy and today's cost are solved for when a scenario is loaded."""

import pickle
import tomllib
from dataclasses import replace

import pytest

import farekern
from farekern import analyses
from farekern.problem import engine_of
from tests.helpers.cities import scenario_with, small_city
from tests.helpers.commands import run

SEGMENTS = {
    "keen": {"share": 0.3, "elasticity": -0.6},
    "fixed": {"share": 0.2, "mu": 0.01},
    "rest": {},
}


def load(overrides=None, tickets=2, city=None, **keys):
    made = scenario_with(tickets, elasticity=-0.3) | keys
    return farekern.load(made, city or small_city(), overrides)


def elasticity(problem, segment=None, step=1e-5):
    today = problem.evaluate()
    low, middle, high = (
        result.segments[segment]["demand"] if segment else result.demand
        for factor in (1 - step, 1, 1 + step)
        for result in [problem.evaluate({n: factor * fare for n, fare in today.fares.items()})]
    )
    return (high - low) / (2 * step * middle)


@pytest.mark.parametrize("target", [-0.01, -0.3, -0.9])
@pytest.mark.parametrize(
    "edits",
    [
        {},
        {"demand.cost_damping": 1, "demand.ticket_nest": 0.05, "demand.counts": "trips"},
        {"tariffs.today.tickets.single": "min(single[zone] * trips, 1.2 * monthly[zone])"},
        {"tariffs.today.fares.single[1]": 290, "tariffs.today.fares.monthly[1]": 6500},
    ],
)
def test_the_elasticity_is_met_whatever_else_is_edited(target, edits):
    assert elasticity(load(edits | {"demand.elasticity": target})) == pytest.approx(
        target, abs=1e-8
    )


def test_a_segment_has_its_own_elasticity_or_mu_or_the_common_one():
    problem = load(segments=SEGMENTS)
    assert elasticity(problem, "keen") == pytest.approx(-0.6, abs=1e-8)
    assert elasticity(problem, "rest") == pytest.approx(-0.3, abs=1e-8)
    by_mu = load({"demand.mu": 0.01})
    assert elasticity(problem, "fixed") == pytest.approx(elasticity(by_mu), abs=1e-8)


def test_overriding_either_replaces_the_other():
    plain = farekern.load(scenario_with(2, mu=0.02), small_city())
    assert load({"demand.mu": 0.02}).evaluate() == plain.evaluate()
    back = farekern.load(scenario_with(2, mu=0.02), small_city(), {"demand.elasticity": -0.3})
    assert back.evaluate() == load().evaluate()
    swapped = load({"segments.keen.mu": 0.01, "segments.fixed.elasticity": -0.5}, segments=SEGMENTS)
    assert elasticity(swapped, "fixed") == pytest.approx(-0.5, abs=1e-8)


def test_the_audit_shows_the_mu_that_gives_the_same_results():
    rows = {key: (value, source) for key, value, source in analyses.assumptions(load()).rows}
    mu, source = rows["demand.mu"]
    assert source == "solved"
    fares = {"single[1]": 2}
    assert load({"demand.mu": mu}).evaluate(fares).revenue == load().evaluate(fares).revenue
    assert pickle.loads(pickle.dumps(load())).evaluate(fares) == load().evaluate(fares)


@pytest.mark.parametrize("kids", [{"share": 0.2}, {"share": 0, "elasticity": -0.5}])
def test_a_segment_that_rides_free_or_is_empty_takes_the_others_mu(kids):
    problem = load({"tariffs.today.discounts.kids": 1}, segments={"kids": kids, "rest": {}})
    assert engine_of(problem).travellers[0].mu == pytest.approx(engine_of(problem).travellers[1].mu)
    assert elasticity(problem, "rest") == pytest.approx(-0.3, abs=1e-8)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"demand": {"mu": 0.02, "elasticity": -0.3}}, "demand has both mu and elasticity"),
        ({"segments": {"a": {"mu": 0.02, "elasticity": -0.3}}}, "segments.a has both"),
        ({"demand": {"elasticity": 0.3}}, "demand.elasticity = 0.3: expected a number <= -0.0001"),
        ({"demand": {"cost_damping": 1.5}}, "cost_damping = 1.5"),
        ({"segments": {"a": {"car": False, "travel_rate": 0.9999}}}, "reached by the segment 'a'"),
        ({"tariffs": {"today": {"tickets": {"free": "0"}}}}, "riders pay nothing"),
        ({"subsidy": "Today"}, 'got text other than "today"'),
        ({"service": {"today_cost": 5, "fixed_cost": 6}}, "is more than all of"),
        ({"service": {"fixed_cost": 6, "variable_share": 0}}, "both fixed_cost and variable_share"),
        ({"guesses": {"demand.elasticity": True}}, "the value that was guessed"),
        ({"guesses": {"demand.elasticity.value": -0.3}}, "is no scenario key"),
        ({"guesses": {"demand.elastcity": -0.3}}, "Did you mean 'elasticity'"),
    ],
)
def test_what_cannot_be_solved_for_is_named(keys, message):
    with pytest.raises(farekern.InputError, match=message):
        load(**keys)


@pytest.mark.parametrize("cost_scale", [0.1, 3])
def test_todays_subsidy_keeps_the_budget_also_with_a_surplus(cost_scale):
    edits = {"service.cost_scale": cost_scale, "demand.cost_damping": 1}
    today = load(edits).evaluate()
    assert (today.revenue > today.cost) == (cost_scale < 1)
    for change in (0, -0.05 * today.revenue):
        best = load(edits, subsidy="today", subsidy_change=change).solve("max-d")
        assert best.status == "optimal"
        profit = today.revenue - today.cost - change
        assert best.revenue - best.cost == pytest.approx(profit, abs=1e-6 * today.revenue)


def test_a_gap_too_wide_says_how_much_of_it_must_stay():
    best = load(subsidy="today", subsidy_change=-1e7).solve("max-d")
    more = float(best.reason.partition("That takes ")[2].split()[0].replace(",", ""))
    for change, status in ((more, "optimal"), (0.999 * more, "infeasible")):
        assert load(subsidy="today", subsidy_change=change - 1e7).solve("max-d").status == status


def test_the_subsidy_curve_begins_at_todays_surplus():
    problem = load({"service.cost_scale": 0.1}, tickets=1, subsidy="today")
    today, curve = problem.evaluate(), analyses.demand_by_subsidy(problem, points=2)
    assert curve.column("subsidy")[0] == today.cost - today.revenue < 0


def test_the_change_adds_to_a_number_too():
    assert load(subsidy=3e5, subsidy_change=-1e5).solve("max-d") == load(subsidy=2e5).solve("max-d")


@pytest.mark.parametrize(
    ("service", "share"),
    [
        ({"today_cost": 9e6}, 1),
        ({"today_cost": 9e6, "variable_share": 0.3, "cost_scale": 0}, 0.3),
        ({"today_cost": 9e6, "variable_share": 0}, 0),
        ({"today_cost": 9e6, "fixed_cost": 3e6, "periods": 4}, 2 / 3),
        ({"variable_share": 0.25}, 0.25),
    ],
)
def test_todays_cost_is_met_and_its_variable_share_follows_the_load(service, share):
    fares, plain, problem = {"single[1]": 3, "monthly[1]": 70}, load(), load(service=service)
    today = service.get("today_cost", plain.evaluate().cost)
    assert problem.evaluate().cost == pytest.approx(today, rel=1e-10)
    following = plain.evaluate(fares).cost / plain.evaluate().cost
    assert problem.evaluate(fares).cost == pytest.approx(today * (1 - share + share * following))
    best = problem.solve("max-p")
    assert best.status == "optimal"
    assert best.cost == pytest.approx(problem.evaluate(best.fares).cost)


def test_a_cost_cannot_follow_lines_that_cost_nothing():
    lines = replace(small_city().lines, cost_per_km=0 * small_city().lines.cost_per_km)
    with pytest.raises(farekern.InputError, match="variable_share = 0"):
        load(city=replace(small_city(), lines=lines), service={"today_cost": 1e6})


@pytest.mark.slow
@pytest.mark.parametrize(
    "vary",
    [
        {"subsidy_change": "-5e3:5e3:3", "demand.elasticity": "-0.2,-0.4"},
        {"subsidy": "today,1e4,2e4", "subsidy_change": "0,2e3"},
        {"service.today_cost": "1e6,3e6", "service.variable_share": "0.2,1", "demand.mu": [0.01]},
        {"demand.cost_damping": "0,1"},
    ],
)
def test_they_can_be_swept_drawn_and_exported(tmp_path, vary):
    made = scenario_with(1, elasticity=-0.3) | {"subsidy": "today", "subsidy_change": 2e3}
    draws = (
        {}
        if len(vary) > 1
        else {"draws": {"demand.elasticity": "uniform(-0.5,-0.2)"}, "samples": 2}
    )
    path = tmp_path / "runs.sqlite"
    rows = farekern.sweep(
        made, path, instances=[small_city()], vary=vary, models=["max-d"], workers=1, **draws
    )
    for row in rows:
        point = {key: row[key] for key in [*vary, *draws.get("draws", ())]}
        alone = farekern.load(made, small_city(), point).solve("max-d")
        assert (row["status"], row["demand"]) == ("optimal", pytest.approx(alone.demand))
    assert len({row["demand"] for row in rows}) > len(rows) / 2
    for name in ("runs.csv", "runs.h5"):
        assert run("export", path, "-o", tmp_path / name) == 0
    assert run("plot", path, "-o", tmp_path / "runs.png") == 0


def test_mu_and_the_elasticity_cannot_both_be_varied(tmp_path):
    vary = {"demand.mu": [0.01], "demand.elasticity": [-0.3]}
    with pytest.raises(farekern.InputError, match=r"varied twice, also through demand\.mu"):
        farekern.sweep(scenario_with(), tmp_path / "runs", instances=[small_city()], vary=vary)


@pytest.mark.parametrize("target", [-0.3, -0.45])
def test_calibrate_writes_a_stated_elasticity_as_typed_and_as_no_guess(tmp_path, target):
    farekern.write_instance(small_city(), tmp_path / "city.h5")
    first, fitted = tmp_path / "first.toml", tmp_path / "fitted.toml"
    assert run("init", tmp_path / "city.h5", "-o", first) == 0
    assert run("calibrate", first, "--elasticity", target, "-o", fitted) == 0
    demand = tomllib.loads(fitted.read_text())["demand"]
    assert (demand["elasticity"], "mu" in demand) == (target, False)
    before, after = (set(farekern.load(path).evaluate().guesses) for path in (first, fitted))
    assert before - after == {"demand.elasticity"}
