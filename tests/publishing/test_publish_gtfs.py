"""A published feed gives the tariff's prices, to our import and by the reference alike."""

import json
import shutil
import zipfile
from collections import Counter
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

import farekern
from farekern.importers.gtfs.feed import read_feed
from farekern.publishing.gtfs.areas import find_areas
from tests.helpers import fare_feeds
from tests.helpers.feed_reading import Published

# Synthetic. B is a station with two platforms, C1 and C2 are namesakes, E is a walk from D, and
# only a Sunday route calls at G.
STOPS = (
    "stop_id,stop_name,stop_lat,stop_lon,zone_id,parent_station,location_type "
    "A,Alder,50.0,8,1,, B,Birch,50.1,8,,,1 B1,Birch,50.1,8,1,B, B2,Birch,50.1,8,1,B, "
    "C1,Cedar,50.2,8,2,, C2,Cedar,50.2005,8,2,, D,Dogwood,50.3,8,2,, E,Elm,50.3015,8,3,, "
    "F,Fir,50.4,8,3,, G,Gorse,50.5,8,3,,"
)
ROUTES = {"r1": "bus A B1", "r2": "bus B2 C1", "r3": "tram C2 D", "r4": "bus E F", "r5": "bus F G"}
TOWN = {
    "agency": "agency_id,agency_name,agency_url,agency_timezone X,X,https://example.org,UTC",
    "stops": STOPS,
    "routes": "route_id,agency_id,route_short_name,route_type "
    + " ".join(f"{route},X,{route},3" for route in ROUTES),
    "trips": "route_id,service_id,trip_id r1,s,r1 r2,s,r2 r3,s,r3 r4,s,r4 r5,sunday,r5",
    "calendar_dates": "service_id,date,exception_type s,20240306,1 sunday,20240310,1",
    "fare_attributes": "fare_id,price,currency_type,payment_method,transfers old,2,EUR,1,",
}
JOURNEYS = {
    ("A", "B"): "r1:A-B1",
    ("A", "C1"): "r1:A-B1 r2:B2-C1",
    ("A", "D"): "r1:A-B1 r2:B2-C1 r3:C2-D",
    ("A", "F"): "r1:A-B1 r2:B2-C1 r3:C2-D r4:E-F",
    ("C1", "F"): "r3:C2-D r4:E-F",
    ("E", "F"): "r4:E-F",
}
FLAT, DISTANCE = "2.4 * level * trips", "round(level * km / 7, 0.05) * trips"
ZONES = "zone[origin_zone][destination_zone] * trips"
V2 = ("fare_products", "fare_leg_rules", "fare_leg_join_rules", "fare_transfer_rules")


class Study:
    """Imports a feed with demand for a share of its pairs, publishes, and imports again."""

    def __init__(self, folder, old, every=1, **options):
        self.folder, self.old, self.new = folder, old, folder / "new.zip"
        pairs = list(permutations(read_feed(old, **options).stops.id.tolist(), 2))
        for name, step in (("all", 1), ("counted", every)):
            rows = "".join(f"{a},{b},5\n" for a, b in pairs[::step])
            (folder / f"{name}.csv").write_text("origin,destination,trips\n" + rows, "utf-8")
        self.city = farekern.import_gtfs(old, folder / "counted.csv", allow_dropped=1, **options)

    def publish(self, tickets, *, currency=None, discounts=None, tables=None, **scenario):
        zones = sorted(set(self.city.stops.zone.tolist()) - {""})
        table = {a: {b: 1.5 + i / 10 + j for j, b in enumerate(zones)} for i, a in enumerate(zones)}
        new = {
            "fares": {"level": 1} | ({"zone": table} if "zone[" in str(tickets) else {}),
            "tickets": {"single": tickets} if isinstance(tickets, str) else tickets,
            "discounts": discounts or {},
            "tables": tables or {},
        }
        today = {"tickets": dict.fromkeys(new["tickets"], "2 * trips")}
        scenario |= {"baseline": "today", "tariffs": {"today": today, "new": new}}
        scenario["demand"] = {"transit_share": 0.2}
        files = {"instance": self.city, "gtfs": self.new, "feed": self.old}
        table = farekern.publish(scenario, tariff="new", currency=currency, **files)
        self.notes = "\n".join(table.notes)
        pairs = zip(table["origin"], table["destination"], strict=True)
        self.prices = dict(zip(pairs, table[next(iter(new["tickets"]))].tolist(), strict=True))
        return Published(self.new)

    def imported(self, without=()):
        kept = self.folder / "kept.zip"
        with zipfile.ZipFile(kept, "w") as archive:
            for name, data in Published(self.new).files.items():
                if name.removesuffix(".txt") not in without:
                    archive.writestr(name, data)
        city = farekern.import_gtfs(kept, self.folder / "all.csv", allow_dropped=1)
        assert "fare_fallback" not in city.about
        return by_pair(city, city.pairs.attributes["fare"])


