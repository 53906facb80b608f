"""The paper's tables and figures."""

import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib import rc_context

import farekern
from farekern.analyses import choices, optima
from farekern.analyses.elasticity import elasticity_table
from farekern.analyses.surfaces import fare_surface
from farekern.cli.elasticities import elasticities
from farekern.reporting.appendix import optima as optima_parts
from farekern.reporting.appendix import riders
from farekern.reporting.parts import STYLE
from farekern.reporting.study import Study
from farekern.storage.instance_file import write_instance
from tests.helpers.cities import MODELS, demo_scenario, small_city

HOSTILE = "_<script>$\\oops$ " + "long " * 30
FLAT = {"fares": {"flat": 2}, "tickets": {"single": "flat * trips"}}
CAPPED = {
    "fares": {"ride": 2, "cap": 50, "pass": 45},
    "tickets": {"car": "min(ride * trips, cap)", HOSTILE: "45 + 0.1 * ride * trips"},
}
MANY = {
    "fares": {f"f{n}": 1 + n / 9 for n in range(8)},
    "tickets": {f"t{n}": f"f{n} * trips" for n in range(8)},
}
SEGMENTS = {"few": {"share": 0.3, "max_trips": 7, "car": False, "tickets": ["car"]}, "rest": {}}


def load(**scenario):
    return farekern.load(scenario, small_city())


@pytest.fixture(scope="module")
def problem():
    return load(**demo_scenario())


@pytest.fixture(scope="module")
def solutions(problem):
    return {model: problem.solve(model) for model in MODELS}


def by_label(table):
    return {row[0]: list(row[1:]) for row in table.rows}


def test_elasticities_are_those_of_a_five_percent_rise(problem):
    today = problem.evaluate()
    dearer = problem.evaluate({n: 1.05 * v for n, v in today.fares.items() if "single" in n})
    own, cross = (dearer.tickets[t]["demand"] / today.tickets[t]["demand"] for t in today.tickets)
    car = 1 + (today.demand - dearer.demand) / problem.instance.pairs.car.sum()
    expected = (np.array([own, cross, car, dearer.demand / today.demand]) - 1) / 0.05
    assert by_label(elasticity_table(problem))["single"] == pytest.approx(expected, rel=1e-6)


def test_optima_are_the_solutions_and_zones_add_up(problem, solutions):
    rows = by_label(optima.optima_table(problem, solutions))
    zones = optima.optima_by_zone(problem, solutions).rows
    for total in ("demand", "revenue", "cost"):
        assert rows[total] == [getattr(r, total) for r in (problem.evaluate(), *solutions.values())]
    for total in ("demand", "revenue"):
        summed = np.sum([row[2:] for row in zones if row[0] == total], axis=0)
        assert summed == pytest.approx(rows[total])


def test_an_infeasible_model_has_no_numbers_and_an_idle_fare_no_value():
    problem = load(tariffs={"t": FLAT | {"fares": {"flat": 2, "idle": 1}}}, subsidy=-1e12)
    table = optima.optima_table(problem)
    assert table.column("max-d") == ["infeasible"] + [None] * (len(table.rows) - 1)
    assert by_label(table)["fare idle"][:2] == [1, "unused"]
    assert "No fares meet the budget" in table.note
    assert optima.tariffs_table(problem).records()[3]["demand"] is None


def test_distance_bands_hold_the_counted_riders(problem):
    pairs = problem.instance.pairs
    table = optima.riders_by_distance(problem, {"today": problem.evaluate()}, [0, 5])
    expected = [pairs.transit[pairs.km < 5].sum(), pairs.transit[pairs.km >= 5].sum()]
    assert table.column("today") == pytest.approx(expected, rel=1e-4)
    assert sum(choices.trips_by_length(problem).column("car")) == pytest.approx(pairs.car.sum())


