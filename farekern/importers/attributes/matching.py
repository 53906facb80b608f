"""Match a scenario's tables of attributes, and its paths, to an instance's stops."""

from collections.abc import Iterator
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError, located, suggest
from farekern.importers.attributes.files import as_figure
from farekern.importers.demand.labels import StopFinder
from farekern.importers.matrix.cells import label_key
from farekern.model.attributes import label
from farekern.model.instance import Floats, Instance, Texts
from farekern.model.own_attributes import (
    SQUARE,
    AttributeFile,
    AttributeFiles,
    Listed,
    OwnAttributes,
    tables_by_content,
)
from farekern.model.passing import passage_of
from farekern.model.settings import AttributeTableSettings, Settings
from farekern.model.table import column_name


def own_attributes(instance: Instance, settings: Settings, files: AttributeFiles) -> OwnAttributes:
    finder = StopFinder(instance.stops, instance.arcs, {}, {})
    own = OwnAttributes(tables_by_content(settings, files))
    for name, table in settings.attributes.items():
        with located(f"attributes.{name}"):
            file, *stop_map = (files[file] for file in table.files)
            mapped = copy(finder)
            if stop_map:
                mapped.use_stop_map(stop_map[0].labels)
            for column in _listed(name, table, file, mapped):
                own.add_column(column)
    for name, path in settings.paths.items():
        with located(f"paths.{name}"):
            own.add_passage(name, passage_of(path, instance, partial(_stop, finder)))
    return own


def _stop(finder: StopFinder, text: str) -> int:
    if (stop := finder.find(text)) >= 0:
        return stop
    if finder.candidates(text):
        raise InputError(f"{text[:60]!r} names several stops{finder.doubt(text)}. Give its id.")
    if label_key(text) in finder.mapped:
        raise InputError(f"{text[:60]!r} has no stop{finder.doubt(text)}. Correct the stop map.")
    known = [*finder.stops.id.tolist(), *filter(None, finder.stops.name.tolist())]
    raise InputError(f"there is no stop {text[:60]!r}. {suggest(text[:60], known)}")


def _stops(file: AttributeFile, column: str, finder: StopFinder, skip: bool) -> NDArray[np.int64]:
    """Return each row's stop, or -1 where it is unknown and may be skipped."""
    cells, found = file.labels.strings(column), dict[str, int]()
    for at, cell in enumerate(cells):
        if cell not in found:
            known = bool(finder.candidates(cell))
            try:
                found[cell] = _stop(finder, cell) if known or not skip else -1
            except InputError as error:
                remedy = " To leave such rows out, set skip_unknown = true." * (not known)
                raise InputError(f"{file.labels.where(at, column)}: {error}{remedy}") from None
    return np.array([found[cell] for cell in cells], dtype=np.int64)


def _listed(
    title: str, table: AttributeTableSettings, file: AttributeFile, finder: StopFinder
) -> Iterator[Listed]:
    ends = np.array([_stops(file, own, finder, table.skip_unknown) for own in file.labels.columns])
    rows = np.flatnonzero((ends >= 0).all(axis=0))
    if not len(rows):
        raise InputError(f"{file.labels.name} has no row for this instance's stops.")
    ends = ends[:, rows]
    if table.rows_are == "destinations":
        if SQUARE not in file.columns:
            raise InputError(f"{file.labels.name} is no square matrix. Leave rows_are out.")
        ends = ends[::-1]
    if table.symmetric:
        ends, rows = np.hstack([ends, ends[::-1]]), np.tile(rows, 2)
    places = ends[0] if table.stops else ends[0] * len(finder.stops.id) + ends[1]
    given = table.default if isinstance(table.default, dict) else {}
    defaults = {column_name(name): value for name, value in given.items()}
    names = {heading or column_name(title): heading for heading in file.columns}
    for name in sorted(defaults.keys() - names):
        raise InputError(f"default: there is no column {name!r}. {suggest(name, names)}")
    for name, heading in names.items():
        column = file.columns[heading]
        empty = column[rows] == "" if column.dtype.kind == "U" else np.isnan(column[rows])
        default = defaults.get(name) if isinstance(table.default, dict) else table.default
        keys, values = _once_each(places[~empty], rows[~empty], file, heading)
        values = _with_default(values, default)
        fault = file.faults.get(heading, "")
        key = f"attributes.{title}"
        yield Listed(key, file.labels.name, name, bool(table.stops), keys, values, fault)


def _once_each(
    places: NDArray[np.int64], rows: NDArray[np.intp], file: AttributeFile, name: str
) -> tuple[NDArray[np.int64], Floats | Texts]:
    """Return the stops or pairs in order, and their values. Rows may repeat, if they agree."""
    keys, first, kinds = np.unique(places, return_index=True, return_inverse=True)
    column = file.columns[name]
    if (differs := column[rows] != column[rows[first]][kinds]).any():
        earlier, later = sorted([rows[first][kinds][differs][0], rows[differs][0]])
        stops = " > ".join(file.labels.cell(later, own) for own in file.labels.columns)
        raise InputError(
            f"{file.labels.where(later, name)}: {stops} has {label(column[later])!r} here, but "
            f"{label(column[earlier])!r} in row {file.labels.rows[earlier]}. Keep one row for it."
        )
    return keys, column[rows[first]]


def _with_default(values: Floats | Texts, default: Any) -> Floats | Texts:
    """Append the value of all that a table leaves out. Text makes the whole column text."""
    if isinstance(default, str) and values.dtype.kind != "U":
        default = as_figure(default)
    if not isinstance(default, str):
        default = np.nan if default is None else float(default)
        if values.dtype.kind != "U":
            return np.append(values, default)
    return np.array([*map(label, values.tolist()), label(default)])
