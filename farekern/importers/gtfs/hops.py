"""The km and minutes from each place of a pattern to the next."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from farekern.importers.gtfs.cells import EMPTY, examples, wholes
from farekern.importers.gtfs.geometry import degrees, hops_along, points, straight_km
from farekern.importers.gtfs.source import Source
from farekern.importers.gtfs.stations import Places
from farekern.importers.gtfs.stop_times import Pattern
from farekern.model.instance import Floats

_KM_PER_UNIT = {"feet": 0.0003048, "metres": 0.001, "km": 1.0, "miles": 1.609344}
_MOST_DETOUR = 10  # times the straight line, beyond the first km


def hop_km(
    source: Source, patterns: Sequence[Pattern], places: Places, notes: list[str]
) -> list[Floats]:
    """Take each hop from the first of shape_dist_traveled, the shape and a straight line to fit."""
    shapes = _read_shapes(source, {pattern.shape for pattern in patterns} - {""}, notes)
    straight, drawn = [], []
    for pattern in patterns:
        at = places.points[pattern.places]
        for place in pattern.places[np.isnan(at[:, 0])]:
            fault = "is served, but has no position. Fill in stop_lat and stop_lon."
            stop = str(places.stops.id[place])
            raise source.error("stops.txt", places.rows[place], "stop_id", stop, fault)
        straight.append(straight_km(at[:-1], at[1:]))
        shape = shapes.get(pattern.shape)
        along = np.full(len(at) - 1, np.nan) if shape is None else hops_along(shape, at)
        drawn.append(np.where(_fits(along, straight[-1]), along, np.nan))
    stated = [np.diff(pattern.stated) for pattern in patterns]
    unit = _unit(*map(np.concatenate, (stated, drawn, straight)))

    result, used = [], np.zeros(3, dtype=np.int64)
    for given, along, line in zip(stated, drawn, straight, strict=True):
        km = given * _KM_PER_UNIT.get(unit, np.nan)
        choice = np.where(_fits(km, line), 0, np.where(np.isnan(along), 2, 1))
        result.append(np.choose(choice, [km, along, line]))
        used += np.bincount(choice, minlength=3)
    origins = (f"shape_dist_traveled (read as {unit})", "shapes", "straight lines")
    shares = [f"{n:,} from {origin}" for n, origin in zip(used, origins, strict=True) if n]
    notes.append(f"Distances between stops: {', '.join(shares)}.")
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


def _unit(stated: Floats, drawn: Floats, straight: Floats) -> str:
    """Name the unit of shape_dist_traveled, which feeds do not state, or "" if none fits."""
    for reference, least, most in ((drawn, 0.8, 1.25), (straight, 0.9, 2.9)):
        usable = (stated > 0) & (reference > 0)
        if usable.any():
            ratio = np.median(stated[usable] / reference[usable])
            fitting = (unit for unit, km in _KM_PER_UNIT.items() if least <= ratio * km <= most)
            return next(fitting, "")
    return ""


def _read_shapes(source: Source, wanted: set[str], notes: list[str]) -> dict[str, Floats]:
    parts: dict[str, list[Floats]] = defaultdict(list)
    if wanted and source.has("shapes.txt"):
        columns = ("shape_id", "shape_pt_lat", "shape_pt_lon", "shape_pt_sequence")
        for table, _ in source.batches("shapes.txt", columns, numbers=columns[1:3]):
            sequence = wholes(table, "shape_pt_sequence", filled=True)
            values = np.column_stack([sequence, *degrees(table, "shape_pt", filled=True)])
            rows = defaultdict(list)
            for at, shape in enumerate(table.strings("shape_id")):
                rows[shape].append(at)
            for shape in wanted & rows.keys():
                parts[shape].append(values[rows[shape]])
    shapes = {}
    for shape in list(parts):
        values = np.concatenate(parts.pop(shape))
        if len(values) > 1:
            _, lat, lon = values[np.argsort(values[:, 0], kind="stable")].T
            shapes[shape] = points(lat, lon)
    if missing := sorted(wanted - shapes.keys()):
        notes.append(f"Shapes that trips name but shapes.txt lacks: {examples(missing)}.")
    return shapes
