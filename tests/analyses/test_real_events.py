"""The tables of docs/guides/trust.md are what the agencies' counts give."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import farekern
from farekern.analyses import backtest
from farekern.analyses.fitting.search import changed, fit
from farekern.analyses.fitting.targets import Kind, Target
from tests.helpers.first_scenarios import bart_scenario, first_scenario, revenue_change
from tests.helpers.folders import ROOT

PAGE = (ROOT / "docs/guides/trust.md").read_text("utf-8").replace("**", "")
TICKETS = {"ride": "ride * trips", "week": "week * 30 / 7", "month": "month"}


def row(*cells):
    return " | ".join(cell if isinstance(cell, str) else f"{cell:.2f}" for cell in cells) + " |"


def test_bart_in_2009(shared, tmp_path):
    event = shared / "backtests" / "bart-2009"
    scenario = first_scenario(tmp_path, "tables", event)

    def tried(damping, **options):
        problem = farekern.load(scenario, overrides={"demand.cost_damping": damping})
        return backtest(problem, event / "after.csv", tariff="after", trend="fit", **options)

    found = tried(1, fit="elasticity,cost_damping,ticket_nest")
    no_change, spreadsheet, ours, _ = found.errors.column("error")
    assert (round(no_change, 2), round(spreadsheet, 2)) == (7.37, 6.60)
    assert ours <= spreadsheet
    assert row("all", "1,366", no_change, spreadsheet, ours) in PAGE
    for band, count, _, *errors in found.by_rise.rows:
        assert row(band, str(count), *errors[:3]) in PAGE
    prose = " ".join(PAGE.replace("−", "-").split())
    for damping in (0, 0.5):
        assert f" is {tried(damping).errors.column('error')[2]:.2f}" in prose
    elasticity, nest, damping = (estimate[2:5] for estimate in found.estimates.rows)
    assert "{:.2f} ({:.2f} to {:.2f})".format(*elasticity) in prose
    assert "{:g} ({:.2f} to {:g})".format(*damping) in prose
    assert nest == (None, None, None)

    counts, problem = pd.read_csv(event / "after.csv"), farekern.load(scenario)
    inland = counts[(counts[["origin", "destination"]] != "SFIA").all(axis=1)]
    for name, taken in {
        "airport's pairs": inland,
        "trips start": counts.groupby("origin", as_index=False)[["trips", "expected"]].sum(),
        "from 2008": counts.drop(columns="expected"),
    }.items():
        assert row(name, *backtest(problem, taken, trend="fit").errors.column("error")) in PAGE
    assert backtest(problem, inland, trend="fit", fit="elasticity,cost_damping").fitted == {}


@pytest.fixture(scope="module")
def new_york(shared):
    """Each period's prices, and its tickets' shares."""
    text = (shared / "backtests" / "README.md").read_text("utf-8").replace(",", "")
    rows = re.findall(r"^\| \w+ 20\d\d \|(.*)\|$", text, re.MULTILINE)
    numbers = [list(map(float, re.findall(r"[\d.]+", line))) for line in rows]
    return [
        (
            dict(zip(TICKETS, (ride / bonus, week, month), strict=True)),
            np.divide(swipes, sum(swipes)),
        )
        for ride, bonus, week, month, *swipes in numbers
    ]


@pytest.mark.parametrize("nest", [1, 0.2, 0.1, 0.05])
def test_new_yorks_ticket_shares(new_york, nest):
    ends = {"origin": ["a"], "destination": ["b"]}
    city = farekern.build_instance(
        {"stop": ["a", "b"]},
        {"from": ["a"], "to": ["b"], "km": [8], "minutes": [20]},
        {"line": ["1"], "stops": ["a > b"], "capacity": [1000], "cost_per_km": [10]},
        ends | {"transit": [1e6], "car": [3e6], "car_km": [8], "car_minutes": [20]},
    )
    demand = {"elasticity": -0.3, "cost_damping": 1, "ticket_nest": nest, "counts": "trips"}
    demand |= {"value_of_time": 0, "car_per_km": 0}
    errors = []
    for (fares, shares), (later_fares, later_shares) in pairwise(new_york):
        scenario = {"demand": demand, "tariffs": {"today": {"fares": fares, "tickets": TICKETS}}}
        targets = [Target(Kind.SHARE, *both) for both in zip(TICKETS, shares[:2], strict=False)]
        changes = fit(farekern.load(scenario, city), targets).changes
        problem = farekern.load(changed(scenario, changes), city)
        counts = {"ticket": list(TICKETS), "trips": later_shares}
        found = backtest(problem, counts, fares=later_fares, trend="fit").counts
        forecasts = np.array([each[4:] for each in found.rows])
        errors.append(
            100 * abs(forecasts / forecasts.sum(axis=0) - later_shares[:, None]).mean(axis=0)
        )
    for name, own in zip(
        ("no change", "spreadsheet", f"= {nest}`"), np.transpose(errors), strict=True
    ):
        assert row(name + ", `init`'s" * name.endswith("0.05`"), *own, own.mean()) in PAGE


def test_what_a_pass_does_to_barts_revenue(shared, tmp_path):
    scenario = bart_scenario(shared, tmp_path)
    for dollars in (1000, 400, 200):
        tariff = {"tickets": {"single": "level * fare * trips", "pass": str(dollars)}}
        changes = [
            revenue_change(scenario, tariff, **{"demand.ticket_nest": nest})
            for nest in (1, 0.2, 0.1, 0.05)
        ]
        assert (
            row(f"${dollars:,}", *(f"{change:+z.1%}".replace("-", "−") for change in changes))
            in PAGE
        )
