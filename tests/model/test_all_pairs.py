"""A price list has every pair that has a path, counted or not."""

import pickle
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

import farekern
from farekern.importers.gtfs import uncounted
from farekern.model import all_pairs, attributes
from farekern.problem import engine_of
from tests.helpers.commands import run
from tests.helpers.feeds import FARES, PAY_EACH_RIDE, by_pair, feed_files, import_feed, paths
from tests.helpers.price_lists import ROUTES, STOPS, line, line_tables, scenario


def price_list(city, *tariff, **others):
    return engine_of(farekern.load(scenario(*tariff, **others), city)).price_list()


def prices(listed):
    pairs, stop = listed.instance.pairs, listed.instance.stops.id
    found = listed.prices(listed.tariff.listed)["single"].tolist()
    ends = zip(stop[pairs.origin], stop[pairs.destination], found, strict=True)
    return {a + b: None if np.isnan(price) else price for a, b, price in ends}


def test_uncounted_pairs_of_a_feed_are_as_if_counted(tmp_path):
    files = feed_files(ROUTES, fare_attributes=PAY_EACH_RIDE)
    reachable = "AB AC AD AE BA BC BD BE CA CB CD CE DE"
    whole = import_feed(tmp_path, files, reachable)
    farekern.write_instance(import_feed(tmp_path, files, "BA CE"), tmp_path / "city.h5")
    city = pickle.loads(pickle.dumps(farekern.read_instance(tmp_path / "city.h5")))
    listed = price_list(city, "level * fare")
    assert city.summary()["pairs"] == 2
    assert paths(listed.instance) == paths(whole)
    assert paths(whole)["AE"] == "ABCDE"
    for name in ("fare", "transfers", "km", "minutes"):
        assert by_pair(listed.instance, name) == by_pair(whole, name)
    assert [prices(listed)[pair] for pair in ("AC", "AE")] == [2, 4]
    assert [list(prices(listed))[at] for at in listed.counted] == ["BA", "CE"]
    assert listed.complete


def test_a_stop_to_itself_needs_a_count_or_a_fare_of_its_own(tmp_path):
    files = feed_files(
        ROUTES,
        fare_attributes=FARES + "any,2,EUR,, loop,1,EUR,,",
        fare_rules="fare_id,route_id,origin_id,destination_id any,local,, any,back,, loop,,1,1",
    )
    found = prices(price_list(import_feed(tmp_path, files, "AB AA"), "level * fare"))
    assert {pair for pair in found if pair[0] == pair[1]} == {"AA", "BB"}
    assert found["DE"] is None  # no rule prices it, and the median would be made up


def test_a_large_feed_keeps_no_paths_but_can_be_routed_again(tmp_path, monkeypatch):
    files = feed_files(ROUTES, fare_attributes=PAY_EACH_RIDE)
    kept = price_list(import_feed(tmp_path, files, "BA", wait_share=0), "level * fare")
    monkeypatch.setattr(uncounted, "MOST_STOPS_KEPT", 4)
    monkeypatch.setattr(all_pairs, "_CHUNK_PAIRS", 10)
    city = import_feed(tmp_path, files, "BA", wait_share=0)
    assert not len(city.uncounted.origin)
    assert {pair for pair, price in prices(price_list(city, "level * fare")).items() if price} == {
        "BA"
    }
    found = {}
    for chunk in all_pairs.in_chunks(city, uncounted.router_of(city, tmp_path)):
        found |= paths(chunk.instance)
    assert found == paths(kept.instance)
    assert found["AC"] == "AC"


def test_other_networks_are_routed_on_their_arcs():
    expected = {a + b: abs(ord(a) - ord(b)) for a, b in permutations(STOPS, 2)}
    assert prices(price_list(line(), "level * km")) == expected | {"BB": 0}


@pytest.mark.parametrize("flags", [[], ["--add-rows"]])
def test_rows_without_trips_keep_their_columns(tmp_path, flags):

    columns = {"fare": [2, 3, 1], "km": ["", 7, ""], "kind": ["near", "far", "near"]}
    tables = line_tables(**columns)
    tables["lines"]["stops"] = [" > ".join(STOPS)]
    for name, table in tables.items():
        rows = [table, *zip(*table.values(), strict=True)]
        (tmp_path / f"{name}.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    assert run("import", "tables", tmp_path, *flags, "-o", tmp_path / "city.h5") == 0
    fares = {"by": {"near": 10, "far": 20}}
    found = prices(price_list(tmp_path / "city.h5", "fare + km + by[kind]", fares))
    assert {pair: price for pair, price in found.items() if price} == {"AB": 13, "AC": 30, "BB": 11}


def test_observed_car_distances_are_known_only_where_given():
    city = line(car=[5, 0, 5], car_km=[4, 6, 1], car_minutes=[9, 9, 9])
    found = prices(price_list(city, "level * car_km"))
    assert (found["AB"], found["AC"], found["AD"]) == (4, 6, None)


@pytest.mark.parametrize(
    ("price", "fares", "known"),
    [
        ("level * zones_crossed", None, "AB BA BB"),
        ("by[origin_zone]", {"by": {"1": 2}}, "AB AC AD BA BB BC BD"),
        ("max(1, by[destination_zone])", {"by": {"1": 2, "2": 3}}, "AB AD BA BB BD CA CB CD DA DB"),
        ("by[band]", {"by": {"1": 2, "2": 3}}, "AB BA BB"),
    ],
)
def test_a_price_that_cannot_be_known_is_nan(price, fares, known):
    bands = {"band": {"of": "zones_crossed", "up_to": [1]}}
    found = prices(price_list(line("11 2"), price, fares, bands=bands))
    assert len(found) == 13
    assert {pair for pair in found if found[pair] is not None} == set(known.split())


def test_a_vast_network_falls_back_on_the_counted_pairs(monkeypatch):
    monkeypatch.setattr(attributes, "MOST_STOPS_AT_ONCE", 4)
    listed = price_list(line(), "level * km")
    assert (listed.complete, prices(listed)) == (False, {"AB": 1, "BB": 0})


def test_the_digest_is_that_of_a_release_that_kept_no_uncounted_pairs():
    city = line(fare=[2, 3, 1])
    assert len(city.uncounted.origin) == 1
    assert farekern.Instance(city.stops, city.arcs, city.lines, city.pairs).digest == city.digest
    with pytest.raises(farekern.InputError, match=r"uncounted.origin\[0\] is 9"):
        replace(city, uncounted=replace(city.uncounted, origin=np.array([9])))
