"""GTFS networks, from small synthetic feeds. Stops A to E lie 0.01 degrees apart, due north."""

import datetime
import random
import zipfile
from dataclasses import astuple

import numpy as np
import pytest

from farekern.errors import InputError
from farekern.importers.gtfs import source
from farekern.importers.gtfs.feed import read_feed
from tests.helpers.one_route_feed import DATES, STOPS, THERE_AND_BACK, WEEK, files

HOP_KM = 1.11195


@pytest.fixture
def read(tmp_path_factory):
    def read(texts, encoding="utf-8", **options):
        folder = tmp_path_factory.mktemp("feed")
        for name, text in texts.items():
            if text is not None:
                (folder / f"{name}.txt").write_text(text, encoding)
        return read_feed(folder, **options)

    return read


def arcs(feed, value="minutes", walk=False):
    ids, every = feed.stops.id, feed.arcs
    return {
        ids[every.tail[at]] + ids[every.head[at]]: getattr(every, value)[at]
        for at in np.flatnonzero(every.walk == walk)
    }


def lines(feed):
    ids, every = feed.stops.id, feed.arcs
    passed = np.split(feed.lines.arcs, feed.lines.start[1:-1])
    return [ids[every.tail[line[0]]] + "".join(ids[every.head[line]]) for line in passed]


def content(feed):
    return [c.tolist() for part in (feed.stops, feed.arcs, feed.lines) for c in astuple(part)]


def test_two_directions_are_one_round_trip(read):
    feed = read(files())
    assert (lines(feed), feed.lines.id.tolist()) == (["ABCBA"], ["R"])
    assert arcs(feed) == {"AB": 2, "BA": 2, "BC": 4, "CB": 4}
    assert feed.arcs.km == pytest.approx(HOP_KM, rel=1e-5)
    assert feed.station_of == {"A": 0, "B": 1, "C": 2}
    assert feed.notes[0].startswith("Service date: 2024-03-05 (Tuesday)")


@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        (["A@8:00 B C@8:09", "C@9:00 D A@9:09"], ["ABCDA"]),
        (["A@8:00 B C A@8:09", "A@8:00 C B A@8:09"], ["ABCA", "ACBA"]),
        (["A@8:00 B C@8:09"], ["ABC"]),
        ([*THERE_AND_BACK, "A@7:00 B@7:02", "B@7:10 A@7:12"], ["ABA", "ABCBA"]),
        ([*THERE_AND_BACK, "A@7:00 C@7:05"], ["ABCBA", "ACBA"]),
        ([*THERE_AND_BACK, "B@7:00 C@7:04"], ["ABCBA", "BCB"]),
    ],
    ids=["one-way street", "loops", "one way", "short turn", "express", "short one way"],
)
def test_patterns_become_lines(read, runs, expected):
    assert lines(read(files(*runs))) == expected


@pytest.mark.parametrize(
    "run",
    [
        "A@23:59 B@24:01 D@24:05",
        "A@23:59 B@0:01 D@0:05",
        "A@8:00 B D@8:06",
        "A@8:00 B@8:00 D@8:06",
    ],
)
def test_times_past_midnight_empty_or_repeated(read, run):
    assert arcs(read(files(run))) == pytest.approx({"AB": 2, "BD": 4})


def test_frequencies_weigh_minutes(read):
    frequencies = "trip_id,start_time,end_time,headway_secs\nt0,6:00:00,7:00:00,1200\n"
    feed = read(files("A@0:00 B@0:02", "A@8:00 B@8:06", frequencies=frequencies))
    assert arcs(feed) == {"AB": 3}
    assert "4 departures" in feed.notes[0]


def test_default_date_is_neither_holiday_nor_festival(read):
    texts = files(*THERE_AND_BACK, "A@8:00 E@8:09")
    texts["trips"] = texts["trips"].replace("t2,R,W", "t2,R,X")
    texts["calendar_dates"] = DATES + "W,20240305,2\nX,20240306,1\n"
    assert read(texts).date == datetime.date(2024, 3, 7)
    assert "AE" in arcs(read(texts, date="2024-03-06"))
    with pytest.raises(InputError, match=r"no service on 2024-03-05.*try 2024-03-07"):
        read(texts, date=datetime.date(2024, 3, 5))


def test_calendar_dates_alone_and_open_ended_calendars(read):
    alone = files(calendar=None, calendar_dates=DATES + "W,20240309,1\nW,20240311,1\n")
    assert read(alone).date == datetime.date(2024, 3, 11)
    endless = files(calendar=WEEK + "W,1,1,1,1,1,1,1,20080101,99991231\n")
    assert read(endless).date == datetime.date(2008, 1, 8)


