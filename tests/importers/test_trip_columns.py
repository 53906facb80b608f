"""Which columns and rows of a long table are read. All figures are synthetic."""

import zipfile

import numpy as np
import pytest

from farekern import InputError
from farekern.importers.demand.files import DemandFiles
from farekern.importers.tables import import_tables_with
from tests.helpers.trip_tables import Importer, columns

ADD = "--add-rows"
BOTH_WAYS = ("--column trips=NAME", "--column trips=none")
IDS = "user customer rider passenger passenger_no trip txn transaction account device token bike"


@pytest.fixture
def town(tmp_path, capsys):
    return Importer(tmp_path, capsys)


def table(header, *rows):
    """The pairs are A to B, A to C and A to D, after the given cells."""
    lines = (f"{cells},A,{end}" for cells, end in zip(rows, "BCD", strict=False))
    return "\n".join([f"{header},origin,destination", *lines])


def total(town, *given):
    return sum(town.trips(*given).values())


@pytest.mark.parametrize("name", [*IDS.split(), "gate", "卡号", "Unnamed: 0", "SmartcardID"])
def test_a_column_of_ids_is_not_summed(town, name):
    text = table(name, 33601, 31007, 48200)
    assert f"looks like an id. Pick one of {name.lower()[:3]}" in town.refusal(text)
    assert total(town, text, ADD) == 3


@pytest.mark.parametrize(
    "text",
    [
        table("kortti", 482133, 9120045, 100933),
        table("week,time", "7,07:01", "7,07:02", "8,17:00"),
        table("card_id,fare,passengers_type", "1,2.5,1", "2,2.5,2", "3,3,1"),
        table("card_id,product", "1,All Day", "2,Single", "3,Single"),
    ],
)
def test_rows_are_counted_if_every_column_of_numbers_is_explained(town, text):
    assert total(town, text, ADD) == 3


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table("kortti", 4821, 9120, 1009), []),
        (table("annual", 1_000_000, 2_500_000), []),
        (table("hour,Fare_count", "7,100", "7,20"), []),
        (table("hour,Route Total", "7,100", "7,20"), []),
        (table("card_id,fare,total", "1,2.5,5", "2,2.5,2.5"), []),
        (table("card_id,value", "1,", "2,"), []),
        ("2031-01-01,0,A,A,3\n2031-01-01,0,A,B,1\n", columns(origin=3, destination=4)),
    ],
)
def test_an_unexplained_column_of_numbers_raises_the_question(town, text, options):
    said = town.refusal(text, ADD, *options)
    assert all(way in said for way in BOTH_WAYS)
    assert total(town, text, ADD, *options, *columns(trips="none")) == text.count("A,") - (
        "A,A" in text
    )


@pytest.mark.parametrize("options", [[], [ADD]])
@pytest.mark.parametrize(
    "header",
    [
        "riders,hour",
        "boardings,pax_km",
        "n,share_of_trips",
        "Count of card_id,x",
        "pax,pax_type",
        "n,Fahrten Nr",
    ],
)
def test_a_column_that_is_plainly_a_count_is_taken(town, header, options):
    assert total(town, table(header, "100,7", "20,8", "3,9"), *options) == 123


def test_a_count_with_few_numbers_is_read_or_refused_by_cell(town):
    assert total(town, table("total_trips,hour", "-,7", "-,7", "500,7"), ADD) == 500
    assert "row 2, column 'journeys'" in town.refusal(table("journeys", "<5", "<5", 9), ADD)
    assert "row 2, column 'pax'" in town.refusal("o,d,pax\n" + "A,B,\n" * 300 + "A,B,5\n", ADD)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        *(
            (x, (100, 20, 3))
            for x in ("person_number", "Count of trip_id", "mode_transit", "hybrid")
        ),
        *((x, (100, 20, 3)) for x in ("rail_mode", "line_total", "zone_flow", "fare_paying")),
        ("value", (1000, 1000, 1010)),
        ("annual", (1_000_000, 2_512_345)),
        ("avg_weekday", (1, 2, 3)),
        ("value", ("1.250", "2.787", "2")),
    ],
)
def test_the_only_other_column_holds_the_trips(town, name, cells):
    assert total(town, table(name, *cells)) == pytest.approx(sum(map(float, cells)))


def test_a_point_that_may_mark_thousands_is_pointed_out(town):
    for text in (table("trips", "2", "3.912"), ",A,B\nA,0,2\nB,3.912,0\n"):
        assert total(town, text) == pytest.approx(5.912)
        assert "'3.912' and its like were read as decimals" in town.said
        assert "row 3, column" in town.said


