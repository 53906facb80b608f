"""Who pays more under a proposal, and who pays less."""

from collections.abc import Mapping, Sequence

import numpy as np

from farekern.analyses import spending as s
from farekern.analyses.comparison import relative_change
from farekern.analyses.equity import (
    LIMITS_NOTE,
    TEST_NOTES,
    extra_money,
    money_to_share,
    thresholds,
    verdict,
)
from farekern.analyses.groups import GROUPINGS, grouping, groups_by, inside_and_outside, members
from farekern.errors import InputError
from farekern.model.instance import Floats
from farekern.model.overrides import with_overrides
from farekern.model.scenario import check_value
from farekern.model.settings import EquitySettings
from farekern.problem import Problem, engine_of
from farekern.results import Result
from farekern.storage.table import Cell, Style, Table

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
_SHARES: dict[str, Style | None] = {
    "share of riders": "percent",
    "extra money": None,
    "share of extra money": "percent",
}
_VERDICT: dict[str, Style | None] = {
    "gap": "change",
    "gap after switching": "change",
    "threshold": "percent",
    "over threshold": None,
}
_MIXED_NOTE = "Where rises and cuts mostly cancel, shares of the extra money would mean nothing."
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


def _row(name: str, own: Floats, everyone: Floats, to_share: float | None) -> list[Cell]:
    extra = extra_money(own)
    part = own[s.RIDERS] / everyone[s.RIDERS]
    return [name, *_cells(own), part, extra, None if to_share is None else extra / to_share + 0.0]


def who_pays(
    problem: Problem,
    result: Result,
    by: str = "everyone",
    *,
    shares: Sequence[str] | None = None,
    threshold: float | Mapping[str, float] | None = None,
    test: str | None = None,
) -> Table:
    """Return what today's riders pay, as one or in groups.

    by         segment, ticket, distance, frequency (trips a period), or an attribute of pairs or
               of the origin stop. A group with no riders today is left out.
    shares     in place of `by`: segments, or attributes from 0 to 1, whose groups may overlap
    threshold  the most by which a group may fare worse than all other riders, such as 0.05; for
               shares, by default the scenario's
    test       what is compared: the mean "rise", or the "share" of the extra money

    An attribute or any keyword adds each group's share of riders and of the extra money.
    """
    if shares is not None and by != "everyone":
        raise InputError("give `by` or `shares`, not both.")
    asked = {
        "shares": () if shares is None else [shares] if isinstance(shares, str) else shares,
        "threshold": threshold,
        "test": engine_of(problem).settings.equity.test if test is None else test,
    }
    equity = check_value(with_overrides(asked, {}), EquitySettings, "equity")
    table = shares_table(problem, result, by, equity)
    if by not in GROUPINGS or any(given is not None for given in (shares, threshold, test)):
        return table
    width = 1 + len(_STYLES)  # programs unpack these rows
    styles = {name: style for name, style in _STYLES.items() if style}
    rows = [row[:width] for row in table.rows]
    return Table(table.title, table.columns[:width], rows, _NOTE, styles)


def shares_table(problem: Problem, result: Result, by: str, equity: EquitySettings) -> Table:
    """Like `who_pays`, but always with the shares of riders and of the extra money."""
    stated = engine_of(problem).settings.equity
    by, spent = grouping(problem, by), s.spending(problem, result)
    everyone, rows = spent.by_trips.sum(axis=1), []
    if equity.shares:
        limits = thresholds(stated, [*stated.shares, *equity.shares])
        limits = limits if equity.threshold is None else thresholds(equity, equity.shares)
        unjudged = [None] * len(_VERDICT)
        found = {name: members(problem, name) for name in equity.shares}
        for name, group in found.items():
            own, others = both = inside_and_outside(spent, group)
            judged = verdict(own, others, equity.test, limits.get(name))
            rows.append(_row(name, own, everyone, money_to_share(both)) + judged)
            rows.append(_row(f"not {name}", others, everyone, money_to_share(both)) + unjudged)
        rows.append(_row("everyone", everyone, everyone, money_to_share([everyone])) + unjudged)
        title, heading, notes = "Equity", "group", [TEST_NOTES[equity.test], LIMITS_NOTE]
        engine = engine_of(problem)
        if len(spent.by_segment) > 1 and not all(isinstance(own, str) for own in found.values()):
            notes.insert(0, "A group that is no segment pays the mean price of each pair's riders.")
        if any(n not in engine.attributes and n not in spent.by_segment for n in equity.shares):
            notes.insert(0, "A stop's share is taken for the trips that start there.")
    else:
        groups = {n: own for n, own in groups_by(problem, spent, by).items() if own[s.RIDERS] > 0}
        limits, to_share = thresholds(equity, list(groups)), money_to_share(groups.values())
        whole = np.sum(list(groups.values()), axis=0)
        for name, own in groups.items():
            judged = verdict(own, whole - own, equity.test, limits.get(name)) if limits else []
            rows.append(_row(name, own, everyone, to_share) + judged)
        title, heading = ("Who pays", "group") if by == "everyone" else (f"Who pays, by {by}", by)
        notes = [TEST_NOTES[equity.test]] * bool(limits)
    styles = _STYLES | _SHARES | (_VERDICT if equity.shares or limits else {})
    columns = ("group" if heading in styles else heading, *styles)
    extra, share = columns.index("extra money"), columns.index("share of extra money")
    notes += [_MIXED_NOTE] * any(row[extra] and row[share] is None for row in rows)
    shown = {name: style for name, style in styles.items() if style}
    return Table(title, columns, rows, " ".join([_NOTE, *notes]), shown)


def worst_hit_pairs(
    problem: Problem, result: Result, count: int = 10, *, least_riders: float = 0
) -> Table:
    """Return the pairs whose price rises by the largest part.

    least_riders  leave out the pairs with fewer riders a day; those with none always are
    """
    if count < 0:
        raise InputError(f"count must be 0 or more, not {count}.")
    by_pair = s.spending(problem, result).by_pair
    pairs, stops = problem.instance.pairs, problem.instance.stops
    with np.errstate(all="ignore"):  # a trip that was free rises without limit, and comes first
        paid = by_pair[[s.PAID_ON_SAME, s.PAID_ON_CHOSEN]]
        on_same, rise = np.round((paid - by_pair[s.PAID]) / abs(by_pair[s.PAID]), 6)
    busy = (pairs.transit > 0) & (pairs.transit >= least_riders)
    hit = np.flatnonzero((on_same > 0) & (rise > 0) & busy & (by_pair[s.PAY_MORE] > 0))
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
        "The largest rises after switching; among equal rises, the busiest pairs."
        + f" Pairs with under {least_riders:,.10g} riders a day are left out." * (least_riders > 0),
        {name: style for name in shown if (style := _STYLES[name])},
    )
