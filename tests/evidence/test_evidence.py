"""Results name their guesses, and say when they leave the evidence."""

import dataclasses
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import tomlkit

import farekern
from farekern import analyses
from farekern.analyses.breaches import limit_checks
from farekern.analyses.comparison import spreadsheet_rows
from farekern.problem import variant
from tests.helpers.cities import scenario_with, small_city
from tests.helpers.commands import run

PLANNERS = {"elasticity": -0.3, "cost_damping": 1, "ticket_nest": 0.05, "counts": "trips"}
GUESSES = {
    "demand.elasticity": -0.3,
    "demand": {"cost_damping": 1},
    "tariffs.today.fares.single[1]": 1.45,
}


def load(overrides=None, city=None, tickets=1, demand=PLANNERS, **keys):
    return farekern.load(scenario_with(tickets, **demand) | keys, city or small_city(), overrides)


def note(result, words):
    return next((note for note in result.notes if words in note), None)


def scaled(problem, factor):
    return problem.evaluate(
        {name: factor * fare for name, fare in problem.evaluate().fares.items()}
    )


def without_cars(**about):
    pairs = small_city().pairs
    return replace(small_city(), pairs=replace(pairs, car=np.nan * pairs.car), about=about)


def test_a_value_is_a_guess_until_it_is_changed():
    everything = ("demand.elasticity", "demand.cost_damping", "tariffs.today.fares.single.1")
    result = load(guesses=GUESSES).solve("max-r")
    assert result.guesses == everything
    assert result.to_dict()["guesses"] == list(everything)
    assert "demand.elasticity = -0.3; demand.cost_damping = 1" in note(result, "guesses")
    for edit in ({"demand.elasticity": -0.4}, {"demand.mu": 0.01}):
        assert load(edit, guesses=GUESSES).evaluate().guesses == everything[1:]
    assert load(guesses={"tariffs.gone.fares.flat": 2}).evaluate().guesses == ()
    assert not note(load().evaluate(), "guess")
    sources = {key: source for key, _, source in analyses.assumptions(load(guesses=GUESSES)).rows}
    assert {key for key in sources if sources[key] == "guess"} == set(everything)


def test_default_costs_are_a_guess_until_the_real_cost_is_given():
    city = replace(small_city(), about={"notes": "Vehicles are assumed, with costs in euros: bus."})
    assert "default operating costs" in note(load(city=city).evaluate(), "guesses")
    given = {"service.today_cost": 1e6}
    assert load(given, city).evaluate().guesses == ("service.variable_share",)
    assert load(given | {"service.variable_share": 0.4}, city).evaluate().guesses == ()


@pytest.mark.parametrize(
    ("factor", "far"), [(0.55, True), (0.65, False), (1.4, False), (1.45, True)]
)
@pytest.mark.parametrize("tickets", [1, 2])
def test_a_large_move_is_an_extrapolation_with_the_spreadsheets_forecast(factor, far, tickets):
    problem = load(tickets=tickets)
    today, result = problem.evaluate(), scaled(problem, factor)
    found = note(result, "extrapolation")
    assert bool(found) == far
    if far:
        for figure in (result.demand, today.demand * factor**-0.3, today.revenue * factor**0.7):
            assert f"{figure:,.0f} " in found


def test_with_mu_the_spreadsheet_has_the_models_elasticity():
    problem = load(demand={"mu": 0.01})
    own = analyses.elasticity_table(problem, None).column("all transit")[0]
    assert f"elasticity of {own:.2f} " in note(scaled(problem, 2), "extrapolation")


def test_free_travel_has_no_spreadsheet_forecast_either_way():
    none = "no forecast to or from free travel"
    assert none in note(scaled(load(), 0), "extrapolation")
    assert none in note(scaled(load(), 1e-5), "extrapolation")
    half_free = load({"tariffs.today.fares.single[1]": 0})
    assert none in note(half_free.evaluate({"single[1]": 1}), "extrapolation")


@pytest.mark.parametrize("fare", [0, 1e-9])
def test_a_few_free_trips_neither_stop_nor_swamp_the_spreadsheet(fare):
    pairs = small_city().pairs
    zone = np.where(pairs.transit == np.sort(pairs.transit)[50], 1.0, 2.0)
    problem = load(city=replace(small_city(), pairs=replace(pairs, attributes={"zone": zone})))
    result = problem.evaluate({"single[1]": fare, "single[2]": 4.4})
    change = spreadsheet_rows(problem, problem.evaluate(), result)[0][3]
    factors = np.where(zone == 1, 0.05, 2) ** -0.3
    assert change == pytest.approx(
        np.average(factors, weights=pairs.transit) - 1, abs=1e-3
    )  # clipping


@pytest.mark.parametrize("demand", [PLANNERS, {"mu": 0.01}])
def test_the_spreadsheet_agrees_on_a_small_rise_though_some_ride_free(demand):
    problem = load({"tariffs.today.fares.single[2]": 0}, demand=demand)
    today, result = problem.evaluate(), scaled(problem, 1.0001)
    change = spreadsheet_rows(problem, today, result)[0][3]
    assert change == pytest.approx(result.demand / today.demand - 1, rel=1e-3)


