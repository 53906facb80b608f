"""A map of the change in price by stop, with the main stops named."""

import textwrap
from itertools import permutations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from farekern.analyses import spending as s
from farekern.model.instance import Floats
from farekern.reporting.maps import diverging, draw_stops, new_map
from farekern.reporting.parts import TODAY, are_alike
from farekern.reporting.study import Study
from farekern.reporting.words import signed

_NAMED, _BUSIEST = 10, 4  # beyond the busiest, a named stop must lie apart from the others
_APART, _MARGIN, _LINE = 0.14, 0.33, 0.2  # of the drawing's size: that gap, and room for the names


def is_even(study: Study, by_stop: Floats) -> bool:
    """Return whether to show money: percentages are all alike, or some trips are free today."""
    old, new = study.prices(by_stop[:, by_stop[s.TRIPS] > 0])
    return bool((old <= 0).any()) or are_alike((new / old).tolist())


def _changes(study: Study, by_stop: Floats, in_money: bool) -> Floats:
    old, new = study.prices(by_stop)
    printed = study.words.printed_rise(old, new)
    return np.asarray(printed if in_money else (100 * (new / old - 1) * (printed != 0)).round(9))


def _drawn_stops(study: Study, by_stop: Floats) -> np.ndarray:
    """Return the stops that have trips and a place, the busiest first."""
    order = np.argsort(-by_stop[s.RIDERS], kind="stable")
    is_drawn = (by_stop[s.TRIPS] > 0) & np.isfinite(study.layout.points[:, 0])
    return np.asarray(order[is_drawn[order]])


def main_stops(study: Study, by_stop: Floats) -> np.ndarray:
    """Return the busiest stops, the two extremes, and the busiest of other parts of the network."""
    points, order = study.layout.points, _drawn_stops(study, by_stop)
    if len(order) <= _NAMED:
        return order
    gap, chosen = _APART * np.ptp(points[order], axis=0).max(), order[:_BUSIEST].tolist()
    changes = _changes(study, by_stop[:, order], is_even(study, by_stop))
    chosen = [*dict.fromkeys([*chosen, *order[[changes.argmin(), changes.argmax()]].tolist()])]
    for stop in order[_BUSIEST:].tolist():
        if len(chosen) < _NAMED and np.hypot(*(points[chosen] - points[stop]).T).min() > gap:
            chosen.append(stop)
    return np.asarray(order[np.isin(order, chosen)])


def _name_stops(axes: Axes, points: Floats, names: list[str], everything: Floats) -> None:
    """Set the names in two columns beside the drawing, so that they hide nothing."""
    low, high = np.nanmin(everything, axis=0), np.nanmax(everything, axis=0)
    size, middle = float((high - low).max()) or 1.0, (low + high) / 2
    reach = (high[0] - low[0]) / 2 + 0.04 * size
    west, east = np.array_split(np.argsort(points[:, 0], kind="stable"), 2)
    for side, own in ((-1, west), (1, east)):
        heights = middle[1] + size * _LINE * (np.arange(len(own)) - (len(own) - 1) / 2)
        places = np.column_stack([np.full(len(own), middle[0] + side * reach), heights])
        # The shortest lines in all cross nowhere.
        lengths = np.linalg.norm(points[own, None] - places, axis=2)
        ways = (list(way) for way in permutations(range(len(own))))
        best = min(ways, key=lambda way: float(lengths[range(len(way)), way].sum()))
        for stop, place in zip(own, places[best], strict=True):
            axes.annotate(
                textwrap.fill(
                    " ".join(names[stop].replace("/", "/ ").split()),
                    14,
                    max_lines=3,
                    break_long_words=len(names[stop]) > 40,
                    placeholder="…",
                ),
                points[stop],
                place,
                ha="left" if side > 0 else "right",
                va="center",
                fontsize=9,
                in_layout=False,
                arrowprops={
                    "arrowstyle": "-",
                    "color": TODAY,
                    "lw": 0.5,
                    "relpos": (side < 0, 0.5),
                },
            )
    half = np.array([reach + _MARGIN * size, 0.48 * size])
    axes.update_datalim([middle - half, middle + half])
    axes.margins(0.02)


def price_map(study: Study, by_stop: Floats, main: np.ndarray) -> tuple[Figure, str]:
    """`by_stop` has the measures of `spending` for the trips from each stop."""
    words, layout = study.words, study.layout
    used = _drawn_stops(study, by_stop)
    in_money = is_even(study, by_stop)
    changes = _changes(study, by_stop[:, used], in_money)

    def written(change: float) -> str:
        return signed(
            change,
            words.price(abs(change)) if in_money else f"{abs(change):.1f}%".replace(".0%", "%"),
        )

    scale = diverging(changes, rises_warm=True)
    figure, axes = new_map(layout, scale, "Change in the price of a trip", written, height=3.7)
    axes.set_axis_off()
    draw_stops(axes, study, used, by_stop[s.RIDERS, used], scale.to_rgba(changes), largest=70)
    _name_stops(axes, layout.points[main], [words.stops[stop] for stop in main], layout.points)
    least, most = (
        (written(changes[at]), words.stops[used[at]]) for at in (changes.argmin(), changes.argmax())
    )
    span = "ranges from {} at {} to {} at {}".format(*least, *most)
    span = f"is {most[0]} at every stop" if least[0] == most[0] else span
    caption = f"The change in the average price of a trip {span}. A larger circle has more riders."
    return figure, f"{caption} {layout.note}".strip()
