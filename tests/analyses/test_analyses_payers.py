import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import rc_context
from scipy.special import expit

import farekern
from farekern.analyses.bridge import revenue_bridge
from farekern.analyses.groups import GROUPINGS
from farekern.analyses.incidence import who_pays, worst_hit_pairs
from farekern.errors import InputError
from farekern.reporting.appendix.payers import PARTS
from farekern.reporting.parts import STYLE
from farekern.reporting.study import Study
from tests.helpers.cities import demo_scenario, scenario_with, small_city
from tests.helpers.naive import Naive

SEGMENTS = {
    "pupils": {"share": 0.2, "car": False, "tickets": ["single"], "max_trips": 20, "mu": 0.05},
    "others": {},
}
FLAT = {
    "baseline": "flat",
    "tariffs": {
        "flat": {"fares": {"ride": 2.0}, "tickets": {"single": "ride * trips"}},
        "renamed": {"fares": {"ride": 3.0}, "tickets": {"paper": "ride * trips"}},
        "pass": {
            "fares": {"ride": 2.0, "month": 50.0},
            "tickets": {"single": "ride * trips", "month": "month"},
        },
    },
}
CAPPED = {"fares": {"ride": 2.0, "cap": 50.0}, "tickets": {"single": "min(ride * trips, cap)"}}
NESTED = {"counts": "trips", "ticket_nest": 0.4, "ticket_constants": {"single": 5}}
CASES = [
    (demo_scenario(), "zones", {"single[1]": 2.0, "monthly[2]": 40}),
    (demo_scenario(), "distance", {}),
    (demo_scenario(demand=NESTED), "reduced", {"monthly[1]": 1e5}),
    (demo_scenario(segments=SEGMENTS), "tapered", {}),
    ({"baseline": "c", "tariffs": {"c": CAPPED}}, "c", {"cap": 30, "ride": 2.5}),
    (FLAT, "flat", {"ride": 0}),
]


def proposal(scenario, tariff=None, fares=None, city=None):
    problem = farekern.load(scenario, city or small_city())
    return problem, problem.evaluate(fares, tariff=tariff)


def steps(*proposed):
    return revenue_bridge(*proposal(*proposed)).column("revenue")


@pytest.mark.parametrize("case", CASES)
def test_the_bridge_adds_up_to_the_kernels_revenue(case):
    today, *causes, new = steps(*case)
    assert today + sum(causes) == pytest.approx(new, abs=1e-11 * today)


def test_a_cause_is_zero_when_it_is_absent():
    assert steps(demo_scenario())[1:4] == [0, 0, 0]
    for tariff in ("flat", "renamed"):
        today, price, switching, riders, _ = steps(FLAT, tariff, {"ride": 3.0})
        assert (price, switching) == (pytest.approx(today / 2), 0)
        assert riders < 0
    for baseline, tariff in (("flat", "pass"), ("pass", "flat")):
        _, price, switching, _, _ = steps(FLAT | {"baseline": baseline}, tariff)
        assert price == 0 != switching


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("by", GROUPINGS)
def test_groups_cover_todays_riders(case, by):
    problem, result = proposal(*case)
    table = who_pays(problem, result, by)
    riders = np.array(table.column("riders today"))
    assert riders.sum() == pytest.approx(problem.evaluate().demand, rel=1e-11)
    if by != "ticket":
        after = riders @ (1 + np.array(table.column("change in riders")))
        assert after == pytest.approx(result.demand, rel=1e-11)


def test_payments_are_those_of_the_plain_model():
    scenario = scenario_with(3)
    naive = Naive(small_city(), scenario)
    fares = {
        name: fare * (1.3 if at % 2 else 0.8)
        for at, (name, fare) in enumerate(naive.listed().items())
    }
    before, after = naive.prices(), naive.prices(fares)
    (z, old), (_, new) = naive.choice(before, naive.y), naive.choice(after, naive.y)
    riders = naive.rho[:, None] * expit(z) * naive.w
    paid = (riders * old * before).sum()
    (row,) = who_pays(*proposal(scenario, None, fares)).records()
    assert row["change"] == pytest.approx((riders * old * after).sum() / paid - 1)
    assert row["after switching"] == pytest.approx((riders * new * after).sum() / paid - 1)
    assert row["pay more"] == pytest.approx((riders * old * (after > before)).sum() / riders.sum())


def test_only_holders_of_the_dearer_ticket_pay_more():
    case = proposal(demo_scenario(), None, {"single[1]": 1.45 * 1.1, "single[2]": 2.2 * 1.1})
    single, monthly = who_pays(*case, "ticket").records()
    assert (single["pay more"], single["change"]) == pytest.approx((1, 0.1))
    assert (monthly["pay more"], monthly["pay less"], monthly["change"]) == (0, 0, 0)


def test_the_worst_hit_pairs_are_the_longest_under_a_distance_fare():
    by_km = {"fares": {"rate": 0.5}, "tickets": {"single": "rate * km * trips"}}
    city = small_city()
    names = np.array([f"<b>{stop}" for stop in city.stops.id])
    city = replace(city, stops=replace(city.stops, name=names))
    scenario = FLAT | {"tariffs": FLAT["tariffs"] | {"km": by_km}}
    worst = worst_hit_pairs(*proposal(scenario, "km", None, city), 3).records()
    assert worst[0]["km"] == pytest.approx(city.pairs.km[city.pairs.transit > 0].max())
    assert worst[0]["change"] == pytest.approx(worst[0]["km"] / 4 - 1)
    assert len(worst) == 3
    assert worst[0]["from"] in names
    assert not worst_hit_pairs(*proposal(FLAT, None, {"ride": 1})).rows


def test_bad_arguments_are_named():
    problem, result = proposal(FLAT)
    with pytest.raises(InputError, match="ticket"):
        who_pays(problem, result, "tickets")
    with pytest.raises(InputError, match="another problem"):
        who_pays(proposal(FLAT | {"demand": {"mu": 0.02}})[0], result)


@pytest.mark.parametrize(("ride", "subsidy", "drawn"), [(2, 1e9, 1), (0, 1e9, 1), (2, -1e12, 0)])
def test_parts_cope_with_free_travel_and_no_optimum(ride, subsidy, drawn):
    overrides = {"tariffs.flat.fares.ride": ride, "subsidy": subsidy}
    problem = farekern.load(FLAT, small_city(), overrides)
    model = "max-d" if ride else "max-r"
    study = Study(problem, "flat", problem.evaluate(), {model: problem.solve(model)}, model)
    with rc_context(STYLE):
        for part in (make(study) for make in PARTS):
            assert bool(part.tables) == drawn
            # When all ride free, every group's bar would be the same.
            is_even = ride and part.title.startswith("Who pays")
            assert bool(part.figures) == (drawn and not is_even)
            for figure, _ in part.figures:
                figure.savefig(io.BytesIO(), format="svg")
