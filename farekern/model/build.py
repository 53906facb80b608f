"""Build an instance from the four tables: stops, links, lines and od."""

import re
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError, suggest
from farekern.model.all_pairs import with_known
from farekern.model.instance import Arcs, Indices, Instance, Lines, Pairs, Stops, Texts
from farekern.model.network import Network, canonical_network
from farekern.model.paths import fastest_paths, offsets_of
from farekern.model.table import Layout, Table, missing_column, table_from_columns

_CAR = ("car", "car_km", "car_minutes")
LAYOUTS = {
    "stops": Layout(("stop",), ("name", "lat", "lon", "zone"), numbers=("lat", "lon")),
    "links": Layout(("from", "to", "km", "minutes"), numbers=("km", "minutes")),
    "lines": Layout(
        ("line", "stops", "capacity", "cost_per_km"), ("mode",), numbers=("capacity", "cost_per_km")
    ),
    "od": Layout(
        ("origin", "destination", "transit"),
        (*_CAR, "km", "minutes"),
        numbers=("transit", *_CAR, "km", "minutes"),
    ),
}


def build_instance(
    stops: Mapping[str, Any],
    links: Mapping[str, Any],
    lines: Mapping[str, Any],
    od: Mapping[str, Any],
    *,
    about: Mapping[str, str] | None = None,
) -> Instance:
    """Build an instance from four mappings of column name to values, or four DataFrames.

    The columns are those of the four tables (docs/formats.md). A line's `stops` is "A > B > C" or
    a list of ids. Bad input raises `InputError`, which counts rows as if a header were row 1.
    """
    tables = (
        table_from_columns(name, columns, layout)
        for (name, layout), columns in zip(LAYOUTS.items(), (stops, links, lines, od), strict=True)
    )
    return instance_from_tables(*tables, about=about)


def instance_from_tables(
    stops: Table, links: Table, lines: Table, od: Table, *, about: Mapping[str, str] | None = None
) -> Instance:
    for table in (stops, links, lines, od):
        if not len(table):
            raise InputError(f"{table.name} has no rows below its header. Add at least one.")
    listed = _stops(stops)
    index = _StopIndex(listed.id, stops.name)
    arcs = _arcs(links, index)
    network = canonical_network(listed, arcs, _lines(lines, index, arcs, links.name))
    pairs, known = _pairs(od, _StopIndex(network.stops.id, stops.name), network)
    instance = Instance(network.stops, network.arcs, network.lines, pairs, about or {})
    return with_known(instance, known)


class _StopIndex:
    """Finds stops by id, and says which cell names one that does not exist."""

    def __init__(self, ids: Texts, source: str) -> None:
        self.ids: list[str] = ids.tolist()
        self.number = {stop: number for number, stop in enumerate(self.ids)}
        self.source = source

    def find(self, stop: str, table: Table, at: int, column: str) -> int:
        # A spreadsheet that took the id 12 for a number may write it as 12.0.
        for spelling in (stop, re.sub(r"^(\d+)[.,]0+$", r"\1", stop), f"{stop}.0"):
            if spelling in self.number:
                return self.number[spelling]
        raise InputError(
            f"{table.where(at, column)}: unknown stop {stop[:60]!r}. "
            f"Correct it, or add it to {self.source}. {suggest(stop[:60], self.ids)}"
        )

    def column(self, table: Table, column: str) -> Indices:
        cells = table.strings(column, filled=True)
        numbers = np.array([self.number.get(cell, -1) for cell in cells], dtype=np.int32)
        for at in np.flatnonzero(numbers < 0).tolist():
            numbers[at] = self.find(cells[at], table, at, column)
        return numbers

    def ends(self, table: Table, columns: tuple[str, str], what: str) -> tuple[Indices, Indices]:
        """Look up two columns that no two rows may share."""
        first, second = (self.column(table, column) for column in columns)
        _refuse_repeats(
            table,
            first.astype(np.int64) * len(self.ids) + second,
            lambda at: f"the {what} from {self.ids[first[at]]!r} to {self.ids[second[at]]!r}",
            " Or sum such rows with `farekern import tables --add-rows`." * (what == "pair"),
        )
        return first, second


def _refuse_repeats(
    table: Table, keys: NDArray[Any], describe: Callable[[int], str], advice: str = ""
) -> None:
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    if len(first) < len(keys):
        at = int((first[group] != np.arange(len(keys))).argmax())
        raise InputError(
            f"{table.where(at)}: {describe(at)} is a duplicate of row "
            f"{table.rows[first[group[at]]]}. Keep one row for it.{advice}"
        )


def _ids(table: Table, column: str) -> Texts:
    ids = table.texts(column, filled=True)
    _refuse_repeats(table, ids, lambda at: f"{column} {table.cell(at, column)}")
    return ids


def _stops(table: Table) -> Stops:
    ids = _ids(table, "stop")
    table.refuse(
        "stop",
        np.strings.find(ids, ">") >= 0,
        "has a '>', which separates a line's stops. Rename it.",
    )
    lat, lon = table.numbers("lat"), table.numbers("lon")
    table.refuse("lat", np.abs(lat) > 90, "is not a latitude. Give degrees from -90 to 90.")
    table.refuse("lon", np.abs(lon) > 180, "is not a longitude. Give degrees from -180 to 180.")
    return Stops(ids, table.texts("name"), lat, lon, table.texts("zone"))


