"""`evaluate` agrees with the naive reference: every total, and every slope of each."""

import numpy as np
import pytest

from tests.helpers.agreement import assert_agree, both
from tests.helpers.cities import demo_scenario, moved, scenario_with, small_city


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("tickets", [1, 2, 3, 5])
def test_any_number_of_tickets(tickets, seed):
    problem, naive = both(scenario_with(tickets), small_city(seed))
    assert_agree(problem, naive, {})
    assert_agree(problem, naive, moved(naive.listed(), seed))


@pytest.mark.parametrize("tariff", demo_scenario()["tariffs"])
def test_each_demo_tariff_meets_the_baselines_riders(tariff):
    problem, naive = both(demo_scenario())
    assert_agree(problem, naive, moved(naive.listed(tariff), seed=3), tariff)


@pytest.mark.parametrize(
    "demand",
    [
        *({"max_trips": count} for count in (1, 2, 7, 33, 68)),
        {"trip_weights": [1]},
        {"trip_weights": [0, 0, 5, 0, 1]},
        {"trip_weights": [0] * 43 + [2]},
        {"trip_weights": [0.98**k for k in range(250)]},
        {"value_of_time": 0.35, "car_fixed": 20, "car_per_km": 0.4, "days": 7, "share_floor": 0.2},
    ],
    ids=lambda demand: str(demand)[:40],
)
def test_any_trip_distribution_and_costs(demand):
    problem, naive = both(scenario_with(3, **demand))
    assert_agree(problem, naive, moved(naive.listed(), seed=4))


@pytest.mark.slow_but_first
@pytest.mark.parametrize("tickets", [1, 2, 5])
@pytest.mark.parametrize("mu", [1e-4, 1e-2, 1 / 30, 0.3, 1])
def test_extreme_utilities(mu, tickets):
    problem, naive = both(scenario_with(tickets, mu=mu))
    listed = naive.listed()
    assert_agree(problem, naive, moved(listed, seed=5))
    for extreme in (0.0, 1e5):
        assert_agree(problem, naive, dict.fromkeys(listed, extreme))
        assert_agree(problem, naive, {"single[1]": extreme})
    assert_agree(problem, naive, dict.fromkeys(listed, 1e5) | {"single[1]": 0.0})


def test_plain_lemma_2_has_twenty_unweighted_terms():
    problem, naive = both(scenario_with() | {"benefit": "lemma2-plain"})
    assert_agree(problem, naive, {})
    weighted, _ = both(scenario_with())
    assert problem.evaluate({}).benefit_lemma2 != pytest.approx(
        weighted.evaluate({}).benefit_lemma2, rel=1e-8
    )


def test_each_pair_has_its_own_demand_and_revenue():
    problem, naive = both(scenario_with(3))
    fares = moved(naive.listed(), seed=6)
    got, want = problem.evaluate(fares).pairs, naive.by_pair(fares)
    for column in ("demand", "revenue"):
        np.testing.assert_allclose(got[column], want[column], rtol=1e-9)


def test_the_log_sum_is_definition_1_and_lemma_2_is_not():
    problem, naive = both(scenario_with(3))
    fares = moved(naive.listed(), seed=7)
    tickets, car = naive.utilities(naive.prices(fares), naive.y)

    rng = np.random.default_rng(8)
    draws = 1_000_000
    pair = rng.choice(len(naive.rho), draws, p=naive.rho / naive.rho.sum())
    k = rng.choice(len(naive.w), draws, p=naive.w)
    best_ticket = (tickets[:, pair, k] + rng.gumbel(0, 1 / naive.mu, (3, draws))).max(axis=0)
    by_car = car[pair, k] + rng.gumbel(0, 1 / naive.mu, draws)
    gains = naive.rho.sum() * np.maximum(best_ticket - by_car, 0)
    standard_error = gains.std() / np.sqrt(draws)

    result = problem.evaluate(fares)
    assert abs(result.benefit_logsum - gains.mean()) < 4 * standard_error
    assert result.benefit_lemma2 - gains.mean() > 40 * standard_error