def by_pair(city, values):
    stop, pairs = city.stops.id, city.pairs
    ends = zip(stop[pairs.origin].tolist(), stop[pairs.destination].tolist(), strict=True)
    return dict(zip(ends, values.round(6).tolist(), strict=True))


def town_feed(folder, routes=ROUTES, **files):
    feed = fare_feeds.write_feed(folder / "feed", routes)
    for name, text in (TOWN | files).items():
        (feed / f"{name}.txt").write_text(text.replace(" ", "\n") + "\n", "utf-8")
    return feed


def town(folder, routes=ROUTES, **files):
    return Study(folder, town_feed(folder, routes, **files))


def with_networks(*networks):
    rows = (f"{route},X,{route},3,{own}" for route, own in zip(ROUTES, networks, strict=True))
    return "route_id,agency_id,route_short_name,route_type,network_id " + " ".join(rows)


@pytest.mark.parametrize(
    ("formula", "areas", "products", "has_v1"),
    [
        (FLAT, 0, 1, True),
        ("0 * trips", 0, 1, True),
        (ZONES, 3, 7, True),
        (DISTANCE, 5, 8, False),  # nobody rides to A or from F, so they can share an area
        ("2 * (1 + transfers) * trips", 0, 1, True),
        ("(2 + 0.5 * transfers) * trips", 0, 2, False),
    ],
)
def test_every_journey_costs_the_published_price(tmp_path, formula, areas, products, has_v1):
    study = town(tmp_path)
    feed = study.publish(formula)
    assert (len(feed["areas"]), len(feed["fare_products"])) == (areas, products)
    assert study.imported() == study.prices
    expected = [study.prices[pair] for pair in JOURNEYS]
    assert list(map(feed.v2, JOURNEYS.values())) == expected
    assert ("fare_attributes.txt" in feed.files) == has_v1 != ("v1 are left out" in study.notes)
    if has_v1:
        assert study.imported(without=V2) == study.prices
        assert list(map(feed.v1, JOURNEYS.values())) == expected


def test_a_walk_into_another_zone_at_either_end_is_named(tmp_path):
    study = town(tmp_path)
    feed = study.publish(ZONES)
    assert (study.prices["D", "F"], feed.v2("r4:E-F")) == (3.6, 3.7)
    assert "a walk to a stop with other prices for 4 of 16 pairs" in study.notes


@pytest.mark.parametrize("in_chunks", [False, True])
def test_several_walks_in_a_row_are_one_change(tmp_path, monkeypatch, in_chunks):
    if in_chunks:
        monkeypatch.setattr("farekern.publishing.every_pair.MOST_STOPS_AT_ONCE", 2)
    stops = STOPS.replace("50.3015", "50.304") + " H,Hazel,50.302,8,3,,"
    routes = ROUTES | {"r4": "bus E F H"}
    study = town(tmp_path, routes, stops=stops)
    assert study.publish(ZONES).v2(JOURNEYS["A", "F"]) == 3.5
    assert study.imported() == study.prices


def test_counted_pairs_alone_give_a_feed_only_by_zones(tmp_path, monkeypatch):
    monkeypatch.setattr("farekern.publishing.every_pair.MOST_STOPS", 2)
    monkeypatch.setattr("farekern.model.attributes.MOST_STOPS_AT_ONCE", 2)
    study = town(tmp_path)
    assert len(study.publish(ZONES)["areas"]) == 3
    with pytest.raises(farekern.InputError, match="only the counted pairs are priced"):
        study.publish(DISTANCE)


