import h5py
import numpy as np
import pytest

from farekern import InputError
from farekern.importers.matrix.files import read_matrix
from farekern.importers.reader import workbook
from tests.helpers.trip_tables import cells
from tests.helpers.workbooks import write_xlsx

TRIPS = {("007", "NA"): 1200.5, ("007", "12"): 3, ("NA", "007"): 40, ("12", "NA"): 5}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        ",007,NA,12\n007,0,1200.5,3\nNA,40,0,0\n12,0,5,0\n",
        "Fahrgäste, Mai\n\nvon;12,0;NA;007\r\n007;3;1.200,5;-\r\n\r\nNA;;;40\r\n12;;5;\r\n",
        ",007,NA,12,Total\n007,0,1200.5,3,1203.5\nNA,40,0,0,40\n12,0,5,0,5\nTotal,40,1205.5,3,9\n",
        ",007,NA,12,\n007,0,1200.5,3,1203.5\nNA,40,0,0,40\n12,0,5,0,5\n,40,1205.5,3,1248.5\n",
        ",99,007,NA,12\n99,1248.5,40,1205.5,3\n007,1203.5,0,1200.5,3\nNA,40,40,0,0\n12,5,0,5,0\n",
        "\t\t007\tNA\t12\n\t007\t0\t1,200.5\t3\n\tNA\t40\t0\t0\n\t12\t0\t5\t0\nSource: gates\n",
        "May\nTrips;TO;From\n1200,5;NA;007\n3;12.0;007\n40;007;NA\n5;NA;12\n1248,5;;Total\n",
    ],
)
def test_files_as_people_save_them_give_the_same_trips(tmp_path, text, encoding):
    (tmp_path / "od.csv").write_bytes(text.encode(encoding))
    assert cells(tmp_path / "od.csv") == TRIPS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",A,B\nA,0,x\nB,1,0\n", r"row 2, column C \('B'\): 'x' is not a number"),
        (",A,B\nA,0,-2\nB,1,0\n", "row 2, column C.*'-2' is negative"),
        (",A,B\nA,0,2\nB,1\n", "row 3: the matrix is ragged"),
        (",A,B\nA,0,2\nB,1,0,5\n", "row 3: the matrix is ragged"),
        (",A,B\nA,0,2,9\nB,1,0,5\n", "row 2, column D: the matrix is ragged. '9'"),
        (",A,B\nA,0,2\nB,1,0\nA,3,3\n", "row 4: the label 'A' is a duplicate of row 2"),
        (";A;B\nA;0;1.200\nB;1;0\n", "row 2, column C.*'1.200' is ambiguous"),
        ("from,to,trips\n12,B,1\n12.0,B,2\n", "row 3: the pair .* duplicate of row 2"),
        ("from,to,am,pm\nA,B,1,2\n", "which column.*am, pm"),
        ("0,5,7\n5,0,9\n7,9,0\n", "holds no matrix"),
        ("", "holds no matrix"),
        ("from,to,trips\nA,B,\n", "row 2, column 'trips': '' is empty"),
        (",A,B\nA,0,1\nB,1,0\n,C,D,E\nC,0,7,7\nD,7,0,7\nE,7,7,0\n", "row 4: a second matrix"),
        ("from,to,trips,car\nA,B,1,2\nB,A,1,\n", "row 3, column 'car': '' is empty"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_place(tmp_path, text, message):
    (tmp_path / "od.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        cells(tmp_path / "od.csv")


@pytest.mark.parametrize(
    "text", [",12,NA,SUM\n12,0,9,1\nNA,9,0,0\nSUM,0,0,0\n", "o,d,n\n12,SUM,1\n"]
)
def test_a_code_that_reads_like_a_total_keeps_its_trips(tmp_path, text):
    (tmp_path / "od.csv").write_text(text)
    assert cells(tmp_path / "od.csv")["12", "SUM"] == 1


def read_text(tmp_path, text):
    (tmp_path / "od.csv").write_text(text, encoding="utf-8")
    return cells(tmp_path / "od.csv"), " ".join(read_matrix(tmp_path / "od.csv").notes)


@pytest.mark.parametrize("across", ["OLD MILL,KADIKÖY", "old  mill,kadıköy", "OldMill,Kadıköy"])
def test_labels_may_differ_in_case_and_spaces_between_the_edges(tmp_path, across):
    trips, notes = read_text(tmp_path, f",{across}\nOld Mill,0,1\nKadıköy,2,0\n")
    assert trips == {("Old Mill", "Kadıköy"): 1, ("Kadıköy", "Old Mill"): 2}
    assert "taken as the same" in notes


def test_labels_that_differ_in_case_on_one_edge_stay_distinct(tmp_path):
    trips, _ = read_text(tmp_path, ",A,a,b\na,1,0,2\nA,0,3,0\nB,4,0,0\n")
    assert trips == {("a", "A"): 1, ("a", "B"): 2, ("A", "a"): 3, ("B", "A"): 4}


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (",A,B,Remarks\nA,0,1,closed\nB,20,0,\n", "remarks: column D"),
        (",A,B,Remarks\nA,0,1\nB,20,0,2019\n", "remarks: column D"),
        (",A,B,Why\nA,0,1,see below\nB,20,0,-\n", "remarks: column D"),
        (",A,B\nA,0,1\nB,20,0,estimate\n", "remarks: column D"),
        ("Code,Name,A,B\nA,Airport,0,1\nB,Bay,20,0\n", "remarks: column B"),
        (",A,B\n,Airport,Bay\nA,0,1\nB,20,0\nSource:,gates\n", "remarks: row 2, row 5"),
        (",A,B\nNorth\nA,0,1\nSouth\nB,20,0\n", "remarks: row 2, row 4"),
        (",A,B\nA,0,1\nB,20,0\nTotal,#REF!,1\n", "totals: row 4"),
        (",A,B,SUM\nA,0,1,#REF!\nB,20,0,#REF!\nSUM,#REF!,#REF!,\n", "totals: row 4, column D"),
        (",A,B\nA,0,1\nB,20,0\nTotal boardings,20,1\nMean,10,0.5\n", "totals: row 4, row 5"),
        (",A,B,Share (%),%\nA,0,1,4.8%,5\nB,20,0,95.2%,95\n", "totals: column D, column E"),
        (",A,B,Mean\nA,0,1,0.5\nB,20,0,10\nMean,10,0.5,5.25\n", "totals: row 4, column D"),
        (",A,B,合計\nA,0,1,1\nB,20,0,20\n合計,20,1,\n", "totals: row 4, column D"),
        (",A,B\nA,0,1\nSubtotal North,0,1\nB,20,0\nEverything,20,1\n", "totals: row 3, row 5"),
        (",A,N total,B\nA,0,0,1\nN total,0,0,1\nB,20,20,0\n", "totals: row 3, column C"),
    ],
)
def test_remarks_and_totals_are_left_out_with_a_note(tmp_path, text, note):
    trips, notes = read_text(tmp_path, text)
    assert trips == {("A", "B"): 1, ("B", "A"): 20}
    assert f"Left out as {note}." in notes


