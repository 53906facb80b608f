"""The limits on trips hold for the prices themselves, by plain loops over pairs and paths."""

import re
from functools import cache
from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.optimize import minimize

import farekern
from farekern.analyses.trip_breaches import largest_rise, trip_breaches, trip_checks
from farekern.model.subtrips import Subtrips
from tests.helpers.cities import four_stops, grid_tables, small_city
from tests.helpers.naive_policy import Policy

ORDER = {"no_cheaper_longer_trip": True, "no_cheaper_split": True}
TODAY = {
    "fares": {"single": 2.0, "monthly": 40.0},
    "tickets": {"single": "single * trips", "monthly": "monthly"},
}


@cache
def grid():
    return farekern.build_instance(**grid_tables(1))


def scenario(new, limits, today=TODAY, **more):
    return {
        "baseline": "today",
        "demand": {"elasticity": -0.2, "ticket_nest": 0.3},
        "tariffs": {"today": today, "new": new},
        "limits": limits,
    } | more


def paths_of(city):
    """Each pair's stops in turn, by its ends."""
    pairs, arcs = city.pairs, city.arcs
    return {
        (origin, destination): [origin, *arcs.head[pairs.arcs[first:end]].tolist()]
        for origin, destination, (first, end) in zip(
            pairs.origin.tolist(), pairs.destination.tolist(), pairwise(pairs.start), strict=True
        )
    }


def contained_in(paths):
    return {
        (ends, longer)
        for longer, stops in paths.items()
        for ends in combinations(stops, 2)
        if ends in paths and ends != longer
    }


def splits_of(paths):
    return {
        (whole, (whole[0], stop), (stop, whole[1]))
        for whole, stops in paths.items()
        for stop in stops[1:-1]
        if (whole[0], stop) in paths and (stop, whole[1]) in paths
    }


def closure(relation):
    while more := {(a, d) for a, b in relation for c, d in relation if b == c} - relation:
        relation = relation | more
    return relation


@pytest.mark.parametrize("city", [grid, small_city])
def test_subtrips_are_those_of_plain_loops(city):
    paths, subtrips = paths_of(city()), Subtrips(city())
    ends = list(paths)

    def named(cases):
        return {tuple(ends[pair] for pair in case) for case in cases.T}

    assert named(subtrips.splits) == splits_of(paths) != set()
    assert named(subtrips.contained) < contained_in(paths) <= closure(named(subtrips.contained))


def prices_by_segment(made, fares=None, tariff=None):
    """Each segment's prices, (ticket, pair, trips)."""
    return [own.prices(fares, tariff) for own in Policy(small_city(), made).segments.values()]


PEAK = {"peak": {"share": 0.5, "elasticity": -0.1}, "off_peak": {"elasticity": -0.6}}
RISING = {
    "kept": TODAY,
    "by distance": {
        "fares": {"board": 1.0, "per_km": 0.1, "monthly": 40.0},
        "tickets": {"single": "(board + per_km * km) * trips", "monthly": "monthly"},
    },
    "a product": {
        "fares": {"base": 2.0, "taper": 1.0, "monthly": 40.0},
        "tickets": {"single": "base * (1 + taper * km / 50) * trips", "monthly": "monthly"},
    },
    "a cap in place of both": {
        "fares": {"single": 2.0, "cap": 40.0},
        "tickets": {"capped": "min(single * trips, cap)"},
    },
    "no pass": {"fares": {"single": 0.5}, "tickets": {"single": "single * trips"}},
    "a further carnet": {
        "fares": TODAY["fares"] | {"ten": 15.0},
        "tickets": TODAY["tickets"] | {"carnet": "ten * ceil(trips / 10)"},
    },
    "peak and off-peak": TODAY
    | {
        "fares": TODAY["fares"] | {"off": 1.5},
        "discounts": {"off_peak": {"single": "off * trips"}},
    },
    "rounded": {
        "fares": {"board": 1.0, "per_km": 0.1, "level": 1.0},
        "tickets": {
            "single": "ceil(board + per_km * km, 0.25) * trips",
            "monthly": "round(level * 40, 2.5)",
        },
    },
}


