"""Lay a tariff's tickets out as the arrays that the kernels take."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.model.attributes import Attributes
from farekern.model.expression import (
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
from farekern_kernels.layout import BLOCK, ROW_MULTIPLE, Prices, Program

_OPERATIONS = {
    "+": layout.ADD,
    "-": layout.SUBTRACT,
    "*": layout.MULTIPLY,
    "/": layout.DIVIDE,
    "min": layout.MIN,
    "max": layout.MAX,
    "ceil": layout.CEIL,
}


class Rows:
    """The kernels' order of the pairs: sorted by the fares that they pay, and padded."""

    def __init__(self, tariff: Tariff, pairs: int) -> None:
        fares = (p for _, price in tariff.formulas() for p in parts(price) if isinstance(p, Fare))
        picks = [fare.index for fare in fares if not isinstance(fare.index, int)]
        order = np.lexsort(picks) if picks else np.arange(pairs)
        self.pairs = pairs
        self.pair_of_row = np.concatenate([order, np.full(-pairs % ROW_MULTIPLE, order[-1])])
        self.row_of_pair = np.empty(pairs, np.intp)
        self.row_of_pair[order] = np.arange(pairs)
        # A class is a stretch of rows that pay the same fares.
        changes = np.diff(np.reshape(picks, (-1, pairs))[:, order], prepend=-1).any(axis=0)
        self.class_starts = np.flatnonzero(changes) if picks else np.zeros(1, np.intp)

    def __len__(self) -> int:
        return len(self.pair_of_row)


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
        self.affine = all(is_linear(price, Trips) for price in tickets.values())
        self._rows, self._attributes, self._tariff = rows, attributes, tariff
        self._trips = np.arange(1.0, most_trips + 1)
        self._slots: list[tuple[str, Expression]] = []
        self._nodes: list[tuple[int, int, int]] = []
        self._tables: list[Floats] = []
        ends = [0, *(self._add_ticket(name, price) + 1 for name, price in self.tickets.items())]
        self.program = Program(
            np.array(self._nodes, np.int32),
            np.array(ends, np.int32),
            np.array(self._tables).reshape(-1, most_trips),
        )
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
        self._runs = self._find_runs()
        linear = all(is_linear(slot, Fare) for _, slot in self._slots)
        self._constant_prices = self._tangent(np.zeros(len(tariff.listed))) if linear else None

    def prices(self, fares: Floats) -> Prices:
        """Return the slots as linear functions, exact in value and slope at these fares."""
        return self._constant_prices or self._tangent(fares)

    @cached_property
    def class_tickets(self) -> dict[str, Expression]:
        """The prices class by class; none if they differ within a class."""
        if any(uses(price, Column) for price in self.tickets.values()):
            return {}
        return {name: on_pairs(p, self._rows.class_starts) for name, p in self.tickets.items()}

    @cached_property
    def slot_pairs(self) -> Indices:
        """Each two slots that hold fares, as `Bends` takes them."""
        nodes = np.flatnonzero(self.program.nodes[:, 0] == layout.SLOT)[np.unique(self.term_slots)]
        tickets = np.searchsorted(self.program.ticket_nodes, nodes, side="right") - 1
        slots = np.column_stack([nodes, tickets]).astype(np.int32)
        return np.hstack([slots[side] for side in np.tril_indices(len(slots))])

    @cached_property
    def term_pairs(self) -> tuple[NDArray[np.intp], ...]:
        """For each two terms, both ways round: their place in `slot_pairs`, and each term."""
        rank = np.unique(self.term_slots, return_inverse=True)[1]
        first, second = np.indices((len(rank), len(rank))).reshape(2, -1)
        low, high = np.minimum(rank[first], rank[second]), np.maximum(rank[first], rank[second])
        return high * (high + 1) // 2 + low, first, second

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
        if not isinstance(expression, Node) or not uses(expression, Trips):
            return self._add_slot(ticket, expression)
        operands = [self._add_tree(ticket, operand) for operand in expression.operands]
        return self._add_node(_OPERATIONS[expression.symbol], *operands)

    def _find_runs(self) -> tuple[Indices, Indices]:
        rows, found = len(self._rows), [np.empty((0, 5), np.int64)]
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
        rows = len(self._rows)
        base, coefficients = np.empty((len(self._slots), rows)), []
        for slot, (ticket, expression) in enumerate(self._slots):
            base[slot], slopes = linearise(expression, fares)
            with np.errstate(invalid="ignore"):
                for fare, slope in slopes:
                    base[slot] -= slope * fares[fare.index]
                    coefficients.append(np.broadcast_to(slope, rows))
            if not np.isfinite(base[slot]).all():
                pair = self._rows.pair_of_row[np.argmin(np.isfinite(base[slot]))]
                raise self._not_finite(ticket, self._attributes.pair_name(pair))
        return Prices(base, np.array(coefficients).reshape(-1, rows), *self._runs)

    def _not_finite(self, ticket: str, case: str) -> InputError:
        return InputError(
            f"the ticket {ticket!r} of the tariff {self._tariff.name!r} has no finite price for "
            f"{case}: its formula divides by zero or overflows."
        )
