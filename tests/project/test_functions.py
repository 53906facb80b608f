"""The commands as functions: `calibrate`, `report`, `plot` and the smaller ones."""

import hashlib
import pickle
import shutil
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

import farekern
from farekern import InputError
from farekern.analyses.elasticity import elasticities
from farekern.cli.main import farekern as command
from farekern.reporting import page
from tests.helpers.cities import DATA, MODELS

TARGETS = {"elasticity": -0.35, "share": {"monthly": 0.4}}


@pytest.fixture(autouse=True)
def town(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(DATA / "tiny" / "scenario.toml", "s.toml")
    city = farekern.import_tables(DATA / "tiny")
    farekern.write_instance(city, "tiny.h5")
    return city


def scenario():
    return tomllib.loads(Path("s.toml").read_text("utf-8"))


def printed(capsys):
    # A command that an earlier test ran in this process still announces the first compilation.
    lines = "".join(capsys.readouterr()).splitlines()
    return [line for line in lines if not line.startswith("Compiling kernels")]


def test_calibrate_meets_its_targets_silently_and_writes_what_the_command_does(capsys):
    fit = farekern.calibrate("s.toml", "f.toml", overrides={"subsidy": 7}, **TARGETS)
    assert printed(capsys) == []
    today = fit.problem.evaluate()
    assert fit.met
    assert elasticities(fit.problem).overall == pytest.approx(-0.35, abs=1e-6)
    assert today.tickets["monthly"]["demand"] / today.demand == pytest.approx(0.4, abs=1e-6)
    assert farekern.load("f.toml").evaluate().revenue == today.revenue
    flags = "calibrate s.toml -o g.toml --set subsidy=7 --elasticity -0.35 --share monthly=0.4"
    assert CliRunner().invoke(command, flags).exit_code == 0
    assert Path("f.toml").read_bytes() == Path("g.toml").read_bytes()


@pytest.mark.parametrize("kind", ["dictionary", "in memory", "problem", "pickled"])
def test_calibrate_takes_any_kind_of_scenario(kind, town, monkeypatch):
    wanted = farekern.calibrate("s.toml", overrides={"demand.days": 20}, **TARGETS)
    given = farekern.load("s.toml") if kind in ("problem", "pickled") else scenario()
    given = pickle.loads(pickle.dumps(given)) if kind == "pickled" else given
    Path("other").mkdir()
    output = Path("other", "f.toml").resolve()
    if kind == "problem":
        monkeypatch.chdir("other")
    instance, overrides = town if kind == "in memory" else None, {"demand.days": 20}
    fit = farekern.calibrate(given, output, instance=instance, overrides=overrides, **TARGETS)
    assert fit.fitted == wanted.fitted
    assert farekern.load(output).evaluate().revenue == wanted.problem.evaluate().revenue


def test_a_missed_target_is_a_result():
    fit = farekern.calibrate("s.toml", elasticity={None: -0.3}, revenue=1)
    assert [(row["kind"], row["met"]) for row in fit.targets] == [
        ("elasticity", True),
        ("revenue", False),
    ]
    assert not fit.met


@pytest.mark.slow
def test_report_takes_a_problem_and_hashes_only_the_files_that_it_was_made_from(capsys):
    problem, digest = farekern.load("s.toml"), hashlib.sha256(Path("tiny.h5").read_bytes())
    Path("s.toml").unlink()
    solutions = farekern.report(problem, "r.html", overrides={"subsidy": -1e12}, csv="tables")
    assert printed(capsys) == []
    assert tuple(solutions) == MODELS
    assert solutions["max-d"].status == "infeasible"
    assert solutions["max-r"].revenue == pytest.approx(problem.solve("max-r").revenue)
    text = Path("r.html").read_text("utf-8")
    assert digest.hexdigest() in text
    assert "file s.toml" not in text
    assert list(Path("tables").glob("*.csv"))


@pytest.mark.parametrize("name", ["s.toml", "tiny.h5"])
def test_no_function_replaces_an_input(name, monkeypatch):
    monkeypatch.delattr(page, "Writer")  # the refusal comes before the work
    before, fitted = Path(name).read_bytes(), farekern.calibrate("s.toml", **TARGETS).problem
    for given in ("s.toml", farekern.load("s.toml"), fitted):
        with pytest.raises(InputError, match="is an input"):
            farekern.calibrate(given, name, **TARGETS)
        with pytest.raises(InputError, match="is an input"):
            farekern.report(given, "r.html", workbook=name)
    assert Path(name).read_bytes() == before


def test_a_first_scenario_is_swept_drawn_and_exported():
    assert farekern.write_scenario("tiny.h5", "first.toml")
    rows = farekern.sweep("first.toml", "runs", vary={"demand.days": [20, 25]}, workers=1)
    before = set(Path().iterdir())
    figure = farekern.plot("runs", y="revenue")
    assert set(Path().iterdir()) == before
    assert list(figure.axes[0].lines[0].get_ydata()) == [row["revenue"] for row in rows]
    assert figure.get_label().startswith("revenue against demand.days.")
    farekern.plot("runs", "runs.svg")
    assert Path("runs.svg").read_bytes().startswith(b"<?xml")
    assert farekern.export_sweep("runs", "runs.csv") == (2, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: farekern.calibrate("s.toml"), "nothing to fit"),
        (lambda: farekern.calibrate("s.toml", -0.3), "output must be a file name, not -0.3"),
        (lambda: farekern.calibrate("s.toml", elasticity=0.3), "below 0"),
        (lambda: farekern.calibrate("s.toml", share=0.4), "expected a ticket"),
        (lambda: farekern.calibrate("s.toml", share={"montly": 0.4}), "Did you mean 'monthly'"),
        (lambda: farekern.calibrate("s.toml", revenue=[1]), "not a plain number"),
        (lambda: farekern.report("s.toml", None), "output must be a file name"),
        (lambda: farekern.report("s.toml", "r.html", csv=True), "csv must be a file name"),
        (lambda: farekern.report("s.toml", "r.html", model="max-z"), "max-z"),
        (lambda: farekern.report("s.toml", "r.html", model=["max-d"]), "model"),
        (lambda: farekern.report(farekern.load("s.toml"), "r", instance="a"), "has its instance"),
        (lambda: farekern.report(farekern.load("s.toml"), "r", threads=0), "threads must be"),
        (lambda: farekern.plot([{"demand": 1}]), "sweep must be a file name"),
        (lambda: farekern.plot("runs", y=["demand"]), "y must be the name of one column"),
        (lambda: farekern.plot("runs"), "runs"),
        (lambda: farekern.write_scenario(None, "t.toml"), "instance must be a file name"),
        (lambda: farekern.export_sweep("runs", 1), "output must be a file name"),
    ],
)
def test_a_bad_argument_is_named_and_nothing_is_written(call, message):
    with pytest.raises(InputError, match=message):
        call()
    assert sorted(path.name for path in Path().iterdir()) == ["s.toml", "tiny.h5"]


def test_import_tables_takes_the_commands_options_for_demand(town, capsys):
    first, second = town.stops.id[:2]
    Path("od.csv").write_text(f",{first},{second}\n{first},0,30\n{second},10,0\n")
    city = farekern.import_tables(DATA / "tiny", od="od.csv", rows_are="destinations", divide_by=2)
    assert printed(capsys) == []
    assert (city.pairs.origin.tolist(), city.pairs.transit.tolist()) == ([0, 1], [5, 15])
    assert farekern.import_tables(DATA / "tiny", od=None).digest == town.digest
    with pytest.raises(InputError, match="Did you mean 'stop_map'"):
        farekern.import_tables(DATA / "tiny", stopmap="map.csv")
