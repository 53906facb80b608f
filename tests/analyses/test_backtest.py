"""Backtests: their files, their errors and their fits, on synthetic counts."""

from dataclasses import replace
from functools import cache

import msgspec
import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import farekern
from farekern.analyses import backtest
from farekern.analyses.fitting.search import changed, fit
from farekern.analyses.fitting.targets import Kind, Target
from farekern.problem import engine_of, variant
from tests.helpers.cities import DATA
from tests.helpers.counts import ALL, counted, write

START = {"elasticity": -0.3, "cost_damping": 1, "ticket_nest": 0.05, "counts": "trips"}
TRUTH = {"elasticity": -0.42, "cost_damping": 0.6, "ticket_nest": 0.25}


@cache
def city():
    """Fares by distance, which then rose by between nothing and a half."""
    plain, rng = (
        farekern.synthetic_city(districts=20, lines=8, arcs=120, pairs=300),
        np.random.default_rng(0),
    )
    fare = (1 + 0.3 * plain.pairs.km).round(2)
    later = (fare * rng.choice([1, 1.04, 1.1, 1.25, 1.5], 300)).round(2)
    pairs = replace(
        plain.pairs,
        transit=plain.pairs.transit + 30,
        attributes={"fare": fare, "fare_after": later},
    )
    return replace(plain, pairs=replace(pairs, car=3 * pairs.transit))


@cache
def load(monthly=False, **demand):
    tickets = {"single": "fare * trips"} | ({"monthly": "80"} if monthly else {})
    after = {"tickets": tickets | {"single": "fare_after * trips"}}
    scenario = {
        "baseline": "today",
        "demand": START | demand,
        "tariffs": {"today": {"tickets": tickets}, "after": after},
    }
    return farekern.load(scenario, city())


def errors(found):
    return dict(zip(found.errors.column("forecast"), found.errors.column("error"), strict=True))


@pytest.mark.parametrize("trend", [0.0, -0.04, "fit"])
def test_the_errors_are_weighted_root_mean_squares_of_logarithms(trend):
    rng, pairs = np.random.default_rng(1), city().pairs
    counts = counted(load(**TRUTH), rng.lognormal(-0.03, 0.05, 300))
    expected = pairs.transit * rng.lognormal(0, 0.02, 300)
    found = backtest(load(), counts | {"Expected (no rise)": expected}, trend=trend)
    rise = pairs.attributes["fare_after"] / pairs.attributes["fare"]
    factors = {
        "no change": 1,
        "spreadsheet": rise**-0.3,
        "farekern": counted(load())["trips"] / pairs.transit,
    }
    for name, factor in factors.items():
        miss = np.log(counts["trips"] / expected / factor)
        miss -= np.average(miss, weights=pairs.transit) if trend == "fit" else np.log1p(trend)
        assert errors(found)[name] == pytest.approx(
            100 * np.average(miss**2, weights=pairs.transit) ** 0.5
        )
        for band, among in (("none", rise == 1), ("over 40%", rise > 1.4)):
            (row,) = (row for row in found.by_rise.records() if row["rise"] == band)
            assert row["counts"] == among.sum()
            assert row[name] == pytest.approx(
                100 * np.average(miss[among] ** 2, weights=pairs.transit[among]) ** 0.5
            )
    assert sum(found.by_rise.column("counts")) == 300


def by_stop(end, column="stop", value="trips"):
    frame = pd.DataFrame(counted(load(True))).groupby(end)["trips"].sum()
    return {column: frame.index.tolist(), value: frame.tolist()}


def by_ticket(problem):
    sold = problem.evaluate(tariff="after").tickets
    return {"ticket": list(sold), "trips": [totals["demand"] for totals in sold.values()]}