def test_zones_with_no_count_between_them_get_no_other_zones_fare(tmp_path, monkeypatch):
    monkeypatch.setattr("farekern.publishing.every_pair.MOST_STOPS", 2)
    monkeypatch.setattr("farekern.model.attributes.MOST_STOPS_AT_ONCE", 2)
    study = town(tmp_path)
    (tmp_path / "few.csv").write_text("origin,destination,trips\nA,B,5\nC1,D,5\nC1,F,5\nE,F,5\n")
    study.city = farekern.import_gtfs(study.old, tmp_path / "few.csv")
    feed = study.publish(ZONES)
    assert [feed.v2(journey) for journey in JOURNEYS.values()] == [1.5, None, None, None, 3.6, 3.7]
    assert "no fare for 5 of 9 pairs of zones" in study.notes


@pytest.mark.parametrize(
    ("column", "cells", "names"),
    [
        ("zone", "1 2 2 2 3 3", ["Zone 1", "Zone 2", "Zone 3"]),
        ("Ring", "1 2 2 2 3 3", ["Ring 1", "Ring 2", "Ring 3"]),
        ("zone", "Cityzone B B B C C", ["Cityzone", "Zone B", "Zone C"]),
        ("far", "0 0 0 1 1 1", ["Alder, Birch, Cedar", "Dogwood, Elm, Fir"]),
    ],
)
def test_areas_are_the_scenarios_own_zones(tmp_path, column, cells, names):
    study, zones = town(tmp_path), cells.split()
    rows = map(",".join, zip(study.city.stops.id, zones, strict=True))
    (tmp_path / "own.csv").write_text("\n".join([f"stop,{column}", *rows]))
    ends = [f"{end}_{column.lower()}" for end in ("origin", "destination")]
    ride = {"by": ends, "start": "1 + km"}
    own = {"own": {"stops": str(tmp_path / "own.csv")}}
    feed = study.publish(
        "round(ride[{}][{}], 0.01) * trips".format(*ends), tables={"ride": ride}, attributes=own
    )
    assert feed.column("areas", "area_name") == names
    assert study.imported() == study.prices
    assert feed.v2("r5:F-G") is None  # the zone_id of G says nothing of the new zones


def test_a_price_by_the_path_is_named(tmp_path):
    study = town(tmp_path)
    study.publish(ZONES)
    assert "goes by the path" not in study.notes
    bands = {"band": {"of": "km", "up_to": [15]}}
    study.publish("(band + via) * trips", bands=bands, paths={"via": {"stops": ["B"]}})
    assert "goes by the path (km, via)" in study.notes


def test_a_later_edition_may_have_other_dates(tmp_path):
    study = town(tmp_path)
    town_feed(tmp_path, calendar_dates=TOWN["calendar_dates"].replace("2024", "2030"))
    assert study.publish("(2 + 0.5 * transfers) * trips").v2(JOURNEYS["A", "F"]) == 3.5


def test_a_zone_that_a_later_edition_does_not_serve_leaves_no_fare_without_a_rule(tmp_path):
    study = town(tmp_path)
    town_feed(tmp_path, ROUTES | {"r4": "bus D C2", "r5": "bus D C1"})
    feed = study.publish(ZONES)
    assert feed.column("fare_attributes", "price") == ["1.50", "2.50", "2.60"]
    assert set(feed.column("fare_rules", "fare_id")) == set(
        feed.column("fare_attributes", "fare_id")
    )


def test_a_stop_without_service_on_the_date_has_its_zones_fares_or_is_named(tmp_path):
    study = town(tmp_path)
    assert study.publish(ZONES).v2("r4:E-F r5:F-G") == 3.7
    assert "Stops without a fare" not in study.notes
    assert study.publish(DISTANCE).v2("r5:F-G") is None
    assert "prices no trip there: 1 (G)" in study.notes


def test_an_old_fare_for_each_ride_stays_one_product(tmp_path):
    # The slow route r5 joins A and C directly, so that pair's fare is of one ride.
    fares = TOWN["fare_attributes"] + "0"
    trips = TOWN["trips"].replace("sunday", "s")
    study = town(
        tmp_path,
        ROUTES | {"r5": "bus A" + " (G) (F)" * 30 + " C1"},
        fare_attributes=fares,
        trips=trips,
    )
    assert by_pair(study.city, study.city.pairs.attributes["transfers"])["A", "C1"] == 1
    feed = study.publish("1.1 * fare * trips")
    assert (feed["areas"], feed.column("fare_products", "amount")) == ([], ["2.20"])
    assert study.imported() == study.prices
    study.publish("(2 + transfers) * trips")
    differing = {pair for pair, fare in study.imported().items() if fare != study.prices[pair]}
    assert differing == {("A", "C1")}
    assert "also a direct ride, for 1 of 16 pairs (A to C1)" in study.notes


