"""Price an instance's pairs by a later feed of the same agency (docs/guides/backtest.md)."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from farekern.errors import InputError
from farekern.importers.demand.account import NO_PATH, Reason, count_trips
from farekern.importers.demand.labels import folded
from farekern.importers.demand.routes import route_trips
from farekern.importers.geometry import points
from farekern.importers.gtfs.fares.pricing import with_fares
from farekern.importers.gtfs.feed import Feed
from farekern.importers.gtfs.routing.journeys import Planner
from farekern.model.instance import Floats, Indices, Instance, Offsets
from farekern.model.paths import Paths

# How far a stop may have moved if it kept its id or its name, and if it kept neither.
_MOVED_KM, _SAME_PLACE_KM = 0.5, 0.05


def with_later_fares(
    instance: Instance, today: Planner, then: Planner, chosen: Sequence[str], allow_dropped: float
) -> tuple[Instance, list[str]]:
    """Return the instance with the attribute `fare_after`, and notes for the user."""
    feed, later = today.feed, then.feed
    pairs, ids = instance.pairs, instance.stops.id
    if "fare" not in pairs.attributes:
        raise InputError("the first feed prices no pair, so there is no fare to change.")
    station, ways = _same_stations(feed, later)
    origin, destination = station[pairs.origin], station[pairs.destination]
    known = (origin >= 0) & (destination >= 0)
    reached = known.copy()
    size = np.int64(len(later.stops.id))
    keys, group = np.unique(origin[known] * size + destination[known], return_inverse=True)
    paths = then.paths(*(end.astype(np.int32) for end in np.divmod(keys, size)))
    reached[known] = paths.reachable[group]
    after, notes = np.full(len(known), np.nan), list[str]()
    if reached.any():
        currency = instance.about.get("currency")
        fares, notes = _fares(then, keys, paths, chosen, currency)
        after[known] = fares[group]
    before = np.asarray(pairs.attributes["fare"], float)
    # Against an assumed fare on either side, a change would be made up.
    if "fare_fallback" in instance.about:
        journeys = today.journeys(pairs.origin, pairs.destination)
        listed = with_fares(instance, feed, journeys, chosen=chosen, assume=False)[0]
        after[np.isnan(listed.pairs.attributes["fare"])] = np.nan
    lacking = np.isnan(after)

    def describe(at: int) -> str:
        return f"{str(ids[pairs.origin[at]])!r} to {str(ids[pairs.destination[at]])!r}"

    causes = {"stop not in the later feed": ~known, NO_PATH: ~reached, "no fare in a feed": lacking}
    reasons: dict[str, Reason] = {cause: (among, describe) for cause, among in causes.items()}
    count_trips(pairs.transit, reasons).check(
        allow_dropped, "Check that both feeds cover the pairs"
    )
    after[lacking] = before[lacking]
    notes = [
        f"`fare_after` is the later feed's fare on {later.date}: "
        + _change(before, after, pairs.transit),
        f"Its stops were matched by {', '.join(f'{way} ({n:,})' for way, n in ways.items())}.",
        *[f"That date is before the first feed's, {feed.date}."] * (later.date < feed.date),
        *(f"Later feed: {note}" for note in notes),
    ]
    if lacking.any():
        notes.append(
            f"Pairs that one feed does not price keep today's fare: {lacking.sum():,}, with "
            f"{pairs.transit[lacking].sum():,.0f} trips, such as {describe(int(lacking.argmax()))}."
        )
    pairs = replace(pairs, attributes={**pairs.attributes, "fare_after": after})
    return replace(instance, pairs=pairs), notes


def _fares(
    then: Planner,
    keys: Offsets,
    paths: Paths,
    chosen: Sequence[str],
    currency: str | None,
) -> tuple[Floats, list[str]]:
    """Pairs take the later network's own paths, since its fare rules name its own routes."""
    later = then.feed
    network = (later.stops, later.arcs, later.lines)
    origin, destination = np.divmod(keys, len(later.stops.id))
    routed, _ = route_trips(
        *network,
        origin,
        destination,
        np.ones(len(keys)),
        allow_dropped=1,
        find_paths=lambda *_: paths,
    )
    journeys = then.journeys(routed.pairs.origin, routed.pairs.destination)
    priced, notes = with_fares(routed, later, journeys, chosen=chosen, assume=False)
    notes += later.source.faults.notes()
    if "fare" not in priced.pairs.attributes:
        raise InputError(" ".join(notes))
    if currency and (own := priced.about.get("currency", currency)) != currency:
        raise InputError(f"the later fares are in {own}, but the first feed's are in {currency}.")
    fares = np.full(len(keys), np.nan)
    fares[paths.reachable] = priced.pairs.attributes["fare"]
    return fares, notes


def _change(before: Floats, after: Floats, trips: Floats) -> str:
    if (before == after).all():
        return "no pair's fare changed. Is it the right feed?"
    old, new = (np.average(fares, weights=trips) for fares in (before, after))
    return (
        f"{(after > before).sum():,} pairs rise and {(after < before).sum():,} fall, and the mean "
        f"trip goes from {old:,.4g} to {new:,.4g}."
    )


def _same_stations(feed: Feed, later: Feed) -> tuple[Indices, Counter[str]]:
    """Return each station's place in the later feed or -1, and how many were found in each way.

    Agencies renumber and rename stops, and reuse ids, so a match must also lie near.
    """
    here, there = (points(own.stops.lat, own.stops.lon) for own in (feed, later))
    names = [folded(name) for name in later.stops.name.tolist()]
    by_id: list[set[int]] = [set() for _ in here]
    for stop, at in feed.station_of.items():  # by any of its platforms
        by_id[at] |= {later.station_of[stop]} if stop in later.station_of else set()
    by_name: dict[str, set[int]] = {}
    for at, name in enumerate(names):
        by_name.setdefault(name, set()).add(at)
    placed = np.flatnonzero(np.isfinite(there).all(axis=1))
    tree, found, ways = KDTree(there[placed]), np.full(len(here), -1, np.int32), Counter[str]()
    for at, (place, name) in enumerate(
        zip(here, map(folded, feed.stops.name.tolist()), strict=True)
    ):
        namesakes = by_name.get(name, set()) if name else set()
        near = tree.query_ball_point(place, _SAME_PLACE_KM) if np.isfinite(place).all() else []
        for way, candidates, most_km in (
            ("id", by_id[at] & namesakes, np.inf),
            ("name", namesakes, _MOVED_KM),
            ("id", by_id[at], _MOVED_KM),
            ("place", placed[near].tolist(), _SAME_PLACE_KM),
        ):
            # A stop with no coordinates is taken to be near.
            km = {c: np.nan_to_num(np.linalg.norm(there[c] - place)) for c in sorted(candidates)}
            if km and km[nearest := min(km, key=km.__getitem__)] <= most_km:
                found[at] = nearest
                ways[way] += 1
                break
    return found, ways
