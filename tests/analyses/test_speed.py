"""`farekern bench`: what it runs and reports. Only a pretended clock is ever asserted on."""

import json
import shlex

import pytest

import farekern
from farekern.analyses import speed
from tests.helpers.cities import DATA, MODELS
from tests.helpers.commands import run


@pytest.fixture
def bench(tmp_path, monkeypatch, capsys):
    def bench(arguments):
        return run("bench", "--seconds", "0.01", *shlex.split(arguments)), *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    (tmp_path / "town.toml").write_bytes((DATA / "tiny/scenario.toml").read_bytes())
    farekern.write_instance(farekern.import_tables(DATA / "tiny"), "town.h5")
    return bench


@pytest.mark.parametrize(
    ("most", "counts"), [(1, [1]), (2, [1, 2]), (6, [1, 2, 4, 6]), (8, [1, 2, 4, 8])]
)
def test_threads_double_up_to_the_most(most, counts):
    assert speed.thread_counts(most) == counts


def test_rates_are_medians_and_a_slow_trial_runs_once(monkeypatch):
    clock = []
    monkeypatch.setattr(speed, "perf_counter", lambda: sum(clock))

    def taking(*times):
        left = iter(times)
        return lambda: clock.append(next(left)) or clock[-1]

    assert speed._rates([taking(2, *[0.25] * 4), taking(10)], seconds=6) == [4, 0.1]
    assert sum(clock) == 13


@pytest.mark.slow
def test_json_has_both_cities_and_options_apply_to_the_users(bench, monkeypatch):
    monkeypatch.setattr(speed, "available_cores", lambda: 3)
    status, out, _ = bench("town.toml --instance town.h5 --set subsidy=-1e7 --threads 64 --json")
    report = json.loads(out)
    city, town = report["cases"]
    assert (status, report["versions"]["farekern"]) == (0, farekern.__version__)
    assert (city["name"], city["pairs"]) == ("synthetic city", 6830)
    assert (town["name"], town["pairs"]) == ("town.toml", 17)
    assert [row["threads"] for row in town["scaling"]] == [1, 2, 3]
    assert all(row["tabulated_per_second"] > 0 for row in city["scaling"])
    assert city["tables_seconds"] > 0
    assert (town["tables_seconds"], town["scaling"][0]["tabulated_per_second"]) == (None, None)
    assert {row["status"] for row in city["solves"]} == {"optimal"}
    assert town["solves"][2]["status"] == "infeasible"
    for row in town["solves"]:
        fresh = farekern.load("town.toml", "town.h5", {"subsidy": -1e7})
        assert row["evaluations"] == fresh.solve(row["model"]).evaluations


@pytest.mark.slow
def test_the_table_fits_80_columns(bench):
    status, out, _ = bench("--tariff distance --threads 1")
    assert status == 0
    assert max(map(len, out.splitlines())) <= 80
    for word in (*MODELS, "tariff distance", "evaluations/s", "solves/s", "numba", "1 thread "):
        assert word in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--seconds 0", "above 0"),
        ("--seconds nan", "above 0"),
        ("--seconds inf", "finite"),
        ("--instance town.h5", "needs a scenario"),
        ("none.toml", "none.toml"),
        ("town.toml --instance town.h5 --tariff none", "unknown tariff"),
    ],
)
def test_bad_input_is_named(bench, arguments, message):
    status, out, err = bench(arguments + " --json")
    assert (status, out) == (2, "")
    assert message in err
