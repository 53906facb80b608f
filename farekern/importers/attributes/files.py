"""Read a scenario's tables of stop and pair attributes, whatever instance they will meet."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from farekern.errors import InputError
from farekern.importers.demand.labels import STOP_MAP
from farekern.importers.matrix.cells import is_error, label_key
from farekern.importers.matrix.files import find_sheet, is_long, split_source
from farekern.importers.matrix.square import find_corner
from farekern.importers.reader.delimited import LINES_TO_FIND_HEADER, Row, even_rows, text_column
from farekern.importers.reader.numbers import TextTable
from farekern.importers.reader.tables import HEAD_ROWS, Sheet, read_table, reading, table_from_rows
from farekern.model.attributes import as_number
from farekern.model.instance import Floats, Texts
from farekern.model.own_attributes import SQUARE, AttributeFile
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
_NO_LABEL = {"-", "\u2013", "\u2014", "n/a", "#n/a", "null"}
_NO_NUMBER = _NO_LABEL | {"na", "nan"}  # these may be a zone's code
_UNIT = re.compile(r"\s*[$€£¥]\s*|\s*%$")


def _header(rows: list[Row], kind: str) -> tuple[int, tuple[str, ...]] | None:
    """Return the header's place among the rows, and its columns of labels."""
    for at, (_, cells) in enumerate(rows[:LINES_TO_FIND_HEADER]):
        names = set(map(column_name, text_column(cells))) - {""}
        for labels in _LABELS[kind]:
            if names > set(labels):
                return at, labels
    return None


def _corner(rows: list[Row], kind: str) -> tuple[int, int] | None:
    corner = find_corner(rows[:HEAD_ROWS]) if kind == "pairs" else None
    return None if corner is None or is_long(rows, corner) else corner


def _has_table(kind: str, rows: list[Row]) -> bool:
    return bool(_header(rows, kind) or _corner(rows, kind))


def _from_square(sheet: Sheet, top: int, left: int) -> TextTable:
    """Return a row for each cell, with the matrix's rows as origins."""
    header = text_column(sheet.rows[top][1]).tolist()
    width = max(at for at, label in enumerate(header) if label) + 1
    body = list(even_rows(sheet.rows[top + 1 :], sheet.name, width, len(header)))
    across = [at for at in range(left + 1, width) if header[at] or any(x[at] for _, x in body)]
    columns = {
        "origin": [cells[left] for _, cells in body for _ in across],
        "destination": [header[at] for at in across] * len(body),
        SQUARE: [cells[at] for _, cells in body for at in across],
    }
    texts = {name: text_column(cells) for name, cells in columns.items()}
    rows = np.repeat([number for number, _ in body], len(across))
    return TextTable(sheet.name, texts, rows, Layout(_LABELS["pairs"][0]), sheet.delimiter)


def _read_table(path: Path, pick: str | None, kind: str) -> tuple[TextTable, tuple[str, ...]]:
    """Return a file's table, and its columns of labels."""
    with reading(path):
        sheet, unused = find_sheet(path, None, pick, partial(_has_table, kind))
        sheet = sheet.whole()
    if unused:
        raise InputError(f"{path} has no sheet {unused!r}. Leave '#{unused}' out.")
    if header := _header(sheet.rows, kind):
        at, labels = header
        return table_from_rows(replace(sheet, rows=sheet.rows[at:]), Layout(labels)), labels
    if corner := _corner(sheet.rows, kind):
        return _from_square(sheet, *corner), _LABELS[kind][0]
    raise InputError(
        f"{sheet.name} has no table of {kind}. It needs a header with "
        f"{' and '.join(map(repr, _LABELS[kind][0]))}, and a column for each attribute."
        + " Or give a square matrix, with the same stops across and down."
        * (kind == "pairs")
    )


def read_attribute_file(source: Path, kind: str) -> AttributeFile:
    """`source` may be FILE#SHEET, and `kind` is "stops", "pairs" or "stop_map"."""
    path, pick = split_source(source)
    if kind == "stop_map":
        table = read_table(path, STOP_MAP, pick)
        cells = {name: table.columns[name] for name in STOP_MAP.required}
        return AttributeFile(path.absolute(), Table(table.name, cells, table.rows), {}, {})
    table, labels = _read_table(path, pick, kind)
    names = [name for name in table.columns if not any(name in own for own in _LABELS[kind])]
    if not (names and len(table)):
        raise InputError(f"{table.name} has no attributes. Add a column of them, with a row.")
    figures = {name: _figures(table.columns[name].tolist()) for name in names}
    layout = Layout(labels, numbers=tuple(name for name in names if name != "zone"))
    plain = TextTable(table.name, figures, table.rows, layout, table.delimiter)
    columns, faults = dict[str, Floats | Texts](), {}
    for name in names:
        texts = ["" if x.lower() in _NO_LABEL else label_key(x) for x in table.texts(name).tolist()]
        columns[name] = np.array(texts)
        if kind == "stops" and name == "zone":
            errors = np.array([*map(is_error, texts)])
            table.refuse(name, errors, "is a spreadsheet's error, not a zone. Correct it.")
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
    cells = ["" if cell.lower() in _NO_NUMBER else cell for cell in cells]
    words = {cell.lower() for cell in cells} - {"", "0", "1"}
    if words <= _FLAGS.keys() and not words >= {"x", "y"}:  # X and Y are two groups
        cells = [_FLAGS.get(cell.lower(), cell) for cell in cells]
    return text_column(cells)


def as_figure(text: str) -> float | str:
    """Return the number that a default such as "no" or "20%" spells, or else the text."""
    figure = _figures([text])[0] if len(text) > 1 else text  # one letter may be a group's name
    number = as_number(str(figure)) / (100 if text.endswith("%") else 1)
    return number if np.isfinite(number) and not re.match(r"0\d", text) else text


def _divisors(table: Table, name: str, plain: Table) -> float:
    percent = np.strings.endswith(table.columns[name], "%")
    if percent.any():
        bare = ~percent & (np.abs(plain.numbers(name)) > 0)
        table.refuse(name, bare, "has no %, which others in its column have. Write all alike.")
    return 100.0 if percent.any() else 1.0
