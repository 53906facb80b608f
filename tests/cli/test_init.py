"""`farekern init` writes a scenario that runs as it is."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

import farekern
from tests.helpers.cities import DATA, MODELS
from tests.helpers.commands import run


def town(fare=None, cost_factor=1, cars=False, **about):
    """The tiny town; `fare` maps the pairs' km to their listed fares."""
    city = farekern.import_tables(DATA / "tiny")
    pairs = replace(city.pairs, attributes={"fare": fare(city.pairs.km)} if fare else {})
    if not cars:
        unknown = np.full(len(pairs.km), np.nan)
        pairs = replace(pairs, car=unknown, car_km=unknown, car_minutes=unknown)
    lines = replace(city.lines, cost_per_km=city.lines.cost_per_km * cost_factor)
    return replace(city, pairs=pairs, lines=lines, about=about)


@pytest.fixture
def init(tmp_path):
    def init(city, name="city.h5"):
        farekern.write_instance(city, tmp_path / name)
        scenario = tmp_path / "plans" / "scenario.toml"
        scenario.parent.mkdir(exist_ok=True)
        assert run("init", tmp_path / name, "-o", scenario, "--force") == 0
        text = scenario.read_text(encoding="utf-8")
        return farekern.load(scenario), tomllib.loads(text), text

    return init


def check_plausible_and_solvable(problem):
    today = problem.evaluate()
    dearer = problem.evaluate({name: 1.001 * fare for name, fare in today.fares.items()})
    assert (dearer.demand / today.demand - 1) / 0.001 == pytest.approx(-0.3, abs=1e-3)
    solutions = {model: problem.solve(model) for model in MODELS}
    assert [solution.status for solution in solutions.values()] == ["optimal"] * 5
    assert solutions["max-d"].demand == pytest.approx(today.demand)
    return today


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("currency", "unit"), [("EUR", 1), ("JPY", 160), ("IDR", 17_000), ("", 25)]
)
@pytest.mark.parametrize("cars", [False, True])
def test_listed_fares_are_plausible_in_any_currency(init, currency, unit, cars):
    city = town(lambda km: unit * (1.5 + 0.1 * km), unit, cars, currency=currency)
    problem, settings, _ = init(city)
    today = check_plausible_and_solvable(problem)
    paid = city.pairs.transit @ city.pairs.attributes["fare"]
    # The share floor moves the few trips of pairs where nobody, or everybody, drives.
    assert today.revenue == pytest.approx(25.5 * paid, rel=1e-3)
    assert 0.07 < settings["demand"]["value_of_time"] / unit < 0.15
    assert ("transit_share" in settings["demand"]) != cars
    assert any("assumptions" in note for note in today.notes) != cars
    assert "service" not in settings


def test_it_speaks_in_a_planners_numbers_and_records_its_guesses(init, tmp_path):
    problem, settings, text = init(town(lambda km: 2 + 0 * km, currency="USD", costs="defaults"))
    wanted = {"cost_damping": 1, "ticket_nest": 0.05, "elasticity": -0.3, "days": 25.5}
    assert wanted.items() <= settings["demand"].items()
    assert (settings["subsidy"], settings["benefit"]) == ("today", "logsum")
    guessed = {f"demand.{key}" for key in settings["demand"] if key != "counts"}
    assert set(problem.evaluate().guesses) == {*guessed, "service.cost_scale", "service.today_cost"}
    edited = text.replace("elasticity = -0.3", "elasticity = -0.4").replace("# today_", "today_")
    (path := tmp_path / "plans" / "edited.toml").write_text(edited, encoding="utf-8")
    left = guessed - {"demand.elasticity"} | {"service.variable_share"}
    assert set(farekern.load(path).evaluate().guesses) == left


def test_where_nobody_drives_it_guesses_mu_and_says_why(init):
    city = town(lambda km: 2 + 0 * km, cars=True)
    problem, settings, text = init(replace(city, pairs=replace(city.pairs, car=0 * city.pairs.car)))
    assert "elasticity" not in settings["demand"]
    assert "So few drive here" in text
    assert any("no drivers" in note for note in problem.solve("max-r").notes)


def test_without_fares_the_costs_show_the_currency(init):
    problem = init(town(cost_factor=160))[0]
    assert 160 < check_plausible_and_solvable(problem).fares["flat"] <= 4 * 160


