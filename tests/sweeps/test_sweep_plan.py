import json
import pickle
import re

import numpy as np
import pytest
from scipy import stats

import farekern
from farekern.errors import InputError
from farekern.sweeps import work
from farekern.sweeps.draws import draws_axis
from farekern.sweeps.identity import differences
from farekern.sweeps.plan import make_plan
from farekern.sweeps.values import parse_values
from tests.helpers.cities import demo_scenario, small_city


def planned(scenario=None, **options):
    options.setdefault("instances", [small_city()])
    return make_plan(scenario or demo_scenario(), **options)


def rows_of(scenario=None, **options):
    plan, cities = planned(scenario, **options)
    found = [r for batch in plan.batches() for r in work.run_batch(batch, cities[batch.digest], 1)]
    assert sorted(number for number, _ in found) == list(range(len(plan)))
    assert all(list(row) == plan.columns for _, row in found)
    return json.loads(json.dumps([row for _, row in sorted(found)], allow_nan=False))


def lone(**overrides):
    return farekern.load(demo_scenario(), small_city(), overrides, threads=1)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1:0.5:5", [0.1, 0.2, 0.3, 0.4, 0.5]),
        ("1e6:-1e6:3", [1e6, 0, -1e6]),
        ("10:20:11", list(range(10, 21))),  # also a TOML time
        ("lemma2, logsum", ["lemma2", "logsum"]),
        ("[1,2],[3,4]", [[1, 2], [3, 4]]),
        ("min(a, b),'x,y'", ["min(a, b)", "x,y"]),
    ],
)
def test_ranges_and_lists(text, values):
    assert list(parse_values("key", text)) == values


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"subsidyy": "1,2"}}, "Did you mean 'subsidy'"),
        ({"vary": {"demand.muu": "1,2"}}, "Did you mean 'mu'"),
        ({"vary": {"mu": "1,2"}}, "Did you mean 'demand.mu'"),
        ({"vary": {"singel[1]": "1,2"}}, "Did you mean 'single[1]'"),
        ({"vary": {"per_km": "1,2"}}, "'zones' has no fare 'per_km'"),
        ({"vary": {"single[1]": "1,-2"}}, "single[1] = -2"),
        ({"vary": {"demand.mu": "0.1:0:50"}}, "demand.mu = 0:"),
        ({"vary": {"subsidy": [0, float("nan")]}}, "subsidy = nan"),
        ({"vary": {"starts": "1:2:3"}}, "whole number"),
        ({"vary": {"subsidy": "0:5"}}, "FIRST:LAST:COUNT"),
        ({"vary": {"subsidy": "0:1:0.1"}}, "count must be"),
        ({"vary": {"subsidy": "1,,2"}}, "missing"),
        ({"vary": {"subsidy": []}}, "no values"),
        ({"vary": {"subsidy": "0:1:1e6", "demand.mu": "1:2:1e6"}}, "limit is 2,000,000"),
        ({"vary": {"demand.max_trips": "60,69"}}, "default weights"),
        ({"vary": {"demand.max_trips": "2,3", "demand.trip_weights": "[1,2]"}}, "agree"),
        ({"vary": {"tariffs.distance.tickets.reduced": "card,card*kmm"}}, "unknown name 'kmm'"),
        ({"vary": {"subsidy": "1,2"}, "points": [{"subsidy": 3}]}, "varied twice"),
        ({"vary": {"single[1]": "1,2", "single.1": "1,2"}}, "varied twice"),
        (
            {"vary": {"single[1]": "1", "tariffs.zones.fares.single.1": "2"}, "models": "max-r"},
            "varied twice",
        ),
        ({"vary": {"model": "max-r"}}, "repeat --model"),
        ({"points": [{"subsidy": 1}, {"starts": 2}]}, "same keys"),
        ({"draws": {"demand.mu": "normal(0.01,1)"}, "samples": 8}, "draw "),
        ({"draws": {"demand.mu": "unifrom(1,2)"}, "samples": 8}, "Did you mean 'uniform'"),
        ({"draws": {"demand.mu": "uniform(2,1)"}, "samples": 8}, "a < b"),
        ({"draws": {"demand.mu": "uniform(1,2)"}}, "number of samples"),
        ({"tariffs": ["zone"]}, "Did you mean 'zones'"),
        ({"models": ["max-x"]}, "unknown model"),
    ],
)
def test_a_bad_point_is_refused_before_any_runs(options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        planned(**options)


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("uniform(1,3)", stats.uniform(1, 2)),
        ("normal(5,2)", stats.norm(5, 2)),
        ("lognormal(1,0.5)", stats.lognorm(0.5, scale=np.e)),
        ("loguniform(0.1,10)", stats.loguniform(0.1, 10)),
        ("triangular(1,2,5)", stats.triang(0.25, 1, 4)),
    ],
)
def test_draws_put_one_value_in_each_quantile(text, reference):
    drawn = draws_axis({"x": text}, 64, 3).columns["x"]
    assert sorted((reference.cdf(drawn) * 64).astype(int)) == list(range(64))
    assert draws_axis({"x": text}, 10, 3).columns["x"] == drawn[:10]
    assert draws_axis({"x": text}, 64, 4).columns["x"] != drawn


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Ride,demand.mu,benefit\n1.5,0.02,logsum\n2,0.03,lemma2\n", "utf-8"),
        ("Ride;demand.mu;benefit\r\n1,5;0,02;logsum\r\n\r\n2;0,03;lemma2\r\n", "utf-8-sig"),
        ("ride\tDemand.Mu\tbenefit\n1.5\t0.02\tlogsum\n2\t0.03\tlemma2", "utf-16"),
    ],
)
def test_points_are_read_as_people_save_them(tmp_path, text, encoding):
    scenario = {"tariffs": {"flat": {"fares": {"Ride": 1}, "tickets": {"one": "Ride * trips"}}}}
    (tmp_path / "points.csv").write_bytes(text.encode(encoding))
    rows = rows_of(scenario, points=tmp_path / "points.csv")
    found = [(row["Ride"], row["demand.mu"], row["benefit"]) for row in rows]
    assert found == [(1.5, 0.02, "logsum"), (2, 0.03, "lemma2")]


