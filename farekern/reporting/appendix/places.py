"""Maps of transit's share by district and of loads by arc."""

from dataclasses import replace

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from farekern.analyses.places import load_by_arc, share_by_district
from farekern.model.instance import Floats
from farekern.reporting.maps import MOST_SHAPES, diverging, draw_stops, links_of, new_map
from farekern.reporting.parts import COLOURS, Part, PartMaker, numbers, short
from farekern.reporting.study import Study
from farekern.storage.table import Table, show

_SHOWN_ROWS = 10


def districts(study: Study) -> Part:
    instance, proposal = study.problem.instance, study.proposal
    table = share_by_district(study.problem, proposal or study.today, study.today)
    layout = study.layout
    position = {stop: at for at, stop in enumerate(instance.stops.id.tolist())}
    stops = np.array([position[stop] for stop in table.column("stop")])
    people, before, after = (numbers(table, n) for n in ("all travellers", "share today", "share"))

    def draw(values: Floats, scale: ScalarMappable, label: str, unit: str) -> Figure:
        figure, axes = new_map(layout, scale, label, lambda value: short(value) + unit)
        draw_stops(axes, study, stops, people, scale.to_rgba(values))
        return figure

    middle = (after.min() + after.max()) / 2
    half = max(float(np.ptp(after)) / 2, 0.01)
    scale = ScalarMappable(Normalize(100 * max(middle - half, 0), 100 * (middle + half)), "viridis")
    when = "with the proposed fares" if proposal else "today"
    sizes = f"A larger circle has more travellers. {layout.note}"
    figures = [
        (
            draw(100 * after, scale, f"Transit share {when}", "%"),
            f"Transit's share of those who travel to each stop, {when}. {sizes}",
        )
    ]
    text = [
        f"Transit's share {when} is {np.average(after, weights=people):.1%} in all, and from "
        f"{after.min():.1%} to {after.max():.1%} by district."
    ]
    if proposal:
        change = 100 * (after - before)
        figure = draw(change, diverging(change, 1), "Change in share (percentage points)", "")
        figures.append((figure, f"Blue districts gain riders, and orange ones lose. {sizes}"))
        text.append(
            f"Today it is {np.average(before, weights=people):.1%}. Of {len(change):,} districts, "
            f"it rises by more than 0.1 points in {(change > 0.1).sum():,} and falls by as much "
            f"in {(change < -0.1).sum():,}."
        )
    if np.isnan(instance.pairs.car).any():
        text.append("Car trips were not counted, so today's share is an assumption everywhere.")
    shown = _top(table, people, "The districts with the most travellers")
    return Part("Where do people take transit?", text, figures, [shown], [table])


def loads(study: Study) -> Part:
    title, proposal = "Which links get busier?", study.proposal
    table = load_by_arc(study.problem, proposal or study.today, study.today)
    if not any(table.column("load today")):
        return Part(title, ["No rider travels over any link."])
    layout = study.layout
    links, link_of_arc = links_of(study)
    before, after = (
        np.bincount(link_of_arc, numbers(table, n)).astype(float) for n in ("load today", "load")
    )
    order = np.argsort(after)
    widths = 0.6 + 4.5 * after / (after.max() or 1)

    def draw(values: Floats, scale: ScalarMappable, label: str, unit: str) -> Figure:
        figure, axes = new_map(layout, scale, label, lambda value: short(value) + unit)
        lines = LineCollection(
            list(links[order]),
            colors=scale.to_rgba(values[order]),
            linewidths=widths[order],
            capstyle="round",
            rasterized=len(links) > MOST_SHAPES,
        )
        axes.add_collection(lines)
        return figure

    when = "with the proposed fares" if proposal else "today"
    shades = LinearSegmentedColormap.from_list("load", ["#a6cee8", COLOURS[0]])
    scale = ScalarMappable(Normalize(0, after.max() or 1), shades)
    figure = draw(after, scale, "Riders a day, both directions", "")
    figures = [(figure, f"Each link's load {when}. Wider is busier. {layout.note}")]
    text = [f"The busiest link carries {show(float(after.max()))} riders a day {when}."]
    weight, heading = numbers(table, "load"), "The busiest arcs"
    if proposal:
        change = 100 * (after - before) / np.where(before > 0, before, np.inf)
        figure = draw(change, diverging(change, 1), "Change in load from today", "%")
        caption = "Blue links gain riders, and orange ones lose. Wider is busier."
        figures.append((figure, f"{caption} {layout.note}"))
        text.append(
            f"Of {len(change):,} links, {(change > 5).sum():,} gain more than 5% and "
            f"{(change < -5).sum():,} lose more than 5%. A link is both directions together."
        )
        weight, heading = abs(weight - numbers(table, "load today")), "The arcs that change most"
    return Part(title, text, figures, [_top(table, weight, heading)], [table])


def _top(table: Table, weight: Floats, title: str) -> Table:
    """Return the weightiest rows, with one column for a stop: its name, or else its id."""
    names = {"stop": "name", "from": "from name", "to": "to name"}
    columns = [column for column in table.columns if column not in names.values()]
    top = [table.rows[at] for at in np.argsort(-weight, kind="stable")[:_SHOWN_ROWS]]
    rows = [
        [record[names.get(column, column)] or record[column] for column in columns]
        for record in replace(table, rows=top).records()
    ]
    return replace(table, title=title, columns=columns, rows=rows)


PARTS: list[PartMaker] = [districts, loads]
