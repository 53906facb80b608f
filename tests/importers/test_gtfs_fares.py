import csv
import io
import zipfile
from itertools import product

import numpy as np
import pytest

from farekern.errors import InputError
from farekern.importers.gtfs.fares.pricing import with_fares
from farekern.importers.gtfs.feed import read_feed
from farekern.importers.gtfs.routing.journeys import Planner
from farekern.importers.gtfs.routing.sections import Preferences
from farekern.model.instance import Instance, Pairs
from tests.helpers.two_agency_feed import (
    AREAS,
    FARES,
    LEGS,
    NETWORK,
    PRODUCTS,
    RULES,
    TRANSFERS,
)


def with_trips(feed, ends):
    """Price one trip between each of these stations, if they have a path. The order is kept."""
    planner = Planner(feed, Preferences())
    routed = np.unique(np.array(ends, dtype=np.int32).reshape(-1, 2), axis=0)
    reached = set(map(tuple, routed[planner.paths(*routed.T).reachable].tolist()))
    ends = [pair for pair in ends if pair in reached]
    origin, destination = np.array(ends, dtype=np.int32).reshape(-1, 2).T
    one, unknown = np.ones(len(ends)), np.full(len(ends), np.nan)
    no_arcs = np.zeros(len(ends) + 1, dtype=np.int64), origin[:0]
    pairs = Pairs(origin, destination, one, unknown, unknown, unknown, one, one, *no_arcs)
    instance = Instance(feed.stops, feed.arcs, feed.lines, pairs)
    return with_fares(instance, feed, planner.journeys(origin, destination))


@pytest.fixture
def priced(tmp_path):
    """Price trips such as "AB AC" under files whose rows are separated by spaces."""

    def run(trips, strict=False, **files):
        for name, text in (NETWORK | files).items():
            (tmp_path / f"{name}.txt").write_text(text.replace(" ", "\n") + "\n")
        feed = read_feed(tmp_path, strict=strict)
        ends = [(feed.station_of[a], feed.station_of[b]) for a, b in trips.split()]
        instance, notes = with_trips(feed, ends)
        fares = instance.pairs.attributes.get("fare")
        return None if fares is None else fares.tolist(), "\n".join(notes), instance.about

    return run


def test_without_fare_files_there_is_no_attribute(priced):
    fares, notes, about = priced("AB")
    assert (fares, about) == (None, {})
    assert "lists no fares" in notes


def test_without_pairs_there_is_only_the_currency(priced):
    assert priced("", fare_attributes=FARES + "f,2,EUR,,,") == (None, "", {"currency": "EUR"})


@pytest.mark.parametrize(
    ("fares", "rules", "expected"),
    [
        ("f,2,EUR,,,", "", [2, 2, 2, 2]),
        ("f,2,EUR,0,,", "", [2, 2, 4, 6]),
        ("f,2,EUR,1,,", "", [2, 2, 2, 4]),
        ("f,2,EUR,,1500,", "", [2, 2, 2, 4]),
        ("f,2,EUR,0,, g,2.5,EUR,,,", "", [2, 2, 2.5, 2.5]),
        ("f,2,EUR,,,X g,5,EUR,,,Y", "", [2, 2, 2, 7]),
        ("f,2,EUR,,, g,5,EUR,,,", "f,r1,,, g,r2,,, g,r3,,,", [2, 2, 7, 7]),
        ("f,2,EUR,,, g,5,EUR,,,", "g,r3,,,", [2, 2, 2, 7]),
        ("f,1,EUR,,, g,2,EUR,,, h,9,EUR,,,", "f,,1,1, g,,1,2, g,,2,3, h,,1,3,", [1, 2, 9, 9]),
        (
            "f,1,EUR,,, g,3,EUR,,, k,2,EUR,,,",
            "k,,,,1 f,,,,1 f,,,,2 g,,,,1 g,,,,2 g,,,,3",
            [2, 1, 3, 3],
        ),
    ],
    ids=[
        *("flat", "no transfer", "one transfer", "expiry", "cheapest", "agencies", "routes"),
        *("default fare", "through fare", "contains exactly"),
    ],
)
def test_v1(priced, fares, rules, expected):
    files = {"fare_attributes": FARES + fares, "fare_rules": RULES + rules}
    assert priced("AA AC AD AE", **files)[0] == expected