def test_a_bad_cell_is_named_by_its_row(tmp_path):
    (tmp_path / "points.csv").write_text("demand.mu\n0.02\n-1\n")
    with pytest.raises(InputError, match=r"points\.csv, row 3: demand\.mu = -1"):
        planned(points=tmp_path / "points.csv")


def test_a_surface_is_evaluated_in_grid_order_without_recalibrating():
    rows = rows_of(vary={"single[1]": "1:2:3", "demand.mu": np.array([0.02, 0.03])})
    grid = [(fare, mu) for fare in (1, 1.5, 2) for mu in (0.02, 0.03)]
    assert [(row["single[1]"], row["demand.mu"]) for row in rows] == grid
    for row, (fare, mu) in zip(rows, grid, strict=True):
        assert row["status"] == "evaluated"
        assert row["revenue"] == lone(**{"demand.mu": mu}).evaluate({"single[1]": fare}).revenue


def test_a_listed_fare_of_the_baseline_recalibrates_and_says_so():
    vary = {"tariffs.zones.fares.single[1]": "1.2,2"}
    low, high = rows_of(vary=vary)
    assert low["demand"] == pytest.approx(high["demand"], rel=1e-9)
    assert "calibrated anew" in planned(vary=vary)[0].notes[0]
    assert not planned(vary={"single[1]": "1.2,2"})[0].notes


@pytest.mark.slow
def test_solves_agree_with_lone_solves():
    vary = {"subsidy": "2e5,-1e12,1e5", "demand.mu": "0.02,0.03"}
    rows = rows_of(vary=vary, models=["max-d", "max-p"], tariffs=["zones", "distance"])
    assert {row["status"] for row in rows} >= {"optimal", "infeasible"}
    for row in rows:
        problem = lone(**{key: row[key] for key in vary})
        alone = problem.solve(row["model"], tariff=row["tariff"])
        assert row["status"] == alone.status
        if row["status"] != "infeasible":
            assert row["objective"] == pytest.approx(alone.objective, rel=1e-6)
        else:
            assert row["objective"] is None
            assert (row["demand"], row["per_km"], row["single[1]"]) == (None, None, None)
            assert row["subsidy_needed"] == pytest.approx(alone.subsidy_needed, rel=1e-6)


