"""Distances on the globe, and along a shape. Points are rows of (x, y, z) in km."""

import numpy as np

from farekern.model.car import EARTH_RADIUS_KM
from farekern.model.instance import Floats

_FARTHEST_FROM_SHAPE_KM = 0.5
_LONGEST_SEGMENT_KM = 0.1  # stops are kept in order between segments, but not within one


def points(lat: Floats, lon: Floats) -> Floats:
    """Place degrees in space, where neither the poles nor longitude 180 are special."""
    lat, lon = np.radians(lat), np.radians(lon)
    unit = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    placed: Floats = EARTH_RADIUS_KM * np.stack(unit, axis=-1)
    return placed


def degrees_of(placed: Floats) -> tuple[Floats, Floats]:
    """Return the latitudes and longitudes above these points."""
    x, y, z = placed.T
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def straight_km(a: Floats, b: Floats) -> Floats:
    chord = np.linalg.norm(a - b, axis=-1)
    km: Floats = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS_KM), 1))
    return km


def hops_along(shape: Floats, stops: Floats) -> Floats:
    """Return the km between consecutive stops along a shape; NaN beside a stop that is off it.

    Stops are placed in order, with the least total offset, since a loop passes a place twice.
    """
    shape = _subdivided(shape)
    start, step = shape[:-1], np.diff(shape, axis=0)
    squared = np.maximum(np.einsum("ij,ij->i", step, step), 1e-18)
    total = np.zeros(len(step))
    segments = np.arange(len(step), dtype=np.int32)
    lateness = 1e-9 * segments  # of two equal passes, take the first
    best_up_to = []
    for stop in stops:
        total = np.minimum.accumulate(total) + _project(stop - start, step, squared)[1] + lateness
        record = np.r_[True, total[1:] < np.minimum.accumulate(total)[:-1]]
        best_up_to.append(np.maximum.accumulate(segments * record))
    chosen = np.empty(len(stops), dtype=np.int64)
    segment = len(step) - 1
    for at in reversed(range(len(stops))):
        chosen[at] = segment = best_up_to[at][segment]
    share, offset = _project(stops - start[chosen], step[chosen], squared[chosen])
    length = np.sqrt(squared)
    along = (np.cumsum(length) - length)[chosen] + share * length[chosen]
    return np.diff(np.where(offset > _FARTHEST_FROM_SHAPE_KM, np.nan, along))


def _subdivided(shape: Floats) -> Floats:
    pieces = np.clip(np.ceil(straight_km(shape[:-1], shape[1:]) / _LONGEST_SEGMENT_KM), 1, 200)
    corners = np.r_[0, np.cumsum(pieces)]
    return np.column_stack([np.interp(np.arange(corners[-1] + 1), corners, x) for x in shape.T])


def _project(towards: Floats, step: Floats, squared: Floats) -> tuple[Floats, Floats]:
    """Return how far along each segment its nearest point lies, and the km to that point."""
    share = np.clip(np.einsum("ij,ij->i", towards, step) / squared, 0, 1)
    rest = towards - share[:, None] * step
    return share, np.sqrt(np.einsum("ij,ij->i", rest, rest))
