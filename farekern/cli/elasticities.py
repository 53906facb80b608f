"""The command that prints how demand answers each ticket's price."""

from pathlib import Path
from typing import Any

import click

from farekern.cli import options
from farekern.cli.grid import number, paragraph, table
from farekern.cli.text import print_json


@click.command()
@options.scenario
@click.option(
    "--rise",
    type=float,
    default=0.05,
    metavar="FRACTION",
    help="The change in price. Default: 0.05, which is 5%. 0 gives point elasticities.",
)
@options.as_json
@click.option("-o", "--output", type=options.FILE, help="Also write the table to this CSV file.")
def elasticities(rise: float, as_json: bool, output: Path | None, **source: Any) -> None:
    """Print own and cross elasticities, by ticket and for the car."""
    from farekern.analyses.elasticity import elasticity_table

    problem = options.load_problem(**source)
    found = elasticity_table(problem, rise or None)
    if output:
        inputs = options.input_files(problem, source["scenario"], source["instance"])
        found.to_csv(output, inputs=inputs)
    if as_json:
        print_json(found.records())
        return
    rows = [
        [str(name), *("-" if value is None else number(float(value), 3) for value in values)]
        for name, *values in found.rows
    ]
    notes = map(paragraph, [found.note, *problem._notes])
    click.echo(table(found.columns, rows) + "\n\n" + "\n".join(notes))
