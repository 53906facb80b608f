"""Read a matrix from text, an archive, a workbook, Parquet or OMX, told apart by content."""

import os
import re
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

from farekern.errors import InputError
from farekern.importers.matrix.advice import no_header
from farekern.importers.matrix.cells import Matrix, label_key, mostly, says_total
from farekern.importers.matrix.header import Header, IsStop, find_header, find_plain_header
from farekern.importers.matrix.long import read_long
from farekern.importers.matrix.omx import is_omx, read_omx
from farekern.importers.matrix.plan import ALIGHTINGS, plan_table
from farekern.importers.matrix.selection import Selection
from farekern.importers.matrix.square import find_corner, read_square
from farekern.importers.reader.archive import read_archive_sheet
from farekern.importers.reader.delimited import Row
from farekern.importers.reader.packed import is_archive
from farekern.importers.reader.parquet import is_parquet
from farekern.importers.reader.tables import (
    HEAD_ROWS,
    Fits,
    Sheet,
    read_parquet_sheet,
    read_text_sheet,
    read_workbook_sheet,
    reading,
)
from farekern.importers.reader.workbook import is_workbook, sheet_names

_WORD = re.compile(r"(?!(n/?a|nan|inf|infinity)$)(?![#<>]).*[^\W\d]", re.IGNORECASE)


def split_source(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """Split FILE#NAME. A file's own name may hold a '#'."""
    text = os.fspath(source)
    for at in reversed(range(len(text) + 1)):
        if text[at : at + 1] in ("", "#") and Path(text[:at]).is_file():
            return Path(text[:at]), text[at + 1 :] or None
    return Path(text), None


def read_matrix(
    source: str | os.PathLike[str],
    role: str = "transit",
    *,
    sheet: str | None = None,
    lookup: str | None = None,
    turned: bool = False,
    is_stop: IsStop = lambda label: False,
    encoding: str | None = None,
    selection: Selection | None = None,
    progress: bool = False,
) -> Matrix:
    """`role` is the column of od.csv that the values stand for. A stop is never a total.

    Only a file that has a `selection`, even an empty one, may hold boardings and alightings.
    """
    path, pick = split_source(source)
    with reading(path):
        if is_omx(path):
            _refuse_selection(str(path), selection)
            return read_omx(path, role, pick or sheet, lookup, turned)
        fits = partial(_rank, selection=selection, is_stop=is_stop)
        found, pick = find_sheet(path, sheet, pick, fits, encoding)
    return matrix_in(found, role, pick, turned, is_stop, selection, progress)


def find_sheet(
    path: Path, sheet: str | None, pick: str | None, fits: Fits, encoding: str | None = None
) -> tuple[Sheet, str | None]:
    """Return the rows of a file, and the column that `pick` names in them."""
    packed = is_archive(path)
    if packed or not is_workbook(path):
        if sheet:
            raise InputError(
                f"{path} is no workbook, and has no sheet {sheet!r}. Leave --sheet out."
            )
        if packed:
            return read_archive_sheet(path, pick, fits, encoding)
        if is_parquet(path):
            return read_parquet_sheet(path), pick
        return read_text_sheet(path, fits, encoding), pick
    if pick and not sheet and len(names := sheet_names(path)):
        first, _, column = pick.partition("#")
        if pick in names:
            sheet, pick = pick, None
        elif column or len(names) > 1 or first.casefold() == names[0].casefold():
            sheet, pick = first, column
    return read_workbook_sheet(path, sheet, fits), pick


def _rank(rows: list[Row], selection: Selection | None, is_stop: IsStop) -> int:
    """A matrix in a plain form goes before a table whose columns are guessed."""
    found = _find_table(rows[:HEAD_ROWS], selection, is_stop)
    if isinstance(found, Header):
        return 1 + _has_plain_table(rows)
    return 2 * bool(found)


def _has_plain_table(rows: list[Row]) -> bool:
    plain = find_plain_header(rows)
    return plain is not None and plain.has_values


def _find_table(
    rows: list[Row], selection: Selection | None, is_stop: IsStop
) -> Header | tuple[int, int] | None:
    """Return a long table's header, or a square's corner."""
    if selection and selection.columns:
        return find_header(rows, selection.columns, is_stop)
    header = find_header(rows, {}, is_stop)
    if header and ALIGHTINGS in header.roles and selection is None:
        header = None
    if _has_plain_table(rows) or not (corner := find_corner(rows)) or is_long(rows, corner):
        return header
    return header if header and header.has_values and header.body <= corner[0] else corner


def is_long(rows: list[Row], corner: tuple[int, int]) -> bool:
    """A square has numbers below its labels, and each label once down its side."""
    top, left = corner
    across, *body = ([label_key(cell.strip()) for cell in cells] for _, cells in rows[top:][:200])
    side = Counter(cells[left] for cells in body if left < len(cells) and cells[left])
    if not across[left]:
        return False
    shared = [at for at in range(left + 1, len(across)) if across[at] in side] or [left + 1]
    below = [cells[at] for cells in body for at in shared[:20] if at < len(cells) and cells[at]]
    if mostly(map(_WORD.match, below)):
        return True
    repeated = any(count > 2 and not says_total(label) for label, count in side.items())
    return repeated and across not in body  # matrices below one another repeat their header


def _refuse_selection(name: str, selection: Selection | None) -> None:
    if selection and selection.needs_long_table:
        raise InputError(
            f"{name} is a square matrix. Leave out --column, --where and --add-rows, which are "
            "for tables with a row for each pair or journey."
        )


def matrix_in(
    sheet: Sheet,
    role: str,
    pick: str | None,
    turned: bool,
    is_stop: IsStop,
    selection: Selection | None = None,
    progress: bool = False,
) -> Matrix:
    found = _find_table(sheet.rows, selection, is_stop)
    if not found:
        raise no_header(sheet.name, sheet.rows, role, selection)
    if isinstance(found, Header):
        plan = plan_table(sheet, found, role, pick, selection)
        matrix = read_long(sheet, plan, is_stop, progress)
    else:
        _refuse_selection(sheet.name, selection)
        if pick:
            raise InputError(f"{sheet.name} is a square matrix, with no sheet or column {pick!r}.")
        matrix = read_square(sheet.whole(), role, turned, is_stop)
    return replace(matrix, notes=(*matrix.notes, *sheet.notes))
