"""A problem shared between threads, its results between processes, and HiGHS with the caller."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import Barrier

import pytest

import farekern
from farekern import analyses
from tests.helpers.cities import demo_scenario, moved, scenario_with, small_city


def jobs(problem):
    def evaluate(tariff, seed):
        fares = moved(problem.evaluate(tariff=tariff).fares, seed)
        return problem.evaluate(fares, tariff=tariff).to_dict()

    def solve(tariff, model):
        solution = problem.solve(model, tariff=tariff)
        # What another solve has done need not be done again.
        found = solution.to_dict() | {"evaluations": 0, "cuts": 0}
        return found, analyses.revenue_bridge(problem, solution).records()

    tariffs = problem.tariffs[:2]
    found = [partial(evaluate, tariff, seed) for seed in range(30) for tariff in tariffs]
    found[::15] = [partial(solve, t, model) for t in tariffs for model in ("max-p", "max-d")]
    return found


@pytest.mark.slow
@pytest.mark.parametrize("service", [{}, {"min_frequency": 3}], ids=["free", "bounded"])
def test_threads_that_share_a_problem_get_the_bits_of_a_serial_run(service):
    scenario = demo_scenario(subsidy="today", service=service, starts=1)
    alone, shared = (farekern.load(scenario, small_city()) for _ in range(2))
    expected, usual = [job() for job in jobs(alone)], sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(lambda job: job(), jobs(shared))) == expected
    finally:
        sys.setswitchinterval(usual)


def test_threads_may_read_one_results_notes_at_once():
    problems = (farekern.load(scenario_with(), small_city()) for _ in range(2))
    alone, shared = (problem.evaluate({"single[1]": 4.0}) for problem in problems)
    together = Barrier(4)

    def read(_):
        together.wait(60)
        return shared.notes

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(read, range(4))) == {alone.notes}
    assert "extrapolation" in alone.notes[-1]


BESIDE_HIGHSPY = """
import sys
import highspy
import farekern

def theirs(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addCol(1, 2, 3, 0, [], [])
    assert highs.run() == highspy.HighsStatus.kOk, threads
    assert highs.getObjectiveValue() == 2

def ours():
    tariff = {"tickets": {"one": "fare * trips"}, "fares": {"fare": 2}, "rules": ["fare <= 1"]}
    city = farekern.synthetic_city(districts=12, lines=5, arcs=60, pairs=101)
    solution = farekern.load({"tariffs": {"flat": tariff}}, city).solve("max-p")
    assert solution.status == "optimal"
    return solution.cost

costs = set()
for threads in (3, 1, 0, 2):
    if sys.argv[1] == "ours":
        costs.add(ours())
    theirs(threads)
    costs.add(ours())
    theirs(threads)
    highspy.Highs.resetGlobalScheduler(True)  # HiGHS asks this of whoever changes `threads`
assert len(costs) == 1
"""


@pytest.mark.slow
@pytest.mark.parametrize("first", ["ours", "theirs"])
def test_a_callers_own_highspy_works_beside_ours_with_any_threads(first):
    command = [sys.executable, "-c", BESIDE_HIGHSPY, first]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def copied(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize("analysis", [analyses.who_pays, analyses.revenue_bridge])
def test_analyses_take_a_result_of_an_equal_problem(analysis, tmp_path):
    scenario = scenario_with()
    problem = farekern.load(scenario, small_city())
    result = problem.evaluate({"single[1]": 1.9})
    farekern.write_instance(small_city(), tmp_path / "city.h5")
    fares = scenario["tariffs"]["today"]["fares"]
    fares["single"] = dict(reversed(fares["single"].items()))
    reloaded = farekern.load(scenario | {"instance": str(tmp_path / "city.h5")}, threads=1)
    expected = analysis(problem, result).records()
    assert analysis(problem, copied(result)).records() == expected
    assert analysis(copied(problem), result).records() == expected
    assert analysis(reloaded, result).records() == [pytest.approx(row) for row in expected]


@pytest.mark.parametrize(("seed", "overrides"), [(1, {}), (0, {"demand.mu": 0.02})])
def test_analyses_refuse_a_result_of_another_problem(seed, overrides):
    problem = farekern.load(scenario_with(), small_city())
    result = farekern.load(scenario_with(), small_city(seed), overrides).evaluate()
    for foreign in (result, copied(result)):
        with pytest.raises(farekern.InputError, match="of another problem"):
            analyses.who_pays(problem, foreign)
