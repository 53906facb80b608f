"""Write rows as an HDF5 file with a dataset for each column."""

from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

import h5py
import numpy as np

from farekern.storage.atomic import StrPath, replacing

_ROWS_AT_A_TIME = 4096


def write_hdf5_table(
    path: StrPath,
    columns: Sequence[str],
    rows: Iterable[Mapping[str, Any]],
    *,
    row_count: int,
    texts: Container[str],
    attributes: Mapping[str, str | int],
    inputs: Iterable[StrPath] = (),
) -> None:
    """Write the file whole or not at all. Columns hold floats, apart from the `texts`."""
    # Through a Python file, so that a full disk is an OSError that names its cause.
    with (
        replacing(path, inputs=inputs) as temporary,
        temporary.open("r+b") as stream,
        h5py.File(stream, "w", track_order=True) as file,
    ):
        file.attrs.update(attributes)
        datasets = {
            name: file.create_dataset(
                _dataset_name(name), (row_count,), h5py.string_dtype() if name in texts else "f8"
            )
            for name in columns
        }
        remaining, start = iter(rows), 0
        while some := list(islice(remaining, _ROWS_AT_A_TIME)):
            for name, dataset in datasets.items():
                cells = [row[name] for row in some]
                dataset[start : start + len(some)] = (
                    np.array([*map(_text, cells)], object)
                    if name in texts
                    else np.array(cells, "f8")
                )
            start += len(some)


def _dataset_name(column: str) -> str:
    """Escape what HDF5 would take for a path, as in a URL."""
    return column.replace("%", "%25").replace("/", "%2F") if column != "." else "%2E"


def _text(value: Any) -> bytes:
    return b"" if value is None else str(value).encode(errors="backslashreplace")
