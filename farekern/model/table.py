"""Named columns that know where they came from, so that an error can point at its cell."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.model.instance import Floats, Texts
from farekern.model.settings import LARGEST_NUMBER

TEXT = np.dtypes.StringDType()
# Leading zeros, or more digits than a float holds.
_ID_LIKE = re.compile(r"^(?:0\d+|\d{17,})$", re.MULTILINE)
_NUMBER = re.compile(r"(?:[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)?", re.ASCII)
# In memory every cell of a text column is as wide as its longest.
MAX_TEXT_BYTES = 2**32
_YES, _NO = ("yes", "y", "true", "1", "1.0", "1,0"), ("", "no", "n", "false", "0", "0.0", "0,0")


@dataclass(frozen=True)
class Layout:
    """The columns that a kind of table has."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()  # which of those hold numbers

    @property
    def known(self) -> tuple[str, ...]:
        return self.required + self.optional


class NotANumberError(InputError):
    """A cell holds text where a number was asked for."""


def column_name(header: object) -> str:
    """Return the name that a header stands for: ' Car KM' is `car_km`."""
    return re.sub(r"[\s-]+", "_", unicodedata.normalize("NFC", str(header)).strip().lower())


def check_header(where: str, names: Sequence[str], layout: Layout) -> None:
    """Refuse a header with a repeated, missing or misspelt column."""
    seen: set[str] = set()
    for name in filter(None, names):
        if name in seen:
            raise InputError(f"{where}: column {name!r} appears twice. Remove or rename one.")
        seen.add(name)
    others = [name for name in names if name and name not in layout.known]
    needed = ", ".join(layout.required)
    for name in layout.required:
        if name not in seen:
            raise missing_column(where, name, others, f"The table needs {needed}.")
    absent = [name for name in layout.optional if name not in seen]
    for name in others:
        # `minuts` is a slip, but `minutes_2` is a column of the user's own.
        for near in get_close_matches(name, absent, n=1, cutoff=0.8):
            if near not in name or name == f"{near}s":
                raise InputError(
                    f"{where}: column {name!r} looks like a misspelling of {near!r}. "
                    "Correct it, or give it a name that is less alike."
                )


def missing_column(where: str, name: str, others: Collection[str], remedy: str) -> InputError:
    if near := get_close_matches(name, others, n=1):
        remedy = f"Is {near[0]!r} a misspelling of it? {remedy}"
    return InputError(f"{where}: there is no column {name!r}. {remedy}")


def no_rows(where: str) -> InputError:
    return InputError(f"{where} has no rows below its header. Add at least one.")


