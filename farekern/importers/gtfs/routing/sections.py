"""The direct rides between two stations, and what the choice among them costs a rider.

The headway is the length of the service day over the departures that go directly between the two
stations. A wait w of over 15 minutes counts as 15 (1 + ln(w / 15)): 25 minutes for an hourly
service, and about 70 for a daily one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.importers.gtfs.patterns import Pattern
from farekern.importers.gtfs.routing.courses import Courses
from farekern.model.instance import Floats, Indices, Offsets
from farekern.model.paths import ranges

WAIT_SHARE, CHANGE_MINUTES = 0.5, 10.0
# Riders of a rare service go by the timetable, and spend little of a long gap at the stop.
_FULL_WAIT_MINUTES = 15
_CHUNK_RIDES = 500_000


@dataclass(frozen=True)
class Preferences:
    """How riders weigh a path, in minutes of riding."""

    wait_share: float = WAIT_SHARE  # of the headway
    change_minutes: float = CHANGE_MINUTES

    def __post_init__(self) -> None:
        for name, most in (("wait_share", 10), ("change_minutes", 10_000)):
            value = getattr(self, name)
            if not isinstance(value, Real) or not 0 <= float(value) <= most:
                raise InputError(f"--{name.replace('_', '-')} {value!r}: give 0 to {most:,}.")

    def wait(self, day_minutes: float, departures: Floats) -> Floats:
        wait = self.wait_share * day_minutes / departures
        beyond = np.log(np.maximum(wait / _FULL_WAIT_MINUTES, 1))
        return np.asarray(np.minimum(wait, _FULL_WAIT_MINUTES) + _FULL_WAIT_MINUTES * beyond)


def day_minutes(patterns: Sequence[Pattern]) -> float:
    """Return the length of the service day, which a few night trips do not stretch."""
    early, late = np.quantile(np.concatenate([p.starts for p in patterns]), [0.05, 0.95])
    return float(late - early) / 0.9 / 60


class DirectRides(NamedTuple):
    """Sorted by section, and then by time. A section is two stations, in order."""

    section: Offsets
    board: Indices  # these two are calls
    alight: Indices
    minutes: Floats


def section_of(courses: Courses, origin: Indices, destination: Indices) -> Offsets:
    return origin.astype(np.int64) * len(courses.station) + destination


def direct_rides(courses: Courses, wanted: Offsets | None = None) -> Iterator[DirectRides]:
    """Yield all rides, or those of the `wanted` sections, in chunks that keep a section whole."""
    station = courses.station
    calls = np.flatnonzero(courses.boards)
    if wanted is not None:
        calls = calls[np.isin(station[calls], wanted // len(station))]
    calls = calls[np.argsort(station[calls], kind="stable")]
    counts = (courses.end - courses.first_exit)[calls]
    chunk = (np.cumsum(counts) // _CHUNK_RIDES)[np.searchsorted(station[calls], station[calls])]
    for first, end in pairwise([*np.flatnonzero(np.diff(chunk, prepend=-1)), len(calls)]):
        board = np.repeat(calls[first:end], counts[first:end])
        alight = ranges(courses.first_exit[calls[first:end]], counts[first:end])
        section = section_of(courses, station[board], station[alight])
        kept = courses.alights[alight] & (station[board] != station[alight])
        if wanted is not None:
            kept &= np.isin(section, wanted)
        board, alight, section = board[kept], alight[kept], section[kept]
        minutes = np.maximum(courses.minute[alight] - courses.minute[board], 0)
        # A loop may join two stations twice. Its departures count once, for the quicker ride.
        order = np.lexsort((minutes, courses.end[board], section))
        order = order[firsts(section[order], courses.end[board[order]])]
        order = order[np.lexsort((minutes[order], section[order]))]
        if len(order):
            calls_of = (own[order].astype(np.int32) for own in (board, alight))
            yield DirectRides(section[order], next(calls_of), next(calls_of), minutes[order])


def firsts(*keys: NDArray[np.integer]) -> NDArray[np.intp]:
    """Return where each run of equal keys starts. Keys are 0 or more."""
    return np.flatnonzero(np.logical_or.reduce([np.diff(key, prepend=-1) != 0 for key in keys]))


def expected(
    rides: DirectRides, departures: Floats, preferences: Preferences, day: float
) -> tuple[Floats, Floats]:
    """Return for each ride the minutes of riding, and those with waiting, that its riders expect.

    They take the first vehicle to come, of the quickest few: as many as makes the sum least
    (the common lines of Chriqui and Robillard). A slower ride stands for itself alone.
    """
    start = firsts(rides.section)
    group = np.repeat(np.arange(len(start)), np.diff(start, append=len(departures)))

    def running(values: Floats) -> Floats:
        total = np.cumsum(values)
        return np.asarray(total - (total - values)[start][group])

    count = running(departures)
    # From each section's quickest ride on, so that a section with one time keeps it exactly.
    least = rides.minutes[start][group]
    mean = least + running(departures * (rides.minutes - least).round(6)) / count
    cost = mean + preferences.wait(day, count)
    at = np.arange(len(cost))
    best = cost <= np.minimum.reduceat(cost, start)[group] + 1e-6
    last = np.maximum.reduceat(np.where(best, at, 0), start)[group]
    taken = at <= last
    alone = rides.minutes + preferences.wait(day, departures)
    return np.where(taken, mean[last], rides.minutes), np.where(taken, cost[last], alone)
