"""Who pays for a proposal, and where its revenue comes from."""

import textwrap
from dataclasses import replace
from itertools import accumulate

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from farekern.analyses.bridge import revenue_bridge
from farekern.analyses.incidence import who_pays, worst_hit_pairs
from farekern.reporting.parts import (
    COLOURS,
    PROPOSED,
    TODAY,
    Part,
    PartMaker,
    are_alike,
    new_figure,
    short,
    with_sign,
)
from farekern.reporting.study import Study
from farekern.storage.table import Table, show

_MOST_BARS = 12
_GROUPS = {
    "segment": "segment",
    "ticket": "today's ticket",
    "distance": "distance",
    "frequency": "trips in a period",
}


def _no_proposal(title: str, study: Study) -> Part:
    return Part(title, [f"{study.model} has no optimum, so there are no new fares to compare."])


def _unused_fares(study: Study) -> list[str]:
    if not study.unused_fares:
        return []
    return [
        "The proposal leaves some fares unused. Where riders hold such a ticket today, its new "
        "price is no advice: read the figures after switching."
    ]


def _change_bars(table: Table, currency: str) -> Figure:
    rows = sorted(table.records(), key=lambda row: -float(row["riders today"] or 0))[:_MOST_BARS]
    rows = [row for row in table.records() if row in rows]
    height = 1.3 + 0.42 * len(rows)
    figure, axes = new_figure("Change in what today's riders pay (%)", height=height)
    if any(row["change"] is None for row in rows):  # a free trip has no percentage
        axes.set_xlabel(f"Paid for a trip ({currency:.20})")
        series, scale = {"today": "a trip today", "proposed": "a trip proposed"}, 1
    else:
        series, scale = {"same ticket": "change", "after switching": "after switching"}, 100
    values = {
        label: [round(scale * float(row[column] or 0), 4) for row in rows]
        for label, column in series.items()
    }
    if scale == 100 and values["same ticket"] == values["after switching"]:
        del values["after switching"]
    places, thickness = np.arange(len(rows)), 0.76 / len(values)
    colours = (TODAY, PROPOSED) if scale == 1 else (COLOURS[3], PROPOSED)[-len(values) :]
    for at, ((label, own), colour) in enumerate(zip(values.items(), colours, strict=True)):
        offset = (at - (len(values) - 1) / 2) * thickness
        axes.barh(places + offset, own, thickness, label=label, color=colour)
    names = (str(row[table.columns[0]]) for row in rows)
    axes.set_yticks(places, [textwrap.fill(n, 18, max_lines=2, placeholder="…") for n in names])
    axes.yaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.invert_yaxis()
    axes.axvline(0, color="black", linewidth=0.8)
    if len(values) > 1:
        figure.legend(loc="outside upper center", ncols=2)
    return figure


def payers_part(study: Study) -> Part:
    title = "Who pays more, and who pays less?"
    if (proposal := study.proposal) is None:
        return _no_proposal(title, study)
    everyone = who_pays(study.problem, proposal)
    overall = dict(zip(everyone.columns, everyone.shown()[0], strict=True))
    text = [
        f"For the same trips on the same ticket, {overall['pay more']} of today's riders pay more "
        f"and {overall['pay less']} pay less. The mean trip goes from {overall['a trip today']} to "
        f"{overall['a trip proposed']} ({study.currency})."
        + f" Once they choose their tickets anew, the change is {overall['after switching']}."
        * (overall["after switching"] != overall["change"]),
        everyone.note,
        *_unused_fares(study),
    ]
    tables, figures = [], []
    for by, words in _GROUPS.items():
        table = who_pays(study.problem, proposal, by)
        if len(table.rows) > 1:
            tables.append(replace(table, note=""))
            largest = f", for the {_MOST_BARS} largest groups" * (len(table.rows) > _MOST_BARS)
            caption = f"What today's riders pay, by {words}{largest}."
            changes = [*table.column("change"), *table.column("after switching")]
            if None in changes or not are_alike(changes):
                figures.append((_change_bars(table, study.currency), caption))
    worst = worst_hit_pairs(study.problem, proposal, least_riders=study.real_ridership)
    if worst.rows:
        tables.append(worst)
    else:
        text.append(
            "On no well-used pair of stops do riders pay more on average, once they may switch."
        )
    return Part(title, text, figures, tables, [everyone])


def _waterfall(table: Table, currency: str) -> Figure:
    figure, axes = new_figure(ylabel=f"Revenue ({currency:.20} a period)")
    today, *steps, proposed = table.column("revenue")
    levels = list(accumulate(steps, initial=today))
    colours = [TODAY, *(COLOURS[2] if step >= 0 else COLOURS[1] for step in steps), PROPOSED]
    places = np.arange(len(table.rows))
    axes.bar(places, [today, *steps, proposed], 0.7, bottom=[0, *levels[:-1], 0], color=colours)
    axes.hlines(levels, places[:-1] - 0.35, places[1:] + 0.35, color="black", linewidth=0.6)
    labels = [short(today), *("+" * (step > 0) + short(step) for step in steps), short(proposed)]
    tops = map(max, [0, *levels], [*levels, 0])
    for place, label, top in zip(places, labels, tops, strict=True):
        axes.annotate(label, (place, top), (0, 3), textcoords="offset points", ha="center")
    names = [textwrap.fill(name, 10) for name in table.column("step")]
    axes.set_xticks(places)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda place, _: names[round(place)]))
    axes.set_ylim(min(0, *levels), 1.1 * max(levels) or 1)
    return figure


def bridge_part(study: Study) -> Part:
    title = "Where does the change in revenue come from?"
    if (proposal := study.proposal) is None:
        return _no_proposal(title, study)
    table = revenue_bridge(study.problem, proposal)
    today, *steps, proposed = table.column("revenue")
    price, switching, riders = map(with_sign, steps)
    text = (
        f"Revenue goes from {show(today)} to {show(proposed)} ({study.currency} a period): {price} "
        f"from prices, {switching} from ticket switching and {riders} from riders won or lost."
    )
    caption = "Today's revenue, the three causes of its change, and the new revenue."
    moves = not are_alike([0, *steps], 1e-3 * max(today, proposed))
    figures = [(_waterfall(table, study.currency), caption)] if moves else []
    return Part(title, [text, *_unused_fares(study)], figures, [table])


PARTS: list[PartMaker] = [payers_part, bridge_part]