@pytest.mark.parametrize(
    ("columns", "by"),
    [
        (lambda: counted(load(True)), "pair"),
        (lambda: by_stop("origin"), "stop"),
        (lambda: by_stop("origin", "Station", "Entries"), "stop"),
        (lambda: by_stop("origin", "Station Name", "Boardings per day"), "stop"),
        (lambda: by_stop("destination", "destination"), "stop"),
        (lambda: by_stop("destination", "stop", "avg offs"), "stop"),
        (lambda: counted(load(True)) | {"transit": city().pairs.transit}, "pair"),
        (
            lambda: {"period": ["2024"], "trips": [load(True).evaluate(tariff="after").demand]},
            "total",
        ),
        (lambda: by_stop("destination", "stop_id", "exits"), "stop"),
        (lambda: by_ticket(load(True)), "ticket"),
        (lambda: {"trips": [load(True).evaluate(tariff="after").demand]}, "total"),
    ],
)
def test_the_models_own_counts_have_no_error_however_they_are_grouped_or_saved(
    columns, by, tmp_path
):
    columns = columns()
    with xlsxwriter.Workbook(tmp_path / "counts.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "Weekday counts")
        for at, (name, values) in enumerate(columns.items()):
            sheet.write_column(2, at, [name, *values])
    sources = (
        columns,
        pd.DataFrame(columns),
        write(tmp_path / "counts.csv", columns),
        tmp_path / "counts.xlsx",
    )
    for source in sources:
        found = backtest(load(True), source)
        assert found.counts.columns[0] == by
        assert errors(found)["farekern"] < 1e-9 < errors(found)["spreadsheet"]
        assert errors(found)["no change"] > 0.5


def test_a_square_matrix_may_have_exits_as_rows(tmp_path):
    frame = pd.DataFrame(counted(load())).pivot(
        index="destination", columns="origin", values="trips"
    )
    frame.rename_axis(index="stop").to_csv(tmp_path / "square.csv")
    assert (
        errors(backtest(load(), tmp_path / "square.csv", rows_are="destinations"))["farekern"]
        < 1e-9
    )


def test_unmatched_rows_are_accounted_for_and_zeros_are_not_scored(tmp_path):
    counts = {name: list(values) for name, values in counted(load()).items()}
    stop, total = counts["origin"][0], sum(counts["trips"])
    counts["trips"][5] = 0
    for row in (("Nowhere", stop, 0.02 * total), (stop, stop, 7), ("Total", "", total)):
        for column, cell in zip(counts.values(), row, strict=True):
            column.append(cell)
    with pytest.raises(
        farekern.InputError, match=r"(?s)--allow-dropped 0.03.*'Nowhere' \(no such stop"
    ):
        backtest(load(), counts)
    found = backtest(load(), counts, allow_dropped=0.05)
    assert "Trips dropped, no trips before, or none expected: 7 in 1 pair" in found.account
    assert any("Not scored" in note and ": 1 of the pairs" in note for note in found.notes)
    assert errors(found)["farekern"] < 1e-9


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "holds no counts"),
        ("start,end,trips\na,b,5\nb,a,4\n", {}, "none of the columns start, end, trips says"),
        ("ticket,revenue\nsingle,5\n", {}, "which column holds the trips"),
        ("trips\n3,700\n", {}, "the header has 1 columns, but this row has 2: '3 . 700'"),
        ("trips\n5\n", {"fit": True}, "cannot fit 'True'"),
        ("trips\n5\n6\n", {}, "row 3: a total is one row"),
        ("trips\n5\n", {"trend": "fit"}, "would match one count exactly"),
        ("trips\n5\n", {"trend": "5%"}, "the trend must be"),
        ("trips\n5\n", {"trend": -1}, "the trend must be"),
        ("trips\n5\n", {"fit": "elastcity"}, "Did you mean 'elasticity'"),
        ("trips\n5\n", {"tariff": "later"}, "unknown tariff 'later'"),
        ("trips\n0\n", {}, "has any trips"),
        ("ticket,trips\nsingle,-5\n", {}, "row 2, column 'trips': '-5' is negative"),
        ("ticket,trips\nsingle,5\nsingle,6\n", {}, "row 3: 'single' is a duplicate of row 2"),
        ("ticket,trips\nsingel,5\n", {}, "Did you mean 'single'"),
        ("ticket,trips,expected\nsingle,5,many\n", {}, "row 2, column 'expected'.*not a number"),
        ("ticket,trips,expectd\nsingle,5,4\n", {}, "misspelling of 'expected'"),
        ("stop,entries,exits\na,5,4\n", {}, "which column holds"),
    ],
)
def test_bad_input_is_named(tmp_path, text, options, message):
    (tmp_path / "counts.csv").write_text(text)
    with pytest.raises(farekern.InputError, match=message):
        backtest(load(), tmp_path / "counts.csv", **options)


