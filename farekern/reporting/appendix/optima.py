"""The report's parts on the optima, the tariffs, and the ground around an optimum."""

import textwrap

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from farekern.analyses.optima import optima_by_zone, optima_table, tariffs_table
from farekern.analyses.surfaces import fare_surface, weightiest_fares
from farekern.engine.solutions import own_notes
from farekern.problem import engine_of
from farekern.reporting.parts import COLOURS, Part, PartMaker, new_figure, short
from farekern.reporting.study import Study
from farekern.reporting.words import listed
from farekern.results import Result
from farekern.storage.table import Table, show

_MOST_ZONES_SHOWN = 6
_MANY_PAIRS = 20_000  # past this, a coarser grid keeps the surface quick


def optima(study: Study) -> Part:
    models = engine_of(study.problem).models
    aims = "; ".join(f"{name}, {model.aim}" for name, model in models.items())
    *others, last = (name for name, model in models.items() if model.has_budget)
    text = [
        f"Each model finds the fares that maximise one aim: {aims}. "
        f"{', '.join(others)} and {last} must cover their cost from fares and the subsidy."
    ]
    text += [
        f"{name}: {note}"
        for name, found in study.solutions.items()
        for note in own_notes(found, study.today)
    ]
    tables, data = [optima_table(study.problem, study.solutions)], []
    by_zone = optima_by_zone(study.problem, study.solutions)
    zones = len(set(by_zone.column("zone")))
    if zones > _MOST_ZONES_SHOWN:
        data.append(by_zone)
    elif zones > 1:
        tables.append(by_zone)
    return Part("What would other aims give?", text, tables=tables, data=data)


def tariffs(study: Study) -> Part:
    title = "Would another tariff do better?"
    if len(study.problem.tariffs) == 1:
        return Part(title, ["The scenario has one tariff. Add another to see them side by side."])
    text = ["Each tariff is shown at its own best fares for each aim, for the same travellers."]
    problem, solutions = study.problem, {study.tariff: study.solutions}
    warnings = []
    if stepped := [
        name for name in problem.tariffs if name != study.tariff and study.has_steps(name)
    ]:
        text.append(
            f"Solved without steps or rounding, except in {study.model}: {listed(stepped)}."
        )
    for name in (name for name in problem.tariffs if name != study.tariff):
        found = {model: study.solved(name, model) for model in study.solutions}
        solutions[name] = {m: own for m, own in found.items() if not isinstance(own, str)}
        if faults := [own for own in found.values() if isinstance(own, str)]:
            warnings.append(f"The tariff {name} cannot be solved: {faults[0]}")
    text += [
        f"{name}, {study.model}: {note}"
        for name, own in solutions.items()
        if name != study.tariff and study.model in own
        for note in own_notes(own[study.model], study.today)
    ]
    table = tariffs_table(problem, solutions)
    return Part(title, text, tables=[table], warnings=warnings)


def _unit(study: Study, fare: str) -> str:
    """A fare that multiplies an imported price, as `farekern init` writes it, is no money."""
    formulas = engine_of(study.problem).settings.tariffs[study.tariff].tickets.values()
    return "factor" if any(f"{fare} * fare " in text for text in formulas) else study.currency


def _draw(
    study: Study, table: Table, names: list[str], total: str, marks: dict[str, Result | None]
) -> Figure:
    unit = "demand a day" if total == "demand" else f"revenue ({study.currency} a period)"
    labels = [textwrap.fill(f"fare {name[:50]} ({_unit(study, name)})", 36) for name in names]
    figure, axes = new_figure(labels[0], labels[1] if len(names) == 2 else unit, height=3.8)
    grids = [np.unique(table.column(f"fare {name}")) for name in names]
    heights = np.array(table.column(total), float).reshape([len(grid) for grid in grids])
    if len(names) == 2:
        filled = axes.contourf(*grids, heights.T, levels=12, cmap="cividis")
        figure.colorbar(filled, label=unit, format=FuncFormatter(lambda value, _: short(value)))
    else:
        axes.plot(grids[0], heights)
        axes.set_ylim(bottom=min(0, np.nanmin(heights)))
    looks = (("s", 9, COLOURS[3]), ("*", 14, COLOURS[1]), ("o", 6, "white"))
    for (name, result), (marker, size, colour) in zip(marks.items(), looks, strict=True):
        if result is None:
            continue
        x, y = [*(result.fares[fare] for fare in names), getattr(result, total)][:2]
        axes.plot(x, y, marker, ms=size, mfc=colour, mec="black", label=name, clip_on=False)
    figure.legend(loc="outside upper center", ncols=3, columnspacing=1)
    return figure


def surfaces(study: Study) -> Part:
    title, problem = "How do riders and revenue answer the fares?", study.problem
    richest = study.solutions["max-r"]
    marks: dict[str, Result | None] = {
        "proposal": study.proposal,
        "max-r": richest if richest.status == "optimal" else None,
        "today" if study.tariff == problem.baseline else "listed fares": problem.evaluate(
            tariff=study.tariff
        ),
    }
    held, around = next((name, own) for name, own in marks.items() if own)
    names = weightiest_fares(problem, around)[:2]
    if not names:
        return Part(title, ["The tariff has no fare in use that could be varied."])
    coarse = len(names) == 2 and len(problem.instance.pairs.km) > _MANY_PAIRS
    table = fare_surface(problem, names, around, 11 if coarse else 21)
    text = ["The figures ignore the tariff's rules and limits, which an optimum must keep."]
    if len(around.fares) > len(names):
        text.append(f"They vary the fares that move demand most. Others stay at the mark “{held}”.")
    for name, own in marks.items():
        # A mark would lie off the figure, or off a curve along which other fares are held.
        beyond = own and any(own.fares[n] > max(table.column(f"fare {n}")) for n in names)
        if beyond or (len(around.fares) > len(names) == 1 and own is not around):
            marks[name] = None
    over = " and ".join(names)
    figures = [
        (
            _draw(study, table, names, total, marks),
            f"{total.capitalize()} over {over}: from {show(min(values))} to {show(max(values))}.",
        )
        for total in ("demand", "revenue")
        for values in [[own for own in table.column(total) if own is not None]]
    ]
    return Part(title, text, figures, data=[table])


PARTS: list[PartMaker] = [optima, tariffs, surfaces]
