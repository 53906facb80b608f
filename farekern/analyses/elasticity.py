"""How demand answers a change in today's prices (docs/guides/calibrate.md)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real

import numpy as np

from farekern.analyses.choices import demand_by_trips
from farekern.errors import InputError, suggest
from farekern.model.car import find_car
from farekern.model.choice import CheapestTrip
from farekern.model.instance import Floats
from farekern.problem import Problem, engine_of
from farekern.results import Result, detail_of
from farekern.storage.table import Cell, Table, show
from farekern_kernels.layout import DEMAND

# Balances the central difference's error, about step², against rounding, about 1e-16 / step.
POINT_STEP = 2e-5
GROUPINGS = ("ticket", "fare", "trips")
_BANDS = 6


@dataclass(frozen=True)
class Elasticities:
    """Relative changes in demand over that in price; NaN where there is no demand."""

    overall: float
    tickets: dict[str, float]
    segments: dict[str, float]
    car: float


def _either_side(
    problem: Problem, today: Result, tickets: Iterable[str], rise: float | None
) -> tuple[Result, Result, float]:
    """Return the results at lower and higher prices of these tickets, and the step between."""
    engine = engine_of(problem)
    if rise is not None:
        return today, engine.dearer(dict.fromkeys(tickets, 1 + rise)), rise
    low, high = (engine.dearer(dict.fromkeys(tickets, 1 + s * POINT_STEP)) for s in (-1, 1))
    return low, high, 2 * POINT_STEP


def elasticities(
    problem: Problem,
    tickets: Iterable[str] | None = None,
    *,
    rise: float | None = None,
    today: Result | None = None,
) -> Elasticities:
    """Return the elasticities with the prices of some of the baseline's tickets, by default all.

    rise   0.05 compares today with prices 5% higher; by default, the point elasticity
    today  `problem.evaluate()`, if it is at hand
    """
    today = today or problem.evaluate()
    names = list(today.tickets if tickets is None else tickets)
    low, high, step = _either_side(problem, today, names, rise)

    def ratio(change: float, base: float) -> float:
        return change / step / base if base > 0 else math.nan

    def by(table: str) -> dict[str, float]:
        base, before, after = (getattr(result, table) for result in (today, low, high))
        return {n: ratio(after[n]["demand"] - before[n]["demand"], base[n]["demand"]) for n in base}

    # Those who leave transit take the car, unless they have none.
    settings, city = engine_of(problem).settings, problem.instance
    carless = [name for name, segment in settings.segments.items() if not segment.car]
    stay_home = sum(low.segments[n]["demand"] - high.segments[n]["demand"] for n in carless)
    everyone = find_car(city, settings.demand).trips.sum() + city.pairs.transit.sum()
    return Elasticities(
        overall=ratio(high.demand - low.demand, today.demand),
        tickets=by("tickets"),
        segments=by("segments") if settings.segments else {},
        car=ratio(low.demand - high.demand - stay_home, float(everyone) - today.demand),
    )


def elasticity_table(problem: Problem, rise: float | None = 0.05, by: str = "ticket") -> Table:
    """Return own and cross elasticities: the paper's Table 1.

    A row's ticket gets dearer by `rise`, and a column's demand answers. None gives point values.
    By "fare" or "trips", all tickets get dearer, and the rows are bands of today's price of a trip
    or of trips a period.
    """
    if by not in GROUPINGS:
        raise InputError(f"cannot give elasticities by {by!r:.80}. {suggest(str(by), GROUPINGS)}")
    if rise is not None and not (
        isinstance(rise, Real) and -1 <= rise <= 100 and abs(rise) >= 1e-9
    ):
        raise InputError(
            f"rise must be a fraction from -1 to 100 and not next to 0, such as 0.05 for 5%, "
            f"not {rise!r:.80}."
        )
    today = problem.evaluate()
    change = "a very small rise" if rise is None else f"a change of {100 * rise:+g}%"
    if by != "ticket":
        return _by_band(problem, today, rise, by, change)
    cases = [(name, [name]) for name in today.tickets]
    cases += [("all tickets", list(today.tickets))] * (len(cases) > 1)
    rows: list[list[Cell]] = []
    for name, tickets in cases:
        found = elasticities(problem, tickets, rise=rise, today=today)
        rows.append([name, *found.tickets.values(), found.car, found.overall])
    columns = ["price of", *today.tickets, "car", "all transit"]
    for at, name in enumerate(today.tickets, 1):
        while columns.count(columns[at]) > 1:  # a ticket may be called "car"
            columns[at] = name = f"{name} ticket"
    note = (
        "The percentage change in the column's demand for each 1% on the row's price, "
        f"worked out by the model for {change} in today's prices."
    )
    return Table("Price elasticities", columns, rows, note)


def _by_band(problem: Problem, today: Result, rise: float | None, by: str, change: str) -> Table:
    low, high, step = _either_side(problem, today, list(today.tickets), rise)
    bands = (_fare_bands if by == "fare" else _trip_bands)([today, low, high])
    rows = [
        [name, base, (after - before) / step / base]
        for name, (base, before, after) in bands.items()
        if base > 0
    ]
    title, column = (
        ("today's fare", "a trip today") if by == "fare" else ("trips", "trips a period")
    )
    note = f"Each band's demand as all prices rise together, worked out by the model for {change}."
    return Table(f"Price elasticity by {title}", [column, "demand", "elasticity"], rows, note)


def _trip_bands(results: list[Result]) -> dict[str, Floats]:
    markets = (detail_of(result).market for result in results)
    found = [demand_by_trips(market, market.tariff.listed, _BANDS) for market in markets]
    demand = np.array([by_ticket.sum(axis=1) for _, by_ticket in found])
    names = [f"{low} to {high}" if low < high else str(low) for low, high in found[0][0]]
    return dict(zip(names, demand.T, strict=True))


def _fare_bands(results: list[Result]) -> dict[str, Floats]:
    """The cheapest and the dearest twentieth of the riders have bands of their own."""
    market = detail_of(results[0]).market
    listed, rows = market.tariff.listed, market.rows.row_of_pair
    prices = np.concatenate(
        [CheapestTrip(w, market.offer(w), market.rows)(listed) for w in market.segments]
    )
    prices = prices.round(9)
    demand = np.array(
        [[own.by_row[DEMAND, rows] for own in detail_of(r).sums.by_group] for r in results]
    ).reshape(len(results), -1)
    prices, demand = prices[demand[0] > 0], demand[:, demand[0] > 0]
    marks = (0.05, 0.25, 0.5, 0.75, 0.95)
    tops = np.quantile(prices, marks, weights=demand[0], method="inverted_cdf")
    band = np.searchsorted(np.unique(tops), prices)
    found: dict[str, Floats] = {}
    for members in (band == number for number in np.unique(band)):
        ends = (show(float(end), "fare") for end in (prices[members].min(), prices[members].max()))
        name = " to ".join(dict.fromkeys(ends))
        found[name] = found.get(name, 0) + demand[:, members].sum(axis=1)
    return found
