"""Who pays more under a proposal, and who pays less."""

import math
from itertools import pairwise

import numpy as np

from farekern.analyses import spending as s
from farekern.analyses.comparison import relative_change
from farekern.analyses.table import Cell, Style, Table
from farekern.errors import InputError, suggest
from farekern.model.instance import Floats
from farekern.problem import Problem
from farekern.results import Result

GROUPINGS = ("everyone", "segment", "ticket", "distance", "frequency")
_BANDS = 6
_STYLES: dict[str, Style | None] = {
    "riders today": None,
    "pay more": "percent",
    "pay less": "percent",
    "a trip today": "fare",
    "a trip proposed": "fare",
    "change": "change",
    "after switching": "change",
    "change in riders": "change",
}
_NOTE = (
    "Today's riders, making the same trips on the same ticket, or on its replacements if it is "
    "withdrawn. 'After switching' is the change in what they pay once they choose tickets anew."
)


def _cells(measures: Floats) -> list[Cell]:
    riders, trips, paid = measures[[s.RIDERS, s.TRIPS, s.PAID]]
    if not (riders and trips):
        return [0.0, *[None] * (len(_STYLES) - 1)]
    return [
        riders,
        measures[s.PAY_MORE] / riders,
        measures[s.PAY_LESS] / riders,
        paid / trips,
        measures[s.PAID_ON_SAME] / trips,
        relative_change(paid, measures[s.PAID_ON_SAME]),
        relative_change(paid, measures[s.PAID_ON_CHOSEN]),
        relative_change(riders, measures[s.RIDERS_AFTER]),
    ]


def _by_distance(km: Floats, by_pair: Floats) -> dict[str, Floats]:
    """Bands have a round width. The last is open, so that a few long trips do not stretch them."""
    far = np.quantile(km, 0.95, weights=by_pair[s.RIDERS], method="inverted_cdf") or 1.0
    power = 10.0 ** math.floor(math.log10(far / _BANDS))
    width = next(n * power for n in (1, 2, 5, 10) if n * power * _BANDS >= far)
    edges = width * np.arange(math.ceil(far / width) + 1)
    labels = [f"{low:g} to {high:g} km" for low, high in pairwise(edges)]
    band = np.searchsorted(edges[1:], km)
    return {
        label: by_pair[:, band == at].sum(axis=1)
        for at, label in enumerate([*labels, f"over {edges[-1]:g} km"])
    }


def _by_frequency(by_trips: Floats) -> dict[str, Floats]:
    most = by_trips.shape[1]
    width = math.ceil(most / _BANDS)
    bands = ((low + 1, min(low + width, most)) for low in range(0, most, width))
    return {
        f"{low} to {high} trips" if low < high else f"{low} trip{'s' * (low > 1)}": (
            by_trips[:, low - 1 : high].sum(axis=1)
        )
        for low, high in bands
    }


def who_pays(problem: Problem, result: Result, by: str = "everyone") -> Table:
    """Return what today's riders pay, by segment, ticket, distance or frequency, or as one.

    Frequency is in trips a period. A group with no riders today is left out.
    """
    if by not in GROUPINGS:
        raise InputError(f"cannot group riders by {by!r}. {suggest(str(by), GROUPINGS)}")
    spent = s.spending(problem, result)
    match by:
        case "segment":
            groups = {name or "everyone": own for name, own in spent.by_segment.items()}
        case "ticket":
            groups = spent.by_ticket
        case "distance":
            groups = _by_distance(problem.instance.pairs.km, spent.by_pair)
        case "frequency":
            groups = _by_frequency(spent.by_trips)
        case _:
            groups = {"everyone": spent.by_trips.sum(axis=1)}
    return Table(
        "Who pays" if by == "everyone" else f"Who pays, by {by}",
        ("group" if by == "everyone" else by, *_STYLES),
        [[name, *_cells(own)] for name, own in groups.items() if own[s.RIDERS] > 0],
        _NOTE,
        {name: style for name, style in _STYLES.items() if style},
    )


def worst_hit_pairs(problem: Problem, result: Result, count: int = 10) -> Table:
    """Return the pairs with counted riders whose price rises by the largest part."""
    if count < 0:
        raise InputError(f"count must be 0 or more, not {count}.")
    by_pair = s.spending(problem, result).by_pair
    pairs, stops = problem.instance.pairs, problem.instance.stops
    with np.errstate(all="ignore"):  # a trip that was free rises without limit, and comes first
        paid = by_pair[[s.PAID_ON_SAME, s.PAID_ON_CHOSEN]]
        on_same, rise = np.round((paid - by_pair[s.PAID]) / abs(by_pair[s.PAID]), 6)
    hit = np.flatnonzero((on_same > 0) & (rise > 0) & (pairs.transit > 0))
    worst = hit[np.lexsort((-by_pair[s.RIDERS, hit], -rise[hit]))][:count]
    names = np.where(stops.name != "", stops.name, stops.id)
    shown = [name for name in _STYLES if not name.startswith("pay ")]
    rows = []
    for pair in worst:
        cells = dict(zip(_STYLES, _cells(by_pair[:, pair]), strict=True))
        ends = names[pairs.origin[pair]], names[pairs.destination[pair]]
        rows.append([*ends, pairs.km[pair], *(cells[name] for name in shown)])
    return Table(
        "The worst-hit pairs",
        ("from", "to", "km", *shown),
        rows,
        "The largest rises after switching; among equal rises, the busiest pairs.",
        {name: style for name in shown if (style := _STYLES[name])},
    )