def test_a_feeds_own_costs_are_not_scaled(init):
    city = town(lambda km: 320 + 0 * km, 160, currency="JPY", source="GTFS")
    assert "service" not in init(city)[1]


def test_euro_costs_are_scaled_to_the_fares_currency(init):
    euros = init(town(lambda km: 2 + 0 * km, currency="EUR", costs="defaults"))[0].evaluate()
    problem, settings, text = init(town(lambda km: 320 + 0 * km, currency="JPY", costs="defaults"))
    assert settings["service"] == {"cost_scale": 160}
    assert "A guess. Operating costs are defaults in euros" in text
    assert problem.evaluate().cost == pytest.approx(160 * euros.cost)


@pytest.mark.parametrize(
    ("fare", "flat", "reason"),
    [
        (None, 2, "lists no fares"),
        (lambda km: 0 * km, 2, "no trip has a fare above 0"),
        (lambda km: np.full(len(km), "A"), 2, "is text"),
        (lambda km: np.where(np.arange(len(km)) < 2, np.nan, 3.5), 3.5, "2 of 17 pairs"),
    ],
)
def test_without_usable_fares_a_flat_one_is_marked_as_a_guess(init, fare, flat, reason):
    problem, _, text = init(town(fare))
    assert problem.evaluate().fares == {"flat": flat}
    assert "A guess, since" in text
    assert reason in text
    assert problem.solve("max-r", tariff="distance").status == "optimal"


def test_users_text_stays_text(init):
    name = 'Göttingen "#1" \\n 🚌.h5'
    city = town(lambda km: 2 + km, currency='x"\nstarts = 3\x7f', costs="defaults")
    _, settings, _ = init(city, name)
    assert settings["instance"] == f"../{name}"
    assert set(settings) == {
        *("instance", "baseline", "subsidy", "benefit", "demand", "service", "guesses", "tariffs")
    }


def test_nothing_is_overwritten_unasked(tmp_path, capsys):
    instance, scenario = tmp_path / "city.h5", tmp_path / "mine.toml"
    farekern.write_instance(town(), instance)
    scenario.write_text("mine")
    assert run("init", instance, "-o", scenario) == 2
    assert "--force" in capsys.readouterr().err
    assert run("init", instance, "-o", instance, "--force") == 2
    assert scenario.read_text() == "mine"
    assert farekern.read_instance(instance).digest == town().digest
    assert len(list(tmp_path.iterdir())) == 2


def test_an_instance_without_trips_is_refused(tmp_path, capsys):
    city = town()
    empty = replace(city, pairs=replace(city.pairs, transit=0 * city.pairs.transit))
    farekern.write_instance(empty, tmp_path / "city.h5")
    assert run("init", tmp_path / "city.h5", "-o", tmp_path / "scenario.toml") == 2
    assert "has no transit trips" in capsys.readouterr().err
    assert not (tmp_path / "scenario.toml").exists()


@pytest.mark.parametrize("name", ["goevb", "toy"])
def test_lintim_goes_from_import_to_five_optima(shared, tmp_path, name):
    instance, scenario = tmp_path / "city.h5", tmp_path / "scenario.toml"
    assert run("import", "lintim", shared / "data" / "lintim" / name, "-o", instance) == 0
    assert run("init", instance, "-o", scenario) == 0
    check_plausible_and_solvable(farekern.load(scenario))


def test_bart_goes_from_its_own_files_to_five_optima(shared, tmp_path):
    bart, instance, scenario = shared / "data" / "bart", tmp_path / "b.h5", tmp_path / "b.toml"
    od = ["--od", bart / "Ridership_201810.xlsx", "--sheet", "Avg Weekday OD"]
    od += ["--rows-are", "destinations", "--stop-map", bart / "stop_map.csv"]
    assert run("import", "gtfs", bart / "gtfs_2018.zip", *od, "-o", instance) == 0
    assert run("init", instance, "-o", scenario) == 0
    today = check_plausible_and_solvable(farekern.load(scenario))
    assert today.fares == {"level": 1}
    assert round(today.revenue / 25.5) == 2_014_266
    assert "defaults in euros" in scenario.read_text()
