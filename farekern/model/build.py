"""Build an instance from the four tables: stops, links, lines and od."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.model.all_pairs import with_known
from farekern.model.instance import Arcs, Instance, Lines, Stops, Texts
from farekern.model.itineraries import (
    GAP,
    WALK,
    Itineraries,
    NoLinkError,
    StopIndex,
    refuse_repeats,
)
from farekern.model.network import canonical_network
from farekern.model.od_table import OD, PATHS, UNCOUNTED, PathFinder, read_pairs, with_paths
from farekern.model.paths import offsets_of
from farekern.model.table import Layout, Table, no_rows, table_from_columns

# one_way, is_walk and parallel are not listed, or a table that always had a column with a like
# name would now be refused as misspelt.
LAYOUTS = {
    "stops": Layout(("stop",), ("name", "lat", "lon", "zone"), numbers=("lat", "lon")),
    "links": Layout(("from", "to", "km", "minutes"), numbers=("km", "minutes")),
    "lines": Layout(
        ("line", "stops", "capacity", "cost_per_km"), ("mode",), numbers=("capacity", "cost_per_km")
    ),
    "od": OD,
}
_ATTRIBUTES, _ABOUT = Layout(("attribute", "is_text")), Layout(("key", "value"))
# Rows of the table `about` that belong to the uncounted pairs.
OPTIONS, ROUTED = "uncounted.options", "uncounted.routed"

Columns = Mapping[str, Any]


def build_instance(
    stops: Columns,
    links: Columns,
    lines: Columns,
    od: Columns,
    *,
    about: Columns | None = None,
    paths: Columns | None = None,
    uncounted: Columns | None = None,
    attributes: Columns | None = None,
) -> Instance:
    """Build an instance from four mappings of column name to values, or four DataFrames.

    The columns are those of the four tables (formats.md). A line's `stops` is "A > B > C" or
    a list of ids. Bad input raises `InputError`, which counts rows as if a header were row 1.

    about       facts about the source: text by key, or a table of `key` and `value`
    paths       pairs' `stops`; any other pair takes its fastest path
    uncounted   attributes of pairs that have no trips
    attributes  each `attribute` whose name is kept as it is spelt, and whether it `is_text`
    """
    declared = _optional("attributes", attributes, _ATTRIBUTES, ["attribute"])
    names, is_text = declared.strings("attribute"), declared.flags("is_text")
    return instance_from_tables(
        table_from_columns("stops", stops, LAYOUTS["stops"]),
        table_from_columns("links", links, LAYOUTS["links"]),
        table_from_columns("lines", lines, LAYOUTS["lines"]),
        table_from_columns("od", od, OD, names),
        about=_facts(about),
        paths=None if paths is None else table_from_columns("paths", paths, PATHS),
        uncounted=_optional("uncounted", uncounted, UNCOUNTED, names),
        texts=[name for name, text in zip(names, is_text, strict=True) if text],
    )


def _optional(
    name: str, given: Columns | None, layout: Layout, verbatim: Collection[str] = ()
) -> Table:
    columns = dict.fromkeys(layout.required, ()) if given is None else given
    return table_from_columns(name, columns, layout, verbatim)


def _facts(about: Any) -> dict[str, str]:
    if about is not None and not hasattr(about, "items"):
        raise InputError(f"about must map text to text, not be {about!r:.80}.")
    if about is None or isinstance(about.get("key", ""), str):
        return {} if about is None else dict(about)
    table = table_from_columns("about", about, _ABOUT, _ABOUT.required)
    return dict(zip(table.strings("key"), table.strings("value"), strict=True))


def instance_from_tables(
    stops: Table,
    links: Table,
    lines: Table,
    od: Table,
    *,
    about: Mapping[str, str] | None = None,
    paths: Table | None = None,
    uncounted: Table | None = None,
    texts: Collection[str] = (),
) -> Instance:
    # With `paths`, an empty od is a network that was imported without its demand.
    for table in (stops, links, lines, od)[: 3 if paths is not None else 4]:
        if not len(table):
            raise no_rows(table.name)
    listed = _stops(stops)
    index = StopIndex(listed.id, stops.name)
    arcs, labels = _arcs(links, index)
    served = _lines(lines, Itineraries(index, arcs, labels.tolist()), links.name)
    network = canonical_network(listed, arcs, served)
    index = StopIndex(network.stops.id, stops.name)
    itineraries = Itineraries(index, network.arcs, labels[network.kept].tolist())
    finder = PathFinder(network.arcs, itineraries, paths or _optional("paths", None, PATHS))
    uncounted = uncounted or _optional("uncounted", None, UNCOUNTED)
    pairs, known = read_pairs(od, uncounted, finder, texts)
    facts = dict(about or {})
    options, is_routed = facts.pop(OPTIONS, ""), facts.pop(ROUTED, "")
    instance = with_known(Instance(network.stops, network.arcs, network.lines, pairs, facts), known)
    if not (options or is_routed):
        return instance
    kept = replace(instance.uncounted, options=options)
    return replace(instance, uncounted=with_paths(kept, pairs, finder) if is_routed else kept)


def _ids(table: Table, column: str) -> Texts:
    ids = table.texts(column, filled=True)
    refuse_repeats(table, ids, lambda at: f"{column} {table.cell(at, column)}")
    return ids


def _one_way(table: Table) -> NDArray[np.bool_]:
    if "oneway" in table and "one_way" not in table:
        warnings.warn(f"{table.name}: 'oneway' is ignored. Did you mean 'one_way'?", stacklevel=1)
    return table.flags("one_way")


def _stops(table: Table) -> Stops:
    ids, (lat, lon) = _ids(table, "stop"), table.coordinates()
    return Stops(ids, table.texts("name"), lat, lon, table.texts("zone"))


def _arcs(table: Table, index: StopIndex) -> tuple[Arcs, Texts]:
    """Return each link, and its reverse unless that is barred or has a row; and their labels."""
    tail, head = index.column(table, "from"), index.column(table, "to")
    one_way, walk, labels = _one_way(table), table.flags("is_walk"), table.texts("parallel")
    unfit = (labels == GAP) | (np.strings.find(labels, ">") >= 0)
    table.refuse("parallel", unfit, "cannot stand in a list of stops. Choose another name.")
    labels = np.where(walk & (labels == ""), WALK, labels)
    size, kind = np.int64(len(index.ids)), np.unique(labels, return_inverse=True)[1]
    keys, reverse = ((kind * size + a) * size + b for a, b in ((tail, head), (head, tail)))
    refuse_repeats(
        table,
        keys,
        lambda at: f"the link {index.between(tail[at] * size + head[at])}",
        " Or give a second link a name in the column 'parallel'.",
    )
    loop = (tail == head) & ~one_way
    table.refuse("to", loop, "is also where the link starts. Link two different stops.")
    mirrored = np.flatnonzero(~one_way & ~np.isin(reverse, keys))
    row = np.concatenate([np.arange(len(table)), mirrored])
    # Links that differ only by name keep this order, with "link 10" after "link 9".
    order = np.lexsort((kind[row], np.strings.str_len(labels)[row]))
    arcs = Arcs(
        tail=np.concatenate([tail, head[mirrored]])[order],
        head=np.concatenate([head, tail[mirrored]])[order],
        km=table.amounts("km")[row[order]],
        minutes=table.amounts("minutes")[row[order]],
        walk=walk[row[order]],
    )
    return arcs, labels[row[order]]


def _lines(table: Table, itineraries: Itineraries, links_name: str) -> Lines:
    ids, one_way, runs = _ids(table, "line"), _one_way(table), []
    for at, text in enumerate(table.strings("stops", filled=True)):
        stops, labels = itineraries.read(text, table, at)
        if set(labels) <= {GAP}:
            raise itineraries.malformed(table, at)
        way, remedy = "", "Correct the line,"
        try:
            runs.append(itineraries.arcs(stops, labels))
            if not one_way[at]:
                way, remedy = "back ", "Set the line's one_way,"
                runs[-1] += itineraries.arcs(stops[::-1], labels[::-1])
        except NoLinkError as step:
            raise InputError(
                f"{table.where(at, 'stops')}: line {table.cell(at, 'line')} runs {way}{step}, but "
                f"no link leads that way. {remedy} or add the link to {links_name}."
            ) from None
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