def test_fares_that_count_on_a_guessed_cost_say_so():
    city, keys = replace(small_city(), about={"costs": "defaults"}), {"benefit": "logsum"}
    guessed = load(city=city, subsidy="today", **keys)
    assert note(guessed.solve("max-s"), "that cost is a guess")
    known = load({"service.today_cost": guessed.evaluate().cost}, city, **keys)
    for result in (guessed.solve("max-r"), known.solve("max-s")):
        assert not note(result, "that cost is a guess")


@pytest.mark.parametrize("city", [small_city, farekern.synthetic_city], ids=["whole", "sampled"])
@pytest.mark.parametrize("share", [0.02, 0.3])
def test_only_a_real_share_of_riders_makes_an_extrapolation(city, share):
    pairs = (city := city()).pairs
    order = np.random.default_rng(0).permutation(len(pairs.km))
    hit = np.zeros(len(order))
    hit[order[pairs.transit[order].cumsum() < share * pairs.transit.sum()]] = 1
    city = replace(city, pairs=replace(pairs, attributes={**pairs.attributes, "hit": hit}))
    new = {
        "fares": {"single": {"1": 1.45, "2": 2.2}},
        "tickets": {"single": "single[zone] * (1 + hit) * trips"},
    }
    found = note(load({"tariffs.new": new}, city).evaluate(tariff="new"), "extrapolation")
    assert bool(found) == (share > 0.05)
    if found:
        stated = float(found.partition("for about ")[2].partition("%")[0]) / 100
        # Twice the standard error of a sample of 256 pairs.
        assert stated == pytest.approx(hit @ pairs.transit / pairs.transit.sum(), abs=0.06)


def test_a_price_that_nobody_need_pay_is_no_extrapolation_but_one_for_rare_riders_is():
    problem = load(tickets=2, demand=PLANNERS | {"counts": "passengers"})
    assert note(problem.evaluate({"single[1]": 3}), "extrapolation")
    dear = load({"tariffs.today.fares.monthly": {"1": 900, "2": 900}}, tickets=2)
    assert not note(dear.evaluate({"monthly[1]": 5000}), "extrapolation")


def with_ticket(price, **demand):
    today = scenario_with(1)["tariffs"]["today"]
    new = today | {"tickets": today["tickets"] | {"other": price}}
    problem = load({"tariffs.new": new}, demand=demand)
    return problem.evaluate(), problem.evaluate(tariff="new")


@pytest.mark.parametrize("nest", [1, 0.05, 0.01])
def test_a_copy_of_a_ticket_gains_merely_by_being_listed(nest):
    today, result = with_ticket("single[zone] * trips", mu=0.01, ticket_nest=nest)
    gain, found = result.demand / today.demand - 1, note(result, "merely by listing")
    assert bool(found) == (gain > 0.01) == (nest > 0.01)
    assert not found or f"{gain:.1%} in riders" in found


def test_a_pass_that_nobody_should_buy_gains_only_in_the_papers_model():
    today, result = with_ticket("300", mu=0.005)
    assert f"{result.revenue / today.revenue - 1:.1%} in revenue" in note(result, "merely")
    assert not note(with_ticket("300", **PLANNERS)[1], "merely")
    assert not note(with_ticket("1", **PLANNERS)[1], "merely")  # a true bargain


def test_pairs_with_no_drivers_are_named_when_they_decide_the_optimum():
    pairs = small_city().pairs
    assert not note(load(demand={}).solve("max-r"), "no drivers")
    car = np.where(np.isin(np.arange(len(pairs.km)), np.argsort(-pairs.transit)[:3]), 0, pairs.car)
    problem = load(
        city=replace(small_city(), pairs=replace(pairs, car=car)), demand={}, subsidy="today"
    )
    best = problem.solve("max-r")
    assert best.fares["single[1]"] > 2 * load(demand={}).solve("max-r").fares["single[1]"]
    assert "decide single[1]" in note(best, "no drivers")
    assert f"{np.count_nonzero(car == 0)} of 101" in note(best, "clipped")
    assert not note(problem.solve("max-s"), "no drivers")


def test_notes_are_a_field_like_any_other():
    result = scaled(load(), 2)
    assert pickle.loads(pickle.dumps(scaled(load(), 2))).notes == result.notes
    assert "notes" in {field.name for field in dataclasses.fields(result)}
    assert replace(result, notes=("mine",)).notes == ("mine",)
    assert "extrapolation" in result._repr_html_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.notes = ()


LIMITS = {
    "min_demand": 0.95,
    "min_revenue": 1.5,
    "min_cost_recovery": 1.4,
    "max_pair_rise": 0.15,
    "max_segment_rise": 0.2,
}


