"""The paths that riders take over a feed's lines, and what they pay for them."""

import random
from itertools import permutations

import pytest

import farekern
from farekern import InputError
from farekern.importers.gtfs.routing import journeys
from tests.helpers.feeds import (
    FARES,
    PAY_EACH_RIDE,
    TRANSFERS,
    by_pair,
    every,
    feed_files,
    import_feed,
    paths,
)

TWO_LINES = {"R": ("A B+10", [480]), "S": ("B C+10", [495])}
ACROSS_THE_STREET = {"R": ("A B+10", every(60)), "S": ("b C+10", every(60, 390))}


@pytest.fixture
def city(tmp_path_factory):
    def city(routes, trips, options=(), **others):
        files = feed_files(routes, **{"fare_attributes": PAY_EACH_RIDE} | others)
        return import_feed(tmp_path_factory.mktemp("feed"), files, trips, **dict(options))

    return city


def journey(found, pair):
    return paths(found)[pair], by_pair(found, "transfers")[pair], by_pair(found, "fare")[pair]


def test_nobody_changes_to_save_a_minute(city):
    routes = {"R": ("A B+3 C+6 D+9", every(10)), "Q": ("B D+5", every(10))}
    assert journey(city(routes, "AD"), "AD") == ("ABCD", 0, 2)
    hasty = {"wait_share": 0, "change_minutes": 0}
    assert journey(city(routes, "AD", hasty), "AD") == ("ABD", 1, 2)


def test_a_change_that_saves_much_is_made_but_costs_no_more_than_the_direct_ride(city):
    routes = {"R": ("A B+3 C+40 D+60", every(10)), "Q": ("B D+5 E+9", every(10))}
    found = city(routes, "AD AE")
    assert [journey(found, pair) for pair in ("AD", "AE")] == [("ABD", 1, 2), ("ABDE", 1, 4)]
    assert by_pair(found, "minutes") == {"AD": 8, "AE": 12}


@pytest.mark.parametrize(
    ("starts", "path", "minutes"), [([480], "ABC", 29.8), (every(5), "AC", 10)]
)
def test_an_express_draws_riders_only_if_it_runs_often(city, starts, path, minutes):
    found = city({"R": ("A B+15 C+30", every(10)), "X": ("A C+10", starts)}, "AC")
    assert paths(found) == {"AC": path}
    assert by_pair(found, "minutes")["AC"] == pytest.approx(minutes, abs=0.01)


def test_routes_that_share_a_stretch_share_their_headway(city):
    rare = {f"R{n}": ("A B+10 D+20", every(120, 360 + 10 * n)) for n in range(12)}
    frequent = {"S": ("A C+10", every(10)), "T": ("C D+8", every(10))}
    assert paths(city(rare | frequent, "AD")) == {"AD": "ABD"}
    assert paths(city({"R0": rare["R0"]} | frequent, "AD")) == {"AD": "ACD"}


def test_frequencies_set_the_headway(city):
    routes = {"R": ("A B+15 C+30", [480]), "X": ("A D+10 C+20", every(120))}
    assert paths(city(routes, "AC")) == {"AC": "ADC"}
    often = "trip_id,start_time,end_time,headway_secs R0,6:00:00,22:00:00,300"
    assert paths(city(routes, "AC", frequencies=often)) == {"AC": "ABC"}


@pytest.mark.parametrize(("shuttle", "fares"), [("B+5<", [0, 0, 3]), ("B+5>", [3, 0, 0])])
def test_bans_on_boarding_and_alighting(city, shuttle, fares):
    found = city(
        {"R": ("A B+9 C+18", every(30)), "F": (f"A {shuttle} C+10", every(10))},
        "AB AC BC",
        fare_attributes=FARES + "r,3,EUR,0, f,0,EUR,0,",
        fare_rules="fare_id,route_id r,R f,F",
    )
    assert list(by_pair(found, "fare").values()) == fares


@pytest.mark.parametrize(
    "rule", ["B,B,3,,,,,", "B,B,3,,R,S,,", "B,B,3,,R,,,", "B,B,3,,,,R0,S0", "B,B,3,,,S,R0,"]
)
def test_a_ban_on_changing_leaves_no_path(city, rule):
    with pytest.raises(InputError, match="no path"):
        city(TWO_LINES | {"N": ("b Z+30", [480])}, "AC", transfers=TRANSFERS + rule)