def _arcs(table: Table, index: _StopIndex) -> Arcs:
    """Return each link, and its reverse unless that has a row of its own."""
    tail, head = index.ends(table, ("from", "to"), "link")
    table.refuse("to", tail == head, "is also where the link starts. Link two different stops.")
    size = np.int64(len(index.ids))
    mirrored = np.flatnonzero(~np.isin(head * size + tail, tail * size + head))
    row = np.concatenate([np.arange(len(table)), mirrored])
    return Arcs(
        tail=np.concatenate([tail, head[mirrored]]),
        head=np.concatenate([head, tail[mirrored]]),
        km=table.amounts("km")[row],
        minutes=table.amounts("minutes")[row],
        walk=np.zeros(len(row), dtype=np.bool_),
    )


def _lines(table: Table, index: _StopIndex, arcs: Arcs, links_name: str) -> Lines:
    ids = _ids(table, "line")
    ends = zip(arcs.tail.tolist(), arcs.head.tolist(), strict=True)
    arc_between = {step: arc for arc, step in enumerate(ends)}
    runs = []
    for at, route in enumerate(table.strings("stops", filled=True)):
        names = [name.strip() for name in route.split(">")]
        if len(names) < 2 or "" in names:
            raise InputError(
                f"{table.where(at, 'stops')}: {table.cell(at, 'stops')} is not a list of two or "
                "more stops. Write it as 'A > B > C'."
            )
        out = [index.find(name, table, at, "stops") for name in names]
        for tail, head in pairwise(out):
            if (tail, head) not in arc_between:
                raise InputError(
                    f"{table.where(at, 'stops')}: line {table.cell(at, 'line')} runs from "
                    f"{index.ids[tail]!r} to {index.ids[head]!r}, but no link joins them. "
                    f"Correct the line, or add the link to {links_name}."
                )
        runs.append([arc_between[step] for step in pairwise(out + out[-2::-1])])
    capacity = table.amounts("capacity")
    table.refuse("capacity", capacity == 0, "carries nobody. It must be above 0.")
    return Lines(
        id=ids,
        mode=table.texts("mode"),
        capacity=capacity,
        cost_per_km=table.amounts("cost_per_km"),
        start=offsets_of(np.array([len(run) for run in runs])),
        arcs=np.concatenate(runs).astype(np.int32),
    )


def _pairs(table: Table, index: _StopIndex, network: Network) -> tuple[Pairs, dict[str, Any]]:
    """Return the pairs that have trips, and the columns of the other rows."""
    others = [column for column in table.columns if column not in LAYOUTS["od"].known]
    has_car = any(column in table for column in _CAR)
    for column in _CAR:
        if has_car and column not in table:
            remedy = "Give all of car, car_km and car_minutes, or none of them."
            raise missing_column(table.name, column, others, remedy)
    origin, destination = index.ends(table, ("origin", "destination"), "pair")
    transit, car = table.amounts("transit"), table.amounts("car", filled=has_car)
    travelled = (transit > 0) | (car > 0)
    if not travelled.any():
        raise InputError(f"{table.name}: no pair has any trips. Give at least one a count above 0.")
    car_km, car_minutes, km, minutes = (
        table.amounts(column, filled=False) for column in ("car_km", "car_minutes", "km", "minutes")
    )
    if has_car:
        for column, values in (("car_km", car_km), ("car_minutes", car_minutes)):
            table.refuse(column, travelled & np.isnan(values), "is empty. Fill it in.")
    rows = np.lexsort((destination, origin))
    rows = rows[travelled[rows]]
    given = {column: table.attribute(column) for column in others}
    attributes = {column: values[rows] for column, values in given.items()}
    given |= {"car_km": car_km, "car_minutes": car_minutes, "km": km, "minutes": minutes}
    idle = (origin.astype(np.int64) * len(index.ids) + destination)[~travelled]

    paths = fastest_paths(len(index.ids), network.arcs, origin[rows], destination[rows])
    if len(cut_off := rows[~paths.reachable]):
        at = int(cut_off.min())
        raise InputError(
            f"{table.where(at)}: no path from {index.ids[origin[at]]!r} to "
            f"{index.ids[destination[at]]!r} over links that a line serves. "
            "Add a line that connects them, or remove the row."
            + (f" {len(cut_off):,} pairs in all have no path." if len(cut_off) > 1 else "")
        )
    pairs = Pairs(
        origin=origin[rows],
        destination=destination[rows],
        transit=transit[rows],
        car=car[rows],
        car_km=car_km[rows],
        car_minutes=car_minutes[rows],
        km=np.where(np.isnan(km[rows]), paths.km, km[rows]),
        minutes=np.where(np.isnan(minutes[rows]), paths.minutes, minutes[rows]),
        start=paths.start,
        arcs=paths.arcs,
        attributes=attributes,
    )
    return pairs, {column: (idle, values[~travelled]) for column, values in given.items()}
