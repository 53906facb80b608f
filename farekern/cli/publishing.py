"""The command that writes the price of every trip."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from farekern.cli import grid, options
from farekern.errors import InputError

if TYPE_CHECKING:
    from farekern.publishing.table import FareTable
    from farekern.results import Result

_MOST_FARES_SHOWN = 12


@click.command()
@options.scenario
@options.tariff
@options.fares
@click.option("--model", metavar="NAME", help="Publish this model's optimum.")
@click.option("--proposal", metavar="NAME", help="Publish one of the scenario's [proposals].")
@click.option("-o", "--output", type=options.FILE, help="A .csv table, or .xlsx matrices.")
@click.option("--gtfs", type=options.FILE, help="Write the feed with the new fares to this zip.")
@click.option("--feed", type=options.FILE, help="The GTFS feed that was imported.")
@click.option(
    "--currency",
    metavar="CODE",
    help="Such as EUR. Default: the feed's or the instance's, or else labels.currency.",
)
def publish(
    scenario: Path,
    instance: Path | None,
    overrides: Sequence[str],
    threads: int | None,
    fares: Sequence[str],
    **given: Any,
) -> None:
    """Write the price of every trip: at an optimum, at typed fares, or as listed.

    If the model has no optimum, nothing is written and the exit status is 1.
    """
    from farekern.publishing import run

    if not (outputs := [path for path in (given["output"], given["gtfs"]) if path]):
        raise InputError("Name a file to write: -o fares.csv, -o fares.xlsx or --gtfs new.zip.")
    problem = options.load_problem(scenario, instance, overrides, threads)
    try:
        table = run.publish(problem, fares=options.assignments("--fare", fares) or None, **given)
    except run.NoOptimumError as error:
        click.echo(grid.paragraph(str(error)), err=True)
        raise SystemExit(options.NO_OPTIMUM) from None
    remarks = [f"Warning: {warning}" for warning in table.warnings]
    remarks += [note for note in table.notes if note not in table.warnings]
    parts = [
        grid.paragraph(_fares_and_totals(problem.evaluate(), table.result)),
        _ranges(table),
        "\n".join(grid.paragraph(remark, "  ") for remark in remarks),
        "\n".join(f"Wrote {path}" for path in outputs),
    ]
    click.echo("\n\n".join(filter(None, parts)))


def _fares_and_totals(today: "Result", result: "Result") -> str:
    from farekern.results import fare_decimals

    decimals = fare_decimals([result])
    fares = ", ".join(f"{name} = {fare:.{decimals[name]}f}" for name, fare in result.fares.items())
    if not 0 < len(result.fares) <= _MOST_FARES_SHOWN:
        fares = f"{len(result.fares):,} fares"
    model = f", optimal for {name}" if (name := getattr(result, "model", "")) else ""
    title = f"Tariff {result.tariff!r}{model}: {fares}."
    if result == today:
        return f"{title} These are today's fares."
    return (
        f"{title} Demand goes from {grid.number(today.demand)} to {grid.number(result.demand)} a "
        f"day, and revenue from {grid.number(today.revenue)} to {grid.number(result.revenue)} a "
        "period."
    )


def _ranges(table: "FareTable") -> str:
    import numpy as np

    from farekern.storage.fare_table import LABELS

    rows = []
    for name in list(table)[len(LABELS) :]:
        known = table[name][~np.isnan(table[name])]
        ends = np.quantile(known, [0, 0.5, 1], method="lower")
        decimals = 2 if (ends.round(2) == ends).all() else 4
        rows.append([name, f"{len(known):,}", *(grid.number(end, decimals) for end in ends)])
    return grid.table(["one trip", "pairs", "lowest", "median", "highest"], rows)
