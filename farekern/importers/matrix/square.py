"""Square matrices in a sheet: under a title, with totals and remarks at the edges."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.importers.examples import examples
from farekern.importers.matrix.cells import (
    Matrix,
    from_square,
    is_text,
    label_key,
    loose_key,
    read_values,
    says_total,
)
from farekern.importers.matrix.margins import REMARKS, TOTALS, Edge, is_sum
from farekern.importers.reader.delimited import Row, text_column
from farekern.importers.reader.numbers import AS_TEXT, RECALCULATE, UNSAVED, TextTable
from farekern.importers.reader.tables import Sheet
from farekern.importers.reader.workbook import column_letters
from farekern.model.table import Layout, NotANumberError

_ROWS_TO_FIND_HEADER, _COLUMNS_TO_FIND_LABELS = 100, 8
_UNSAVED = loose_key(UNSAVED)
_ARRIVALS = ("exit", "destination", "alighting")


class _Cells(TextTable):
    """All of a matrix's cells as one column, so that they share one decimal mark."""

    headers: Sequence[str] = ()

    def where(self, at: int, column: str | None = None) -> str:
        return f"{self.name}, row {self.rows[at]}, column {self.headers[at % len(self.headers)]}"


def find_corner(rows: list[Row]) -> tuple[int, int] | None:
    """Return the row and column where the same labels run across and down."""
    best, most = None, 0
    tops = [list(map(loose_key, cells)) for _, cells in rows[:_ROWS_TO_FIND_HEADER]]
    for left in range(_COLUMNS_TO_FIND_LABELS):
        down = [loose_key(cells[left]) if left < len(cells) else "" for _, cells in rows]
        last = {label: at for at, label in enumerate(down) if label}
        for top, keys in enumerate(tops):
            across = set(keys[left + 1 :]) - {""}
            shared = sum(last.get(label, -1) > top for label in across)
            if across == {_UNSAVED} or (_UNSAVED in last and set(down[top + 1 :]) == {_UNSAVED}):
                # One edge copies the other by formulas. Reading the matrix will refuse them.
                size = sum(map(bool, keys[left + 1 :]))
                shared = size * (size == len(rows) - top - 1 > 1 and not best)
            # Counts also recur across and down, but a corner is no number.
            is_count = down[top].replace(".", "").replace(",", "").isdigit()
            is_data = is_count or (down[top] and top and down[top] in tops[top - 1][1:])
            enough = 3 * shared >= min(len(across), len(rows) - top - 1)
            if shared > most and enough and not is_data:
                best, most = (top, left), shared
    return best


def read_square(sheet: Sheet, role: str, turned: bool, is_stop: Callable[[str], bool]) -> Matrix:
    corner = find_corner(sheet.rows)
    assert corner is not None
    top, left = corner
    (number, header), body = sheet.rows[top], sheet.rows[top + 1 :]
    if find_corner(sheet.rows[:top]):
        raise InputError(
            f"{sheet.name}, row {number}: a second matrix starts here. Keep one matrix to a sheet."
        )
    width = max(_filled_width(cells) for _, cells in sheet.rows[top:]) - left - 1
    padded = [(cells[left:] + [""] * (width + 1))[: width + 1] for _, cells in sheet.rows[top:]]
    across = _labels(padded[0][1:])
    down = _labels([cells[0] for cells in padded[1:]])
    grid = text_column([cell for cells in padded[1:] for cell in cells[1:]]).reshape(-1, width)
    numbers = [number for number, _ in body]
    letters = [column_letters(left + 1 + at) for at in range(width)]
    headers = [f"{a} ({b[:60]!r})" for a, b in zip(letters, across, strict=True)]

    def table_of(cells: NDArray[Any]) -> _Cells:
        layout = Layout(("value",), numbers=("value",))
        columns = {"value": cells.flatten()}
        table = _Cells(sheet.name, columns, np.repeat(numbers, width), layout, sheet.delimiter)
        table.headers = headers
        return table

    unsaved = [(number, letters[at]) for at in _unsaved(across, grid.T)]
    unsaved += [(numbers[at], column_letters(left)) for at in _unsaved(down, grid)]
    if unsaved:
        raise InputError(
            f"{sheet.name}, row {unsaved[0][0]}, column {unsaved[0][1]}: {RECALCULATE}"
        )
    side, head = Edge(down, across, is_stop), Edge(across, down, is_stop)
    head.leave_out_text(lambda at: grid[side.kept(), at].tolist(), role)
    side.leave_out_text(lambda at: grid[at, head.kept()].tolist(), role)
    _refuse_ragged(sheet.name, [body[at] for at in side.kept()], header, left + 1, head)
    # Until the totals are known by their sums, text is excused in the lines that may be totals.
    figures = _only(grid, side, head)
    for line in (*(figures[at] for at in side.doubtful), *(figures[:, at] for at in head.doubtful)):
        line[[is_text(cell, role) for cell in line.tolist()]] = ""
    table = table_of(figures)
    values = read_values(table, "value", role).reshape(grid.shape)
    side.leave_out_sums(values[:, head.kept()])
    head.leave_out_sums(values[side.kept()].T)
    rows, columns = side.kept(), head.kept()
    if not (rows and columns):
        raise InputError(f"{sheet.name} holds only totals and remarks.")
    if (figures != grid)[np.ix_(rows, columns)].any():
        try:
            read_values(table_of(_only(grid, side, head)), "value", role)
        except NotANumberError as error:
            advice = "If its row or column holds no trips, label that Remarks."
            raise NotANumberError(f"{error} {advice}") from error

    for at in rows:
        if not down[at]:
            raise InputError(
                f"{sheet.name}, row {numbers[at]}: the row has no label, and is not the total of "
                "the others. Label it or remove it."
            )
    for at in columns:
        if not across[at]:
            row = next((row for row in rows if grid[row, at]), rows[0])
            raise InputError(
                f"{sheet.name}, row {numbers[row]}, column {letters[at]}: the matrix is ragged. "
                f"{table_of(grid).cell(row * width + at, 'value')} has no label above it, and "
                "its column is not the total of the others. Label it or remove it."
            )
    _refuse_repeats(sheet.name, {f"row {numbers[at]}": down[at] for at in rows})
    _refuse_repeats(
        sheet.name, {f"row {number}, column {letters[at]}": across[at] for at in columns}
    )

    values = values[np.ix_(rows, columns)]
    down, across = [down[at] for at in rows], [across[at] for at in columns]
    notes = [
        f"Read {len(down):,} by {len(across):,} cells of {sheet.name}; rows are "
        f"{'destinations' if turned else 'origins'}."
    ]
    for kind in (TOTALS, REMARKS):
        places = [f"row {numbers[at]}" for at in sorted(side.left_out) if side.left_out[at] == kind]
        places += [
            f"column {letters[at]}" for at, why in sorted(head.left_out.items()) if why == kind
        ]
        if places:
            notes[0] += f" Left out as {kind}: {examples(places, 8)}."
    notes += table.doubts.values()
    if alike := _spelt_differently(down, across):
        pairs = [f"{first[:60]!r} and {second[:60]!r}" for first, second in alike]
        notes.append(f"Labels taken as the same on both edges: {examples(pairs, 3)}.")
        same = {x: b if is_stop(b) and not is_stop(a) else a for a, b in alike for x in (a, b)}
        down, across = ([same.get(label, label) for label in edge] for edge in (down, across))
    if lone := sorted(set(map(label_key, down)) ^ set(map(label_key, across))):
        notes.append(f"Labels with only a row or only a column: {examples(lone, 8)}.")
    if len(down) > 3 and is_sum(values, -1) and is_sum(values.T, -1):
        raise InputError(
            f"{sheet.name}, row {numbers[rows[-1]]}: {down[-1]!r} is a stop, but its row and the "
            "last column are the sums of the others. If they are totals, label them Total."
        )
    for _, cells in sheet.rows[max(0, top - 1) : top + 1]:
        heading = "".join(cells[left : left + 1]).strip()
        if not turned and heading.lower().startswith(_ARRIVALS):
            notes.append(f"Its rows are headed {heading[:60]!r}: is --rows-are destinations meant?")
    if turned:
        return from_square(sheet.name, across, down, values.T, notes)
    return from_square(sheet.name, down, across, values, notes)