def test_unpriced_pairs_get_a_stated_fallback_and_faulty_rules_are_named(priced):
    fares, notes, about = priced(
        "AB DE",
        fare_attributes=FARES + "f,2,EUR,,, g,1,USD,,,",
        fare_rules=RULES + "f,r1,,, x,r3,,, f,r9,,, f,,9,,",
    )
    assert fares == [2, 2]
    assert about["fare_fallback"] == "the median fare of the other trips, 2 (pairs: 1)"
    assert about["fare_fallback_pairs"] == "1"
    for part in ("1 of 2 pairs", "D to E", "USD", *(f"fare_rules.txt, row {i}" for i in (3, 4, 5))):
        assert part in notes


def test_semicolons_and_decimal_commas_read_like_a_clean_file(priced):
    saved = '\ufeffPrice;"FARE_ID";currency_type\r 2,50;"007";EUR\r'
    assert priced("AB", fare_attributes=saved) == ([2.5], "", {"currency": "EUR"})


def test_rules_without_their_prices_are_named(priced):
    fares, notes, _ = priced("AB", fare_rules=RULES + "f,r1,,,", fare_products=PRODUCTS)
    assert fares is None
    assert "fare_rules.txt is not used" in notes
    assert "fare_products.txt is not used" in notes


def test_a_path_with_an_unpriced_leg_falls_back_on_a_direct_ride(priced):
    legs = LEGS + " g,bus,in,in,p1 g,bus,in,out,p5"
    files = {"fare_products": PRODUCTS, "stop_areas": AREAS, "fare_leg_rules": legs}
    fares, notes, about = priced("AB AD", **files)
    assert (fares, about["fare_fallback_pairs"]) == ([1, 5], "1")
    assert "direct ride" in notes


@pytest.mark.parametrize("price", ["free", "-1", "nan", '"1,500"', ""])
def test_a_bad_price_is_located(priced, price):
    with pytest.raises(InputError, match=r"fare_attributes.txt, row 2, column price"):
        priced("AB", strict=True, fare_attributes=FARES + f"f,{price},EUR,,,")


@pytest.mark.parametrize(
    ("legs", "expected"),
    [
        (LEGS + " g,bus,,,p1 g,,,,p5", [1, 1, 1, 5]),
        # Without priorities, an empty area stands for those that no rule names.
        (LEGS + " g,bus,in,in,p1 g,bus,,,p2 g,bus,in,,p5 g,rail,,,half", [1, 5, 2, 0.5]),
        (LEGS + ",rule_priority g,,,,p1, g,,in,mid,p5,1", [1, 5, 1, 1]),
        (LEGS + ",rule_priority g,,,,p1, g,bus,in,mid,p5,", [1, 5, 1, 1]),
        (LEGS + ",rule_priority g,,,,p2,2 g,bus,in,mid,p1,1", [2, 2, 2, 2]),
    ],
)
def test_v2_leg_rules(priced, legs, expected):
    files = {"fare_products": PRODUCTS, "stop_areas": AREAS, "fare_leg_rules": legs}
    fares, _, about = priced("AB AC CD DE", **files)
    assert (fares, about) == (expected, {"currency": "EUR"})


def test_v2_empty_area_excludes_the_named_ones(priced):
    legs = LEGS + " g,,in,mid,p5 g,,,,p1"
    _, notes, _ = priced("AB AC CD", fare_products=PRODUCTS, stop_areas=AREAS, fare_leg_rules=legs)
    assert "1 of 3 pairs (1 trips), such as A to B" in notes


@pytest.mark.parametrize(
    ("transfer", "expected"),
    [
        ("", [4, 6]),
        ("g,g,-1,,,0,", [2, 2]),
        ("g,g,1,,,0,half", [2.5, 4.5]),
        ("g,g,-1,,,1,off", [3.75, 5.5]),
        ("g,g,-1,,,2,p5", [5, 10]),
        ("g,g,-1,1500,1,0,", [2, 4]),
        ("g,g,-1,1500,0,0,", [4, 4]),
        ("g,g,1,,,0, g,g,2,,,0,half", [2, 2.5]),
        (",,,,,0,half", [2.5, 3]),
    ],
)
def test_v2_transfers(priced, transfer, expected):
    files = {"fare_leg_rules": LEGS + " g,,,,p2", "fare_transfer_rules": TRANSFERS + transfer}
    assert priced("AD AE", fare_products=PRODUCTS, **files)[0] == expected


