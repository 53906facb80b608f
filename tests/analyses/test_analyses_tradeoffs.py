import io

import numpy as np
import pytest
from matplotlib import rc_context

import farekern
from farekern.analyses.subsidy import costless_gain, demand_by_subsidy, free_travel, frontier
from farekern.analyses.uncertainty import uncertainty
from farekern.reporting.appendix import places, tradeoffs
from farekern.reporting.parts import STYLE
from farekern.reporting.study import Study
from tests.helpers.cities import demo_scenario, small_city


def load(**settings):
    return farekern.load(demo_scenario(**settings), small_city())


def test_the_subsidy_curve_is_max_d_and_ends_at_free_travel():
    rows = demand_by_subsidy(load(), points=4).records()
    free = free_travel(load()).records()[0]
    assert rows[-1]["subsidy"] == free["subsidy needed"]
    assert rows[-1]["riders"] == pytest.approx(free["riders"])
    first, second, third, _ = rows
    assert third["riders"] == pytest.approx(load(subsidy=third["subsidy"]).solve("max-d").demand)
    for column, start in (("subsidy per extra rider", first), ("the same, last step", second)):
        bought = third[column] * (third["riders"] - start["riders"])
        assert bought == pytest.approx(third["subsidy"] - start["subsidy"])


def test_an_infeasible_subsidy_has_no_numbers():
    rows = demand_by_subsidy(load(), [1e9, -1e9]).records()
    assert [row["status"] for row in rows] == ["infeasible", "optimal"]
    assert rows[0]["riders"] is None


def test_the_frontier_trades_profit_for_riders_whatever_the_subsidy():
    table = frontier(load(subsidy=1e6), points=5)
    assert table.column("profit")[0] == pytest.approx(load().solve("max-p").objective)
    assert (np.diff(table.column("profit")) < 0).all()
    assert (np.diff(table.column("riders")) > 0).all()


def test_each_costless_gain_keeps_the_other_measure():
    today, riders, profit = costless_gain(load(subsidy=1e6)).records()
    assert riders["profit"] == pytest.approx(today["profit"], rel=1e-5)
    assert profit["riders"] == pytest.approx(today["riders"])
    assert riders["riders gained"] > 0
    assert profit["profit gained"] > 0


def test_a_draw_is_the_scenario_with_its_factors():
    def scaled(mu, time, cost):
        own = {"share": 0.3, "mu": 0.05 * mu, "value_of_time": 0.2 * time}
        return load(
            demand={"mu": 0.03 * mu, "value_of_time": 0.1 * time},
            service={"cost_scale": 0.5 * cost},
            segments={'a.b "c': own, "rest": {}},
        )

    problem = scaled(1, 1, 1)
    proposal = problem.solve("max-p")
    found = uncertainty(problem, proposal, draws=3, ranges={"cost": (2, 3)})
    assert found == uncertainty(problem, proposal, draws=3, ranges={"cost": (2, 3)})
    assert all(2 <= factor <= 3 for factor in found.draws.column("cost factor"))
    world, row = scaled(*found.draws.rows[0][:3]), found.draws.records()[0]
    kept = world.evaluate(proposal.fares)
    assert row["riders"] == pytest.approx(kept.demand)
    assert row["change in cost"] == pytest.approx(kept.cost - world.evaluate().cost)
    assert row["best monthly[1]"] == pytest.approx(world.solve("max-p").fares["monthly[1]"])


@pytest.mark.slow
def test_infeasible_draws_are_counted_and_left_out_of_the_best_fares():
    problem = load(subsidy=-1e9)
    found = uncertainty(problem, problem.solve("max-d"), draws=2)
    assert dict(found.counts.rows)["infeasible"] == 2
    assert set(found.fares.column("median")) == {None}
    assert not found.outcomes.rows


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ranges": {"costs": (1, 2)}}, "unknown range"),
        ({"ranges": {"mu": (2, 1)}}, "the lower first"),
        ({"ranges": {"mu": 0.3}}, "two factors"),
        ({"draws": 0}, "draws must be"),
    ],
)
def test_bad_ranges_are_named(options, message):
    with pytest.raises(farekern.InputError, match=message):
        uncertainty(load(), load().solve("max-r"), **options)


def changed(**keys):
    tariff = demo_scenario()["tariffs"]["zones"]
    return {"tariffs": {"zones": tariff | keys}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "tariff", "model", "proposed"),
    [
        ({}, "distance", "max-s", True),
        ({"limits": {"min_demand": 1e9}}, "zones", "max-d", False),
        ({"service": {"cost_scale": 0}, "demand_measure": "passenger-km"}, "zones", "max-d", True),
        (changed(max_rise=0.1, steps={"single": 0.1}), "zones", "max-r", True),
        (changed(fixed=["single", "monthly"]), "zones", "max-p", True),
        (changed(rules=["single[1] >= 2", "single[1] <= 1"]), "zones", "max-r", False),
    ],
)
def test_the_parts_draw_in_awkward_cases(settings, tariff, model, proposed):
    problem = load(**settings)
    solutions = {model: problem.solve(model, tariff=tariff)}
    study = Study(problem, tariff, problem.evaluate(), solutions, model)
    assert (study.proposal is not None) == proposed
    with rc_context(STYLE):
        makers = [*places.PARTS, tradeoffs.riders_against_profit, tradeoffs.subsidies]
        for part in [*(make(study) for make in makers), tradeoffs.how_sure(study)]:
            assert part.text
            assert not {"nan", "None", "–"} & set(" ".join(part.text).split())
            for figure, _ in part.figures:
                figure.savefig(io.StringIO(), format="svg")