def test_the_users_choice_wins(town):
    text = table("card,cash", "100,1", "20,2")
    assert total(town, text, *columns(trips="card")) == 120
    assert "'card' is read as trips, as asked, but looks like an id" in town.said
    assert total(town, town.folder / "trips.csv#card") == 120


@pytest.mark.parametrize("whole", ["All Day", "Daily total", "ALL_DAY", "24 hours"])
def test_a_period_is_not_added_to_its_parts(town, whole):
    text = f"period,o,d,trips\nAM,A,B,12\nPM,A,B,8\n{whole},A,B,20\n"
    assert f"{whole!r} looks like the total" in town.refusal(text, ADD)
    assert total(town, text, ADD, "--where", f"period={whole}") == 20


@pytest.mark.parametrize("row", ["Alder Total,,20", "A,All,20", "Alder,Alder Total,20"])
def test_a_pivot_tables_subtotals_are_left_out(town, row):
    assert total(town, f"o,d,trips\nA,B,12\nA,C,8\n{row}\n") == 20
    assert "Left out totals in 1 of its rows" in town.said


def test_ids_or_names_are_taken_by_how_many_fit_one_stop(town):
    town.network(stops="stop,name\nA,Tori\nB,Tori\nC,Kylä\nD,Kylä\n")
    assert total(town, "stop_id,stop_name,ons,offs\nA,Tori,5,0\nB,Tori,0,5\n") == pytest.approx(5)
    header = "origin_stop_code,origin_stop_name,destination_stop_code,destination_stop_name,trips"
    assert town.trips(f"{header}\nA,Tori,B,Tori,5\n") == {"AB": 5}
    assert "--encoding" not in town.refusal("o,d,trips\nA,Kylä,5\n")


def test_names_are_taken_where_plain_ids_fit_no_stop(town):
    text = "origin_id,origin_name,destination_id,destination_name,trips\n1,Alder,2,Birch,5\n"
    assert town.trips(text) == {"AB": 5}


def test_a_long_table_of_unknown_labels_is_no_square(town):
    text = "Von,Nach,Anzahl\nErle,Zeder,93\nErle,Ulme,2\nZeder,Ulme,2\n"
    assert "1 'Von', 2 'Nach', 3 'Anzahl'" in town.refusal(text)
    japanese = "乗車停留所,降車停留所,人数\n東京,品川,93\n東京,新宿,2\n品川,新宿,2\n"
    assert "--encoding" in town.refusal(japanese.encode("cp932"))


def test_with_numbers_for_columns_a_header_is_no_data(town):
    ends = columns(origin=1, destination=2)
    assert total(town, "Von,Nach,2019\nA,C,50\nB,C,60\n", *ends, *columns(trips=3)) == 110
    with zipfile.ZipFile(town.folder / "log.zip", "w") as archive:
        archive.writestr("1.csv", "Von,Nach,Zeit\nA,B,07:00\nA,C,08:00\n")
        archive.writestr("2.csv", "Von,Nach,Zeit\nB,C,09:00\n")
    assert total(town, town.folder / "log.zip#*.csv", ADD, *ends) == 3


def test_the_files_of_a_zip_that_were_not_read_are_named(town):
    with zipfile.ZipFile(town.folder / "both.zip", "w") as archive:
        archive.writestr("may.csv", "o,d,trips\nA,B,5\n")
        archive.writestr("june.csv", "Von,Nach,Anzahl\nA,B,7\n")
    assert total(town, town.folder / "both.zip") == 5
    assert "Not read from both.zip: 'june.csv'" in town.said


def test_an_offered_name_may_be_pasted_into_the_stop_map(town):
    text = 'o,d,trips\nA,"Birch, North",5\n'
    assert '"Birch, North",,5,Birch (B)' in town.refusal(text)
    town.network(map='label,stop\n"Birch, North",Birch (B)\n')
    assert town.trips(text, "--stop-map", town.folder / "map.csv") == {"AB": 5}


def test_where_takes_numpys_numbers(town):
    town.network(od=table("hour,trips", "7,5", "8,6"))
    files = DemandFiles(where={"hour": np.float64(7)})
    assert import_tables_with(town.folder, files)[0].pairs.transit.tolist() == [5]


def test_repeated_pairs_in_od_csv_point_to_add_rows(town):
    town.network(od="origin,destination,transit\nA,B,5\nA,B,6\n")
    with pytest.raises(InputError, match=ADD):
        import_tables_with(town.folder, None)
