"""Sweeps over segments, bands, limits, service and bounds on fares, and their printed tables."""

from dataclasses import replace

import pytest

import farekern
from farekern.cli.text import describe_solutions
from farekern.sweeps.plan import make_plan
from farekern.sweeps.work import run_batch
from tests.helpers.cities import scenario_with, small_city

SCENARIO = scenario_with() | {
    "starts": 1,
    "segments": {"adults": {}, "pupils": {"share": 0.25, "car": False}},
    "bands": {"length": {"up_to": [3]}},
}


def plan_of(vary, **more):
    return make_plan(SCENARIO, instances=[small_city()], vary=vary, **more)[0]


def rows_of(vary, **more):
    found = [r for b in plan_of(vary, **more).batches() for r in run_batch(b, small_city(), 1)]
    return [row for _, row in sorted(found, key=lambda item: item[0])]


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("segments.pupils.mu", [0.02, 0.04]),
        ("segments.pupils.share", [0.1, 0.3]),
        ("segments.pupils.car", [True, False]),
        ("segments.pupils.tickets", [["single"], ["monthly"]]),
        ("demand.ticket_constants.monthly", [-5, 5]),
        ("demand_measure", ["riders", "passenger-km"]),
        ("service.fixed_cost", [0, 1e4]),
        ("service.load_factor", [0.5, 1]),
        ("tariffs.today.max_rise", [0.01, 0.02]),
        ("tariffs.today.steps.single[1]", [0.25, 0.4]),
        ("tariffs.today.fixed", [["single[1]"], ["monthly[1]"]]),
    ],
)
def test_a_row_is_the_lone_solve(key, values):
    model = "max-d" if key == "demand_measure" else "max-r"
    rows = rows_of({key: values}, models=[model], overrides={"subsidy": 1e5})
    for value, row in zip(values, rows, strict=True):
        alone = farekern.load(SCENARIO, small_city(), {key: value, "subsidy": 1e5}).solve(model)
        assert row["status"] == alone.status == "optimal"
        for name in ("objective", "cost", "passenger_km"):
            assert row[name] == pytest.approx(getattr(alone, name))
        assert row.get("step_cost") == pytest.approx(alone.step_cost)
        for total, amount in alone.segments["pupils"].items():
            assert row[f"segments.pupils.{total}"] == pytest.approx(amount)
    assert len({(row["objective"], row["cost"]) for row in rows}) == 2


def test_a_varied_limit_holds():
    today = farekern.load(SCENARIO, small_city()).evaluate().demand
    rows = rows_of({"limits.min_demand": [today, 1.05 * today]}, models=["max-r"])
    assert [row["demand"] for row in rows] == pytest.approx([today, 1.05 * today])


def test_varied_bands_reprice_the_pairs():
    tariff = {"fares": {"ride": {"1": 1, "2": 3}}, "tickets": {"single": "ride[length] * trips"}}
    where = {"tariffs": ["banded"], "overrides": {"tariffs.banded": tariff}}
    near, far = rows_of({"bands.length.up_to": [[2], [9]]}, **where)
    assert near["demand"] < far["demand"]
    with pytest.raises(farekern.InputError, match=r"ride\[3\] is not listed"):
        plan_of({"bands.length.up_to": [[2], [2, 4]]}, **where)


def test_a_segment_that_a_point_lacks_has_empty_cells():
    first, second = rows_of({"segments": [{"all": {}}, SCENARIO["segments"]]})
    assert first["segments.all.demand"] == pytest.approx(first["demand"])
    assert first["segments.pupils.demand"] is second["segments.all.demand"] is None
    assert "step_cost" not in first


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"segments.pupil.mu": [0.02]}, "Did you mean 'pupils'"),
        ({"bands.lenght.of": ["km"]}, "Did you mean 'length'"),
        ({"load_factor": [0.5]}, "Did you mean 'service.load_factor'"),
        ({"segments.pupils.mu": [0.02, -1]}, "mu = -1"),
        ({"segments.adults.share": [0.75, 0.5]}, "share"),
        ({"segments.pupils.tickets": [["single"], ["singel"]]}, "singel"),
        ({"segments.pupils.tickets": [["single"], []]}, "nothing to buy"),
        ({"demand.ticket_constants": [{"single": 1}, {"singel": 1}]}, "singel"),
        ({"limits.min_demand": [1, -1]}, "min_demand = -1"),
        ({"service.min_frequency": [1, 9], "service.max_frequency": [10, 5]}, "frequency"),
        ({"service.max_frequency": [{}, {"zeppelin": 1}]}, "zeppelin"),
        ({"tariffs.today.fixed": [["single"], ["singel"]]}, "singel"),
        ({"tariffs.today.max_rise": [0.1, -2]}, "max_rise = -2"),
    ],
)
def test_a_bad_point_is_refused_before_the_first_runs(vary, message):
    with pytest.raises(farekern.InputError, match=message):
        plan_of(vary, models=["max-r"])


def test_bounding_the_baseline_is_not_called_a_new_calibration():
    vary = {"tariffs.today.max_rise": [0.1, 0.2]}
    assert plan_of(vary, models=["max-r"]).notes == ()
    assert "changes no evaluation" in plan_of(vary).notes[0]


@pytest.mark.parametrize("key", ["limits.max_segment_rise", "tariffs.today.steps.single"])
def test_the_table_shows_segments_limits_and_steps(key):
    problem = farekern.load(SCENARIO, small_city(), {key: 0.05})
    today, best = problem.evaluate(), problem.solve("max-r")
    text = " ".join(describe_solutions(today, today, [best], detail=False).split())
    assert text.count("segment pupils") >= 2
    assert f"{best.segments['pupils']['revenue']:,.0f}" in text
    assert ("max_segment_rise" if "limits" in key else "to their steps costs") in text


def test_steps_that_lose_only_rounding_are_said_to_cost_nothing():
    problem = farekern.load(SCENARIO, small_city(), {"tariffs.today.steps.single": 0.05})
    today, best = problem.evaluate(), replace(problem.solve("max-r"), step_cost=7e-9)
    assert "costs no revenue" in " ".join(
        describe_solutions(today, today, [best], detail=False).split()
    )
