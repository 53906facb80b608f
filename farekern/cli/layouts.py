"""The two layouts of `compare`: typed fares in depth, and several proposals side by side."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from farekern.analyses.bridge import revenue_bridge
from farekern.analyses.comparison import before_and_after, relative_change, spreadsheet_rows
from farekern.analyses.options import (
    RULES,
    Option,
    by_year,
    override_notes,
    side_by_side,
    year_note,
)
from farekern.cli.findings import breach_lines, group_parts, rule_lines, text, with_few_fares
from farekern.cli.grid import paragraph
from farekern.evidence.spreadsheet import NO_FORECAST
from farekern.problem import engine_of
from farekern.storage.table import Table, show


class Layout(NamedTuple):
    text: str
    data: dict[str, Any]  # for JSON
    table: Table  # for a CSV file
    sheets: list[Table]


def _details(options: Iterable[Option]) -> list[Table]:
    return [
        replace(table, title=f"{option.name}: {table.title}")
        for option in options
        for table in (*option.groups.values(), option.rules, option.trips)
        if table.rows
    ]


def _joined(parts: Iterable[str], notes: Iterable[str]) -> str:
    return "\n\n".join([*parts, "\n".join(map(paragraph, notes))])


def one_proposal(option: Option) -> Layout:
    problem, today, result = option.problem, option.today, option.result
    table, theirs = before_and_after(today, result), spreadsheet_rows(problem, today, result)
    table = replace(table, rows=[*table.rows, *theirs])
    bridge, before = revenue_bridge(problem, result), by_year(problem, today)
    rows = [
        (f"{name} a year", before[name], amount, relative_change(before[name], amount))
        for name, amount in option.year.items()
    ]
    year = replace(table, rows=rows, row_styles={})
    elasticity = engine_of(problem).remarks.spreadsheet.elasticity
    method = (
        f"The spreadsheet multiplies each pair's riders by (new / old price)^{elasticity:z.2f}."
    )
    if theirs[0][2] is None:
        method = NO_FORECAST
    shown = with_few_fares(table, [option])
    parts, notes = [text(shown)], [shown.note, year_note(problem), method, *result.notes]
    if (result.tariff, result.fares) == (today.tariff, today.fares):
        parts.append(text(year))
        notes.append("These are today's fares. Propose others with --fare or --tariff.")
    else:
        rise = f"The largest rise of any trip: {show(*option.rise_entry()[1:])}."
        parts += [text(bridge), text(year), rise, *group_parts([option])]
    if option.rules.rows:
        parts.append("\n".join(["These fares break the tariff's rules:", *rule_lines(option)]))
    if lines := [*breach_lines(option, {k: v for k, v in option.checks.items() if k != RULES})]:
        parts.append("\n".join(["These fares break the scenario's limits:", *lines]))
    if not any(option.checks.values()):
        notes.append("These fares break none of the tariff's rules or the scenario's limits.")
    data = {
        "today": today.to_dict(),
        "proposed": result.to_dict(),
        "bridge": {step: amount for step, amount, _ in bridge.rows},
        "spreadsheet": {"elasticity": elasticity, "demand": theirs[0][2], "revenue": theirs[1][2]},
        "today_year": before,
        **option.findings(),
    }
    entries = [option.rise_entry(), *option.check_entries(), *option.group_entries()]
    further = [(label, None, cell, None) for label, cell, _ in entries]
    styles = dict(table.row_styles)
    styles.update((label, style) for label, _, style in entries if style)
    whole = replace(table, rows=[*table.rows, *year.rows, *further], row_styles=styles)
    # Programs read this file's cells as numbers, so only groups of riders bring words into it.
    saved = whole if option.groups else table
    return Layout(_joined(parts, notes), data, saved, [whole, bridge, *_details([option])])


def _data(option: Option) -> dict[str, Any]:
    found = {
        "status": option.status,
        "reason": option.reason,
        "overrides": option.proposal.overrides if option.proposal else {},
        "today": option.today.to_dict(),
        "today_year": by_year(option.problem, option.today),
        "proposed": option.result.to_dict() if option.has_fares else None,
    }
    return found | (option.findings() if option.has_fares else {})


def several_proposals(today: Option, options: Sequence[Option]) -> Layout:
    priced = [option for option in options if option.has_fares]
    brief = with_few_fares(side_by_side(today, options, brief=True), [today, *options], "fare ")
    parts, shared = [text(brief)], today.result.notes
    for option in options:
        is_broken = option.has_fares and any(option.checks.values())
        verdict = "It breaks:" if is_broken else "It breaks no rule or limit."
        said = [
            f"{option.name}:",
            *override_notes(option, today),
            option.reason,
            *(note for note in option.result.notes if note not in (*shared, *option.today.notes)),
            verdict * option.has_fares,
        ]
        lines = breach_lines(option, option.checks) if is_broken else ()
        parts.append("\n".join([paragraph(" ".join(filter(None, said)), "  "), *lines]))
    parts += group_parts(priced)
    data = {
        "today": today.result.to_dict(),
        "today_year": today.year,
        "proposals": {option.name: _data(option) for option in options},
    }
    whole = side_by_side(today, options)
    return Layout(_joined(parts, [brief.note, *shared]), data, whole, [whole, *_details(priced)])
