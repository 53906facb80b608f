"""What the report's maps share."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from farekern.analyses.layout import Layout
from farekern.model.instance import Floats
from farekern.reporting.parts import COLOURS, TODAY, new_figure
from farekern.reporting.study import Study

MOST_SHAPES = 1_500  # past this, a picture is smaller than the shapes
# Grey in the middle and nothing very dark, so that all of it shows on a light or a dark page.
_WARM_TO_COOL = LinearSegmentedColormap.from_list("change", [COLOURS[1], "#d4d4d4", COLOURS[0]])


def links_of(study: Study) -> tuple[Floats, np.ndarray]:
    """Return the two ends of each link, and the link that each arc belongs to."""
    arcs = study.problem.instance.arcs
    ends = np.sort(np.column_stack([arcs.tail, arcs.head]), axis=1)
    ends, link_of_arc = np.unique(ends, axis=0, return_inverse=True)
    return study.layout.points[ends], link_of_arc.ravel()


def diverging(values: Floats, least: float = 0.0, *, rises_warm: bool = False) -> ScalarMappable:
    """Grey is no change. The scale ends where the values do, but spans `least`."""
    reach = max(float(abs(values).max()), least) or 1.0
    low, high = min(float(values.min()), 0), max(float(values.max()), 0)
    low, high = (low, high) if high - low >= reach else (-reach, reach)
    colours = _WARM_TO_COOL.reversed() if rises_warm else _WARM_TO_COOL
    shades = colours((1 + np.linspace(low, high, 48) / reach) / 2)
    return ScalarMappable(Normalize(low, high), LinearSegmentedColormap.from_list("", shades, 48))


def new_map(
    layout: Layout,
    scale: ScalarMappable,
    label: str,
    written: Callable[[float], str],
    height: float = 4.8,
) -> tuple[Figure, Axes]:
    figure, axes = new_figure("km east", "km north", height=height)
    axes.set_aspect("equal", adjustable="datalim")
    axes.update_datalim(layout.points[np.isfinite(layout.points[:, 0])])
    axes.autoscale_view()
    if not layout.geographic:
        axes.set_axis_off()
    bar = figure.colorbar(
        scale,
        ax=axes,
        location="bottom",
        label=label,
        shrink=0.85,
        aspect=30,
        ticks=MaxNLocator(2 if len(written(scale.get_clim()[1])) > 8 else 5, steps=[1, 2, 5, 10]),
        format=FuncFormatter(lambda value, _: written(value)),
    )
    if bar.solids:
        bar.solids.set_edgecolor("face")  # or hairlines show between its shades
    return figure, axes


def draw_stops(
    axes: Axes,
    study: Study,
    stops: np.ndarray,
    people: Floats,
    colours: Floats,
    largest: float = 170,
) -> None:
    """Draw the network, and on it a circle for each stop, the largest lowest."""
    links, order = links_of(study)[0], np.argsort(-people)
    many = len(links) + len(stops) > MOST_SHAPES
    areas = np.clip(53 * largest / len(people), 12, largest) * (0.3 + people / people.max())
    axes.add_collection(
        LineCollection(list(links), colors=TODAY, alpha=0.6, lw=0.6, rasterized=many)
    )
    x, y = study.layout.points[stops[order]].T
    axes.scatter(
        x, y, areas[order], colours[order], ec="#555555", lw=0.3, zorder=3, rasterized=many
    )
