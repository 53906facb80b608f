"""Fixtures for every benchmark: `race` times sides, `report` adds a row, `city` is an HDF5 file.

Any bench/test_*.py can add rows. Put farekern's side first, since saved runs compare that one:

    def test_other_tariff(race, report, city):
        problem = ours.demo_problem(city())
        sides = {
            name: Side(lambda name=name: problem.evaluate(tariff=name), calls=20)
            for name in ("distance", "zones")
        }
        seconds = race(sides, rounds=10)
        report.ratio("By distance: time against zones", seconds, "distance", "zones", at_most=2)

`pytest bench --quick -k NAME` runs one round of some benchmarks, to see that they work. The races
against the release take about five minutes, and `-k "not release"` leaves them out.
"""

from contextlib import closing
from dataclasses import asdict
from functools import cache
from importlib.metadata import version

import ours
import pytest
import timing
from release import NotAvailableError, Release
from table import COLUMNS, Row, markdown

import farekern

ROWS = pytest.StashKey[list]()
PACKAGES = ("farekern", "numba", "numpy", "scipy", "nlopt", "highspy", "piqp", "jax", "casadi")
FIRST_FILES = (
    "test_evaluation",
    "test_general",
    "test_solves",
    "test_sweeps",
    "test_many_fares",
    "test_scaling",
    "test_command",
    "test_floor",
)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="one round of each race, as a check")


def pytest_collection_modifyitems(items):
    place = {name: number for number, name in enumerate(FIRST_FILES)}
    items.sort(key=lambda item: place.get(item.path.stem, len(place)))


def pytest_benchmark_update_machine_info(config, machine_info):
    machine_info["cores"] = ours.MACHINE
    machine_info["versions"] = {name: version(name) for name in PACKAGES}


@pytest.fixture
def race(benchmark, request):
    """Time named `Side`s in turns, farekern's first, and return their median seconds."""
    benchmark.group = request.node.name  # only a saved run of the same work is comparable
    quick = request.config.getoption("--quick", False)
    return lambda sides, rounds: timing.race(benchmark, sides, 1 if quick else rounds)


class Report:
    """Adds rows to the table, and saves them with the run. Keywords are those of `Row`."""

    def __init__(self, saved: list[dict], printed: list[Row]) -> None:
        self.saved, self.printed = saved, printed

    def __call__(self, *args, **keywords) -> None:
        self.printed.append(Row(*args, **keywords))
        self.saved.append(asdict(self.printed[-1]))

    def ratio(self, work: str, seconds: dict, above: str, below: str, **keywords) -> None:
        both = {name: seconds[name] for name in (above, below)}
        self(work, seconds[above] / seconds[below], both, **keywords)


@pytest.fixture
def report(benchmark, request):
    saved = benchmark.extra_info.setdefault("rows", [])
    return Report(saved, request.config.stash.setdefault(ROWS, []))


@pytest.fixture(scope="session")
def city(tmp_path_factory):
    """Return the file of a synthetic city with so many times the paper's pairs."""

    @cache
    def file(times=1):
        path = tmp_path_factory.mktemp("city") / "city.h5"
        farekern.write_instance(farekern.synthetic_city(**ours.SIZES[times]), path)
        return path

    return file


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """The release, running beside this version."""
    try:
        started = Release(tmp_path_factory.mktemp("release"))
    except NotAvailableError as error:
        pytest.skip(str(error))
    with closing(started):
        yield started


def pytest_terminal_summary(terminalreporter, config):
    if rows := config.stash.get(ROWS, []):
        terminalreporter.section(f"ratios, on {ours.MACHINE}")
        terminalreporter.line(markdown([row.cells() for row in rows], COLUMNS))