def test_a_place_named_like_a_total_keeps_its_trips(tmp_path):
    text = ",A,Total Garage,Mean Street\nA,0,1,2\nTotal Garage,3,0,4\nMean Street,5,6,0\n"
    assert sum(read_text(tmp_path, text)[0].values()) == 21


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",A,B\nA,0,closed\nB,1,closed\n", r"row 2, column C \('B'\): 'closed'"),
        (",A,B,NA\nA,0,1,closed\nB,1,0,closed\n", r"row 2, column D \('NA'\): 'closed'"),
        (",A,B,C,X\nA,0,1,1,7\nB,1,0,1,x\nC,1,1,0,9\n", r"row 3, column E \('X'\): 'x'"),
        (",A,B,C\nA,0,1,2\nB,3,0,4\nCedr,900,x,x\n", "row 4, column C.*'x'.*label that Remarks"),
        (",A,B,Cedr\nA,0,1,900\nB,3,0,<5\nC,8,5,-\n", "row 3, column D.*'<5'"),
        (",A,B,Cedr\nA,0,1,#REF!\nB,3,0,#REF!\n", "row 2, column D.*'#REF!'"),
        (",A,B\nA,0,3.912\nB,900,0\n", "row 2, column C.*'3.912' is ambiguous"),
        ("o,d,trips\nA,B,915\nB,A,3.912\n", "row 3, column 'trips': '3.912' is ambiguous"),
        (",A,B\nA,0,1\nB;1;0\n", "row 3: the matrix is ragged"),
        (",A,B,Remarks\nA,0,1,\nB,closed\n", "row 3: the matrix is ragged"),
        (",A,B\nA,0,3.900\nB,900,0\n", "row 2, column C.*'3.900' is ambiguous"),
        ("from,to,trips\nA,B,3.900\nB,A,90\n", "row 2, column 'trips': '3.900' is ambiguous"),
    ],
)
def test_text_and_doubtful_numbers_among_counts_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path, text)


