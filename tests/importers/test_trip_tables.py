"""Long tables as agencies publish them. All figures are synthetic."""

import gzip
import re
import sys
import zipfile

import pyarrow
import pyarrow.parquet
import pytest

from farekern import InputError
from farekern.importers.demand.files import DemandFiles
from farekern.importers.matrix import body
from farekern.importers.reader import tables
from farekern.importers.tables import import_tables_with
from farekern.support import progress
from tests.helpers.fuzzing import fuzz, mutate
from tests.helpers.trip_tables import Importer, columns
from tests.helpers.workbooks import write_xlsx

ADD = "--add-rows"
TRIPS = {"AB": 100, "AD": 200}
HOURLY = (
    "Date,Hour,Origin Station,Destination Station,Ridership\n2031-05-06,7,Alder,Birch,40\n"
    "2031-05-06,08,Alder,Birch,50\n2031-05-07,8.0,Alder,Birch,10\n2031-05-07,9,Alder,Dogwood,200\n"
)
NO_HEADER = "2031-05-06,7,A,B,40\n2031-05-06,8,A,B,60\n2031-05-06,8,A,D,200\n"
NUMBERED = [ADD, *columns(origin=3, destination=4, trips=5)]


@pytest.fixture(params=["whole", "streamed"])
def town(request, tmp_path, capsys, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(body, "BATCH_ROWS", 1)
        monkeypatch.setattr(tables, "HEAD_ROWS", 4)
    return Importer(tmp_path, capsys)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (HOURLY, [ADD]),
        (NO_HEADER, NUMBERED),
        (NO_HEADER.replace(",", ";"), NUMBERED),
        ("Gate counts,,,,\n" + NO_HEADER, NUMBERED),
        ("tag,h,von,nach,n\n" + NO_HEADER, NUMBERED),
        ("A,B,100\nA,D,200\n", columns(origin=1, destination=2)),
        (
            "May\nvon;nach;n;m\nA;B;100;1\nA;D;200;1\n",
            columns(origin="Von", destination=2, trips="N"),
        ),
        ("o,d,2030,2031\nA,B,1,100\nA,D,2,200\n", columns(trips=2031)),
        ("o,d,peak_hour\nA,B,10\nA,D,20\n", ["--divide-by", "0.1"]),
        ("o,d,Passenger No\nA,B,100\nA,D,200\n", []),
        (("t,h,von,nach,n\n" + NO_HEADER) * 2, [*NUMBERED, "--divide-by", "2"]),
        ("o,d,weekday\nA,B,100\nA,D,200\n", []),
        (
            "mnlc_o,mnlc_d,tb_o,vol\nA,B,1,99\nA,B,2,1\nA,D,1,200\n",
            [ADD, *columns(origin=1, destination=2)],
        ),
        (
            "Year,Hour of Day,Origin Station Complex ID,Origin Station Complex Name,Destination "
            "Station Complex ID,Destination Station Complex Name,Estimated Average Ridership\n"
            "2031,7,1,Alder,2,Birch,100\n2031,7,1,Alder,4,Dogwood,200\n",
            [],
        ),
        (
            "YEAR_MONTH,DAY_TYPE,TIME_PER_HOUR,ORIGIN_PT_CODE,DESTINATION_PT_CODE,TOTAL_TRIPS\n"
            "2031-05,WEEKDAY,6,A,B,2000\n2031-05,WEEKENDS/HOLIDAY,6,A,B,9\n2031-05,WEEKDAY,6,A,D,4000\n",
            [ADD, "--where", "day_type=weekday", "--divide-by", "20"],
        ),
        (HOURLY + HOURLY + "Total,,,,600\nSource: the gates\n", [ADD, "--divide-by", "2"]),
        (",A,B,D\nA,0,300,600\nB,0,0,0\nD,0,0,0\n", ["--divide-by", "3"]),
    ],
)
def test_each_shape_gives_the_same_trips(town, text, options):
    assert town.trips(text, *options) == TRIPS


