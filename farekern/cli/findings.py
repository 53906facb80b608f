"""What `compare` prints of a proposal, cut to a length that can be read."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from farekern.analyses.options import MOST_NAMED, Option
from farekern.analyses.table import Table
from farekern.cli import grid
from farekern.problem import engine_of

_MOST_FARES, _MOST_MOVED = 24, 8
_MOST_GROUPS = 60
_GROUP_HEADERS = {
    "share of riders": "of riders",
    "share of extra money": "of extra money",
    "extra money": "extra money",
    "change": "mean rise",
    "after switching": "after switching",
    "gap": "gap",
    "over threshold": "threshold",
}
_VERDICTS = {"no": "within {}", "yes": "over {}", "after switching": "over {} after switching"}
_SAVED = "--json and -o have them all."


def text(table: Table) -> str:
    return grid.table(table.columns, table.shown())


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


def breach_lines(option: Option, checks: dict[str, str]) -> Iterator[str]:
    """Yield each check that is missed, with the worst of its trips."""
    for key, how in checks.items():
        if not how:
            continue
        yield _item(f"{key}: {how}")
        at_fault = [row for row in option.trips.rows if row[0] == key]
        for _, trip, ticket, trips, price, most, against in replace(
            option.trips, rows=at_fault[:MOST_NAMED]
        ).shown():
            bought = ticket + f", {trips} trips" * (trips != "1")
            bound = f"{most} allowed" if against == "today" else f"{most} for {against}"
            yield _item(f"{trip} ({bought}): {price}, against {bound}", 2)
        if len(at_fault) > MOST_NAMED:
            yield _item("and more, which --json lists", 2)


def _group_part(name: str, table: Table) -> str:
    headers = {own: label for own, label in _GROUP_HEADERS.items() if own in table.columns}
    shown = [dict(zip(table.columns, row, strict=True)) for row in table.shown()]
    is_shared = None not in table.column("share of extra money")
    del headers["extra money" if is_shared else "share of extra money"]
    if not _switching_matters(table):
        del headers["after switching"]
    for row in (row for row in shown if row.get("over threshold", "–") != "–"):
        row["over threshold"] = _VERDICTS[row["over threshold"]].format(row["threshold"])
    riders = table.column("riders today")
    largest = sorted(sorted(range(len(riders)), key=lambda at: -riders[at])[:_MOST_GROUPS])
    rows = [[shown[at][column] for column in (table.columns[0], *headers)] for at in largest]
    cut = f"\nThese are the {_MOST_GROUPS} largest of {len(riders):,} groups; {_SAVED}"
    body = grid.table([table.columns[0], *headers.values()], rows) + cut * (len(rows) < len(riders))
    return f"{grid.paragraph(f'{table.title}: {name}')}\n{body}"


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
    return [*(_group_part(name, table) for name, table in tables), *notes]