def test_v2_joined_legs_are_one(priced):
    fares, notes, _ = priced(
        "AD AE",
        fare_products=PRODUCTS,
        fare_leg_rules=LEGS + " g,,,,p2",
        fare_leg_join_rules="from_network_id,to_network_id bus,bus bus,rail",
    )
    assert fares == [2, 4]
    assert "fare_leg_join_rules.txt, row 3" in notes


def test_v2_takes_the_adults_single_ride(priced):
    fares, notes, _ = priced(
        "AB",
        rider_categories="rider_category_id,is_default_fare_category a,1 k,0",
        fare_products="fare_product_id,rider_category_id,fare_media_id,amount,currency "
        "one,a,cash,3,EUR one,a,card,2.5,EUR one,k,card,1,EUR day_pass,a,,0,EUR senior,,,1,EUR",
        fare_leg_rules=LEGS + " g,,,,one g,,,,day_pass g,,,,senior",
    )
    assert fares == [2.5]
    assert all(part in notes for part in ("rider category", "day_pass", "senior", "medium"))


def test_v2_timeframes_are_read_in_the_morning_peak_and_v1_fills_gaps(priced):
    fares, notes, _ = priced(
        "AB DE",
        fare_attributes=FARES + "f,7,EUR,,,",
        fare_products=PRODUCTS,
        timeframes="timeframe_group_id,start_time,end_time,service_id "
        "peak,07:00:00,09:00:00,s late,09:00:00,24:00:00,s sunday,,,other",
        fare_leg_rules="network_id,from_timeframe_group_id,fare_product_id "
        "bus,peak,p5 bus,late,p1 bus,sunday,p2",
    )
    assert fares == [5, 7]
    assert "fare_leg_rules.txt, rows 3, 4" in notes


def table(path, name):
    with zipfile.ZipFile(path) as archive:
        return list(csv.DictReader(io.StringIO(archive.read(name).decode("utf-8-sig"))))


def real_fares(feed, ends):
    instance, _ = with_trips(feed, list(ends))
    assert "fare_fallback" not in instance.about
    pairs = instance.pairs
    found = zip(pairs.origin.tolist(), pairs.destination.tolist(), strict=True)
    return dict(zip(found, pairs.attributes["fare"], strict=True)), instance.about["currency"]


def test_bart_gives_the_reference_fares(shared):
    feed = read_feed(shared / "data/bart/gtfs_2018.zip")
    with (shared / "cases/bart/od.csv").open() as file:
        expected = {
            (feed.station_of[row["origin"]], feed.station_of[row["destination"]]): float(
                row["fare"]
            )
            for row in csv.DictReader(file)
        }
    assert len(expected) == 2304
    assert real_fares(feed, expected) == (expected, "USD")


def test_caltrain_follows_the_zones_of_its_platforms(shared):
    path = shared / "data/gtfs/caltrain_2023.zip"
    feed = read_feed(path)
    price = {row["fare_id"]: float(row["price"]) for row in table(path, "fare_attributes.txt")}
    fare = {
        (row["origin_id"], row["destination_id"]): price[row["fare_id"]]
        for row in table(path, "fare_rules.txt")
    }
    zone = {
        feed.station_of[row["stop_id"]]: row["zone_id"]
        for row in table(path, "stops.txt")
        if row["location_type"] == "0" and row["stop_id"] in feed.station_of
    }
    found, currency = real_fares(feed, product(zone, zone))
    assert found == {(a, b): fare[zone[a], zone[b]] for a, b in found}
    assert (set(found.values()), currency) == (set(price.values()), "USD")


def test_transcollines_follows_its_areas(shared):
    path = shared / "data/gtfs/transcollines.zip"
    feed = read_feed(path)
    price = {r["fare_product_id"]: float(r["amount"]) for r in table(path, "fare_products.txt")}
    fare = {
        (row["from_area_id"], row["to_area_id"]): price[row["fare_product_id"]]
        for row in table(path, "fare_leg_rules.txt")
    }
    area = {row["stop_id"]: row["area_id"] for row in table(path, "stop_areas.txt")}
    area = {feed.station_of[stop]: area[stop] for stop in area if stop in feed.station_of}
    # Single rides from the start of each pattern.
    stop, rides = feed.places.stops.id, {}
    for pattern in feed.patterns:
        first = feed.station_of[stop[pattern.places[0]]]
        for last in (feed.station_of[own] for own in stop[pattern.places[pattern.alights]]):
            if (area[first], area[last]) in fare:
                rides[first, last] = fare[area[first], area[last]]
    assert real_fares(feed, rides) == (rides, "CAD")
    assert set(rides.values()) == {5, 20}