def _labels(cells: list[str]) -> list[str]:
    return [label.removeprefix(AS_TEXT) for label in text_column(cells).tolist()]


def _unsaved(labels: list[str], lines: NDArray[Any]) -> list[int]:
    """Return the lines that have cells, but a formula without a value for their label."""
    return [at for at, label in enumerate(labels) if label == UNSAVED and (lines[at] != "").any()]


def _only(grid: NDArray[Any], side: Edge, head: Edge) -> NDArray[Any]:
    """Return a copy in which the rows and columns that are left out are empty."""
    kept = grid.copy()
    kept[list(side.left_out)] = kept[:, list(head.left_out)] = ""
    return kept


def _filled_width(cells: list[str]) -> int:
    return next(at + 1 for at in reversed(range(len(cells))) if cells[at].strip())


def _spelt_differently(down: list[str], across: list[str]) -> list[tuple[str, str]]:
    """Pair the labels that lack an exact partner, where case and spaces leave just one."""
    shared = set(map(label_key, down)) & set(map(label_key, across))
    edges = []
    for labels in (down, across):
        lone = {label: loose_key(label) for label in labels if label_key(label) not in shared}
        count = Counter(lone.values())
        edges.append({key: label for label, key in lone.items() if count[key] == 1})
    return [(label, edges[1][key]) for key, label in edges[0].items() if key in edges[1]]


def _refuse_ragged(name: str, body: list[Row], header: list[str], skip: int, head: Edge) -> None:
    """Refuse a row whose cells may have slipped. Remarks at its end may be there or not."""
    labelled = max(at for at, label in enumerate(head.labels) if label) + 1
    remarks = {at for at, why in head.left_out.items() if why == REMARKS}
    needed = max(set(range(labelled)) - remarks, default=0) + 1
    counts = [len(cells) - skip for _, cells in body]
    for row, count in enumerate(counts):
        while count > labelled and count - 1 in remarks:
            counts[row] = count = count - 1
    for (number, cells), count in zip(body, counts, strict=True):
        # A row of totals may lack the grand total.
        short = count < needed - (len(cells) >= skip and says_total(cells[skip - 1].strip()))
        if short or (count > labelled and count not in (len(header) - skip, counts[0])):
            shown = " | ".join(cell.strip() for cell in cells)
            raise InputError(
                f"{name}, row {number}: the matrix is ragged. It has {labelled} columns, but this "
                f"row has {count} values: {shown[:80]!r}. Give every column one cell."
            )


def _refuse_repeats(name: str, labels: dict[str, str]) -> None:
    first: dict[str, str] = {}
    for place, label in labels.items():
        if (earlier := first.setdefault(label_key(label), place)) != place:
            raise InputError(
                f"{name}, {place}: the label {label[:60]!r} is a duplicate of {earlier}. "
                "Keep one of them, and one matrix to a sheet."
            )
