"""How demand answers a change in today's prices (docs/calibrate.md)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real

from farekern.analyses.table import Cell, Table
from farekern.errors import InputError
from farekern.model.car import find_car
from farekern.problem import Problem
from farekern.results import Result

# Balances the central difference's error, about step², against rounding, about 1e-16 / step.
POINT_STEP = 2e-5


@dataclass(frozen=True)
class Elasticities:
    """Relative changes in demand over that in price; NaN where there is no demand."""

    overall: float
    tickets: dict[str, float]
    segments: dict[str, float]
    car: float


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
    if rise is None:
        low, high = (problem._dearer(dict.fromkeys(names, 1 + s * POINT_STEP)) for s in (-1, 1))
        step = 2 * POINT_STEP
    else:
        low, high, step = today, problem._dearer(dict.fromkeys(names, 1 + rise)), rise

    def ratio(change: float, base: float) -> float:
        return change / step / base if base > 0 else math.nan

    def by(table: str) -> dict[str, float]:
        base, before, after = (getattr(result, table) for result in (today, low, high))
        return {n: ratio(after[n]["demand"] - before[n]["demand"], base[n]["demand"]) for n in base}

    # Those who leave transit take the car, unless they have none.
    settings, city = problem._settings, problem.instance
    carless = [name for name, segment in settings.segments.items() if not segment.car]
    stay_home = sum(low.segments[n]["demand"] - high.segments[n]["demand"] for n in carless)
    everyone = find_car(city, settings.demand).trips.sum() + city.pairs.transit.sum()
    return Elasticities(
        overall=ratio(high.demand - low.demand, today.demand),
        tickets=by("tickets"),
        segments=by("segments") if settings.segments else {},
        car=ratio(low.demand - high.demand - stay_home, float(everyone) - today.demand),
    )


def elasticity_table(problem: Problem, rise: float | None = 0.05) -> Table:
    """Return own and cross elasticities: the paper's Table 1.

    A row's ticket gets dearer by `rise`, and a column's demand answers. None gives point values.
    """
    if rise is not None and not (
        isinstance(rise, Real) and -1 <= rise <= 100 and abs(rise) >= 1e-9
    ):
        raise InputError(
            f"rise must be a fraction from -1 to 100 and not next to 0, such as 0.05 for 5%, "
            f"not {rise!r:.80}."
        )
    today = problem.evaluate()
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
    change = "a very small rise" if rise is None else f"a change of {100 * rise:+g}%"
    note = (
        "The percentage change in the column's demand for each 1% on the row's price, "
        f"measured with {change} in today's prices."
    )
    return Table("Price elasticities", columns, rows, note)
