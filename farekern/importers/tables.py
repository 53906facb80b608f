"""Import a folder with the four tables (docs/reference/formats.md)."""

import os
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from farekern.errors import InputError, suggest
from farekern.importers.demand.account import Account, count_trips
from farekern.importers.demand.files import DemandFiles
from farekern.importers.demand.join import join_demand
from farekern.importers.reader.tables import read_table
from farekern.model.build import LAYOUTS, instance_from_tables
from farekern.model.instance import Instance
from farekern.model.table import table_from_columns

TABLE_FILES = tuple(f"{name}.csv" for name in LAYOUTS)


def import_tables(
    folder: str | os.PathLike[str], *, progress: bool = False, **demand: Any
) -> Instance:
    """Read stops.csv, links.csv, lines.csv and od.csv, and route every pair.

    `demand` takes the keywords of `import_gtfs` for demand. `od` is read in place of od.csv.
    """
    known = [field.name for field in fields(DemandFiles)]
    for name in sorted(demand.keys() - known):
        raise InputError(f"import_tables has no option {name!r}. {suggest(name, known)}")
    given = {name: value for name, value in demand.items() if value is not None}
    files = DemandFiles(**given) if given else None
    return import_tables_with(Path(folder), files, progress=progress)[0]


def _four_tables(folder: Path) -> Instance:
    wanted = ", ".join(TABLE_FILES)
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the folder that holds {wanted}.")
    if missing := [name for name in TABLE_FILES if not (folder / name).is_file()]:
        raise InputError(f"{folder} has no {' or '.join(missing)}. It must hold {wanted}.")
    return instance_from_tables(
        *(read_table(folder / f"{name}.csv", layout) for name, layout in LAYOUTS.items())
    )


def import_tables_with(
    folder: Path, files: DemandFiles | None, *, progress: bool = True
) -> tuple[Instance, Account]:
    """Without `files`, od.csv is read strictly, and no trip may be dropped."""
    if files is None:
        instance = _four_tables(folder)
        pairs = instance.pairs
        car = None if np.isnan(pairs.car).any() else count_trips(pairs.car, {})
        return instance, replace(count_trips(pairs.transit, {}), car=car)
    stops, links, lines = (
        read_table(folder / f"{name}.csv", LAYOUTS[name], encoding=files.encoding)
        for name in ("stops", "links", "lines")
    )
    # The builder wants a pair, and a trip from a stop to itself is always possible.
    first = stops.strings("stop")[:1]
    trip = {"origin": first, "destination": first, "transit": [1.0] * len(first)}
    city = instance_from_tables(stops, links, lines, table_from_columns("od", trip, LAYOUTS["od"]))
    files = replace(files, od=files.od or folder / "od.csv")
    return join_demand(city.stops, city.arcs, city.lines, files, progress=progress)
