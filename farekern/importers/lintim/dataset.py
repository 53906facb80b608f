"""Import a LinTim dataset (docs/guides/lintim.md)."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.importers.demand.account import Account
from farekern.importers.demand.routes import route_trips
from farekern.importers.lintim.costs import default_costs, listed_costs
from farekern.importers.lintim.files import (
    Config,
    look_up,
    positions,
    read_giv,
    refuse_repeats,
    whole_numbers,
)
from farekern.model.instance import Arcs, Instance, Lines, Stops
from farekern.model.table import Table

_STOP = ("stop-id", "short-name", "long-name", "x-coordinate", "y-coordinate")
_GEO = ("stop-id", "latitude", "longitude")
_EDGE = ("edge-id", "left-stop-id", "right-stop-id", "length", "lower-bound", "upper-bound")
_POOL = ("line-id", "edge-order", "edge-id")
_OD = ("left-stop-id", "right-stop-id", "customers")
# Each file's setting, and its default.
_FILES = {
    "stops": ("default_stops_file", "basis/Stop.giv"),
    "geo": ("default_stops_coordinates_file", "basis/Stop.giv.geo"),
    "edges": ("default_edges_file", "basis/Edge.giv"),
    "pool": ("default_pool_file", "basis/Pool.giv"),
    "costs": ("default_pool_cost_file", "basis/Pool-Cost.giv"),
    "od": ("default_od_file", "basis/OD.giv"),
}


class ImportedDataset(NamedTuple):
    instance: Instance
    account: Account
    files: list[Path]


def import_lintim(folder: str | os.PathLike[str], *, allow_dropped: float = 0.01) -> Instance:
    """Read the LinTim dataset whose folder holds `basis/`.

    Dropping a greater share of the trips than `allow_dropped` is an error.
    """
    return read_dataset(Path(folder), allow_dropped=allow_dropped).instance


def read_dataset(folder: Path, *, allow_dropped: float = 0.01) -> ImportedDataset:
    config = Config(_find_config(folder))
    files = {name: config.file(*setting) for name, setting in _FILES.items()}
    undirected = config.flag("ptn_is_undirected", "true")
    stop_ids, stops = _stops(files["stops"], files["geo"])
    edges = _filled(read_giv(files["edges"], _EDGE))
    refuse_repeats(edges, "edge-id")
    arcs = _arcs(edges, stop_ids, files["stops"].name, config, undirected)
    runs = _runs(_filled(read_giv(files["pool"], _POOL)), edges, arcs, undirected)
    lines, costs = _lines(runs, edges, arcs, files["costs"], config, undirected)

    od = read_giv(files["od"], _OD)
    refuse_repeats(od, *_OD[:2])
    origin, destination = (positions(od, end, stop_ids) for end in _OD[:2])
    about = {"source": "LinTim", "costs": costs}
    if note := _defaults_note(config):
        about["configuration"] = note
    instance, account = route_trips(
        *(stops, arcs, lines, origin, destination, od.amounts("customers")),
        about=about,
        allow_dropped=allow_dropped,
        describe=lambda at: f"{od.cell(at, _OD[0])} to {od.cell(at, _OD[1])} (row {od.rows[at]})",
    )
    return ImportedDataset(instance, account, [*config.files, *files.values()])


def _find_config(folder: Path) -> Path:
    for basis in (folder / "basis", folder):
        if (basis / "Config.cnf").is_file():
            return basis / "Config.cnf"
    raise InputError(
        f"There is no {folder / 'basis' / 'Config.cnf'}. Give the folder of one LinTim dataset: "
        "the one that holds basis/."
    )


def _filled(table: Table) -> Table:
    if not len(table):
        raise InputError(f"{table.name} has no rows. It needs {'; '.join(table.columns)}.")
    return table


def _stops(path: Path, geo_path: Path) -> tuple[NDArray[np.int64], Stops]:
    # The x and y are in a plane that the dataset does not name, so they give no degrees.
    table = _filled(read_giv(path, _STOP, texts=_STOP[1:]))
    refuse_repeats(table, "stop-id")
    ids = whole_numbers(table, "stop-id")
    lat, lon = np.full((2, len(ids)), np.nan)
    if geo_path.is_file():
        geo = read_giv(geo_path, _GEO)
        refuse_repeats(geo, "stop-id")
        at = look_up(geo, "stop-id", ids, path.name)
        for degrees, column, limit in ((lat, "latitude", 90), (lon, "longitude", 180)):
            degrees[at] = geo.numbers(column, filled=True)
            geo.refuse(column, np.abs(degrees[at]) > limit, f"is not within ±{limit} degrees.")
    return ids, Stops(
        ids.astype(np.str_), table.texts("long-name"), lat, lon, np.full(len(ids), "")
    )


def _arcs(
    edges: Table, stop_ids: NDArray[np.int64], stop_file: str, config: Config, undirected: bool
) -> Arcs:
    """Edge i is arc i. If undirected, its way back is arc i + len(edges)."""
    tail, head = (look_up(edges, end, stop_ids, stop_file) for end in _EDGE[1:3])
    km = edges.amounts("length") * config.number("gen_conversion_length", "1")
    minutes = edges.amounts("lower-bound") / config.number("time_units_per_minute", "1")
    if undirected:
        tail, head = np.concatenate([tail, head]), np.concatenate([head, tail])
        km, minutes = np.tile(km, 2), np.tile(minutes, 2)
    return Arcs(tail, head, km, minutes, np.zeros(len(tail), dtype=np.bool_))


def _runs(pool: Table, edges: Table, arcs: Arcs, undirected: bool) -> dict[int, list[int]]:
    """Return the arcs of one run of each line: there and back if edges are undirected."""
    refuse_repeats(pool, "line-id", "edge-order")
    edge = look_up(pool, "edge-id", whole_numbers(edges, "edge-id"), Path(edges.name).name)
    line = whole_numbers(pool, "line-id")
    order = np.lexsort((whole_numbers(pool, "edge-order"), line))
    count, runs = len(edges), {}
    for rows in np.split(order, np.flatnonzero(np.diff(line[order])) + 1):
        ways = [[e, e + count] if undirected else [e] for e in edge[rows].tolist()]
        run = max((_follow(first, ways[1:], arcs) for first in ways[0]), key=len)
        if len(run) < len(rows):
            at, before = rows[len(run)], rows[len(run) - 1]
            raise InputError(
                f"{pool.where(at, 'edge-id')}: edge {pool.cell(at, 'edge-id')} does not go on from "
                f"edge {pool.cell(before, 'edge-id')} of line {line[at]}. Correct the order of "
                "its edges, or ptn_is_undirected."
            )
        back = [(arc + count) % (2 * count) for arc in reversed(run)] if undirected else []
        runs[int(line[rows[0]])] = run + back
    return runs


def _follow(first: int, ways: list[list[int]], arcs: Arcs) -> list[int]:
    """Take each edge in the direction that goes on from the last, as far as there is one."""
    run = [first]
    for choices in ways:
        onward = [arc for arc in choices if arcs.tail[arc] == arcs.head[run[-1]]]
        if not onward:
            break
        run.append(onward[0])
    return run


def _lines(
    runs: dict[int, list[int]],
    edges: Table,
    arcs: Arcs,
    cost_path: Path,
    config: Config,
    undirected: bool,
) -> tuple[Lines, str]:
    """Return the lines, and where their costs came from."""
    ids = np.array(list(runs), dtype=np.int64)
    sizes = np.array([len(run) for run in runs.values()])
    km = np.array([arcs.km[run].sum() for run in runs.values()])
    if not km.all():
        raise InputError(
            f"Line {ids[km.argmin()]} has length 0, so it has no cost per km. "
            "Give its edges a length."
        )
    if cost_path.is_file():
        cost, source = listed_costs(cost_path, ids), cost_path.name
    else:
        cost, source = default_costs(list(runs.values()), edges, arcs.km, config, undirected)
    lines = Lines(
        id=ids.astype(np.str_),
        mode=np.full(len(ids), ""),
        capacity=np.full(len(ids), config.number("gen_passengers_per_vehicle")),
        cost_per_km=cost / km,
        start=np.concatenate([[0], np.cumsum(sizes)]),
        arcs=np.concatenate(list(runs.values())).astype(np.int32),
    )
    return lines, f"from {source}, in the dataset's own unit"


def _defaults_note(config: Config) -> str:
    notes = [f"The include {name} was not found." for name in config.missing]
    if config.defaulted:
        taken = ", ".join(f"{name} = {value}" for name, value in config.defaulted.items())
        notes.append(f"Not set, so taken as: {taken}.")
    return " ".join(notes)
