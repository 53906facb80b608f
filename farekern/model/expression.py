"""Formulas whose names have been looked up, and their values and slopes in NumPy."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from farekern.model.instance import Floats, Indices
from farekern_kernels.layout import ON_STEP, TIE

# Each rounding of x is way × step × ceil(way × (x / step + shift)). So halves go up.
ROUNDINGS = {"ceil": (1.0, 0.0), "floor": (-1.0, 0.0), "round": (-1.0, 0.5)}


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
    symbol: str  # + - * / min max, or one of ROUNDINGS, whose second operand is the step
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


def _operate(symbol: str, a: Any, b: Any, both_sides: bool = False) -> tuple[Any, ...]:
    """Return an operation's value, then its slope with respect to each operand."""
    match symbol:
        case "+":
            return a + b, 1.0, 1.0
        case "-":
            return a - b, 1.0, -1.0
        case "*":
            return a * b, b, a
        case "/":
            return a / b, 1 / b, -a / b / b
        case "round" | "floor" | "ceil":
            return _rounded(symbol, a, b), 0.0, 0.0
    share = 0.5 if both_sides else 0.5 + 0.5 * _side(a, b) * (1 if symbol == "max" else -1)
    return np.maximum(a, b) if symbol == "max" else np.minimum(a, b), share, 1 - share


def _rounded(symbol: str, value: Any, step: Any) -> Any:
    """As the kernels' CEIL, this forgives the error of a sum such as 0.8 + 1.6 + 0.6."""
    way, shift = ROUNDINGS[symbol]
    count = way * (value / step + shift)
    whole = way * np.ceil(count - np.minimum(abs(count) * TIE + ON_STEP, 0.25)) + 0.0
    # 3 / 20 is 0.15, and 3 × 0.05 is not.
    return whole / (1 / step) if (1 / step) % 1 == 0 else whole * step


def _side(a: Any, b: Any) -> Any:
    """Return the sign of a − b, or 0 where the kernels see a tie and split the slope evenly."""
    return np.sign(a - b) * (abs(a - b) > TIE * np.minimum(abs(a), abs(b)))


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
        value, *factors = _operate(expression.symbol, a, b, both_sides)
        slopes = [
            (fare, slope * factor)
            for operand, factor in zip(operands, factors, strict=True)
            for fare, slope in operand.slopes
        ]
    return Linearised(value, slopes)


def at_points(expression: Expression, points: Floats, trips: Floats) -> Floats:
    """Evaluate at many fares, (points, fares). The result's last axes are pair and point."""

    def spread(leaf: Expression) -> Expression:
        if isinstance(leaf, Fare):
            return Column(np.atleast_2d(points.T[leaf.index]))
        return Column(leaf.values[:, None]) if isinstance(leaf, Column) else leaf

    return np.asarray(linearise(with_leaves(expression, spread), points, trips).value)


class Product(NamedTuple):
    """A term of a second derivative with respect to two fares."""

    first: Fare
    second: Fare
    value: Any


class Kink(NamedTuple):
    """A min or max adds `jump` / 2 × |gap| to a sum, and is otherwise smooth."""

    gap: Linearised  # exactly 0 at a tie
    jump: Any


def nonlinearities(
    expression: Expression, fares: Floats, trips: Floats, weight: Any
) -> Iterator[Product | Kink]:
    """Yield all that a linearisation leaves out of `weight` times the expression."""
    if not isinstance(expression, Node) or is_linear(expression, Fare):
        return
    symbol, operands = expression.symbol, expression.operands
    a, b = (linearise(operand, fares, trips) for operand in (operands[0], operands[-1]))
    with np.errstate(all="ignore"):
        factors = _operate(symbol, a.value, b.value)[1:]
        bends = {"*": [(a, b, 1.0), (b, a, 1.0)]}.get(symbol, [])
        if symbol == "/":
            mixed = -1 / b.value**2
            bends = [(a, b, mixed), (b, a, mixed), (b, b, -2 * mixed * a.value / b.value)]
    for left, right, bend in bends:
        for (first, slope), (second, other) in product(left.slopes, right.slopes):
            yield Product(first, second, weight * bend * slope * other)
    if symbol in ("min", "max"):
        slopes = [*a.slopes, *((fare, -slope) for fare, slope in b.slopes)]
        gap = Linearised(_side(a.value, b.value) * abs(a.value - b.value), slopes)
        yield Kink(gap, weight if symbol == "max" else -weight)
    for operand, factor in zip(operands, factors, strict=True):
        yield from nonlinearities(operand, fares, trips, weight * factor)