class Table:
    """Columns of equal length, each of numbers (NaN is empty) or of `TEXT` ("" is empty)."""

    def __init__(
        self, name: str, columns: Mapping[str, NDArray[Any]], rows: NDArray[np.int64]
    ) -> None:
        self.name = name
        self.columns = columns
        self.rows = rows  # as a spreadsheet counts them

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def where(self, at: int, column: str | None = None) -> str:
        return f"{self.name}, row {self.rows[at]}" + (f", column {column!r}" if column else "")

    def cell(self, at: int, column: str) -> str:
        """Return a cell, quoted and cut short, for a message."""
        text = _text(self.columns[column][at])
        return repr(text if len(text) <= 60 else f"{text[:57]}...")

    def refuse(self, column: str, bad: NDArray[np.bool_], complaint: str) -> None:
        """Raise at the first `bad` cell, if any. The complaint follows the cell's value."""
        if bad.any():
            at = int(bad.argmax())
            raise InputError(f"{self.where(at, column)}: {self.cell(at, column)} {complaint}")

    def strings(self, column: str, *, filled: bool = False) -> list[str]:
        """Return a column as text; an absent one is empty."""
        if column not in self:
            return [""] * len(self)
        values = self.columns[column]
        cells: list[str] = values.tolist()
        if values.dtype != TEXT:
            cells = [_text(cell) for cell in cells]
        if filled and "" in cells:
            raise self._empty(cells.index(""), column)
        return cells

    def texts(self, column: str, *, filled: bool = False) -> Texts:
        cells = self.strings(column, filled=filled)
        longest = max(cells, key=len, default="")
        if 4 * len(longest) * len(cells) > MAX_TEXT_BYTES:
            raise InputError(
                f"{self.where(cells.index(longest), column)}: {len(longest):,} characters are "
                "too many for a table this long. Shorten the text, or remove the column."
            )
        return np.array(cells, dtype=np.str_)

    def numbers(self, column: str, *, filled: bool = False) -> Floats:
        """Return a column as finite numbers, with NaN for an empty cell or an absent column."""
        if column not in self:
            return np.full(len(self), np.nan)
        values = self.columns[column]
        numbers = self._parse(column) if values.dtype == TEXT else values.astype(np.float64)
        self.refuse(column, np.isinf(numbers), "is not a finite number. Correct it.")
        if filled and np.isnan(numbers).any():
            raise self._empty(int(np.isnan(numbers).argmax()), column)
        return numbers

    def amounts(self, column: str, *, filled: bool = True) -> Floats:
        numbers = self.numbers(column, filled=filled)
        self.refuse(column, numbers < 0, "is negative. It must be 0 or more.")
        self.refuse(column, numbers > LARGEST_NUMBER, f"is above the limit of {LARGEST_NUMBER:g}.")
        return numbers

    def coordinates(self, *, filled: bool = False) -> tuple[Floats, Floats]:
        lat, lon = self.numbers("lat", filled=filled), self.numbers("lon", filled=filled)
        self.refuse("lat", np.abs(lat) > 90, "is not a latitude. Give degrees from -90 to 90.")
        self.refuse("lon", np.abs(lon) > 180, "is not a longitude. Give degrees from -180 to 180.")
        return lat, lon

    def flags(self, column: str) -> NDArray[np.bool_]:
        """Return a column of yes and no. An empty cell or an absent column is no."""
        cells = np.array([cell.lower() for cell in self.strings(column)], dtype=object)
        self.refuse(column, ~np.isin(cells, _YES + _NO), "is neither yes nor no. Write 1 or 0.")
        return np.isin(cells, _YES)

    def attribute(self, column: str) -> Floats | Texts:
        """Return numbers if every filled cell is one and none looks like an id, else text."""
        if self.columns[column].dtype == TEXT and _ID_LIKE.search("\n".join(self.strings(column))):
            return self.texts(column)
        try:
            return self.numbers(column)
        except NotANumberError:
            return self.texts(column)

    def _parse(self, column: str) -> Floats:
        cells = self.strings(column)
        for at, cell in enumerate(cells):
            if not _NUMBER.fullmatch(cell):
                raise self._not_a_number(at, column)
        return np.array([float(cell or "nan") for cell in cells])

    def _not_a_number(self, at: int, column: str) -> NotANumberError:
        return NotANumberError(
            f"{self.where(at, column)}: {self.cell(at, column)} is not a number. "
            "Write a plain, finite number with no unit."
        )

    def _empty(self, at: int, column: str) -> InputError:
        return InputError(f"{self.where(at, column)}: the cell is empty. Fill it in.")


def table_from_columns(
    name: str, given: Mapping[str, Any], layout: Layout, verbatim: Collection[str] = ()
) -> Table:
    """Wrap a mapping of columns, or a DataFrame. Rows count as if a header were row 1.

    The `verbatim` columns keep their names and their text exactly.
    """
    if not hasattr(given, "items"):
        raise InputError(f"{name} must map column names to columns, not be a {type(given)}.")
    items = [(x if x in verbatim else column_name(x), values) for x, values in given.items()]
    names = [column for column, _ in items]
    own = (column for column in names if column in verbatim)
    check_header(name, names, Layout(layout.required, (*layout.optional, *own)))
    columns = {x: _column(f"{name}, column {x!r}", values, x in verbatim) for x, values in items}
    first = layout.required[0]
    size = len(columns[first])
    for column, values in columns.items():
        if len(values) != size:
            raise InputError(
                f"{name}: column {column!r} has {len(values)} values, but {first!r} has {size}."
            )
    return Table(name, columns, np.arange(2, size + 2))


def _column(where: str, values: Any, verbatim: bool) -> NDArray[Any]:
    if isinstance(values, str | bytes | Mapping | set) or not np.iterable(values):
        raise InputError(f"{where} must be a sequence with a value for each row.")
    if hasattr(values, "__array__"):
        array = np.asarray(values)
        if array.ndim == 1 and array.dtype.kind in "biuf":
            return array
        values = array.tolist()
    cells = list(values)
    if all(type(cell) is float for cell in cells):
        return np.array(cells, dtype=np.float64)
    return np.array([x if verbatim and isinstance(x, str) else _text(x) for x in cells], dtype=TEXT)


def escaped(stop: str) -> str:
    """Return an id as it stands in "A > B > C"."""
    return stop.replace(">", "\\>")


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell).strip()
    if isinstance(cell, bytes):
        return _text(cell.decode(errors="replace"))
    if isinstance(cell, bool | np.bool_):
        return str(int(cell))
    if isinstance(cell, float | np.floating):
        # A spreadsheet's or a DataFrame's 12.0 is stop 12.
        return "" if np.isnan(cell) else repr(float(cell)).removesuffix(".0")
    if isinstance(cell, list | tuple | np.ndarray):
        items = [_text(item) for item in cell]
        return " > ".join(map(escaped, items) if len(items) > 1 else items)
    return "" if cell is None or type(cell).__name__ == "NAType" else str(cell)
