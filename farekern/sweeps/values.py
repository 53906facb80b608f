"""The values of a varied key: ranges, lists and tables of points."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from farekern.errors import InputError
from farekern.importers.reader.tables import read_table
from farekern.model.overrides import parse_value
from farekern.model.table import Layout, NotANumberError, Table, column_name

MOST_ROWS = 2_000_000

_NUMBER = r"\s*([-+]?(?:\d+(?:_\d+)*(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*"
_RANGE = re.compile(":".join([_NUMBER] * 3), re.ASCII)
_LIKE_RANGE = re.compile(r"[-+\d\s._eE]*(?::[-+\d\s._eE]*)+")
_PIECE = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)


class Axis(NamedTuple):
    """Keys that move together. A sweep crosses its axes."""

    columns: Mapping[str, Sequence[Any]]  # of equal length
    source: str = ""  # what to call a position in a message, as in "points.csv, row"
    numbers: Sequence[int] = ()  # each position's number there

    @property
    def size(self) -> int:
        return len(next(iter(self.columns.values())))

    def where(self, at: int) -> str:
        return f"{self.source} {self.numbers[at]}: " if self.source else ""


@dataclass(frozen=True)
class Steps:
    """Evenly spaced numbers, made on demand so that too large a grid is refused at once."""

    first: Fraction
    last: Fraction
    count: int

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[float]:
        # Whole numbers and one division: the ends are exact, and 0.1:0.5:5 holds 0.3 itself.
        gaps = max(self.count - 1, 1)
        low = self.first.numerator * self.last.denominator
        high = self.last.numerator * self.first.denominator
        below = self.first.denominator * self.last.denominator * gaps
        return ((low * (gaps - at) + high * at) / below for at in range(self.count))


def check_size(rows: int) -> None:
    if rows > MOST_ROWS:
        rows = min(rows, 10**18)  # a far larger number would not print
        raise InputError(
            f"the sweep would have {rows:,} rows or more, and the limit is {MOST_ROWS:,}. "
            "Take fewer values, or split it. In a range a:b:n, n is a count, not a step."
        )


def parse_values(key: str, given: Any) -> Steps | list[Any]:
    """Return the values that text such as "0:5e6:20" or "0.02,0.03", or a sequence, stands for."""
    if isinstance(given, str):
        if _LIKE_RANGE.fullmatch(given):
            return _steps(key, given)
        items = _split(given)
        if not all(item.strip() for item in items):
            raise InputError(f"{key}={given}: a value is missing. Write a list as 1,2,3.")
        return [parse_value(item) for item in items]
    if isinstance(given, Mapping | set | frozenset | bytes) or not isinstance(given, Iterable):
        raise InputError(
            f"{key}: expected values in order, as a list or as text such as '0:5e6:20', "
            f"not {given!r:.80}."
        )
    values = []
    for value in given:
        values.append(value)
        check_size(len(values))
    if not values:
        raise InputError(f"{key} is varied over no values. Give at least one.")
    return values


def _steps(key: str, text: str) -> Steps:
    form = "A range is FIRST:LAST:COUNT, as in 0:5e6:20 for twenty values"
    if not (match := _RANGE.fullmatch(text)):
        raise InputError(f"{key}={text} is not a range. {form}.")
    try:
        first, last, count = (Fraction(part) for part in match.groups())
    except ValueError:
        raise InputError(f"{key}={text:.80}: a number has too many digits. {form}.") from None
    if count.denominator != 1 or count < (1 if first == last else 2):
        raise InputError(f"{key}={text}: the count must be a whole number of 2 or more. {form}.")
    if max(abs(first), abs(last)) > 1e300:
        raise InputError(f"{key}={text}: its ends are too large.")
    check_size(int(count))
    return Steps(first, last, int(count))


def _split(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    items, depth = [""], 0
    for piece in _PIECE.findall(text):
        depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
        if piece == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += piece
    return items


def points_axis(points: Any, known_keys: Iterable[str]) -> Axis:
    """Return the points of a CSV file, or of a list of mappings."""
    if isinstance(points, str | os.PathLike):
        return _read_points(Path(points), known_keys)
    if hasattr(points, "columns") and hasattr(points, "to_dict"):  # a pandas DataFrame
        points = points.to_dict("records")
    rows = list(points) if isinstance(points, Iterable) else []
    if not (rows and all(isinstance(row, Mapping) and row for row in rows)):
        raise InputError(
            "points must be a CSV file, or a list of dictionaries such as "
            f"[{{'subsidy': 1e6}}], not {points!r:.80}."
        )
    for number, row in enumerate(rows, 1):
        if row.keys() != rows[0].keys():
            raise InputError(
                f"point {number} sets {list(row)}, but point 1 sets {list(rows[0])}. "
                "Give every point the same keys."
            )
    columns = {str(key): [row[key] for row in rows] for key in rows[0]}
    return Axis(columns, "point", range(1, len(rows) + 1))


def _read_points(path: Path, known_keys: Iterable[str]) -> Axis:
    # The reader folds headers to lower case, so the scenario gives them their spelling back.
    spellings: dict[str, set[str]] = {}
    for key in known_keys:
        spellings.setdefault(column_name(key), set()).add(key)
    if path.is_file() and not path.stat().st_size:
        raise InputError(f"{path} is empty. It needs a header of keys, and a row for each point.")
    table = read_table(path, Layout((), tuple(spellings), tuple(spellings)))
    if not len(table):
        raise InputError(f"{path} has no points. Add a row for each, below the header.")
    columns = {}
    for name in table.columns:
        key, *alike = sorted(spellings.get(name, [name]))
        if alike:
            raise InputError(
                f"{path}: the column {name!r} could be {key!r} or {alike[0]!r}, since headers "
                "are read without regard to case. Rename one of them in the scenario."
            )
        columns[key] = _cells(table, name)
    return Axis(columns, f"{path}, row", table.rows.tolist())


def _cells(table: Table, column: str) -> list[Any]:
    texts = table.strings(column, filled=True)
    try:
        return list(table.numbers(column).tolist())
    except NotANumberError:
        return [parse_value(text) for text in texts]
