"""The report's parts on how people travel and what they choose."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from farekern.analyses.choices import (
    car_and_transit,
    price_by_distance,
    ticket_choice,
    trips_by_length,
)
from farekern.analyses.elasticity import GROUPINGS, elasticity_table
from farekern.analyses.optima import riders_by_distance
from farekern.reporting.parts import COLOURS, PROPOSED, TODAY, Part, PartMaker, new_figure
from farekern.reporting.study import Study
from farekern.results import Result
from farekern.storage.table import Table

_MOST_TICKETS = 6  # that one figure tells apart
_MOST_PRICE_FIGURES = 4
_LONGEST_NAME = 22


def _cases(study: Study) -> dict[str, Result]:
    return {"today": study.today, **({"proposed": study.proposal} if study.proposal else {})}


def _legend(figure: Figure, handles: Sequence[Artist], names: Sequence[str]) -> None:
    cut = [n if len(n) <= _LONGEST_NAME else f"{n[:12]}…{n[-9:]}" for n in names]
    # Matplotlib may hide a label that starts with an underscore.
    labels = [f" {name}" for name in cut]
    figure.legend(
        handles, labels, loc="outside upper center", ncols=2 if max(map(len, cut)) > 10 else 3
    )


def elasticities(study: Study) -> Part:
    tables = [elasticity_table(study.problem, by=by) for by in GROUPINGS]
    text = ["An elasticity of −0.4 means that a price 10% higher loses about 4% of the demand."]
    return Part("How sensitive are riders to price?", text, tables=tables)


def distances(study: Study) -> Part:
    subject = "typed fares" if study.typed else study.model
    results = {"today": study.today, **study.solutions, subject: study.subject}
    table = riders_by_distance(study.problem, results)
    figure, axes = new_figure("demand a day", "distance by transit (km)")
    shown = [("today", "today", TODAY)]
    shown += [(subject, "proposed", PROPOSED)] * (study.proposal is not None)
    places, width = np.arange(len(table.rows)), 0.8 / len(shown)
    for at, (column, name, colour) in enumerate(shown):
        middle = places - 0.4 + (at + 0.5) * width
        axes.barh(middle, table.column(column), width, color=colour, label=name)
    axes.set_yticks(places, table.column("km"))
    axes.yaxis.set_major_formatter(lambda value, _: table.column("km")[round(value)])
    axes.invert_yaxis()
    axes.locator_params(axis="x", nbins=5)
    figure.legend(loc="outside upper center", ncols=2)
    return Part("How far do riders go?", figures=[(figure, "Demand by distance.")], tables=[table])


def modes(study: Study) -> Part:
    figures, data = [], []
    for by, what in (("minutes", "travel time"), ("km", "distance")):
        table = trips_by_length(study.problem, by)
        figure, axes = new_figure(f"{what} ({by})", "trips a day", height=2.8)
        edges = table.column("from")
        step = edges[1] if len(edges) > 1 else 1
        edges.append(edges[-1] + step)
        axes.stairs(table.column("transit"), edges, fill=True, color=COLOURS[5], label="transit")
        axes.stairs(table.column("car"), edges, color=COLOURS[1], linewidth=2, label="car")
        figure.legend(loc="outside upper center", ncols=2)
        caption = f"Today's trips by {what}, in bands of {step:g}. The last holds all longer trips."
        figures.append((figure, caption))
        data.append(table)
    summary = car_and_transit(study.problem)
    return Part("How does the car compare?", figures=figures, tables=[summary], data=data)


def _ticket_shares(table: Table) -> Figure:
    numbers, names = np.array(table.rows, float), list(table.columns[2:])
    edges, sold = np.append(numbers[:, 0] - 0.5, numbers[-1, 1] + 0.5), numbers[:, 2:].T
    if len(names) > _MOST_TICKETS:
        order = np.argsort(-sold.sum(axis=1))
        top, rest = order[: _MOST_TICKETS - 1], order[_MOST_TICKETS - 1 :]
        names = [*(names[at] for at in top), "other tickets"]
        sold = np.vstack([sold[top], sold[rest].sum(axis=0)])
    total = sold.sum(axis=0)
    shares = sold / np.where(total > 0, total, 1)
    figure, axes = new_figure("trips a period", "share of transit demand", height=3)
    layers = [
        axes.stairs(top, edges, baseline=top - share, fill=True, color=colour)
        for share, top, colour in zip(shares, shares.cumsum(axis=0), COLOURS, strict=False)
    ]
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0, 1))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _legend(figure, layers, names)
    return figure


def tickets(study: Study) -> Part:
    figures, data = [], []
    for case, result in _cases(study).items():
        if len(result.tickets) > 1:
            table = ticket_choice(study.problem, result)
            figures.append((_ticket_shares(table), f"Tickets chosen, {case}."))
            data.append(replace(table, title=f"Ticket choice by trips, {case}"))
    text = (
        "Which ticket riders take depends on how often they travel."
        if figures
        else "There is one ticket, so every rider takes it."
    )
    return Part("Who buys which ticket?", [text], figures, data=data)


def prices(study: Study) -> Part:
    cases = _cases(study)
    tables = {case: price_by_distance(study.problem, result) for case, result in cases.items()}
    sold: dict[str, float] = {}
    for result in cases.values():
        for name, totals in result.tickets.items():
            sold[name] = max(sold.get(name, 0), totals["demand"])
    for table in tables.values():  # discounted prices come last
        sold |= {name: 0.0 for name in table.column("ticket") if name not in sold}
    figures = []
    for ticket in sorted(sold, key=lambda name: -sold[name])[:_MOST_PRICE_FIGURES]:
        figure, axes = new_figure("distance by transit (km)", f"{study.currency} a trip", 2.6)
        looks = ((TODAY, "o--"), (PROPOSED, "s-"))
        for (case, table), (colour, line) in zip(tables.items(), looks, strict=False):
            if rows := [row[1:] for row in table.rows if row[0] == ticket]:
                km, mean, lowest, highest = np.array(rows, float).T
                axes.fill_between(km, lowest, highest, color=colour, alpha=0.15, linewidth=0)
                axes.plot(km, mean, line, color=colour, markersize=2, label=case)
        axes.update_datalim([(0, 0)])
        axes.autoscale_view()
        axes.set_xlim(left=0)
        figure.legend(loc="outside upper center", ncols=2)
        figures.append((figure, f"The price of a trip with the ticket {ticket}."))
    text = [
        f"{tables['today'].note} A line is the mean over the pairs of stops at that distance, "
        "and the shade runs from the cheapest to the dearest."
    ]
    if len(sold) > len(figures):
        text.append(f"These are the {len(figures)} most used of {len(sold)} tickets.")
    data = [replace(table, title=f"{table.title}, {case}") for case, table in tables.items()]
    return Part("What does a trip cost?", text, figures, data=data)


PARTS: list[PartMaker] = [prices, tickets, distances, elasticities, modes]
