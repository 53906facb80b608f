"""The kinds of cell in a feed: times, whole numbers and ids."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.importers.gtfs.source import Source
from farekern.model.table import Table

EMPTY = -1
_TIME = re.compile(r"(\d{1,3}):([0-5]?\d)(?::([0-5]?\d))?", re.ASCII)
_WHOLE = re.compile(r"(\d{1,15})(?:[.,]0*)?", re.ASCII)


def seconds(table: Table, column: str, *, filled: bool = False) -> NDArray[np.int64]:
    """Return times as seconds into the service day, or `EMPTY`."""
    return _parsed(table, column, filled, _seconds, "is not a time. Write it as 25:10:00.")


def wholes(table: Table, column: str, *, filled: bool = False) -> NDArray[np.int64]:
    """Return whole numbers, or `EMPTY`."""
    return _parsed(table, column, filled, _whole, "is not a whole number of 0 or more.")


def look_up(
    table: Table, column: str, known: Mapping[str, int], file: str, *, filled: bool = True
) -> NDArray[np.int64]:
    """Return the numbers of ids that `file` defines, or `EMPTY`."""
    return _parsed(table, column, filled, known.get, f"is not in {file}. Add it, or correct it.")


def rows_by_id(
    source: Source, file: str, required: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, tuple[int, dict[str, str]]]:
    """Return the rows of a small file by their first required column. Exact repeats count once."""
    key = required[0]
    found: dict[str, tuple[int, dict[str, str]]] = {}
    for number, row in source.rows(file, required, optional):
        if not row[key]:
            raise source.error(file, number, key, "", "is empty. Fill it in.")
        first, earlier = found.setdefault(row[key], (number, row))
        if earlier != row:
            raise repeated(source, file, number, key, row[key], first)
    return found


def repeated(
    source: Source, file: str, row: int, column: str, value: str, first: int
) -> InputError:
    return source.error(file, row, column, value, f"is also in row {first}. Keep one of them.")


def examples(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + (", ..." if len(names) > 3 else "")


def _parsed(
    table: Table, column: str, filled: bool, parse: Callable[[str], int | None], complaint: str
) -> NDArray[np.int64]:
    cells = table.strings(column, filled=filled)
    values = {cell: parse(cell) if cell else EMPTY for cell in set(cells)}  # cells repeat a lot
    if None in values.values():
        table.refuse(column, np.array([values[cell] is None for cell in cells]), complaint)
    return np.fromiter(map(values.__getitem__, cells), np.int64, len(cells))


def _seconds(cell: str) -> int | None:
    found = _TIME.fullmatch(cell)
    return int(found[1]) * 3600 + int(found[2]) * 60 + int(found[3] or 0) if found else None


def _whole(cell: str) -> int | None:
    found = _WHOLE.fullmatch(cell)
    return int(found[1]) if found else None
