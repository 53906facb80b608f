"""Lay a tariff's tickets out as the arrays that the kernels take."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.model.attributes import Attributes
from farekern.model.expression import (
    ROUNDINGS,
    Column,
    Expression,
    Fare,
    Node,
    Trips,
    is_linear,
    linearise,
    on_pairs,
    parts,
    split_affine,
    uses,
)
from farekern.model.instance import Floats, Indices
from farekern.model.tariff import Tariff
from farekern_kernels import layout
from farekern_kernels.launch import by_cell
from farekern_kernels.layout import BLOCK, ROW_MULTIPLE, ClassPrices, Prices, Program

_OPERATIONS = {
    "+": layout.ADD,
    "-": layout.SUBTRACT,
    "*": layout.MULTIPLY,
    "/": layout.DIVIDE,
    "min": layout.MIN,
    "max": layout.MAX,
}
_NO_RUNS = np.empty((0, 5), np.int32), np.empty(0, np.int32)


@dataclass(frozen=True, eq=False)
class Rows:
    """The kernels' order of the pairs: sorted by the fares that they pay, and padded."""

    pair_of_row: NDArray[np.intp]
    row_of_pair: NDArray[np.intp]
    fare_starts: NDArray[np.intp]  # of the stretches of rows that pay the same fares
    class_starts: NDArray[np.intp]  # and of those within them that face the same prices
    tabulated: bool = False  # whether each row stands for a class

    @classmethod
    def of_pairs(cls, tariff: Tariff, pairs: int) -> Self:
        leaves = [part for _, price in tariff.formulas() for part in parts(price)]
        columns: list[Any] = [leaf.values for leaf in leaves if isinstance(leaf, Column)]
        picks: list[Any] = [f.index for f in leaves if isinstance(f, Fare) and np.ndim(f.index)]
        order = np.lexsort([*columns, *picks]) if picks or columns else np.arange(pairs)
        row_of_pair, changes, starts = np.empty(pairs, np.intp), np.arange(pairs) == 0, []
        row_of_pair[order] = np.arange(pairs)
        for keys in (picks, columns):
            for key in keys:
                changes[1:] |= np.diff(key[order]) != 0
            starts.append(np.flatnonzero(changes))
        padded = np.append(order, np.full(-pairs % ROW_MULTIPLE, order[-1]))
        return cls(padded, row_of_pair, starts[0], starts[1])

    @classmethod
    def of_classes(cls, rows: "Rows", examples: NDArray[np.intp]) -> Self:
        each = np.arange(len(examples))
        return cls(rows.pair_of_row[examples], each, each, each, tabulated=True)

    @property
    def pairs(self) -> int:
        return len(self.row_of_pair)

    def __len__(self) -> int:
        return len(self.pair_of_row)

    @cached_property
    def class_of_pair(self) -> NDArray[np.intp]:
        sizes = np.diff(self.class_starts, append=self.pairs)
        return np.repeat(np.arange(len(sizes)), sizes)[self.row_of_pair]

    def alike(self, other: "Rows", pairs: Any = slice(None)) -> tuple[NDArray[np.intp], ...]:
        """Sort some pairs into kinds that are one class here and one there. Return the place of an
        example of each kind, and each pair's kind."""
        both = self.class_of_pair[pairs] * len(other.class_starts) + other.class_of_pair[pairs]
        return np.unique(both, return_index=True, return_inverse=True)[1:]


class TermPairs(NamedTuple):
    """Each two terms, both ways round."""

    slots: NDArray[np.intp]  # their place in `Bends.by_slots`
    first: NDArray[np.intp]
    second: NDArray[np.intp]
    rows: NDArray[np.intp]  # in the Hessian, for each stretch that pays the same fares
    columns: NDArray[np.intp]


