"""Import a folder with the four tables (docs/formats.md)."""

import os
from pathlib import Path

from farekern.errors import InputError
from farekern.importers.reader import read_table
from farekern.model.build import LAYOUTS, instance_from_tables
from farekern.model.instance import Instance

TABLE_FILES = tuple(f"{name}.csv" for name in LAYOUTS)


def import_tables(folder: str | os.PathLike[str]) -> Instance:
    """Read stops.csv, links.csv, lines.csv and od.csv, and route every pair."""
    folder = Path(folder)
    wanted = ", ".join(TABLE_FILES)
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the folder that holds {wanted}.")
    if missing := [name for name in TABLE_FILES if not (folder / name).is_file()]:
        raise InputError(f"{folder} has no {' or '.join(missing)}. It must hold {wanted}.")
    return instance_from_tables(
        *(read_table(folder / f"{name}.csv", layout) for name, layout in LAYOUTS.items())
    )
