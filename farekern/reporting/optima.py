"""The report's parts on the optima, the tariffs, and the ground around an optimum."""

import textwrap

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from farekern.analyses.optima import optima_by_zone, optima_table, tariffs_table
from farekern.analyses.surfaces import fare_surface, weightiest_fares
from farekern.engine.solutions import own_notes
from farekern.problem import engine_of
from farekern.reporting.parts import COLOURS, Part, PartMaker, Study, new_figure, short
from farekern.results import Result
from farekern.storage.table import Table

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
        text.append(f"The figures for each of the {zones} zones are among the saved tables.")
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
    for name in problem.tariffs:
        if name not in solutions:
            solutions[name] = {m: problem.solve(m, tariff=name) for m in study.solutions}
    text += [
        f"{name}, {study.model}: {note}"
        for name, found in solutions.items()
        for note in own_notes(found[study.model], study.today)
        if name != study.tariff
    ]
    table = tariffs_table(problem, solutions)
    return Part(title, text, tables=[table])


def _unit(study: Study, fare: str) -> str:
    """A fare that multiplies an imported price, as `farekern init` writes it, is no money."""
    formulas = engine_of(study.problem).settings.tariffs[study.tariff].tickets.values()
    return "factor" if any(f"{fare} * fare " in text for text in formulas) else study.currency


def _draw(
    study: Study, table: Table, names: list[str], total: str, marks: dict[str, Result]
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
    looks = (("*", 15, COLOURS[1]), ("o", 7, "white"))
    for (name, result), (marker, size, colour) in zip(marks.items(), looks, strict=False):
        x, y = [*(result.fares[fare] for fare in names), getattr(result, total)][:2]
        axes.plot(x, y, marker, ms=size, mfc=colour, mec="black", label=name, clip_on=False)
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def surfaces(study: Study) -> Part:
    title, problem = "How do riders and revenue answer the fares?", study.problem
    # max-r comes first because its optimum is the top of the revenue surface.
    models = ("max-r", study.model)
    best = next((m for m in models if study.solutions[m].status == "optimal"), None)
    marks: dict[str, Result] = {f"{best} optimum": study.solutions[best]} if best else {}
    listed = "today" if study.tariff == problem.baseline else "listed fares"
    marks[listed] = problem.evaluate(tariff=study.tariff)
    around = next(iter(marks.values()))
    names = weightiest_fares(problem, around)[:2]
    if not names:
        return Part(title, ["The tariff has no fare in use that could be varied."])
    coarse = len(names) == 2 and len(problem.instance.pairs.km) > _MANY_PAIRS
    table = fare_surface(problem, names, around, 11 if coarse else 21)
    text = ["The figures ignore the tariff's rules and limits, which an optimum must keep."]
    if len(around.fares) > len(names):
        held = f"the {best} optimum" if best else "their listed values"
        text.append(f"They vary the fares that move demand most. The others stay at {held}.")
        if len(names) == 1:  # the listed fares' totals would lie off the curve
            marks = dict([next(iter(marks.items()))])
    over = " and ".join(names)
    figures = [
        (_draw(study, table, names, total, marks), f"{total.capitalize()} over {over}.")
        for total in ("demand", "revenue")
    ]
    return Part(title, text, figures, data=[table])


PARTS: list[PartMaker] = [optima, tariffs, surfaces]
