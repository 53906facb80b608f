"""Nests, trip counts, constants and segments agree with the naive reference."""

from dataclasses import replace

import numpy as np
import pytest

import farekern
from tests.engine.test_evaluate import assert_agree
from tests.helpers.cities import MODELS, moved, scenario_with, small_city
from tests.helpers.naive import TOTALS
from tests.helpers.naive_policy import Policy

DEMANDS = {
    "paper": {},
    "nest": {"ticket_nest": 0.3},
    "trips": {"counts": "trips", "days": 22},
    "constants": {"ticket_constants": {"single": 12.0, "monthly": -7.0}},
    "all": {"ticket_nest": 0.05, "counts": "trips", "ticket_constants": {"monthly": 4.0}},
}
SEGMENTS = {
    "none": {},
    "tastes": {
        "peak": {"share": 0.35, "mu": 0.02, "value_of_time": 0.25, "trip_weights": [0] * 39 + [1]},
        "rest": {"max_trips": 21},
    },
    "captive": {
        "pupils": {"share": "young", "car": False, "tickets": ["monthly"], "weight": 3.0},
        "poor": {"share": 0.15, "car": False, "travel_rate": 0.6, "mu": 0.08},
        "visitors": {"share": 0.1, "tickets": ["single"], "max_trips": 6},
        "rest": {},
    },
    "carless": {"all": {"car": False}},
}
PRICES = {
    "affine": ("card + 0.5 * single[zone] * trips", {"card": 17.0}),
    "cap": ("min(1.1 * single[zone] * trips, cap)", {"cap": 51.3}),
    "carnet": ("ten * ceil(trips / 10)", {"ten": 13.1}),
    "free rides": ("ride * km * min(trips, 20)", {"ride": 0.43}),
}


def city():
    """A small city with an attribute for a share, which is 0 on some pairs."""
    plain = small_city()
    young = np.random.default_rng(0).uniform(-0.1, 0.5, len(plain.pairs.km)).clip(0)
    attributes = {**plain.pairs.attributes, "young": young}
    return replace(plain, pairs=replace(plain.pairs, attributes=attributes))


def scenario(demand="paper", segments="none", price="affine"):
    made = scenario_with(2, **DEMANDS[demand]) | {"segments": SEGMENTS[segments]}
    formula, fares = PRICES[price]
    made["tariffs"]["today"]["tickets"]["third"] = formula
    made["tariffs"]["today"]["fares"] |= fares
    return made


@pytest.mark.parametrize(
    "case",
    [
        *((demand, "none", price) for demand in DEMANDS for price in PRICES),
        *((demand, name, "affine") for demand in ("paper", "all") for name in list(SEGMENTS)[1:]),
        *(("all", "captive", price) for price in list(PRICES)[1:]),
    ],
    ids="-".join,
)
def test_totals_and_each_slope(case):
    problem, naive = farekern.load(scenario(*case), city()), Policy(city(), scenario(*case))
    fares = moved(naive.listed(), seed=1)
    assert_agree(problem, naive, fares)
    got = problem.evaluate(fares).to_dict()
    assert got["passenger_km"] == pytest.approx(naive.totals(fares)["passenger_km"], rel=1e-9)


@pytest.mark.parametrize("price", ["cap", "free rides"])
def test_the_references_slopes_match_central_differences(price):
    naive = Policy(city(), scenario("all", "captive", price))
    fares = moved(naive.listed(), seed=1)
    gradient = naive.gradient(fares)
    for name, fare in fares.items():
        step = 1e-6 * fare
        up, down = (naive.by_pair(fares | {name: fare + change}) for change in (step, -step))
        for total in TOTALS:
            difference = (up[total] - down[total]).sum() / (2 * step)
            assert gradient[total][name] == pytest.approx(difference, rel=1e-6), (total, name)


def test_results_by_segment_and_by_pair_under_another_tariff():
    made = scenario("all", "captive")
    made["tariffs"]["new"] = scenario(price="cap")["tariffs"]["today"]
    naive = Policy(city(), made)
    fares = moved(naive.listed("new"), seed=2)
    result = farekern.load(made, city()).evaluate(fares, tariff="new")
    for name, own in naive.by_segment(fares, "new").items():
        for total in TOTALS:
            got = result.to_dict()["segments"][name][total]
            assert got == pytest.approx(own[total].sum(), rel=1e-9), (name, total)
    for total, column in naive.by_pair(fares, "new").items():
        np.testing.assert_allclose(result.pairs[total], column, rtol=1e-9)
    for total in ("demand", "revenue"):
        by_ticket = sum(ticket[total] for ticket in result.tickets.values())
        assert by_ticket == pytest.approx(getattr(result, total), rel=1e-12)


@pytest.mark.parametrize("segments", SEGMENTS)
@pytest.mark.parametrize("demand", ["paper", "all"])
def test_calibration_reproduces_each_pairs_count(demand, segments):
    pairs = city().pairs
    everyone = pairs.transit + pairs.car
    got = farekern.load(scenario(demand, segments, "cap"), city()).evaluate().pairs["demand"]
    counted = np.clip(pairs.transit, 1e-4 * everyone, (1 - 1e-4) * everyone)
    np.testing.assert_allclose(got, counted, rtol=1e-9)


ALIKE = {"segments": {"a": {"share": 0.2}, "b": {"share": "young"}, "c": {}}}


@pytest.mark.parametrize("demand", ["paper", "all"])
def test_identical_segments_change_no_total(demand):
    whole = scenario(demand, price="cap")
    naive = Policy(city(), whole)
    assert_agree(farekern.load(whole | ALIKE, city()), naive, moved(naive.listed(), seed=3))


@pytest.mark.parametrize("model", MODELS)
def test_identical_segments_change_no_optimum(model):
    whole = scenario_with(2) | {"starts": 1}
    want, got = (farekern.load(made, city()).solve(model) for made in (whole, whole | ALIKE))
    assert got.status == want.status == "optimal"
    assert got.objective == pytest.approx(want.objective, rel=1e-7)


def test_a_duplicated_tickets_gain_vanishes_with_the_nest():
    gains = {}
    for nest in (1, 0.3, 0.1, 1e-3, 1e-6):
        made = scenario_with(1, ticket_nest=nest)
        today = made["tariffs"]["today"]
        twice = dict.fromkeys(["single", "copy"], today["tickets"]["single"])
        made["tariffs"]["twice"] = today | {"tickets": twice}
        problem = farekern.load(made, city())
        gains[nest] = problem.evaluate(tariff="twice").demand / problem.evaluate().demand - 1
    assert list(gains.values()) == sorted(gains.values(), reverse=True)
    assert gains[1] > 0.1
    # z rises by λ ln 2, and ln P by no more than z.
    assert all(0 < gain < 2**nest - 1 for nest, gain in gains.items())


def test_bart_earns_thirty_times_its_trips_times_their_fares(shared):
    bart = farekern.import_tables(shared / "cases" / "bart")
    overrides = {"demand.counts": "trips"}
    today = farekern.load(shared / "cases" / "bart" / "scenario.toml", bart, overrides).evaluate()
    trips, fare = bart.pairs.transit, bart.pairs.attributes["fare"]
    assert today.demand == pytest.approx(trips.sum(), rel=1e-9)
    assert today.revenue == pytest.approx(30 * trips @ fare, rel=1e-9)
