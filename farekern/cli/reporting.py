"""The `report` command."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from farekern.cli import options
from farekern.errors import InputError

if TYPE_CHECKING:
    from farekern.problem import Problem


@click.command()
@options.scenario
@options.output("HTML page")
@click.option("--model", default="max-d", metavar="NAME", help="The one proposed. Default: max-d.")
@options.tariff
@click.option("--sweep", type=options.FILE, help="A finished sweep to draw as well.")
@click.option("--workbook", type=options.FILE, help="Also write every table to this Excel file.")
@click.option("--csv", type=options.FILE, metavar="FOLDER", help="Also write every table as CSV.")
@click.option("--geojson", type=options.FILE, help="Also write the proposal's loads as GeoJSON.")
def report(
    scenario: Path,
    instance: Path | None,
    overrides: Sequence[str],
    threads: int | None,
    **wanted: Any,
) -> None:
    """Write one page for a board: the proposal, who pays, the trade-offs and an audit."""
    options.need_report_extra()
    problem = options.load_problem(scenario, instance, overrides, threads)
    if not write_report(problem, options.input_files(problem, scenario, instance), **wanted):
        raise SystemExit(options.NO_OPTIMUM)


def write_report(
    problem: "Problem",
    inputs: Sequence[Path],
    output: Path,
    model: str = "max-d",
    tariff: str | None = None,
    sweep: Path | None = None,
    workbook: Path | None = None,
    csv: Path | None = None,
    geojson: Path | None = None,
) -> bool:
    """Write the files, and return whether every model has an optimum."""
    from farekern.analyses.saving import write_csv_files, write_workbook
    from farekern.reporting.page import make_report
    from farekern.storage.atomic import replacing
    from farekern.storage.geojson import write_geojson

    inputs = [*inputs, *filter(None, [sweep])]
    outputs = list(filter(None, [output, workbook, geojson, csv]))
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError("Two outputs have the same name. Give each its own.")
    # Each file is claimed before the long work, and replaces the old one only if all goes well.
    with ExitStack() as stack:
        page, book, loads = (
            stack.enter_context(replacing(path, inputs=inputs)) if path else None
            for path in (output, workbook, geojson)
        )
        html, tables, study = make_report(
            problem, model=model, tariff=tariff, sweep=sweep, inputs=inputs, progress=True
        )
        if loads:
            write_geojson(study.proposal or study.today, problem.instance, loads, today=study.today)
        if book:
            write_workbook(tables, book)
        if page:
            page.write_text(html, encoding="utf-8", errors="replace")
        if csv:
            write_csv_files(tables, csv, inputs=inputs)
    for path in outputs:
        click.echo(f"Wrote {path.resolve()}")
    failed = [solution for solution in study.solutions.values() if solution.status != "optimal"]
    for solution in failed:
        click.echo(f"{solution.model}: {solution.reason}")
    return not failed
