"""The survey adds starts, and ends a search only where that loses nothing."""

import pytest

import farekern
from farekern.optimise.easing import Easing, rescued
from farekern.optimise.solve import Outcome, Status, programme_of
from farekern.problem import engine_of
from tests.helpers.cities import MODELS, demo_scenario
from tests.helpers.tabulated import tabulated_city

TICKETS = {"single": "s[b] * trips", "monthly": "m", "card": "c + 0.5 * s[b] * trips"}
SINGLES_ONLY = {"x": {"share": 0.25, "mu": 0.2, "tickets": ["single"]}, "y": {}}
BY_DISTANCE = {"fares": {"f": 2.0, "k": 0.08}, "tickets": {"single": "(f + k * km) * trips"}}
BY_BAND = {"fares": {"s": {"1": 2.0, "2": 3.5, "3": 5.0}}, "tickets": {"single": "s[b] * trips"}}


def with_and_without(scenario, instance, model, tariff):
    problems = [farekern.load(scenario, instance, threads=1) for _ in "12"]
    engine_of(problems[1])._context(tariff).survey = None
    return [problem.solve(model, tariff=tariff) for problem in problems]


@pytest.mark.parametrize("model", MODELS)
def test_a_quiet_survey_gives_the_whole_searchs_answer_sooner(model):
    surveyed, searched = with_and_without(demo_scenario(subsidy=2e5), tabulated_city(), model, None)
    assert surveyed.objective == pytest.approx(searched.objective, rel=1e-9)
    if not surveyed.flagged:
        assert surveyed.evaluations < searched.evaluations


def test_more_starts_than_usual_go_on_after_a_quiet_survey():
    usual, harder = (
        farekern.load(demo_scenario(**settings), tabulated_city()).solve("max-r")
        for settings in ({}, {"starts": 50})
    )
    assert harder.objective == pytest.approx(usual.objective, rel=1e-9)
    assert harder.evaluations > usual.evaluations


@pytest.mark.slow
@pytest.mark.parametrize("model", ["max-p", "max-b"])
@pytest.mark.parametrize(
    "settings",
    [{"limits": {"max_pair_rise": 0.3}}, {"segments": SINGLES_ONLY}],
    ids=["pair limit", "singles only"],
)
def test_its_starts_do_not_use_up_those_of_the_search(shared, settings, model):
    today = {"fares": {"a": 1.0}, "tickets": {"single": "a * fare * trips"}}
    new = {"fares": {"s": {"1": 3.5, "2": 4.55}, "m": 120.0, "c": 40.0}, "tickets": TICKETS}
    scenario = {
        "baseline": "today",
        "subsidy": "today",
        "demand": {"mu": 0.1, "ticket_nest": 0.5},
        "bands": {"b": {"of": "km", "up_to": [17]}},
        "tariffs": {"today": today, "new": new},
    }
    bart = farekern.import_tables(shared / "cases/bart")
    surveyed, searched = with_and_without(scenario | settings, bart, model, "new")
    assert surveyed.status == searched.status == "optimal"
    assert surveyed.objective >= searched.objective - 1e-9 * abs(searched.objective)


def test_an_easing_whose_fares_need_none_overturns_infeasible():
    problem = farekern.load(demo_scenario(limits={"min_demand": 1}), tabulated_city())
    engine, best = engine_of(problem), problem.solve("max-d")
    programme = programme_of(engine._context(None), engine.models["max-d"], 0, "auto")
    mistaken, enough = Outcome(Status.INFEASIBLE, programme, None, []), best.fares
    enough, free = (engine.market().tariff.vector(enough) * factor for factor in (1.01, 0))
    assert rescued(mistaken, [Easing({"budget": 1e9}, free, 0)]) is None
    found = rescued(mistaken, [Easing({"budget": -1}, enough, 0)]).found
    assert found.value * programme.scales[0] == pytest.approx(best.objective)


@pytest.mark.parametrize(("mu", "best"), [(0.0335, 437_299), (0.0351, 431_601)])
def test_the_dearest_bands_close_together_where_that_gains(shared, mu, best):
    """The nearest optimum keeps all four bands in use, and is 2% lower."""
    problem = farekern.load(shared / "hard/bart4.toml", overrides={"demand.mu": mu})
    assert problem.solve("max-d", tariff="new").objective == pytest.approx(best, abs=1)


def bart(shared, tariff, tabulated=False, **settings):
    today = {"fares": {"a": 1.0}, "tickets": {"single": "a * fare * trips"}}
    scenario = {"baseline": "today", "subsidy": "today", "tariffs": {"today": today, "new": tariff}}
    problem = farekern.load(scenario | settings, farekern.import_tables(shared / "cases/bart"))
    assert engine_of(problem)._context("new").tabulated == tabulated
    return problem


@pytest.mark.slow
def test_a_flat_fare_is_found_where_it_beats_fares_by_distance(shared):
    """The nearest optimum charges by the km, and is 16% lower."""
    found = bart(shared, BY_DISTANCE, demand={"mu": 0.1}).solve("max-p", tariff="new")
    assert found.objective == pytest.approx(12_757_807, abs=1)
    assert found.fares["k"] == 0


@pytest.mark.slow
def test_the_survey_finds_what_the_scans_miss_on_a_large_city(shared):
    tariff = {
        "fares": {"s": {"1": 1.0, "2": 1.0}, "m": {"1": 100.0, "2": 160.0}},
        "tickets": {"single": "s[b] * fare * trips", "monthly": "m[b]"},
    }
    settings = {"demand": {"mu": 0.033}, "bands": {"b": {"of": "km", "up_to": [17]}}}
    problem = bart(shared, tariff, segments=SINGLES_ONLY, **settings)
    assert problem.solve("max-b", tariff="new").objective == pytest.approx(57_425_589, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tariff", "tabulated", "model", "best"),
    [(BY_DISTANCE, False, "max-b", 39_911_485), (BY_BAND, True, "max-p", 18_818_368)],
    ids=["without tables", "with tables"],
)
def test_the_best_fares_may_lie_beside_a_runner_up(shared, tariff, tabulated, model, best):
    """Scans around the first optimum alone end 8% and 22% lower."""
    settings = {"demand": {"mu": 0.13}, "bands": {"b": {"of": "km", "up_to": [12, 31]}}}
    problem = bart(shared, tariff, tabulated, subsidy=23_051_527, **settings)
    assert problem.solve(model, tariff="new").objective == pytest.approx(best, abs=1)