@pytest.mark.parametrize(
    ("rules", "minutes"),
    [
        ("B,b,2,900,,,,", 35),
        ("B,b,2,900,,,, B,b,2,300,R,S,,", 25),
        ("B,b,2,900,,,, B,b,2,300,S,R,,", 35),
        ("B,b,2,900,,,, B,b,2,300,gone,,,", 35),
        ("B,b,2,900,,,, B,b,2,300,,,gone,S0", 35),
        ("B,b,2,900,,,, B,b,2,300,,,R0,S0", 35),  # one trip in sixteen sets no usual time
        ("B,b,2,900,,,, " + " ".join(f"B,b,2,300,,,R{n},S{n}" for n in range(16)), 25),
        ("B,b,2,300,,,, B,b,3,,,,R0,S0", 25),
        ("B,b,3,,,,, B,b,2,300,,,R0,S0", 25),
        ("B,b,3,,,,, B,b,2,300,R,,,", 25),
        ("B,b,2,300,R,,, B,b,2,900,R,S,,", 35),
        ("B,b,2,60,R,S,, " + " ".join(f"B,b,2,900,,,R{n}," for n in range(16)), 35),
        ("b,B,3,,,,,", 21.5),
    ],
)
def test_a_transfer_rule_holds_for_what_it_names(city, rules, minutes):
    found = city(ACROSS_THE_STREET, "AC", transfers=TRANSFERS + rules)
    assert paths(found) == {"AC": "AB-bC"}
    assert by_pair(found, "minutes")["AC"] == pytest.approx(minutes, abs=0.01)


def test_a_walk_for_some_routes_is_closed_to_others(city):
    routes = {"R": ("A B+10", [480]), "Q": ("E B+10", [480]), "S": ("C D+10", [520])}
    found = city(routes, "AD ED BD", {"allow_dropped": 1}, transfers=TRANSFERS + "B,C,0,,R,,,")
    assert paths(found) == {"AD": "AB-CD"}


def test_a_stations_rule_holds_for_its_platforms_unless_they_have_their_own(city):
    stops = "stop_id,stop_lat,stop_lon,parent_station,location_type A,50,8,, C,50.02,8,, "
    stops += "D,50.03,8,, H,50.01,8,,1 1,50.01,8,H, 2,50.01,8,H, 3,50.01,8,H,"
    routes = {"R": ("A 1+10", [480]), "S": ("2 C+10", [500]), "T": ("3 D+10", [500])}
    found = city(routes, "AC AD", stops=stops, transfers=TRANSFERS + "H,H,2,480,,,, 1,2,2,60,,,,")
    assert by_pair(found, "minutes") == {"AC": 21, "AD": 28}


@pytest.mark.parametrize("ban", ["", " B,B,3,,,,,"])
@pytest.mark.parametrize("link", [",,4,,,,R0,S0", "B,B,4,,,,R0,S0"])
def test_staying_seated_is_one_ride(city, link, ban):
    found = city(TWO_LINES, "AC", transfers=TRANSFERS + link + ban)
    assert journey(found, "AC") == ("ABC", 0, 2)
    assert by_pair(found, "minutes") == {"AC": 25}


@pytest.mark.parametrize("link", [",,5,,,,R0,S0", ",,4,,,,S0,R0", ",,4,,,,R0,gone"])
def test_other_links_leave_two_rides(city, link):
    assert journey(city(TWO_LINES, "AC", transfers=TRANSFERS + link), "AC") == ("ABC", 1, 4)


def test_a_seat_carries_over_several_trips_at_the_dearest_routes_fare(city):
    routes = {"R": ("A B+10", [480]), "S": ("b C+10", [492]), "T": ("C D+10 E+20", [502])}
    found = city(
        routes,
        "AC AE bD",
        {"walk_metres": 0},
        transfers=TRANSFERS + ",,4,,,,R0,S0 ,,4,,,,S0,T0",
        fare_attributes=FARES + "r,2,EUR,0, s,3,EUR,0,",
        fare_rules="fare_id,route_id r,R s,S r,T",
    )
    assert paths(found) == {"AC": "AB-bC", "AE": "AB-bCDE", "bD": "bCD"}
    assert set(by_pair(found, "transfers").values()) == {0}
    assert set(by_pair(found, "fare").values()) == {3}


