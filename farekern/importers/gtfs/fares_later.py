"""Price an instance's pairs by a later feed of the same agency (docs/backtest.md)."""

from dataclasses import replace

import numpy as np

from farekern.errors import InputError
from farekern.importers.demand import route_trips
from farekern.importers.demand_account import NO_PATH, UNKNOWN_LABEL, Reason, count_trips
from farekern.importers.gtfs.fares import with_fares
from farekern.importers.gtfs.feed import Feed
from farekern.importers.labels import StopFinder
from farekern.model.instance import Indices, Instance
from farekern.model.paths import fastest_paths


def with_later_fares(
    instance: Instance, feed: Feed, later: Feed, allow_dropped: float
) -> tuple[Instance, list[str]]:
    """Return the instance with the attribute `fare_after`, and notes for the user.

    Pairs take the later network's own paths, since its fare rules name its own routes.
    """
    pairs, ids = instance.pairs, instance.stops.id
    if "fare" not in pairs.attributes:
        raise InputError("the first feed prices no pair, so there is no fare to change.")
    station = _same_stations(feed, later)
    origin, destination = station[pairs.origin], station[pairs.destination]
    known = (origin >= 0) & (destination >= 0)
    reached = known.copy()
    ends = (origin[known], destination[known])
    reached[known] = fastest_paths(len(later.stops.id), later.arcs, *ends).reachable

    def describe(at: int) -> str:
        return f"{str(ids[pairs.origin[at]])!r} to {str(ids[pairs.destination[at]])!r}"

    reasons: dict[str, Reason] = {UNKNOWN_LABEL: (~known, describe), NO_PATH: (~reached, describe)}
    account = count_trips(pairs.transit, reasons)
    account.check(allow_dropped, "Check that the later feed has these stops' ids or names")
    # A pair with drivers alone needs its fare too, and routing leaves out one with no trips.
    trips = np.maximum(pairs.transit[reached], 1e-9)
    network = (later.stops, later.arcs, later.lines)
    routed, _ = route_trips(*network, origin[reached], destination[reached], trips)
    priced, notes = with_fares(routed, later)
    if "fare" not in priced.pairs.attributes:
        raise InputError(f"{later.source.label('fare_attributes.txt')}: {' '.join(notes)}")
    before, after = (city.about.get("currency") for city in (instance, priced))
    if before and after and before != after:
        raise InputError(f"the later fares are in {after}, but the first feed's are in {before}.")
    size = np.int64(len(later.stops.id))
    keys = priced.pairs.origin * size + priced.pairs.destination
    fares = np.array(pairs.attributes["fare"], float)
    at = np.searchsorted(keys, (origin * size + destination)[reached])
    fares[reached] = priced.pairs.attributes["fare"][at]
    notes = [f"Later feed: {note}" for note in notes]
    notes.insert(0, f"`fare_after` is the later feed's fare on {later.date}.")
    if not reached.all():
        notes.append(
            f"Pairs that the later feed lacks keep today's fare: {np.count_nonzero(~reached):,}, "
            f"with {pairs.transit[~reached].sum():,.0f} trips, such as "
            f"{describe(int(reached.argmin()))}."
        )
    pairs = replace(pairs, attributes={**pairs.attributes, "fare_after": fares})
    return replace(instance, pairs=pairs), notes


def _same_stations(feed: Feed, later: Feed) -> Indices:
    """Return each station's place in the later feed, or -1. Agencies renumber and rename stops."""
    finder = StopFinder(later.stops, later.arcs, later.station_of)
    found = np.full(len(feed.stops.id), -1, np.int32)
    for stop, at in feed.station_of.items():  # by any of its platforms
        found[at] = later.station_of.get(stop, found[at])
    for at, (stop, name) in enumerate(zip(feed.stops.id, feed.stops.name, strict=True)):
        by_id = later.station_of.get(stop, found[at])
        namesake = finder.named(name)
        # An id that has gone to a stop of another name, while this name lives on, was reused.
        reused = by_id >= 0 and namesake >= 0 and later.stops.name[by_id] != name
        found[at] = namesake if by_id < 0 or reused else by_id
    return found
