"""Lines of text to rows of cells."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.importers.reader.decoding import decoded_lines
from farekern.importers.reader.mending import Report, Rewindable, fit_to_header, split_leniently
from farekern.importers.reader.numbers import TextTable
from farekern.model.table import TEXT, Layout, check_header, column_name

_DELIMITERS = ",;\t|"
LINES_TO_FIND_HEADER = 100
_BATCH_ROWS = 20_000
STATED_DELIMITER = re.compile(r'"?sep=([^"\n])"?[,;\t ]*\n', re.IGNORECASE)
Row = tuple[int, list[str]]  # its number as a spreadsheet counts, and its cells


def read_batches(
    stream: IO[bytes],
    name: str,
    layout: Layout,
    encoding: str | None = None,
    report: Report | None = None,
) -> Iterator[TextTable]:
    """Read a seekable stream as one or more tables of consecutive rows, in bounded memory.

    With `report`, a malformed row is mended or left out instead of refused.
    """
    lines = decoded_lines(stream, name, encoding, report)
    head = list(islice(lines, LINES_TO_FIND_HEADER))
    delimiter, skipped = _find_header(head, name, layout)
    rows = split_rows(chain(head[skipped:], lines), delimiter, name, skipped + 1, report)
    number, header = next(rows, (skipped + 1, []))
    names = [column_name(cell) for cell in header]
    check_header(f"{name}, row {number}", names, layout)
    width = max(at for at, column in enumerate(names) if column) + 1

    def mend(error: InputError, cells: list[str]) -> list[str]:
        assert report
        fitted, outcome = fit_to_header(cells, names[:width], delimiter)
        report(error, outcome)
        return fitted

    even = even_rows(rows, name, width, len(names), mend if report else None)
    while True:
        batch = list(islice(even, _BATCH_ROWS))
        yield text_table(name, names, batch, layout, delimiter)
        if len(batch) < _BATCH_ROWS:
            return


def text_table(
    name: str, header: list[str], rows: list[Row], layout: Layout, delimiter: str
) -> TextTable:
    """A column whose name in `header` is empty is left out."""
    columns = {
        column: text_column([cells[at] for _, cells in rows])
        for at, column in enumerate(header)
        if column
    }
    numbers = np.array([number for number, _ in rows], dtype=np.int64)
    return TextTable(name, columns, numbers, layout, delimiter)


def _find_header(head: list[str], name: str, layout: Layout) -> tuple[str, int]:
    """Return the delimiter, and the count of lines above the one most like the header."""
    if not any(line.strip() for line in head):
        raise InputError(f"{name} is empty. It needs the columns {', '.join(layout.required)}.")
    stated = STATED_DELIMITER.fullmatch(head[0])
    if stated:
        del head[0]  # a spreadsheet neither shows nor counts it

    def likeness(candidate: tuple[str, int]) -> tuple[int, int, bool]:
        delimiter, at = candidate
        cells = {column_name(cell.strip(' \t\n"')) for cell in head[at].split(delimiter, 1000)}
        required, known = len(cells & set(layout.required)), len(cells & set(layout.known))
        return required, known, bool(cells - {""})

    delimiters = stated[1] if stated else _DELIMITERS
    candidates = [(delimiter, at) for at in range(len(head)) for delimiter in delimiters]
    return max(candidates, key=likeness, default=(",", 0))


def split_rows(
    lines: Iterable[str], delimiter: str, name: str, first: int, report: Report | None = None
) -> Iterator[Row]:
    """Split lines into cells, and leave out blank rows."""
    # Strict parsing catches a quote left open, but would also refuse padding after a closed one.
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    unpadded = Rewindable(padding.sub('"', line) if '" ' in line else line for line in lines)
    read, number, gaps = unpadded.since_mark, first - 1, 0
    while True:
        reader = csv.reader(unpadded, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            for number, cells in enumerate(reader, first):
                if len(read) > 1 and report and all(x.count(delimiter) >= gaps > 1 for x in read):
                    number -= 1  # two stray quotation marks have joined whole rows
                    raise csv.Error("the cell would hold other rows")
                read.clear()
                gaps = gaps or len(cells) - 1
                if cells and (cells[0].strip() or "".join(cells).strip()):
                    yield number, cells
            return
        except csv.Error as error:
            number += 1
            fault = InputError(
                f"{name}, row {number}: a quotation mark is unmatched, or a cell is too long "
                f'({error}). Put the whole cell in quotes, and write a quote within it as "".'
            )
            if not report:
                raise fault from error
        cells, outcome = split_leniently(unpadded.rewind(), delimiter)
        report(fault, outcome)
        yield number, cells
        first = number + 1


def even_rows(
    rows: Iterable[Row],
    name: str,
    width: int,
    header_width: int,
    mend: Callable[[InputError, list[str]], list[str]] | None = None,
) -> Iterator[Row]:
    """Refuse a row whose cells may have slipped out of their columns."""
    usual = None
    for row in rows:
        number, cells = row
        usual = usual or len(cells)
        # Empty cells past the last column are harmless when the header or every row has them.
        if len(cells) != width and (
            len(cells) < width
            or len(cells) not in (header_width, usual)
            or "".join(cells[width:]).strip()
        ):
            shown = " | ".join(cell.strip() for cell in cells)
            remedy = (
                "Give every column a cell, even an empty one."
                if len(cells) < width
                else "Put quotes round a cell that holds the delimiter, or name the extra column."
            )
            error = InputError(
                f"{name}, row {number}: the header has {width} columns, but this row has "
                f"{len(cells)}: {shown[:80]!r}. {remedy}"
            )
            if not mend:
                raise error
            if fitted := mend(error, cells):
                yield number, fitted
        else:
            yield row


def text_column(cells: list[str]) -> NDArray[Any]:
    column: NDArray[Any] = np.array([cell.strip() for cell in cells], dtype=TEXT)
    # ="007" is how exports stop a spreadsheet from dropping the zeros.
    for at in np.flatnonzero(np.strings.startswith(column, '="')):
        column[at] = re.sub(r'^="([^"]*)"$', r"\1", column[at])
    return column
