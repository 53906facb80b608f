"""What subsidy buys, the frontier of riders against profit, and how sure the proposal is."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from farekern.analyses.assumed import MEANINGS
from farekern.analyses.comparison import shown_profit
from farekern.analyses.subsidy import costless_gain, demand_by_subsidy, free_travel, frontier
from farekern.analyses.uncertainty import MISSES
from farekern.engine.core import Haste
from farekern.errors import FarekernError
from farekern.problem import engine_of, in_haste
from farekern.reporting.parts import (
    COLOURS,
    PROPOSED,
    TODAY,
    Part,
    PartMaker,
    new_figure,
    numbers,
    with_sign,
)
from farekern.reporting.study import Study
from farekern.storage.table import Table, show

_MOST_FARES_DRAWN = 16


def riders_against_profit(study: Study) -> Part:
    title = "Can there be more riders at no cost?"
    curve = frontier(study.smooth, tariff=study.tariff, points=9 if study.is_large else 13)
    gain = costless_gain(study.smooth, tariff=study.tariff)
    more_riders, more_profit = gain.column("riders gained")[1], gain.column("profit gained")[2]
    text = []
    if more_riders is None:
        text.append("No allowed fares were found that earn today's profit.")
    elif more_riders > 0:
        text.append(
            f"Yes. At today's profit, other fares of this tariff carry {show(more_riders)} more "
            f"riders a day ({more_riders / study.today.demand:+.2%})."
        )
    elif more_riders < 0:
        text.append(
            f"Not with this tariff. At today's profit it loses {show(-more_riders)} riders a day."
        )
    else:
        text.append("Not with this tariff. At today's profit, none of its fares carry more riders.")
    if more_profit is None:
        text.append("No allowed fares were found that keep today's riders.")
    elif more_profit:
        text.append(
            f"With as many riders as today, profit {'can rise' if more_profit > 0 else 'falls'} "
            f"by {_money(study, abs(more_profit))} a period."
        )
    text += [
        *_other_tariffs(study, max(more_riders or 0, 0)),
        *_gaps(curve),
        *short_cuts(study),
    ]
    if "optimal" not in curve.column("status"):
        return Part(title, text, tables=[gain], data=[curve])
    caption = "The most riders for each profit. A point below the line leaves a gain unused."
    figures = [(_frontier_figure(study, curve, gain), caption)]
    riders = numbers(curve, "riders")
    if more_riders and more_profit and abs(more_riders) < 0.1 * np.ptp(riders[np.isfinite(riders)]):
        figure = _frontier_figure(study, curve, gain, close=(more_profit, more_riders))
        figures.append((figure, "The same, close to today's point."))
    return Part(title, text, figures, [gain], [curve])


def _other_tariffs(study: Study, gained: float) -> Iterator[str]:
    """Name those that carry more riders at today's profit than the report's own tariff does."""
    engine = engine_of(study.problem)
    others = {name: engine.tariff(name).listed for name in study.problem.tariffs}
    del others[study.tariff]
    quick = in_haste(study.problem, Haste(others))  # one local search is enough to show a gain
    for name in others:
        with suppress(FarekernError):  # the part on tariffs says why
            curve = demand_by_subsidy(quick, [-shown_profit(study.today)], tariff=name)
            more = (curve.column("riders")[0] or 0) - study.today.demand
            if more > gained + 1e-4 * study.today.demand:
                yield f"The tariff {name} does better: {show(more)} more riders a day than today."


def short_cuts(study: Study) -> list[str]:
    ways = ["without steps or rounding"] * study.has_steps(study.tariff)
    ways += ["by one local search from the proposal's fares"] * study.follows
    return [f"These solves are {', and '.join(ways)}."] * bool(ways)


def _frontier_figure(
    study: Study, curve: Table, gain: Table, close: tuple[float, float] | None = None
) -> Figure:
    """`close` holds the gains in profit and riders, to which the view is then narrowed."""
    figure, axes = new_figure(_per_period(study, "Revenue less cost"), "Riders a day", height=4)
    points, cases = (
        np.column_stack([numbers(table, "profit"), numbers(table, "riders")])
        for table in (curve, gain)
    )
    today = cases[0]
    # The two gains lie on the frontier, so the line must pass through them.
    points = np.concatenate([points, cases[1:]])
    points = points[np.argsort(points[:, 0])]
    axes.plot(*points.T, ".-", color="black", lw=1, ms=4, label="Most riders possible")
    axes.plot(*today, "o", color=TODAY, ms=7, label="Today", zorder=3)
    marks = ((1, "riders gained", "^", "Same profit"), (2, "profit gained", ">", "Same riders"))
    for row, column, marker, label in marks:
        if gain.column(column)[row]:
            axes.plot(*cases[[0, row]].T, ":", color=COLOURS[row])
            axes.plot(*cases[row], marker, color=COLOURS[row], ms=7, label=label)
    if close:
        limits = np.sort(today + np.outer([-0.6, 1.6], close), axis=0)
        axes.set(xlim=limits[:, 0], ylim=limits[:, 1])
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:z,.10g}")
    elif best := study.proposal:
        point = (best.revenue - best.cost, best.demand)
        axes.plot(*point, "s", color=PROPOSED, mfc="none", ms=12, mew=1.5, label="Proposed")
    axes.xaxis.set_major_locator(MaxNLocator(4 if close else 5))
    figure.legend(loc="outside lower center", ncols=3, columnspacing=1, handletextpad=0.4)
    return figure


def subsidies(study: Study) -> Part:
    curve = demand_by_subsidy(study.smooth, tariff=study.tariff, points=9 if study.is_large else 13)
    free = free_travel(study.problem, tariff=study.tariff)
    needed, riders, change = (numbers(free, name)[0] for name in free.columns[:3])
    text = [
        f"With every fare at 0, the service needs a subsidy of {_money(study, needed)} a period "
        f"and carries {show(riders)} riders a day ({change:+.1%} on today).",
        *_gaps(curve),
        *short_cuts(study),
    ]
    x, y = numbers(curve, "subsidy"), numbers(curve, "riders")
    average, marginal = (numbers(curve, name) for name in curve.columns[-2:])
    figures = []
    if np.isfinite(y).any():
        figure, axes = new_figure(_per_period(study, "Subsidy"), "Riders a day")
        axes.plot(x, y, ".-", label="Most riders")
        axes.plot(needed, riders, "D", color=COLOURS[1], label="All fares 0")
        if best := study.proposal:
            axes.plot(-shown_profit(best), best.demand, "s", color=COLOURS[3], label="Proposal")
        axes.axhline(study.today.demand, color=TODAY, ls="--", lw=1, label="Today")
        figures.append((figure, "The most riders that each subsidy can buy."))
    if (priced := np.isfinite(average)).any():
        text.append(
            f"Beyond a subsidy of {_money(study, x[np.isfinite(y)][0])}, each extra daily rider "
            f"takes on average from {show(average[priced].min())} to "
            f"{_money(study, average[priced].max())} a period."
        )
        label = f"Subsidy per extra daily rider\n({study.currency[:12]} a period)"
        figure, axes = new_figure(_per_period(study, "Subsidy"), label)
        axes.plot(x, average, ".-", label="On average")
        axes.plot(x, marginal, "x--", label="In the last step")
        axes.set_ylim(0, 1.1 * np.nanmax([average, marginal]))
        figures.append((figure, "What an extra rider costs, against the least subsidy solved."))
    for figure, _ in figures:
        figure.axes[0].xaxis.set_major_locator(MaxNLocator(5))
        figure.legend(loc="outside lower center", ncols=3)
    return Part("What does a subsidy buy?", text, figures, [free], [curve])


def how_sure(study: Study) -> Part:
    found = study.ranges
    draws = len(found.draws.rows)
    counts = found.counts.column("number")
    spans = (
        f"{MEANINGS[str(key)]} from {show(low)} to {show(high)}"
        for key, _, low, high, *_ in found.assumptions.rows
    )
    text = [
        f"Nobody knows the inputs exactly, so {draws} draws vary them: {'; '.join(spans)}. "
        "These ranges are assumptions, and the results are no confidence intervals.",
    ]
    figures, tables = [], [found.fares, found.assumptions]
    if study.proposal:
        changes = found.outcomes.rows[4:]
        riders, profit = changes[0], changes[3]
        text.append(
            f"In the middle 80% of the draws, the proposed fares change riders a day by between "
            f"{with_sign(riders[3])} and {with_sign(riders[5])}, and profit by between "
            f"{with_sign(profit[3])} and {with_sign(profit[5])}{_unit(study)} a period."
        )
        label = _per_period(study, "Change from today")
        money = [(str(row[0]).split()[-1].capitalize(), *row[1:]) for row in changes[1:]]
        figures.append((_bars(money, label, 0), "What the proposed fares do to the finances."))
        tables.insert(0, found.outcomes)
    for what, count in found.counts.rows[4:]:
        missed = str(what).removeprefix(MISSES)
        text.append(
            f"The proposed fares miss{missed} in {count} of the {draws} draws."
            if missed != what
            else f"{count} of the {draws} draws {what}, and are left out."
        )
    if not study.typed:
        text.append(
            f"Solved afresh, {study.model} has an optimum in {counts[1]} of the {draws} draws "
            f"and is infeasible in {counts[2]}."
            + f" The search failed in {counts[3]}."
            * bool(counts[3])
        )
        text += short_cuts(study)
    if fares := _relative(found.fares):
        base = "proposed fare" if study.proposal else "median"
        caption = "The best fares in each draw. Any whose reference is 0 are only in the table."
        if len(fares) > _MOST_FARES_DRAWN:
            fares = sorted(fares, key=lambda row: row[3] - row[5])[:_MOST_FARES_DRAWN]
            caption += f" These are the {_MOST_FARES_DRAWN} least sure."
        figures.append((_bars(fares, f"Best fare (% of the {base})", 100), caption))
    return Part("How far do the draws range?", text, figures, tables, [found.counts, found.draws])


def _relative(fares: Table) -> list[list[Any]]:
    """Return the ranges in percent, since a rate by the km and a pass share no scale."""
    rows = []
    for name, *cells in fares.rows:
        values = np.array(cells, dtype=float)
        base = values[3] if np.isnan(values[0]) else values[0]
        if base > 1e-6 * values[-1] + 1e-9:
            rows.append([name, *(100 * values / base)])
    return rows


def _bars(rows: Sequence[Sequence[Any]], label: str, reference: float) -> Figure:
    figure, axes = new_figure(label, height=1.3 + 0.3 * len(rows))
    central, lowest, low, _, high, highest = np.array([row[1:] for row in rows], dtype=float).T
    at = np.arange(len(rows))
    axes.axvline(reference, color=TODAY, lw=0.8, ls=":")
    axes.hlines(at, lowest, highest, color=TODAY, lw=1, label="All draws")
    axes.hlines(at, low, high, color=COLOURS[5], lw=8, label="Middle 80%")
    if np.isfinite(central).any():
        axes.plot(central, at, "o", color="black", ms=5, label="As assumed")
    names = [" ".join(str(row[0]).split()) for row in rows]
    axes.set_yticks(at, [n if len(n) <= 20 else f"{n[:9]}…{n[-10:]}" for n in names])
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def _gaps(curve: Table) -> list[str]:
    statuses = curve.column("status")
    endings = {"infeasible": "no fares meet the constraints", "not_converged": "the search failed"}
    return [
        f"At {statuses.count(status)} of {len(statuses)} points tried, {ending}."
        for status, ending in endings.items()
        if status in statuses
    ]


def _unit(study: Study) -> str:
    return "" if study.currency == "money" else f" {study.currency}"


def _money(study: Study, amount: float) -> str:
    return show(amount) + _unit(study)


def _per_period(study: Study, what: str) -> str:
    return f"{what} ({study.currency[:12]} a period)"


PARTS: list[PartMaker] = [riders_against_profit, subsidies, how_sure]
