"""OMX's lookups and NA values, and HDF5 files that are open elsewhere."""

import h5py
import numpy as np
import pytest

import farekern
from farekern import InputError
from farekern.importers.matrix.files import read_matrix
from tests.helpers.cities import small_city
from tests.helpers.trip_tables import cells

ROWS, COLUMNS = [b"A", b"B"], [b"C", b"D", b"E"]
WIDE = [[0, 1, 2], [3, 0, 0]]


@pytest.fixture
def omx(tmp_path):
    def omx(values, na=None, **lookups):
        with h5py.File(tmp_path / "od.omx", "w") as file:
            file["data/trips"] = values
            if na is not None:
                file["data/trips"].attrs["NA"] = na
            for name, (zones, attributes) in lookups.items():
                file[f"lookup/{name}"] = zones
                file[f"lookup/{name}"].attrs.update(attributes)
        return tmp_path / "od.omx"

    return omx


@pytest.mark.parametrize("lookup", [None, "o", "d", "o,d"])
@pytest.mark.parametrize(
    ("key", "row", "column"),
    [("DIM", 0, 1), ("dim", [0], [1]), ("DIM", "row", np.bytes_("col")), ("DIM", 0.0, 1.0)],
)
def test_dim_says_which_axis_a_lookup_labels(omx, lookup, key, row, column):
    path = omx([[0, 100], [7, 0]], o=(ROWS, {key: row}), d=(COLUMNS[:2], {key: column}))
    assert cells(path, lookup=lookup) == {("A", "D"): 100, ("B", "C"): 7}


@pytest.mark.parametrize("dims", [({}, {}), ({"DIM": 0}, {"DIM": 1})])
def test_a_rectangular_matrix(omx, dims):
    path = omx(WIDE, o=(ROWS, dims[0]), d=(COLUMNS, dims[1]))
    assert cells(path) == {("A", "D"): 1, ("A", "E"): 2, ("B", "C"): 3}
    assert cells(path, turned=True) == {("D", "A"): 1, ("E", "A"): 2, ("C", "B"): 3}
    assert cells(omx(WIDE)) == {("1", "2"): 1, ("1", "3"): 2, ("2", "1"): 3}


def test_the_only_lookup_of_a_square_matrix_labels_both_axes_with_a_note(omx):
    path = omx([[0, 1], [0, 0]], o=(ROWS, {"DIM": 0}))
    assert cells(path) == {("A", "B"): 1}
    assert "taken for its columns too" in read_matrix(path).notes[0]


def test_a_position_without_a_zone_keeps_its_trips_for_the_account(omx):
    path = omx(WIDE, o=([4, 5], {}), d=([-1, 6, -1], {"NA": -1}))
    assert cells(path)["4", "no zone, position 3"] == 2


@pytest.mark.parametrize(
    ("others", "lookup", "message"),
    [
        ({}, None, "no lookup for its 3 columns"),
        ({"d": (COLUMNS, {}), "e": (COLUMNS, {})}, "o", "no single lookup for its columns.*d, e"),
        ({"d": (COLUMNS, {})}, "d,o", "'d' labels the columns, not the rows"),
        ({"d": (ROWS, {"DIM": 1})}, None, r"'d' has shape \(2,\), but there are 3 columns"),
        ({"d": (COLUMNS, {"DIM": 2})}, None, "'d' has the DIM '2'"),
        ({"d": (COLUMNS, {})}, "o,x", "no lookup 'x'"),
    ],
)
def test_doubtful_lookups_are_refused(omx, others, lookup, message):
    with pytest.raises(InputError, match=message):
        cells(omx(WIDE, o=(ROWS, {}), **others), lookup=lookup)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("kind", "value", "na", "is_missing"),
    [
        ("u1", 255, -1, False),
        ("u1", 159, 99_999, False),
        ("i2", 0, np.nan, False),
        ("i2", 0, 1e30, False),
        ("i4", 7, 7.5, False),
        ("f4", 0, 1e-60, False),
        ("f4", 7, 1e300, False),
        ("f2", 2048, 2049, False),
        ("f8", 7, "NA", False),
        ("f8", 7, h5py.Empty("f8"), False),
        ("u1", 255, 255.0, True),
        ("i2", 77, "77", True),
        ("f4", 999.9, 999.9, True),
        ("f8", 999.9, np.float32(999.9), True),
    ],
)
def test_na_marks_only_the_cells_that_equal_it(omx, kind, value, na, is_missing):
    path = omx(np.array([[value, 1]], dtype=kind), na)
    assert read_matrix(path, "minutes").values.tolist() == [np.inf if is_missing else value, 1]


@pytest.mark.parametrize("libver", ["earliest", "latest"])
@pytest.mark.parametrize("mode", ["r", "r+", "a", "w"])
def test_an_omx_file_that_the_caller_has_open_is_read_as_it_stands(omx, mode, libver):
    path = omx([[0, 1], [0, 0]])
    with h5py.File(path, mode, libver=libver) as file:
        if mode != "r":
            file.create_dataset("data/new", data=[[0, 5], [0, 0]], compression="gzip")
        name, trips = ("trips", 1) if mode == "r" else ("new", 5)
        assert cells(f"{path}#{name}") == {("1", "2"): trips}
        assert file[f"data/{name}"][0, 1] == trips


@pytest.mark.parametrize("mode", ["r", "r+", "w"])
def test_an_instance_that_the_caller_has_open_is_read(tmp_path, mode):
    city = small_city()
    for name in ("city.h5", "copy.h5"):
        farekern.write_instance(city, tmp_path / name)
    with h5py.File(tmp_path / "city.h5") as source, h5py.File(tmp_path / "copy.h5", mode) as file:
        if mode != "r":
            file.clear()
            file.attrs.update(source.attrs)
            for name in source:
                source.copy(name, file)
        assert farekern.read_instance(tmp_path / "copy.h5").digest == city.digest


def test_a_file_that_is_still_being_written_elsewhere_says_so(tmp_path):
    with h5py.File(tmp_path / "open.omx", "w") as file:
        file["data/trips"] = WIDE
        (tmp_path / "od.omx").write_bytes((tmp_path / "open.omx").read_bytes())
    with pytest.raises(InputError, match="another program is still writing"):
        cells(tmp_path / "od.omx")
