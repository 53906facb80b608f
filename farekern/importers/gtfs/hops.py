"""The km and minutes from each place of a pattern to the next.

A distance fits if it lies between 0.7 times the straight line and 1 km plus 10 times it. Feeds do
not state the unit of shape_dist_traveled, so it is found by comparison with the shapes, or else
with straight lines: one unit for the feed, and another for any shape or route that it does not fit.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from farekern.importers.examples import examples
from farekern.importers.geometry import hops_along, points, straight_km
from farekern.importers.gtfs.cells import EMPTY, LEFT_OUT, Cells
from farekern.importers.gtfs.patterns import Pattern
from farekern.importers.gtfs.source import Source
from farekern.importers.gtfs.stations import Places
from farekern.model.instance import Floats

_KM_PER_UNIT = {"feet": 0.0003048, "metres": 0.001, "km": 1.0, "miles": 1.609344}
# What a stated hop may be in the median, as a multiple.
_AGAINST_SHAPE, _AGAINST_STRAIGHT_LINE = (0.8, 1.25), (0.9, 2.9)
_MOST_DETOUR = 10  # times the straight line, beyond the first km


def hop_km(
    source: Source, patterns: Sequence[Pattern], places: Places, notes: list[str]
) -> list[Floats]:
    """Take each hop from the first of shape_dist_traveled, the shape and a straight line to fit."""
    shapes = _read_shapes(source, {pattern.shape for pattern in patterns} - {""}, notes)
    straight, drawn = [], []
    for pattern in patterns:
        at = places.points[pattern.places]
        straight.append(straight_km(at[:-1], at[1:]))
        shape = shapes.get(pattern.shape)
        along = np.full(len(at) - 1, np.nan) if shape is None else hops_along(shape, at)
        drawn.append(np.where(_fits(along, straight[-1]), along, np.nan))
    stated = [np.diff(_rising(pattern.stated)) for pattern in patterns]
    units = _units(patterns, stated, drawn, straight)

    result, used = [], Counter[str]()
    for given, unit, along, line in zip(stated, units, drawn, straight, strict=True):
        km = given * _KM_PER_UNIT.get(unit, np.nan)
        choice = np.where(_fits(km, line), 0, np.where(np.isnan(along), 2, 1))
        result.append(np.choose(choice, [km, along, line]))
        origins = (f"shape_dist_traveled (read as {unit})", "shapes", "straight lines")
        used.update(dict(zip(origins, np.bincount(choice, minlength=3).tolist(), strict=True)))
    shares = [f"{n:,} from {origin}" for origin, n in sorted(used.items()) if n]
    notes.append(f"Distances between stops: {', '.join(shares)}.")
    if falls := sum(int((np.diff(p.stated[p.stated >= 0]) < 0).sum()) for p in patterns):
        notes.append(f"Places where shape_dist_traveled goes backwards, and is ignored: {falls:,}.")
    return result


def hop_minutes(pattern: Pattern, km: Floats) -> Floats:
    """Return the mean over all departures. Times that are empty or repeat are set by distance."""
    along = np.r_[0, np.cumsum(np.maximum(km, 1e-9))]
    timings: Counter[bytes] = Counter()
    for row, departures in zip(pattern.seconds, pattern.departures.tolist(), strict=True):
        timings[row.tobytes()] += int(departures)
    total = np.zeros(len(along))
    for timing, count in sorted(timings.items()):
        times = np.frombuffer(timing, dtype=pattern.seconds.dtype)
        # Whole minutes give close stops one time, which would make the hop between them free.
        values, first = np.unique(times, return_index=True)
        known = first[values != EMPTY]
        known[-1] = len(times) - 1
        total += count * np.interp(along, along[known], times[known])
    minutes: Floats = np.maximum(np.diff(total), 0) / (60 * timings.total())
    return minutes


def _fits(km: Floats, straight: Floats) -> np.typing.NDArray[np.bool_]:
    # Stops stand beside the road, so a true distance can fall a little short of the line.
    return (km > 0) & (km >= 0.7 * straight) & (km <= 1 + _MOST_DETOUR * straight)


def _rising(stated: Floats) -> Floats:
    """Blank the distances below an earlier one, and the last before them: either may be wrong."""
    stated = stated.copy()
    stated[1:][stated[1:] <= 0] = np.nan  # past the first stop, 0 stands for unknown
    fallen = stated < np.fmax.accumulate(stated)
    return np.where(fallen | np.r_[fallen[1:], False], np.nan, stated)


def _units(patterns: Sequence[Pattern], *hops: Sequence[Floats]) -> list[str]:
    """Name the unit of each pattern's shape, or else of its route. Merged feeds mix them."""
    groups = defaultdict(list)
    for at, pattern in enumerate(patterns):
        groups[pattern.shape, "" if pattern.shape else pattern.route].append(at)
    usual = next(iter(_fitting_units(*map(np.concatenate, hops))), "")
    units = [usual] * len(patterns)
    for (shape, _), members in groups.items():
        stated, drawn, straight = (np.concatenate([own[at] for at in members]) for own in hops)
        fitting = _fitting_units(stated, drawn, straight)
        # With no shape, a winding route is likelier than another unit, unless most hops misfit.
        misfit = ~_fits(stated * _KM_PER_UNIT.get(usual, np.nan), straight)[stated > 0]
        if usual not in fitting and (shape or 2 * misfit.sum() > len(misfit)):
            for at in members:
                units[at] = next(iter(fitting), usual)
    return units


def _fitting_units(stated: Floats, drawn: Floats, straight: Floats) -> list[str]:
    """Name the units that shape_dist_traveled may have, since feeds do not state it."""
    for reference, (least, most) in ((drawn, _AGAINST_SHAPE), (straight, _AGAINST_STRAIGHT_LINE)):
        usable = (stated > 0) & (reference > 0)
        if usable.any():
            ratio = np.median(stated[usable] / reference[usable])
            return [unit for unit, km in _KM_PER_UNIT.items() if least <= ratio * km <= most]
    return []


def _read_shapes(source: Source, wanted: set[str], notes: list[str]) -> dict[str, Floats]:
    parts: dict[str, list[Floats]] = defaultdict(list)
    if wanted and source.has("shapes.txt"):
        columns = ("shape_id", "shape_pt_lat", "shape_pt_lon", "shape_pt_sequence")
        for table, _ in source.batches("shapes.txt", columns, numbers=columns[1:3]):
            cells, names = Cells(source, table), table.strings("shape_id")
            cells.used = np.array([shape in wanted for shape in names], dtype=np.bool_)
            sequence = cells.wholes("shape_pt_sequence", LEFT_OUT, filled=True)
            values = np.column_stack([sequence, *cells.degrees("shape_pt", LEFT_OUT, filled=True)])
            sound = cells.used & (sequence != EMPTY) & ~np.isnan(values).any(axis=1)
            rows = defaultdict(list)
            for at in np.flatnonzero(sound).tolist():
                rows[names[at]].append(at)
            for shape, own in rows.items():
                parts[shape].append(values[own])
    shapes = {}
    for shape in list(parts):
        values = np.concatenate(parts.pop(shape))
        if len(values) > 1:
            _, lat, lon = values[np.argsort(values[:, 0], kind="stable")].T
            shapes[shape] = points(lat, lon)
    if missing := sorted(wanted - shapes.keys()):
        notes.append(f"Shapes that trips name but shapes.txt lacks: {examples(missing)}.")
    return shapes
