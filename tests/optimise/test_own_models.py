"""A scenario's own models, and car-km."""

import json
import shlex

import numpy as np
import pytest
from scipy.optimize import minimize

import farekern
from farekern import analyses
from farekern.reporting.appendix.summary import summary
from farekern.reporting.study import Study
from tests.helpers import commands
from tests.helpers.cities import MODELS, moved, scenario_with, small_city
from tests.helpers.naive import Naive

GREEN = {"benefit": 1, "revenue": 1, "cost": -1, "car_km": -0.05}
CARLESS = {"drivers": {}, "others": {"share": 0.3, "car": False}}


def scenario(models, **settings):
    flat = {"tickets": {"single": "ride * trips"}, "fares": {"ride": 2.0}}
    return {"tariffs": {"flat": flat}, "benefit": "logsum", "models": models, **settings}


def own(maximise, budget=False, **settings):
    models = {"own": {"maximise": maximise, "budget": budget}}
    return farekern.load(scenario(models, **settings), small_city())


def weighed(result, weights):
    return sum(
        weight * getattr(result, "benefit_logsum" if term == "benefit" else term)
        for term, weight in weights.items()
    )


@pytest.mark.parametrize("counts", ["passengers", "trips"])
def test_car_km_are_those_of_the_travellers_who_do_not_ride(counts):
    city, content = small_city(), scenario_with(counts=counts, days=25)
    naive, pairs = Naive(city, content), city.pairs
    fares = moved(naive.listed(), 1)
    drivers = pairs.transit + pairs.car - naive.by_pair(fares)["demand"]
    result = farekern.load(content, city).evaluate(fares)
    assert result.car_km == pytest.approx(25 * drivers @ pairs.car_km, rel=1e-9)
    assert result.to_dict()["car_km"] == result.car_km


def test_riders_without_a_car_drive_nowhere():
    pairs = small_city().pairs
    tariff = {"tickets": {"a": "a * trips", "b": "b * trips"}, "fares": {"a": 2, "b": 2}}
    segments = {"drivers": {"tickets": ["a"]}, "others": CARLESS["others"] | {"tickets": ["b"]}}
    content = {"tariffs": {"t": tariff}, "segments": segments, "demand": {"share_floor": 1e-12}}
    problem = farekern.load(content, small_city())
    today, dearer = problem.evaluate(), problem.evaluate({"b": 9})
    assert dearer.demand < 0.9 * today.demand
    assert dearer.car_km == today.car_km == pytest.approx(30 * pairs.car @ pairs.car_km, rel=1e-9)
    everyone = 30 * (pairs.car + 0.7 * pairs.transit) @ pairs.car_km
    assert problem.evaluate({"a": 1e6}).car_km == pytest.approx(everyone, rel=1e-9)


@pytest.mark.parametrize(
    ("model", "weights", "budget"),
    [
        ("max-r", {"revenue": 1}, False),
        ("max-d", {"demand": 1}, True),
        ("max-b", {"benefit_logsum": 1}, True),
        ("max-s", GREEN | {"car_km": 0}, False),
    ],
)
@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_a_papers_model_written_out_has_its_optimum_in_any_unit(model, weights, budget, factor):
    problem = own({term: factor * weight for term, weight in weights.items()}, budget)
    found, expected = problem.solve("own"), problem.solve(model)
    assert (found.model, found.status) == ("own", "optimal")
    assert found.objective == pytest.approx(factor * expected.objective, rel=1e-7)
    assert found.binding == pytest.approx(
        {name: factor * price for name, price in expected.binding.items()}, rel=1e-4
    )


@pytest.mark.parametrize(
    ("weights", "budget", "settings"),
    [
        (GREEN, False, {}),
        (GREEN | {"car_km": -0.5}, True, {}),
        (GREEN, False, {"segments": CARLESS}),
        ({"car_km": -1}, True, {"segments": CARLESS}),
        ({"revenue": 1, "passenger_km": -2, "car_km": -0.1, "cost": -0.5}, False, {}),
        ({"revenue": 1, "demand": 20}, False, {"demand_measure": "passenger-km"}),
        ({"revenue": 3, "benefit_lemma2": 1}, False, {}),
    ],
)
def test_no_fare_beats_an_own_models_optimum(weights, budget, settings):
    problem = own(weights, budget, **settings)
    best = problem.solve("own")
    assert best.status == "optimal"
    assert best.objective == pytest.approx(weighed(best, weights), rel=1e-10)
    assert not budget or best.cost <= best.revenue * (1 + 1e-7)
    fares = [*np.linspace(0, 8, 81), *(best.fares["ride"] * np.array([0.999, 1.001]))]
    rivals = (problem.evaluate({"ride": fare}) for fare in fares)
    allowed = [weighed(r, weights) for r in rivals if not budget or r.cost <= r.revenue]
    assert max(allowed) <= best.objective + 1e-9 * abs(best.objective)


def test_a_price_on_car_km_lowers_them_as_far_as_is_best():
    content = scenario_with(1) | {"benefit": "logsum", "models": {"Green": {"maximise": GREEN}}}
    problem = farekern.load(content, small_city())
    green = problem.solve("green")
    assert green.model == "Green"
    assert green.car_km < problem.solve("max-s").car_km

    def loss(fares):
        return -weighed(problem.evaluate(dict(zip(green.fares, abs(fares), strict=True))), GREEN)

    rival = minimize(loss, [1.0, 1.0], method="Nelder-Mead")
    assert green.objective == pytest.approx(-rival.fun, rel=1e-7)


