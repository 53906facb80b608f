"""Attributes of a pair that follow from its stops, its path or another attribute."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from farekern.errors import InputError
from farekern.model.car import straight_km
from farekern.model.instance import Floats, Indices, Instance, Texts
from farekern.model.settings import BandSettings

# Relative. Above the rounding of a sum of thousands of arcs, and far below any real difference.
_ON_BOUNDARY = 1e-12
# Zones are counted for this many pairs at a time, to bound the memory of the sort.
_CHUNK_PAIRS = 50_000


def _require(
    instance: Instance, lacking: Indices, name: str, what: str, columns: str, also: str = ""
) -> None:
    stops = np.unique(lacking)
    if len(stops):
        more = f", nor have {len(stops) - 1:,} more" if len(stops) > 1 else ""
        raise InputError(
            f"{name} needs the stops' {what}, but the stop {str(instance.stops.id[stops[0]])!r} "
            f"has none{more}. Fill in {columns} of the stops, and import the instance again{also}."
        )


def _zones_at(instance: Instance, stops: Indices, name: str, lenient: bool) -> Texts:
    if not lenient:
        lacking = stops[(instance.stops.zone == "")[stops]]
        remedy = "the column zone (zone_id in GTFS)"
        _require(instance, lacking, name, "zones", remedy, ", or name a table under [attributes]")
    return instance.stops.zone[stops]


def _zones_crossed(instance: Instance, lenient: bool) -> Floats:
    return count_zones(instance, lambda at: _zones_at(instance, at, "zones_crossed", lenient))


def count_zones(instance: Instance, zones_at: Callable[[Indices], Floats | Texts]) -> Floats:
    """Count the distinct zones of the stops on each path, both ends included."""
    pairs, arcs = instance.pairs, instance.arcs
    used = np.zeros(len(arcs.tail), dtype=bool)
    used[pairs.arcs] = True
    ends = [pairs.origin, pairs.destination, arcs.tail[used], arcs.head[used]]
    passed, zone = np.unique(np.concatenate(ends)), np.zeros(len(instance.stops.id), np.intp)
    zones, zone[passed] = np.unique(zones_at(passed), return_inverse=True)
    border = zone[arcs.tail] != zone[arcs.head]
    counts = np.zeros(len(pairs.origin))
    for first in range(0, len(counts), _CHUNK_PAIRS):
        span = slice(first, first + _CHUNK_PAIRS)
        start = pairs.start[first : first + _CHUNK_PAIRS + 1]
        path, own = pairs.arcs[start[0] : start[-1]], np.arange(len(start) - 1)
        crossing = border[path]  # no other arc brings a new zone
        owners = np.concatenate([own, own, np.repeat(own, np.diff(start))[crossing]])
        stops = [pairs.origin[span], pairs.destination[span], arcs.head[path[crossing]]]
        visits = np.unique(owners * len(zones) + zone[np.concatenate(stops)])
        counts[span] = np.bincount(visits // len(zones), minlength=len(own))
        counts[first + visits[zones[visits % len(zones)] == ""] // len(zones)] = np.nan
    return counts


def _straight_km(instance: Instance, lenient: bool) -> Floats:
    ends = np.concatenate([instance.pairs.origin, instance.pairs.destination])
    lacking = ends[np.isnan(instance.stops.lat + instance.stops.lon)[ends]]
    if not lenient:
        _require(instance, lacking, "straight_km", "coordinates", "the columns lat and lon")
    return straight_km(instance)


# If lenient, a pair whose stops lack a zone or a position gets "" or NaN.
BUILT_IN: dict[str, Callable[[Instance, bool], Floats | Texts]] = {
    "origin": lambda city, _: city.stops.id[city.pairs.origin],
    "destination": lambda city, _: city.stops.id[city.pairs.destination],
    "origin_zone": lambda city, lenient: _zones_at(city, city.pairs.origin, "origin_zone", lenient),
    "destination_zone": lambda city, lenient: _zones_at(
        city, city.pairs.destination, "destination_zone", lenient
    ),
    "zones_crossed": _zones_crossed,
    "straight_km": _straight_km,
}


def check_band(name: str, band: BandSettings) -> None:
    """Check all that does not depend on the instance."""
    key = f"bands.{name}"
    if not name.isidentifier():
        raise InputError(f"{key}: rename it. A name in a formula has only letters, digits and _.")
    if (band.up_to is None) == (band.below is None):
        raise InputError(
            f"{key} needs exactly one of up_to and below. A value on a boundary is in the lower "
            "band with up_to = [2, 5], and in the upper band with below = [2, 5]."
        )
    bounds = band.up_to or band.below or ()
    if not bounds or any(low >= high for low, high in pairwise(bounds)):
        side = "below" if band.up_to is None else "up_to"
        raise InputError(
            f"{key}.{side} = {list(bounds)!r:.80}: expected one boundary or more, each above "
            "the one before."
        )
    if band.names is not None and len(band.names) != len(bounds) + 1:
        raise InputError(
            f"{key}.names has {len(band.names)} names, but there are {len(bounds) + 1} bands: "
            "one for each boundary, and one beyond the last."
        )
    if band.names is not None and len(set(band.names) - {""}) < len(band.names):
        raise InputError(f"{key}.names = {list(band.names)!r:.80}: give each band its own name.")


def banded(values: Floats, band: BandSettings) -> Floats | Texts:
    """Return each value's band: its name, or else its number from 1."""
    bounds = np.array(band.up_to or band.below, dtype=np.float64)
    margin = _ON_BOUNDARY * np.abs(bounds)
    if band.up_to is not None:
        position = np.searchsorted(bounds + margin, values, side="left")
    else:
        position = np.searchsorted(bounds - margin, values, side="right")
    labels = np.arange(1.0, len(bounds) + 2) if band.names is None else np.array(band.names)
    return np.where(np.isnan(values), np.nan if band.names is None else "", labels[position])
