"""The stations at which a rider can get on and off without leaving the seat."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from farekern.importers.gtfs.cells import EMPTY
from farekern.importers.gtfs.lines import station_calls
from farekern.importers.gtfs.patterns import Pattern
from farekern.importers.gtfs.routing.transfers import Rule, Side
from farekern.model.instance import Floats, Indices
from farekern.model.paths import offsets_of
from farekern.support.matrices import Flags

# A vehicle's trips may be linked all day long, but nobody sits through more than a few.
_MOST_LINKED_TRIPS = 4


@dataclass(frozen=True, eq=False)
class Courses:
    """A course is a pattern, or patterns joined by staying seated. Arrays hold a cell a call.

    A ride is two calls of one course. It can end at the calls from `first_exit` up to `end`.
    """

    station: Indices
    pattern: Indices
    board_at: Indices  # a position in the pattern, since it may call at several platforms
    alight_at: Indices
    board_place: Indices
    alight_place: Indices
    boards: Flags
    alights: Flags
    minute: Floats  # along the course
    departures: Floats
    first_exit: Indices
    end: Indices
    seated: Flags  # where one trip ends and the next call starts another


class _Stretch(NamedTuple):
    """The calls of a pattern from `first` up to `end`."""

    pattern: int
    first: int
    end: int


def build_courses(
    patterns: Sequence[Pattern], minutes: Sequence[Floats], station: Indices, links: Sequence[Rule]
) -> Courses:
    """`minutes` holds each pattern's hops, and `links` the trips that continue as others."""
    calls = [
        _calls(at, *own, station) for at, own in enumerate(zip(patterns, minutes, strict=True))
    ]
    courses = [
        _course([own], len(pattern.starts), [])
        for own, pattern in zip(calls, patterns, strict=True)
    ]
    for chain, pauses in sorted(_chains(patterns, calls, station, links).items()):
        parts = [{name: v[first:end] for name, v in calls[at].items()} for at, first, end in chain]
        courses.append(_course(parts, len(pauses), np.median(pauses, axis=0).tolist()))
    sizes = np.array([len(course["station"]) for course in courses])
    columns = {name: np.concatenate([course[name] for course in courses]) for name in courses[0]}
    bounds = offsets_of(sizes).astype(np.int32)
    columns["first_exit"] += np.repeat(bounds[:-1], sizes)
    return Courses(**columns, end=np.repeat(bounds[1:], sizes))


def _calls(
    number: int, pattern: Pattern, minutes: Floats, station: Indices
) -> dict[str, np.ndarray]:
    """Riders board at the last platform of a station that lets them, and alight at the first."""
    first = station_calls(pattern, station)
    at = np.arange(len(pattern.places))
    board = np.maximum.reduceat(np.where(pattern.boards, at, EMPTY), first)
    alight = np.minimum.reduceat(np.where(pattern.alights, at, len(at)), first)
    boards, alights = board != EMPTY, alight < len(at)
    board, alight = np.where(boards, board, first), np.where(alights, alight, first)
    return {
        "station": station[pattern.places[first]],
        "pattern": np.full(len(first), number, np.int32),
        "board_at": board.astype(np.int32),
        "alight_at": alight.astype(np.int32),
        "board_place": pattern.places[board],
        "alight_place": pattern.places[alight],
        "boards": boards,
        "alights": alights,
        "minute": np.r_[0, np.cumsum(minutes)][first],
    }


def _course(
    parts: Sequence[dict[str, np.ndarray]], departures: int, pauses: Sequence[float]
) -> dict[str, np.ndarray]:
    """A joined course holds only the rides that start on its first trip and end on a later one."""
    course = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    at = np.arange(len(course["station"]), dtype=np.int32)
    joints = np.cumsum([len(part["station"]) for part in parts])[:-1]
    for joint, pause in zip(joints, pauses, strict=True):
        course["minute"][joint:] += course["minute"][joint - 1] + pause - course["minute"][joint]
        course["boards"][joint:] = False
        if course["station"][joint] == course["station"][joint - 1]:  # one trip offers those rides
            course["alights"][joint] = course["boards"][joint - 1] = False
    return course | {
        "departures": np.full(len(at), float(departures)),
        "first_exit": np.maximum(at + 1, joints[0]).astype(np.int32) if len(joints) else at + 1,
        "seated": np.isin(at + 1, joints),
    }


def _chains(
    patterns: Sequence[Pattern],
    calls: Sequence[dict[str, np.ndarray]],
    station: Indices,
    links: Sequence[Rule],
) -> dict[tuple[_Stretch, ...], list[list[float]]]:
    """Return each chain of linked trips, with the minutes of its pauses for each departure."""
    if not links:
        return {}
    home = {
        trip: (at, row)
        for at, p in enumerate(patterns)
        for row, trip in enumerate(p.trips.tolist())
    }

    def joint(side: Side, end: int) -> int:
        """Return the call at the stop that a link names, or else at the trip's end."""
        stations = calls[home[side.trip][0]]["station"]
        named = np.flatnonzero(stations == station[side.place]) if side.place != EMPTY else ()
        return int(named[end] if len(named) else end % len(stations))

    @cache
    def clocks(at: int, call: int, arriving: bool) -> Floats:
        """Return the time of each trip's first departure."""
        pattern, position = patterns[at], calls[at]["alight_at" if arriving else "board_at"][call]
        every = pattern.clock(position, calls[at]["minute"][call], arriving=arriving)
        return every[offsets_of(pattern.departures.astype(np.int64))[:-1]]

    def clock(trip: int, call: int, arriving: bool) -> float:
        at, row = home[trip]
        return float(clocks(at, call, arriving)[row])

    following = defaultdict(list)
    for arriving, departing, _ in links:
        if arriving.trip in home and departing.trip in home:
            last, first = joint(arriving, -1), joint(departing, 0)
            pause = max(clock(departing.trip, first, False) - clock(arriving.trip, last, True), 0)
            following[arriving.trip].append((last, departing.trip, first, pause))

    def extend(
        trip: int, first: int, chain: tuple[_Stretch, ...], pauses: list[float]
    ) -> Iterator[tuple[tuple[_Stretch, ...], list[float]]]:
        at = home[trip][0]
        again = (
            any(stretch.pattern == at for stretch in chain) or len(chain) + 1 == _MOST_LINKED_TRIPS
        )
        onward = [link for link in following.get(trip, ()) if link[0] > first and not again]
        for last, after, entry, pause in onward:
            yield from extend(
                after, entry, (*chain, _Stretch(at, first, last + 1)), [*pauses, pause]
            )
        size = len(calls[at]["station"])
        if chain and not any(link[0] + 1 == size for link in onward):
            yield (*chain, _Stretch(at, first, size)), pauses

    chains: dict[tuple[_Stretch, ...], list[list[float]]] = defaultdict(list)
    for trip in following:
        at, row = home[trip]
        for chain, pauses in extend(trip, 0, (), []):
            chains[chain] += [pauses] * int(patterns[at].departures[row])
    return chains
