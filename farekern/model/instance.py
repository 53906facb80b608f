"""An instance: the observed facts about a city, as arrays."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.model import checks

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Offsets = NDArray[np.int64]
Texts = NDArray[np.str_]


@dataclass(frozen=True, eq=False)
class Stops:
    id: Texts
    name: Texts  # "" where unknown
    lat: Floats  # NaN where unknown
    lon: Floats
    zone: Texts  # "" where unknown


@dataclass(frozen=True, eq=False)
class Arcs:
    """Directed arcs. Each is served by some line, or is a walk, which needs no capacity."""

    tail: Indices
    head: Indices
    km: Floats
    minutes: Floats
    walk: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Lines:
    """One run of line i passes over `arcs[start[i]:start[i + 1]]`, the way back included."""

    id: Texts
    mode: Texts
    capacity: Floats
    cost_per_km: Floats
    start: Offsets
    arcs: Indices


@dataclass(frozen=True, eq=False)
class Pairs:
    """Origin-destination pairs. Pair i travels over `arcs[start[i]:start[i + 1]]`, in order."""

    origin: Indices
    destination: Indices
    transit: Floats
    car: Floats  # this and the next two are NaN where the source has no car data
    car_km: Floats
    car_minutes: Floats
    km: Floats
    minutes: Floats
    start: Offsets
    arcs: Indices
    attributes: Mapping[str, Floats | Texts] = field(default_factory=dict)


def _no_indices() -> NDArray[Any]:
    return np.empty(0, np.int32)


@dataclass(frozen=True, eq=False)
class Uncounted:
    """What an import knew of pairs with no trips. No total depends on them, but fare tables do."""

    origin: NDArray[np.integer] = field(default_factory=_no_indices)
    destination: NDArray[np.integer] = field(default_factory=_no_indices)
    # Any of km, minutes, car_km, car_minutes and the attributes; NaN or "" where unknown.
    columns: Mapping[str, Floats | Texts] = field(default_factory=dict)
    start: Offsets = field(default_factory=_no_indices)
    arcs: Indices = field(default_factory=_no_indices)
    options: str = ""  # those with which a feed was imported, as JSON

    @property
    def is_routed(self) -> bool:
        """Whether these have paths. If so, no further pair has one."""
        return len(self.start) > 0


@dataclass(frozen=True, eq=False)
class Instance:
    """A city. Making one checks every array and keeps a read-only copy: kernels check no bounds."""

    stops: Stops
    arcs: Arcs
    lines: Lines
    pairs: Pairs
    # Facts about the source, as text: "synthetic", "currency" and the like.
    about: Mapping[str, str] = field(default_factory=dict)
    uncounted: Uncounted = field(default_factory=Uncounted)

    def __post_init__(self) -> None:
        kinds = {"stops": Stops, "arcs": Arcs, "lines": Lines, "pairs": Pairs, "about": Mapping}
        for name, kind in (kinds | {"uncounted": Uncounted}).items():
            checks.require_type(name, getattr(self, name), kind)
        checks.require_type("pairs.attributes", self.pairs.attributes, Mapping)
        stops = _checked_stops(self.stops)
        arcs = _checked_arcs(self.arcs, len(stops.id))
        checked = {
            "stops": stops,
            "arcs": arcs,
            "lines": _checked_lines(self.lines, arcs),
            "pairs": _checked_pairs(self.pairs, len(stops.id), len(arcs.tail)),
            "uncounted": _checked_uncounted(self.uncounted, len(stops.id), len(arcs.tail)),
            "about": dict(sorted(self.about.items(), key=lambda item: str(item[0]))),
        }
        for key, value in self.about.items():
            if not (isinstance(key, str) and isinstance(value, str)):
                raise InputError(f"about must map text to text, not {key!r} to {value!r}.")
        for name, part in checked.items():
            object.__setattr__(self, name, part)

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, since unpickled arrays would be writable again.
        return Instance, (self.stops, self.arcs, self.lines, self.pairs, self.about, self.uncounted)

    def summary(self) -> dict[str, int | float | None]:
        """Count the city. Arcs are directed and served; `car` is None without car data."""
        car = float(self.pairs.car.sum())
        return {
            "stops": len(self.stops.id),
            "arcs": int(np.count_nonzero(~self.arcs.walk)),
            "lines": len(self.lines.id),
            "pairs": len(self.pairs.origin),
            "transit": float(self.pairs.transit.sum()),
            "car": None if np.isnan(car) or not len(self.pairs.car) else car,
        }

    @cached_property
    def digest(self) -> str:
        """A SHA-256 hash of all but `uncounted`, the same however, and by whichever release, the
        instance was made or stored."""
        arrays = {
            f"{part}.{column.name}": getattr(getattr(self, part), column.name)
            for part in ("stops", "arcs", "lines", "pairs")
            for column in fields(getattr(self, part))
            if column.name != "attributes"
        }
        arrays |= {f"attribute.{name}": values for name, values in self.pairs.attributes.items()}
        arrays |= {f"about.{key}": np.array([value]) for key, value in self.about.items()}
        content = hashlib.sha256()
        for name, values in arrays.items():
            portable = values.astype(values.dtype.newbyteorder("<"), copy=False)
            content.update(f"{len(name)} {name} {portable.dtype.str} {len(values)} ".encode())
            content.update(portable.view(np.uint8).data)
        return content.hexdigest()


def _checked_stops(stops: Stops) -> Stops:
    ids = checks.ids("stops.id", stops.id)
    size = len(ids)
    return Stops(
        id=ids,
        name=checks.texts("stops.name", stops.name, size),
        lat=checks.degrees("stops.lat", stops.lat, size, limit=90),
        lon=checks.degrees("stops.lon", stops.lon, size, limit=180),
        zone=checks.texts("stops.zone", stops.zone, size),
    )


def _checked_arcs(arcs: Arcs, stop_count: int) -> Arcs:
    tail = checks.indices("arcs.tail", arcs.tail, None, below=stop_count)
    size = len(tail)
    return Arcs(
        tail=tail,
        head=checks.indices("arcs.head", arcs.head, size, below=stop_count),
        km=checks.amounts("arcs.km", arcs.km, size),
        minutes=checks.amounts("arcs.minutes", arcs.minutes, size),
        walk=checks.flags("arcs.walk", arcs.walk, size),
    )


def _checked_lines(lines: Lines, arcs: Arcs) -> Lines:
    ids = checks.ids("lines.id", lines.id)
    size = len(ids)
    passed = checks.indices("lines.arcs", lines.arcs, None, below=len(arcs.tail))
    capacity = checks.amounts("lines.capacity", lines.capacity, size)
    checks.require("lines.capacity", capacity, capacity > 0, "above 0")
    served = arcs.walk.copy()
    served[passed] = True
    if not served.all():
        raise InputError(f"Arc {served.argmin()} is not a walk, and no line serves it.")
    return Lines(
        id=ids,
        mode=checks.texts("lines.mode", lines.mode, size),
        capacity=capacity,
        cost_per_km=checks.amounts("lines.cost_per_km", lines.cost_per_km, size),
        start=checks.offsets("lines.start", lines.start, size, end=len(passed)),
        arcs=passed,
    )


def _checked_pairs(pairs: Pairs, stop_count: int, arc_count: int) -> Pairs:
    origin = checks.indices("pairs.origin", pairs.origin, None, below=stop_count)
    size = len(origin)
    passed = checks.indices("pairs.arcs", pairs.arcs, None, below=arc_count)
    taken = {"transit", "car", "car_km", "car_minutes", "km", "minutes"}
    for name in pairs.attributes:
        if not isinstance(name, str) or not name or name in taken:
            raise InputError(f"An attribute of the pairs cannot be named {name!r}.")
    return Pairs(
        origin=origin,
        destination=checks.indices("pairs.destination", pairs.destination, size, below=stop_count),
        transit=checks.amounts("pairs.transit", pairs.transit, size),
        car=checks.amounts("pairs.car", pairs.car, size, optional=True),
        car_km=checks.amounts("pairs.car_km", pairs.car_km, size, optional=True),
        car_minutes=checks.amounts("pairs.car_minutes", pairs.car_minutes, size, optional=True),
        km=checks.amounts("pairs.km", pairs.km, size),
        minutes=checks.amounts("pairs.minutes", pairs.minutes, size),
        start=checks.offsets("pairs.start", pairs.start, size, end=len(passed)),
        arcs=passed,
        attributes={
            name: checks.attribute(f"pairs.attributes[{name!r}]", pairs.attributes[name], size)
            for name in sorted(pairs.attributes)
        },
    )


def _checked_uncounted(pairs: Uncounted, stop_count: int, arc_count: int) -> Uncounted:
    origin = checks.indices("uncounted.origin", pairs.origin, None, below=stop_count)
    size = len(origin)
    passed = checks.indices("uncounted.arcs", pairs.arcs, None, below=arc_count)
    columns = {
        name: checks.attribute(f"uncounted.columns[{name!r}]", values, size)
        for name, values in pairs.columns.items()
    }
    start = _no_indices()
    if pairs.is_routed:
        start = checks.offsets("uncounted.start", pairs.start, size, end=len(passed))
        for name in ("km", "minutes"):
            checks.amounts(f"uncounted.{name}", columns.get(name, ()), size)
    destination = checks.indices("uncounted.destination", pairs.destination, size, below=stop_count)
    return Uncounted(origin, destination, columns, start, passed, pairs.options)