def test_counts_in_another_unit_are_pointed_out():
    assert any(
        "25 times the forecast" in note for note in backtest(load(), counted(load(), 25)).notes
    )


def test_a_new_ticket_is_forecast_and_helps_the_fit():
    def launching(**demand):
        return variant(load(**demand), {"tariffs.after.tickets.monthly": "80"})

    found = backtest(launching(), by_ticket(launching(ticket_nest=0.3)), fit="ticket_nest")
    assert found.counts.column("before")[1] == 0 < found.counts.column("farekern")[1]
    assert found.fitted == {"demand.ticket_nest": pytest.approx(0.3)}


@pytest.mark.parametrize("trend", [-0.04, "fit"])
def test_the_fit_recovers_all_three_from_exact_counts(trend):
    found = backtest(load(True), counted(load(True, **TRUTH), 0.96), trend=trend, fit=ALL)
    assert found.fitted == pytest.approx(
        {f"demand.{name}": TRUTH[name] for name in TRUTH}, abs=1e-3
    )
    assert errors(found)["fitted"] < 0.01


NOISES = {
    "poisson": lambda rng, mean: rng.poisson(1000 * mean) / 1000,
    "lognormal": lambda rng, mean: mean * rng.lognormal(0, 0.005, len(mean)),
}


def coverage(noise, seeds, trend="fit"):
    """Return (seeds, 3) for each setting: the low end, the estimate and the high end."""
    exact, found = counted(load(True, **TRUTH)), {name: [] for name in TRUTH}
    for seed in seeds:
        counts = exact | {"trips": noise(np.random.default_rng(seed), exact["trips"])}
        for row in backtest(load(True), counts, trend=trend, fit=ALL).estimates.records():
            found[row["setting"]].append([row["low"], row["fitted"], row["high"]])
    return {name: np.array(rows, float) for name, rows in found.items()}


@pytest.mark.slow
@pytest.mark.parametrize("noise", NOISES)
def test_the_intervals_cover_about_as_often_as_they_claim(noise):
    covered = []
    for name, rows in coverage(NOISES[noise], range(20)).items():
        low, fitted, high = rows.T
        covered += list((low <= TRUTH[name]) & (TRUTH[name] <= high))
        assert fitted.mean() == pytest.approx(TRUTH[name], abs=3 * fitted.std() / 20**0.5)
        # A 95% interval is 3.9 standard errors wide, and 20 draws give those to about a third.
        assert 2.6 < (high - low).mean() / fitted.std() < 6.5
    assert np.mean(covered) > 0.865  # three standard errors below 95%


@pytest.mark.slow
def test_the_intervals_allow_for_shocks_at_the_one_stop_whose_fares_rose_most():
    pairs = city().pairs
    airport = (pairs.origin == pairs.origin[0]) | (pairs.destination == pairs.origin[0])
    later = pairs.attributes | {
        "fare_after": pairs.attributes["fare"] * np.where(airport, 1.6, 1.05)
    }
    event = replace(city(), pairs=replace(pairs, attributes=later))
    problem = farekern.load(msgspec.to_builtins(engine_of(load()).settings), event)
    exact, covered = counted(variant(problem, {"demand.elasticity": -0.4})), []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        shocks = rng.normal(0, 0.02, len(event.stops.id))
        factors = np.exp(
            shocks[pairs.origin] + shocks[pairs.destination] + rng.normal(0, 0.01, 300)
        )
        counts = exact | {"trips": exact["trips"] * factors}
        _, _, _, low, high, _ = backtest(
            problem, counts, trend="fit", fit="elasticity"
        ).estimates.rows[0]
        covered.append(low <= -0.4 <= high)
    assert np.mean(covered) > 0.85  # three standard errors below 95%


