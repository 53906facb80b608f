"""The `report` command."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from farekern.cli import options
from farekern.reporting.sections import OPTIONAL

if TYPE_CHECKING:
    from farekern.problem import Problem


@click.command()
@options.scenario
@options.output("HTML page")
@click.option("--model", default="max-d", metavar="NAME", help="The one proposed. Default: max-d.")
@options.tariff
@options.fares
@click.option("--proposal", metavar="NAME", help="Report on this one of the scenario's proposals.")
@click.option(
    "--without",
    multiple=True,
    metavar="SECTION",
    help=f"Leave out a section: {', '.join(OPTIONAL)}. Repeatable.",
)
@click.option("--sweep", type=options.FILE, help="A finished sweep to draw as well.")
@click.option("--workbook", type=options.FILE, help="Also write every table to this Excel file.")
@click.option("--csv", type=options.FILE, metavar="FOLDER", help="Also write every table as CSV.")
@click.option("--geojson", type=options.FILE, help="Also write the proposal's loads as GeoJSON.")
def report(
    scenario: Path,
    instance: Path | None,
    overrides: Sequence[str],
    threads: int | None,
    fares: Sequence[str],
    **wanted: Any,
) -> None:
    """Write one page for a board: the decision, the options, who pays and how sure it is."""
    problem = options.load_problem(scenario, instance, overrides, threads)
    if not write_report(problem, fares=options.assignments("--fare", fares) or None, **wanted):
        raise SystemExit(options.NO_OPTIMUM)


def write_report(problem: "Problem", **wanted: Any) -> bool:
    """Write the files and name them. Return whether every model has an optimum."""
    from farekern.reporting import files

    solutions = files.report(problem, **wanted, progress=True)
    for path in filter(None, map(wanted.get, ("output", "workbook", "geojson", "csv"))):
        click.echo(f"Wrote {path.resolve()}")
    failed = [solution for solution in solutions.values() if solution.status != "optimal"]
    for solution in failed:
        click.echo(f"{solution.model}: {solution.reason}")
    return not failed