@pytest.mark.parametrize(
    ("name", "model", "message"),
    [
        ("a", {"maximise": {"carkm": -1}}, r"models.a.maximise.*'carkm'.*mean 'car_km'"),
        ("a", {"maximise": {"revenue": 1, "subsidy": 1}}, "unknown term 'subsidy'"),
        ("a", {"maximise": {"profit": 1}}, "unknown term 'profit'"),
        ("a", {"maximise": {}}, "no term with a weight"),
        ("a", {"maximise": {"revenue": 0}}, "no term with a weight"),
        ("a", {"maximise": {"revenue": 1, "cost": 1}}, "reward waste"),
        ("a", {"maximise": {"revenue": "1"}}, "expected a number"),
        ("a", {"maximise": {"revenue": float("nan")}}, "expected a number"),
        ("a", {"budget": True}, "'models.a.maximise' is missing"),
        ("a", {"maximize": {"revenue": 1}}, "Did you mean 'maximise'"),
        ("MAX-R", {"maximise": {"revenue": 1}}, "taken"),
        ("First", {"maximise": {"revenue": 1}}, "taken"),
        ("today", {"maximise": {"revenue": 1}}, "taken"),
        (" ", {"maximise": {"revenue": 1}}, "needs a name"),
    ],
)
def test_a_faulty_model_is_refused_on_loading(name, model, message):
    models = {"first": {"maximise": {"demand": 1}}, name: model}
    with pytest.raises(farekern.InputError, match=message):
        farekern.load(scenario(models), small_city())


def test_a_misspelt_model_is_named():
    with pytest.raises(farekern.InputError, match="Did you mean 'own'"):
        own(GREEN).solve("onw")
    with pytest.raises(farekern.InputError, match="Did you mean 'own'"):
        farekern.load(scenario({"own": {}}), small_city(), {"models.onw.budget": True})


def test_analyses_include_own_models():
    problem = own(GREEN | {"benefit": 2}, budget=True, subsidy=1e4)
    best, table = problem.solve("own"), analyses.optima_table(problem)
    assert table.columns == ("item", "today", *MODELS, "own")
    assert (
        dict(zip(table.column("item"), table.column("own"), strict=True))["car-km"] == best.car_km
    )
    assert analyses.tariffs_table(problem).column("model") == ["today", *MODELS, "own"]
    assert analyses.benefit_measures(problem).column("model") == ["max-b", "max-s", "own"]
    assert ("models.own.maximise.car_km", -0.05, "set") in analyses.assumptions(problem).rows
    counts = dict(analyses.uncertain_ranges(problem, best, draws=2).counts.rows)
    assert counts["with an optimum"] == 2
    assert "in which the proposed fares miss the budget" in counts


@pytest.mark.parametrize("budget", [False, True])
def test_the_reports_summary_reads_the_models_fields(budget):
    models = {"own": {"maximise": GREEN, "budget": budget, "aim": "green welfare"}}
    problem = farekern.load(scenario(models), small_city())
    study = Study(problem, "flat", problem.evaluate(), {"own": problem.solve("own")}, "own")
    first, changes, *_ = summary(study).text
    assert first.startswith("These fares maximise green welfare")
    assert ("There is no subsidy" in first) == budget
    assert "Car travel" in changes


def test_commands_solve_the_five_and_then_the_scenarios_own(tmp_path, monkeypatch, capsys):
    def run(command):
        assert commands.run(*shlex.split(command)) == 0
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    farekern.write_instance(small_city(), "city.h5")
    (tmp_path / "s.toml").write_text(
        'instance = "city.h5"\n'
        '[tariffs.flat]\ntickets.single = "ride * trips"\nfares.ride = 2\n'
        "[models.green]\nmaximise = { revenue = 1, cost = -1, car_km = -0.05 }\n"
    )
    assert [row["model"] for row in json.loads(run("solve s.toml --json"))] == [*MODELS, "green"]
    text = run("solve s.toml --model green --set models.green.maximise.car_km=-0.2")
    assert "green (revenue - cost - 0.2 car_km): optimal." in text
    assert "\ncar-km " in text
    assert "car-km" not in run("solve s.toml --model max-r")


@pytest.mark.slow
def test_a_sweep_varies_an_own_models_weight(tmp_path):
    content, key = scenario({"own": {"maximise": GREEN}}), "models.own.maximise.car_km"
    what = {"instances": [small_city()], "models": ["OWN"], "workers": 1}
    rows = farekern.sweep(content, tmp_path / "runs", vary={key: [0, -0.02]}, **what)
    for row in rows:
        best = own(GREEN | {"car_km": row[key]}).solve("own")
        assert (row["model"], row["objective"]) == ("own", best.objective)
        assert row["car_km"] == best.car_km
    assert rows[1]["car_km"] < rows[0]["car_km"]
    changed = {"models.own.budget": True}
    with pytest.raises(farekern.InputError, match=r"models\.own\.budget was False"):
        farekern.sweep(
            content, tmp_path / "runs", vary={key: [0, -0.02]}, overrides=changed, **what
        )
    for vary, message in (
        ({"models.own.maximise.cost": [-1, 1]}, "reward waste"),
        ({"models.own.maximise.carkm": [-1]}, "Did you mean 'car_km'"),
        ({"models": [{}]}, "unknown model"),
    ):
        with pytest.raises(farekern.InputError, match=message):
            farekern.sweep(content, tmp_path / "never", vary=vary, **what)
    assert not (tmp_path / "never").exists()
