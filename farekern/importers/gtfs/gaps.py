"""Estimate the positions, and the first and last times, that a feed leaves out."""

from typing import NamedTuple

import numpy as np

from farekern.importers.geometry import degrees_of, points, straight_km
from farekern.importers.gtfs.cells import EMPTY, Wholes
from farekern.importers.gtfs.source import Source
from farekern.importers.gtfs.stations import Places
from farekern.importers.gtfs.stop_times import FILE, Columns, keep_rows
from farekern.model.instance import Floats, Indices
from farekern.support.matrices import Flags


class _Line(NamedTuple):
    """Rows whose value lies on a line through two others of their trip, at 0 and at 1."""

    rows: Wholes
    first: Wholes
    second: Wholes
    share: Floats


def fill_gaps(source: Source, columns: Columns, places: Places) -> None:
    """Afterwards every call has a position, and a trip's ends have times, or they are left out."""
    _place_stops(source, columns, places)
    _time_ends(source, columns)


def _line(trip: Indices, sound: Flags, wanted: Flags) -> _Line:
    """Take the sound rows on either side, or at a trip's end the nearest two."""
    known, rows = np.flatnonzero(sound), np.flatnonzero(wanted)
    low, high = (np.searchsorted(trip[known], trip[rows], side) for side in ("left", "right"))
    rows, low, high = (own[high - low > 1] for own in (rows, low, high))
    after = np.clip(np.searchsorted(known, rows), low + 1, high - 1)
    first, second = known[after - 1], known[after]
    return _Line(rows, first, second, (rows - first) / (second - first))


def _place_stops(source: Source, columns: Columns, places: Places) -> None:
    """Of a stop's trips, the one whose neighbouring stops are closest on both sides tells most."""
    place = columns["place"]
    placed = ~np.isnan(places.points[:, 0])[place]
    if placed.all():
        return
    rows, first, second, share = _line(columns["trip"], placed, ~placed)
    start, end = places.points[place[first]], places.points[place[second]]
    guesses = start + share[:, None] * (end - start)
    order = np.lexsort((*guesses.T, straight_km(start, end), np.abs(share - 0.5) > 0.5))
    stops, best = np.unique(place[rows[order]], return_index=True)
    for stop, lat, lon in zip(stops.tolist(), *degrees_of(guesses[order[best]]), strict=True):
        places.report_unplaced(source, stop, "it is placed in line with its neighbours")
        for at in (stop, places.station[stop]):
            places.stops.lat[at], places.stops.lon[at] = lat, lon
            places.points[at] = points(lat, lon)
    lost = np.setdiff1d(place[~placed], stops)
    for stop in lost.tolist():
        places.report_unplaced(source, stop, "its calls are left out")
    keep_rows(columns, ~np.isin(place, lost))


def _time_ends(source: Source, columns: Columns) -> None:
    trip, times = columns["trip"], columns["departure"]
    first, last = np.diff(trip, prepend=-1) != 0, np.diff(trip, append=-1) != 0
    lacking = (times == EMPTY) & (first != last)
    if not lacking.any():
        return
    rows, early, late, share = _line(trip, times != EMPTY, lacking)
    guesses = times[early] + share * np.maximum(times[late] - times[early], 0)
    times[rows] = columns["arrival"][rows] = np.maximum(guesses.round(), 0)
    lost = lacking & (times == EMPTY)
    for among, outcome in (
        (lacking & ~lost, "it is estimated from the trip's other times"),
        (lost, "the trip is left out"),
    ):
        for end, column in ((first, "departure_time"), (last, "arrival_time")):
            if len(numbers := columns["row"][among & end]):
                fault = "is empty, but a trip's first and last stops need a time."
                error = source.error(FILE, numbers.min(), column, "", fault)
                source.faults.report(error, outcome, len(numbers))
    keep_rows(columns, ~np.isin(trip, trip[lost]))
