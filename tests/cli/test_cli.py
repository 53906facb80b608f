"""The command line's output and exit status."""

import json
import shlex
import shutil
import subprocess
import sys

import pytest

import farekern
from farekern.cli.grid import number
from tests.helpers import commands
from tests.helpers.cities import DATA, MODELS


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds the tiny town, imported."""

    def run(command):
        return commands.run(*shlex.split(command)), *capsys.readouterr()

    shutil.copytree(DATA / "tiny", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    assert run("import tables . -o tiny.h5")[0] == 0
    return run


def test_json_is_all_that_is_printed(run):
    assert json.loads(run("info tiny.h5 --json")[1])["pairs"] == 17
    problem = farekern.load("scenario.toml")
    status, out, _ = run("evaluate scenario.toml --fare single[1]=.5 --gradient --detail --json")
    want = problem.evaluate({"single[1]": 0.5}, gradient=True).to_dict(detail=True)
    assert (status, json.loads(out)) == (0, want)
    status, out, _ = run("solve scenario.toml --json")
    assert (status, tuple(result["model"] for result in json.loads(out))) == (0, MODELS)


def test_an_infeasible_model_exits_with_1_and_the_rest_are_printed(run):
    status, out, _ = run("solve scenario.toml --set subsidy=-1e7 --model max-d --model max-r")
    assert status == 1
    assert "max-d (demand): infeasible" in out
    assert "max-r (revenue): optimal" in out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("evaluate .", "cannot be read"),
        ("evaluate none.toml", "none.toml"),
        ("evaluate tiny.h5", "--instance"),
        ("evaluate od.csv", "not valid TOML"),
        ("evaluate scenario.toml --instance .", "not a file"),
        ("evaluate scenario.toml --set subsidy", "'='"),
        ("evaluate scenario.toml --set demand..mu=1", "not a scenario key"),
        ("evaluate scenario.toml --fare single[1]=1,6", "such as 1.6"),
        ("evaluate scenario.toml --fare single[1]=nan", "not nan"),
        ("evaluate scenario.toml --fare singel[1]=1", "Did you mean 'single[1]'"),
        ("evaluate scenario.toml --tariff zone", "Did you mean 'zones'"),
        ("solve scenario.toml --model maxd", "Did you mean 'max-d'"),
        ("solve scenario.toml --algorithm slsq", "Did you mean 'slsqp'"),
        ("info scenario.toml", "not an HDF5 file"),
        ("import tables . -o od.csv", "od.csv"),
        pytest.param(f"import tables {'x' * 300} -o a.h5", "xxx", id="long name"),
    ],
)
def test_bad_input_exits_with_2(run, command, message):
    status, out, err = run(command)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
@pytest.mark.parametrize("command", ["solve", "evaluate --gradient"])
def test_tables_fit_80_columns(run, tmp_path, unit, command):
    name = "a_fare_with_a_very_long_name_" * 3
    (tmp_path / "long.toml").write_text(
        f"""instance = "tiny.h5"
        demand = {{ mu = {0.03 / unit}, value_of_time = 0, car_fixed = 0, car_per_km = 0 }}
        tariffs.{name}.fares.{name} = {{ 1 = {1.5 * unit}, 2 = {2.5 * unit}, 3 = 1 }}
        tariffs.{name}.tickets.{name} = "{name}[zone] * trips"
        """
    )
    status, out, _ = run(f"{command} long.toml --detail")
    assert status in (0, 1)
    assert max(map(len, out.splitlines())) <= 80
    assert {1e-12: "1.500e-12", 1: "1.50", 1e9: "1,500,000,000"}[unit] in out


def test_numbers_keep_their_digits_and_lose_their_rounding_noise():
    assert [number(1.5e-12), number(-1e-25, 12), number(-1e-9, 2)] == ["1.500e-12", "0", "0.00"]


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "farekern", "solve", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "numba", "scipy", "h5py"}
