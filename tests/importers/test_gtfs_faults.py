"""One faulty row refuses a feed only if it is read strictly."""

import re
import zipfile

import pytest

import farekern
from farekern import InputError
from tests.helpers.feeds import HOP_KM, TRANSFERS, by_pair, every, feed_files, import_feed, paths

FILES = feed_files(
    {"R": ("A B+3 C+6 D+9", [480, 540]), "R/back": ("D C+3 B+6 A+9", [500])},
    calendar="service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,"
    "end_date never,0,0,0,0,0,0,1,20240301,20240331",
    frequencies="trip_id,start_time,end_time,headway_secs R0,8:00:00,9:00:00,600",
    transfers=TRANSFERS + "B,B,2,60,,,,",
    shapes="shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence",
)
FILES["trips"] += " R,never,sunday"
FILES["stop_times"] += " sunday,7:00:00,7:00:00,A,0,0,0 sunday,7:05:00,7:05:00,E,1,0,0"
B_CALL = "R0,8:03:00,8:03:00,B,1,0,0"


def changed(file, old, new):
    assert old in FILES[file]
    return FILES | {file: FILES[file].replace(old, new, 1)}


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("stop_times", B_CALL, B_CALL.replace("B", "GONE"), "'GONE'.*the call is left out"),
        ("stop_times", B_CALL, B_CALL.replace("B", ""), "'stop_id'.*the call is left out"),
        ("stop_times", B_CALL, B_CALL.replace("R0", "R9"), "'R9'.*the row is left out"),
        ("stop_times", B_CALL, "R0,8h03,8h03,B,1,0,0", "'8h03'.*the cell is ignored"),
        ("stop_times", B_CALL, "R0,8:03:00,8:03:00,B,x,0,0", "'x'.*the call is left out"),
        ("stop_times", B_CALL, "R0,8:03:00,8:03:00,B,2,0,0", "in the order of their times"),
        ("stop_times", B_CALL, "R0,8:03:00,8:03:00,B,1,no,0", "'no'.*the cell is ignored"),
        ("stop_times", B_CALL, "R0,8:03:00,8:03:00,B,1", "missing cells count as empty"),
        ("stop_times", B_CALL, B_CALL + ",9", "the row is left out"),
        ("stop_times", "R1,9:00:00,9:00:00", "R1,,", "need a time.*it is estimated"),
        ("stop_times", "R1,9:09:00,9:09:00", "R1,,", "need a time.*it is estimated"),
        ("stops", "Stop_A0,50.0,8", "Stop_A0,,", "in line with its neighbours"),
        ("stops", "Stop_D0,50.03,8", "Stop_D0,,", "in line with its neighbours"),
        ("stops", "Stop_B0,50.01,8", "Stop_B0,,", "in line with its neighbours"),
        ("stops", "Stop_B0,50.01,8", "Stop_B0,0,0", "in line with its neighbours"),
        ("stops", "Stop_B0,50.01,8", "Stop_B0,north,8", "'north'.*in line"),
        ("stops", "Stop_B0,50.01,8", "Stop_B0,5001,8", "'5001'.*in line"),
        ("stops", "Stop_B0", "Birch,North", "extra cells join stop_name"),
        ("stops", "Stop_B0", '"Birch', "quotation marks are ignored"),
        ("stops", "Stop_B0", '"The"Birch"Inn"', "quotation marks are ignored"),
        ("stops", " E,Stop", " B,Stop", "the first counts"),
        ("stops", " E,Stop", " ,Stop", "the row is left out"),
        ("routes", "R,3", "R,coach", "'coach'.*counts as a bus"),
        ("trips", "R,day,R1", "Q,day,R1", "'Q'.*counts as a bus"),
        ("trips", "R,day,R1", ",day,R1", "counts as a bus"),
        ("transfers", "transfer_type", "kind", "the file is left out"),
        ("stops", "B0,50.01,8,1 C,Stop_C0", 'B0,50.01,8,"1 C,Stop_C0"', "marks are ignored"),
        ("trips", "R,never,sunday", "R,never,R0", "the first counts"),
        ("calendar", "20240331", "20240431", "the month's last day"),
        ("calendar", "20240301", "soon", "'soon'.*the row is left out"),
        ("calendar", ",1,", ",yes,", "'yes'.*counts as 0"),
        ("calendar_dates", "20240306,1", "20240306,1 day,20240307,3", "the row is left out"),
        ("calendar_dates", "20240306,1", "20240306,1 day,20240306,2", "the first counts"),
        ("frequencies", ",600", ",0", "headway_secs.*the row is left out"),
        ("frequencies", "R0", "R9", "'R9'.*the row is left out"),
        ("transfers", ",2,60", ",slow,60", "'slow'.*the row is left out"),
    ],
)
def test_a_fault_is_mended_and_named(tmp_path, file, old, new, said):
    files = changed(file, old, new)
    city = import_feed(tmp_path, files, "AD BD DA")
    assert city.pairs.transit.sum() == 30
    assert by_pair(city, "km") == pytest.approx(
        {"AD": 3 * HOP_KM, "BD": 2 * HOP_KM, "DA": 3 * HOP_KM}, rel=1e-4
    )
    assert by_pair(city, "minutes") == pytest.approx({"AD": 9, "BD": 6, "DA": 9})
    assert re.search(rf"{file}\.txt, row \d+.*{said}", city.about["notes"])
    assert str(tmp_path) not in city.about["notes"]
    with pytest.raises(InputError, match=rf"{file}\.txt, row \d+"):
        import_feed(tmp_path, files, "AD", strict=True)


