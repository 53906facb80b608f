"""Route trips between stops, and account for every one (docs/guides/demand.md).

Where several labels share a stop, their skims are averaged by all trips, and attributes come from
the busiest pair.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farekern.importers.demand.account import (
    NO_PATH,
    UNKNOWN_LABEL,
    UNREACHABLE,
    Account,
    Reason,
    UnknownLabel,
    count_trips,
)
from farekern.model.instance import Arcs, Floats, Indices, Instance, Lines, Pairs, Stops
from farekern.model.network import Network, canonical_network
from farekern.model.paths import Paths, fastest_paths, take_runs

# From origins and destinations, on a network that is in canonical order already.
FindPaths = Callable[[Indices, Indices], Paths]


def routed_pairs(
    network: Network, origin: Indices, destination: Indices, find_paths: FindPaths | None
) -> Paths:
    if find_paths:
        return find_paths(origin, destination)
    return fastest_paths(len(network.stops.id), network.arcs, origin, destination)


def route_trips(
    stops: Stops,
    arcs: Arcs,
    lines: Lines,
    origin: NDArray[np.integer],
    destination: NDArray[np.integer],
    trips: Floats,
    *,
    about: Mapping[str, str] | None = None,
    allow_dropped: float = 0.01,
    car: Floats | None = None,
    skims: Mapping[str, Floats] | None = None,
    attributes: Mapping[str, NDArray[Any]] | None = None,
    describe: Callable[[int], str] | None = None,
    notes: Sequence[str] = (),
    find_paths: FindPaths | None = None,
    unknown_labels: Sequence[UnknownLabel] = (),
    basis: Sequence[Account] = (),
) -> tuple[Instance, Account]:
    """Route trips between indices of `stops` (-1: an unknown label), summing repeated pairs.

    The network is put into canonical order. `skims` may hold car_km, car_minutes, km and minutes:
    infinity is unreachable, and NaN in the last two stands for the path's own figure.
    """
    network, skims = canonical_network(stops, arcs, lines), skims or {}
    size = len(stops.id)
    rank = np.argsort(np.argsort(stops.id))
    trips = np.asarray(trips, dtype=np.float64)
    weight = trips if car is None else trips + car
    unknown = (origin < 0) | (destination < 0)
    blocked = np.zeros(len(trips), dtype=np.bool_)
    for skim in skims.values():
        blocked |= np.isinf(skim)

    rows = np.flatnonzero(~unknown & (weight > 0))
    keys, group = np.unique(
        rank[origin[rows]] * size + rank[destination[rows]], return_inverse=True
    )
    first, second = (end.astype(np.int32) for end in np.divmod(keys, size))
    paths = routed_pairs(network, first, second, find_paths)
    cut_off = np.zeros(len(trips), dtype=np.bool_)
    cut_off[rows] = ~paths.reachable[group]

    def by_id(at: int) -> str:
        ends = (origin[at], destination[at])
        return " to ".join(repr(str(stops.id[end])) if end >= 0 else "?" for end in ends)

    def with_skims(at: int) -> str:
        names = ", ".join(name for name, skim in skims.items() if np.isinf(skim[at]))
        return f"{(describe or by_id)(at)} (no {names})"

    reasons: dict[str, Reason] = {
        UNKNOWN_LABEL: (unknown, describe or by_id),
        NO_PATH: (cut_off, describe or by_id),
        UNREACHABLE: (blocked, with_skims),
    }
    by_car = None if car is None else count_trips(car, reasons)
    account = replace(
        count_trips(trips, reasons),
        car=by_car,
        notes=tuple(notes),
        unknown=tuple(unknown_labels),
        basis=tuple(basis),
    )
    account.check(allow_dropped)

    kept = ~(cut_off | blocked)[rows]
    rows, routed = rows[kept], group[kept]
    chosen, group = np.unique(routed, return_inverse=True)
    share = weight[rows] / np.bincount(group, weight[rows])[group]

    def mean(name: str, fallback: Floats | None = None) -> Floats:
        if name not in skims:
            return np.full(len(chosen), np.nan) if fallback is None else fallback[chosen]
        values = skims[name][rows]
        if fallback is not None:
            values = np.where(np.isnan(values), fallback[routed], values)
        return np.bincount(group, share * values).astype(np.float64)

    def total(values: Floats) -> Floats:
        return np.bincount(group, values[rows]).astype(np.float64)

    by_share = np.lexsort((-share, group))
    busiest = rows[by_share[np.unique(group[by_share], return_index=True)[1]]]
    start, passed = take_runs(paths.start, paths.arcs, chosen)
    pairs = Pairs(
        origin=first[chosen],
        destination=second[chosen],
        transit=total(trips),
        car=np.full(len(chosen), np.nan) if car is None else total(car),
        car_km=mean("car_km"),
        car_minutes=mean("car_minutes"),
        km=mean("km", paths.km),
        minutes=mean("minutes", paths.minutes),
        start=start,
        arcs=passed,
        attributes={name: column[busiest] for name, column in (attributes or {}).items()},
    )
    facts = {**(about or {}), "trips": account.summary()}
    return Instance(network.stops, network.arcs, network.lines, pairs, facts), account
