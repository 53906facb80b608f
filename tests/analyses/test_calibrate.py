import json
import tomllib
from pathlib import Path

import pytest

import farekern
from farekern import data
from farekern.analyses.elasticity import elasticities
from farekern.analyses.fitting.search import changed
from farekern.storage.scenario_file import rewritten
from tests.helpers import commands
from tests.helpers.cities import MODELS, small_city

SCENARIO = """\
# Städtische Betriebe
instance = "city.h5"  # last spring

[demand]
mu = 0.03  # a guess

# Today's tariff.
[tariffs.today]
fares = { single = 1.5, monthly = 40 }
tickets.single = "single * trips"
tickets.monthly = "monthly"
"""
SEGMENTS = """
[segments.captive]
share = 0.3
car = false

[segments.drivers]  # the rest
mu = 0.02
"""
FITTED = Path(data.__file__).with_name("fitted.toml")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    farekern.write_instance(small_city(), "city.h5")

    def run(arguments, text=SCENARIO, output="fitted.toml"):
        Path("s.toml").write_text(text, encoding="utf-8")
        status = commands.run("calibrate", "s.toml", "-o", output, *arguments.split())
        printed = capsys.readouterr()
        return status, printed.out + (printed.err if status == 2 else "")

    return run


def slope(problem, read, prefix="", low=-1e-4, high=1e-4):
    """An elasticity through the public interface."""
    today = problem.evaluate()
    fares = {name: x for name, x in today.fares.items() if name.startswith(prefix)}
    a, b = (read(problem.evaluate({n: x * (1 + s) for n, x in fares.items()})) for s in (low, high))
    return (b - a) / (high - low) / read(today)


def own(problem, ticket, **steps):
    return slope(problem, lambda result: result.tickets[ticket]["demand"], ticket, **steps)


def overall(problem):
    return slope(problem, lambda result: result.demand)


def near(value):
    return pytest.approx(value, abs=1e-6, rel=0)


@pytest.mark.parametrize("text", [SCENARIO, SCENARIO + SEGMENTS], ids=["plain", "segments"])
def test_an_overall_elasticity_changes_only_mu(run, text):
    assert run("--elasticity -0.35", text)[0] == 0
    assert overall(farekern.load("fitted.toml")) == near(-0.35)
    lines = zip(text.splitlines(), Path("fitted.toml").read_text("utf-8").splitlines(), strict=True)
    assert all(old == new or new.startswith("mu = ") for old, new in lines)
    assert "  # a guess" in Path("fitted.toml").read_text("utf-8")


@pytest.mark.parametrize("counts", ["passengers", "trips"])
def test_every_kind_of_target_is_met_at_once(run, counts):
    Path("truth.toml").write_text(SCENARIO + SEGMENTS, encoding="utf-8")
    truth = {"counts": counts, "mu": 0.02, "ticket_nest": 0.6, "max_trips": 50}
    truth["ticket_constants"] = {"monthly": 8}

    def figures(problem):
        today = problem.evaluate()
        return {
            "--elasticity ": overall(problem),
            "--elasticity single=": own(problem, "single"),
            "--elasticity captive=": slope(problem, lambda r: r.segments["captive"]["demand"]),
            "--share monthly=": today.tickets["monthly"]["demand"] / today.demand,
            "--revenue ": today.revenue,
        }

    wanted = figures(farekern.load("truth.toml", overrides={"demand": truth}))
    flags = " ".join(f"{flag}{value!r}" for flag, value in wanted.items())
    status, printed = run(f"{flags} --set demand.counts={counts}", SCENARIO + SEGMENTS)
    assert status == 0, printed
    assert figures(farekern.load("fitted.toml")) == pytest.approx(wanted, rel=1e-6, abs=1e-6)


def test_a_target_out_of_reach_is_named_and_the_rest_are_met(run):
    status, printed = run("--elasticity -0.3 --revenue 1e12 --json")
    elasticity, revenue = json.loads(printed)["targets"]
    assert (status, elasticity["met"], revenue["met"]) == (1, True, False)
    assert "trip distribution" in revenue["reason"]
    fitted = farekern.load("fitted.toml")
    assert overall(fitted) == near(-0.3)
    assert fitted.evaluate().revenue == revenue["reached"]


