"""The command's start-up.

The cold run has an empty NUMBA_CACHE_DIR, and solves five models at the paper's size. The warm one
solves the tiny city.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import ours
import pytest
from timing import Side

import farekern

HEAVY = {"numba", "scipy", "h5py"}


def python(*arguments, **environment):
    command, env = [sys.executable, *arguments], os.environ | environment
    return subprocess.run(command, env=env, check=True, capture_output=True, text=True)


@pytest.fixture
def solve(tmp_path):
    tiny = Path(shutil.copytree(Path(__file__).parents[1] / "data" / "tiny", tmp_path / "tiny"))
    farekern.write_instance(farekern.import_tables(tiny), tiny / "tiny.h5")
    return "-m", "farekern", "solve", tiny / "scenario.toml"


def test_warm(race, report, solve):
    python(*solve)  # fills the cache
    imports = "import numba, scipy, h5py"
    sides = {
        "solve": Side(lambda: python(*solve)),
        "imports": Side(lambda: python("-c", imports)),
        "more imports": Side(lambda: python("-c", f"{imports}, scipy.optimize, scipy.sparse")),
    }
    t, work = race(sides, rounds=7), "`farekern solve`, cache warm: time against"
    report.ratio(f"{work} `{imports}`", t, "solve", "imports", at_most=1.5)
    text = f"{work} those imports with `scipy.optimize` and `scipy.sparse`"
    report.ratio(text, t, "solve", "more imports")


def test_help(race, report):
    command = "-m", "farekern", "--help"
    log = python("-X", "importtime", *command).stderr
    imported = {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}
    assert "farekern" in imported
    t = race({"`--help`": Side(lambda: python(*command))}, rounds=5)
    work = "`farekern --help`: how many of Numba, SciPy and h5py it imports"
    report(work, len(HEAVY & imported), t, at_most=0, unit="")


def test_cold(race, report, city, tmp_path):
    cache, solve = (
        tmp_path / "cache",
        ("-m", "farekern", "solve", ours.SCENARIO, "--instance", city()),
    )
    t = race({"process": Side(lambda: python(*solve, NUMBA_CACHE_DIR=str(cache)))}, rounds=1)
    # A file is named module.function_checksum-line.python.nbi.
    kernels = sorted(path.name.split(".")[1].rsplit("_", 1)[0] for path in cache.rglob("*.nbi"))
    assert kernels
    note = f"The cold run compiles {', '.join(f'`{name}`' for name in kernels)}."
    report(
        "`farekern solve`, first run, cache cold",
        t["process"],
        at_most=25,
        unit=" s",
        headline=True,
        note=note,
    )
