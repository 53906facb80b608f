"""The limits on the sizes of input. As a script, this passes each one under caps on resources."""

import json
import os
import re
import subprocess
import sys
import zipfile
from importlib.resources import files
from pathlib import Path

import h5py
import numpy as np
import pytest

import farekern
from farekern.importers.demand import furness
from farekern.importers.gtfs import feed, source
from farekern.importers.matrix import omx
from farekern.importers.matrix.files import read_matrix
from farekern.importers.reader import decoding, workbook
from farekern.model import formula, overrides, scenario, settings, table, travellers
from farekern.sweeps import values
from farekern.sweeps.plan import make_plan
from tests.helpers.commands import run
from tests.helpers.folders import ROOT

TINY = files("farekern.data") / "tiny"
LIMITS = {
    "Bytes in a scenario file": overrides.MOST_BYTES,
    "Depth of tables and lists": overrides.MOST_NESTING,
    "Characters in a formula": formula.MOST_CHARACTERS,
    "Depth of a formula": formula.MOST_DEPTH,
    "`max_trips`": settings.MOST_TRIPS,
    "`max_trips` with the default weights": travellers.MOST_DEFAULT_TRIPS,
    "Fares in a tariff": scenario.MOST_FARES,
    "Tickets in a tariff": scenario.MOST_TICKETS,
    "Segments": scenario.MOST_SEGMENTS,
    "`starts`": settings.MOST_STARTS,
    "Size of a number": settings.LARGEST_NUMBER,
    "Rows in a sweep": values.MOST_ROWS,
    "Characters in a line of text": decoding.MAX_LINE_CHARACTERS,
    "Bytes in a text column": table.MAX_TEXT_BYTES,
    "Bytes in an unpacked GTFS zip": source.MAX_UNPACKED_BYTES,
    "Bytes in an unpacked workbook": workbook.MAX_UNPACKED_BYTES,
    "Cells in a sheet": workbook.MAX_CELLS,
    "Cells in an OMX matrix": omx.MAX_CELLS,
    "Stops with boardings or alightings": furness.MAX_STOPS,
    "`--walk-metres`": feed.MAX_WALK_METRES,
}


def test_the_manual_states_the_limits_of_the_code():
    page = (ROOT / "docs/reference/input-sizes.md").read_text("utf-8")
    rows = re.findall(r"(?m)^\| (.+?) \| (\d[\d,e]*) \|", page)
    assert {what: float(most.replace(",", "")) for what, most in rows} == LIMITS


@pytest.mark.parametrize(
    "long",
    [
        " + ".join(["trips * single[zone] / 150"] * 150),
        "trips * single[zone]" + " - km + km" * 150,
        f"max({'0, ' * 150} trips * single[zone])",
    ],
    ids=["sum", "signs", "max"],
)
def test_a_long_formula_is_not_a_deep_one(long):
    town = farekern.import_tables(TINY)
    short, long = (
        farekern.load(TINY / "scenario.toml", town, overrides).evaluate(gradient=True)
        for overrides in ({}, {"tariffs.zones.tickets.single": long})
    )
    assert long.revenue == pytest.approx(short.revenue, rel=1e-9)
    assert long.gradient["revenue"] == pytest.approx(short.gradient["revenue"], rel=1e-9)


def test_running_out_of_memory_is_an_error_message(monkeypatch, capsys):
    def exhaust(path):
        raise MemoryError("Unable to allocate 8 TiB")

    monkeypatch.setattr("farekern.storage.instance_file.read_instance", exhaust)
    assert run("info", "city.h5") == 2
    assert "out of memory (Unable to allocate 8 TiB)" in capsys.readouterr().err