def test_a_cheap_routes_fare_does_not_cover_the_dear_trip_before_it(city):
    found = city(
        TWO_LINES,
        "AB AC",
        transfers=TRANSFERS + ",,4,,,,R0,S0",
        fare_attributes=FARES + "r,9,EUR,0, s,1,EUR,0,",
        fare_rules="fare_id,route_id,origin_id,destination_id r,R,0,1 s,S,,",
    )
    assert by_pair(found, "fare") == {"AB": 9, "AC": 10}


@pytest.mark.parametrize(("first", "path"), [("A B+5 F+10<>", "ABFJK"), ("A F+10<>", "AFJK")])
def test_trips_may_be_linked_where_nobody_gets_on_or_off(city, first, path):
    routes = {"R": (first, [480]), "S": ("F<> J+5 K+10", [490])}
    found = city(routes, "AJ AK", transfers=TRANSFERS + ",,4,,,,R0,S0")
    assert [journey(found, pair) for pair in ("AJ", "AK")] == [(path[:-1], 0, 2), (path, 0, 2)]


def test_both_stations_of_a_link_are_served(city):
    routes = {"R": ("A C+10", [480]), "S": ("D E+10", [495])}
    found = city(routes, "AD CE", transfers=TRANSFERS + ",,4,,,,R0,S0")
    assert paths(found) == {"AD": "AC-D", "CE": "C-DE"}


@pytest.mark.parametrize("rule", ["B,B,4,,R,S,,", ",,3,,R,S,,", "B,gone,2,60,,,,", "B,B,7,,,,,"])
def test_a_rule_that_cannot_be_applied_is_named(city, rule):
    notes = city(TWO_LINES, "AC", transfers=TRANSFERS + rule).about["notes"]
    assert "Rows of transfers.txt left out" in notes


def test_nobody_rides_an_hour_round_to_avoid_a_rare_short_ride(city):
    routes = {"R": ("A B+1", [480]), "L": ("A Z+25 B+50", every(240)), "T": ("X Y+5", every(10))}
    assert paths(city(routes, "AB")) == {"AB": "AB"}


def test_a_circle_line_is_ridden_past_its_terminus(city):
    links = " ".join(f",,4,,,,R{n},R{n + 1}" for n in range(31))
    found = city({"R": ("A B+10 C+20 A+30", every(30))}, "CB", transfers=TRANSFERS + links)
    assert journey(found, "CB") == ("CAB", 0, 2)


@pytest.mark.parametrize(("second", "fare"), [(375, 2), (410, 4)])
def test_a_tickets_time_runs_on_through_the_timetables_wait(city, second, fare):
    routes = {"R": ("A B+10", every(240)), "S": ("B C+10", every(240, second))}
    found = city(routes, "AC", fare_attributes=FARES + "f,2,EUR,,1800")
    assert by_pair(found, "fare") == {"AC": fare}


def test_counted_riders_ride_rather_than_walk_to_avoid_a_wait(city):
    found = city({"R": ("A a+1 B+5", [480, 1200])}, "Aa aA")
    assert paths(found) == {"Aa": "Aa", "aA": "a-A"}
    assert by_pair(found, "fare") == {"Aa": 2, "aA": 2}


def test_two_walks_in_a_row_are_a_last_resort(city):
    routes = {"R": ("A J+10", [480]), "N": ("Z K+30", [480]), "S": ("L T+10", [490])}
    near = {"walk_metres": 1200}
    assert paths(city(routes, "AT", near)) == {"AT": "AJ-K-LT"}
    assert paths(city(routes | {"Q": ("J L+50", [490])}, "AT", near)) == {"AT": "AJLT"}
    with pytest.raises(InputError, match="no path"):
        city(routes, "AT", near, transfers=TRANSFERS + "J,L,3,,,,,")


