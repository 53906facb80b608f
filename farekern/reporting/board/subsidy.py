"""What more or less subsidy would buy, counted from the proposal's own."""

import math
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from farekern.analyses.comparison import shown_profit
from farekern.analyses.subsidy import demand_by_subsidy, free_travel
from farekern.reporting.parts import COLOURS, Part, new_figure, short
from farekern.reporting.study import Study
from farekern.reporting.words import WORTH_SAYING, about, capital, differs, signed
from farekern.storage.table import Table

TITLE = "What would more subsidy buy?"
_STEP = 0.025  # of today's revenue, at most
_STEPS = (-2, -1, 0, 1, 2, 5, 10)


def _round_step(size: float) -> float:
    power = 10.0 ** math.floor(math.log10(size))
    return max(n * power for n in (1, 2, 5) if n * power <= size * (1 + 1e-9))


def _curve(study: Study, riders: dict[float, float], start: float) -> Figure:
    words = study.words
    figure, axes = new_figure(
        f"Subsidy {words.a_period}, against {'the proposal' if study.proposal else 'today'}",
        "Riders a day",
        2.7,
    )
    axes.plot(np.subtract([*riders], start), [*riders.values()], ".-", label="Most riders")
    here = study.proposal or study.today
    axes.plot(
        0, here.demand, "s", color=COLOURS[1], label="Proposal" if study.proposal else "Today"
    )
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.yaxis.set_major_locator(MaxNLocator(5))
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda x, _: signed(x, words.sign + short(abs(x))))
    )
    axes.legend(loc="lower right")
    return figure


def subsidy(study: Study) -> Part:
    words, here, today = study.words, study.proposal or study.today, study.today
    start, name = -shown_profit(here), "the proposal" if study.proposal else "today"
    step = _round_step(_STEP * (today.revenue or today.cost or 1))
    free = free_travel(study.problem, tariff=study.tariff)
    (needed,), (most,) = free.column("subsidy needed"), free.column("riders")
    subsidies = [
        start + count * step for count in _STEPS if count <= 1 or start + count * step < needed
    ]
    curve = demand_by_subsidy(study.smooth, subsidies, tariff=study.tariff)
    pairs = zip(subsidies, curve.column("riders"), strict=True)
    riders = {own: carried for own, carried in pairs if carried is not None}
    if abs(offset := here.demand - riders.get(start, 0)) < WORTH_SAYING * here.demand:
        riders = {own: carried + offset for own, carried in riders.items()}  # what rounding does
    base, more, less = (riders.get(start + count * step) for count in (0, 1, -1))
    amount = f"{words.amount(step)} {words.a_period}"
    yearly = f" ({words.amount(step * words.periods)} a year)" * (words.periods != 1)
    if base is None or more is None:
        text = [f"No allowed fares of this kind get by on the subsidy of {name}."]
    elif differs(base, more):
        text = [f"Another {amount}{yearly} buys about {about(more - base, 2)} riders a day."]
    else:
        text = [f"Another {amount} buys no more riders, since fares can go no lower."]
    if base is not None:
        if less is None:
            text.append(f"With {words.amount(step)} less, no allowed fares would meet the budget.")
        if base > (1 + WORTH_SAYING) * here.demand:
            text.append(
                f"Even with the subsidy of {name}, other fares of the same kind would carry "
                f"{about(base - here.demand, 2)} more."
            )
    if today.revenue > 0 and needed > start + step / 100 and "not quite free" not in free.note:
        text.append(
            f"Free travel would take {words.amount(needed - start)} more {words.a_period}, and "
            f"carry about {about(most)} riders a day, a figure far beyond the evidence."
        )
    if base is None or len(riders) < 2 or not differs(min(riders.values()), max(riders.values())):
        return Part(TITLE, [" ".join(text)], data=[curve])
    rows = [
        [
            signed(own - start, words.amount(own - start)) if own != start else "The same",
            f"{carried:,.0f}",
            signed(carried - base, about(carried - base, 2)) if differs(base, carried) else "–",
        ]
        for own, carried in riders.items()
    ]
    has = "a subsidy" if start > 0 else "a surplus"
    has = f"{has} of {words.amount(start)} {words.a_period}" if start else "no subsidy"
    note = f"{capital(name)} has {has}. Each row is at the fares that carry the most riders."
    columns = (f"Subsidy {words.a_period}", "Riders a day", "Change")
    ends = min(riders.values()), max(riders.values())
    caption = f"As subsidy grows, riders go from {about(ends[0])} to {about(ends[1])} a day."
    return Part(
        TITLE,
        [" ".join(text)],
        [(_curve(study, riders, start), caption)],
        worded=[Table("The most riders for each subsidy", columns, rows, note)],
        data=[replace(curve, title="Riders near the proposal's subsidy")],
    )