@pytest.mark.parametrize(
    ("filters", "trips", "left_out"),
    [
        (["Hour=8"], {"AB": 60}, 2),
        (["hour=08.0", "2=9"], {"AB": 60, "AD": 200}, 1),
        (["Hour=8", "Hour=7", "Date=2031-05-06"], {"AB": 90}, 2),
    ],
)
def test_where_takes_any_value_of_a_column_and_all_columns(town, filters, trips, left_out):
    assert town.trips(HOURLY, ADD, *(f"--where={x}" for x in filters)) == trips
    assert f"and left out {left_out}." in town.said


def test_several_dates_are_pointed_out_unless_divided(town):
    town.trips(HOURLY, ADD)
    assert "2 dates, which were summed. Trips must be a day's: add --divide-by 2" in town.said
    town.trips(HOURLY, ADD, "--divide-by", "2")
    assert "add --divide-by" not in town.said
    town.trips(HOURLY, ADD, "--where", "Date=2031-05-06")
    assert "were summed" not in town.said
    town.trips("day_type,o,d,trips\nWEEKDAY,A,B,1\nSUNDAY,A,B,1\n", ADD)
    assert "2 values of 'day_type'. If they are not one day's trips" in town.said


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("card_id", "5 9 2"),
        ("CardID", "5 9 2"),
        ("Card No", "5 9 2"),
        ("Hour", "7 8 8"),
        ("Year", "2031 2031 2031"),
        ("date", "20310506 20310506 20310507"),
        ("fare", "2.5 2.5 3"),
        ("kortti", "48213377 91200455 10093321"),
    ],
)
def test_an_id_a_time_or_a_fare_is_never_a_count(town, name, cells):
    def table(*pairs):
        rows = map(",".join, zip(cells.split(), pairs, strict=True))
        return "\n".join([f"{name},origin,destination", *rows])

    assert ADD in town.refusal(table("A,B", "A,C", "A,D"))
    assert town.trips(table("A,B", "A,B", "A,D"), ADD) == {"AB": 2, "AD": 1}
    assert not town.city.pairs.attributes


def test_a_log_of_journeys_is_counted_and_those_without_an_end_are_accounted_for(town):
    log = (
        "tripduration,starttime,start station id,start station name,end station id,"
        "end station name,bikeid,birth year,gender,car\n"
        + "300,2031-05-06 07:01:02,72,Alder,79,Birch,1234,1990,1,7\n" * 3
        + "300,2031-05-06 09:01:02,72,Alder,,,1234,1990,1,7\n"
        + "300,2031-05-07 07:01:02,72,Alder,79,Birch,1234,1990,1,7\n"
    )
    options = [ADD, "--where", "starttime=2031-05-06", "--allow-dropped"]
    assert town.trips(log, *options) == {"AB": 3}
    assert town.city.about["trips"] == "4 read, 3 kept, 1 dropped (unknown label)"
    assert town.trips("origin,destination\nA,B\nA,B\n", ADD) == {"AB": 2}
    assert town.trips("o,d,x,y\nA,B,5,6\nA,B,7,8\n", ADD, *columns(trips="none")) == {"AB": 2}


def test_added_rows_sum_cars_average_skims_and_keep_what_is_constant(town):
    text = (
        "hour,origin,destination,trips,car,car_minutes,ring,crowd\n7,A,B,10,20,4,in,low\n"
        "8,A,B,30,60,8,in,high\n9,A,B,0,0,999999,in,low\n8,A,D,2,2,,out,low\n9,A,D,2,2,9,out,low\n"
    )
    assert town.trips(text, ADD, "--divide-by", "2") == {"AB": 20, "AD": 2}
    pairs = town.city.pairs
    assert (pairs.car.tolist(), pairs.car_minutes.tolist()) == ([40, 2], [7, 9])
    assert {name: x.tolist() for name, x in pairs.attributes.items()} == {"ring": ["in", "out"]}
    assert "vary within a pair: crowd" in town.said


