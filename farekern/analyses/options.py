"""Several proposals side by side."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from farekern.analyses.breaches import broken_rules, budget_check, limit_checks
from farekern.analyses.comparison import relative_change, shown_profit
from farekern.analyses.equity import thresholds
from farekern.analyses.groups import grouping, members
from farekern.analyses.incidence import shares_table
from farekern.analyses.spending import RIDERS_AFTER, spending
from farekern.analyses.trip_breaches import largest_rise, trip_breaches
from farekern.engine.proposals import Proposal
from farekern.errors import InputError, located
from farekern.model.settings import EquitySettings
from farekern.problem import Problem, engine_of, proposal_of, proposed
from farekern.results import Result, Solution, fare_decimals
from farekern.storage.table import Cell, Style, Table

RULES = "tariff's rules"
MOST_NAMED = 5
# Of each group of riders: a column of `who_pays`, and its name here.
_GROUP_FIGURES = {
    "share of riders": "share of riders",
    "share of extra money": "share of extra money",
    "extra money": "extra money",
    "change": "mean rise",
    "after switching": "mean rise after switching",
    "gap": "gap",
    "gap after switching": "gap after switching",
    "threshold": "threshold",
    "over threshold": "over threshold",
}
_DAYS_IN_A_YEAR = (150, 450)  # in units of a counted day, which may be a busy or a quiet one

Entry = tuple[str, Cell, Style | None]  # a row's label, one column's cell, and the row's style


def by_year(problem: Problem, result: Result) -> dict[str, float]:
    settings = engine_of(problem).settings
    trips = result.demand * settings.demand.days
    if settings.demand.counts == "passengers":  # the same people ride on many days
        people = spending(problem, result).by_trips[RIDERS_AFTER]
        trips = float(people @ np.arange(1, len(people) + 1))
    money = {"revenue": result.revenue, "cost": result.cost, "profit": shown_profit(result)}
    return {name: settings.periods_per_year * n for name, n in ({"trips": trips} | money).items()}


def has_plausible_year(problem: Problem) -> bool:
    settings = engine_of(problem).settings
    days = settings.periods_per_year * settings.demand.days
    return _DAYS_IN_A_YEAR[0] <= days <= _DAYS_IN_A_YEAR[1]


def year_note(problem: Problem) -> str:
    settings = engine_of(problem).settings
    periods, days = settings.periods_per_year, settings.demand.days
    note = f"A year is {periods:g} × a period of {days:g} days"
    if has_plausible_year(problem):
        note += "."
    else:
        note += f", which makes {periods * days:,.0f} days: set periods_per_year."
    people = " Riders are people, and a year's trips are all that they make."
    return note + people * (settings.demand.counts == "passengers")


def check_groups(problem: Problem, by: Iterable[str]) -> None:
    """Find a misspelt group before anything is solved."""
    equity = engine_of(problem).settings.equity
    with located("equity.shares"):
        for name in equity.shares:
            members(problem, name)
    thresholds(equity, equity.shares)
    for name in by:
        grouping(problem, name)


@dataclass(frozen=True, eq=False)
class Option:
    """A result, weighed against its own problem's today."""

    name: str
    problem: Problem
    result: Result
    by: Sequence[str] = ()  # groupings of riders to show, beside the scenario's [equity]
    proposal: Proposal | None = None

    @cached_property
    def today(self) -> Result:
        return self.problem.evaluate()

    @property
    def status(self) -> str:
        return self.result.status if isinstance(self.result, Solution) else "evaluated"

    @property
    def reason(self) -> str:
        return self.result.reason if isinstance(self.result, Solution) else ""

    @property
    def has_fares(self) -> bool:
        """An infeasible model's fares are only its nearest miss."""
        return self.status != "infeasible"

    @cached_property
    def year(self) -> dict[str, float]:
        return by_year(self.problem, self.result)

    @cached_property
    def largest_rise(self) -> float:
        return largest_rise(self.problem, self.result)

    @cached_property
    def rules(self) -> Table:
        return broken_rules(self.problem, self.result)

    @cached_property
    def limits(self) -> dict[str, str]:
        return limit_checks(self.problem, self.result)

    @cached_property
    def checks(self) -> dict[str, str]:
        """The budget, the tariff's rules and each limit: how it is missed, or "" if it holds."""
        named = [f"{rule} (by {by})" for rule, by in self.rules.shown(MOST_NAMED)]
        named += [f"and {len(self.rules.rows) - MOST_NAMED:,} more"] * (
            len(self.rules.rows) > MOST_NAMED
        )
        tariff = engine_of(self.problem).tariff(self.result.tariff)
        rules = {RULES: "; ".join(named)} if tariff.rules or tariff.steps.any() else {}
        return budget_check(self.problem, self.result) | rules | self.limits

    @cached_property
    def trips(self) -> Table:
        return trip_breaches(self.problem, self.result)

    @cached_property
    def groups(self) -> dict[str, Table]:
        """Who pays: the scenario's shares under "", and then each grouping."""
        tables = partial(shares_table, self.problem, self.result)
        stated = engine_of(self.problem).settings.equity
        found = {"": tables("everyone", stated)} if stated.shares else {}
        return found | {by: tables(by, EquitySettings()) for by in self.by}

    def findings(self) -> dict[str, Any]:
        """Return what is known beyond the result, ready for JSON."""
        return {
            "year": self.year,
            "largest_rise": self.largest_rise if math.isfinite(self.largest_rise) else None,
            "broken_rules": [*self.rules.column("rule"), *filter(self.limits.get, self.limits)],
            "breaches": {key: how for key, how in self.checks.items() if how},
            "trip_breaches": self.trips.records(),
            "equity": self.groups[""].records() if "" in self.groups else [],
            "who_pays": {by: self.groups[by].records() for by in self.by},
        }

    def rise_entry(self) -> Entry:
        rise = self.largest_rise
        return "largest rise", rise if math.isfinite(rise) else "from free", "change"

    def check_entries(self, *, brief: bool = False) -> Iterator[Entry]:
        for key, how in self.checks.items():
            yield key, "broken" + f": {how}" * (not brief) if how else "met", None

    def group_entries(self) -> Iterator[Entry]:
        for by, table in self.groups.items():
            for row in table.records():
                group = f"{by} {row[table.columns[0]]}".lstrip()
                for column, label in _GROUP_FIGURES.items():
                    if row.get(column) is not None:
                        yield f"{group}: {label}", row[column], table.styles.get(column)


