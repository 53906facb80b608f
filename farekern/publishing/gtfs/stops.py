"""The feed's stops, against the instance's stations."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from farekern.errors import InputError
from farekern.importers.examples import examples
from farekern.importers.geometry import points, straight_km
from farekern.importers.gtfs.source import Source
from farekern.importers.gtfs.stations import read_places
from farekern.model.instance import Stops
from farekern.publishing.gtfs.areas import Areas
from farekern.publishing.gtfs.money import UNKNOWN

_FURTHEST_MOVE_KM = 1.0  # a later edition of the feed may have moved a stop a little


class FeedStops:
    """Refuses a feed that lacks one of the stations."""

    def __init__(self, source: Source, stations: Stops) -> None:
        self._source, self._stations = source, stations
        self._places = places = read_places(source, [])
        at = np.array([places.index.get(stop, UNKNOWN) for stop in stations.id.tolist()])
        moved = straight_km(places.points[at], points(stations.lat, stations.lon))
        for fault, wrong in {
            "lacks": at == UNKNOWN,
            "puts elsewhere": moved > _FURTHEST_MOVE_KM,
            "has only as parts of other stations": places.station[at] != at,
        }.items():
            if wrong.any():
                raise InputError(
                    f"{source.path} is not the feed of this instance: its stops.txt {fault} "
                    f"{wrong.sum():,} of {len(at):,} stations ({examples(stations.id[wrong])}). "
                    "Give --feed the feed that was imported, or import this one."
                )
        number = np.full(len(places.station), UNKNOWN)
        number[at] = np.arange(len(at))
        self._station = number[places.station]
        # GTFS lets a station stand for its platforms, but does not know our merged namesakes.
        self.ids_of_station: list[list[str]] = [[] for _ in at]
        for stop, place in places.index.items():
            if self._station[place] != UNKNOWN and places.parent[place] == place:
                self.ids_of_station[self._station[place]].append(stop)

    @cached_property
    def _platforms(self) -> list[tuple[str, str, int]]:
        """The id, zone and station of each stop at which a trip calls on any date."""
        called: set[str] = set()
        for table, _ in self._source.batches("stop_times.txt", ("stop_id",)):
            called.update(table.strings("stop_id"))
        zones, stations = self._places.stops.zone.tolist(), self._station.tolist()
        return [(s, zones[at], stations[at]) for s, at in self._places.index.items() if s in called]

    def members(self, areas: Areas, notes: list[str]) -> dict[str, int]:
        """Return the area of each stop or station that stop_areas.txt has to list."""
        of_station = areas.of_station.tolist()
        found = {s: a for own, a in zip(self.ids_of_station, of_station, strict=True) for s in own}
        of_zone = self._area_of_zone(areas)
        unpriced = []
        for stop, zone, station in self._platforms:
            if station == UNKNOWN:
                found[stop] = of_zone.get(zone, UNKNOWN)
            if (found[stop] if station == UNKNOWN else of_station[station]) == UNKNOWN:
                unpriced.append(stop)
        if unpriced:
            notes.append(
                f"Stops without a fare, as the instance prices no trip there: {len(unpriced):,} "
                f"({examples(unpriced)}). They may have had no service on the date of the import."
            )
        return {stop: area for stop, area in found.items() if area != UNKNOWN}

    def zones(self, areas: Areas) -> dict[int, set[str]]:
        """Return the `zone_id`s of each area's platforms, with "" for one that has none."""
        found = defaultdict(set)
        for _, zone, station in self._platforms:
            if station != UNKNOWN:
                found[int(areas.of_station[station])].add(zone)
        return dict(found)

    def _area_of_zone(self, areas: Areas) -> dict[str, int]:
        if not areas.zones or areas.zones.column:  # the prices do not go by zone_id
            return {}
        both = zip(self._stations.zone.tolist(), areas.of_station.tolist(), strict=True)
        return {zone: area for zone, area in both if zone}
