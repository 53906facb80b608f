"""Open Matrix files: HDF5, with matrices under /data and their zones under /lookup.

A matrix may be rectangular. A lookup labels the rows or the columns as its DIM attribute says, or
without one each axis that has its length. The only lookup of a square matrix labels both axes. A
position at which a lookup holds its own NA attribute has no zone.

A cell has no trips if it is not finite, equals the matrix's NA attribute, or is a run of five or
more nines.
"""

from collections import Counter
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError, suggest
from farekern.importers.matrix.cells import (
    SENTINELS,
    TRIPS,
    Matrix,
    from_square,
    label_key,
    mark_unreachable,
)
from farekern.importers.reader.workbook import cell_text
from farekern.support.hdf5 import IF_IN_USE, open_hdf5

MAX_CELLS = 50_000_000
_AXES = ("rows", "columns")
# The format's Java library writes DIM as a number, and its R library as a word.
_DIMS = {"0": [0], "row": [0], "1": [1], "col": [1], "-1": [], "both": [], "": []}


def is_omx(path: Path) -> bool:
    return bool(path.suffix.lower() == ".omx" or h5py.is_hdf5(path))


def read_omx(path: Path, role: str, pick: str | None, lookup: str | None, turned: bool) -> Matrix:
    path.open("rb").close()  # a file that is missing is not damaged
    try:
        with open_hdf5(path) as file:
            if "data" not in list(file):
                raise InputError(f"{path} is HDF5 but not OMX: it has no /data.")
            data = _member(path, file, "data", h5py.Group)
            pick = _choose_matrix(path, list(data), pick)
            dataset = _dataset(path, data, pick)
            name = f"{path}, matrix {pick!r}"
            shape = dataset.shape
            if len(shape) != 2 or dataset.dtype.kind not in "iuf":
                raise InputError(f"{name} is not a matrix of numbers: its shape is {shape}.")
            (rows, columns), source = _zones(path, file, lookup, shape)
            stored = dataset[()]
            values = stored.astype(np.float64)
            missing = ~np.isfinite(values) | _equals_na(stored, dataset)
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is not an OMX file, or is incomplete or damaged ({error}). {IF_IN_USE}"
        ) from error
    notes = [f"Read {name}; {source}; rows are {'destinations' if turned else 'origins'}."]
    if role in TRIPS:
        missing |= np.isin(values, SENTINELS) | (values >= SENTINELS[-1] // 10)
        values[missing] = np.nan
        if len(negative := np.argwhere(values < 0)):
            row, column = negative[0]
            raise InputError(
                f"{name}, row {rows[row]!r}, column {columns[column]!r}: "
                f"{values[row, column]:g} is negative. Trips must be 0 or more."
            )
        if missing.any():
            notes.append(f"{missing.sum():,} of its cells are marked unreachable: no trips.")
    else:
        values = mark_unreachable(np.where(missing, np.inf, values))
    if turned:
        return from_square(name, columns, rows, values.T, notes)
    return from_square(name, rows, columns, values, notes)


def _attribute(dataset: h5py.Dataset, name: str) -> list[Any]:
    """Return an attribute's values. Writers differ in the case of its name."""
    found = [dataset.attrs[key] for key in dataset.attrs if key.upper() == name]
    return [x for value in found if not isinstance(value, h5py.Empty) for x in np.ravel(value)]


def _equals_na(stored: NDArray[Any], dataset: h5py.Dataset) -> NDArray[np.bool_]:
    """An NA that the data's type cannot hold marks no cell: cast, it would become a count."""
    found = np.zeros(stored.shape, dtype=np.bool_)
    for stated in _attribute(dataset, "NA"):
        with suppress(ValueError), np.errstate(all="ignore"):  # a word is in no cell either
            na = float(stated)
            held = stored.dtype.type(na) if stored.dtype.kind == "f" else na
            if np.isclose(float(held), na, rtol=1e-6, atol=0):  # single precision rounds -999.9
                found |= stored == held
            if isinstance(stated, np.float32) and na % 1:
                found |= stored.astype(np.float32) == stated
    return found


def _zones(
    path: Path, file: h5py.File, lookup: str | None, shape: tuple[int, int]
) -> tuple[list[list[str]], str]:
    """Return the labels of the rows and of the columns, and where they came from."""
    group = _member(path, file, "lookup", h5py.Group) if "lookup" in list(file) else {}
    if not all(shape):
        raise InputError(f"{path} has no zones.")
    if not len(group):
        labels = [[str(zone + 1) for zone in range(size)] for size in shape]
        return (
            labels,
            f"it has no lookup, so its zones are numbered 1 to {max(shape):,} by position",
        )
    names = _choose_lookups(path, group, lookup, shape)
    labels = [_labels(path, group, name, axis, shape[axis]) for axis, name in enumerate(names)]
    if names[0] != names[1]:
        return labels, f"rows from lookup {names[0]!r}, columns from lookup {names[1]!r}"
    source = f"zones from lookup {names[0]!r}"
    if len(axes := _axes(path, group, names[0], shape)) == 1:
        source += f", which is for its {_AXES[axes[0]]} but taken for its {_AXES[1 - axes[0]]} too"
    return labels, source


def _axes(path: Path, group: h5py.Group, name: str, shape: tuple[int, int]) -> list[int]:
    """Return the axes that a lookup labels: by its DIM, or else by its length."""
    dataset = _dataset(path, group, name)
    dim = "".join(cell_text(np.asarray(x).item()) for x in _attribute(dataset, "DIM")).lower()
    if (stated := _DIMS.get(dim[:3] if dim[:3] in ("row", "col") else dim)) is None:
        raise InputError(
            f"{path}: lookup {name!r} has the DIM {dim[:60]!r}. Write 0 for rows or 1 for columns."
        )
    return stated or [axis for axis in (0, 1) if dataset.shape == (shape[axis],)] or [0, 1]


def _choose_lookups(
    path: Path, group: h5py.Group, wanted: str | None, shape: tuple[int, int]
) -> list[str]:
    """Return the lookups of the rows and of the columns. `wanted` is NAME or ROWS,COLUMNS."""
    names = list(group)
    named = [] if wanted is None else [wanted] if wanted in names else wanted.split(",", 1)
    named = [name if name in names else name.strip() for name in named]
    chosen: dict[int, str] = {}
    for at, name in enumerate(named):
        if name not in names:
            raise InputError(f"{path} has no lookup {name!r}. {suggest(name, names)}")
        axes = _axes(path, group, name, shape)
        if len(named) == 2 and at not in axes:
            raise InputError(
                f"{path}: lookup {name!r} labels the {_AXES[1 - at]}, not the {_AXES[at]}. "
                "Write --lookup ROWS,COLUMNS."
            )
        chosen |= dict.fromkeys(axes if len(named) == 1 else [at], name)
    if len(names) == 1 and shape[0] == shape[1]:
        return names * 2
    for axis in sorted({0, 1} - chosen.keys()):
        fitting = [name for name in names if axis in _axes(path, group, name, shape)]
        if named:  # the partner of a lookup for one axis is a lookup for the other axis alone
            fitting = [x for x in fitting if _axes(path, group, x, shape) == [axis]] or fitting
        if not fitting:
            raise InputError(
                f"{path} has no lookup for its {shape[axis]:,} {_AXES[axis]}. Add one."
            )
        if len(fitting) > 1:
            raise InputError(
                f"{path} has no single lookup for its {_AXES[axis]}. Pick one with --lookup NAME, "
                f"or one for each axis with --lookup ROWS,COLUMNS: {', '.join(fitting)}."
            )
        chosen[axis] = fitting[0]
    return [chosen[0], chosen[1]]


def _labels(path: Path, group: h5py.Group, name: str, axis: int, size: int) -> list[str]:
    dataset = _dataset(path, group, name)
    if dataset.shape != (size,):
        raise InputError(
            f"{path}: lookup {name!r} has shape {dataset.shape}, but there are {size:,} "
            f"{_AXES[axis]}."
        )
    labels = [cell_text(zone) for zone in dataset[()].tolist()]
    # A position without a zone matches no stop, so the account shows any trips that it has.
    no_zone = {cell_text(np.asarray(x).item()) for x in _attribute(dataset, "NA")}
    labels = [f"no zone, position {at}" if x in no_zone else x for at, x in enumerate(labels, 1)]
    zone, count = Counter(map(label_key, labels)).most_common(1)[0]
    if count > 1:
        raise InputError(f"{path}: lookup {name!r} has a duplicate zone, {zone!r}.")
    return labels


def _choose_matrix(path: Path, names: list[str], wanted: str | None) -> str:
    if wanted is None and len(names) != 1:
        raise InputError(
            f"{path} has no single matrix. Pick one as {path.name}#NAME: "
            f"{', '.join(names) or 'none'}."
        )
    if wanted is not None and wanted not in names:
        raise InputError(f"{path} has no matrix {wanted!r}. {suggest(wanted, names)}")
    return wanted or names[0]


def _member(path: Path, group: h5py.Group, name: str, kind: type) -> Any:
    if group.id.links.get_info(name.encode()).type != h5py.h5l.TYPE_HARD:
        raise InputError(f"{path}: {name} is a link to data elsewhere, which is not followed.")
    if not isinstance(member := group[name], kind):
        raise InputError(f"{path} is not OMX: {name} is not a {kind.__name__.lower()}.")
    return member


def _dataset(path: Path, group: h5py.Group, name: str) -> Any:
    dataset = _member(path, group, name, h5py.Dataset)
    if dataset.is_virtual or dataset.external:
        raise InputError(f"{path}: {name} keeps its data in another file, which is not read.")
    cells = max(prod(dataset.shape), prod(dataset.chunks or ()))
    if cells * max(8, dataset.dtype.itemsize) > 8 * MAX_CELLS:
        raise InputError(f"{path}: {name} declares {cells:,} cells; the limit is {MAX_CELLS:,}.")
    return dataset