def test_shares_that_contradict_each_other_are_named(run):
    assert run("--share single=0.7 --share monthly=0.3")[0] == 0
    status, printed = run("--share single=0.7 --share monthly=0.6")
    assert status == 1
    assert "Cannot meet share, monthly. These shares add up to 1.3" in printed


@pytest.mark.parametrize("flag", ["", "--instance city.h5"])
def test_the_output_finds_its_instance_and_holds_the_overrides(run, flag):
    Path("out").mkdir()
    flags = f"--elasticity -0.3 --set subsidy=5 --set tariffs.today.fares.single=2 {flag}"
    assert run(flags, output="out/f.toml")[0] == 0
    written = tomllib.loads(Path("out/f.toml").read_text("utf-8"))
    assert (written["instance"], written["subsidy"]) == ("../city.h5", 5)
    assert farekern.load("out/f.toml").evaluate().fares["single"] == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "nothing to fit"),
        ("--elasticity 0.35", "below 0"),
        ("--elasticity nan", "not a plain number"),
        ("--elasticity singel=-0.3", "Did you mean 'single'"),
        ("--elasticity -0.3 --elasticity -0.4", "twice"),
        ("--share single=40", "from 0 to 1"),
        ("--revenue 0", "above 0"),
        ("--elasticity -0.3 -o s.toml", "is an input"),
        ("--elasticity -0.3 -o city.h5", "is an input"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(run, flags, message):
    status, printed = run(flags)
    assert status == 2
    assert message in printed
    assert sorted(path.name for path in Path().iterdir()) == ["city.h5", "s.toml"]
    assert Path("s.toml").read_text("utf-8") == SCENARIO


@pytest.mark.parametrize(
    "text",
    [
        "# kept\n[t]\na = 1",
        "# kept\r\n[demand]\r\nmu = 1\r\n",
        "demand.mu = 1  # kept\nsubsidy = 2\n[t]\na = 1\n",
        "demand.mu = 1  # kept\nsubsidy = 2\ndemand.days = 3\n",
        "demand = { mu = 1 }  # kept\n",
        "[demand.ticket_constants]\nx = 1  # kept\n",
        "[demand]\ndays = 1\n[t]\n# kept\n[demand.ticket_constants]\nx = 1\n",
    ],
)
def test_any_layout_takes_the_new_values(text):
    changes = {
        ("instance",): "a.h5",
        ("demand", "mu"): 0.5,
        ("demand", "trip_weights"): [1e-5] * 40,
        ("demand", "ticket_constants", "a.b c"): 2.0,
    }
    wanted = changed(tomllib.loads(text), changes)
    edited = rewritten(text, wanted)
    assert tomllib.loads(edited) == wanted
    assert "# kept" in edited
    assert edited.count("\r\n") == edited.count("\n") * ("\r" in text)


def test_a_new_key_does_not_part_a_heading_from_its_comment(run):
    assert run("--share single=0.5 --set demand.days=28 --revenue 1e12")[0] == 1
    assert "\n\n# Today's tariff.\n[tariffs.today]" in Path("fitted.toml").read_text("utf-8")


def test_cross_and_car_elasticities_match_a_rise_in_the_fares():
    city = small_city()
    problem = farekern.load(tomllib.loads(SCENARIO), city)
    found, steps = elasticities(problem, ["single"], rise=0.05), {"low": 0, "high": 0.05}
    everyone = city.pairs.transit.sum() + city.pairs.car.sum()
    cross = slope(problem, lambda r: r.tickets["monthly"]["demand"], "single", **steps)
    assert found.tickets == pytest.approx(
        {"single": own(problem, "single", **steps), "monthly": cross}
    )
    assert found.car == pytest.approx(
        slope(problem, lambda r: everyone - r.demand, "single", **steps)
    )


@pytest.mark.slow
def test_the_fitted_demo_has_the_observed_elasticities_and_solves():
    problem = farekern.load(FITTED, farekern.synthetic_city())
    assert -0.76 <= own(problem, "single", low=0, high=0.05) <= -0.43
    assert -0.34 <= own(problem, "monthly", low=0, high=0.05) <= -0.03
    assert [problem.solve(model).status for model in MODELS] == ["optimal"] * 5