@pytest.mark.parametrize("seed", range(5))
def test_areas_keep_every_price_and_find_hidden_zones(seed):
    random = np.random.default_rng(seed)
    zone, table = np.arange(60) % 5, random.integers(0, 200, (5, 5))
    for share in (0.9, 0.05):
        origin, destination = np.nonzero(random.random((60, 60)) < share)
        product = table[zone[origin], zone[destination]]
        area, products, _ = find_areas(60, None, origin, destination, product)
        assert (products[area[origin], area[destination]] == product).all()
        assert len(products) == 5 or share < 0.5


def test_zones_with_the_same_prices_share_an_area(tmp_path):
    feed = town(tmp_path).publish("min(zone[origin_zone][1], 1.6) * trips")
    assert feed.column("areas", "area_name") == ["Zone 1", "Zone 2, Zone 3"]


def test_no_old_fare_is_left_and_other_files_keep_their_bytes(tmp_path):
    old = {
        "fare_rules": "fare_id,route_id old,r1 monthly,r1",
        "fare_attributes": TOWN["fare_attributes"] + " monthly,50,EUR,1,",
        "fare_rider_categories": "fare_id,rider_category_id,price old,2,1",
        "rider_categories": "rider_category_id,rider_category_description 2,Senior",
        "fare_media": "fare_media_id,fare_media_type card,2",
        "timeframes": "timeframe_group_id,service_id t,s",
        "areas": "area_id a",
        "stop_areas": "area_id,stop_id a,A",
        "networks": "network_id n",
        "route_networks": "network_id,route_id n,r1",
        "fare_leg_join_rules": "from_network_id,to_network_id n,n",
        "fare_capping": '"unreadable',
    }
    words = "table_name,field_name,language,translation,record_id stops,stop_name,de,Erlé,A"
    study = town(tmp_path, translations=words + " areas,area_name,de,Alt,a", **old)
    (study.old / "locations.geojson").write_text("{}")
    feed = study.publish(FLAT)
    added = {
        f"fare_{name}.txt" for name in ("attributes", "products", "leg_rules", "transfer_rules")
    }
    kept = {file.name for file in study.old.iterdir() if file.stem not in old}
    assert feed.files.keys() == kept | added
    assert feed.column("fare_attributes", "price") == ["2.40"]
    assert feed.files["translations.txt"].decode().split() == words.split()
    for name in kept - {"translations.txt"}:
        assert feed.files[name] == (study.old / name).read_bytes()
    for lost in ("concessions (monthly)", "categories (Senior)", "fare media", "fare_capping.txt"):
        assert lost in study.notes


@pytest.mark.parametrize("networks", ["n n n n n", "bus bus tram bus bus", "    "])
def test_routes_change_only_where_their_networks_would_split_a_journey(tmp_path, networks):
    study = town(tmp_path)
    routes = study.old / "routes.txt"
    routes.write_text(with_networks(*networks.split(" ")).replace(" ", "\n"))
    assert study.publish(FLAT).files["routes.txt"] == routes.read_bytes()
    feed = study.publish(ZONES)
    changed = feed.files["routes.txt"] != routes.read_bytes()
    assert changed == (networks != "n n n n n") == ("routes.txt is changed" in study.notes)
    assert feed.column("routes", "route_short_name") == list(ROUTES)
    assert "route_networks.txt" not in feed.files
    assert feed.v2(JOURNEYS["A", "F"]) == 3.5
    assert study.imported() == study.prices


def test_a_folder_or_an_odd_zip_gives_the_same_bytes(tmp_path):
    study = town(tmp_path)
    study.publish(ZONES)
    expected, folder, study.old = study.new.read_bytes(), study.old, tmp_path / "odd.zip"
    with zipfile.ZipFile(study.old, "w") as archive:
        archive.writestr("export/", "")
        archive.writestr("__MACOSX/export/._stops.txt", "x")
        archive.writestr("readme.pdf", "x")
        for file in sorted(folder.iterdir(), reverse=True):
            archive.write(file, f"export/{file.name.upper()}")
    study.publish(ZONES)
    assert study.new.read_bytes() == expected
    assert "outside the feed's own folder: readme.pdf." in study.notes
    study.old = shutil.copy(study.new, tmp_path / "published.zip")
    study.publish(ZONES)
    assert study.new.read_bytes() == expected


