"""The graph in which paths are sought. Its edges are whole rides, changes and walks."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from farekern.importers.gtfs.cells import EMPTY
from farekern.importers.gtfs.feed import Feed
from farekern.importers.gtfs.routing.sections import (
    Preferences,
    day_minutes,
    direct_rides,
    expected,
    firsts,
)
from farekern.model.instance import Floats, Indices, Offsets
from farekern.support.matrices import Flags

# Of rides that cost the same, the more frequent wins. Other ties go by a fixed hash, never by the
# order of a search. Both are in minutes.
_RARITY, _HASH = 1e-2, 1e-7
_LONG_WALK_MINUTES = 60  # the penalty for one walk after another, which is a last resort


class Edges(NamedTuple):
    """An edge passes over the graph's steps from `first` up to `end`."""

    tail: NDArray[Any]
    head: NDArray[Any]
    cost: Floats
    minutes: Floats
    first: NDArray[Any]
    end: NDArray[Any]


class Graph:
    """The nodes come in blocks: the stations as origins, as destinations and as points on a long
    walk; then the groups of departures, and those of arrivals.

    The steps are the arc after each call of the courses, and then every arc by itself.
    """

    def __init__(self, feed: Feed, preferences: Preferences) -> None:
        self._feed, self._preferences, self._day = feed, preferences, day_minutes(feed.patterns)
        stations, calls = len(feed.stops.id), feed.courses.station
        self.destinations, self._afoot, self._departures = stations, 2 * stations, 3 * stations
        self.arrivals = self._departures + len(feed.changes.departures.station)
        self.size = self.arrivals + len(feed.changes.arrivals.station)
        self._arc_keys = _arc_key(feed.arcs.tail, feed.arcs.head, feed.arcs.walk)
        after = self.find_arcs(calls, np.roll(calls, -1), feed.courses.seated)
        self.steps = np.r_[after, np.arange(len(feed.arcs.tail))].astype(np.int32)
        parts = [self._changes(), self._walks(), *self._rides()]
        self.edges = edges = _cheapest(Edges(*map(np.concatenate, zip(*parts, strict=True))))
        self._keys = edges.tail.astype(np.int64) * self.size + edges.head
        cost = edges.cost + _HASH * (1 + np.modf(self._keys * 0.6180339887498949)[0] ** 2)
        ends = edges.tail.astype(np.int32), edges.head.astype(np.int32)
        self.costs = csr_array((cost, ends), shape=(self.size, self.size))

    def find_edges(self, tail: Indices, head: Indices) -> NDArray[np.intp]:
        return np.searchsorted(self._keys, tail.astype(np.int64) * self.size + head)

    def find_arcs(self, tail: Indices, head: Indices, walk: Flags | bool) -> Indices:
        """Return the ride or the walk between each two stations, or `EMPTY`."""
        keys, wanted = self._arc_keys, _arc_key(tail, head, walk)
        at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[at] == wanted, at, EMPTY).astype(np.int32)

    def _rides(self) -> list[Edges]:
        courses, changes, parts = self._feed.courses, self._feed.changes, []
        for rides in direct_rides(courses):
            departures = courses.departures[rides.board]
            minutes, cost = expected(rides, departures, self._preferences, self._day)
            tail = self._departures + changes.departures.of_call[rides.board]
            head = self.arrivals + changes.arrivals.of_call[rides.alight]
            cost += _RARITY / departures
            parts.append(_cheapest(Edges(tail, head, cost, minutes, rides.board, rides.alight)))
        return parts

    def _changes(self) -> Edges:
        changes, preferences = self._feed.changes, self._preferences
        *groups, minutes, connecting, running = np.array(changes.possible).reshape(-1, 5).T
        arrival, departure = (group.astype(np.int32) for group in groups)
        rarity = preferences.wait(self._day, connecting) - preferences.wait(self._day, running)
        cost = minutes + preferences.change_minutes + rarity
        steps = self._steps(
            changes.arrivals.station[arrival], changes.departures.station[departure]
        )
        return Edges(self.arrivals + arrival, self._departures + departure, cost, minutes, *steps)

    def _walks(self) -> Edges:
        """Riders were counted at their stations, so a walk to another one counts as a change."""
        changes, listed = self._feed.changes, []
        staying = {(at, at): 0.0 for at in range(self.destinations)}
        for (a, b), minutes in (staying | changes.open_walks).items():
            arriving = [self.arrivals + group for group in changes.arrivals.at(a)]
            departing = [self._departures + group for group in changes.departures.at(b)]
            cost = minutes + (a != b) * self._preferences.change_minutes
            ways = [(a, node, cost) for node in departing]
            ways += [(node, self.destinations + b, cost) for node in arriving]
            if a == b:
                ways += [(self._afoot + a, node, 0) for node in (*departing, self.destinations + a)]
            elif changes.banning.isdisjoint((a, b)):  # or a detour on foot would get round the ban
                ways += [
                    (node, self._afoot + b, cost + _LONG_WALK_MINUTES) for node in (a, *arriving)
                ]
                ways.append((self._afoot + a, self._afoot + b, cost))
            listed += [(*way, minutes, a, b) for way in ways]
        columns = np.array(listed).T
        tail, head, start, end = columns[[0, 1, 4, 5]].astype(np.int32)
        return Edges(tail, head, columns[2], columns[3], *self._steps(start, end))

    def _steps(self, start: Indices, end: Indices) -> tuple[Indices, Indices]:
        """Return the steps from one station to another: a walk, or none if they are the same."""
        first = len(self._feed.courses.station) + self.find_arcs(start, end, True)
        return first, first + (start != end)


def _arc_key(tail: Indices, head: Indices, walk: Flags | bool) -> Offsets:
    """Keys rise with the arcs of a network in canonical order."""
    return (tail.astype(np.int64) << 32) + 2 * head.astype(np.int64) + walk


def _cheapest(edges: Edges) -> Edges:
    """Sort edges by their ends, and keep one of each bundle."""
    order = np.lexsort((edges.cost, edges.head, edges.tail))
    order = order[firsts(edges.tail[order], edges.head[order])]
    return Edges(*(column[order] for column in edges))