@pytest.mark.parametrize("counts", ["passengers", "trips"])
@pytest.mark.parametrize("own", [{}, {"tariffs": {"zones": CAPPED}, "segments": SEGMENTS}])
def test_ticket_choice_adds_up_to_each_tickets_demand(counts, own):
    problem = load(**demo_scenario(demand={"counts": counts}, **own))
    table = choices.ticket_choice(problem)
    for name, totals in problem.evaluate().tickets.items():
        assert sum(table.column(name)) == pytest.approx(totals["demand"], rel=1e-10)


def test_ticket_choice_follows_the_logit():
    tariff = FLAT | {"tickets": {"single": "flat * trips", "monthly": "20"}}
    table = choices.ticket_choice(load(tariffs={"t": tariff}, demand={"max_trips": 20}))
    odds = np.divide(table.column("monthly"), table.column("single"))
    assert odds == pytest.approx(np.exp((2 * np.arange(1, 21) - 20) / 30))


def test_a_surface_equals_evaluations(problem, solutions):
    best = solutions["max-r"]
    for a, b, *totals in fare_surface(problem, ["single[2]", "monthly[1]"], best, 3).rows:
        result = problem.evaluate(best.fares | {"single[2]": a, "monthly[1]": b})
        assert totals == pytest.approx([result.demand, result.revenue])


def test_prices_follow_the_formula(problem):
    table = choices.price_by_distance(problem, problem.evaluate(tariff="distance"), trips=10)
    for ticket, km, mean, *_ in table.rows:
        assert mean == pytest.approx(0.3 * km if ticket == "standard" else 2 + 0.15 * km)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: elasticity_table(p, float("nan")), "rise must be"),
        (lambda p: fare_surface(p, ["single[1]"] * 2), "two different"),
        (lambda p: optima.riders_by_distance(p, {}, [5, 0]), "start at 0"),
        (lambda p: choices.price_by_distance(p, trips=0), "trips must be"),
    ],
)
def test_bad_arguments_are_named(problem, call, words):
    with pytest.raises(farekern.InputError, match=words):
        call(problem)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "scenario",
    [
        {"tariffs": {"t": FLAT}, "subsidy": -1e12},
        {"tariffs": {"t": CAPPED}, "segments": SEGMENTS, "starts": 1},
        {"tariffs": {"old": FLAT, "t": MANY}, "baseline": "old", "starts": 1},
    ],
    ids=["no proposal", "caps and segments", "another tariff"],
)
def test_every_part_draws(scenario):
    city = small_city()
    problem = farekern.load(scenario, replace(city, pairs=replace(city.pairs, attributes={})))
    solved = {model: problem.solve(model, tariff="t") for model in MODELS}
    study = Study(problem, "t", problem.evaluate(), solved, "max-d")
    with rc_context(STYLE):
        parts = [make(study) for make in (*optima_parts.PARTS, *riders.PARTS)]
        figures = [figure for part in parts for figure, _ in part.figures]
        for figure in figures:
            figure.savefig(io.BytesIO(), format="svg")
    assert len(figures) >= 6
    assert all(figure.axes[0].get_xlabel() and figure.axes[0].get_ylabel() for figure in figures)


def test_the_command_prints_saves_and_spares_its_inputs(tmp_path):
    write_instance(small_city(), tmp_path / "city.h5")
    scenario, saved = tmp_path / "s.toml", tmp_path / "e.csv"
    scenario.write_text(
        'instance = "city.h5"\n[tariffs.t]\nfares.flat = 2\ntickets."=1+1" = "flat * trips"'
    )

    def run(*arguments):
        return CliRunner().invoke(elasticities, [str(a) for a in (scenario, *arguments)])

    (record,) = json.loads(run("--json", "--rise", 0.1, "-o", saved).stdout)
    assert record == elasticity_table(farekern.load(scenario), 0.1).records()[0]
    row = list(csv.reader(saved.read_text().splitlines()))[1]
    assert (row[0], float(row[1])) == ("'=1+1", record["=1+1"])
    assert f"{record['car']:.3f}" in run("--rise", 0.1).stdout
    assert isinstance(run("-o", tmp_path / "city.h5").exception, farekern.InputError)
