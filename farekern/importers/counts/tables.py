"""Read a table of later counts, and tell from its header what they are by (backtest.md)."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from farekern.errors import InputError
from farekern.importers.demand.files import DemandFiles
from farekern.importers.matrix.body import is_footnote
from farekern.importers.matrix.cells import Matrix
from farekern.importers.matrix.columns import is_count, other_kind, picked_column, which_column
from farekern.importers.matrix.files import (
    find_sheet,
    matrix_in,
    read_matrix,
    split_source,
)
from farekern.importers.matrix.header import Header, find_plain_header
from farekern.importers.matrix.long import read_long
from farekern.importers.matrix.omx import is_omx
from farekern.importers.matrix.plan import plan_table
from farekern.importers.matrix.square import find_corner
from farekern.importers.reader.delimited import Row
from farekern.importers.reader.tables import Sheet, reading, table_from_rows
from farekern.model.table import Layout, column_name, table_from_columns

Observed = str | os.PathLike[str] | Mapping[str, Any]

EXPECTED = "expected"
_PLACE = r"(_(stop|station))?(_(id|name|code))?"
_LABELS = {
    "origin": re.compile(rf"(origin|entry){_PLACE}"),
    "destination": re.compile(rf"(destination|exit){_PLACE}"),
    "stop": re.compile(r"(stop|station)(_(id|name|code))?"),
    "ticket": re.compile(r"(ticket|(fare_)?product)(_(type|id|name))?|fare_type"),
}
_ALIGHTING = re.compile(r"alight|exits|(^|_)offs?($|_)")
_SALES = re.compile(r"revenue|sold|sales|fare|price")


class _Header(NamedTuple):
    at: int
    by: str  # "pair", "total" or a key of _LABELS
    ends: tuple[str, str]


def read_count_table(
    source: Observed, files: DemandFiles, is_label: Callable[[str], bool]
) -> tuple[Matrix, str]:
    """Return the counts, and what they are by: pair, origin, destination, ticket or total."""
    turned, pick = files.rows_are == "destinations", None
    if isinstance(source, str | os.PathLike):
        path, pick = split_source(source)
        with reading(path):
            if is_omx(path):
                return read_matrix(source, sheet=files.sheet, turned=turned), "pair"
            sheet, pick = find_sheet(path, files.sheet, pick, _holds_counts)
    else:
        sheet = _sheet_of(source)
    if header := _find_header(sheet.rows):
        return _read_list(sheet, header, pick, is_label)
    if not find_corner(sheet.rows):
        raise InputError(
            f"{sheet.name} holds no counts. Give a column trips beside origin and destination, "
            "beside stop or ticket, or alone for the total; or a square matrix."
        )
    return matrix_in(sheet, "transit", pick, turned, is_label), "pair"


def _holds_counts(rows: list[Row]) -> bool:
    return bool(_find_header(rows) or find_corner(rows[:5000]))


def _names(cells: list[str]) -> list[str]:
    """Any header with the word expected in it names that column."""
    return [EXPECTED if EXPECTED in name else name for name in map(column_name, cells)]


def _is_label(name: str) -> bool:
    return any(pattern.fullmatch(name) for pattern in _LABELS.values())


def _is_count(name: str) -> bool:
    """A table of counts lists no journeys, so more names are safe here than in a trip table."""
    return is_count(name) or bool(re.fullmatch(r"transit|total|(.*_)?(counts?|on|off)", name))


def _find_header(rows: list[Row]) -> _Header | None:
    if (long := find_plain_header(rows)) and long.has_values:
        first, second = long.ends
        return _Header(long.body - 1, "pair", (long.names[first], long.names[second]))
    total = None
    for at, (_, cells) in enumerate(rows[:100]):
        names = list(filter(None, _names(cells)))
        labels = {by: n for by, kind in _LABELS.items() for n in names[::-1] if kind.fullmatch(n)}
        others = [name for name in names if name != EXPECTED and not _is_label(name)]
        counted = any(map(_is_count, others))
        if labels and (len(others) == 1 or (counted and not find_corner(rows[:5000]))):
            if {"origin", "destination"} <= labels.keys():
                return _Header(at, "pair", (labels["origin"], labels["destination"]))
            by, name = next(iter(labels.items()))
            return _Header(at, by, (name, name))
        below = "".join(rows[at + 1][1]) if at + 1 < len(rows) else ""
        if counted and re.search(r"\d", below) and (total is None or total.at == at - 1):
            total = _Header(at, "total", ("all", "all"))  # the last of a run: titles come first
    # A square matrix may have a column Total, but it has none of trips.
    if total and ("trips" in _names(rows[total.at][1])[1:] or not find_corner(rows[:5000])):
        return total
    return None


def _count_column(where: str, others: list[str], pick: str | None) -> str:
    possible = [name for name in others if not (_SALES.search(name) or other_kind(name, ()))]
    fitting = ["trips"] * ("trips" in others) or list(filter(_is_count, possible)) or possible
    if pick:
        return picked_column(where, others, pick)
    if len(fitting) != 1:
        raise which_column(where, dict.fromkeys(others, ()), "transit", None)
    return fitting[0]


def _read_list(
    sheet: Sheet, header: _Header, pick: str | None, is_label: Callable[[str], bool]
) -> tuple[Matrix, str]:
    number, cells = sheet.rows[header.at]
    names = _names(cells)
    others = [name for name in names if name not in ("", EXPECTED, *header.ends)]
    value = _count_column(
        f"{sheet.name}, row {number}", [n for n in others if not _is_label(n)], pick
    )
    body = header.at + 1
    if header.by == "total":
        rows = [(number, names), *sheet.rows[body:]]
        sheet = _labelled_total(replace(sheet, rows=rows, stream=None), value, is_label)
        body, names = 1, sheet.rows[0][1]
    ends = dict(zip(("origin", "destination"), map(names.index, header.ends), strict=True))
    plan = plan_table(sheet, Header(body, names, ends), "transit", value, None, (EXPECTED,))
    matrix = read_long(sheet, plan, is_label)
    by = header.by
    if by == "stop":
        by = "destination" if _ALIGHTING.search(value) else "origin"
    notes = list(matrix.notes)
    if unused := [name for name in others if name != value]:
        notes.append(f"Columns not used: {', '.join(unused[:12])}.")
    if by in ("origin", "destination"):
        notes.append(
            f"These are the trips that {'start' if by == 'origin' else 'end'} at each stop."
        )
    return replace(matrix, notes=tuple(notes)), by


def _labelled_total(sheet: Sheet, value: str, is_label: Callable[[str], bool]) -> Sheet:
    """Return the total as a table with one label, which is read like the others."""
    (number, names), *body = sheet.rows
    while len(body) > 1 and is_footnote(body[-1][1], is_label):
        body.pop()
    if len(body) > 1:
        raise InputError(
            f"{sheet.name}, row {body[1][0]}: a total is one row, and none of the columns "
            f"{', '.join(names[:12])} says what each row counts. Name it origin and destination, "
            "stop, or ticket."
        )
    table_from_rows(
        replace(sheet, rows=[(number, names), *body]), Layout((value,))
    )  # for its errors
    rows = [(number, ["all", *names]), *((row, ["everyone", *cells]) for row, cells in body)]
    return replace(sheet, rows=rows)


def _sheet_of(columns: Mapping[str, Any]) -> Sheet:
    if not hasattr(columns, "items") or not (names := [column_name(x) for x, _ in columns.items()]):
        raise InputError(
            f"observed must be a file name or a table of columns, not {columns!r:.80}."
        )
    table = table_from_columns("observed", columns, Layout((names[0],)))
    rows = [names, *map(list, zip(*map(table.strings, names), strict=True))]
    return Sheet("observed", list(enumerate(rows, 1)))
