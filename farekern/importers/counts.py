"""Trips that were counted after a fare change, matched to an instance (docs/backtest.md)."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError, suggest
from farekern.importers.demand import DemandFiles
from farekern.importers.demand_account import UNKNOWN_LABEL, Account, Reason, count_trips
from farekern.importers.labels import StopFinder
from farekern.importers.matrix import Matrix
from farekern.importers.matrix_files import (
    find_sheet,
    holds_matrix,
    matrix_in,
    read_matrix,
    reading,
    split_source,
)
from farekern.importers.matrix_long import (
    COUNTS,
    Header,
    find_long_header,
    is_footnote,
    read_long,
    value_column,
)
from farekern.importers.omx import is_omx
from farekern.importers.reader import Row, Sheet
from farekern.model.instance import Floats, Instance
from farekern.model.table import Layout, column_name, table_from_columns

Observed = str | os.PathLike[str] | Mapping[str, Any]
Positions = NDArray[np.intp]

EXPECTED = "expected"
NOTHING_BEFORE = "no trips before, or none expected"
_LABELS = {
    **dict.fromkeys(("stop", "stop_id", "stop_name", "station", "origin", "entry"), "origin"),
    **dict.fromkeys(("destination", "exit"), "destination"),
    "ticket": "ticket",
}
_ALIGHTING = ("exits", "alightings")
_VALUES = ("transit", *COUNTS, "total", "entries", "boardings", *_ALIGHTING)


@dataclass(frozen=True, eq=False)
class Counts:
    """One entry for each pair, stop or ticket that was counted, or one for the total."""

    by: str  # "pair", "stop", "ticket" or "total"
    names: list[str]
    trips: Floats
    expected: Floats | None
    entry_of_pair: Positions  # -1 for a pair of the instance that is in no entry
    stops: Positions | None  # (2, entries): the ends of pairs
    account: Account


class _Matched(NamedTuple):
    """A key stands for a pair of stops, a stop or a ticket."""

    of_cell: NDArray[Any]  # -1 for an unknown label
    of_pair: NDArray[Any] | None  # None for tickets
    name: Callable[[int], str]
    describe_cell: Callable[[int], str]


def read_counts(
    source: Observed, city: Instance, tickets: Sequence[str], files: DemandFiles
) -> Counts:
    """`files` holds the options that the import of demand has too."""
    finder = StopFinder(city.stops, city.arcs, {})
    if files.stop_map:
        finder.read_stop_map(*split_source(files.stop_map))
    matrix, by = _read(source, files, lambda label: finder.knows(label) or label in tickets)
    if files.rows_are == "destinations" and not matrix.square:
        raise InputError(f"{matrix.name} is no square matrix, so leave --rows-are out.")
    matched = (
        _match_tickets(matrix, tickets) if by == "ticket" else _match(matrix, by, city, finder)
    )
    trips, expected = np.nan_to_num(matrix.values), matrix.columns.get(EXPECTED)
    unknown, empty = matched.of_cell < 0, np.zeros(len(trips), np.bool_)
    if matched.of_pair is not None:
        empty = ~np.isin(matched.of_cell, matched.of_pair[city.pairs.transit > 0])
        empty |= expected is not None and expected == 0
    reasons: dict[str, Reason] = {
        UNKNOWN_LABEL: (unknown, matched.describe_cell),
        NOTHING_BEFORE: (empty, matched.describe_cell),
    }
    unit = "stop" if by in ("origin", "destination") else by
    notes = [*matrix.notes, *(finder.notes(matrix.labels) if unit in ("pair", "stop") else ())]
    account = replace(count_trips(trips, reasons, unit), notes=tuple(notes))
    account.check(files.allow_dropped)

    kept = ~(unknown | empty | np.isnan(matrix.values))
    keys, entry = np.unique(matched.of_cell[kept], return_inverse=True)
    of_pair = np.full(len(city.pairs.km), -1) if matched.of_pair is None else matched.of_pair
    return Counts(
        by=unit,
        names=[matched.name(key) for key in keys.tolist()],
        trips=np.bincount(entry, trips[kept]).astype(float),
        expected=None if expected is None else np.bincount(entry, expected[kept]).astype(float),
        entry_of_pair=np.where(np.isin(of_pair, keys), np.searchsorted(keys, of_pair), -1),
        stops=np.array(np.divmod(keys, len(city.stops.id))) if by == "pair" else None,
        account=account,
    )


def _match(matrix: Matrix, by: str, city: Instance, finder: StopFinder) -> _Matched:
    ids, pairs, labels = city.stops.id, city.pairs, matrix.labels

    def describe(cell: int) -> str:
        ends = (matrix.origin[cell], matrix.destination[cell])[: 1 + (by == "pair")]
        return " to ".join(f"{labels[end][:60]!r}{finder.doubt(labels[end])}" for end in ends)

    if by == "total":
        return _Matched(
            np.zeros(1, int), 0 * pairs.origin, lambda _: "total", lambda _: "the total"
        )
    stop = np.array([finder.find(label) for label in labels], np.int64)
    origin, destination, size = stop[matrix.origin], stop[matrix.destination], np.int64(len(ids))
    if by != "pair":
        return _Matched(origin, getattr(pairs, by), lambda key: str(ids[key]), describe)
    return _Matched(
        np.where((origin >= 0) & (destination >= 0), origin * size + destination, -1),
        pairs.origin * size + pairs.destination,
        lambda key: f"{ids[key // size]} > {ids[key % size]}",
        describe,
    )


def _match_tickets(matrix: Matrix, tickets: Sequence[str]) -> _Matched:
    known = {column_name(name): at for at, name in enumerate(tickets)}
    known |= {name: at for at, name in enumerate(tickets)}
    found = np.array([known.get(x, known.get(column_name(x), -1)) for x in matrix.labels])

    def describe(cell: int) -> str:
        label = matrix.labels[matrix.origin[cell]][:60]
        return f"{label!r} (the tariff has no such ticket. {suggest(label, tickets)})"

    return _Matched(found[matrix.origin], None, lambda key: tickets[key], describe)


def _read(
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
    by, header = "pair", find_long_header(sheet.rows)
    if not header and (header := _find_list_header(sheet.rows)):
        by, (number, cells) = _LABELS[header[1][0]], sheet.rows[header[0]]
        others = [n for n in map(column_name, cells) if n not in ("", EXPECTED, *_LABELS)]
        usual = [name for name in others if name in _VALUES]
        pick = value_column(
            f"{sheet.name}, row {number}", others if pick else usual or others, "transit", pick
        )
        by = "destination" if by == "origin" and pick in _ALIGHTING else by
    if not header and (at := _find_total_header(sheet.rows)) is not None:
        by, header, sheet = "total", (0, ("all", "all")), _labelled_total(sheet, at, is_label)
    if header:
        return read_long(sheet, header, "transit", pick, is_label, (EXPECTED,)), by
    if not holds_matrix(sheet.rows):
        raise InputError(
            f"{sheet.name} holds no counts. Give a column trips beside origin and destination, "
            "beside stop or ticket, or alone for the total; or a square matrix."
        )
    return matrix_in(sheet, "transit", pick, turned, is_label), "pair"


def _holds_counts(rows: list[Row]) -> bool:
    return bool(
        _find_list_header(rows) or _find_total_header(rows) is not None or holds_matrix(rows)
    )


def _headers(rows: list[Row]) -> list[list[str]]:
    return [[column_name(cell) for cell in cells if cell.strip()] for _, cells in rows[:100]]


def _find_list_header(rows: list[Row]) -> Header | None:
    """Return the header of a table by stop or by ticket."""
    for at, names in enumerate(_headers(rows)):
        labels = [name for name in _LABELS if name in names]
        others = [name for name in names if name not in (EXPECTED, *_LABELS)]
        if labels and (len(others) == 1 or set(others) & set(_VALUES)):
            return at, (labels[0], labels[0])
    return None


def _find_total_header(rows: list[Row]) -> int | None:
    for at, names in enumerate(_headers(rows)):
        if set(names) & set(_VALUES) and set(names) <= {EXPECTED, *_VALUES}:
            return at
    return None


def _labelled_total(sheet: Sheet, at: int, is_label: Callable[[str], bool]) -> Sheet:
    """Return the total as a table with one label, which is read like the others."""
    (number, header), *body = sheet.rows[at:]
    while len(body) > 1 and is_footnote(body[-1][1], is_label):
        body.pop()
    if len(body) > 1:
        raise InputError(
            f"{sheet.name}, row {body[1][0]}: a total is one row. For more, add a column that says "
            "what each row counts: origin and destination, stop, or ticket."
        )
    rows = [(number, ["all", *header]), *((row, ["everyone", *cells]) for row, cells in body)]
    return replace(sheet, rows=rows)


def _sheet_of(columns: Mapping[str, Any]) -> Sheet:
    if not hasattr(columns, "items") or not (names := [column_name(x) for x, _ in columns.items()]):
        raise InputError(
            f"observed must be a file name or a table of columns, not {columns!r:.80}."
        )
    table = table_from_columns("observed", columns, Layout((names[0],)))
    rows = [names, *map(list, zip(*map(table.strings, names), strict=True))]
    return Sheet("observed", list(enumerate(rows, 1)))
