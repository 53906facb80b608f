"""Formulas whose names have been looked up, and their values and slopes in NumPy."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from farekern.model.instance import Floats, Indices


@dataclass(frozen=True, eq=False)
class Column:
    values: Floats  # one for each pair


@dataclass(frozen=True, eq=False)
class Fare:
    index: int | Indices  # into the vector of fares, for all pairs or for each


class Trips:
    """The number of trips, k."""


@dataclass(frozen=True, eq=False)
class Node:
    symbol: str  # + - * / min max ceil
    operands: tuple["Expression", ...]


Expression: TypeAlias = float | Column | Fare | Trips | Node


class Linearised(NamedTuple):
    """A value, and its slope through each mention of a fare. Each is a number or an array."""

    value: Any
    slopes: list[tuple[Fare, Any]]


def parts(expression: Expression) -> Iterator[Expression]:
    yield expression
    if isinstance(expression, Node):
        for operand in expression.operands:
            yield from parts(operand)


def with_leaves(expression: Expression, change: Callable[[Expression], Expression]) -> Expression:
    if not isinstance(expression, Node):
        return change(expression)
    return Node(expression.symbol, tuple(with_leaves(part, change) for part in expression.operands))


def on_pairs(expression: Expression, pairs: NDArray[np.integer]) -> Expression:
    """Return the expression for these pairs, in this order."""

    def chosen(leaf: Expression) -> Expression:
        if isinstance(leaf, Column):
            return Column(leaf.values[pairs])
        if isinstance(leaf, Fare) and not isinstance(leaf.index, int):
            return Fare(leaf.index[pairs])
        return leaf

    return with_leaves(expression, chosen)


def uses(expression: Expression, *kinds: type) -> bool:
    return any(isinstance(part, kinds) for part in parts(expression))


def applies_to_fares(expression: Expression, *symbols: str) -> bool:
    """Return whether one of these operations is applied to something that depends on a fare."""
    nodes = (part for part in parts(expression) if isinstance(part, Node))
    return any(node.symbol in symbols and uses(node, Fare) for node in nodes)


def is_linear(expression: Expression, kind: type) -> bool:
    """Return whether the expression is affine in the fares, or in the trips."""
    if not isinstance(expression, Node) or not uses(expression, kind):
        return True
    varying = [uses(operand, kind) for operand in expression.operands]
    allowed = {"+": True, "-": True, "*": not all(varying), "/": not varying[-1]}
    return allowed.get(expression.symbol, False) and all(
        is_linear(operand, kind) for operand in expression.operands
    )


def _is(expression: Expression, number: float) -> bool:
    return isinstance(expression, float) and expression == number


def _simplified(symbol: str, left: Expression, right: Expression) -> Expression:
    if symbol in "+-" and _is(right, 0):
        return left
    if symbol == "+" and _is(left, 0):
        return right
    if (symbol in "*/" and _is(left, 0)) or (symbol == "*" and _is(right, 0)):
        return 0.0
    return Node(symbol, (left, right))


def split_affine(expression: Expression) -> tuple[Expression, Expression]:
    """Return the fixed price and the price a trip of an expression that is affine in trips."""
    if isinstance(expression, Trips):
        return 0.0, 1.0
    if not isinstance(expression, Node) or not uses(expression, Trips):
        return expression, 0.0
    symbol, (left, right) = expression.symbol, expression.operands
    if symbol == "*" and uses(right, Trips):
        left, right = right, left
    fixed, per_trip = split_affine(left)
    right_fixed, right_per_trip = split_affine(right) if symbol in "+-" else (right, right)
    return _simplified(symbol, fixed, right_fixed), _simplified(symbol, per_trip, right_per_trip)


def _corner(symbol: str, a: Any, b: Any, both_sides: bool) -> tuple[Any, Any, Any]:
    """Return min or max, and its slopes with respect to a and b. A tie is split evenly."""
    share = 0.5 if both_sides else 0.5 + 0.5 * np.sign(a - b if symbol == "max" else b - a)
    return np.maximum(a, b) if symbol == "max" else np.minimum(a, b), share, 1 - share


def linearise(
    expression: Expression, fares: Floats, trips: float | Floats = 0.0, both_sides: bool = False
) -> Linearised:
    """Evaluate at these fares. With `both_sides`, min and max take half of each side's slope."""
    if isinstance(expression, Fare):
        return Linearised(fares[expression.index], [(expression, 1.0)])
    if isinstance(expression, Column):
        return Linearised(expression.values, [])
    if not isinstance(expression, Node):
        return Linearised(np.asarray(trips if isinstance(expression, Trips) else expression), [])
    operands = [linearise(operand, fares, trips, both_sides) for operand in expression.operands]
    a, b = operands[0].value, operands[-1].value
    with np.errstate(all="ignore"):  # callers check for finite prices, and name the ticket
        match expression.symbol:
            case "+":
                value, *factors = a + b, 1.0, 1.0
            case "-":
                value, *factors = a - b, 1.0, -1.0
            case "*":
                value, *factors = a * b, b, a
            case "/":
                value, *factors = a / b, 1 / b, -a / b / b
            case "ceil":
                value, *factors = np.ceil(a), 0.0
            case symbol:
                value, *factors = _corner(symbol, a, b, both_sides)
        slopes = [
            (fare, slope * factor)
            for operand, factor in zip(operands, factors, strict=True)
            for fare, slope in operand.slopes
        ]
    return Linearised(value, slopes)
