"""BART's trips under limits that leave next to no room."""

import re
import tomllib

import numpy as np
import pytest

import farekern

TODAY = {"fares": {"level": 1}, "tickets": {"single": "level * fare * trips"}}
CAPPED = {"tickets": {"single": "min(s[band] * trips, cap)"}}


def load(city, tariff, edges, demand=(), **settings):
    scenario = {
        "baseline": "today",
        "subsidy": "today",
        "benefit": "logsum",
        "demand": {"counts": "trips", "days": 25.5, "elasticity": -0.3, **dict(demand)},
        "bands": {"band": {"up_to": edges}},
        "tariffs": {"today": TODAY, "new": tariff},
    }
    return farekern.load(scenario | settings, city)


@pytest.fixture(scope="module")
def bart(shared):
    return farekern.import_tables(shared / "cases" / "bart")


def singles(*fares):
    return {"s": {str(band): fare for band, fare in enumerate(fares, 1)}}


def test_the_one_feasible_point_on_the_steps_is_found(bart):
    fares, steps = singles(2.5, 4.75, 7) | {"cap": 200}, {"s": 0.5, "cap": 5}
    tariff = CAPPED | {"fares": fares, "steps": steps, "max_rise": 0.5}

    def solve(**settings):
        limits = {"max_pair_rise": 0.1, "max_segment_rise": 0.2}
        return load(bart, tariff, [47, 56], limits=limits, **settings).solve("max-d", tariff="new")

    assert solve(subsidy=solve().subsidy_needed + 1).status == "optimal"


def test_a_tree_that_misses_the_feasible_steps_does_not_make_it_infeasible(bart):
    tariff = CAPPED | {"fares": singles(2.5, 4.75, 7) | {"cap": 250}, "steps": {"s": 0.1, "cap": 5}}
    problem = load(bart, tariff, [41, 56], limits={"min_demand": 444_449})
    assert problem.solve("max-b", tariff="new").status == "optimal"


def test_a_sliver_of_feasible_fares_is_not_lost_again(bart):
    tariff = {
        "fares": singles(2.5, 3.4, 4.3, 5.2, 6.1, 7) | {"monthly": 180},
        "tickets": {"single": "s[band] * trips", "monthly": "monthly"},
        "rules": ["s[1] <= s[2] <= s[3] <= s[4] <= s[5] <= s[6]"],
        "max_rise": 0.5,
    }

    def solve(revenue):
        demand = {"cost_damping": 0.5, "ticket_nest": 0.05}
        limits = {"min_demand": 460_000, "min_revenue": revenue}
        problem = load(bart, tariff, [14, 20, 35, 38, 41], demand, limits=limits)
        return problem.solve("max-p", tariff="new")

    eased = re.search(r"min_revenue = (\d+) would do", solve(56e6).reason)
    assert solve(float(eased[1])).status == "optimal"


def test_a_limit_on_each_pair_takes_no_tree_over_thousands_of_fares(shared):
    folder = shared / "large" / "bart-pairs"
    cells = tomllib.loads((folder / "scenario.toml").read_text())["tariffs"]["cells"]
    tariff, limits = cells | {"steps": {"single": 0.05}}, {"max_pair_rise": 0.2}
    problem = load(farekern.import_tables(folder), tariff, [10], limits=limits)
    got = problem.solve("max-d", tariff="new")
    assert got.status == "optimal"
    new, old = (own.pairs["revenue"] / own.pairs["demand"] for own in (got, problem.evaluate()))
    assert 1.19 < np.nanmax(new / old) <= 1.2 + 1e-8
    assert got.evaluations < 200
