"""Seeded mutations of users' files. FAREKERN_FUZZ=20 runs twenty times as many seeds."""

import zipfile

import h5py
import numpy as np
import pytest

import farekern
from farekern.analyses import backtest
from farekern.importers.demand.files import DemandFiles
from farekern.importers.matrix.files import read_matrix
from farekern.importers.tables import import_tables_with
from tests.helpers import one_route_feed, two_agency_feed
from tests.helpers.fuzzing import TINY, check_totals, fuzz, mutate
from tests.helpers.lintim_files import LINTIM_FILES
from tests.helpers.workbooks import write_xlsx

TABLES = {file.name: file.read_text() for file in TINY.iterdir() if file.name.endswith(".csv")}
FEED = {
    f"{name}.txt": text
    for name, text in one_route_feed.files(
        "A@8:00@0 B@8:02@1.2 C@8:06@2.4",
        "C@9:00 B A@9:06",
        trips="trip_id,route_id,service_id,shape_id\nt0,R,W,\nt1,R,W,s\n",
        shapes="shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence\ns,50.02,8,1\ns,50,8,2\n",
        calendar_dates=one_route_feed.DATES + "W,20240306,2\n",
        frequencies="trip_id,start_time,end_time,headway_secs\nt0,08:00:00,10:00:00,600\n",
        transfers="from_stop_id,to_stop_id,transfer_type,min_transfer_time\nA,B,2,120\n",
    ).items()
} | {"od.csv": "origin,destination,transit\nA,C,10\nC,B,5\n"}
FARES = {
    "fare_attributes": two_agency_feed.FARES + "f,1.5,EUR,1,3600,X g,4,EUR,,,Y",
    "fare_rules": two_agency_feed.RULES + "f,r1,1,2, g,,,,3",
    "fare_products": two_agency_feed.PRODUCTS,
    "stop_areas": two_agency_feed.AREAS,
    "fare_leg_rules": two_agency_feed.LEGS + " a,bus,,,p1 b,rail,,,p5",
    "fare_transfer_rules": two_agency_feed.TRANSFERS + "a,a,1,3600,1,0,half a,b,,,,1,off",
}
DEMAND = {
    "od": "from,to,trips\nmill,lake,100\nlake,market,2.5\n",
    "car_trips": ",mill,lake,market,Total\nmill,0,5,1,6\nlake,5,0,1,6\nmarket,1,1,0,2\n",
    "car_km": "x;mill;lake;market\nmill;0;5,5;1\nlake;5;0;1\nmarket;1;1;0\n",
    "car_minutes": ",mill,lake,market\nmill,0,5,1\nlake,5,0,1\nmarket,1,1,0\n",
    "stop_map": "label,stop\nold,mill\n",
    "zones": "zone,lat,lon\nlake,49.97,10.07\nmill,50.01,9.92\nmarket,50,10\n",
}


def write(folder, texts, rng=None, among=None):
    """Write the files, one of them mutated."""
    chosen = rng and rng.choice(sorted(among or texts))
    for name, text in texts.items():
        content = (mutate(rng, text) if name == chosen else text).encode()
        path = folder / name
        if not path.exists() or path.read_bytes() != content:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)


def damage(rng, content):
    at = rng.randrange(len(content))
    flipped = content[:at] + bytes([content[at] ^ 1 << rng.randrange(8)]) + content[at + 1 :]
    blanked = content[:at] + rng.choice([b"\0", b"\xff"]) * 8 + content[at + 8 :]
    return rng.choice([content[:at], flipped, flipped, blanked])


def check_city(city):
    scenario = {
        "demand": {"transit_share": 0.3},
        "tariffs": {"flat": {"fares": {"a": 1.5}, "tickets": {"single": "trips * a"}}},
    }
    check_totals(farekern.load(scenario, city, threads=1))


def test_tables(tmp_path):
    def case(rng):
        write(tmp_path, TABLES, rng)
        check_city(farekern.import_tables(tmp_path))

    fuzz(case, 150)


@pytest.mark.slow
def test_demand(tmp_path):
    def case(rng):
        write(tmp_path, TABLES | DEMAND, rng, among=DEMAND)
        unused = rng.choice(["zones", "stop_map"])
        files = DemandFiles(**{name: tmp_path / name for name in DEMAND if name != unused})
        check_city(import_tables_with(tmp_path, files)[0])

    fuzz(case, 80)


@pytest.mark.slow
def test_counts(tmp_path):
    problem = farekern.load(TINY / "scenario.toml", farekern.import_tables(TINY))
    texts = [
        "origin,destination,trips,expected\nmill,market,90,95\nlake,market,40,50\n",
        ",mill,market\nmill,,90\nmarket,80,\n",
        "stop,trips\nmill,300\nmarket,500\nTotal,800\n",
        "ticket;trips;expected\nsingle;900,5;1000\nmonthly;2000;1900\n",
        "trips\n3000\n",
    ]

    def case(rng):
        write(tmp_path, {"after.csv": rng.choice(texts)}, rng)
        options = {"trend": rng.choice([0, "fit"]), "fit": rng.choice(["", "", "", "elasticity"])}
        found = backtest(problem, tmp_path / "after.csv", fares={"single[2]": 3}, **options)
        assert min(found.errors.column("error")) >= 0

    fuzz(case, 150)