@pytest.mark.slow_but_first
@pytest.mark.parametrize("case", RISING)
def test_no_way_to_travel_rises_by_more_than_the_limit(case):
    made = scenario(RISING[case], {"max_trip_rise": 0.15}, segments=PEAK)
    problem = farekern.load(made, small_city())
    best = problem.solve("max-r", tariff="new")
    assert best.status == "optimal", best.reason
    assert "max_trip_rise" in best.binding
    rises = []
    for old, new in zip(
        prices_by_segment(made), prices_by_segment(made, best.fares, "new"), strict=True
    ):
        rises.append((new.min(axis=0) / old.min(axis=0)).max() - 1)
        for name, prices in zip(RISING[case]["tickets"], new, strict=True):
            if name in TODAY["tickets"]:
                rises.append((prices / old[list(TODAY["tickets"]).index(name)]).max() - 1)
    assert max(rises) <= 0.15 + 1e-8
    assert max(rises) == pytest.approx(0.125 if case == "rounded" else 0.15, abs=1e-7)
    assert largest_rise(problem, best) == pytest.approx(max(rises), abs=1e-7)
    assert trip_checks(problem, best) == {"max_trip_rise": ""}


@pytest.mark.slow
def test_the_peak_fare_that_an_average_lets_through_is_held():
    def peak_fare(limits):
        made = scenario(RISING["peak and off-peak"], limits, segments=PEAK)
        return farekern.load(made, small_city()).solve("max-r", tariff="new").fares["single"]

    assert peak_fare({"max_pair_rise": 0.15}) > 2.5
    assert peak_fare({"max_trip_rise": 0.15}) == pytest.approx(2.3)


def test_a_withdrawn_discount_is_a_rise():
    today = TODAY | {"discounts": {"off_peak": 0.5}}
    made = scenario(TODAY, {"max_trip_rise": 0.15}, today, segments=PEAK)
    problem = farekern.load(made, small_city())
    assert largest_rise(problem, problem.evaluate(tariff="new")) == pytest.approx(1)
    best = problem.solve("max-r", tariff="new")
    assert best.fares == pytest.approx({"single": 1.15, "monthly": 23})


def test_a_new_ticket_must_be_worth_buying_for_some_number_of_trips():
    today = {"fares": {"single": 2.0}, "tickets": {"single": "single * trips"}}
    problem = farekern.load(scenario(TODAY, {"max_trip_rise": 0.1}, today), small_city())
    rises = [
        largest_rise(problem, problem.evaluate({"monthly": price}, tariff="new"))
        for price in (40, 180)
    ]
    assert rises == pytest.approx([0, 180 / (60 * 2) - 1])


def test_the_limit_covers_a_pair_that_nobody_was_counted_on():
    city = four_stops({"AB": 100, "BC": 50})
    today = {"tickets": {"single": "2 * trips"}}
    new = {"fares": {"per_km": 0.2}, "tickets": {"single": "per_km * km * trips"}}
    problem = farekern.load(scenario(new, {"max_trip_rise": 0.05}, today), city)
    assert problem.solve("max-r", tariff="new").fares["per_km"] == pytest.approx(2.1 / 7)


def test_steps_keep_below_the_limit():
    new = TODAY | {"steps": {"single": 0.25, "monthly": 5}}
    problem = farekern.load(scenario(new, {"max_trip_rise": 0.2}), small_city())
    assert problem.solve("max-r", tariff="new").fares == {"single": 2.25, "monthly": 45}


def test_the_reason_of_an_infeasible_model_names_the_rise_that_would_do():
    made = scenario(TODAY, {"max_trip_rise": 0.02}, subsidy="today")
    revenue = farekern.load(made, small_city()).evaluate().revenue
    made["subsidy_change"] = -0.1 * revenue
    found = farekern.load(made, small_city()).solve("max-d")
    assert found.status == "infeasible"
    needed = float(re.search(r"max_trip_rise = (\S+) would do", found.reason)[1])
    for factor, status in [(0.999, "infeasible"), (1.001, "optimal")]:
        made["limits"] = {"max_trip_rise": factor * needed}
        assert farekern.load(made, small_city()).solve("max-d").status == status


def station_table(start):
    return {
        "tables": {"ride": {"by": ["origin", "destination"], "start": start}},
        "tickets": {"single": "ride[origin][destination] * trips"},
    }


def order_rows(city, names):
    """Rows r with r @ fares >= 0, by limit."""
    paths, stops = paths_of(city), city.stops.id
    unit = {(a, b): np.array(names) == f"ride[{stops[a]}][{stops[b]}]" for a, b in paths}
    return {
        "no_cheaper_longer_trip": [1.0 * unit[b] - unit[a] for a, b in contained_in(paths)],
        "no_cheaper_split": [1.0 * unit[b] + unit[c] - unit[a] for a, b, c in splits_of(paths)],
    }


