"""Join demand from any file to the network of stops.csv, links.csv and lines.csv."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from farekern.importers.demand import Account, DemandFiles, join_demand
from farekern.importers.demand_account import count_trips
from farekern.importers.reader import read_table
from farekern.importers.tables import import_tables
from farekern.model.build import LAYOUTS, instance_from_tables
from farekern.model.instance import Instance
from farekern.model.table import table_from_columns


def import_tables_with(folder: Path, files: DemandFiles | None) -> tuple[Instance, Account]:
    """Without `files`, od.csv is read strictly, and no trip may be dropped."""
    if files is None:
        instance = import_tables(folder)
        pairs = instance.pairs
        car = None if np.isnan(pairs.car).any() else count_trips(pairs.car, {})
        return instance, replace(count_trips(pairs.transit, {}), car=car)
    stops, links, lines = (
        read_table(folder / f"{name}.csv", LAYOUTS[name]) for name in ("stops", "links", "lines")
    )
    # The builder wants a pair, and a trip from a stop to itself is always possible.
    first = stops.strings("stop")[:1]
    trip = {"origin": first, "destination": first, "transit": [1.0] * len(first)}
    city = instance_from_tables(stops, links, lines, table_from_columns("od", trip, LAYOUTS["od"]))
    files = replace(files, od=files.od or folder / "od.csv")
    return join_demand(city.stops, city.arcs, city.lines, files)