@pytest.mark.parametrize("row", ["7h05,7h05,E,1,0,0", "7:05:00,7:05:00,GONE,1,0,0"])
def test_another_days_stop_times_go_unmentioned(tmp_path, row):
    clean = import_feed(tmp_path, FILES, "AD")
    faulty = import_feed(tmp_path, changed("stop_times", "7:05:00,7:05:00,E,1,0,0", row), "AD")
    assert faulty.digest == clean.digest


@pytest.mark.parametrize("written", ["1200.0", '"1,200"', "1.200", "1.2E+03", "１２００"])
def test_whole_numbers_as_spreadsheets_write_them(tmp_path, written):
    clean = import_feed(tmp_path, changed("frequencies", "600", "1200"), "AD", strict=True)
    assert "with 5 departures" in clean.about["notes"]
    saved = import_feed(tmp_path, changed("frequencies", "600", written), "AD", strict=True)
    assert saved.digest == clean.digest


@pytest.mark.parametrize(
    ("old", "new"),
    [("16:05", "0:00"), ("7:05", "17:05"), ("7:05", "70:05"), ("16:00", "0:00"), ("7:15", "70:15")],
)
def test_one_mistyped_time_does_not_change_the_days_minutes(tmp_path, old, new):
    files = feed_files({"R": ("A B+5 C+10 D+15", every(20))})
    files["stop_times"] = files["stop_times"].replace(f",{old}:00,{old}:00", f",{new}:00,{new}:00")
    city = import_feed(tmp_path, files, "AD")
    assert by_pair(city, "minutes") == pytest.approx({"AD": 15})
    assert "and ignored: 1, first in stop_times.txt" in city.about["notes"]


def test_a_stray_nul_byte_is_ignored(tmp_path):
    files = changed("stop_times", B_CALL, B_CALL + "\0")
    city = import_feed(tmp_path, files, "AD")
    assert paths(city) == {"AD": "ABCD"}
    assert "NUL bytes are ignored" in city.about["notes"]
    with pytest.raises(InputError, match="binary data"):
        import_feed(tmp_path, files, "AD", strict=True)


def test_quotes_escaped_with_backslashes_stay_in_the_name(tmp_path):
    city = import_feed(tmp_path, changed("stops", "Stop_B0", r'"Birch,\"North\""'), "AD")
    assert city.stops.name.tolist() == ["Stop_A0", 'Birch,"North"', "Stop_C0", "Stop_D0"]


def test_the_account_decides_when_a_repair_loses_trips_and_the_fault_is_named(tmp_path):
    files = feed_files({"R": ("A B+3 C+6", [480]), "S": ("C D+3", [490])})
    files["stops"] = files["stops"].replace("Stop_D0,50.03,8", "Stop_D0,,")
    with pytest.raises(InputError, match=r"(?s)50.00% of the trips.*'D' is served, but has no pos"):
        import_feed(tmp_path, files, "AC AD")
    assert paths(import_feed(tmp_path, files, "AC AD", allow_dropped=0.5)) == {"AC": "ABC"}


def test_a_zip_that_wraps_one_zipped_feed(tmp_path):
    plain = import_feed(tmp_path, FILES, "AD")
    with zipfile.ZipFile(tmp_path / "inner.zip", "w") as inner:
        for name in FILES:
            inner.write(tmp_path / f"{name}.txt", f"{name}.txt")
    with zipfile.ZipFile(path := tmp_path / "outer.zip", "w") as outer:
        outer.write(tmp_path / "inner.zip", "bus/feed.zip")
        outer.writestr("licence.txt", "free to use")
    assert farekern.import_gtfs(path, tmp_path / "od.csv").digest == plain.digest
    with zipfile.ZipFile(path, "a") as outer:
        outer.write(tmp_path / "inner.zip", "rail/feed.zip")
    with pytest.raises(InputError, match=r"bus/feed.zip, rail/feed.zip"):
        farekern.import_gtfs(path)


def test_the_feeds_encoding_can_be_named(tmp_path):
    import_feed(tmp_path, FILES, "AD")
    stops = tmp_path / "stops.txt"
    stops.write_text(stops.read_text("utf-8").replace("Stop_A0", "駅前"), "shift_jis")
    assert farekern.import_gtfs(tmp_path, encoding="shift_jis").stops.name[0] == "駅前"


@pytest.mark.parametrize(
    ("calls", "speed"), [("A Z+2", "834 km/h"), ("A B+300", "0.22 km/h"), ("A B+1 C+1 D+9", None)]
)
def test_an_implausible_arc_is_named(tmp_path, calls, speed):
    notes = import_feed(tmp_path, feed_files({"R": (calls, every(60))}), "AA").about["notes"]
    assert speed in notes if speed else "km/h" not in notes


@pytest.mark.parametrize(
    ("option", "minutes", "said"),
    [
        ("car_minutes", 360, "Pairs by car"),
        ("car_minutes", 0.1, "Pairs by car"),
        ("minutes", 540, "Pairs by transit"),
        ("car_minutes", 6, None),
    ],
)
def test_a_skim_in_seconds_or_hours_is_named(tmp_path, option, minutes, said):
    (tmp_path / "skim.csv").write_text(f"origin,destination,minutes\nA,D,{minutes}\n")
    notes = import_feed(tmp_path, FILES, "AD", **{option: tmp_path / "skim.csv"}).about["notes"]
    assert f"{said} at an implausible speed" in notes if said else "km/h" not in notes
