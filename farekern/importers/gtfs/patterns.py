"""Group a day's trips by the stops that they pass.

Minutes run from departure to departure, and to the arrival at a trip's last stop. A clock that
falls by over 12 hours has passed midnight, and a smaller fall is taken as no time. A time over 30
minutes out from both its neighbours counts as empty. A trip that takes over three times as long as
the usual one, plus two hours, gets the usual one's times.
"""

from collections import defaultdict
from collections.abc import Set
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from farekern.importers.gtfs.cells import EMPTY
from farekern.importers.gtfs.gaps import fill_gaps
from farekern.importers.gtfs.source import Source
from farekern.importers.gtfs.stations import Places
from farekern.importers.gtfs.stop_times import FILE, Columns, read_stop_times
from farekern.importers.gtfs.trips import Trips
from farekern.model.instance import Floats, Indices
from farekern.support.matrices import Flags

_DAY, _HOUR = 86_400, 3600


@dataclass(frozen=True, eq=False)
class Pattern:
    """The trips of one route that pass the same places along the same shape."""

    route: str
    shape: str
    places: Indices
    boards: Flags  # where riders may get on
    alights: Flags
    calls: Flags  # either of those, or the end of a trip at which riders stay seated
    stated: Floats  # shape_dist_traveled, in the feed's own unit
    trips: Indices
    departures: Floats  # (trips,)
    starts: NDArray[np.int64]  # of each departure, trip by trip, in seconds of the day
    # (trips, places), since each trip's start; EMPTY where not given
    seconds: Indices  # of leaving, but of arriving at the last place
    arrivals: Indices

    def clock(self, position: int, usual_minutes: float, *, arriving: bool) -> Floats:
        """Return the minute of the day at which each departure is at a place.

        A trip that gives no time there takes `usual_minutes` from its start.
        """
        seconds = (self.arrivals if arriving else self.seconds)[:, position]
        minutes = np.where(seconds == EMPTY, usual_minutes, seconds / 60)
        return np.asarray(self.starts / 60 + np.repeat(minutes, self.departures.astype(np.int64)))


def read_patterns(
    source: Source,
    trips: Trips,
    places: Places,
    linked: Set[tuple[int, int]],
    notes: list[str],
    progress: bool,
) -> list[Pattern]:
    """Also gives `places` a position for each served stop that has none.

    `linked` holds the trips that another leads into, with 0, and those that go on, with -1.
    """
    columns = read_stop_times(source, trips, places, notes, progress)
    fill_gaps(source, columns, places)
    trip = columns["trip"]
    passing = [columns[name] for name in ("place", "boards", "alights")]
    bounds = np.r_[np.flatnonzero(np.diff(trip, prepend=-1)), len(trip)].tolist()
    groups: dict[tuple[str, str, tuple[bytes, ...]], list[int]] = defaultdict(list)
    for first, end in pairwise(bounds):
        if end - first > 1:
            passed = tuple(column[first:end].tobytes() for column in passing)
            groups[trips.route[trip[first]], trips.shape[trip[first]], passed].append(first)
    if short := np.count_nonzero(trips.departures) - sum(map(len, groups.values())):
        notes.append(f"Trips left out, with fewer than two stop times: {short:,}.")

    patterns, backwards, strays = [], [], []
    for (route, shape, passed), firsts in sorted(groups.items()):
        cells = np.add.outer(firsts, np.arange(len(passed[-1])))
        seconds, arrivals, early, stray = _times(columns, cells)
        backwards += columns["row"][cells[early]].tolist()
        strays += columns["row"][cells[stray]].tolist()
        own = trip[firsts]
        starts = [
            start
            for at, listed in zip(own.tolist(), columns["departure"][firsts].tolist(), strict=True)
            for span in trips.frequencies.get(at, [[listed]])
            for start in span
        ]
        place, boards, alights = (column[cells[0]] for column in passing)
        stated = np.fmax.reduce(columns["stated"][cells]).astype(np.float64)
        calls = boards | alights
        for end in (0, -1):
            calls[end] |= any((at, end) in linked for at in own.tolist())
        patterns.append(
            Pattern(
                route=route,
                shape=shape,
                places=place,
                boards=boards,
                alights=alights,
                calls=calls,
                stated=stated,
                trips=own,
                departures=trips.departures[own],
                starts=np.array(starts),
                seconds=seconds,
                arrivals=arrivals,
            )
        )
    for rows, what in (
        (backwards, "Stop times earlier than the one before, and taken as equal to it"),
        (strays, "Stop times far from those around them or from like trips', and ignored"),
    ):
        if rows:
            notes.append(f"{what}: {len(rows):,}, first in {FILE}, row {min(rows)}.")
    return patterns


def _times(columns: Columns, cells: NDArray[np.int64]) -> tuple[Indices, Indices, Flags, Flags]:
    """Return a pattern's `seconds` and `arrivals`, where the clock ran backwards, and its typos."""
    times = columns["departure"][cells]
    times[:, -1] = columns["arrival"][cells[:, -1]]
    dwell = np.maximum(times - columns["arrival"][cells], 0)
    before, middle, after = times[:, :-2], times[:, 1:-1], times[:, 2:]
    stray = np.zeros(times.shape, np.bool_)
    agree = (np.minimum(before, middle) != EMPTY) & (before <= after)
    stray[:, 1:-1] = agree & (np.maximum(before - middle, middle - after) > _HOUR // 2)
    times[stray] = EMPTY
    given = times != EMPTY
    # Some feeds write 00:10 for 24:10.
    times[given & (np.maximum.accumulate(times, axis=1) - times > _DAY // 2)] += _DAY
    latest = np.maximum.accumulate(times, axis=1)
    seconds = np.where(given, latest - latest[:, :1], EMPTY)
    arrivals = np.where(given, np.maximum(seconds - dwell, 0), EMPTY)
    # A typo at a trip's end has no two neighbours, but it shows against the pattern's usual trip.
    usual = np.argsort(seconds[:, -1], kind="stable")[(len(seconds) - 1) // 2]
    endless = seconds[:, -1] > 3 * seconds[usual, -1] + 2 * _HOUR
    stray[endless, np.diff(latest[endless], axis=1).argmax(axis=1) + 1] = True
    seconds[endless], arrivals[endless] = seconds[usual], arrivals[usual]
    return seconds, arrivals, given & (times < latest) & ~endless[:, None], stray
