"""The report, as a reader gets it."""

import csv
import json
import shutil
import sys
import zipfile

import psutil
import pytest
from python_calamine import CalamineWorkbook

import farekern
from farekern.reporting import assembly, page, second_process
from tests.helpers.cities import DATA, MODELS, scenario_with
from tests.helpers.commands import run
from tests.helpers.pages import Page

pytestmark = pytest.mark.slow
SCRIPT, FORMULA = "<script>alert(1)</script>", "=1+1"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The tiny city with hostile stop names, and its report in every form."""
    folder = tmp_path_factory.mktemp("report") / "tiny"
    shutil.copytree(DATA / "tiny", folder)
    with (folder / "stops.csv").open(newline="") as stream:
        stops = list(csv.DictReader(stream))
    with (folder / "stops.csv").open("w", newline="") as stream:
        writer = csv.DictWriter(stream, stops[0] | {"name": ""})
        writer.writeheader()
        writer.writerows(stop | {"name": (SCRIPT, FORMULA)[n % 2]} for n, stop in enumerate(stops))
    scenario = folder / "scenario.toml"
    assert run("import", "tables", folder, "-o", folder / "tiny.h5") == 0
    sweep = ["--model", "max-d", "--vary", "subsidy=0:2e4:4", "--workers", "1"]
    assert run("sweep", scenario, *sweep, "-o", folder / "runs.sqlite") == 0
    more = [
        "--workbook",
        folder / "all.xlsx",
        "--csv",
        folder / "csv",
        "--sweep",
        folder / "runs.sqlite",
    ]
    assert run("report", scenario, "--model", "max-p", "-o", folder / "report.html", *more) == 0
    return folder


def test_numbers_on_the_page_are_those_of_solve(folder, capsys):
    run("solve", folder / "scenario.toml", "--json")
    solved = {result["model"]: result for result in json.loads(capsys.readouterr().out)}
    header, *rows = Page(folder / "report.html").tables["Today beside the five optima"]
    shown = {row[0]: dict(zip(header, row, strict=True)) for row in rows}
    for model in MODELS:
        for total in ("demand", "revenue", "cost"):
            assert shown[total][model] == f"{solved[model][total]:,.0f}"
        for fare, value in solved[model]["fares"].items():
            assert float(shown[f"fare {fare}"][model]) == pytest.approx(value, abs=0.0051)
    assert f"to {solved['max-p']['revenue']:,.0f} in 30 days" in Page(folder / "report.html").text


def test_a_stops_name_stays_text_in_the_page_the_csv_files_and_the_workbook(folder):
    page = Page(folder / "report.html")
    assert "alert" not in page.code
    assert SCRIPT in page.text
    assert FORMULA in page.text

    cells = set()
    for path in (folder / "csv").iterdir():
        with path.open(encoding="utf-8", newline="") as stream:
            cells |= {cell for row in csv.reader(stream) for cell in row}
    assert f"'{FORMULA}" in cells
    assert not [cell for cell in cells if cell.startswith("=")]

    book = CalamineWorkbook.from_path(folder / "all.xlsx")
    sheets = [book.get_sheet_by_name(name).to_python() for name in book.sheet_names]
    assert len(sheets) == len(list((folder / "csv").iterdir()))
    assert {SCRIPT, FORMULA} <= {cell for sheet in sheets for row in sheet for cell in row}
    with zipfile.ZipFile(folder / "all.xlsx") as archive:
        assert not [name for name in archive.namelist() if b"<f>" in archive.read(name)]


def test_an_infeasible_model_is_shown_and_the_report_goes_on(folder, tmp_path):
    page = tmp_path / "page.html"
    assert run("report", folder / "scenario.toml", "--set", "subsidy=-1e6", "-o", page) == 1
    statuses = {row[0]: row[1] for row in Page(page).tables["Solver status"]}
    assert (statuses["max-d"], statuses["max-r"]) == ("infeasible", "optimal")
    assert "would be enough" in Page(page).text


def test_the_audit_tells_set_keys_from_defaults(folder):
    sources = {row[0]: row[2] for row in Page(folder / "report.html").tables["Assumptions"]}
    assert (sources["demand.mu"], sources["benefit"]) == ("default", "set")


def test_a_report_replaces_no_input_and_a_failed_one_no_earlier_page(folder):
    scenario, page = folder / "scenario.toml", folder / "report.html"
    before = [path.read_bytes() for path in (scenario, folder / "tiny.h5", page)]
    assert run("report", scenario, "-o", scenario) == 2
    assert run("report", scenario, "-o", folder / "tiny.h5") == 2
    assert run("report", scenario, "-o", page, "--sweep", scenario) == 2
    assert [path.read_bytes() for path in (scenario, folder / "tiny.h5", page)] == before


def test_a_missing_extra_is_named(folder, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    assert run("report", folder / "scenario.toml", "-o", folder / "other.html") == 2
    assert ".[report]" in capsys.readouterr().err


@pytest.mark.parametrize("fate", ["works", "dies", "cannot start"])
def test_the_page_is_the_same_with_a_second_process(tmp_path, monkeypatch, fate):
    scenario, written = scenario_with(1), []
    city = farekern.synthetic_city(districts=40, lines=12, arcs=200, pairs=1500)
    farekern.report(scenario, tmp_path / "one.html", instance=city, threads=1)
    section, start = page.Writer.section, second_process.Worker

    def slow_section(writer, key):
        # The second process is given all the time that it needs for its share.
        if key == "options" and fate == "works":
            shared[0]._thread.join(300)
        if key == "options" and fate == "dies":
            psutil.Process(workers[0]).kill()
        written.append(key)
        return section(writer, key)

    def worker(*arguments):
        if fate == "cannot start":
            raise OSError
        workers.append((own := start(*arguments)).process.pid)
        return own

    def second(*arguments):
        shared.append(second_process.SecondProcess(*arguments))
        return shared[0]

    workers, shared = [], []
    monkeypatch.setattr(second_process, "Worker", worker)
    monkeypatch.setattr(assembly, "SecondProcess", second)
    monkeypatch.setattr(page.Writer, "section", slow_section)
    farekern.report(scenario, tmp_path / "two.html", instance=city, threads=2)
    assert (tmp_path / "two.html").read_bytes() == (tmp_path / "one.html").read_bytes()
    assert ("how-sure" in written) == (fate != "works")
    assert not [pid for pid in workers if psutil.pid_exists(pid)]
