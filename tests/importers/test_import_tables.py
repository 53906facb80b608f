"""Importing the four tables."""

import re

import pytest

from farekern.errors import InputError
from farekern.importers.tables import import_tables

TABLES = {
    "stops": "stop,lat\n007,52.5\nNA,52.6\n12,\nfar,\n",
    "links": "from,to,km,minutes\n007,NA,1.5,4\nNA,12,2,5\n12,far,1,1\n",
    "lines": "line,stops,capacity,cost_per_km\nL1,007 > NA > 12,57,4.5\n",
    "od": "origin,destination,transit,car,car_km,car_minutes,Zone\n"
    "007,12,30,70,4,8,2\nNA,007,8,0,5,9,1\n",
}


@pytest.fixture
def load(tmp_path):
    def load(changed="", old="", new=""):
        for name, text in TABLES.items():
            content = text.replace(old, new) if name == changed else text
            (tmp_path / f"{name}.csv").write_text(content)
        return import_tables(tmp_path)

    return load


def test_the_tables_become_an_instance(load):
    city = load()
    assert city.stops.id.tolist() == ["007", "12", "NA", "far"]
    assert city.pairs.km.tolist() == [3.5, 1.5]
    assert city.pairs.attributes["zone"].tolist() == [2, 1]
    counts = {"stops": 4, "arcs": 4, "lines": 1, "pairs": 2, "transit": 38, "car": 70}
    assert city.summary() == counts


def test_a_spreadsheets_12_point_0_is_stop_12(load):
    assert load("od", "007,12,", "007,12.0,").digest == load().digest


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("od", "NA,007", "NA,far", "od.csv, row 3: no path from 'NA' to 'far'"),
        ("od", "NA,007", "NA,7", "od.csv, row 3, column 'destination': unknown stop '7'"),
        ("od", "NA,007", "007,12", "row 3: the pair from '007' to '12' is a duplicate of row 2"),
        ("od", ",70,", ",-70,", "od.csv, row 2, column 'car': '-70' is negative"),
        ("od", ",70,", ",,", "od.csv, row 2, column 'car': the cell is empty"),
        ("od", ",70,4", ",70,", "od.csv, row 2, column 'car_km'"),
        ("od", ",70,", ",inf,", "od.csv, row 2, column 'car': 'inf' is not a number"),
        ("od", "9,1\n", "9,1\nTotal,,38,70,9,17,\n", "row 4, column 'origin': unknown stop"),
        ("od", "car_km", "drive", "od.csv: there is no column 'car_km'"),
        ("od", "transit", "tranist", "no column 'transit'. Is 'tranist' a misspelling"),
        ("stops", "far,", "NA,", "stops.csv, row 5: stop 'NA' is a duplicate of row 3"),
        ("stops", "52.6", "526", "stops.csv, row 3, column 'lat': '526' is not a latitude"),
        ("links", "12,far", "NA,12", "row 4: the link from 'NA' to '12' is a duplicate of row 3"),
        ("links", "12,far", "12,fra", "links.csv, row 4, column 'to': unknown stop 'fra'"),
        ("lines", "NA > ", "", "row 2, column 'stops': line 'L1' runs from '007' to '12', but no"),
        ("lines", " > NA > 12", "", "'007' is not a list of two or more stops"),
        ("lines", ",57,", ",0,", "lines.csv, row 2, column 'capacity': '0'"),
        ("lines", "4.5\n", "4.5\nL1,NA > 12,1,1\n", "row 3: line 'L1' is a duplicate of row 2"),
        ("lines", "L1,007 > NA > 12,57,4.5\n", "", "lines.csv has no rows"),
    ],
)
def test_an_error_names_file_row_and_value(load, table, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(table, old, new)


def test_missing_files_are_named(load, tmp_path):
    load()
    (tmp_path / "od.csv").unlink()
    with pytest.raises(InputError, match=r"has no od\.csv"):
        import_tables(tmp_path)
    with pytest.raises(InputError, match="is not a folder"):
        import_tables(tmp_path / "stops.csv")


@pytest.mark.parametrize(
    ("case", "pairs"), [("bart", 2304), ("corners", 90), ("town", 600), ("two-peaks", 2)]
)
def test_the_reference_cases_import(shared, case, pairs):
    assert import_tables(shared / "cases" / case).summary()["pairs"] == pairs
