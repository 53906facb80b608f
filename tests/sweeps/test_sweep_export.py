import csv
import json
import shutil
import sqlite3
from contextlib import closing

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

import farekern
from farekern.cli.exporting import export
from farekern.errors import InputError
from farekern.storage.csv_file import write_csv
from farekern.sweeps.export import export_sweep
from farekern.sweeps.store import SCHEMA
from tests.helpers.folders import STORED
from tests.helpers.sweeping import write_case

COLUMNS = ["subsidy", "tariff", "status", "ride[a/b]", "reason"]


def stored(path, count, total):
    """Write a sweep's first rows, last first, and return them."""
    rows = [
        dict(zip(COLUMNS, [-n / 7, "=Zürich", "optimal", n * 0.1 or None, None], strict=True))
        for n in range(count)
    ]
    about = {"columns": COLUMNS, "total": total}
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript(SCHEMA)
        for key, value in about.items():
            database.execute("INSERT INTO about VALUES (?, ?)", (key, json.dumps(value)))
        for n in reversed(range(count)):
            database.execute("INSERT INTO points VALUES (?, '', ?)", (n, json.dumps(rows[n])))
    return rows


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.reader(stream))


def test_csv_has_exact_numbers_in_grid_order(tmp_path):
    rows = stored(tmp_path / "runs.sqlite", 50, 50)
    assert export_sweep(tmp_path / "runs.sqlite", tmp_path / "runs.csv") == (50, 50)
    header, *cells = read_csv(tmp_path / "runs.csv")
    assert header == COLUMNS
    assert [float(row[0]) for row in cells] == [row["subsidy"] for row in rows]
    assert cells[0][1:] == ["'=Zürich", "optimal", "", ""]


@pytest.mark.parametrize("count", [0, 5000])
def test_hdf5_has_a_dataset_for_each_column(tmp_path, count):
    rows = stored(tmp_path / "runs.sqlite", count, 6000)
    export_sweep(tmp_path / "runs.sqlite", tmp_path / "runs.h5")
    with h5py.File(tmp_path / "runs.h5") as file:
        assert list(file) == ["subsidy", "tariff", "status", "ride[a%2Fb]", "reason"]
        assert file.attrs["total"] == 6000
        expected = np.array([row["ride[a/b]"] for row in rows], float)
        np.testing.assert_array_equal(file["ride[a%2Fb]"][:], expected)
        assert file["tariff"].asstr()[:].tolist() == ["=Zürich"] * count
        assert file["reason"].asstr()[:].tolist() == [""] * count


def texts_after(path, *changes):
    """Return the text columns of an export of a changed copy, in which all others are floats."""
    copy = shutil.copyfile(path, path.with_name("copy"))
    with closing(sqlite3.connect(copy)) as database:
        database.executescript(";".join(changes))
    export_sweep(copy, path.with_name("runs.h5"))
    with h5py.File(path.with_name("runs.h5")) as file:
        texts = {name for name in file if h5py.check_string_dtype(file[name].dtype)}
        assert {file[name].dtype.name for name in file if name not in texts} == {"float64"}
    return texts


WORDS = {"model", "status", "reason", "flagged", "notes"}
FIRST_ROW, NO_ROWS = "DELETE FROM points WHERE point > 0", "DELETE FROM points"


@pytest.mark.slow
def test_a_columns_type_is_the_same_whatever_rows_have_finished(tmp_path):
    numbers = {"starts": None, "demand.max_trips": 4, "segments.all.car": True, "single[1]": 2}
    words = {"benefit": "logsum", "segments.all.tickets": None, "tariffs.zones.rules": []}
    points = [{"subsidy": s, **numbers, **words} for s in (1, 2, "today", 4, 5)]
    path, riders = tmp_path / "runs", {"segments.all": {}}
    farekern.sweep(write_case(tmp_path), path, overrides=riders, points=points, workers=1)
    expected = {*WORDS, *words, "subsidy"}
    assert texts_after(path, NO_ROWS) == texts_after(path, FIRST_ROW) == expected
    older = "DELETE FROM about WHERE key = 'text_keys'"
    assert texts_after(path, older, NO_ROWS) == expected - {"subsidy"}
    assert texts_after(path, older) == texts_after(path) == expected
    with h5py.File(tmp_path / "runs.h5") as file:
        assert file["subsidy"].asstr()[1:3].tolist() == ["2.0", "today"]
        np.testing.assert_array_equal([file[key][0] for key in numbers], [np.nan, 4, 1, 2])


@pytest.mark.slow
def test_a_varied_table_is_text_and_the_total_of_its_name_is_not(tmp_path):
    vary = {"subsidy": [1, 2], "demand": [{"mu": 0.03}]}
    farekern.sweep(write_case(tmp_path), tmp_path / "runs", vary=vary, workers=1)
    assert texts_after(tmp_path / "runs", NO_ROWS) == {*WORDS, "varied.demand"}


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_released_sweep_has_the_same_types_with_or_without_notes(tmp_path, release):
    path = tmp_path / "runs"
    shutil.copyfile(STORED / release / "half.sqlite", path)
    assert texts_after(path) == texts_after(path, NO_ROWS) == WORDS


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    write_csv(tmp_path / "t.csv", ["@a"], [["+1"], ["-x"], ["\t=1"], [np.float64(-0.1)], [-2]])
    found = [cell for (cell,) in read_csv(tmp_path / "t.csv")]
    assert found == ["'@a", "'+1", "'-x", "'\t=1", "-0.1", "-2"]


def test_an_interrupted_export_keeps_the_old_file(tmp_path):
    def rows():
        yield [1]
        raise KeyboardInterrupt

    (tmp_path / "t.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_csv(tmp_path / "t.csv", ["a"], rows())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [("a.h5", "a.h5", "is an input"), ("a.csv", "a.csv", "is an input"), ("a", "a.xlsx", r"\.csv")],
)
def test_a_wrong_target_is_refused(tmp_path, source, target, message):
    stored(tmp_path / source, 1, 1)
    with pytest.raises(InputError, match=message):
        export_sweep(tmp_path / source, tmp_path / target)


def test_the_command_says_when_a_sweep_is_unfinished(tmp_path):
    stored(tmp_path / "runs.sqlite", 3, 10)
    arguments = [str(tmp_path / "runs.sqlite"), "-o", str(tmp_path / "runs.csv")]
    assert "3 of 10 rows" in CliRunner().invoke(export, arguments).output