def test_platforms_join_by_parent_or_by_name_and_zone(read):
    more = "S,Hub,50.05,8,9,,1\nP,1,50.05,8,2,S,0\nQ,2,50.05,8,2,S,0\nQ1,,,,,Q,4\n"
    more += "A2,Stop A,50.0003,8,1,,\nA3,Stop A,50.0003,8,2,,\nA4,Stop A,50.2,8,1,,\n"
    feed = read(files("A@8:00 P@8:05", "Q@9:00 A2@9:05", "A3@9:00 A4@9:30", stops=STOPS + more))
    assert feed.stops.id.tolist() == ["A", "A3", "A4", "S"]
    assert feed.stops.zone.tolist() == ["1", "2", "1", "2"]
    assert [feed.station_of[stop] for stop in ("A2", "P", "Q", "Q1", "S")] == [0, 3, 3, 3, 3]


def test_walks_by_distance_and_by_transfers(read):
    texts = files(*THERE_AND_BACK, "N@8:00 E@8:09", stops=STOPS + "N,Near,50.001,8,1,,\n")
    walks = arcs(read(texts), "km", walk=True)
    assert walks == pytest.approx({"AN": HOP_KM / 10, "NA": HOP_KM / 10}, rel=1e-5)
    assert not arcs(read(texts, walk_metres=100), walk=True)
    texts["transfers"] = "from_stop_id,to_stop_id,transfer_type,min_transfer_time\n"
    texts["transfers"] += "A,N,3,\nN,A,2,300\nB,C,2,1800\n"
    assert arcs(read(texts), walk=True) == {"NA": 5, "BC": 30}


def test_a_stop_with_no_boarding_or_alighting_is_passed(read):
    times = "trip_id,departure_time,stop_id,stop_sequence,pickup_type,drop_off_type\n"
    times += "t0,8:00:00,A,1,0,1\nt0,8:02:00,B,2,1,1\nt0,8:06:00,C,3,1,0\n"
    assert arcs(read(files("A", stop_times=times))) == {"AC": 6}


@pytest.mark.parametrize("per_km", [1, 1000, 1 / 1.609344, 1 / 0.0003048])
def test_the_unit_of_stated_distances_is_found(read, per_km):
    feed = read(files(f"A@8:00@0 B@8:02@{1.3 * per_km} C@8:06@{2.8 * per_km}"))
    assert arcs(feed, "km") == pytest.approx({"AB": 1.3, "BC": 1.5})


@pytest.mark.parametrize(("per_km", "detour"), [(1 / 1.609344, 1.7), (1, 0.93), (1000, 3.3)])
def test_an_unusual_route_keeps_the_feeds_unit(read, per_km, detour):
    usual, odd = (factor * HOP_KM * per_km for factor in (1.1, detour))
    texts = files(f"A@8:00@0 B@8:02@{usual} C@8:04@{2 * usual}", f"D@8:00@0 E@8:02@{odd}")
    texts["trips"] = texts["trips"].replace("t1,R", "t1,Q")
    texts["routes"] += "Q,8,3\n"
    assert arcs(read(texts), "km")["DE"] == pytest.approx(detour * HOP_KM)


def test_each_shape_has_its_own_unit(read):
    texts = files("A@8:00@0 B@8:02@1300 C@8:06@2600", "C@8:00@0 D@8:02@1.3", "D@8:00@0 E@8:02@0.8")
    for trip in range(3):
        texts["trips"] = texts["trips"].replace(f"t{trip},R,W,", f"t{trip},R,W,s{trip}")
    expected = {"AB": 1.3, "BC": 1.3, "CD": 1.3, "DE": 0.8 * 1.609344}
    assert arcs(read(texts), "km") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("stated", "believed"),
    [
        ((0, 1.2, 0, 3.6, 4.8), ["AB", "DE"]),
        ((0, 1.2, 0, 0, 4.8), ["AB"]),
        ((0, 1.2, 9.9, 3.6, 4.8), ["AB"]),
        ((0, 1.2, 2.4, 3.6, 0), ["AB", "BC", "CD"]),
        ((0, 1.2, 2.4, 0.1, 4.8), ["AB"]),
    ],
)
def test_distances_that_go_backwards_are_not_believed(read, stated, believed):
    run = " ".join(f"{'ABCDE'[at]}@8:0{2 * at}@{km}" for at, km in enumerate(stated))
    expected = {hop: 1.2 if hop in believed else HOP_KM for hop in ("AB", "BC", "CD", "DE")}
    assert arcs(read(files(run)), "km") == pytest.approx(expected, rel=1e-5)


def run_costs(feed):
    km = np.add.reduceat(feed.arcs.km[feed.lines.arcs], feed.lines.start[:-1])
    return (km * feed.lines.cost_per_km / (4.5 * HOP_KM)).tolist()


