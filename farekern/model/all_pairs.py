"""Every pair that has a path, counted or not (docs/guides/publish.md)."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farekern.model.instance import Floats, Indices, Instance, Offsets, Pairs, Texts, Uncounted
from farekern.model.paths import Paths, fastest_paths, offsets_of, take_runs

# Paths take some 200 bytes a pair. Up to these numbers of stops, an import keeps those of all
# pairs, and a problem holds them in memory.
MOST_STOPS_KEPT, MOST_STOPS_AT_ONCE = 500, 1000
_CHUNK_PAIRS = 250_000

# From distinct, sorted pairs to their paths, and to the attributes that follow from those.
Router = Callable[[Indices, Indices], tuple[Paths, Mapping[str, Floats]]]


class AllPairs(NamedTuple):
    """Sorted by origin and destination."""

    instance: Instance  # with no car data, which it could not hold for some pairs alone
    car: dict[str, Floats]  # car_km and car_minutes
    counted: NDArray[np.intp]  # where the counted pairs stand, in their own order


def keys_of(instance: Instance, pairs: Pairs | Uncounted) -> Offsets:
    return pairs.origin.astype(np.int64) * len(instance.stops.id) + pairs.destination


def _empty(like: NDArray[Any], size: int) -> NDArray[Any]:
    return np.full(size, "" if like.dtype.kind == "U" else np.nan, like.dtype)


def _filled(column: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray(column != "" if column.dtype.kind == "U" else np.isfinite(column))


def with_known(instance: Instance, known: Mapping[str, tuple[Offsets, Floats | Texts]]) -> Instance:
    """Keep what a source says of pairs that have no trips.

    `known` gives each column's values, with their pairs as origin × stops + destination.
    """
    counted, cells = keys_of(instance, instance.pairs), {}
    for name, (keys, values) in known.items():
        if (wanted := _filled(values) & ~np.isin(keys, counted)).any():
            distinct, first = np.unique(keys[wanted], return_index=True)
            cells[name] = distinct, values[wanted][first]
    if not cells:
        return instance
    every = np.unique(np.concatenate([keys for keys, _ in cells.values()]))
    columns = {name: _empty(values, len(every)) for name, (_, values) in cells.items()}
    for name, (keys, values) in cells.items():
        columns[name][np.searchsorted(every, keys)] = values
    origin, destination = np.divmod(every, len(instance.stops.id))
    return replace(instance, uncounted=Uncounted(origin, destination, columns))


def route_uncounted(instance: Instance, origins: range, router: Router | None = None) -> Uncounted:
    """Return the pairs from these stops that have a path but no count, with their paths."""
    size, kept = len(instance.stops.id), instance.uncounted
    keys = np.arange(origins.start * size, origins.stop * size)
    keys = keys[~np.isin(keys, keys_of(instance, instance.pairs))]
    _, listed, row = np.intersect1d(keys, keys_of(instance, kept), return_indices=True)
    if kept.is_routed:
        return _taken(kept, row)
    origin, destination = (end.astype(np.int32) for end in np.divmod(keys, size))
    if router:
        paths, found = router(origin, destination)
    else:
        paths, found = fastest_paths(size, instance.arcs, origin, destination), {}
    columns: dict[str, NDArray[Any]] = {"km": paths.km, "minutes": paths.minutes, **found}
    for name, values in kept.columns.items():
        given = _empty(values, len(keys))
        given[listed] = values[row]
        own = columns.get(name, given)
        # As for counted pairs, the demand's columns come first, except before a feed's fare.
        first, second = (own, given) if name == "fare" else (given, own)
        same_kind = first.dtype.kind == second.dtype.kind
        columns[name] = np.where(_filled(first), first, second) if same_kind else first
    fare = columns.get("fare", np.zeros(len(keys)))
    wanted = (origin != destination) | (fare.dtype.kind == "f" and fare > 0)
    routed = Uncounted(origin, destination, columns, paths.start, paths.arcs)
    return _taken(routed, np.flatnonzero(paths.reachable & wanted))


def _taken(pairs: Uncounted, chosen: NDArray[np.intp]) -> Uncounted:
    columns = {name: column[chosen] for name, column in pairs.columns.items()}
    paths = take_runs(pairs.start, pairs.arcs, chosen)
    return Uncounted(pairs.origin[chosen], pairs.destination[chosen], columns, *paths)


def all_pairs(instance: Instance, origins: range, router: Router | None = None) -> AllPairs:
    """Return the pairs from these stops. Counted ones keep their own paths and attributes."""
    pairs, others = instance.pairs, route_uncounted(instance, origins, router)
    own = np.flatnonzero((pairs.origin >= origins.start) & (pairs.origin < origins.stop))
    keys = np.concatenate([keys_of(instance, pairs)[own], keys_of(instance, others)])
    order = np.argsort(keys, kind="stable")

    def joined(name: str, counted: NDArray[Any]) -> NDArray[Any]:
        given = others.columns.get(name)
        if given is None or given.dtype.kind != counted.dtype.kind:
            given = _empty(counted, len(others.origin))
        return np.concatenate([counted[own], given])[order]

    start, passed = take_runs(pairs.start, pairs.arcs, own)
    start = offsets_of(np.concatenate([np.diff(start), np.diff(others.start)]))
    origin, destination = np.divmod(keys[order], len(instance.stops.id))
    unknown = np.full(len(keys), np.nan)
    listed = Pairs(
        *(origin, destination, np.nan_to_num(joined("transit", pairs.transit))),
        *(unknown, unknown, unknown, joined("km", pairs.km), joined("minutes", pairs.minutes)),
        *take_runs(start, np.concatenate([passed, others.arcs]), order),
        {name: joined(name, column) for name, column in pairs.attributes.items()},
    )
    return AllPairs(
        replace(instance, pairs=listed, uncounted=Uncounted()),
        {name: joined(name, getattr(pairs, name)) for name in ("car_km", "car_minutes")},
        np.argsort(order)[: len(own)],
    )


def in_chunks(instance: Instance, router: Router | None = None) -> Iterator[AllPairs]:
    """Yield all pairs, from a few origins at a time."""
    size = len(instance.stops.id)
    step = max(1, _CHUNK_PAIRS // size)
    for first in range(0, size, step):
        chunk = all_pairs(instance, range(first, min(first + step, size)), router)
        if len(chunk.instance.pairs.origin):
            yield chunk
