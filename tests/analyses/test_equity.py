"""Three pairs, whose riders, prices and shares are small enough to work out by hand."""

from dataclasses import replace

import numpy as np
import pytest

import farekern
from farekern.analyses import who_pays
from farekern.errors import InputError
from tests.helpers.cities import small_city
from tests.helpers.three_pairs import TARIFF, three_pairs


def load(overrides=None, **settings):
    scenario = {"demand": {"counts": "trips", "days": 10}, "tariffs": {"t": TARIFF}} | settings
    return farekern.load(scenario, three_pairs(), overrides)


def groups(fares, problem=None, **how):
    problem = problem or load()
    table = who_pays(problem, problem.evaluate({f"ride[{k}]": v for k, v in fares.items()}), **how)
    return {row[table.columns[0]]: row for row in table.records()}


def figures(row):
    return [row[name] for name in ("share of riders", "share of extra money", "change")]


def test_overlapping_shares_are_as_worked_out_by_hand():
    found = groups({"ab": 3, "ac": 4.5}, shares=["minority", "poor"], threshold=0.05)
    assert list(found) == ["minority", "not minority", "poor", "not poor", "everyone"]
    # A day's extra money is 100 + 50. Minority riders pay 160 + 120 + 240 today, and 80 + 30 more.
    assert figures(found["minority"]) == pytest.approx([200 / 500, 110 / 150, 110 / 520])
    assert figures(found["not minority"]) == pytest.approx([300 / 500, 40 / 150, 40 / 680])
    assert figures(found["poor"]) == pytest.approx([200 / 500, 50 / 150, 50 / 400])
    assert found["minority"]["gap"] == pytest.approx(110 / 520 - 40 / 680)
    assert found["poor"]["gap"] == pytest.approx(50 / 400 - 100 / 800)
    assert [found[name]["over threshold"] for name in ("minority", "poor")] == ["yes", "no"]
    assert found["everyone"]["extra money"] == pytest.approx(150 * 10)


@pytest.mark.parametrize(
    ("fares", "test", "gap", "over"),
    [
        ({"ab": 3, "ac": 4.5}, "share", 110 / 150 - 0.4, "yes"),
        ({"ab": 2.2, "bc": 2.2, "ac": 4.4}, "rise", 0, "no"),
        ({"bc": 1}, "rise", -60 / 520 + 240 / 680, "yes"),  # a cut that goes mostly to others
        ({"bc": 1}, "share", 0.4 - 60 / 300, "yes"),
        ({"ab": 1}, "share", 0.4 - 0.8, "no"),
        ({}, "share", 0, "no"),
        ({"ab": 3.5, "bc": 1.5}, "rise", 90 / 520 + 90 / 680, "yes"),  # no extra money in all
        ({"ab": 3.5, "bc": 1.5}, "share", None, "yes"),
        ({"ab": 0.5, "bc": 2.5}, "share", None, "no"),
    ],
)
def test_the_gap_of_rises_cuts_and_both(fares, test, gap, over):
    row = groups(fares, shares=["minority"], threshold=0.05, test=test)["minority"]
    assert (row["gap"], row["over threshold"]) == (pytest.approx(gap, abs=1e-9), over)
    assert (row["share of extra money"] is None) == (len(fares) != 1 and "ac" not in fares)


def test_thresholds_come_from_the_scenario_by_group_and_one_that_is_just_met_holds():
    problem = load(equity={"shares": ["minority", "poor"], "threshold": {"minority": 0.4}})
    found = groups({"ab": 3}, problem, shares=["minority", "poor"], test="share")
    assert found["minority"]["gap"] == pytest.approx(0.4)
    assert [found[name]["over threshold"] for name in ("minority", "poor")] == ["no", None]


def test_a_group_that_is_empty_or_rode_free_gets_no_false_figure():
    assert groups({"ab": 3}, shares=["nobody"], threshold=0)["nobody"]["over threshold"] is None
    free = load({"tariffs.t.fares.ride.ab": 0, "tariffs.t.fares.ride.ac": 0})
    row = groups({"ab": 1}, free, shares=["renters"], threshold=0.5)["renters"]
    assert (row["change"], row["gap"], row["over threshold"]) == (None, None, "yes")


