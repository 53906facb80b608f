"""Put the pairs' journeys in a tariff's terms, and price each distinct one once."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import cache
from itertools import chain, product
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from farekern.importers.gtfs.cells import EMPTY
from farekern.importers.gtfs.fares.tariff import Place, Ride, Tariff
from farekern.importers.gtfs.feed import Feed
from farekern.importers.gtfs.routing.journeys import Journeys
from farekern.importers.gtfs.routing.sections import direct_rides, firsts, section_of
from farekern.importers.gtfs.routing.timetable import change_minutes
from farekern.model.instance import Floats, Indices, Offsets

Thing = TypeVar("Thing", bound=Hashable)
Rides = tuple[Ride, ...]  # one, unless a rider who stays seated has to pay for each trip


def price_pairs(journeys: Journeys, feed: Feed, tariff: Tariff, *, direct: bool = False) -> Floats:
    """Return each pair's fare, infinite where the tariff has none. No direct ride is cheaper.

    With `direct`, price one ride from origin to destination, whether or not there is one.
    """
    terms = _Terms(feed, tariff)
    ends = journeys.origin, journeys.destination
    if direct:
        return terms.price_imagined(*ends)
    courses, counts = feed.courses, np.diff(journeys.start)
    whole = section_of(courses, *ends)
    ridden = section_of(courses, courses.station[journeys.board], courses.station[journeys.alight])
    choices = terms.choices(np.union1d(whole, ridden))
    cheapest = {section: min(map(terms.price, own.values())) for section, own in choices.items()}
    fares = np.array([cheapest.get(section, math.inf) for section in whole.tolist()])

    # Counted riders paid, even where our path is a walk or ends where it began.
    idle = np.flatnonzero(counts == 0)
    fares[idle] = np.minimum(fares[idle], terms.price_imagined(*(end[idle] for end in ends)))
    several = np.flatnonzero(counts > 0)
    several = several[(counts[several] > 1) | (ridden[journeys.start[several]] != whole[several])]
    along = _price_journeys(journeys.take(several), feed, terms, choices)
    fares[several] = np.minimum(fares[several], along)
    return fares


def _price_journeys(
    journeys: Journeys, feed: Feed, terms: "_Terms", choices: dict[int, dict[Hashable, Rides]]
) -> Floats:
    station, board, alight = feed.courses.station, journeys.board, journeys.alight
    onward = np.ones(len(board), np.bool_)
    onward[journeys.start[:-1]] = False
    walked = onward & (station[board] != station[np.roll(alight, 1)])
    keys = (board.astype(np.int64) * len(station) + alight) * 2 + walked
    _, sample, which = np.unique(keys, return_index=True, return_inverse=True)
    sections = section_of(feed.courses, station[board[sample]], station[alight[sample]])
    found = []
    for section, first, last, on_foot in np.c_[
        sections, board[sample], alight[sample], walked[sample]
    ].tolist():
        own = terms.rides(first, last)
        head, *rest = choices[section].get(_apart_from_routes(own), own)
        found.append((head._replace(walked=True), *rest) if on_foot else (head, *rest))
    distinct, number = _numbered(found)

    start = np.zeros(len(board))
    timed = np.zeros(len(journeys.origin), np.bool_)
    if len(board) and (limit := terms.tariff.shortest_limit_minutes) < math.inf:
        start[onward] = change_minutes(feed, journeys, np.flatnonzero(onward).astype(np.int32))
        start = np.cumsum(start + journeys.minutes) - journeys.minutes
        start -= np.repeat(start[journeys.start[:-1]], np.diff(journeys.start))
        timed = (start + journeys.minutes)[journeys.start[1:] - 1] > limit
    starts, ends = (times.round(3).tolist() for times in (start, start + journeys.minutes))

    @cache
    def untimed(*rides: int) -> float:
        return terms.price(tuple(chain.from_iterable(distinct[ride] for ride in rides)))

    def journey(first: int, end: int, slow: bool) -> list[Ride]:
        return [
            ride._replace(start_minute=starts[at], end_minute=ends[at]) if slow else ride
            for at in range(first, end)
            for ride in distinct[rides[at]]
        ]

    rides = number[which].tolist()
    spans = list(
        zip(journeys.start[:-1].tolist(), journeys.start[1:].tolist(), timed.tolist(), strict=True)
    )
    fares = np.array(
        [
            terms.tariff.price(journey(a, b, slow)) if slow else untimed(*rides[a:b])
            for a, b, slow in spans
        ]
    )

    # Riders were counted at their own stations, so a walk into another zone changes no fare.
    own_ends = np.c_[journeys.origin, journeys.destination]
    ridden_ends = station[np.c_[board[journeys.start[:-1]], alight[journeys.start[1:] - 1]]]
    moved = terms.zoning[own_ends] != terms.zoning[ridden_ends]
    for pair in np.flatnonzero(moved.any(axis=1)).tolist():
        stations = np.where(moved[pair], own_ends[pair], EMPTY).tolist()
        if (listed := terms.price_between(journey(*spans[pair]), *stations)) < math.inf:
            fares[pair] = listed
    return fares


class _Terms:
    """A feed's calls and rides, as one tariff sees them."""

    def __init__(self, feed: Feed, tariff: Tariff) -> None:
        self.tariff, self._feed, self._courses = tariff, feed, feed.courses
        self.price = cache(tariff.price)
        stops = feed.places.stops.id
        passed = np.unique(np.concatenate([pattern.places for pattern in feed.patterns])).tolist()
        self._places, numbers = _numbered(tariff.place(str(stops[place])) for place in passed)
        self._place = np.zeros(len(stops), np.int32)
        self._place[passed] = numbers
        self._kinds, self._kind = _numbered(tariff.kind(pattern.route) for pattern in feed.patterns)
        self._joints_before: Offsets = np.cumsum(self._courses.seated) - self._courses.seated
        self._ride = cache(self._plain_ride)
        courses, stations = self._courses, range(len(feed.stops.id))
        self._routes_at: list[set[tuple[str, int]]] = [set() for _ in stations]
        self._places_at: list[set[int]] = [set() for _ in stations]
        for side in (courses.board_place, courses.alight_place):
            calls = np.c_[
                courses.station, courses.pattern, self._place[side], self._kind[courses.pattern]
            ]
            for station, pattern, place, kind in calls.tolist():
                self._routes_at[station].add((feed.patterns[pattern].route, kind))
                self._places_at[station].add(place)
        # Stations whose platforms lie in the same zones have the same number.
        _, self.zoning = _numbered(
            frozenset(self._places[at].zones for at in own) for own in self._places_at
        )

    def choices(self, sections: Offsets) -> dict[int, dict[Hashable, Rides]]:
        """Return the direct rides of each section. Those that differ only in route are one."""
        courses = self._courses
        found: dict[int, dict[Hashable, Rides]] = defaultdict(dict)
        turns: Offsets = np.cumsum(np.diff(self._kind[courses.pattern], prepend=0) != 0)
        for section, board, alight, _ in direct_rides(courses, sections):
            unlike = (turns[board] != turns[alight]) | self.tariff.needs_passed
            keys = (
                unlike * np.arange(1, len(board) + 1),
                self._joints_before[alight] - self._joints_before[board],
                self._place[courses.board_place[board]],
                self._place[courses.alight_place[alight]],
                self._kind[courses.pattern[board]],
                section,
            )
            order = np.lexsort(keys)
            order = order[firsts(*(key[order] for key in keys))]
            for at, first, last in np.c_[section, board, alight][order].tolist():
                rides = self.rides(first, last)
                key = _apart_from_routes(rides)
                if (alike := found[at].get(key, rides)) != rides:
                    rides = (rides[0]._replace(kinds=rides[0].kinds | alike[0].kinds),)
                found[at][key] = rides
        return found

    def rides(self, board: int, alight: int) -> Rides:
        """Staying seated is one ride, at the fare of the dearest route on the way."""
        if self._joints_before[board] == self._joints_before[alight]:
            return (self._one_trip(board, alight),)
        joints = (board + np.flatnonzero(self._courses.seated[board:alight])).tolist()
        spans = zip([board, *(joint + 1 for joint in joints)], [*joints, alight], strict=True)
        parts = tuple(self._one_trip(*span) for span in spans)
        passed = frozenset[Place]().union(*(part.passed for part in parts))
        wholes = [
            part._replace(board=parts[0].board, alight=parts[-1].alight, passed=passed)
            for part in parts
        ]
        priced = [(whole,) for whole in wholes if self.price((whole,)) < math.inf]
        dearest = max(priced, key=self.price, default=parts)
        undercuts = any(self.price(dearest) < self.price((part,)) < math.inf for part in parts)
        return parts if undercuts else dearest

    def _one_trip(self, board: int, alight: int) -> Ride:
        courses = self._courses
        pattern = courses.pattern[board]
        ends = self._place[courses.board_place[board]], self._place[courses.alight_place[alight]]
        passed: Iterable[int] = ()
        if self.tariff.needs_passed:
            span = slice(courses.board_at[board], courses.alight_at[alight] + 1)
            passed = self._place[self._feed.patterns[pattern].places[span]].tolist()
        return self._ride(frozenset([self._kind[pattern]]), *ends, frozenset(passed))

    def _plain_ride(
        self, kinds: frozenset[int], board: int, alight: int, passed: frozenset[int]
    ) -> Ride:
        places = self._places
        routes = frozenset(self._kinds[kind] for kind in kinds)
        return Ride(
            routes, places[board], places[alight], frozenset(places[at] for at in passed), 0.0, 0.0
        )

    def price_between(self, rides: list[Ride], origin: int, destination: int) -> float:
        """Price a journey from or to other stations, if a rule names both ends. EMPTY keeps one."""
        boards, alights = (
            [own] if station == EMPTY else [self._places[at] for at in self._places_at[station]]
            for own, station in ((rides[0].board, origin), (rides[-1].alight, destination))
        )
        least = math.inf
        for board, alight in product(boards, alights):
            rides[0] = rides[0]._replace(board=board)
            rides[-1] = rides[-1]._replace(alight=alight)
            if self.tariff.names_ends(rides):
                least = min(least, self.tariff.price(rides))
        return least

    def price_imagined(self, origin: Indices, destination: Indices) -> Floats:
        """Price a ride between any platforms, on a route that serves both stations, or else one."""
        if not len(origin):
            return np.empty(0)
        routes, places = self._routes_at, self._places_at

        def price(first: int, last: int) -> float:
            serving = routes[first] & routes[last] or routes[first] | routes[last]
            kinds = frozenset(kind for _, kind in serving)
            return min(
                self.price(
                    (self._ride(kinds, *ends, frozenset(ends if self.tariff.needs_passed else ())),)
                )
                for ends in product(places[first], places[last])
            )

        return np.array(list(map(price, origin.tolist(), destination.tolist())), dtype=np.float64)


def _apart_from_routes(rides: Rides) -> Hashable:
    return (rides[0].board, rides[0].alight, rides[0].passed) if len(rides) == 1 else rides


def _numbered(things: Iterable[Thing]) -> tuple[list[Thing], NDArray[Any]]:
    """Return the distinct things, and each thing's position among them."""
    position: dict[Thing, int] = {}
    numbers = [position.setdefault(thing, len(position)) for thing in things]
    return list(position), np.array(numbers, dtype=np.int32)
