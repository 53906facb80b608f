"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5 or 1 234,5.

A workbook's true number is never in doubt. In text, 3.900 may be 3.9 or 3,900. The column's other
cells settle that, or else the file's other columns of numbers. If nothing does, a file with
semicolons or tabs between cells is refused. Elsewhere a skim's point marks decimals, and counts are
read like this:

    counts                                    as text in a workbook  in a comma-separated file
    3.900 or 3,900 beside 900                 thousands              refused
    3.900 beside 90, or 3.912 beside 900      refused                refused
    3.912 beside 90, 3.900 beside 2 or 2.400  refused                decimals, with a note
    3,912 beside the number 2.5               thousands              thousands
"""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.model.instance import Floats
from farekern.model.table import TEXT, Layout, NotANumberError, Table

# In a workbook's rows: what stands for a formula without a value, and what precedes a number that
# was saved as text. The latter is a zero-width space, which no file's own text keeps.
UNSAVED, AS_TEXT = "#NOT CALCULATED", "\u200b"
TYPED = ""  # the delimiter of a workbook or Parquet file, whose true numbers have a decimal point
RECALCULATE = (
    "the cell is a formula with no saved value. Open the workbook in a spreadsheet program, "
    "recalculate all its formulas, and save it."
)
# Apostrophes separate thousands as spaces do; U+2212 is the minus sign.
_PLAIN = str.maketrans("'\u2019\u2212", "  -", AS_TEXT) | {
    ord(sign) + 0xFEE0: ord(sign)
    for sign in "0123456789.,+-"  # full-width forms
}
# Accountants write -3.5 as (3.5) or 3.5-.
_NEGATIVE = re.compile(r"^(?:\(([\d., ]+)\)|([\d., ]+)-)$", re.MULTILINE)
_OTHER_MARK = {".": ",", ",": "."}


def _pattern(mark: str) -> str:
    """Match a number with this decimal mark, or nothing. India groups digits as 12,34,567."""
    grouped = "|".join(
        rf"[1-9]\d{{0,2}}(?:[{gap}]\d{{3}})+|[1-9]\d?(?:[{gap}]\d\d)+[{gap}]\d{{3}}"
        for gap in (_OTHER_MARK[mark], " ")
    )
    return rf"(?:[+-]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?)?"


_FLAGS = re.MULTILINE | re.ASCII
# Searched in a whole column, a cell a line: far quicker than a match for each cell.
_MISFIT = {mark: re.compile(rf"^(?!{_pattern(mark)}$)", _FLAGS) for mark in ".,"}
_NO_NUMBER = re.compile(rf"^(?!{_pattern('.')}$|{_pattern(',')}$)", _FLAGS)
_WHOLE = re.compile(r"^[1-9]\d*$", _FLAGS)


def is_number(cell: str) -> bool:
    plain = _NEGATIVE.sub(r"-\1\2", cell.translate(_PLAIN))
    return bool(plain) and "\n" not in plain and not _NO_NUMBER.match(plain)


class TextTable(Table):
    """A table from a text file, whose decimal mark has to be worked out from its cells."""

    def __init__(
        self,
        name: str,
        columns: Mapping[str, NDArray[Any]],
        rows: NDArray[np.int64],
        layout: Layout,
        delimiter: str,
    ) -> None:
        super().__init__(name, columns, rows)
        self.layout = layout
        self.delimiter = delimiter
        self.counts = {"transit", "car"}  # the columns in which 3.900 may well be thousands
        self.doubts: dict[str, str] = {}  # notes on such columns that were read as decimals

    def strings(self, column: str, *, filled: bool = False) -> list[str]:
        cells = super().strings(column, filled=filled)
        if column in self and self._as_text(column).any():
            return [cell.removeprefix(AS_TEXT) for cell in cells]
        return cells

    def cell(self, at: int, column: str) -> str:
        return super().cell(at, column).replace(repr(AS_TEXT)[1:-1], "")

    def _as_text(self, column: str) -> NDArray[np.bool_]:
        cells = self.columns[column]
        is_text = cells.dtype == TEXT
        return np.strings.startswith(cells, AS_TEXT) if is_text else np.zeros(len(self), np.bool_)

    def _parse(self, column: str) -> Floats:
        if not len(self):
            return np.empty(0)
        text = self._joined(column)
        if not (self._has_numbers_as_text or self._as_text(column).any()):
            return _floats(text, self._decimal_mark(column, text))
        # A workbook's true numbers have a decimal point, whatever its text has.
        stored, written = self._joined(column, as_text=False), self._joined(column, as_text=True)
        if _MISFIT["."].search(stored):
            raise self._misfit(column, text)
        mark = self._decimal_mark(column, written)
        return np.where(self._as_text(column), _floats(written, mark), _floats(stored, "."))

    def _joined(self, column: str, *, as_text: bool | None = None) -> str:
        """Return a cell a line. With `as_text`, only the cells that were saved so, or were not."""
        cells = self.strings(column)
        if as_text is not None:
            wanted = (self._as_text(column) == as_text).tolist()
            cells = [cell * keep for cell, keep in zip(cells, wanted, strict=True)]
        text = "\n".join(cells)
        if text.count("\n") >= len(cells):
            text = "\n".join(cell.replace("\n", "?") for cell in cells)
        text = text.translate(_PLAIN)
        if ")" in text or "-\n" in text or text.endswith("-"):
            text = _NEGATIVE.sub(r"-\1\2", text)
        return text

    def _decimal_mark(self, column: str, text: str) -> str:
        """Decide by the column's own cells, else by the other columns of numbers."""
        marks = _marks_that_fit(text)
        if not marks:
            raise self._misfit(column, text)
        marked = re.search("[.,]", text)
        if len(marks) == 1 or not marked:
            return marks[0]
        if len(self._proven_marks) == 1:
            return self._proven_marks
        at = text.count("\n", 0, marked.start())
        cell = self.strings(column)[at]
        if mark := self._usual_mark(column, marked[0]):
            may_group = self.delimiter != TYPED and _longest_whole(text) < 4
            if may_group and mark == marked[0] and column in self.counts:
                self.doubts[column] = (
                    f"{self.where(at, column)}: {cell!r} and its like were read as decimals. If "
                    f"{mark!r} marks thousands, write {cell.replace(mark, '')}."
                )
            return mark
        raise InputError(
            f"{self.where(at, column)}: {cell!r} is ambiguous, since nothing in the file shows "
            f"whether {marked[0]!r} marks decimals or thousands. Write {cell}0 for a decimal, "
            f"or {cell.replace(marked[0], '')} for thousands."
        )

    def _usual_mark(self, column: str, sign: str) -> str | None:
        """Decide where each `sign` is followed by three digits, as in 3.900."""
        if self.delimiter not in (",", TYPED):
            return None
        if column in self.counts:
            text = self._joined(column)
            # What groups digits leaves 900 as it is, but no 1200. What writes 3.9 as 3.900 would
            # write 900 as 900.000.
            digits, padded = _longest_whole(text), re.search(rf"[{sign}]\d\d0$", text, _FLAGS)
            in_workbook = self._as_text(column).any()
            if in_workbook and digits == 3 and padded:
                return _OTHER_MARK[sign]
            grouped = (digits in (2, 3) and padded) or (digits == 3 and self.delimiter != TYPED)
            if sign == "." and (in_workbook or grouped):
                return None
        has_points = any("." in self._joined(each) for each in self._numeric)
        return "." if sign == "." or (has_points and not self._proven_marks) else None

    @property
    def _numeric(self) -> list[str]:
        return [column for column in self.layout.numbers if column in self]

    @cached_property
    def _has_numbers_as_text(self) -> bool:
        return any(self._as_text(column).any() for column in self._numeric)

    @cached_property
    def _proven_marks(self) -> str:
        as_text = self._has_numbers_as_text or None
        texts = [self._joined(column, as_text=as_text) for column in self._numeric]
        return "".join({marks for text in texts if len(marks := _marks_that_fit(text)) == 1})

    def _not_a_number(self, at: int, column: str) -> NotANumberError:
        if self.columns[column][at] != UNSAVED:
            return super()._not_a_number(at, column)
        return NotANumberError(f"{self.where(at, column)}: {RECALCULATE}")

    def _misfit(self, column: str, text: str) -> InputError:
        if found := _NO_NUMBER.search(text):
            return self._not_a_number(text.count("\n", 0, found.start()), column)
        misfits = (pattern.search(text) for pattern in _MISFIT.values())
        first, at = sorted(text.count("\n", 0, found.start()) for found in misfits if found)
        return NotANumberError(
            f"{self.where(at, column)}: {self.cell(at, column)} has another decimal mark than "
            f"{self.cell(first, column)} in row {self.rows[first]}. Use one mark throughout."
        )


def _longest_whole(text: str) -> int:
    return max(map(len, _WHOLE.findall(text)), default=0)


def _marks_that_fit(text: str) -> str:
    return "".join(mark for mark, misfit in _MISFIT.items() if not misfit.search(text))


def _floats(text: str, mark: str) -> Floats:
    plain = text.replace(" ", "").replace(_OTHER_MARK[mark], "").replace(mark, ".")
    return np.array([float(cell or "nan") for cell in plain.split("\n")])
