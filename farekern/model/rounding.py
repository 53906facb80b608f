"""Tariffs that round what depends on a fare. Their prices are flat but for jumps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from farekern.model.expression import (
    ROUNDINGS,
    Expression,
    Fare,
    Node,
    applies_to_fares,
    on_pairs,
    parts,
    uses,
)
from farekern.model.pricing import Rows
from farekern.model.tariff import Tariff


def rounds_fares(tariff: Tariff) -> bool:
    return any(applies_to_fares(price, *ROUNDINGS) for _, price in tariff.formulas())


def is_rounding(part: Expression) -> bool:
    return isinstance(part, Node) and part.symbol in ROUNDINGS and uses(part, Fare)


def roundings(tariff: Tariff) -> list[Node]:
    found = (part for _, price in tariff.formulas() for part in parts(price))
    return [*dict.fromkeys(p for p in found if isinstance(p, Node) and is_rounding(p))]


def without_rounding(part: Expression) -> Expression:
    if not isinstance(part, Node):
        return part
    if is_rounding(part):
        return without_rounding(part.operands[0])
    return Node(part.symbol, tuple(map(without_rounding, part.operands)))


def varying_parts(part: Expression) -> Iterator[Expression]:
    """Yield the outermost roundings, and the fares outside them. Prices change only with these."""
    if isinstance(part, Fare) or is_rounding(part):
        yield part
    elif isinstance(part, Node):
        for operand in part.operands:
            yield from varying_parts(operand)


def unrounded(tariff: Tariff) -> Tariff:
    """Return the tariff without its rounding.

    A fare that is rounded as it stands is a price, so it gets that step, unless it is fixed or has
    one. Then the rules on it hold for what riders pay.
    """
    steps, uncounted = np.full(len(tariff.listed), np.inf), np.ones(len(tariff.listed), bool)
    for part in (part for _, price in tariff.formulas() for part in parts(price)):
        uncounted[part.index if isinstance(part, Fare) else []] = False
    tables = np.array([name.partition("[")[0] for name in tariff.fare_names])
    for value, step in (node.operands for node in roundings(tariff)):
        if isinstance(value, Fare) and isinstance(step, float):
            np.minimum.at(steps, value.index, step)
            # The rest of its table is for pairs with no count, whose prices are published too.
            rest = uncounted & (tables == tables[np.ravel(value.index)[0]])
            steps[rest] = np.minimum(steps[rest], step)
    for rule in tariff.rules:
        steps[list(rule.coefficients) * (rule.equality and len(rule.coefficients) == 1)] = np.inf
    steps = np.where((tariff.steps > 0) | np.isinf(steps), tariff.steps, steps)
    return replace(tariff.repriced(lambda _, price: without_rounding(price)), steps=steps)


def smoothed(tariff: Tariff) -> Tariff:
    """Return the tariff with neither rounding nor steps; itself, if it has none."""
    if not (tariff.steps.any() or rounds_fares(tariff)):
        return tariff
    return replace(unrounded(tariff), steps=np.zeros_like(tariff.steps))


def by_class(tariff: Tariff, pairs: int) -> Tariff:
    """Return the tariff on one pair of each class."""
    rows = Rows.of_pairs(tariff, pairs)
    return tariff.repriced(lambda _, price: on_pairs(price, rows.pair_of_row[rows.class_starts]))