@pytest.mark.parametrize(
    ("delimiter", "last", "first"),
    [(";", "2,5", 1200), (";", "2.5", 1.2), (",", '"2,5"', 1200), (",", "2.345", 1.2)],
)
def test_the_decimal_mark_is_the_files_even_if_a_row_left_out_shows_it(
    town, delimiter, last, first
):
    rows = ["h o d trips", "1 A B 1.200", *["2 A C 0"] * 6, f"3 A D {last}"]
    text = "\n".join(row.replace(" ", delimiter) for row in rows)
    assert town.trips(text, ADD)["AB"] == first
    assert town.trips(text, "--where", "h=1") == {"AB": first}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            HOURLY,
            [],
            "row 3: the pair from 'Alder' to 'Birch' is a duplicate of row 2. Sum .* --add-rows",
        ),
        (HOURLY, [ADD, "--where", "Hour=5"], "No row has '5' in column 'hour'.* '7', '9', '08'"),
        (HOURLY, ["--where", "Hour=9", "--where", "1=2031-05-06"], "never all in one row"),
        (HOURLY, ["--where", "Stunde=5"], "no column 'Stunde', for --where.* 2 'Hour'"),
        (HOURLY, ["--where", "Hour"], "write COLUMN=VALUE"),
        (HOURLY, columns(trips="Riders"), "no column 'Riders', for --column trips.* 5 'Ridership'"),
        (HOURLY, columns(trips=9), "no column '9'"),
        (HOURLY, columns(trips=0), "a number from 1"),
        (HOURLY, columns(orgin=3), "Did you mean 'origin'"),
        (HOURLY, columns(origin=3, destination=3), "two roles"),
        (HOURLY, ["--divide-by", "0"], "a number above 0"),
        (HOURLY, ["--encoding", "hex"], "'hex' is not known"),
        (HOURLY + "2031-05-07,Total,A,B,100\n", [ADD], "row 6, column 'hour'.* count twice"),
        (HOURLY + "2031-05-07,9,A,B,many\n", [ADD], "row 6, column 'ridership': 'many' is not"),
        ("o;d;trips\n" + "A;B;1.200\n" * 6, [ADD], "row 2.* is ambiguous"),
        ("o;d;trips\nA;B;1.5\n" + "A;B;1\n" * 6 + "A;B;1,5\n", [ADD], "another decimal mark"),
        ("o,d,am,pm\nA,B,5,6\nA,B,7,8\n", [ADD], "one of am, pm with --column trips=NAME"),
        ("o,d,card_id\nA,B,5\n", columns(trips=3), "'card_id' is an id"),
        (",A,B\nA,0,1\nB,1,0\n", [ADD], "is a square matrix"),
        ("Ein,Aus,n\nA,A,1\nA,B,100\nB,A,50\n", [], "1 'Ein', 2 'Aus', 3 'n'.* --column origin"),
        ("Ein;Aus;n\nX;Y;1\nY;X;100\n", [], "1 'Ein', 2 'Aus', 3 'n'.* --column origin"),
        ("A,B,100\nB,C,50\n", [], "1 'A', 2 'B', 3 '100'.* --column origin"),
        ("2031-05-06,7,A,A,1\n" + NO_HEADER, [], "3 'A', 4 'A', 5 '1'.* --column origin"),
        ("a,b,1,2\n1,2,5,5\n1,3,5,5\n1,4,5,5\n2,1,5,5\n", [], "1 'a', 2 'b'.* --column origin"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_remedy(tmp_path, capsys, text, options, message):
    assert re.search(message, said := Importer(tmp_path, capsys).refusal(text, *options)), said


def test_python_takes_numbers_and_lists(town):
    town.run(NO_HEADER)
    roles = {"origin": 3, "destination": 4, "trips": 5}
    for where, total in (({2: 8}, 260), ({2: [7, 8.0]}, 300)):
        files = DemandFiles(town.folder / "trips.csv", columns=roles, where=where, add_rows=True)
        assert import_tables_with(town.folder, files)[0].pairs.transit.sum() == total
    with pytest.raises(InputError, match="must be a mapping"):
        DemandFiles(where="Hour=8")


def test_archives_are_told_by_their_content(town):
    assert town.trips(gzip.compress(HOURLY.encode("utf-16")), ADD) == TRIPS
    assert "cannot be unpacked" in town.refusal(gzip.compress(HOURLY.encode())[:-9], ADD)
    path = town.folder / "trips.xlsx"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("2031/may.csv", HOURLY)
        archive.writestr("__MACOSX/2031/._may.csv", b"\0\5")
        archive.writestr("README.txt", 'Counts, "as they are')
        archive.writestr("stations.csv", "code,name\nA,Alder\n")
    assert town.trips(path, ADD) == TRIPS
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("june.csv", "o,d,am,pm\nB,A,1,2\n")
    assert "several tables that could be meant: '2031/may.csv', 'june.csv'" in town.refusal(path)
    assert town.trips(path.with_name("trips.xlsx#may.csv"), ADD) == TRIPS
    assert town.trips(path.with_name("trips.xlsx#june.csv#pm")) == {"BA": 2}
    assert "Did you mean 'june.csv'" in town.refusal(path.with_name("trips.xlsx#juni.csv"))


def test_the_parts_of_a_table_in_a_zip_are_read_as_one(town):
    with zipfile.ZipFile(path := town.folder / "trips.zip", "w") as archive:
        archive.writestr("part_1.csv", HOURLY)
        archive.writestr("part_2.csv", HOURLY.replace("Dogwood", "Cedar"))
        archive.writestr("other.csv", HOURLY.replace("Date,Hour", "Hour,Date"))
    assert town.trips(path.with_name("trips.zip#part*"), ADD) == {"AB": 200, "AC": 200, "AD": 200}
    assert "other columns than" in town.refusal(path.with_name("trips.zip#*.csv"), ADD)


def test_a_workbook_takes_the_same_options(town):
    rows = [
        ["h", "von", "nach", "n"],
        [8, "A", "B", 1.234],
        [8, "A", "B", "1,200"],
        [9, "A", "B", 5],
    ]
    path = write_xlsx(town.folder / "trips.zip", About=[["Gate counts"]], May=rows)
    options = [ADD, "--where", "h=8", *columns(origin="von", destination="nach", trips="n")]
    assert town.trips(path, *options) == {"AB": 1201.234}


def test_parquet_is_read_or_its_extra_is_named(town, monkeypatch):
    town.network(stops="stop,name\nA,\u00c5s\nB,\nC,\nD,\n")
    table = {
        "hour": [7, 8, 8, None, 9],
        "origin": pyarrow.array(["A\u030as", "\u00c5s", *"AAA"]).dictionary_encode(),
        "destination": ["B", "B", "D", "D", "D"],
        "shape": [[1.0]] * 5,
        "trips": [98.875, 1.125, 200, 7, 7],
    }
    pyarrow.parquet.write_table(pyarrow.table(table), path := town.folder / "od.bin")
    assert town.trips(path, ADD, "--where", "hour=7", "--where", "hour=8") == TRIPS
    assert "not a Parquet file that can be read" in town.refusal(path.read_bytes()[:-20])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "extra `parquet`" in town.refusal(path)


def test_a_long_file_shows_its_progress(tmp_path, capsys, monkeypatch):
    clock = iter(range(0, 10**6, 60))
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    monkeypatch.setattr(tables, "_MEGABYTE", 1000)
    town = Importer(tmp_path, capsys)
    assert town.trips("o,d,trips\n" + "A,B,2\n" * 50_000, ADD) == {"AB": 100_000}
    assert "300 of 300 MB" in town.said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "options"),
    [
        (HOURLY, {"where": {"Hour": [8, 9]}}),
        (NO_HEADER, {"columns": {"origin": 3, "destination": 4, "trips": 5}}),
        ("card_id,origin,destination\n9001,A,B\n9002,A,B\n9003,B,D\n", {}),
        ("stop,ons,offs\nA,60,20\nB,30,40\nC,20,30\nD,10,30\n", {"allow_dropped": 0.5}),
    ],
)
def test_a_mutated_table_gives_finite_trips_or_an_error(tmp_path, capsys, text, options):
    Importer(tmp_path, capsys)
    files = DemandFiles(tmp_path / "trips.csv", add_rows=True, **options)

    def case(rng):
        files.od.write_bytes(mutate(rng, text).encode(errors="replace"))
        assert 0 < import_tables_with(tmp_path, files)[0].pairs.transit.sum() < float("inf")

    fuzz(case, 60)
