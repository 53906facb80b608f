"""Delimited text as people save it."""

import pytest

from farekern.errors import InputError
from farekern.importers.reader import delimited, tables
from farekern.model.table import Layout

LAYOUT = Layout(("id", "car_km"), ("minutes",), numbers=("car_km", "minutes"))
CLEAN = "id,car_km\n007,1234.5\nNA,0.25\nCafé €,3\n"


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "t.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return tables.read_table(path, LAYOUT)

    return read


SAVED_AS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "german": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "french": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1\u202f234"),
    "swiss": CLEAN.replace("1234", "1'234"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "sep": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": '"Trips; by id", 2026\n\n' + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n,\n\n"),
    "padding": CLEAN.replace(",", " , ").replace("NA", ' "NA"'),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "decomposed": CLEAN.replace("é", "e\u0301"),
    "no-break space": CLEAN.replace(" ", "\u00a0"),
    "full-width": CLEAN.replace("0.25", "０．２５"),
    "formula": CLEAN.replace("007", '="007"'),
    "header": "Car KM,ID\n1234.5,007\n0.25,NA\n3,Café €",
} | {code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_form_reads_like_the_clean_one(read, form):
    table = read(SAVED_AS[form])
    assert table.strings("id") == ["007", "NA", "Café €"]
    assert table.numbers("car_km").tolist() == [1234.5, 0.25, 3]


@pytest.mark.parametrize(
    ("content", "value"),
    [
        ("id,car_km\na,1.234\n", 1.234),
        ("id;car_km\na;1.234\nb;0.125\n", 1.234),
        ("id;car_km\na;1.234\nb;1.234.567\n", 1234),
        ("id;car_km;minutes\na;1.234;2,5\n", 1234),
        ("id;car_km;minutes\na;1,234;2,5\n", 1.234),
        ('id,car_km,minutes\na,"1,234",2.5\n', 1234),
        ('id,car_km,minutes\na,1.234,"2,5"\n', 1234),
        ('id,car_km\na,"12,34,567"\n', 1234567),
    ],
)
def test_the_file_settles_the_decimal_mark(read, content, value):
    assert read(content).numbers("car_km")[0] == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id;car_km\na;5\nb;1.234\n", "row 3, column 'car_km': '1.234' is ambiguous"),
        ('id,car_km\na,"1,234"\n', "'1,234' is ambiguous"),
        ("id;car_km\na;1,5\nb;2.5\n", "row 3.*'2.5' has another decimal mark than '1,5' in row 2"),
        ("Title\n\nid,car_km\n\na,nan\n", "row 5, column 'car_km': 'nan' is not a number"),
        ('id,car_km\n"a\nb",1\nc,1_0\n', "row 3, column 'car_km': '1_0' is not a number"),
        ('id,car_km\na,"1\n2"\n', "row 2, column 'car_km'.* is not a number"),
        ("id,car_km\na,1 2\n", "'1 2' is not a number"),
        ("id,car_km\na,1e999\n", "'1e999' is not a finite number"),
        ("id,car_km\na,1,5\n", "row 2: the header has 2 columns, but this row has 3"),
        ("id,car_km,minutes\na,1,\nb,1,5,\n", "row 3: the header has 3 columns"),
        ("id,car_km\na\n", "row 2: the header has 2 columns, but this row has 1"),
        ('car_km,id\n1,a\n2,"b\n3,c\n', "row 3: a quotation mark is unmatched"),
        ("id,car_km,ID\n", "column 'id' appears twice"),
        ("id,car_kn\n", "no column 'car_km'. Is 'car_kn' a misspelling"),
        ("id,car_km,minuts\n", "'minuts' looks like a misspelling of 'minutes'"),
        ("\n\n", "is empty"),
        (b"PK\x03\x04", "workbook or an archive"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
    ],
)
def test_what_cannot_be_read_surely_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content).numbers("car_km")


def test_negatives_keep_their_sign(read):
    table = read("id,car_km\na,(3.5)\nb,3.5-\nc,\u22123.5\nd,-3.5\n")
    assert table.numbers("car_km").tolist() == [-3.5] * 4


@pytest.mark.parametrize("count", [4, 5])
def test_batches_join_up(read, monkeypatch, count):
    monkeypatch.setattr(delimited, "_BATCH_ROWS", 2)
    table = read("id,car_km\n" + "".join(f"s,{row}\n" for row in range(2, 2 + count)))
    assert table.numbers("car_km").tolist() == table.rows.tolist() == list(range(2, 2 + count))
