"""The kinds of cell in a feed: times, numbers and ids. A faulty cell counts as empty."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.importers.gtfs.source import Source
from farekern.model.instance import Floats
from farekern.model.table import Table
from farekern.support.matrices import Flags

EMPTY = -1
LEFT_OUT, IGNORED, FIRST_COUNTS = "the row is left out", "the cell is ignored", "the first counts"
_FAULTY = -2
_TIME = re.compile(r"(\d{1,3}):([0-5]?\d)(?::([0-5]?\d))?", re.ASCII)
_WHOLE = re.compile(r"(\d{1,15})(?:[.,]0*)?", re.ASCII)
# As spreadsheets write them.
_GROUPED = re.compile(r"[1-9]\d{0,2}[., ]\d{3}", re.ASCII)
_EXPONENT = re.compile(r"\d(?:[.,]\d+)?[eE]\+?0?\d", re.ASCII)
_NARROW = {ord(sign) + 0xFEE0: sign for sign in "0123456789:.,"}  # from full-width forms
Wholes = NDArray[np.int64]


class Cells:
    """A batch of a file's rows. Each method takes the `outcome` of a fault, for its note.

    Unless the feed is read strictly, faults outside the rows that are `used` go unmentioned.
    """

    def __init__(self, source: Source, table: Table) -> None:
        self.used = np.ones(len(table), dtype=np.bool_)
        self._table, self._faults = table, source.faults

    def flag(self, column: str, bad: Flags, complaint: str, outcome: str) -> None:
        bad = bad if self._faults.strict else bad & self.used
        if bad.any():
            at = int(bad.argmax())
            cell = self._table.cell(at, column)
            fault = "the cell is empty. Fill it in." if cell == "''" else f"{cell} {complaint}"
            error = InputError(f"{self._table.where(at, column)}: {fault}")
            self._faults.report(error, outcome, int(bad.sum()))

    def seconds(self, column: str, outcome: str, *, filled: bool = False) -> Wholes:
        """Return times as seconds into the service day, or `EMPTY`."""
        complaint = "is not a time. Write it as 25:10:00."
        return self._parsed(column, filled, parse_seconds, complaint, outcome)

    def wholes(self, column: str, outcome: str, *, filled: bool = False) -> Wholes:
        """Return whole numbers, or `EMPTY`."""
        return self._parsed(column, filled, _whole, "is not a whole number of 0 or more.", outcome)

    def look_up(
        self,
        column: str,
        known: Mapping[str, int],
        file: str,
        outcome: str,
        *,
        filled: bool = False,
    ) -> Wholes:
        """Return the numbers of ids that `file` defines, or `EMPTY`."""
        complaint = f"is not in {file}. Add it, or correct it."
        return self._parsed(column, filled, known.get, complaint, outcome)

    def numbers(self, column: str, outcome: str, *, filled: bool = False) -> Floats:
        """Return finite numbers, or NaN."""
        try:
            return self._table.numbers(column, filled=filled)
        except InputError:
            if self._faults.strict:
                raise
        cells = self._table.strings(column)
        numbers = np.array([_number(cell) for cell in cells])
        needed = np.array([filled or bool(cell) for cell in cells])
        self.flag(column, np.isnan(numbers) & needed, "is not a number.", outcome)
        return numbers

    def degrees(self, prefix: str, outcome: str, *, filled: bool = False) -> tuple[Floats, Floats]:
        """Return the columns of latitude and longitude that start with `prefix`, or NaN."""
        found = []
        for name, word, most in (("lat", "latitude", 90), ("lon", "longitude", 180)):
            values = self.numbers(f"{prefix}_{name}", outcome, filled=filled)
            beyond = np.abs(values) > most
            complaint = f"is not a {word}, from -{most} to {most}."
            self.flag(f"{prefix}_{name}", beyond, complaint, outcome)
            found.append(np.where(beyond, np.nan, values))
        return found[0], found[1]

    def _parsed(
        self,
        column: str,
        filled: bool,
        parse: Callable[[str], int | None],
        complaint: str,
        outcome: str,
    ) -> Wholes:
        cells = self._table.strings(column)
        values = {"": _FAULTY if filled else EMPTY}
        for cell in set(cells) - {""}:  # cells repeat a lot
            values[cell] = _FAULTY if (value := parse(cell.translate(_NARROW))) is None else value
        parsed = np.fromiter(map(values.__getitem__, cells), np.int64, len(cells))
        self.flag(column, parsed == _FAULTY, complaint, outcome)
        return np.maximum(parsed, EMPTY)


def rows_by_id(
    source: Source, file: str, required: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, tuple[int, dict[str, str]]]:
    """Return the rows of a small file by their first required column. Exact repeats count once."""
    key = required[0]
    found: dict[str, tuple[int, dict[str, str]]] = {}
    for number, row in source.rows(file, required, optional):
        if not row[key]:
            source.report(file, number, key, "", "is empty. Fill it in.", LEFT_OUT)
            continue
        first, earlier = found.setdefault(row[key], (number, row))
        if earlier != row:
            source.report(file, number, key, row[key], repeats(first), FIRST_COUNTS)
    return found


def repeats(first: int) -> str:
    return f"is also in row {first}. Keep one of them."


def parse_seconds(cell: str) -> int | None:
    found = _TIME.fullmatch(cell)
    return int(found[1]) * 3600 + int(found[2]) * 60 + int(found[3] or 0) if found else None


def _whole(cell: str) -> int | None:
    if found := _WHOLE.fullmatch(cell):
        return int(found[1])
    if _GROUPED.fullmatch(cell):
        return int(re.sub(r"\D", "", cell))
    number = _number(cell) if _EXPONENT.fullmatch(cell) else math.nan
    return int(number) if number.is_integer() else None


def _number(cell: str) -> float:
    with suppress(ValueError):
        if math.isfinite(number := float(cell.replace(",", "."))):
            return number
    return math.nan
