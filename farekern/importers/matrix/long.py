"""Long tables: a row for each pair, stop or journey, read as a stream (docs/guides/demand.md).

With --add-rows, trips are summed, and times and distances are averaged by each row's trips. Ids,
dates and times of day are left out. Where rows are counted, pairs get no attributes, and a row with
an empty end has an unknown label.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.importers.matrix.body import Body
from farekern.importers.matrix.cells import TRIPS, Matrix, label_key, read_values
from farekern.importers.matrix.header import IsStop
from farekern.importers.matrix.periods import Periods
from farekern.importers.matrix.plan import ALIGHTINGS, Plan
from farekern.importers.matrix.selection import RowFilter
from farekern.importers.matrix.sums import Entries, PairSums
from farekern.importers.reader.delimited import text_column
from farekern.importers.reader.marks import DecimalMarks
from farekern.importers.reader.tables import Sheet
from farekern.model.instance import Floats
from farekern.model.table import no_rows

NO_LABEL = "(empty)"  # as for a journey with no tap at its end
_COUNTS = (*TRIPS, ALIGHTINGS)
_IS_EMPTY = "is empty. Write 0 for no trips."
_LABEL_SPAN = 2**31
_WEIGHT_OF_NO_TRIPS = 1e-12  # so that a pair without trips still has a mean


class _Labels(dict[str, int]):
    """Numbers each cell by its label."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}

    def __missing__(self, cell: str) -> int:
        label = label_key(text_column([cell])[0])
        self[cell] = self.numbers.setdefault(label, len(self.numbers))
        return self[cell]


def read_long(sheet: Sheet, plan: Plan, is_stop: IsStop, progress: bool = False) -> Matrix:
    """A table with one column of labels fills the diagonal."""
    body = Body(sheet, plan.header, len(plan.names), is_stop)
    chosen, reader = RowFilter(plan.names, plan.where), _Reader(sheet, plan)
    periods = Periods(sheet.name, plan, is_stop)
    count = 0
    for rows, columns in body.batches(progress):
        if plan.where:
            kept = chosen.keeps(columns)
            if not kept.any():
                continue
            mask = kept.tolist()
            rows, columns = rows[kept], [list(compress(column, mask)) for column in columns]
        for at in plan.summed_over:
            periods.watch(at, columns[at], rows)
        reader.add(rows, columns)
        count += len(rows)
    notes = [*plan.notes, *body.notes(), *chosen.notes(sheet.name)]
    if not count:
        raise no_rows(sheet.name)
    matrix = reader.matrix()
    if plan.add_rows:
        unit = "stop" if len(set(plan.header.ends)) == 1 else "pair"
        notes.append(f"Rows added up by {unit}: {count:,}.")
        notes.append(periods.note().strip())
    return replace(matrix, notes=(*filter(None, notes), *matrix.notes))