@pytest.mark.slow
@pytest.mark.parametrize("group", [counted, by_ticket])
def test_a_fit_keeps_the_ticket_shares_that_were_calibrated(group):
    def calibrated(nest):
        scenario = msgspec.to_builtins(engine_of(load(True, ticket_nest=nest)).settings)
        found = fit(load(True, ticket_nest=nest), [Target(Kind.SHARE, "monthly", 0.3)])
        return farekern.load(changed(scenario, found.changes), city())

    start = calibrated(0.05)
    found = backtest(start, group(calibrated(0.3)), fit="ticket_nest")
    assert found.fitted["demand.ticket_nest"] == pytest.approx(0.3, abs=1e-3)
    today = variant(start, found.fitted).evaluate()
    assert today.tickets["monthly"]["demand"] / today.demand == pytest.approx(0.3, abs=1e-5)


def test_the_spreadsheet_spares_free_riders_by_ticket_as_by_pair():
    free = {f"tariffs.{name}.discounts.kids": 1 for name in ("today", "after")}
    problem = variant(load(), {"segments": {"kids": {"share": 0.3}, "rest": {}}} | free)
    effects = [
        backtest(problem, group(problem)).errors.rows[1][2] for group in (counted, by_ticket)
    ]
    assert effects[0] == pytest.approx(effects[1])


def untold(found):
    return {row["setting"] for row in found.estimates.records() if "cannot tell:" in row["remark"]}


@pytest.mark.slow
def test_it_says_when_the_data_cannot_tell():
    rng = np.random.default_rng(0)
    one_ticket = backtest(load(), counted(load(**TRUTH)), fit=ALL)
    assert untold(one_ticket) == {"ticket_nest"}
    assert "demand.ticket_nest" not in one_ticket.fitted
    drowned = backtest(load(), counted(load(), rng.lognormal(0, 1, 300)), fit=ALL, trend="fit")
    assert (untold(drowned), drowned.fitted) == (set(TRUTH), {})
    alike = variant(load(), {"tariffs.after.tickets.single": "1.1 * fare * trips"})
    noisy = counted(alike, rng.lognormal(0, 0.02, 300))
    assert "elasticity" in untold(backtest(alike, noisy, fit="elasticity", trend="fit"))
    assert any("changed alike" in note for note in backtest(alike, noisy, trend="fit").notes)
    gained = backtest(load(), counted(load(), 1.2), fit="elasticity")
    assert "did not fall" in gained.estimates.column("remark")[0]
    lost = backtest(load(), {"trips": [0.3 * city().pairs.transit.sum()]}, fit="elasticity")
    assert (untold(lost), lost.fitted) == ({"elasticity"}, {})


def test_one_total_gives_an_elasticity_but_no_interval():
    total = {"trips": [load(elasticity=-0.45).evaluate(tariff="after").demand]}
    found = backtest(load(), total, fit=ALL)
    assert found.fitted == {"demand.elasticity": pytest.approx(-0.45)}
    assert found.estimates.records()[0]["low"] is None
    assert "too few counts" in found.estimates.column("remark")[0]


def test_typed_fares_need_no_tariff_and_no_fare_after_is_explained():
    problem = farekern.load(DATA / "tiny" / "scenario.toml", farekern.import_tables(DATA / "tiny"))
    total = {"trips": [problem.evaluate({"single[1]": 2}).demand]}
    assert errors(backtest(problem, total, fares={"single[1]": 2}))["farekern"] < 1e-9
    with pytest.raises(farekern.InputError, match="no tariff 'after'"):
        backtest(problem, total)
