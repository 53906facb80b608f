"""What money buys: riders against subsidy, and against profit."""

from collections.abc import Sequence

import numpy as np

from farekern.errors import InputError, whole_number
from farekern.problem import Problem, engine_of, variant
from farekern.results import Result, Solution, fare_decimals
from farekern.storage.table import Cell, Table

_NOISE = 1e-6  # a relative difference in riders below this is the solver's
_UNITS = "Riders are by the day, and money by the period."


def free_travel(problem: Problem, *, tariff: str | None = None) -> Table:
    """Return the riders, and the subsidy needed, when every fare is 0. Rules are not enforced."""
    today, free = problem.evaluate(), _free(problem, tariff)
    extra, needed = free.demand - today.demand, -_profit(free)
    each = (needed + _profit(today)) / extra if extra > _NOISE * today.demand else None
    notes = [_UNITS, "Only those who travel today are counted: free travel may create new trips."]
    if abs(free.revenue) > 1e-9 * abs(today.revenue):
        notes.append("Travel is not quite free: part of a ticket's price is no fare.")
    rules = engine_of(problem).market(tariff).tariff.rules
    if any(rule.constant < 0 or (rule.equality and rule.constant) for rule in rules):
        notes.append("The tariff's rules do not allow fares of 0.")
    return Table(
        "Free travel",
        ("subsidy needed", "riders", "change in riders", "profit lost per extra rider"),
        [(needed, free.demand, extra / today.demand, each)],
        " ".join(notes),
        {"change in riders": "change"},
    )


def demand_by_subsidy(
    problem: Problem,
    subsidies: Sequence[float] | None = None,
    *,
    tariff: str | None = None,
    points: int = 13,
) -> Table:
    """Return the most riders for each subsidy; by default from none to that of free travel."""
    if subsidies is None:
        # Where today's budget is a surplus, a curve from 0 would begin with a cut in fares.
        engine = engine_of(problem)
        least = min(0, engine.subsidy()) if engine.settings.subsidy == "today" else 0
        subsidies = _spread(least, -_profit(_free(problem, tariff)), points)
    if not all(isinstance(s, int | float | np.number) and np.isfinite(s) for s in subsidies):
        raise InputError(f"subsidies must be finite numbers, not {subsidies!r:.80}.")
    rising = sorted(set(map(float, subsidies)))
    rows: list[tuple[Cell, ...]] = []
    solved: list[tuple[float, float]] = []
    for subsidy, best in zip(rising, _most_riders(problem, rising, tariff), strict=True):
        if best.status != "optimal":
            rows.append((subsidy, best.status, None, None, None, None, None))
            continue
        solved.append((subsidy, best.demand))
        average, marginal = (_price(start, solved[-1]) for start in (solved[0], solved[-2:][0]))
        rows.append((subsidy, best.status, best.demand, best.revenue, best.cost, average, marginal))
    each = ("subsidy per extra rider", "the same, last step")
    return Table(
        "Riders against subsidy",
        ("subsidy", "status", "riders", "revenue", "cost", *each),
        rows,
        f"{_UNITS} Extra riders and subsidy are counted from the first row with an optimum; "
        "in the last column, from the one before.",
    )


def frontier(problem: Problem, *, tariff: str | None = None, points: int = 13) -> Table:
    """Return the most riders for each profit, from the highest profit to free travel."""
    richest = engine_of(problem).solve_along("max-p", [0.0], tariff)[0]
    floors = _spread(-_profit(richest), -_profit(_free(problem, tariff)), points, power=2)
    # At the highest profit a single point is feasible, and max-p has found it.
    found = [richest, *_most_riders(problem, floors[1:], tariff)]
    names = list(richest.fares)
    rows: list[tuple[Cell, ...]] = [
        (-floor, best.status, _profit(best), best.demand, *best.fares.values())
        if best.status == "optimal"
        else (-floor, best.status, *[None] * (2 + len(names)))
        for floor, best in zip(floors, found, strict=True)
    ]
    fares = [f"fare {name}" for name in names]
    optima = (best for best in found if best.status == "optimal")
    return Table(
        "Frontier of riders against profit",
        ("least profit", "status", "profit", "riders", *fares),
        rows,
        f"{_UNITS} Profit is revenue less cost, before any subsidy.",
        {f"fare {name}": decimals for name, decimals in fare_decimals(optima).items()},
    )


def costless_gain(problem: Problem, *, tariff: str | None = None) -> Table:
    """Return today beside the most riders at today's profit, and the most profit at its riders."""
    today = problem.evaluate()
    floor = max(today.demand, engine_of(problem).settings.limits.min_demand or 0)
    keeping = variant(problem, {"limits.min_demand": floor, "subsidy": 0, "subsidy_change": 0})
    cases = {
        "most riders at today's profit": _most_riders(problem, [-_profit(today)], tariff)[0],
        "most profit with today's riders": keeping.solve("max-p", tariff=tariff),
    }
    rows: list[tuple[Cell, ...]] = [("today", today.demand, _profit(today), None, None, None)]
    for name, best in cases.items():
        riders, profit = best.demand, _profit(best)
        # Rounded, so that the solver's last digits do not read as a gain or a loss.
        more_riders = _unless_noise(riders - today.demand, today.demand)
        more_profit = _unless_noise(profit - _profit(today), abs(today.revenue) + today.cost)
        numbers = (riders, profit, more_riders, more_profit)
        rows.append((name, *(numbers if best.status == "optimal" else [None] * 4), best.status))
    return Table(
        "The gain that costs nothing",
        ("case", "riders", "profit", "riders gained", "profit gained", "status"),
        rows,
        f"{_UNITS} Profit is revenue less cost, before any subsidy.",
    )


def _unless_noise(difference: float, scale: float) -> float:
    return difference if abs(difference) > _NOISE * scale else 0.0


def _profit(result: Result) -> float:
    return result.revenue - result.cost


def _free(problem: Problem, tariff: str | None) -> Result:
    names = engine_of(problem).market(tariff).tariff.fare_names
    return problem.evaluate(dict.fromkeys(names, 0.0), tariff=tariff)


def _most_riders(problem: Problem, subsidies: list[float], tariff: str | None) -> list[Solution]:
    if engine_of(problem).settings.demand_measure != "riders":
        problem = variant(problem, {"demand_measure": "riders"})
    return engine_of(problem).solve_along("max-d", subsidies, tariff)


def _spread(low: float, high: float, points: int, power: int = 1) -> list[float]:
    """With a power of 2, values crowd at `low`, where the frontier bends most."""
    whole_number("points", points, least=2)
    steps = np.linspace(0, 1, points if high > low else 1) ** power
    return [low + (high - low) * float(step) for step in steps]


def _price(start: tuple[float, float], end: tuple[float, float]) -> float | None:
    extra = end[1] - start[1]
    return (end[0] - start[0]) / extra if extra > _NOISE * end[1] else None