class _Reader:
    """Turns batches of cells into sums by pair."""

    def __init__(self, sheet: Sheet, plan: Plan) -> None:
        self._name, self._plan, self._labels = sheet.name, plan, _Labels()
        positions = {plan.names[at]: at for at in plan.figures.values() if at is not None}
        self._marks = DecimalMarks(sheet, plan.header.body, positions)
        self._sums = PairSums(None if plan.add_rows else self._refuse_repeat)
        self._empty: dict[str, str] = {}  # for a column of trips, its first empty cell
        self._filled: set[str] = set()
        self._doubts: dict[str, str] = {}  # for a column, the note on its decimal mark

    def add(self, rows: NDArray[np.int64], columns: Sequence[Sequence[str]]) -> None:
        plan = self._plan
        origin, destination = (self._ends(at, columns[at], rows) for at in plan.header.ends)
        values = {
            role: np.ones(len(rows)) if at is None else self._values(role, at, columns[at], rows)
            for role, at in plan.figures.items()
        }
        counts = {role: x for role, x in values.items() if role in _COUNTS}
        trips = np.ones(len(rows))
        if plan.add_rows:
            counts = {role: np.nan_to_num(x) for role, x in counts.items()}
            trips = np.sum(list(counts.values()), axis=0)
        figures = {(role, "sum"): x for role, x in counts.items()}
        for role in values.keys() - counts.keys():
            unknown = np.isnan(values[role]) | (np.isinf(values[role]) & (trips == 0))
            figures[role, "weight"] = weight = np.maximum(trips, _WEIGHT_OF_NO_TRIPS) * ~unknown
            figures[role, "sum"] = weight * np.where(unknown, 0, values[role])
        texts = {
            plan.names[at]: text_column(list(columns[at]))
            for at in plan.attributes
            if plan.names[at] not in self._sums.varying
        }
        self._sums.add(Entries(origin * _LABEL_SPAN + destination, rows, figures, texts))

    def _ends(self, at: int, cells: Sequence[str], rows: NDArray[np.int64]) -> NDArray[np.int64]:
        numbers = np.fromiter(map(self._labels.__getitem__, cells), np.int64, len(cells))
        if not self._plan.add_rows and (empty := numbers == self._labels.numbers.get("", -1)).any():
            where = self._where(int(rows[empty.argmax()]), at)
            raise InputError(f"{where}: the cell is empty. Fill it in.")
        return numbers

    def _values(self, role: str, at: int, cells: Sequence[str], rows: NDArray[np.int64]) -> Floats:
        # Counts recur, so each spelling is read once.
        spellings = {cell: number for number, cell in enumerate(dict.fromkeys(cells))}
        numbers = np.fromiter(map(spellings.__getitem__, cells), np.intp, len(cells))
        first = np.unique(numbers, return_index=True)[1]
        column = self._plan.names[at]
        table, skip = self._marks.table(column, list(spellings), rows[first])
        if role == self._plan.role and role in TRIPS and ALIGHTINGS not in self._plan.figures:
            table.refuse(column, table.columns[column] == "", _IS_EMPTY)
        values = read_values(table, column, "transit" if role in _COUNTS else role)[skip:]
        self._doubts = table.doubts | self._doubts
        if (empty := np.isnan(values)).any():
            self._empty.setdefault(role, self._where(int(rows[first[empty.argmax()]]), at))
        if not empty.all():
            self._filled.add(role)
        return values[numbers]

    def _where(self, row: int, at: int) -> str:
        return f"{self._name}, row {row}, column {self._plan.names[at]!r}"

    def _refuse_repeat(self, pair: int, row: int, first: int) -> None:
        labels = list(self._labels.numbers)
        origin, destination = (repr(labels[end][:60]) for end in divmod(pair, _LABEL_SPAN))
        by_pair = len(set(self._plan.header.ends)) == 2
        named = f"the pair from {origin} to {destination}" if by_pair else origin
        remedy = "Keep one row for it."
        if self._plan.has_options:
            remedy = (
                "Sum such rows with --add-rows. To take only some, such as one date, add "
                "--where COLUMN=VALUE; to average over days, --divide-by N."
            )
        raise InputError(
            f"{self._name}, row {row}: {named} is a duplicate of row {first}. {remedy}"
        )

    def matrix(self) -> Matrix:
        plan, total = self._plan, self._sums.total()
        by_stop, columns, notes = ALIGHTINGS in plan.figures, {}, [*self._doubts.values()]
        for role in plan.figures:
            values = total.figures[role, "sum"]
            if role not in _COUNTS:
                weight = total.figures[role, "weight"]
                values = np.divide(values, weight, np.full(len(values), np.nan), where=weight > 0)
            elif by_stop and role in self._empty:
                notes.append(f"Empty cells count as 0, first at {self._empty[role]}.")
            elif role != plan.role and role in self._empty and role in self._filled:
                raise InputError(f"{self._empty[role]}: '' {_IS_EMPTY}")
            if role in self._filled or role in (plan.role, ALIGHTINGS):
                columns[role] = values
        if plan.add_rows and (means := [role for role in columns if role not in _COUNTS]):
            notes.append(f"Averaged over each pair's trips: {', '.join(means)}.")
        if self._sums.varying:
            notes.append(f"Left out, as they vary within a pair: {', '.join(self._sums.varying)}.")
        attributes = {name: self._attribute(name, total) for name in total.texts}

        # Labels are in the order of the origins, and then of the destinations.
        ends = np.concatenate(np.divmod(total.pair, _LABEL_SPAN))
        order = np.argsort(np.unique(ends, return_index=True)[1])
        origin, destination = np.argsort(order).astype(np.int32)[ends].reshape(2, -1)
        found = list(self._labels.numbers)
        labels = [found[at] or NO_LABEL for at in order.tolist()]
        values = columns.pop(plan.role)
        return Matrix(
            self._name,
            labels,
            origin,
            destination,
            values,
            False,
            tuple(notes),
            columns,
            attributes,
        )

    def _attribute(self, name: str, total: Entries) -> NDArray[Any]:
        cells = total.texts[name].tolist()
        try:
            return self._marks.attribute(name, cells, total.row)
        except InputError:
            if self._plan.strict:
                raise
            return np.array(cells, dtype=np.str_)
