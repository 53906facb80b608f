"""The exact Hessians, against central differences of the exact gradients."""

import json
import pickle

import numpy as np
import pytest

import farekern
from tests.helpers.cities import moved, scenario_with, small_city

STEP = 1e-6  # of each fare
TOLERANCE = 1e-6
SEGMENTS = {"poor": {"share": 0.3, "car": False, "mu": 0.05}, "rest": {}}


def load(scenario):
    return farekern.load(scenario, small_city(), threads=1)


def with_tickets(tickets, fares, **demand):
    return scenario_with(**demand) | {"tariffs": {"today": {"tickets": tickets, "fares": fares}}}


def square(hessian, names):
    return np.array([[hessian[row][column] for column in names] for row in names])


def assert_exact(problem, fares):
    """Compare for relative changes in the fares, so that a cheap fare counts like a dear one."""
    names, sizes = list(fares), np.array(list(fares.values()))
    exact = problem.evaluate(fares, gradient=True, hessian=True)
    ups, downs = (
        [problem.evaluate(fares | {n: fares[n] * factor}, gradient=True).gradient for n in names]
        for factor in (1 + STEP, 1 - STEP)
    )
    assert {"demand", "revenue"} < set(exact.hessian)
    for total, hessian in exact.hessian.items():
        got = square(hessian, names) * np.outer(sizes, sizes)
        changes = [
            [up[total][n] - down[total][n] for n in names]
            for up, down in zip(ups, downs, strict=True)
        ]
        want = np.array(changes) * sizes / (2 * STEP)
        largest = abs(want).max()
        assert largest > 0, total
        assert abs(got - want).max() <= TOLERANCE * largest, total
        assert abs(got - got.T).max() <= 1e-12 * largest, total


CASES = {
    "one ticket": scenario_with(1),
    "three tickets": scenario_with(3),
    "tight nest": scenario_with(3, ticket_nest=0.02),
    "damping": scenario_with(3, cost_damping=0.4),
    "trips counted": scenario_with(3, counts="trips"),
    "all together": scenario_with(5, ticket_nest=0.3, cost_damping=0.4, counts="trips"),
    "product": with_tickets(
        {"single": "ride * factor[zone] * trips", "pass": "ride * ride * multiple"},
        {"ride": 1.45, "factor": {"1": 1.1, "2": 1.6}, "multiple": 19.0},
    ),
    "quotient": with_tickets(
        {"single": "ride * trips", "book": "card + book / rides * trips / ride"},
        {"ride": 1.7, "card": 9.0, "book": 17.0, "rides": 11.0},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_each_total(case):
    problem = load(CASES[case])
    assert_exact(problem, moved(problem.evaluate().fares, seed=1))


@pytest.mark.parametrize("tickets", [1, 3])
@pytest.mark.parametrize("factor", [0.02, 30, 300])
def test_extreme_odds(tickets, factor):
    problem = load(scenario_with(tickets, mu=0.2))
    assert_exact(problem, {name: fare * factor for name, fare in problem.evaluate().fares.items()})


def test_segments_with_a_discount():
    scenario = scenario_with(3) | {"segments": SEGMENTS}
    scenario["tariffs"]["today"]["discounts"] = {"poor": 0.35}
    problem = load(scenario)
    assert_exact(problem, moved(problem.evaluate().fares, seed=2))


def test_a_cap_away_from_its_kinks():
    fares = {"ride": 2.0, "cap": 41.0, "card": 17.0}  # the cap is reached at 20.5 trips
    tickets = {"capped": "min(ride * trips, cap)", "reduced": "card + 0.5 * ride * trips"}
    assert_exact(load(with_tickets(tickets, fares)), fares)


@pytest.fixture(scope="module")
def result():
    return load(scenario_with(2)).evaluate(hessian=True)


def test_the_hessian_comes_only_when_asked_for():
    assert load(scenario_with(2)).evaluate(gradient=True).hessian is None


def test_fares_that_no_pair_pays_together_read_as_zero(result):
    for hessian in result.hessian.values():
        assert "single[2]" not in hessian["single[1]"]
        assert hessian["single[1]"]["single[2]"] == 0
        assert hessian["single[1]"]["monthly[1]"] != 0


def test_an_unknown_name_is_a_key_error(result):
    with pytest.raises(KeyError, match="riders"):
        result.hessian["riders"]
    with pytest.raises(KeyError, match="weekly"):
        result.hessian["demand"]["weekly"]
    with pytest.raises(KeyError, match="weekly"):
        result.hessian["demand"]["single[1]"]["weekly"]


def test_it_survives_json(result):
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["hessian"] == result.hessian


def test_it_survives_pickling(result):
    hessian = pickle.loads(pickle.dumps(result)).hessian
    assert hessian == result.hessian
    assert hessian["demand"]["single[1]"]["single[2]"] == 0
    with pytest.raises(KeyError, match="weekly"):
        hessian["demand"]["single[1]"]["weekly"]


def test_the_distances_have_slopes_and_bends_too():
    problem = load(scenario_with(3) | {"segments": SEGMENTS})
    here = problem.evaluate(gradient=True, hessian=True)
    for total in ("passenger_km", "car_km"):
        assert total in here.hessian  # and so checked with every other total
        for name, fare in here.fares.items():
            up, down = (problem.evaluate({name: fare * (1 + way * 1e-5)}) for way in (1, -1))
            slope = (getattr(up, total) - getattr(down, total)) / (2e-5 * fare)
            assert here.gradient[total][name] == pytest.approx(slope, rel=1e-5)
