"""The solver on problems with several peaks, flat ground and next to no room."""

import multiprocessing
import pickle
import sys

import pytest

import farekern
from farekern.optimise import programme
from tests.helpers import hard
from tests.helpers.cities import DATA, MODELS, demo_scenario, small_city
from tests.helpers.hard_problems.generator import wide_problem
from tests.helpers.hard_problems.trial import run_trial
from tests.helpers.two_peaks import pass_scenario, two_kinds_of_rider


def test_one_start_finds_the_near_peak_and_the_default_finds_the_best():
    city = two_kinds_of_rider()
    problem = farekern.load(pass_scenario(), city)
    on_a_grid = max(problem.evaluate({"pass": fare}).revenue for fare in range(400))
    near = farekern.load(pass_scenario(starts=1), city).solve("max-r")
    best = problem.solve("max-r")
    assert near.status == best.status == "optimal"
    assert near.fares["pass"] < 100 < best.fares["pass"]
    assert near.objective < on_a_grid <= best.objective


def test_one_start_leaves_the_flat_ground_where_nobody_buys():
    overrides = {"tariffs.reduced.fares.card": {"1": 5000, "2": 5000}, "starts": 1}
    usual = farekern.load(demo_scenario(), small_city()).solve("max-r", tariff="reduced")
    problem = farekern.load(demo_scenario(), small_city(), overrides)
    found = problem.solve("max-r", tariff="reduced")
    assert found.objective == pytest.approx(usual.objective, rel=1e-9)
    assert not found.flagged


@pytest.mark.parametrize("model", MODELS)
def test_auglag_reaches_the_optimum_of_slsqp(model):
    problem = farekern.load(demo_scenario(), small_city())
    first, second = (problem.solve(model, algorithm=name) for name in ("slsqp", "auglag"))
    assert first.status == second.status == "optimal"
    assert second.objective == pytest.approx(first.objective, rel=1e-8)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("seed", [*range(15), 28, 31, 74, 93, 197, 50031])
def test_an_awkward_problem_gets_the_referees_answer(seed):
    assert hard.judge_seed(seed) == dict.fromkeys(MODELS, "right")


HARD_TO_FIND = {
    "a shared pass at another level": (60, "max-s"),
    "a cap at another level, and a single and a pass in each cell": (187, "max-b"),
    "a cap at its greatest rise": (10004, "max-d"),
    "the next ripple of a cap on fares by distance": (134, "max-r"),
    "an optimum just beyond a cap's kink": (10245, "max-r"),
    "feasible only with the far bands priced out": (21134, "max-d"),
    "the next ripple of a sharp nest": (474, "max-p"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", HARD_TO_FIND)
def test_the_search_finds_the_best_known_optimum(case):
    seed, model = HARD_TO_FIND[case]
    (solve,) = run_trial(seed, models=[model]).solves
    assert solve.verdict.name == "right", solve.verdict


@pytest.mark.slow
def test_singles_that_a_fixed_cap_hides_are_not_sent_sky_high():
    case = wide_problem(20065)
    found = farekern.load(case.scenario, case.instance).solve("max-b", tariff=case.tariff)
    assert found.status == "optimal"
    assert max(found.fares.values()) < 3 * found.fares["cap"]


@pytest.mark.slow
def test_a_fare_that_few_pay_does_not_creep_over_hundreds_of_steps():
    case = wide_problem(21028)
    found = farekern.load(case.scenario, case.instance).solve("max-d", tariff=case.tariff)
    assert found.status == "optimal"
    assert found.evaluations < 10_000  # one step at a time takes over 900 rounds of 26


@pytest.mark.slow
def test_sparse_steps_keep_fares_tied(monkeypatch):
    monkeypatch.setattr(programme, "MOST_DENSE_FARES", 0)
    case, referee = hard.problem(181, effort=0)
    got = farekern.load(case.scenario | {"starts": 8}, case.instance).solve("max-s", tariff="trial")
    assert got.status == "optimal"
    assert not referee.assess(referee.vector(got)).broken("max-s", 1e-8)


def test_a_broken_budget_is_never_optimal_however_little_riders_mind_prices():
    city = farekern.import_tables(DATA / "tiny")
    found = farekern.load(DATA / "tiny/scenario.toml", city, {"demand.mu": 1e-18}).solve("max-d")
    assert found.status != "optimal" or found.cost <= found.revenue * (1 + 1e-8)


def test_settings_that_drown_the_counts_in_rounding_are_refused():
    with pytest.raises(farekern.InputError, match="too few digits"):
        farekern.load(demo_scenario(), small_city(), {"demand.value_of_time": 1e18})


def test_a_used_problem_can_be_pickled():
    problem = farekern.load(demo_scenario(), small_city())
    before = problem.solve("max-d")
    assert pickle.loads(pickle.dumps(problem)).solve("max-d") == before


def revenue_today(city):
    return farekern.load(demo_scenario(), city, threads=2).evaluate().revenue


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_can_evaluate_after_its_parent_used_threads():
    city = farekern.synthetic_city()
    here = revenue_today(city)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(revenue_today, [city]).get(timeout=60) == here


def test_a_tariff_with_no_fares_has_its_prices_or_is_infeasible():
    scenario = {"tariffs": {"fixed": {"tickets": {"single": "2 * trips"}}}}
    problem = farekern.load(scenario, small_city())
    best = problem.solve("max-r")
    assert (best.status, best.fares) == ("optimal", {})
    assert best.revenue == pytest.approx(problem.evaluate().revenue)
    broke = farekern.load(scenario | {"subsidy": -1e9}, small_city()).solve("max-d")
    assert broke.subsidy_needed == pytest.approx(best.cost - best.revenue, rel=1e-4)
