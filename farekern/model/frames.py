"""An instance as the tables from which `build_instance` makes it again (formats.md)."""

from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.model.build import OPTIONS, ROUTED
from farekern.model.instance import Instance, Pairs, Uncounted
from farekern.model.itineraries import WALK, Itineraries, StopIndex
from farekern.model.od_table import ALONG, ENDS, NO_PATH
from farekern.model.paths import path_sums

Columns = dict[str, Any]


def instance_tables(instance: Instance) -> dict[str, dict[str, NDArray[Any]]]:
    """Return an instance's parts by name, each as columns that `pandas.DataFrame` accepts.

    `build_instance(**tables)` gives the same instance. The columns are copies, to edit at will.
    """
    if not isinstance(instance, Instance):
        raise InputError(
            f"instance must be an Instance, as from read_instance, not {instance!r:.80}."
        )
    stops, arcs, pairs, others = instance.stops, instance.arcs, instance.pairs, instance.uncounted
    if taken := [name for name in ENDS if name in pairs.attributes]:
        raise InputError(f"The attribute {taken[0]!r} is named like a column of od. Rename it.")
    links, labels = _links(instance)
    itineraries = Itineraries(StopIndex(stops.id, "stops"), arcs, labels)

    od: Columns = {"transit": pairs.transit}
    if not np.isnan(pairs.car).all():
        od |= {"car": pairs.car, "car_km": pairs.car_km, "car_minutes": pairs.car_minutes}
    paths = _paths(instance, pairs, itineraries)
    od |= _unless_summed({"km": pairs.km, "minutes": pairs.minutes}, paths)
    about, uncounted = dict(instance.about), dict(others.columns)
    if others.options:
        about[OPTIONS] = others.options
    if others.is_routed:
        about[ROUTED] = "yes"
        further = _paths(instance, others, itineraries)
        uncounted = _unless_summed(uncounted, further)
        parts = paths, further, _without_path(instance)
        paths = {name: np.concatenate([part[name] for part in parts]) for name in paths}
    tables: dict[str, Columns] = {
        "stops": {"stop": stops.id}
        | {name: getattr(stops, name) for name in ("name", "lat", "lon", "zone")},
        "links": links,
        "lines": _lines(instance, itineraries, labels),
        "od": _ends(instance, pairs) | od | dict(pairs.attributes),
        "paths": paths,
        "uncounted": _ends(instance, others) | uncounted,
        "attributes": {
            "attribute": list(pairs.attributes),
            "is_text": np.array([x.dtype.kind == "U" for x in pairs.attributes.values()], np.bool_),
        },
        "about": {"key": list(about), "value": list(about.values())},
    }
    return {
        name: {column: _copy(values) for column, values in table.items()}
        for name, table in tables.items()
    }


def _copy(values: Any) -> NDArray[Any]:
    # Text as objects: an array of fixed width would cut a longer value short.
    is_text = isinstance(values, list) or values.dtype.kind == "U"
    return np.array(values, dtype=object if is_text else None)


def _ends(instance: Instance, pairs: Pairs | Uncounted) -> Columns:
    return {end: instance.stops.id[getattr(pairs, end)] for end in ENDS}


def _links(instance: Instance) -> tuple[Columns, list[str]]:
    """Return a row for each arc, and each one's label."""
    arcs, ids = instance.arcs, instance.stops.id
    links = {"from": ids[arcs.tail], "to": ids[arcs.head], "km": arcs.km, "minutes": arcs.minutes}
    links |= {"one_way": np.ones(len(arcs.tail), np.bool_), "is_walk": arcs.walk}
    seen, names = Counter[tuple[int, int, bool]](), []
    for step in zip(arcs.tail.tolist(), arcs.head.tolist(), arcs.walk.tolist(), strict=True):
        seen[step] += 1
        names.append(f"{WALK if step[2] else 'link'} {seen[step]}" * (seen[step] > 1))
    labels = [name or WALK * walk for name, walk in zip(names, arcs.walk.tolist(), strict=True)]
    return links | ({"parallel": names} if any(names) else {}), labels


def _lines(instance: Instance, itineraries: Itineraries, labels: list[str]) -> Columns:
    lines, tail, head = instance.lines, instance.arcs.tail.tolist(), instance.arcs.head.tolist()
    stops, one_way = [], []
    for first, end in pairwise(lines.start.tolist()):
        run = lines.arcs[first:end].tolist()
        out, back = run[: len(run) // 2], run[len(run) // 2 :]
        mirrored = [(head[arc], tail[arc], labels[arc]) for arc in reversed(out)]
        one_way.append(mirrored != [(tail[arc], head[arc], labels[arc]) for arc in back])
        run = run if one_way[-1] else out
        stops.append(itineraries.write(tail[run[0]], run, head[run[-1]]) if run else "")
    return {"line": lines.id, "stops": stops, "one_way": np.array(one_way, np.bool_)} | {
        name: getattr(lines, name) for name in ("capacity", "cost_per_km", "mode")
    }


def _paths(instance: Instance, pairs: Pairs | Uncounted, itineraries: Itineraries) -> Columns:
    bounds, arcs = pairwise(pairs.start.tolist()), instance.arcs
    each = zip(pairs.origin.tolist(), bounds, pairs.destination.tolist(), strict=True)
    stops = [itineraries.write(a, pairs.arcs[first:end].tolist(), b) for a, (first, end), b in each]
    sums = {name: path_sums(getattr(arcs, name), pairs.start, pairs.arcs) for name in ALONG}
    return _ends(instance, pairs) | {"stops": np.array(stops, dtype=object)} | sums


def _without_path(instance: Instance) -> Columns:
    """Return the pairs that a feed has no journey for, whatever its links would allow."""
    lacking = ~np.eye(len(instance.stops.id), dtype=np.bool_)
    for pairs in (instance.pairs, instance.uncounted):
        lacking[pairs.origin, pairs.destination] = False
    origin, destination = (instance.stops.id[end] for end in np.nonzero(lacking))
    columns = {"origin": origin, "destination": destination, "stops": np.full(len(origin), NO_PATH)}
    return columns | dict.fromkeys(ALONG, np.full(len(origin), np.nan))


def _unless_summed(columns: Columns, paths: Columns) -> Columns:
    """Leave out km or minutes where they are just the links' sums, so that they follow the path."""
    return {
        name: values
        for name, values in columns.items()
        if name not in ALONG or not np.array_equal(values, paths[name])
    }
