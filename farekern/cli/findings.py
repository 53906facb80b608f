"""What `compare` prints of a proposal, cut to a length that can be read."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace

from farekern.analyses.options import MOST_NAMED, Option
from farekern.cli import grid
from farekern.problem import engine_of
from farekern.storage.table import Cell, Table, show

_MOST_FARES, _MOST_MOVED = 24, 8
_MOST_GROUPS = 60
_HEADER_WIDTH = 18
_UNSEEN = 5e-4  # a gap that prints as 0.0%
_SAVED = "--json and -o have them all."


def text(table: Table) -> str:
    headers = [textwrap.fill(name, _HEADER_WIDTH) for name in table.columns]
    return grid.table(headers, table.shown())


def with_few_fares(table: Table, options: Sequence[Option], prefix: str = "") -> Table:
    """Of a large tariff, keep the fares that moved furthest from their listed values."""
    every, kept = set[str](), set[str]()
    for option in options:
        for result in [option.today, option.result][: 1 + option.has_fares]:
            fares, tariff = result.fares, engine_of(option.problem).tariff(result.tariff)
            listed = dict(zip(tariff.fare_names, tariff.listed, strict=True))
            moves = {
                n: abs(f - listed[n]) / (f + listed[n]) for n, f in fares.items() if f != listed[n]
            }
            moved = sorted(moves, key=moves.__getitem__, reverse=True)[:_MOST_MOVED]
            every.update(fares)
            kept.update(fares if len(fares) <= _MOST_FARES else moved)
    if not (hidden := {prefix + name for name in every - kept}):
        return table
    # A fare may be named like a total, whose row comes later.
    first = {row[0]: at for at, row in reversed(list(enumerate(table.rows)))}
    gone = {first[label] for label in hidden if label in first}
    rows = [row for at, row in enumerate(table.rows) if at not in gone]
    note = f"{table.note} {len(gone):,} fares that moved least are left out; {_SAVED}"
    return replace(table, rows=rows, note=note)


def _item(line: str, depth: int = 1) -> str:
    return grid.paragraph("  " * depth + line, "  " * (depth + 1))


def rule_lines(option: Option) -> Iterator[str]:
    most = 4 * MOST_NAMED
    yield from (_item(f"{rule} (by {by})") for rule, by in option.rules.shown(most))
    if len(option.rules.rows) > most:
        yield _item(f"and {len(option.rules.rows) - most:,} more, which --json lists")


def _told_apart(*prices: Cell) -> list[str]:
    """15% over 3.65 is 4.1975, which must not read as the 4.20 that breaks it."""
    for decimals in range(2, 9):
        if len({show(price, decimals) for price in prices}) > 1:
            break
    return [show(price, decimals) for price in prices]


def breach_lines(option: Option, checks: dict[str, str]) -> Iterator[str]:
    """Yield each check that is missed, with the worst of its trips."""
    for key, how in checks.items():
        if not how:
            continue
        yield _item(f"{key}: {how}")
        at_fault = [row for row in option.trips.rows if row[0] == key]
        for _, trip, ticket, trips, *prices, against in at_fault[:MOST_NAMED]:
            price, most = _told_apart(*prices)
            bought = f"{ticket}" + f", {trips} trips" * (trips != 1)
            bound = f"{most} allowed" if against == "today" else f"{most} for {against}"
            yield _item(f"{trip} ({bought}): {price}, against {bound}", 2)
        if len(at_fault) > MOST_NAMED:
            yield _item("and more, which --json lists", 2)


def _verdict(gap: float | None, threshold: float, *, is_over: bool) -> str:
    if gap is not None and gap < -threshold - _UNSEEN:
        return "in its favour"
    return f"{'over' if is_over else 'within'} {show(threshold, 'percent')}"


def _verdicts(table: Table, *, switched: bool) -> list[str]:
    gaps = table.column("gap after switching" if switched else "gap")
    judged = zip(gaps, table.column("threshold"), table.column("over threshold"), strict=True)
    found = []
    for gap, threshold, over in judged:
        is_over = over == "yes"
        if switched and over:
            is_over = over != "no" and (gap is None or gap > threshold)
        found.append(_verdict(gap, threshold, is_over=is_over) if over else "–")
    return found


def _group_parts(name: str, table: Table) -> Iterator[str]:
    """Figures after switching get their own table if it is judged: one would be too wide."""
    shown = dict(zip(table.columns, zip(*table.shown(), strict=True), strict=True))
    columns: dict[str, Sequence[str]] = {"of riders": shown["share of riders"]}
    extra, shares = table.column("extra money"), table.column("share of extra money")
    if None in shares:
        columns["extra a period"] = shown["extra money"]
    else:
        is_cut = sum(own * share for own, share in zip(extra, shares, strict=True)) < 0
        columns["of the saving" if is_cut else "of extra money"] = shown["share of extra money"]
    parts = {name: columns | {"mean rise": shown["change"]}}
    if _switching_matters(table) and "gap" in shown:
        parts[f"{name}, after switching"] = {"mean rise": shown["after switching"]}
    elif _switching_matters(table):
        parts[name]["after switching"] = shown["after switching"]
    riders = table.column("riders today")
    largest = sorted(sorted(range(len(riders)), key=lambda at: -riders[at])[:_MOST_GROUPS])
    cut = f"\nThese are the {_MOST_GROUPS} largest of {len(riders):,} groups; {_SAVED}"
    for heading, part in parts.items():
        if "gap" in shown:
            part["gap"] = shown["gap" if heading == name else "gap after switching"]
            if any(table.column("over threshold")):
                part["threshold"] = _verdicts(table, switched=heading != name)
        rows = [[own[at] for own in (shown[table.columns[0]], *part.values())] for at in largest]
        body = grid.table([table.columns[0], *part], rows) + cut * (len(rows) < len(riders))
        yield f"{grid.paragraph(f'{table.title}: {heading}')}\n{body}"


def _switching_matters(table: Table) -> bool:
    same, chosen = map(table.columns.index, ("change", "after switching"))
    return any(row[same] != row[chosen] for row in table.shown())


def group_parts(options: Sequence[Option]) -> list[str]:
    """Return a short table for each proposal's equity and each grouping, and then their notes."""
    tables = [(option.name, table) for option in options for table in option.groups.values()]
    sentences = dict.fromkeys(
        f"{sentence}."
        for _, table in tables
        for sentence in table.note.removesuffix(".").split(". ")
        if "After switching" not in sentence or _switching_matters(table)
    )
    notes = [grid.paragraph(" ".join(sentences))] * bool(tables)
    return [*(part for name, table in tables for part in _group_parts(name, table)), *notes]
