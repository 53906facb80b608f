"""The rules of transfers.txt that bear on the service date.

With transfer_type 0 to 2, a change takes at least min_transfer_time, which counts in the pair's
minutes. Between two stations, such a rule adds a walk of any length. Type 3 bans the change, within
a station too. Type 4 lets riders stay seated, which is one ride. Type 5 is an ordinary change.

A rule holds only for the stops, routes and trips that it names, and a station stands for its
platforms. A connection that only a few trips offer costs the wait for one of those.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from farekern.importers.examples import examples
from farekern.importers.gtfs.cells import EMPTY, IGNORED, LEFT_OUT, Cells
from farekern.importers.gtfs.source import Source
from farekern.importers.gtfs.stations import Places
from farekern.importers.gtfs.trips import Trips

_FILE = "transfers.txt"
_NOT_POSSIBLE, _IN_SEAT, _NOT_IN_SEAT = 3, 4, 5


class Side(NamedTuple):
    """What a rule names of the arriving or the departing vehicle."""

    place: int  # this and the trip are EMPTY if not named
    route: str
    trip: int


class Rule(NamedTuple):
    arriving: Side
    departing: Side
    minutes: float  # the least that the change takes; infinite for a ban

    @property
    def rank(self) -> tuple[int, int]:
        """The more specific rule wins: one trip outranks two routes."""
        sides = (self.arriving, self.departing)
        return sum(side.trip != EMPTY for side in sides), sum(bool(side.route) for side in sides)


def read_transfers(
    source: Source, places: Places, trips: Trips, notes: list[str]
) -> tuple[list[Rule], list[Rule]]:
    """Return the rules for changing, and those that let riders stay seated."""
    changes, seated, senseless = set(), set(), []
    for row, kind, rule in _rules(source, places, trips):
        sides = (rule.arriving, rule.departing)
        if kind == _IN_SEAT and all(side.trip != EMPTY for side in sides):
            seated.add(rule)
        elif kind < _IN_SEAT and all(side.place != EMPTY for side in sides):
            changes.add(rule)
        elif kind != _NOT_IN_SEAT:
            senseless.append(row)
    if senseless:
        notes.append(
            f"Rows of {_FILE} left out, with an unknown type or without the two known stops or "
            f"trips that their type needs: {examples(senseless)}."
        )
    return sorted(changes), sorted(seated)


def _rules(source: Source, places: Places, trips: Trips) -> Iterator[tuple[int, int, Rule]]:
    """Yield each row's number, type and rule, unless it names a trip that does not run."""

    def side(stop: str, route: str, trip: str) -> Side | None:
        at = trips.index.get(trip, EMPTY) if trip else EMPTY
        if trip and (at == EMPTY or not trips.departures[at]):
            return None
        return Side(places.index.get(stop, EMPTY), "" if trip else route, at)

    for table, _ in source.batches(_FILE, ("transfer_type",)) if source.has(_FILE) else ():
        arriving, departing = (
            list(map(side, *(table.strings(f"{end}_{x}_id") for x in ("stop", "route", "trip"))))
            for end in ("from", "to")
        )
        cells = Cells(source, table)
        cells.used[:] = [all(sides) for sides in zip(arriving, departing, strict=True)]
        kinds = cells.wholes("transfer_type", LEFT_OUT)
        seconds = cells.wholes("min_transfer_time", IGNORED)
        faulty = (kinds == EMPTY) & (table.columns["transfer_type"] != "")
        for at, (one, other) in enumerate(zip(arriving, departing, strict=True)):
            if one and other and not faulty[at]:
                minutes = math.inf if kinds[at] == _NOT_POSSIBLE else max(int(seconds[at]), 0) / 60
                yield int(table.rows[at]), int(kinds[at]), Rule(one, other, minutes)