@pytest.fixture
def limited(tmp_path):
    """Limits that a rise of 30% breaks, each stated against today."""
    today = load().evaluate()
    units = {
        "min_demand": today.demand,
        "min_revenue": today.revenue,
        "min_cost_recovery": today.revenue / today.cost,
    }
    made = scenario_with(1, **PLANNERS) | {"instance": "city.h5"}
    made["limits"] = {key: value * units.get(key, 1) for key, value in LIMITS.items()}
    farekern.write_instance(small_city(), tmp_path / "city.h5")
    (tmp_path / "s.toml").write_text(tomlkit.dumps(made))
    return tmp_path / "s.toml"


def test_compare_shows_the_spreadsheet_and_every_broken_limit(limited, capsys):
    fares = ["--fare", f"single[1]={1.3 * 1.45}", "--fare", f"single[2]={1.3 * 2.2}"]
    assert run("compare", limited, *fares, "--json") == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["broken_rules"] == list(LIMITS)
    assert printed["spreadsheet"]["demand"] == pytest.approx(printed["today"]["demand"] * 1.3**-0.3)
    assert run("compare", limited, *fares) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "max_pair_rise: what riders pay rises by more than 15% in 101 pairs" in text
    assert "spreadsheet riders" in text
    assert "break none" not in text
    assert run("compare", limited, "--set", "service.max_frequency=1") == 0
    assert "max_frequency: the load does not fit" in capsys.readouterr().out


@pytest.mark.parametrize(
    "limits", [{"max_pair_rise": 0.15}, {"max_segment_rise": 0.1}, {"min_demand": 6e3}]
)
def test_an_optimum_on_a_limit_breaks_none(limits):
    if "min_demand" in limits:
        limits = {"min_demand": 0.9 * load().evaluate().demand}
    problem = load(limits=limits)
    best = problem.solve("max-r")
    assert limits.keys() <= best.binding.keys()
    assert limit_checks(problem, best) == dict.fromkeys(limits, "")


def test_solve_and_elasticities_print_it_all(limited, capsys):
    assert (
        run("solve", limited, "--model", "max-r", "--set", "limits={}", "--set", "subsidy=today")
        == 0
    )
    text = capsys.readouterr().out
    assert "max-r (revenue): optimal.\n  This is an extrapolation" in text
    assert "today's cost less revenue" in text
    assert run("elasticities", limited) == 0
    text = capsys.readouterr().out
    assert all(header in text for header in ("price of", "a trip today", "trips a period"))
    assert run("elasticities", limited, "--by", "fare", "--json") == 0
    assert [row["a trip today"] for row in json.loads(capsys.readouterr().out)] == ["1.45", "2.20"]


def test_the_ranges_vary_what_is_assumed_and_count_each_limit():
    city, limits = without_cars(costs="defaults"), {"max_pair_rise": 0.5}
    problem = load({"demand.transit_share": 0.25}, city, subsidy="today", subsidy_change=-1e4)
    problem = variant(
        problem, {"limits": limits | {"min_demand": 0.95 * problem.evaluate().demand}}
    )
    proposal = problem.solve("max-p")
    found = analyses.uncertain_ranges(problem, proposal, draws=8)
    spans = {row[0]: row[2:4] for row in found.assumptions.rows}
    assert spans["demand.cost_damping"] == (0.5, 1)
    assert spans["demand.ticket_nest"] == pytest.approx((0.02, 0.2))
    assert spans["demand.transit_share"] == (0.1, 0.5)
    assert spans["service.cost_scale"] == pytest.approx((1 / 3, 3))
    assert spans["demand.elasticity"] == pytest.approx((-0.2, -0.45))
    counts, row = dict(found.counts.rows), found.draws.records()[0]
    below = sum(
        riders < 0.95 * problem.evaluate().demand for riders in found.draws.column("riders")
    )
    assert 0 < counts["in which the proposed fares miss min_demand"] == below < 8
    assert counts["in which the proposed fares miss max_pair_rise"] == 0
    drawn = {
        key: value * factor
        for (key, value, *_), factor in zip(found.assumptions.rows, row.values(), strict=False)
    }
    assert variant(problem, drawn).evaluate(proposal.fares).cost == pytest.approx(row["cost"])


def test_the_ranges_keep_the_papers_model_and_a_known_cost_narrow():
    def spans(**keys):
        problem = load(demand={}, **keys)
        found = analyses.uncertain_ranges(problem, problem.solve("max-r"), draws=1)
        return {row[0]: row[4:] for row in found.assumptions.rows}

    assert list(spans()) == ["demand.mu", "demand.value_of_time", "service.cost_scale"]
    known = spans(service={"today_cost": 1e6})
    assert known["service.today_cost"] == (0.8, 1.25)
    assert known["service.variable_share"] == (1 / 3, 1)


def test_a_draw_that_cannot_be_calibrated_is_counted():
    problem = load({"demand.transit_share": 0.25}, without_cars())
    found = analyses.uncertain_ranges(
        problem, problem.solve("max-r"), draws=2, ranges={"mu": (40, 50)}
    )
    assert dict(found.counts.rows)["could not be calibrated"] == 2
