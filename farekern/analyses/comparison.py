"""A proposal beside today."""

import math

from farekern.problem import Problem, engine_of
from farekern.results import Result, fare_decimals
from farekern.storage.table import Cell, Table, show


def relative_change(before: float, after: float) -> float | None:
    """Return the change as a part of the size of `before`, so that a smaller loss is a rise."""
    if before == after:
        return 0.0
    return (after - before) / abs(before) if before else None


def shown_profit(result: Result) -> float:
    """A balanced budget is met only to the solver's tolerance, and its last digits mean nothing."""
    balanced = math.isclose(result.revenue, result.cost, rel_tol=1e-8)
    return 0.0 if balanced else result.revenue - result.cost


def _totals(result: Result) -> dict[str, float]:
    return {
        "riders": result.demand,
        "revenue": result.revenue,
        "cost": result.cost,
        "profit": shown_profit(result),
    }


def before_and_after(today: Result, result: Result) -> Table:
    """Return the fares, then riders, revenue, cost and profit. A change is a fraction of today's.

    A fare that only one of the tariffs has is empty in the other's column.
    """
    rows: list[list[Cell]] = []
    decimals = fare_decimals([today, result])
    for fare in result.fares | today.fares:
        before, after = today.fares.get(fare), result.fares.get(fare)
        if fare in getattr(result, "flagged", ()):  # its value is no advice
            rows.append([fare, before, "unused", None])
        elif before is None or after is None:
            rows.append([fare, before, after, None])
        else:
            rows.append([fare, before, after, relative_change(before, after)])
            # Two prices that print alike must not stand beside a change.
            while abs(after - before) >= 5e-4 * before > 0 and (
                show(before, decimals[fare]) == show(after, decimals[fare])
            ):
                decimals[fare] += 1
    old, new = _totals(today), _totals(result)
    rows += [[name, old[name], new[name], relative_change(old[name], new[name])] for name in old]
    return Table(
        "Today and the proposal",
        ("", "today", "proposed", "change"),
        rows,
        "Riders are by the day, and money by the period.",
        {"change": "change"},
        dict(decimals.items()),
    )


def spreadsheet_rows(problem: Problem, today: Result, result: Result) -> list[list[Cell]]:
    """Return what a constant elasticity forecasts, as further rows of `before_and_after`."""
    engine = engine_of(problem)
    market = engine.market(result.tariff)
    forecast = engine.remarks.spreadsheet.forecast(market, market.tariff.vector(result.fares))
    totals = {
        "riders": (today.demand, forecast.riders),
        "revenue": (today.revenue, forecast.revenue),
    }
    return [
        [
            f"spreadsheet {name}",
            old,
            *((None, None) if math.isnan(new) else (new, relative_change(old, new))),
        ]
        for name, (old, by_pair) in totals.items()
        for new in [float(by_pair.sum())]
    ]