def options_of(problem: Problem, names: Iterable[str], by: Sequence[str] = ()) -> list[Option]:
    stated = {name: proposal_of(problem, name) for name in names}  # before any is solved
    return [Option(name, *proposed(problem, name), by, own) for name, own in stated.items()]


def _has_own_today(option: Option, today: Option) -> bool:
    own, shared = option.today, today.result
    totals = ("demand", "revenue", "cost")
    return option.problem is not today.problem and not (
        (own.tariff, own.fares) == (shared.tariff, shared.fares)
        and all(math.isclose(getattr(own, n), getattr(shared, n), rel_tol=1e-9) for n in totals)
        and math.isclose(by_year(option.problem, own)["trips"], today.year["trips"], rel_tol=1e-9)
    )


def _short(value: object) -> str:
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 60 else f"{text[:59]}…"


def override_notes(option: Option, today: Option) -> list[str]:
    """Say how a proposal's assumptions differ from the scenario's."""
    if not (option.proposal and option.proposal.overrides):
        return []
    keys = (f"{key} = {_short(value)}" for key, value in option.proposal.overrides.items())
    notes = [f"It sets {'; '.join(keys)}."]
    if overruled := option.proposal.overruled:
        notes.append(f"Its own {', '.join(overruled)} gave way to --set.")
    own, shared = (engine_of(each.problem).settings for each in (option, today))
    if _has_own_today(option, today):
        notes.append("That alters today's figures, so its changes are from a today of its own.")
    elif (own.demand, own.segments) != (shared.demand, shared.segments):
        notes.append("So it assumes other riders than the scenario does.")
    return notes


