"""No command overwrites an input, and one that fails leaves earlier outputs as they were."""

import errno
import os
import shutil
from pathlib import Path

import pytest

from farekern.cli.main import farekern as top_command
from tests.helpers.cities import DATA
from tests.helpers.commands import commands, run
from tests.helpers.lintim_files import LINTIM_FILES
from tests.helpers.one_route_feed import files

LINTIM = {("" if "Global" in n else "town/basis/") + n: text for n, text in LINTIM_FILES.items()}
FEED = files() | {"fare_attributes": "fare_id,price,currency_type\nflat,2,EUR\n"}
SCENARIO = ["scenario.toml", "tiny.h5"]
# Each command, with {} for an output; a name for that output; and the files that it reads.
WRITERS = {
    "import tables . -o {}": ("out.h5", ["stops.csv", "links.csv", "lines.csv", "od.csv"]),
    "import gtfs feed --od trips.csv -o {}": ("out.h5", ["feed/stops.txt", "trips.csv"]),
    "import lintim town -o {}": ("out.h5", list(LINTIM)),
    "init tiny.h5 --force -o {}": ("out.toml", ["tiny.h5"]),
    "calibrate scenario.toml --elasticity -0.3 -o {}": ("out.toml", SCENARIO),
    "import gtfs feed --od trips.csv --fares-after later -o {}": ("out.h5", ["later/stops.txt"]),
    "backtest scenario.toml --fare single[1]=2 --observed total.csv --fit elasticity -o {}": (
        "out.toml",
        [*SCENARIO, "total.csv"],
    ),
    "compare scenario.toml -o {}": ("out.csv", SCENARIO),
    "compare scenario.toml --geojson {}": ("out.geojson", SCENARIO),
    "elasticities scenario.toml -o {}": ("out.csv", SCENARIO),
    "publish scenario.toml -o {}": ("out.csv", SCENARIO),
    "publish scenario.toml --fare single[1]=2 -o {}": ("out.xlsx", SCENARIO),
    "export sweep.db -o {}": ("out.csv", ["sweep.db"]),
    "plot sweep.db -o {}": ("out.png", ["sweep.db"]),
    "report scenario.toml --sweep sweep.db -o {}": ("out.html", [*SCENARIO, "sweep.db"]),
    "report scenario.toml -o page.html --workbook {}": ("out.xlsx", SCENARIO),
    "report scenario.toml -o page.html --geojson {}": ("out.geojson", SCENARIO),
    "sweep scenario.toml --points points.csv -o {}": ("out.db", [*SCENARIO, "points.csv"]),
}


def status(command):
    return run(*command.split())


def everything():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    shutil.copytree(DATA / "tiny", folder, dirs_exist_ok=True)
    texts = {
        "points.csv": "demand.mu\n0.02\n0.03\n",
        "trips.csv": "origin,destination,trips\nA,C,10\n",
        "page.html": "an earlier page",
        "total.csv": "trips\n1000\n",
        **{f"{feed}/{name}.txt": text for feed in ("feed", "later") for name, text in FEED.items()},
        **LINTIM,
    }
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert status("import tables . -o tiny.h5") == 0
        assert status("sweep scenario.toml --vary demand.mu=.02,.03 --workers 1 -o sweep.db") == 0
    return folder


@pytest.fixture(autouse=True)
def _in_a_copy(prepared, tmp_path, monkeypatch):
    shutil.copytree(prepared, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def test_every_command_with_an_output_is_tried():
    entries = [entry.removesuffix(" (required)") for entry in commands(top_command, "")]
    writing = {entry.removesuffix("-o").lstrip() for entry in entries if entry.endswith(" -o")}
    assert writing
    assert {name for name in writing if not any(c.startswith(name) for c in WRITERS)} == set()


@pytest.mark.parametrize("command", WRITERS)
def test_no_input_is_overwritten(command, capsys):
    output, inputs = WRITERS[command]
    for source in inputs:
        # A second name for the input, so that no check of the suffix does the refusing.
        Path(output).hardlink_to(source)
        before = everything()
        for name in (source, output):
            capsys.readouterr()
            assert status(command.format(name)) == 2, source
            assert everything() == before
        message = capsys.readouterr().err
        assert "is an input" in message or "not a farekern sweep" in message
        Path(output).unlink()


@pytest.mark.slow
@pytest.mark.parametrize("command", [c for c in WRITERS if "page.html" not in c])
def test_a_full_disk_leaves_the_earlier_output(command, monkeypatch, capsys):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    output = WRITERS[command][0]
    if not command.startswith("sweep"):  # which never replaces a file
        Path(output).write_bytes(b"earlier")
    before = everything()
    monkeypatch.setattr(os, "fsync", full)
    assert status(command.format(output)) == 2
    assert "the disk is full" in capsys.readouterr().err
    assert everything() == before


@pytest.mark.parametrize(
    "command",
    [
        "compare scenario.toml --geojson page.html -o missing/out.csv",
        "compare scenario.toml --geojson page.html -o tiny.h5",
        "compare scenario.toml --geojson missing/out.geojson -o points.csv",
        "report scenario.toml -o page.html --workbook missing/out.xlsx",
        "sweep scenario.toml --vary demand.mu=.04,.05 -o sweep.db",
        "demo --model max-x --report page.html",
    ],
)
def test_a_failure_changes_none_of_the_outputs(command):
    before = everything()
    assert status(command) == 2
    assert everything() == before


def test_a_folder_of_tables_is_replaced_together_or_not_at_all():
    from farekern import InputError, load
    from farekern.analyses import elasticity_table
    from farekern.storage.table_files import write_csv_files

    tables = [elasticity_table(load("scenario.toml"))] * 2
    write_csv_files(tables, "tables")
    first, second = sorted(Path("tables").iterdir())
    first.write_bytes(b"earlier")
    before = everything()
    with pytest.raises(InputError, match="is an input"):
        write_csv_files(tables, "tables", inputs=[second])
    assert everything() == before