@pytest.mark.parametrize(
    ("fares", "ticket", "bands", "paid"),
    [
        ({"extra": 0.5}, "(2 + extra * transfers) * trips", {}, 2 + 2.5),
        ({"transfers": 3}, "transfers * trips", {}, 3 + 3),
        ({"unit": 1}, "unit * transfers * trips", {"transfers": {"up_to": [1.5]}}, 1 + 2),
    ],
    ids=["the attribute", "a fare of its name", "bands of its name"],
)
def test_a_tariff_prices_transfers(city, fares, ticket, bands, paid):
    scenario = {
        "baseline": "today",
        "demand": {
            "counts": "trips",
            "days": 1,
            "transit_share": 0.5,
            "car_speed": 30,
            "car_detour": 1.3,
        },
        "bands": bands,
        "tariffs": {"today": {"fares": fares, "tickets": {"single": ticket}}},
    }
    today = farekern.load(scenario, city(TWO_LINES, "AB AC")).evaluate()
    assert today.revenue == pytest.approx(10 * paid)


def test_the_demands_own_transfers_are_kept(tmp_path):
    import_feed(tmp_path, feed_files(TWO_LINES), "AC")
    (tmp_path / "own.csv").write_text("origin,destination,trips,transfers\nA,C,10,1.4\n")
    assert by_pair(farekern.import_gtfs(tmp_path, tmp_path / "own.csv"), "transfers") == {"AC": 1.4}


@pytest.mark.parametrize("option", ["wait_share", "change_minutes"])
@pytest.mark.parametrize("value", [-1, float("nan"), "long"])
def test_a_senseless_preference_is_refused(city, option, value):
    with pytest.raises(InputError, match=option.replace("_", "-")):
        city(TWO_LINES, "AC", {option: value})


@pytest.mark.slow_but_first
@pytest.mark.parametrize("kernel_from", [0, 1e99], ids=["kernel", "SciPy"])
@pytest.mark.parametrize("seed", range(12))
def test_without_waits_paths_are_the_best_by_a_plain_search(city, monkeypatch, seed, kernel_from):
    monkeypatch.setattr(journeys, "_WORTH_A_KERNEL", kernel_from)
    rng, stops = random.Random(seed), "ABCDEFGH"
    routes, rides = {}, []
    for route in "PQRSTU":
        calls = [
            (stop, 7 * at + rng.randrange(5) * (at > 0), rng.choice(["", "", "", "<", ">"]))
            for at, stop in enumerate(rng.sample(stops, 4))
        ]
        routes[route] = (" ".join(f"{stop}+{minute}{ban}" for stop, minute, ban in calls), [480])
        rides += [
            (route, a, b, end - start)
            for at, (a, start, no_entry) in enumerate(calls)
            for b, end, no_exit in calls[at + 1 :]
            if no_entry != "<" and no_exit != ">"
        ]
    bans = {(rng.choice(stops), *rng.sample(list(routes), 2)) for _ in range(40)}
    best = {}
    for origin in stops:
        reached = {(origin, None): -3}
        for _ in rides:
            for (stop, last), cost in list(reached.items()):
                for route, a, b, minutes in rides:
                    if a == stop and (a, last, route) not in bans:
                        reached[b, route] = min(cost + 3 + minutes, reached.get((b, route), 1e9))
        for (stop, _), cost in reached.items():
            if stop != origin:
                best[origin + stop] = min(cost, best.get(origin + stop, 1e9))
    found = city(
        routes,
        " ".join(map("".join, permutations(stops, 2))),
        {"wait_share": 0, "change_minutes": 3, "allow_dropped": 1},
        transfers=TRANSFERS + " ".join(f"{stop},{stop},3,,{a},{b},," for stop, a, b in bans),
    )
    minutes, transfers, fare = (by_pair(found, name) for name in ("minutes", "transfers", "fare"))
    assert {pair: minutes[pair] + 3 * transfers[pair] for pair in paths(found)} == best
    direct = {a + b for _, a, b, _ in rides}
    assert fare == {pair: 2 if pair in direct else 2 + 2 * transfers[pair] for pair in best}
