"""The one reader of delimited text and workbooks, for files as people save them."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.importers.reader_numbers import TextTable
from farekern.importers.workbook import is_workbook, read_sheet, sheet_names
from farekern.model.table import TEXT, Layout, check_header, column_name

MAX_LINE_CHARACTERS = 2**24
_DELIMITERS = ",;\t|"
_LINES_TO_FIND_HEADER = 100
_BATCH_ROWS = 20_000
_STATED_DELIMITER = re.compile(r'"?sep=([^"\n])"?[,;\t ]*\n', re.IGNORECASE)
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, which it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# No-break spaces become plain; a byte-order mark, a zero-width space and DOS's end of file go.
_INVISIBLE = str.maketrans("\u00a0\u202f\u2009", "   ", "\ufeff\u200b\x1a")

Row = tuple[int, list[str]]  # its number as a spreadsheet counts, and its cells


@dataclass(frozen=True)
class Sheet:
    """The rows of a text file or a worksheet that are not blank."""

    name: str
    rows: list[Row]
    delimiter: str = ","  # a workbook's numbers have a decimal point, as if between commas


def read_table(path: Path, layout: Layout, sheet: str | None = None) -> TextTable:
    """Read a whole file. Cells stay text until the table is asked for numbers."""
    try:
        if path.suffix.lower() not in (".csv", ".txt") and is_workbook(path):
            return _workbook_table(path, layout, sheet)
        with path.open("rb") as stream:
            batches = list(read_batches(stream, str(path), layout))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    first = batches[0]
    columns = {
        name: np.concatenate([batch.columns[name] for batch in batches]) for name in first.columns
    }
    rows = np.concatenate([batch.rows for batch in batches])
    return TextTable(first.name, columns, rows, layout, first.delimiter)


def read_batches(stream: IO[bytes], name: str, layout: Layout) -> Iterator[TextTable]:
    """Read a seekable stream as one or more tables of consecutive rows, in bounded memory."""
    lines = decoded_lines(stream, name)
    head = list(islice(lines, _LINES_TO_FIND_HEADER))
    delimiter, skipped = _find_header(head, name, layout)
    rows = _rows(chain(head[skipped:], lines), delimiter, name, first=skipped + 1)
    number, header = next(rows, (skipped + 1, []))
    names = [column_name(cell) for cell in header]
    check_header(f"{name}, row {number}", names, layout)
    width = max(at for at, column in enumerate(names) if column) + 1
    even = _even_rows(rows, name, width, len(names))
    while True:
        batch = list(islice(even, _BATCH_ROWS))
        columns = {
            column: text_column([cells[at] for _, cells in batch])
            for at, column in enumerate(names)
            if column
        }
        numbers = np.array([number for number, _ in batch], dtype=np.int64)
        yield TextTable(name, columns, numbers, layout, delimiter)
        if len(batch) < _BATCH_ROWS:
            return


def table_from_rows(sheet: Sheet, layout: Layout) -> TextTable:
    """Make a table of a sheet whose first row is the header."""
    number, header = sheet.rows[0]
    names = [column_name(cell) for cell in text_column(header)]
    check_header(f"{sheet.name}, row {number}", names, layout)
    width = max(at for at, column in enumerate(names) if column) + 1
    rows = list(_even_rows(sheet.rows[1:], sheet.name, width, len(names)))
    columns = {
        column: text_column([cells[at] for _, cells in rows])
        for at, column in enumerate(names)
        if column
    }
    numbers = np.array([number for number, _ in rows], dtype=np.int64)
    return TextTable(sheet.name, columns, numbers, layout, sheet.delimiter)


def read_text_sheet(path: Path, fits: Callable[[list[Row]], bool]) -> Sheet:
    """Split a text file at the delimiter under which its rows are what the caller looks for."""
    name = str(path)
    with path.open("rb") as stream:
        lines = list(decoded_lines(stream, name))
    stated = _STATED_DELIMITER.fullmatch(lines[0]) if lines else None
    lines = lines[1:] if stated else lines
    failure = None
    # Commas come last: they may be decimal marks, between cells that another delimiter parts.
    # They also stand for a file of one column.
    for delimiter in stated[1] if stated else "\t;|,":
        if delimiter != "," and not any(delimiter in x for x in lines[:_LINES_TO_FIND_HEADER]):
            continue
        try:
            rows = list(_rows(lines, delimiter, name, first=1))
        except InputError as error:
            failure = error
            continue
        if fits(rows):
            return Sheet(name, rows, delimiter)
    if failure:
        raise failure
    return Sheet(name, [])


def read_workbook_sheet(path: Path, name: str | None, fits: Callable[[list[Row]], bool]) -> Sheet:
    """Read the named sheet, or else the only one that is what the caller looks for."""
    names = [name] if name else sheet_names(path)
    found = {each: rows for each in names if fits(rows := read_sheet(path, each))}
    if len(found) > 1:
        raise InputError(
            f"{path} has several sheets that could be meant: {', '.join(map(repr, found))}. "
            f"Pick one as '{path.name}#NAME', or for --od with --sheet."
        )
    for each, rows in found.items():
        return Sheet(f"{path}, sheet {each!r}", rows)
    return Sheet(f"{path}, sheet {name!r}" if name else str(path), [])


def _workbook_table(path: Path, layout: Layout, name: str | None) -> TextTable:
    def from_header(rows: list[Row]) -> list[Row]:
        for at, (_, cells) in enumerate(rows[:_LINES_TO_FIND_HEADER]):
            if set(layout.required) <= set(map(column_name, cells)):
                return rows[at:]
        return []

    sheet = read_workbook_sheet(path, name, lambda rows: bool(from_header(rows)))
    if not sheet.rows:
        raise InputError(f"{sheet.name} has no table of {', '.join(layout.required)}.")
    return table_from_rows(Sheet(sheet.name, from_header(sheet.rows)), layout)


def _encoding(stream: IO[bytes], name: str) -> str:
    start = stream.read(4096)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{name} is a workbook or an archive, not text. Save it as CSV.")
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    for encoding in ("utf-8", "cp1252"):
        stream.seek(0)
        decoder = codecs.getincrementaldecoder(encoding)()
        try:
            while block := stream.read(2**20):
                decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"


def decoded_lines(stream: IO[bytes], name: str) -> Iterator[str]:
    encoding = _encoding(stream, name)
    stream.seek(0)
    try:
        with io.TextIOWrapper(stream, encoding) as text:
            while line := text.readline(MAX_LINE_CHARACTERS + 1):
                if len(line) > MAX_LINE_CHARACTERS:
                    raise InputError(
                        f"{name} is not a table: a line is longer than the limit of "
                        f"{MAX_LINE_CHARACTERS:,} characters."
                    )
                if "\0" in line:
                    raise InputError(f"{name} holds binary data, not text. Save it as CSV.")
                if line.isascii() and "\x1a" not in line:
                    yield line
                else:
                    yield unicodedata.normalize("NFC", line.translate(_INVISIBLE))
    except UnicodeError as error:
        raise InputError(f"{name} is not valid {encoding}. Save it again as UTF-8.") from error


def _find_header(head: list[str], name: str, layout: Layout) -> tuple[str, int]:
    """Return the delimiter, and the count of lines above the one most like the header."""
    if not any(line.strip() for line in head):
        raise InputError(f"{name} is empty. It needs the columns {', '.join(layout.required)}.")
    stated = _STATED_DELIMITER.fullmatch(head[0])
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


def _rows(lines: Iterable[str], delimiter: str, name: str, first: int) -> Iterator[Row]:
    """Split lines into cells, and leave out blank rows."""
    # Strict parsing catches a quote left open, but would also refuse padding after a closed one.
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    unpadded = (padding.sub('"', line) if '" ' in line else line for line in lines)
    reader = csv.reader(unpadded, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = first - 1
    try:
        for number, cells in enumerate(reader, first):
            if cells and (cells[0].strip() or "".join(cells).strip()):
                yield number, cells
    except csv.Error as error:
        raise InputError(
            f"{name}, row {number + 1}: a quotation mark is unmatched, or a cell is too long "
            f'({error}). Put the whole cell in quotes, and write a quote within it as "".'
        ) from error


def _even_rows(rows: Iterable[Row], name: str, width: int, header_width: int) -> Iterator[Row]:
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
            raise InputError(
                f"{name}, row {number}: the header has {width} columns, but this row has "
                f"{len(cells)}: {shown[:80]!r}. {remedy}"
            )
        yield row


def text_column(cells: list[str]) -> NDArray[Any]:
    column: NDArray[Any] = np.array([cell.strip() for cell in cells], dtype=TEXT)
    # ="007" is how exports stop a spreadsheet from dropping the zeros.
    for at in np.flatnonzero(np.strings.startswith(column, '="')):
        column[at] = re.sub(r'^="([^"]*)"$', r"\1", column[at])
    return column