def _column(option: Option, *, is_today: bool, brief: bool) -> list[list[Entry]]:
    """Return the cells in sections, so that rows which only some columns have stay in place."""
    result, before = option.result, option.today
    head: list[Entry] = [("tariff", result.tariff, None)]
    if isinstance(result, Solution):
        head += [("model", result.model, None), ("status", result.status.replace("_", " "), None)]
    head += [("reason", option.reason, None)] * bool(option.reason and not brief)
    if not option.has_fares:
        return [head]
    unused = getattr(result, "flagged", ())
    fares: list[Entry] = [
        (f"fare {name}", "unused" if name in unused else fare, "fare")
        for name, fare in result.fares.items()
    ]
    profit = shown_profit(result)
    period = {"riders a day": result.demand, "revenue a period": result.revenue}
    period |= {"cost a period": result.cost, "profit a period": profit}
    year = {f"{name} a year": amount for name, amount in option.year.items()}
    totals: list[Entry] = [(label, amount, None) for label, amount in (period | year).items()]
    checks = list(option.check_entries(brief=brief))
    if is_today:  # what today's fares break already is not a proposal's doing
        return [head, fares, totals, checks]
    periods = engine_of(option.problem).settings.periods_per_year
    totals += [
        ("change in riders", relative_change(before.demand, result.demand), "change"),
        ("change in revenue", relative_change(before.revenue, result.revenue), "change"),
        ("extra revenue a year", periods * (result.revenue - before.revenue), None),
        ("extra profit a year", periods * (profit - shown_profit(before)), None),
        option.rise_entry(),
    ]
    return [head, fares, totals, checks, [] if brief else list(option.group_entries())]


def side_by_side(today: Option, options: Sequence[Option], *, brief: bool = False) -> Table:
    """A brief table leaves out the sentences and the groups of riders."""
    columns = [("today", _column(today, is_today=True, brief=brief))]
    notes = ["Riders are by the day.", year_note(today.problem)]
    for option in options:
        if option.has_fares and _has_own_today(option, today):
            own = Option("today", option.problem, option.today)
            columns.append((f"today for {option.name}", _column(own, is_today=True, brief=brief)))
        columns.append((option.name, _column(option, is_today=False, brief=brief)))
        if not brief and (said := override_notes(option, today)):
            notes.append(" ".join([f"{option.name}:", *said]))
    cells: dict[tuple[int, str], list[Cell]] = {}
    styles: dict[Cell, Style] = {}
    for at, (_, sections) in enumerate(columns):
        for section, entries in enumerate(sections):
            for label, cell, style in entries:
                cells.setdefault((section, label), [None] * len(columns))[at] = cell
                styles |= {label: style} if style else {}
    results = (option.result for option in (today, *options) if option.has_fares)
    styles |= {f"fare {name}": own for name, own in fare_decimals(results).items()}
    rows = [[key[1], *cells[key]] for key in sorted(cells, key=lambda key: key[0])]
    names = ("", *(name for name, _ in columns))
    return Table("Proposals side by side", names, rows, " ".join(notes), row_styles=styles)


def compare_proposals(
    problem: Problem, proposals: Sequence[str] | None = None, *, by: Sequence[str] = ()
) -> Table:
    """Return today and some of the scenario's proposals, by default all, as a column each.

    by  groupings of riders to add, as `who_pays` takes them
    """
    if proposals is None:
        proposals = list(engine_of(problem).settings.proposals)
    proposals, by = ([names] if isinstance(names, str) else names for names in (proposals, by))
    if not proposals:
        raise InputError("there is no proposal to compare. Add one, under [proposals.NAME].")
    check_groups(problem, by)
    today = Option("today", problem, problem.evaluate())
    return side_by_side(today, options_of(problem, proposals, by))
