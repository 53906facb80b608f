"""Whole files, of text or workbooks, as sheets and tables."""

import csv
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice, tee
from pathlib import Path
from statistics import median_high

import numpy as np

from farekern.errors import InputError
from farekern.importers.reader.decoding import decoded_lines
from farekern.importers.reader.delimited import (
    LINES_TO_FIND_HEADER,
    STATED_DELIMITER,
    Row,
    even_rows,
    read_batches,
    split_rows,
    text_column,
    text_table,
)
from farekern.importers.reader.numbers import TYPED, TextTable
from farekern.importers.reader.packed import unpacked
from farekern.importers.reader.parquet import parquet_rows
from farekern.importers.reader.workbook import is_workbook, read_sheet, sheet_names
from farekern.model.table import Layout, check_header, column_name
from farekern.support.progress import Progress

HEAD_ROWS = 5000
_MEGABYTE, _SLOW_MEGABYTES, _LINES_BETWEEN_PROGRESS = 10**6, 3, 20_000

# How well the first rows are what the caller looks for: 0 or False for not at all.
Fits = Callable[[list[Row]], int]


@dataclass(frozen=True)
class Sheet:
    """The rows of a file or a worksheet that are not blank.

    With a `stream`, `rows` are only the first. It takes whether to show progress, and yields all.
    """

    name: str
    rows: list[Row]
    delimiter: str = TYPED
    stream: Callable[[bool], Generator[Row, None, None]] | None = None
    notes: tuple[str, ...] = ()

    def rows_from(self, at: int, progress: bool = False) -> Generator[Row, None, None]:
        if self.stream is None or len(self.rows) < HEAD_ROWS:
            yield from islice(self.rows, at, None)
        else:
            with closing(self.stream(progress)) as rows:
                yield from islice(rows, at, None)

    def whole(self) -> "Sheet":
        return replace(self, rows=list(self.rows_from(0)), stream=None)


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error


def read_table(
    path: Path, layout: Layout, sheet: str | None = None, encoding: str | None = None
) -> TextTable:
    """Read a whole file. Cells stay text until the table is asked for numbers."""
    with reading(path):
        if path.suffix.lower() not in (".csv", ".txt") and is_workbook(path):
            return _workbook_table(path, layout, sheet)
        with path.open("rb") as stream:
            batches = list(read_batches(stream, str(path), layout, encoding))
    first = batches[0]
    columns = {
        name: np.concatenate([batch.columns[name] for batch in batches]) for name in first.columns
    }
    rows = np.concatenate([batch.rows for batch in batches])
    return TextTable(first.name, columns, rows, layout, first.delimiter)


def table_from_rows(sheet: Sheet, layout: Layout) -> TextTable:
    """Make a table of a sheet whose first row is the header."""
    number, header = sheet.rows[0]
    names = [column_name(cell) for cell in text_column(header)]
    check_header(f"{sheet.name}, row {number}", names, layout)
    width = max(at for at, column in enumerate(names) if column) + 1
    rows = list(even_rows(sheet.rows[1:], sheet.name, width, len(names)))
    return text_table(sheet.name, names, rows, layout, sheet.delimiter)


def read_text_sheet(
    path: Path, fits: Fits, encoding: str | None = None, member: str | None = None
) -> Sheet:
    """Split a text file at the delimiter under which its rows are what the caller looks for.

    If there is none, the delimiter is the one that gives the most columns.
    """
    name = str(path) if member is None else f"{path}#{member}"
    read = partial(_text_lines, path, name, member, encoding)
    with closing(read(False)) as lines:
        head = list(islice(lines, LINES_TO_FIND_HEADER))
        stated = STATED_DELIMITER.fullmatch(head[0]) if head else None
        skip = int(bool(stated))
        # Commas come last: they may be decimal marks, between cells that another delimiter parts.
        # They also stand for a file of one column.
        delimiters = stated[1] if stated else [x for x in "\t;|" if x in "".join(head)] + [","]
        copies = tee(chain(head[skip:], lines), len(delimiters))
        failure, tried = None, []
        for delimiter, copy in zip(delimiters, copies, strict=True):
            try:
                rows = list(islice(split_rows(copy, delimiter, name, first=1), HEAD_ROWS))
            except InputError as error:
                if not isinstance(error.__cause__, csv.Error):
                    raise
                failure = error
                continue
            tried.append((fits(rows), delimiter, rows))
    fit, delimiter, rows = max(
        tried, key=lambda x: (x[0], 0 if x[0] else usual_width(x[2])), default=(0, ",", [])
    )
    if failure and not fit:
        raise failure

    def stream(progress: bool) -> Generator[Row, None, None]:
        with closing(read(progress)) as lines:
            yield from split_rows(islice(lines, skip, None), delimiter, name, first=1)

    return Sheet(name, rows, delimiter, stream)


def _text_lines(
    path: Path, name: str, member: str | None, encoding: str | None, progress: bool
) -> Generator[str, None, None]:
    with reading(path), path.open("rb") as raw, unpacked(raw, name, member) as stream:
        lines = decoded_lines(stream, name, encoding)
        total, done = path.stat().st_size // _MEGABYTE, 0
        with Progress(total, "MB", shown=progress and total >= _SLOW_MEGABYTES) as bar:
            for line in lines:
                yield line
                yield from islice(lines, _LINES_BETWEEN_PROGRESS)
                reached = total if raw.closed else raw.tell() // _MEGABYTE
                bar.advance(reached - done)
                done = reached


def read_parquet_sheet(path: Path) -> Sheet:
    with closing(parquet_rows(path, False)) as rows:
        return Sheet(str(path), list(islice(rows, HEAD_ROWS)), TYPED, partial(parquet_rows, path))


def usual_width(rows: list[Row]) -> int:
    return median_high([len(cells) for _, cells in rows] or [0])


def best_sheets(sheets: Mapping[str, Sheet], fits: Fits) -> list[str]:
    """Return the names of those that fit best, or else of the longest."""
    ranks = {name: fits(sheet.rows) for name, sheet in sheets.items()}
    if best := max(ranks.values(), default=0):
        return [name for name in sheets if ranks[name] == best]
    return sorted(sheets, key=lambda name: -len(sheets[name].rows))[:1]


def read_workbook_sheet(path: Path, name: str | None, fits: Fits) -> Sheet:
    """Read the named sheet, or else the only one that is what the caller looks for."""
    names = [name] if name else sheet_names(path)
    sheets = {each: Sheet(f"{path}, sheet {each!r}", read_sheet(path, each)) for each in names}
    found = best_sheets(sheets, fits)
    if len(found) > 1:
        raise InputError(
            f"{path} has several sheets that could be meant: {', '.join(map(repr, found))}. "
            f"Pick one as '{path.name}#NAME', or for --od with --sheet."
        )
    return sheets[found[0]] if found else Sheet(str(path), [])


def _workbook_table(path: Path, layout: Layout, name: str | None) -> TextTable:
    def from_header(rows: list[Row]) -> list[Row]:
        for at, (_, cells) in enumerate(rows[:LINES_TO_FIND_HEADER]):
            if set(layout.required) <= set(map(column_name, cells)):
                return rows[at:]
        return []

    sheet = read_workbook_sheet(path, name, lambda rows: bool(from_header(rows)))
    if not from_header(sheet.rows):
        raise InputError(f"{sheet.name} has no table of {', '.join(layout.required)}.")
    return table_from_rows(Sheet(sheet.name, from_header(sheet.rows)), layout)
