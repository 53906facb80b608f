"""Demand and revenue over a grid of fares: the paper's Figures 3 and 4."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from farekern.errors import InputError, whole_number
from farekern.problem import Problem, engine_of
from farekern.results import Result
from farekern.storage.table import Cell, Table


def weightiest_fares(problem: Problem, around: Result) -> list[str]:
    """Return the fares in use at a result, those that move demand most first."""
    slopes = problem.evaluate(around.fares, tariff=around.tariff, gradient=True).gradient or {}
    used = [name for name in around.fares if name not in getattr(around, "flagged", ())]
    sizes = _sizes(problem, around)
    return sorted(used, key=lambda name: -abs(slopes["demand"][name]) * sizes[name])


def _sizes(problem: Problem, around: Result) -> dict[str, float]:
    listed = engine_of(problem).market(around.tariff).tariff.listed.tolist()
    fares = zip(around.fares.items(), listed, strict=True)
    return {name: max(value, own) or 1.0 for (name, value), own in fares}


def fare_surface(
    problem: Problem,
    fares: Sequence[str] | None = None,
    around: Result | None = None,
    points: int = 21,
) -> Table:
    """Return demand and revenue as one or two fares go from 0 to twice their size.

    fares   by default the two that move demand most; the last varies fastest
    around  gives the tariff and holds the other fares; by default today
    points  along each fare

    A fare's size is the larger of its listed value and that in `around`. Rules are not enforced.
    """
    around = around or problem.evaluate()
    market = engine_of(problem).market(around.tariff)
    fares = weightiest_fares(problem, around)[:2] if fares is None else fares
    given = [fares] if isinstance(fares, str) else fares
    positions = [market.tariff.position(name) for name in given]
    if len(positions) not in (1, 2) or len(set(positions)) < len(positions):
        raise InputError(f"a surface needs one fare or two different ones, not {fares!r:.80}.")
    whole_number("points", points, least=2)
    names = [market.tariff.fare_names[position] for position in positions]
    sizes, vector = _sizes(problem, around), market.tariff.vector(around.fares)
    grid = np.array([*product(*(np.linspace(0, 2 * sizes[name], points) for name in names))])
    every = np.tile(vector, (len(grid), 1))
    every[:, positions] = grid
    found = engine_of(problem).evaluate_many(every, around.tariff, gradient=False, cost=False)
    # A formula may divide by a fare of 0.
    rows: list[list[Cell]] = [
        [None if math.isnan(cell) else cell for cell in row]
        for row in np.column_stack([grid, found.demand, found.revenue]).tolist()
    ]
    columns = [f"fare {name}" for name in names]
    return Table(
        "Demand and revenue over the fares",
        [*columns, "demand", "revenue"],
        rows,
        "The tariff's rules are not enforced. Demand is by the day, and money by the period.",
        dict.fromkeys(columns, "fare"),
    )
