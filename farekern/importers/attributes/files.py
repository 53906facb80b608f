"""Read a scenario's tables of stop and pair attributes, whatever instance they will meet."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from farekern.errors import InputError
from farekern.importers.matrix.cells import label_key
from farekern.importers.matrix.files import find_sheet, split_source
from farekern.importers.reader.delimited import LINES_TO_FIND_HEADER, Row, text_column
from farekern.importers.reader.numbers import TextTable
from farekern.importers.reader.tables import Sheet, reading, table_from_rows
from farekern.model.instance import Floats, Texts
from farekern.model.own_attributes import AttributeFile
from farekern.model.table import Layout, Table, column_name

# The columns that say which stop or pair a row is of. The first that a table has are used, and
# none is an attribute.
_LABELS: dict[str, list[tuple[str, ...]]] = {
    "stops": [
        (name,)
        for name in "stop stop_id station station_id id stop_name station_name name".split()  # noqa: SIM905
    ],
    "pairs": [
        (first + ending, second + ending)
        for ending in ("", "_id", "_stop_id", "_stop", "_station", "_name")
        for first, second in (("origin", "destination"), ("from", "to"))
    ],
}
_FLAGS = dict.fromkeys(("yes", "y", "true", "x", "ja", "wahr", "oui", "vrai"), "1")
_FLAGS |= dict.fromkeys(("no", "n", "false", "nein", "falsch", "non", "faux"), "0")
_NO_VALUE = {"-", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null"}
_UNIT = re.compile(r"\s*[$€£¥]\s*|\s*%$")


def _header(rows: list[Row], kind: str) -> tuple[int, tuple[str, ...]] | None:
    """Return the header's place among the rows, and its columns of labels."""
    for at, (_, cells) in enumerate(rows[:LINES_TO_FIND_HEADER]):
        names = set(map(column_name, text_column(cells))) - {""}
        for labels in _LABELS[kind]:
            if names > set(labels):
                return at, labels
    return None


def _has_header(kind: str, rows: list[Row]) -> bool:
    return _header(rows, kind) is not None


def read_attribute_file(source: Path, kind: str) -> AttributeFile:
    """`source` may be FILE#SHEET, and `kind` is "stops" or "pairs"."""
    path, pick = split_source(source)
    with reading(path):
        sheet, unused = find_sheet(path, None, pick, partial(_has_header, kind))
        sheet = sheet.whole()
    if unused:
        raise InputError(f"{path} has no sheet {unused!r}. Leave '#{unused}' out.")
    if not (header := _header(sheet.rows, kind)):
        raise InputError(
            f"{sheet.name} has no table of {kind}. It needs a header with "
            f"{' and '.join(map(repr, _LABELS[kind][0]))}, and a column for each attribute."
        )
    at, labels = header
    table = table_from_rows(Sheet(sheet.name, sheet.rows[at:], sheet.delimiter), Layout(labels))
    names = [name for name in table.columns if not any(name in own for own in _LABELS[kind])]
    if not (names and len(table)):
        raise InputError(f"{table.name} has no attributes. Add a column of them, with a row.")
    figures = {name: _figures(table.columns[name].tolist()) for name in names}
    layout = Layout(labels, numbers=tuple(name for name in names if name != "zone"))
    plain = TextTable(table.name, figures, table.rows, layout, table.delimiter)
    columns, faults = dict[str, Floats | Texts](), {}
    for name in names:
        columns[name] = np.array([label_key(cell) for cell in table.texts(name).tolist()])
        if kind == "stops" and name == "zone":
            continue
        try:
            numbers = plain.numbers(name) / _divisors(table, name, plain)
        except InputError as error:
            faults[name] = str(error)
            continue
        if plain.attribute(name).dtype.kind == "f":  # 007 stays a label
            columns[name] = numbers
    stops = {name: text_column(table.strings(name, filled=True)) for name in labels}
    return AttributeFile(path.absolute(), Table(table.name, stops, table.rows), columns, faults)


def _figures(cells: list[str]) -> Texts:
    """Return the cells with flags as 1 or 0, and with no currency or percent sign."""
    cells = [_UNIT.sub("", cell) for cell in cells]
    cells = ["" if cell.lower() in _NO_VALUE else cell for cell in cells]
    if all(cell.lower() in _FLAGS for cell in cells if cell not in ("", "0", "1")):
        cells = [_FLAGS.get(cell.lower(), cell) for cell in cells]
    return text_column(cells)


def _divisors(table: Table, name: str, plain: Table) -> float:
    percent = np.strings.endswith(table.columns[name], "%")
    if percent.any():
        bare = ~percent & (np.abs(plain.numbers(name)) > 0)
        table.refuse(name, bare, "has no %, which others in its column have. Write all alike.")
    return 100.0 if percent.any() else 1.0