def test_a_feed_in_another_encoding_keeps_its_text(tmp_path):
    old = town_feed(tmp_path)
    (old / "routes.txt").write_text(
        with_networks(*"abcde").replace(" ", "\n").replace("X,r1", "X,Řepy")
    )
    for file in old.iterdir():
        text = file.read_text("utf-8").replace("\nA,", "\nČ,").replace(",A,", ",Č,")
        file.write_bytes(text.replace(",", ";").encode("cp1250"))
    files = Study(tmp_path, old, encoding="cp1250").publish(ZONES).files
    assert "r1;X;Řepy;3;all_routes" in files["routes.txt"].decode("cp1250")
    assert ",Č" in files["stop_areas.txt"].decode()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("A,Alder", "Z,Alder"), r"lacks 1 of 6 stations \(A\)"),
        (("50.4,8", "50.4,9"), r"puts elsewhere 1 of 6 stations \(F\)"),
    ],
)
def test_another_feed_is_refused(tmp_path, edit, message):
    study = town(tmp_path)
    town_feed(tmp_path, stops=STOPS.replace(*edit))
    with pytest.raises(farekern.InputError, match=f"not the feed of this instance.*{message}"):
        study.publish(FLAT)
    assert not study.new.exists()


def test_v1_is_left_out_where_a_journey_may_change_agency(tmp_path):
    study = town(tmp_path, agency=TOWN["agency"] + " Y,Y,https://example.org,UTC")
    assert study.publish(FLAT).column("fare_attributes", "agency_id") == ["X"]
    (study.old / "routes.txt").write_text(TOWN["routes"].replace("r2,X", "r2,Y").replace(" ", "\n"))
    assert study.publish(FLAT)["fare_attributes"] == []
    assert "one of the 2 agencies" in study.notes
    feed = study.publish("2 * (1 + transfers) * trips")
    assert feed.column("fare_attributes", "agency_id") == ["X", "Y"]
    assert study.imported(without=V2) == study.prices


@pytest.mark.parametrize(
    ("currency", "price", "amount", "rounded"),
    [("eur", 1.005, "1.01", True), ("JPY", 210.5, "211", True), ("KWD", 0.125, "0.125", False)],
)
def test_amounts_have_the_currencys_decimals(tmp_path, currency, price, amount, rounded):
    study = town(tmp_path, fare_attributes="")
    (product,) = study.publish(f"{price} * trips", currency=currency)["fare_products"]
    assert (product["amount"], product["currency"]) == (amount, currency.upper())
    assert ("Prices are rounded" in study.notes) == rounded


@pytest.mark.parametrize(
    ("old_fares", "label", "given", "expected"),
    [
        ("", "JPY", None, "JPY"),
        ("", "JPY", "KWD", "KWD"),
        (TOWN["fare_attributes"], "JPY", None, "EUR"),
        ("", "lei", None, None),
        ("", "€", None, None),
    ],
)
def test_a_code_in_the_labels_is_the_last_resort(tmp_path, old_fares, label, given, expected):
    study = town(tmp_path, fare_attributes=old_fares)
    study.city = replace(study.city, about={})
    options = {"currency": given, "labels": {"currency": label}}
    if expected is None:
        with pytest.raises(farekern.InputError, match="names a currency"):
            study.publish(FLAT, **options)
        return
    assert study.publish("2.4 * trips", **options).column("fare_products", "currency") == [expected]
    # The table of prices warns by the same currency: there is no coin for 0.4 yen.
    assert ("not multiples of 1," in study.notes) == (expected == "JPY")


@pytest.mark.parametrize(
    ("tickets", "currency", "message"),
    [
        (FLAT, None, "Neither the feed nor the instance names a currency.*--currency"),
        (FLAT, "€", "'€' is not a code of ISO 4217"),
        ("(km - 5) * trips", "EUR", r"a fare such as -4.8.*2 of 16 pairs \(D to E, E to D\)"),
        ({"monthly": "40"}, "EUR", "no ticket by the trip, only monthly"),
    ],
)
def test_what_cannot_be_a_fare_is_refused(tmp_path, tickets, currency, message):
    with pytest.raises(farekern.InputError, match=message):
        town(tmp_path, fare_attributes="").publish(tickets, currency=currency)


