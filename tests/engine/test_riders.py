"""Nests, trip counts, constants and segments agree with the naive reference."""

import numpy as np
import pytest

import farekern
from tests.helpers.agreement import assert_agree
from tests.helpers.cities import MODELS, moved, scenario_with
from tests.helpers.naive import TOTALS
from tests.helpers.naive_policy import Policy
from tests.helpers.riders import DEMANDS, PRICES, SEGMENTS, city_with_pupils, riders_scenario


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
    problem, naive = (
        farekern.load(riders_scenario(*case), city_with_pupils()),
        Policy(city_with_pupils(), riders_scenario(*case)),
    )
    fares = moved(naive.listed(), seed=1)
    assert_agree(problem, naive, fares)
    got = problem.evaluate(fares).to_dict()
    assert got["passenger_km"] == pytest.approx(naive.totals(fares)["passenger_km"], rel=1e-9)


@pytest.mark.parametrize("price", ["cap", "free rides"])
def test_the_references_slopes_match_central_differences(price):
    naive = Policy(city_with_pupils(), riders_scenario("all", "captive", price))
    fares = moved(naive.listed(), seed=1)
    gradient = naive.gradient(fares)
    for name, fare in fares.items():
        step = 1e-6 * fare
        up, down = (naive.by_pair(fares | {name: fare + change}) for change in (step, -step))
        for total in TOTALS:
            difference = (up[total] - down[total]).sum() / (2 * step)
            assert gradient[total][name] == pytest.approx(difference, rel=1e-6), (total, name)


def test_results_by_segment_and_by_pair_under_another_tariff():
    made = riders_scenario("all", "captive")
    made["tariffs"]["new"] = riders_scenario(price="cap")["tariffs"]["today"]
    naive = Policy(city_with_pupils(), made)
    fares = moved(naive.listed("new"), seed=2)
    result = farekern.load(made, city_with_pupils()).evaluate(fares, tariff="new")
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
    pairs = city_with_pupils().pairs
    everyone = pairs.transit + pairs.car
    got = (
        farekern.load(riders_scenario(demand, segments, "cap"), city_with_pupils())
        .evaluate()
        .pairs["demand"]
    )
    counted = np.clip(pairs.transit, 1e-4 * everyone, (1 - 1e-4) * everyone)
    np.testing.assert_allclose(got, counted, rtol=1e-9)


ALIKE = {"segments": {"a": {"share": 0.2}, "b": {"share": "young"}, "c": {}}}


@pytest.mark.parametrize("demand", ["paper", "all"])
def test_identical_segments_change_no_total(demand):
    whole = riders_scenario(demand, price="cap")
    naive = Policy(city_with_pupils(), whole)
    assert_agree(
        farekern.load(whole | ALIKE, city_with_pupils()), naive, moved(naive.listed(), seed=3)
    )


@pytest.mark.parametrize("model", MODELS)
def test_identical_segments_change_no_optimum(model):
    whole = scenario_with(2) | {"starts": 1}
    want, got = (
        farekern.load(made, city_with_pupils()).solve(model) for made in (whole, whole | ALIKE)
    )
    assert got.status == want.status == "optimal"
    assert got.objective == pytest.approx(want.objective, rel=1e-7)


def test_a_duplicated_tickets_gain_vanishes_with_the_nest():
    gains = {}
    for nest in (1, 0.3, 0.1, 1e-3, 1e-6):
        made = scenario_with(1, ticket_nest=nest)
        today = made["tariffs"]["today"]
        twice = dict.fromkeys(["single", "copy"], today["tickets"]["single"])
        made["tariffs"]["twice"] = today | {"tickets": twice}
        problem = farekern.load(made, city_with_pupils())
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
