"""The command that prints how demand answers each ticket's price."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from farekern.cli import options
from farekern.cli.grid import number, paragraph, table
from farekern.cli.text import print_json

if TYPE_CHECKING:
    from farekern.storage.table import Table


@click.command()
@options.scenario
@click.option(
    "--rise",
    type=float,
    default=0.05,
    metavar="FRACTION",
    help="The change in price. Default: 0.05, which is 5%. 0 gives point elasticities.",
)
@click.option(
    "--by",
    type=click.Choice(["ticket", "fare", "trips"]),
    help="Only this table. By default all are printed, and --json and -o take the first.",
)
@options.as_json
@click.option("-o", "--output", type=options.FILE, help="Also write the table to this CSV file.")
def elasticities(
    rise: float, by: str | None, as_json: bool, output: Path | None, **source: Any
) -> None:
    """Print elasticities by ticket, by today's fare and by number of trips."""
    from farekern.analyses.elasticity import GROUPINGS, elasticity_table
    from farekern.evidence.remarks import estimate_notes
    from farekern.problem import source_of
    from farekern.storage.table import with_notes

    problem = options.load_problem(**source)
    found = elasticity_table(problem, rise or None, by or "ticket")
    noted = with_notes(found, estimate_notes(problem.instance))
    if output:
        noted.to_csv(output, inputs=source_of(problem).files)
    if as_json:
        print_json(noted.records())
        return
    others = [elasticity_table(problem, rise or None, other) for other in GROUPINGS[1:] if not by]
    notes = dict.fromkeys([*(each.note for each in (found, *others)), *problem.evaluate().notes])
    click.echo("\n\n".join([*map(_text, (found, *others)), "\n".join(map(paragraph, notes))]))


def _text(found: "Table") -> str:
    def cell(value: Any, column: str) -> str:
        counted = column == "demand" and found.columns[-1] == "elasticity"
        return "-" if value is None else number(value, None if counted else 3)

    rows = [[str(name), *map(cell, values, found.columns[1:])] for name, *values in found.rows]
    return table(found.columns, rows)