@pytest.mark.slow
def test_a_feed(tmp_path):
    def case(rng):
        write(tmp_path, FEED, rng)
        check_city(farekern.import_gtfs(tmp_path, tmp_path / "od.csv"))

    fuzz(case, 80)


@pytest.mark.slow
def test_a_feeds_fares(tmp_path):
    def as_files(texts):
        return {f"{name}.txt": text.replace(" ", "\n") for name, text in texts.items()}

    texts = as_files(two_agency_feed.NETWORK | FARES) | {"od.csv": "from,to,trips\nA,E,1\nA,C,2\n"}

    def case(rng):
        write(tmp_path, texts, rng, among=as_files(FARES))
        city = farekern.import_gtfs(tmp_path, tmp_path / "od.csv")
        assert not (city.pairs.attributes.get("fare", np.zeros(1)) < 0).any()
        farekern.import_gtfs(tmp_path, tmp_path / "od.csv", strict=True)

    fuzz(case, 40)


@pytest.mark.slow
def test_a_lintim_dataset(tmp_path):
    texts = {
        name if "Global" in name else f"town/basis/{name}": text
        for name, text in LINTIM_FILES.items()
    }

    def case(rng):
        write(tmp_path, texts, rng)
        check_city(farekern.import_lintim(tmp_path / "town"))

    fuzz(case, 150)


def test_a_damaged_zip(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "feed.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in FEED.items():
            archive.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)
    content = path.read_bytes()

    def case(rng):
        path.write_bytes(damage(rng, content))
        assert farekern.import_gtfs(path).stops.id.tolist() == ["A", "B", "C"]

    fuzz(case, 100)


@pytest.mark.parametrize("name", ["od.xlsx", "od.omx"])
def test_a_damaged_matrix_file(tmp_path, name):
    path = tmp_path / name
    if name == "od.xlsx":
        write_xlsx(path, trips=[[None, "A", "B"], ["A", 0, 3], ["B", 4, 0]])
    else:
        with h5py.File(path, "w") as file:
            file["data/trips"], file["lookup/zone"] = [[0.0, 3], [4, 0]], [1, 2]
    content = path.read_bytes()

    def case(rng):
        path.write_bytes(damage(rng, content))
        values = read_matrix(path).values
        assert not (np.isinf(values) | (values < 0)).any()
        assert name == "od.omx" or np.nansum(values) == 7  # OMX has no checksums

    fuzz(case, 100)


def test_a_workbook_with_odd_content(tmp_path):
    path = write_xlsx(tmp_path / "od.xlsx", trips=[[None, "A", "B"], ["A", 0, 3], ["B", 4, 0]])
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}

    def case(rng):
        chosen = rng.choice([*parts, *["xl/worksheets/trips.xml"] * 4])
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in parts.items():
                archive.writestr(name, mutate(rng, text) if name == chosen else text)
        values = read_matrix(path).values
        assert not (np.isinf(values) | (values < 0)).any()

    fuzz(case, 100)


def test_a_damaged_instance_is_whole_or_refused(tmp_path):
    town, path = farekern.import_tables(TINY), tmp_path / "town.h5"
    farekern.write_instance(town, path)
    content = path.read_bytes()

    def case(rng):
        path.write_bytes(damage(rng, content))
        assert farekern.read_instance(path).digest == town.digest

    fuzz(case, 150)


@pytest.mark.slow
def test_an_instance_edited_by_another_program(tmp_path):
    path, names = tmp_path / "town.h5", []
    farekern.write_instance(farekern.import_tables(TINY), path)
    content = path.read_bytes()
    with h5py.File(path) as file:
        file.visititems(lambda name, item: names.append(name) if hasattr(item, "shape") else None)
    texts = [b"[" * 9999, b"[[1]]", b"[{}]", b'{"a": 1}', b'["zone", "zone"]', b'["\\ud800"]']

    def case(rng):
        path.write_bytes(content)
        with h5py.File(path, "r+") as file:
            name = rng.choice(names)
            values = file.pop(name)[:]
            edited = values.astype(np.result_type(values, np.int64))
            edited[rng.randrange(len(edited))] = rng.choice([-1, 0, 1, 99, 2**32, 2**62])
            text = np.frombuffer(rng.choice(texts), np.uint8)
            new = rng.choice([edited, edited, text, values[::-1], values[:, None], values + 0.5])
            file.create_dataset(name, data=new, fletcher32=True)
        check_city(farekern.read_instance(path))

    fuzz(case, 100)


def test_a_cell_with_an_endless_row_number(tmp_path):
    path = write_xlsx(tmp_path / "od.xlsx", trips=[[None, "A", "B"], ["A", 0, 3], ["B", 4, 0]])
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(b'r="B2"', b'r="B' + b"9" * 5000 + b'"'))
    with pytest.raises(farekern.InputError, match="outside any sheet"):
        read_matrix(path)
