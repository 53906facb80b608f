"""Route and price the pairs that have no count, as the import does those that have."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.importers.gtfs.fares.choice import Choice
from farekern.importers.gtfs.fares.pricing import listed_fares, read_tariffs
from farekern.importers.gtfs.fares.rides import price_pairs
from farekern.importers.gtfs.fares.tariff import Place, Ride, Tariff
from farekern.importers.gtfs.feed import Feed, read_feed
from farekern.importers.gtfs.routing.changes import WALK_METRES
from farekern.importers.gtfs.routing.journeys import Planner
from farekern.importers.gtfs.routing.sections import Preferences
from farekern.model.all_pairs import MOST_STOPS_KEPT, keys_of, route_uncounted
from farekern.model.attributes import TRANSFERS
from farekern.model.instance import Floats, Indices, Instance
from farekern.model.paths import Paths

_NOWHERE = Place(frozenset())
_PAIRS_CHECKED = 200  # to tell the imported feed from one with the same network and new fares


class FeedRouter:
    """Gives pairs their paths, `transfers` and `fare`. A fare that no rule gives is NaN."""

    def __init__(self, planner: Planner, fare_ids: Sequence[str]) -> None:
        self._planner, self._feed = planner, planner.feed
        self._tariffs = read_tariffs(self._feed, Choice(fare_ids), [])
        self._has_own_fare = np.zeros(len(self._feed.stops.id), np.bool_)
        for tariff in self._tariffs:
            self._has_own_fare |= _has_own_fare(self._feed, tariff)

    def __call__(self, origin: Indices, destination: Indices) -> tuple[Paths, dict[str, Floats]]:
        paths = self._planner.paths(origin, destination)
        wanted = paths.reachable & ((origin != destination) | self._has_own_fare[origin])
        journeys = self._planner.journeys(origin[wanted], destination[wanted])
        found = {TRANSFERS: journeys.transfers}
        if self._tariffs and wanted.any():
            fares = listed_fares(journeys, self._feed, self._tariffs)
            unpriced = np.flatnonzero(np.isinf(fares))
            fares[unpriced] = price_pairs(
                journeys.take(unpriced), self._feed, self._tariffs[0], direct=True
            )
            found["fare"] = np.where(np.isinf(fares), np.nan, fares.round(6))
        columns = {name: np.full(len(origin), np.nan) for name in found}
        for name, values in found.items():
            columns[name][wanted] = values
        return paths, columns


def _has_own_fare(feed: Feed, tariff: Tariff) -> NDArray[np.bool_]:
    """Return the stations with a fare for ending where one began, apart from any zone's."""
    stations = defaultdict(set)
    for stop, station in feed.station_of.items():
        stations[Place(tariff.place(stop).zones)].add(station)
    kinds = frozenset(tariff.kind(pattern.route) for pattern in feed.patterns)

    def price(board: Place, alight: Place) -> float:
        passed = frozenset((board, alight) if tariff.needs_passed else ())
        return tariff.price([Ride(kinds, board, alight, passed, 0.0, 0.0)])

    found = np.zeros(len(feed.stops.id), np.bool_)
    for place, (station, *others) in stations.items():
        if not others:
            general = (np.inf, price(place, _NOWHERE), price(_NOWHERE, place))
            found[station] |= price(place, place) not in general
    return found


def with_uncounted(instance: Instance, planner: Planner, options: Mapping[str, Any]) -> Instance:
    """Keep every other pair of a small network. Of a large one, keep how to find them again."""
    size, kept = len(instance.stops.id), instance.uncounted
    if size <= MOST_STOPS_KEPT:
        kept = route_uncounted(instance, range(size), FeedRouter(planner, options["fare_ids"]))
    return replace(instance, uncounted=replace(kept, options=json.dumps(options, default=float)))


def import_options(instance: Instance) -> dict[str, Any]:
    return dict(json.loads(instance.uncounted.options or "{}"))


def router_of(instance: Instance, path: Path) -> FeedRouter:
    """Read the feed that an instance was imported from, as it was read then."""
    options = import_options(instance)
    feed = read_feed(
        path,
        date=instance.about.get("date"),
        walk_metres=options.get("walk_metres", WALK_METRES),
        encoding=options.get("encoding"),
    )
    ours, theirs = ((own.stops.id, own.arcs.tail, own.arcs.head) for own in (instance, feed))
    if not all(map(np.array_equal, ours, theirs)):
        raise InputError(f"{path} has other stops or links than the instance.")
    preferences = Preferences(**options.get("preferences", {}))
    router = FeedRouter(Planner(feed, preferences), options.get("fare_ids", ()))
    pairs, fare = instance.pairs, instance.pairs.attributes.get("fare")
    if fare is not None and fare.dtype.kind == "f":
        some = np.unique(keys_of(instance, pairs), return_index=True)[1]
        some = some[:: 1 + len(some) // _PAIRS_CHECKED]
        again = router(pairs.origin[some], pairs.destination[some])[1].get("fare", np.nan)
        if (abs(again - np.asarray(fare[some], np.float64)) > 0).any():
            raise InputError(f"{path} has other fares than the instance.")
    return router
