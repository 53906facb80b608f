"""An instance: the observed facts about a city, as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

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


@dataclass(frozen=True, eq=False)
class Instance:
    stops: Stops
    arcs: Arcs
    lines: Lines
    pairs: Pairs
    # Facts about the source, as text: "synthetic", "currency" and the like.
    about: Mapping[str, str] = field(default_factory=dict)