@pytest.mark.slow_but_first
@pytest.mark.parametrize("keys", [[*ORDER], *([key] for key in ORDER)], ids="+".join)
@pytest.mark.parametrize("algorithm", ["auto", "slsqp"])
def test_an_ordered_table_is_the_optimum_with_every_row_listed(keys, algorithm):
    """Where most drive, low fares pay. That varies by pair, so the free optimum has no order."""
    trips = {a + b: 30 * 7 ** (n % 3) for n, (a, b) in enumerate(combinations("ABCD", 2))}
    trips |= {pair[::-1]: 4000 / count for pair, count in trips.items()} | {"AD": 90_000}
    city, today = four_stops(trips), {"tickets": {"single": "2 * trips"}}
    made = scenario(station_table(2), dict.fromkeys(keys, True), today, demand={"mu": 0.03})
    problem, free = farekern.load(made, city), farekern.load(made | {"limits": {}}, city)
    best, unordered = (
        own.solve("max-r", tariff="new", algorithm=algorithm) for own in (problem, free)
    )
    names = list(best.fares)
    rows = np.vstack([order_rows(city, names)[key] for key in keys])
    assert (rows @ [*unordered.fares.values()]).min() < -0.1
    assert best.status == "optimal", best.reason
    assert (rows @ [*best.fares.values()]).min() >= -1e-8

    def lost(x):
        result = free.evaluate(dict(zip(names, x, strict=True)), tariff="new", gradient=True)
        slopes = np.array([*result.gradient["revenue"].values()])
        return -result.revenue / best.revenue, -slopes / best.revenue

    rival = minimize(
        lost,
        np.full(len(names), 2.0),
        jac=True,
        method="SLSQP",
        bounds=[(0, 20)] * len(names),
        constraints={"type": "ineq", "fun": lambda x: rows @ x, "jac": lambda _: rows},
        options={"ftol": 1e-14, "maxiter": 1000},
    )
    assert -rival.fun == pytest.approx(1, rel=1e-6)


def test_a_fare_that_nobody_pays_moves_only_to_stay_in_order():
    city, today = four_stops({"AB": 100, "BC": 50}), {"tickets": {"single": "2 * trips"}}
    made = scenario(station_table(2), ORDER | {"max_trip_rise": 0.1}, today)
    fares = farekern.load(made, city).solve("max-r", tariff="new").fares
    dearer = {"AB", "BC", "AC", "AD", "BD"}
    want = {f"ride[{a}][{b}]": 2.2 if a + b in dearer else 2 for a in "ABCD" for b in "ABCD"}
    assert fares == pytest.approx({name: want[name] for name in fares}, abs=1e-6)
    assert len(fares) == 12


def test_typed_fares_have_their_breaches_listed():
    city, today = four_stops({"AB": 100, "AD": 50}), {"tickets": {"single": "(2 + km) * trips"}}
    made = scenario(station_table("2 + km"), ORDER | {"max_trip_rise": 0.15}, today)
    problem = farekern.load(made, city)
    assert not trip_breaches(problem, problem.evaluate(tariff="new")).rows
    typed = problem.evaluate({"ride[A][C]": 9.5, "ride[D][A]": 7.0}, tariff="new")
    assert [row[:2] + row[4:] for row in trip_breaches(problem, typed).rows] == [
        ("max_trip_rise", "A > C", 9.5, pytest.approx(5.75), "today"),
        ("no_cheaper_longer_trip", "D > B", 8, 7, "D > A"),
        ("no_cheaper_longer_trip", "A > C", 9.5, 9, "A > D"),
        ("no_cheaper_split", "A > C", 9.5, 7, "A > B and B > C"),
    ]
    assert trip_checks(problem, typed) == {
        "max_trip_rise": "1 trip rises by more than 15%, by up to 90.0%",
        "no_cheaper_longer_trip": "2 trips cost more than a longer one that contains them",
        "no_cheaper_split": "1 trip costs more than its two halves bought apart",
    }


@pytest.mark.parametrize("price", ["level * (10 - km)", "round(level * (10 - km), 2.5)"])
def test_fares_that_are_out_of_order_at_every_level_are_explained(price):
    tariff = {"fares": {"level": 1.0}, "tickets": {"single": f"{price} * trips"}}
    made = scenario(tariff, {"no_cheaper_longer_trip": True}, tariff)
    best = farekern.load(made, four_stops({"AB": 100, "AD": 50})).solve("max-r")
    assert best.fares["level"] < 0.5
    assert any("break no_cheaper_longer_trip already" in note for note in best.notes)


def test_a_free_trip_that_would_have_a_price_is_named():
    today, new = (TODAY | {"discounts": {"off_peak": off}} for off in (1, 0.5))
    segments = PEAK | {"off_peak": {}}
    made = scenario(new, {"max_trip_rise": 0.1}, today, segments=segments)
    best = farekern.load(made, small_city()).solve("max-r", tariff="new")
    assert best.revenue == pytest.approx(0, abs=1e-3)
    assert any("max_trip_rise already" in note and "for off_peak" in note for note in best.notes)
