"""Write a sweep's rows as CSV or HDF5."""

import json
from typing import NamedTuple

from farekern.errors import InputError
from farekern.storage.atomic import StrPath, file_name
from farekern.storage.csv_file import write_csv
from farekern.storage.hdf5_table import write_hdf5_table
from farekern.sweeps.columns import text_columns
from farekern.sweeps.store import open_rows

FORMAT_VERSION = 1


class Exported(NamedTuple):
    rows: int
    total: int  # that the sweep has when it is finished


def export_sweep(sweep: StrPath, output: StrPath) -> Exported:
    """Write the rows finished so far, in the order of the grid. The suffix picks the format.

    Return the number of rows written, and the number that the finished sweep has.
    """
    sweep, output = file_name("sweep", sweep), file_name("output", output)
    suffix = output.suffix.lower()
    if suffix not in (".csv", ".h5", ".hdf5"):
        raise InputError(f"Cannot tell which format {output} should have. End it in .csv or .h5.")
    with open_rows(sweep) as rows:
        if suffix == ".csv":
            cells = ([row[column] for column in rows.columns] for row in rows)
            write_csv(output, rows.columns, cells, inputs=[sweep])
        else:
            attributes: dict[str, str | int] = {
                "format": "farekern sweep export",
                "format_version": FORMAT_VERSION,
                "total": rows.total,
                "about": json.dumps(rows.about),
            }
            write_hdf5_table(
                output,
                rows.columns,
                rows,
                row_count=len(rows),
                texts=text_columns(rows),
                attributes=attributes,
                inputs=[sweep],
            )
        return Exported(len(rows), rows.total)