def excesses(folder):
    """Return a call that passes each limit."""
    from tests.helpers.workbooks import write_xlsx

    town = farekern.import_tables(TINY)

    def setting(key, value):
        return lambda: farekern.load(TINY / "scenario.toml", town, {key: value})

    def declaring(name, member, size):
        with zipfile.ZipFile(folder / name, "w") as archive:
            archive.writestr(member, "x")
            archive.getinfo(member).file_size = size
        return folder / name

    (folder / "line.csv").write_text("x" * (decoding.MAX_LINE_CHARACTERS + 9))
    with h5py.File(folder / "od.omx", "w") as file:
        file.create_dataset("data/trips", (10**6, 10**6), "f8", chunks=(10, 10))
    farekern.write_instance(town, folder / "town.h5")
    with h5py.File(folder / "town.h5", "r+") as file:
        del file["pairs/km"]
        file.create_dataset("pairs/km", (10**12,), "f8", chunks=(10,), fletcher32=True)
    write_xlsx(folder / "wide.xlsx", trips=[[None] * 16_000 + [1], *[[]] * 20_000, [1]])
    stops = {"stop": [*map(str, range(20_000)), "x" * 10**6]}
    others = [
        {"from": [1], "to": [2], "km": [1], "minutes": [1]},
        {"line": [1], "stops": ["1 > 2"], "capacity": [1], "cost_per_km": [1]},
        {"origin": [1], "destination": [2], "transit": [1]},
    ]
    grid = {"subsidy": "0:1:1e6", "demand.mu": "1:2:1e6"}
    many, zones = list(map(str, range(20_000))), "tariffs.zones"
    return {
        "Bytes in a scenario file": lambda: farekern.load(folder / "line.csv"),
        "Depth of tables and lists": setting("a." * 5000 + "a", 1),
        "Characters in a formula": setting(f"{zones}.tickets.single", "1+" * 10**6 + "1"),
        "Depth of a formula": setting(f"{zones}.tickets.single", "(" * 9000 + "1" + ")" * 9000),
        "`max_trips`": setting("demand.max_trips", 10**12),
        "`max_trips` with the default weights": setting("demand.max_trips", 69),
        "Fares in a tariff": setting(f"{zones}.fares.single", dict.fromkeys(many, 1)),
        "Tickets in a tariff": setting(f"{zones}.tickets", dict.fromkeys(many, "1")),
        "Segments": setting("segments", {name: {} for name in many}),
        "`starts`": setting("starts", 10**9),
        "Size of a number": setting("subsidy", 1e19),
        "Rows in a sweep": lambda: make_plan(TINY / "scenario.toml", instances=[town], vary=grid),
        "Characters in a line of text": lambda: read_matrix(folder / "line.csv"),
        "Bytes in a text column": lambda: farekern.build_instance(stops, *others),
        "Bytes in an unpacked GTFS zip": lambda: farekern.import_gtfs(
            declaring("feed.zip", "stops.txt", 10**12)
        ),
        "Bytes in an unpacked workbook": lambda: read_matrix(
            declaring("od.xlsx", "xl/workbook.xml", 10**12)
        ),
        "Cells in a sheet": lambda: read_matrix(folder / "wide.xlsx"),
        "Cells in an OMX matrix": lambda: read_matrix(folder / "od.omx"),
        "Stops with boardings or alightings": lambda: furness.candidate_pairs(
            town.arcs, *np.ones((2, 10**6))
        ),
        "`--walk-metres`": lambda: farekern.import_gtfs(folder, walk_metres=1e9),
        "An instance's dataset": lambda: farekern.read_instance(folder / "town.h5"),
    }


@pytest.fixture(scope="module")
def refusals(tmp_path_factory):
    pytest.importorskip("resource")
    command = [sys.executable, "-m", __name__, tmp_path_factory.mktemp("limits")]
    # OpenBLAS reserves memory for each core.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output(command, env=environment, cwd=ROOT))


@pytest.mark.slow
@pytest.mark.parametrize("what", [*LIMITS, "An instance's dataset"])
def test_past_a_limit_is_refused_in_little_memory_and_time(refusals, what):
    expected = {
        "Size of a number": "1e+18",
        "Bytes in a text column": "characters are too many",
        "Bytes in an unpacked GTFS zip": "20 GB",
        "An instance's dataset": "more than the file holds",
    }
    assert str(expected.get(what) or LIMITS[what]) in re.sub(r"(?<=\d),", "", refusals[what])


if __name__ == "__main__":
    import resource

    resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
    if sys.platform == "linux":  # macOS refuses a cap below what it has already mapped
        resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9, 2 * 10**9))
    messages = {}
    for what, call in excesses(Path(sys.argv[1])).items():
        try:
            call()
            messages[what] = "accepted"
        except farekern.InputError as error:
            messages[what] = str(error)
    print(json.dumps(messages))