@pytest.mark.parametrize(
    ("second", "expected", "hops"), [(3, ["CBABC"], [4]), (0, ["CBA", "ABC"], [4 * 7.5 / 4.5, 4])]
)
def test_a_route_for_each_direction_is_one_line_if_the_mode_is_the_same(
    read, second, expected, hops
):
    texts = files(routes=f"route_id,route_type\nR,3\nQ,{second}\n")
    texts["trips"] = texts["trips"].replace("t1,R", "t1,Q")
    feed = read(texts)
    assert lines(feed) == expected
    assert run_costs(feed) == pytest.approx(hops, rel=1e-5)


@pytest.mark.parametrize(
    ("run", "hops"), [("A@8:00 B C@8:09", 4), ("A@8:00 C A@8:09", 4), ("A@8:00 E B@8:30", 8.5)]
)
def test_a_vehicle_that_runs_one_way_comes_back_empty(read, run, hops):
    assert run_costs(read(files(run))) == pytest.approx([hops], rel=1e-5)


def test_a_shape_that_doubles_back_gives_the_distance(read):
    shape = "shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence\n"
    texts = files("A@8:00 B C A@8:20", shapes=shape + "s,50,8,10\ns,50.03,8,9\ns,50,8,1\n")
    texts["trips"] = texts["trips"].replace("W,", "W,s")
    km = arcs(read(texts), "km")
    assert km["AB"] == pytest.approx(HOP_KM, rel=1e-5)
    assert sum(km.values()) == pytest.approx(6 * HOP_KM, rel=1e-5)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (700, ("bus", 57, 4.5)),
        (0, ("tram", 114, 7.5)),
        (109, ("city_railroad", 536, 50)),
        (2, ("regional", 600, 100)),
        (1000, ("ferry", 39, 30)),
    ],
)
def test_route_types_give_vehicles(read, kind, expected):
    found = read(files(routes=f"route_id,route_type\nR,{kind}\n")).lines
    assert (found.mode[0], found.capacity[0], found.cost_per_km[0]) == expected


def test_a_routes_vehicle_goes_before_its_modes(read, tmp_path):
    file = tmp_path / "vehicles.csv"
    file.write_text("Mode;Route;Capacity;Cost per km\n;7;90;\nBus;;80;6,5\n")
    for vehicles in (file, {"R": {"capacity": 90}, "bus": (80, 6.5)}):
        found = read(files(), vehicles=vehicles).lines
        assert (found.capacity[0], found.cost_per_km[0]) == (90, 6.5)
    with pytest.raises(InputError, match="Did you mean 'bus'"):
        read(files(), vehicles={"buss": {"capacity": 1}})


def test_row_order_repeats_and_ways_of_saving_change_nothing(read):
    saved = {}
    for name, text in files().items():
        header, *rows = text.splitlines()
        rows *= 2
        random.Random(1).shuffle(rows)
        saved[name] = "\r\n".join([header.upper(), "", *rows]).replace(",", " ;").replace(".", ",")
    assert content(read(saved, "utf-16")) == content(read(files()))


def test_a_nested_zip_and_its_limit(read, tmp_path, monkeypatch):
    path = tmp_path / "feed.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("__MACOSX/gtfs/stops.txt", b"\0\5")
        for name, text in files().items():
            archive.writestr(f"gtfs/{name}.txt", text)
    assert content(read_feed(path)) == content(read(files()))
    monkeypatch.setattr(source, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="limit for a zip"):
        read_feed(path)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="Cannot unpack"):
        read_feed(path)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("stop_times", ",B,5", ",Z,5", "row 3, column 'stop_id': 'Z'"),
        ("stop_times", "t1,", "t9,", "row 5, column 'trip_id': 't9'"),
        ("stop_times", "8:02:00", "8h02", "row 3, column 'arrival_time': '8h02'"),
        ("stop_times", "8:00:00", "", "row 2, column 'departure_time': ''"),
        ("stop_times", ",B,5", ",B,0", "row 3, column 'stop_sequence': '0' is also in row 2"),
        ("stops", "50.01", "95", "row 3, column 'stop_lat': '95'"),
        ("stops", "50.01,8", "0,0", "row 3, column 'stop_id': 'B' is served, but has no position"),
        ("stops", "B,Stop", "A,Stop", "row 3, column 'stop_id': 'A' is also in row 2"),
        ("routes", ",3", ",bus", "row 2, column 'route_type': 'bus'"),
        ("trips", "t1,R", "t1,Q", "row 3, column 'route_id': 'Q'"),
        ("calendar", "0628", "0631", "row 2, column 'end_date': '20240631'"),
    ],
)
def test_errors_name_the_cell(read, file, old, new, message):
    texts = files()
    texts[file] = texts[file].replace(old, new)
    with pytest.raises(InputError, match=f"{file}.txt, {message}"):
        read(texts, strict=True)