def test_a_share_that_is_a_segments_pays_that_segments_prices():
    segments = {"low": {"share": "poor"}, "rest": {}}
    problem = load(
        segments=segments,
        baseline="t",
        tariffs={"t": TARIFF, "cut": TARIFF | {"discounts": {"low": 0.5}}},
    )
    for name in ("low", "poor"):
        table = who_pays(problem, problem.evaluate(tariff="cut"), shares=[name])
        assert table.column("change") == pytest.approx([-0.5, 0, -200 / 1200])


def test_a_new_pass_that_only_others_can_use_shows_after_switching():
    with_pass = TARIFF | {"tickets": TARIFF["tickets"] | {"pass": "20 + 1000 * origin_renters"}}
    problem = load(baseline="t", tariffs={"t": TARIFF, "pass": with_pass})
    table = who_pays(problem, problem.evaluate(tariff="pass"), shares=["renters"], threshold=0.05)
    assert (table.column("gap")[0], table.column("over threshold")[0]) == (0, "after switching")


@pytest.mark.parametrize(
    ("by", "expected"),
    [
        ("leg", {"ab": [0.2, 2 / 3, 0.5], "ac": [0.2, 1 / 3, 0.125], "bc": [0.6, 0, 0]}),
        ("zone", {"in": [0.4, 1, 0.25], "out": [0.6, 0, 0]}),
        ("destination_zone", {"out": [1, 1, 0.125]}),
        ("poor", {"0": [0.2, 1 / 3, 0.125], "0.5": [0.8, 2 / 3, 0.125]}),
    ],
)
def test_an_attribute_gives_a_group_for_each_value(by, expected):
    found = groups({"ab": 3, "ac": 4.5}, by=by)
    assert {name: pytest.approx(figures(row)) for name, row in found.items()} == expected


def test_each_value_is_tested_against_all_the_others():
    found = groups({"ab": 3, "ac": 4.5}, by="zone", threshold=0.1)
    assert [(row["gap"], row["over threshold"]) for row in found.values()] == [
        (pytest.approx(0.25), "yes"),
        (pytest.approx(-0.25), "no"),
    ]


def test_many_numbers_are_banded_and_empty_ones_are_kept():
    city = small_city()
    income = np.linspace(40_000, 90_000, 101)
    income[-1] = np.nan
    city = replace(city, pairs=replace(city.pairs, attributes={"income": income}))
    flat = {"fares": {"ride": 2}, "tickets": {"single": "ride * trips"}}
    problem = farekern.load({"tariffs": {"t": flat}}, city)
    table = who_pays(problem, problem.evaluate({"ride": 3}), "income")
    riders = dict(zip(table.column("income"), table.column("riders today"), strict=True))
    today = problem.evaluate().pairs["demand"]
    assert [*riders][:2] == ["under 50,000", "50,000 to under 60,000"]
    assert riders["50,000 to under 60,000"] == pytest.approx(today[20:40].sum())
    assert riders["(no value)"] == pytest.approx(today[-1])
    assert sum(riders.values()) == pytest.approx(today.sum())


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"by": "minorty"}, "'minority'"),
        ({"by": ["minority", "poor"]}, "as shares"),
        ({"shares": ["renter"]}, "'renters'"),
        ({"shares": ["percent"]}, "is 80 for the pair a > b.*by 100"),
        ({"shares": ["leg"]}, "must be a number"),
        ({"shares": ["poor"], "threshold": 5}, "threshold = 5"),
        ({"shares": ["poor"], "threshold": {"por": 0.1}}, "'poor'"),
        ({"shares": ["poor"], "test": "shares"}, "'share'"),
        ({"shares": ["poor"], "by": "leg"}, "not both"),
    ],
)
def test_bad_groups_are_named(how, message):
    with pytest.raises(InputError, match=message):
        groups({}, **how)


@pytest.mark.parametrize("by", ["everyone", "segment", "ticket", "distance", "frequency"])
def test_a_released_call_keeps_its_nine_columns(by):
    problem = load(equity={"shares": ["minority"], "threshold": 0.05})
    result = problem.evaluate({"ride[ab]": 3})
    plain, full = who_pays(problem, result, by), who_pays(problem, result, by, test="rise")
    assert (len(plain.columns), plain.columns[-1]) == (9, "change in riders")
    assert plain.rows == tuple(row[:9] for row in full.rows)
    assert sum(full.column("share of extra money")) == pytest.approx(1)