@pytest.mark.parametrize(
    ("first", "second"),
    [("3.900", "900.000"), ("3.912", "90"), ("1.250", "2"), ("3.900", "0"), ("3.900", "1200")],
)
def test_decimals_between_commas_stay_decimals(tmp_path, first, second):
    assert read_text(tmp_path, f",A,B\nA,0,{first}\nB,{second},0\n")[0]["A", "B"] == float(first)


def test_workbook_sheets_errors_and_limits(tmp_path, monkeypatch):
    square = [["May"], [None, "007", "NA", 12.0], ["007", 0, 1200.5, 3], ["NA", 40], [12, 0, 5]]
    long = [["from", "to", "am", "pm"], [12, "NA", 1.234, "#N/A"]]
    path = write_xlsx(tmp_path / "od.xlsx", About=[["Gate counts"]], May=square, June=long)
    assert cells(path, sheet="May") == cells(f"{path}#May") == TRIPS
    assert cells(f"{path}#June#am") == {("12", "NA"): 1.234}
    with pytest.raises(InputError, match="row 2, column 'pm': '#N/A'"):
        cells(f"{path}#June#pm")
    with pytest.raises(InputError, match=r"several sheets.*'May', 'June'"):
        cells(path)
    for limit in ("MAX_CELLS", "MAX_UNPACKED_BYTES"):
        monkeypatch.setattr(workbook, limit, 10)
        with pytest.raises(InputError, match="the limit is 10"):
            cells(path, sheet="May")


def test_omx_lookups_sentinels_links_and_limits(tmp_path):
    path = tmp_path / "skims.omx"
    (tmp_path / "raw").write_bytes(bytes(32))
    with h5py.File(path, "w") as file:
        file["data/time"] = [[777.0, 4], [999999, 0]]
        file["data/time"].attrs["NA"] = 777
        file["lookup/zone"] = [20, 10]
        file["data/linked"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "/x")
        file.create_dataset("data/outside", (2, 2), "f8", external=[(tmp_path / "raw", 0, 32)])
        file.create_dataset("data/vast", (10**5, 10**5), "f8", chunks=True)
    assert cells(f"{path}#time", "minutes") == {
        ("20", "20"): np.inf,
        ("20", "10"): 4,
        ("10", "20"): np.inf,
    }
    assert cells(f"{path}#time", turned=True) == {("10", "20"): 4}
    refusals = {"#linked": "link to", "#outside": "another file", "#vast": "limit", "": "no single"}
    for name, message in refusals.items():
        with pytest.raises(InputError, match=message):
            cells(f"{path}{name}")


def test_published_omx_files(shared):
    folder = shared / "data/omx"
    trips = read_matrix(folder / "SiouxFalls.omx")
    assert (trips.labels, trips.values.sum()) == ([str(zone) for zone in range(1, 25)], 360_600)
    km = read_matrix(f"{folder}/sfalls_skims.omx#distance", "car_km").values
    assert km[1] == 5.999999999999998  # as the file has it
    assert "by position" in read_matrix(f"{folder}/no_index.omx#m1").notes[0]
    times = read_matrix(f"{folder}/example.omx#IVT", "minutes")
    with h5py.File(folder / "example.omx") as file:
        assert (np.isinf(times.values) == (file["data/IVT"][()].ravel() == 999_999)).all()
    assert times.labels[0] == "4071"