def test_no_bit_depends_on_what_ran_before():
    plan, cities = planned(vary={"subsidy": "0:4e5:30"}, models=["max-d", "max-s"])
    batches, city = list(plan.batches()), small_city()
    work.warm_up(plan, cities)
    warm = [work.run_batch(batch, city, 1) for batch in batches]
    for batch, rows in zip(batches, warm, strict=True):
        work._kept.engines.clear()
        assert work.run_batch(pickle.loads(pickle.dumps(batch)), city, 1) == rows


def test_chains_hold_neighbouring_subsidies_and_every_row_comes_once():
    points = [{"subsidy": (7 * n) % 150, "starts": 1} for n in range(150)]
    points.append({"subsidy": 3, "starts": 2})
    cities = [small_city(), small_city(1)]
    plan, _ = planned(points=points, models=["max-d", "max-b"], instances=cities)
    batches = list(plan.batches())
    assert sorted(row for batch in batches for row in batch.rows) == list(range(151 * 4))
    chains = {tuple(task.values[0] for task in batch.tasks) for batch in batches if batch.chain}
    assert chains == {tuple(range(50)), tuple(range(50, 100)), tuple(range(100, 150))}
    assert [one.rows for one in batches[0].split()] == [(row,) for row in batches[0].rows]


def test_a_plan_is_as_large_as_its_axes():
    plan, _ = planned(vary={"single[1]": "1:2:1000", "single[2]": "2:3:1000"})
    assert len(plan) == 1_000_000
    assert len(pickle.dumps(plan)) < 30_000
    assert next(plan.batches()).rows == tuple(range(200))


def test_a_failed_point_is_a_row_and_the_rest_go_on():
    failed, fine = rows_of(vary={"demand.mu": "1e12,0.03"})
    assert (failed["status"], fine["status"]) == ("failed", "evaluated")
    assert "demand.mu" in failed["reason"]


def test_names_that_clash_lose_no_value():
    tariff = {"fares": {"cost": 1.5, "base": 2}, "tickets": {"one": "base + cost * trips"}}
    scenario = {"tariffs": {"flat": tariff}}
    (row,) = rows_of(scenario, vary={"base": [3]}, models=["max-r"])
    alone = farekern.load(scenario, small_city(), {"tariffs.flat.fares.base": 3}).solve("max-r")
    assert (row["base"], row["cost"]) == (3, alone.cost)
    assert {"cost": row["fare.cost"], "base": row["fare.base"]} == alone.fares


def test_differences_say_what_changed():
    def identity(**options):
        return planned(**{"vary": {"subsidy": "0,1e6"}, "models": ["max-d"]} | options)[
            0
        ].identity()

    stored = json.loads(json.dumps(identity()))
    same = identity(vary={"subsidy": "0:1000000:2"}, overrides={"instance": "moved.h5"})
    assert same == stored
    assert differences(stored, same) == []
    for options, words in [
        ({"overrides": {"demand.days": 28}}, "demand.days was 30.0, and is now 28.0"),
        ({"instances": [small_city(1)]}, "the instance has changed"),
        ({"vary": {"subsidy": "0,2"}}, "subsidy took 0.0, 1000000.0, and now takes 0.0, 2.0"),
        ({"models": ["max-b"]}, "the models were max-d, and are now max-b"),
        ({"algorithm": "auglag"}, "the algorithm was auto, and is now auglag"),
    ]:
        assert differences(stored, identity(**options)) == [words]


def test_a_sweep_from_a_release_with_fewer_keys_is_the_same_sweep():
    identity = make_plan(demo_scenario(), instances=[small_city()])[0].identity()
    earlier = json.loads(json.dumps(identity))
    del earlier["scenario"]["demand"]["counts"]
    assert differences(earlier, identity) == []
