"""A proposal beside today, and the rules that it breaks."""

import math

from farekern.analyses.table import Cell, Table
from farekern.problem import Problem
from farekern.results import Result

_ROUNDING = 1e-9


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
    for fare in result.fares | today.fares:
        before, after = today.fares.get(fare), result.fares.get(fare)
        if fare in getattr(result, "flagged", ()):  # its value is no advice
            rows.append([fare, before, "unused", None])
        elif before is None or after is None:
            rows.append([fare, before, after, None])
        else:
            rows.append([fare, before, after, relative_change(before, after)])
    old, new = _totals(today), _totals(result)
    rows += [[name, old[name], new[name], relative_change(old[name], new[name])] for name in old]
    return Table(
        "Today and the proposal",
        ("", "today", "proposed", "change"),
        rows,
        "Riders are by the day, and money by the period.",
        {"change": "change"},
        dict.fromkeys(result.fares | today.fares, "fare"),
    )


def broken_rules(problem: Problem, result: Result) -> Table:
    """Return the tariff's rules and steps that the fares break, and by how much."""
    tariff = problem._market(result.tariff).tariff
    fares = tariff.vector(result.fares)
    missed: dict[str, float] = {}
    for rule in tariff.rules:
        slack = float(rule.coefficients @ fares) + rule.constant
        miss = abs(slack) if rule.equality else -slack
        if miss > _ROUNDING * (abs(rule.coefficients) @ fares + abs(rule.constant)):
            missed[rule.text] = max(miss, missed.get(rule.text, 0.0))
    for name, fare, step in zip(tariff.fare_names, fares, tariff.steps, strict=True):
        if step and (miss := abs(fare - step * round(fare / step))) > _ROUNDING * fare:
            missed[f"{name} is a multiple of {step:g}"] = miss
    return Table(
        "Rules that the fares break",
        ("rule", "missed by"),
        list(missed.items()),
        styles={"missed by": "fare"},
    )