@pytest.mark.slow
def test_only_a_ticket_by_the_trip_prices_a_journey(tmp_path):
    study = town(tmp_path)
    tickets = {
        "abo": "40",
        "strip": "13 * ceil(trips / 10)",
        "club": "0.2 + 2.5 * trips",
        "card": "1.8 * trips",
        "cash": "min(2 * trips, 45)",
        "first_class": "4 * trips",
    }
    assert study.publish(tickets).column("fare_products", "amount") == ["2.00"]
    assert "is valid: abo (40), strip (13), club (2.7)." in study.notes
    assert "they hold: card (1.8), first_class (4)." in study.notes
    assert "no caps or discounts for many trips, so the feed gives cash" in study.notes


@pytest.mark.parametrize(
    "discounts", [{"off_peak": 0.25}, {"peak": {"single": "3 * trips"}, "off_peak": 0.1}]
)
def test_an_off_peak_fare_is_never_the_price_of_any_ride(tmp_path, discounts):
    study = town(tmp_path)
    segments = {"off_peak": {"share": 0.4}, "peak": {}}
    feed = study.publish(FLAT, segments=segments, discounts=discounts)
    assert feed.column("fare_products", "amount") == ["3.00" if "peak" in discounts else "2.40"]
    assert "single for off_peak" in study.notes


CONCESSIONS = {
    "tickets": {"single": ZONES, "short": "0.5 * trips"},
    "discounts": {"low_income": 0.5},
    "segments": {
        "others": {"tickets": ["single"]},
        "low_income": {"share": 0.2, "tickets": ["single"]},
        "children": {"share": 0.1},
        "students": {"share": 0.1, "tickets": ["single"]},
    },
}


def test_concessions_are_rider_categories_beside_the_default(tmp_path):
    study = town(tmp_path)
    feed = study.publish(**CONCESSIONS)
    marks = [
        (row["rider_category_id"], row["is_default_fare_category"])
        for row in feed["rider_categories"]
    ]
    assert marks == [("adult", "1"), ("low_income", "0"), ("children", "0")]
    assert [feed.v2(JOURNEYS["A", "F"], own) for own, _ in marks] == [3.5, 1.75, 0.5]
    assert study.imported() == study.imported(without=V2) == study.prices


def errors(path, folder):
    validator = pytest.importorskip("gtfs_validator.cli", reason="the dev extra installs it")
    assert validator.main(["-i", str(path), "-o", str(folder)]) == 0
    assert not json.loads((folder / "system_errors.json").read_text("utf-8"))["notices"]
    notices = json.loads((folder / "report.json").read_text("utf-8"))["notices"]
    return Counter({n["code"]: n["totalNotices"] for n in notices if n["severity"] == "ERROR"})


@pytest.mark.parametrize("tickets", [FLAT, DISTANCE, "(2 + transfers) * trips", None])
def test_an_outside_validator_finds_no_error(tmp_path, tickets):
    study = town(tmp_path)
    feed = study.publish(tickets) if tickets else study.publish(**CONCESSIONS)
    assert not errors(study.new, tmp_path)
    with zipfile.ZipFile(tmp_path / "spoilt.zip", "w") as archive:
        for name, data in feed.files.items():
            archive.writestr(name, data.replace(b"\nfare_", b"\nx") if "products" in name else data)
    assert "foreign_key_violation" in errors(tmp_path / "spoilt.zip", tmp_path)


@pytest.mark.parametrize(
    ("name", "formula", "areas", "has_v1"),
    [
        ("bart/gtfs_2018", "round(1.08 * fare, 0.05) * trips", 48, True),
        ("gtfs/caltrain_2023", ZONES, 6, True),
        ("gtfs/trimet", ZONES, 2, False),
        ("gtfs/porto_alegre", FLAT, 0, True),
    ],
)
def test_real_feeds_make_the_round_trip(shared, tmp_path, name, formula, areas, has_v1):
    study = Study(tmp_path, shared / "data" / f"{name}.zip", every=7)
    feed = study.publish(formula, currency="BRL" if "porto" in name else None)
    assert len(feed["areas"]) == areas
    assert len(feed["fare_products"]) == len(set(study.prices.values()))
    expected = {pair: price for pair, price in study.prices.items() if pair[0] != pair[1]}
    assert study.imported() == expected
    assert bool(feed["fare_attributes"]) == has_v1
    if has_v1:
        assert study.imported(without=V2) == expected
    if "bart" in name:  # the validator takes long on a real feed
        assert not errors(study.new, tmp_path)
