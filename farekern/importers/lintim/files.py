"""LinTim's two kinds of file: configurations with includes, and `.giv` tables (lintim.md).

A table's columns go by position, # starts a comment, and ids are whole numbers. An include that is
missing is noted, and is no error.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.importers.reader.decoding import decoded_lines
from farekern.importers.reader.numbers import TextTable
from farekern.model.table import TEXT, Layout, Table

# A cell, quoted or bare, and what ends it: the delimiter, a comment or the end of the line.
_CELL = {
    delimiter: re.compile(rf' *(?:"([^"]*)"\s*|([^{delimiter}#]*))({delimiter}|#|$)')
    for delimiter in ";\t,"
}
_WORD = re.compile(r"[^\W\d_]{2}")


class Setting(NamedTuple):
    value: str
    where: str


class Config:
    """Settings in the order read: a later one, here or in an include, replaces an earlier."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files: list[Path] = []
        self.missing: list[str] = []  # includes that were not found
        self.defaulted: dict[str, str] = {}
        self._settings: dict[str, Setting] = {}
        self._read(path, ())

    def _read(self, path: Path, including: tuple[Path, ...]) -> None:
        self.files.append(path)
        including += (path.resolve(),)
        for row, (name, *values) in _rows(path):
            where, name = f"{path}, row {row}", name.lower()
            if not values:
                raise InputError(f"{where}: {name!r} has no value. Write 'name; value'.")
            if name not in ("include", "include_if_exists"):
                self._settings[name] = Setting(values[0], where)
                continue
            included = path.parent / values[0].replace("\\", "/")
            if included.resolve() in including:
                raise InputError(f"{where}: {values[0]!r} includes itself. Remove the include.")
            if included.is_file():
                self._read(included, including)
            elif name == "include":
                self.missing.append(values[0])

    def __contains__(self, name: str) -> bool:
        return name in self._settings

    def _setting(self, name: str, default: str | None) -> Setting:
        if name in self._settings:
            return self._settings[name]
        if default is None:
            lost = f" Its include {self.missing[0]!r} was not found." if self.missing else ""
            raise InputError(f"{self.path} does not set {name}.{lost} Add '{name}; VALUE'.")
        self.defaulted[name] = default
        return Setting(default, str(self.path))

    def number(self, name: str, default: str | None = None, *, positive: bool = True) -> float:
        value, where = self._setting(name, default)
        try:
            number = float(value)
        except ValueError:
            number = math.nan
        if not math.isfinite(number) or number < 0 or (positive and number == 0):
            least = "above 0" if positive else "of 0 or more"
            raise InputError(
                f"{where}: {name} is {value!r}. Write a number {least}, with a decimal point."
            )
        return number

    def choice(self, name: str, default: str, choices: tuple[str, ...]) -> str:
        value, where = self._setting(name, default)
        for choice in choices:
            if choice.lower() == value.lower():
                return choice
        raise InputError(f"{where}: {name} is {value!r}. Write {' or '.join(choices)}.")

    def flag(self, name: str, default: str) -> bool:
        return self.choice(name, default, ("true", "false")) == "true"

    def file(self, name: str, default: str) -> Path:
        """Return a file of the dataset. Its name counts from the folder that holds `basis`."""
        value = self._settings.get(name, Setting(default, "")).value.replace("\\", "/")
        if value.startswith("basis/"):
            return self.path.parent / value.removeprefix("basis/")
        return self.path.absolute().parent.parent / value


def read_giv(path: Path, columns: tuple[str, ...], texts: tuple[str, ...] = ()) -> Table:
    """Read a table whose columns go by position. All but `texts` hold numbers."""
    rows = list(_rows(path))
    # Some writers leave the # off the header.
    if rows and len(rows[0][1]) > 1 and all(_WORD.search(cell) for cell in rows[0][1] if cell):
        del rows[0]
    for row, cells in rows:
        if len(cells) < len(columns) or any(cells[len(columns) :]):
            raise InputError(
                f"{path}, row {row}: {'; '.join(cells)[:80]!r} has {len(cells)} cells. "
                f"Write these {len(columns)}: {'; '.join(columns)}."
            )
    by_column = {
        name: np.array([cells[at] for _, cells in rows], dtype=TEXT)
        for at, name in enumerate(columns)
    }
    layout = Layout(columns, numbers=tuple(name for name in columns if name not in texts))
    numbers = np.array([row for row, _ in rows], dtype=np.int64)
    # As in a comma-separated file, 1.234 is a decimal: LinTim never groups thousands.
    return TextTable(str(path), by_column, numbers, layout, ",")


def whole_numbers(table: Table, column: str) -> NDArray[np.int64]:
    numbers = table.numbers(column, filled=True)
    bad = (numbers != np.round(numbers)) | (np.abs(numbers) >= 1e15)
    table.refuse(column, bad, "is not a whole number of up to 15 digits. Correct it.")
    return numbers.astype(np.int64)


def refuse_repeats(table: Table, *columns: str) -> None:
    keys = zip(*(whole_numbers(table, column).tolist() for column in columns), strict=True)
    first: dict[tuple[int, ...], int] = {}
    for at, key in enumerate(keys):
        if first.setdefault(key, at) != at:
            shown = " with ".join(f"{column} {table.cell(at, column)}" for column in columns)
            raise InputError(
                f"{table.where(at)}: {shown} is also in row {table.rows[first[key]]}. Keep one."
            )


def positions(table: Table, column: str, known: NDArray[np.int64]) -> NDArray[np.int32]:
    """Return the position in `known` of each id in a column, or -1."""
    position = {key: at for at, key in enumerate(known.tolist())}
    ids = whole_numbers(table, column).tolist()
    return np.array([position.get(key, -1) for key in ids], dtype=np.int32)


def look_up(table: Table, column: str, known: NDArray[np.int64], home: str) -> NDArray[np.int32]:
    found = positions(table, column, known)
    table.refuse(column, found < 0, f"is not in {home}. Correct it, or add it there.")
    return found


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Yield each line's number and cells, without comments and blank lines."""
    try:
        with path.open("rb") as stream:
            lines = [line.strip(" \n") for line in decoded_lines(stream, str(path))]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    data = [(row, line) for row, line in enumerate(lines, 1) if not line.startswith(("#", '"#'))]
    # A spreadsheet may have saved the file with another delimiter.
    sample = "".join(line.partition("#")[0] for _, line in data[:100])
    delimiter = next((mark for mark in _CELL if mark in sample), ";")
    for row, line in data:
        cells = _cells(line, delimiter)
        if any(cells):
            yield row, cells


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.partition("#")[0].split(delimiter)]
    cells = []
    for quoted, bare, end in _CELL[delimiter].findall(line):
        cells.append((quoted or bare).strip())
        if end != delimiter:
            break
    return cells