class Pricing:
    """The prices of some of a tariff's tickets, for 1 to `most_trips` trips."""

    def __init__(
        self,
        tariff: Tariff,
        tickets: Mapping[str, Expression],
        rows: Rows,
        most_trips: int,
        attributes: Attributes,
    ) -> None:
        self.tickets = {name: on_pairs(price, rows.pair_of_row) for name, price in tickets.items()}
        self.affine = not rows.tabulated and all(
            is_linear(price, Trips) for price in tickets.values()
        )
        self.rows, self._attributes, self._tariff = rows, attributes, tariff
        self._trips = np.arange(1.0, most_trips + 1)
        self._slots: list[tuple[str, Expression]] = []
        self._nodes: list[tuple[int, int, int]] = []
        self._tables: list[Floats] = []
        ends = [0, *(self._add_ticket(name, price) + 1 for name, price in self.tickets.items())]
        self.linear = all(is_linear(price, Fare) for price in tickets.values())
        terms = [
            (slot, np.broadcast_to(part.index, len(rows)))
            for slot, (_, expression) in enumerate(self._slots)
            for part in parts(expression)
            if isinstance(part, Fare)
        ]
        # Each mention of a fare in a slot is a term: its slot, and its fare on each row.
        self.term_slots = np.array([slot for slot, _ in terms], np.intp)
        self.term_fares = np.array([fares for _, fares in terms], np.intp).reshape(-1, len(rows))
        nodes = np.array(self._nodes, np.int32)
        fare_slots = sorted({slot for slot, _ in terms})
        self._ranks = np.searchsorted(fare_slots, self.term_slots).astype(np.int32)
        with_fares = np.flatnonzero(nodes[:, 0] == layout.SLOT)[fare_slots]
        owners = np.searchsorted(ends, with_fares, side="right") - 1
        self.program = Program(
            nodes,
            np.array(ends, np.int32),
            np.column_stack([with_fares, owners]).astype(np.int32),
            by_cell(
                np.array(self._tables).reshape(-1, most_trips), rows_in_lanes=not rows.tabulated
            ),
        )
        self._runs = _NO_RUNS if rows.tabulated else self._find_runs()
        linear = all(is_linear(slot, Fare) for _, slot in self._slots)
        self._constant_prices = self._tangent(np.zeros(len(tariff.listed))) if linear else None

    def prices(self, fares: Floats) -> Prices:
        """Return the slots as linear functions, exact in value and slope at these fares."""
        return self._constant_prices or self._tangent(fares)

    def class_prices(self) -> ClassPrices:
        """Return them for tables, whose slots are always linear."""
        base, coefficients, _, _ = self.prices(self._tariff.listed)
        return ClassPrices(base, coefficients, self.term_fares.astype(np.int32), self._ranks)

    @cached_property
    def class_tickets(self) -> dict[str, Expression]:
        return {name: on_pairs(p, self.rows.class_starts) for name, p in self.tickets.items()}

    @cached_property
    def term_pairs(self) -> TermPairs:
        rank = self._ranks
        first, second = np.indices((len(rank), len(rank))).reshape(2, -1)
        low, high = np.minimum(rank[first], rank[second]), np.maximum(rank[first], rank[second])
        fares = self.term_fares[:, self.rows.fare_starts]
        places = fares[first].ravel(), fares[second].ravel()
        return TermPairs(high * (high + 1) // 2 + low, first, second, *places)

    def _add_node(self, operation: int, a: int, b: int = 0) -> int:
        self._nodes.append((operation, a, b))
        return len(self._nodes) - 1

    def _add_slot(self, ticket: str, expression: Expression) -> int:
        self._slots.append((ticket, expression))
        return self._add_node(layout.SLOT, len(self._slots) - 1)

    def _add_ticket(self, ticket: str, price: Expression) -> int:
        if not self.affine:
            return self._add_tree(ticket, price)
        fixed, per_trip = (self._add_slot(ticket, part) for part in split_affine(price))
        by_trips = self._add_node(layout.MULTIPLY, per_trip, self._add_tree(ticket, Trips()))
        return self._add_node(layout.ADD, fixed, by_trips)

    def _add_tree(self, ticket: str, expression: Expression) -> int:
        if not uses(expression, Fare, Column):
            table = linearise(expression, self._tariff.listed, self._trips).value
            self._tables.append(np.broadcast_to(table, self._trips.shape))
            if not np.isfinite(table).all():
                trips = 1 + np.argmin(np.isfinite(self._tables[-1]))
                raise self._not_finite(ticket, f"{trips} trips")
            return self._add_node(layout.TABLE, len(self._tables) - 1)
        whole = not uses(expression, Trips) and (
            not self.rows.tabulated or is_linear(expression, Fare)
        )
        if whole or not isinstance(expression, Node):
            return self._add_slot(ticket, expression)
        if expression.symbol in ROUNDINGS:
            (way, shift), (value, step) = ROUNDINGS[expression.symbol], expression.operands
            step = Node("*", (way, step))
            count = self._add_tree(ticket, Node("+", (Node("/", (value, step)), way * shift)))
            whole_count = self._add_node(layout.CEIL, count)
            return self._add_node(layout.MULTIPLY, whole_count, self._add_tree(ticket, step))
        operands = [self._add_tree(ticket, operand) for operand in expression.operands]
        return self._add_node(_OPERATIONS[expression.symbol], *operands)

    def _find_runs(self) -> tuple[Indices, Indices]:
        rows, found = len(self.rows), [np.empty((0, 5), np.int64)]
        for term, (slot, fares) in enumerate(zip(self.term_slots, self.term_fares, strict=True)):
            starts = np.concatenate([[True], fares[1:] != fares[:-1]])
            starts[::BLOCK] = True
            first = np.flatnonzero(starts)
            columns = np.broadcast_arrays(term, slot, fares[first], first, [*first[1:], rows])
            found.append(np.column_stack(columns))
        runs = np.concatenate(found)
        runs = runs[np.argsort(runs[:, layout.FIRST], kind="stable")]
        block_runs = np.searchsorted(runs[:, layout.FIRST], np.arange(0, rows + BLOCK, BLOCK))
        return runs.astype(np.int32), block_runs.astype(np.int32)

    def _tangent(self, fares: Floats) -> Prices:
        rows = len(self.rows)
        base, coefficients = np.empty((len(self._slots), rows)), []
        for slot, (ticket, expression) in enumerate(self._slots):
            base[slot], slopes = linearise(expression, fares)
            with np.errstate(invalid="ignore"):
                for fare, slope in slopes:
                    base[slot] -= slope * fares[fare.index]
                    coefficients.append(np.broadcast_to(slope, rows))
            if not np.isfinite(base[slot]).all():
                pair = self.rows.pair_of_row[np.argmin(np.isfinite(base[slot]))]
                raise self._not_finite(ticket, self._attributes.pair_name(pair))
        return Prices(base, np.array(coefficients).reshape(-1, rows), *self._runs)

    def _not_finite(self, ticket: str, case: str) -> InputError:
        return InputError(
            f"the ticket {ticket!r} of the tariff {self._tariff.name!r} has no finite price for "
            f"{case}: its formula divides by zero or overflows."
        )
