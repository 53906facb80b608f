"""Write a sweep's rows as CSV or HDF5."""

import json
from itertools import islice
from typing import Any, NamedTuple

import h5py
import numpy as np

from farekern.errors import InputError
from farekern.storage.atomic import StrPath, file_name, replacing
from farekern.storage.csv_file import write_csv
from farekern.sweeps.columns import text_columns
from farekern.sweeps.store import Rows, open_rows

FORMAT_VERSION = 1
_ROWS_AT_A_TIME = 4096


class Exported(NamedTuple):
    rows: int
    total: int  # that the sweep has when it is finished


def export_sweep(sweep: StrPath, output: StrPath) -> Exported:
    """Write the rows finished so far, in the order of the grid. The suffix picks the format."""
    sweep, output = file_name("sweep", sweep), file_name("output", output)
    suffix = output.suffix.lower()
    if suffix not in (".csv", ".h5", ".hdf5"):
        raise InputError(f"Cannot tell which format {output} should have. End it in .csv or .h5.")
    with open_rows(sweep) as rows:
        if suffix == ".csv":
            cells = ([row[column] for column in rows.columns] for row in rows)
            write_csv(output, rows.columns, cells, inputs=[sweep])
        else:
            # Through a Python file, so that a full disk is an OSError that names its cause.
            with (
                replacing(output, inputs=[sweep]) as temporary,
                temporary.open("r+b") as stream,
                h5py.File(stream, "w", track_order=True) as file,
            ):
                _write_columns(file, rows)
        return Exported(len(rows), rows.total)


def _write_columns(file: h5py.File, rows: Rows) -> None:
    texts = text_columns(rows)
    file.attrs.update(
        format="farekern sweep export",
        format_version=FORMAT_VERSION,
        total=rows.total,
        about=json.dumps(rows.about),
    )
    datasets = {
        column: file.create_dataset(
            _dataset_name(column), (len(rows),), h5py.string_dtype() if column in texts else "f8"
        )
        for column in rows.columns
    }
    remaining, start = iter(rows), 0
    while some := list(islice(remaining, _ROWS_AT_A_TIME)):
        for column, dataset in datasets.items():
            cells = [row[column] for row in some]
            block = (
                np.array([*map(_text, cells)], object) if column in texts else np.array(cells, "f8")
            )
            dataset[start : start + len(some)] = block
        start += len(some)


def _dataset_name(column: str) -> str:
    """Escape what HDF5 would take for a path, as in a URL."""
    return column.replace("%", "%25").replace("/", "%2F") if column != "." else "%2E"


def _text(value: Any) -> bytes:
    return b"" if value is None else str(value).encode(errors="backslashreplace")
