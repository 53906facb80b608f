"""The command that holds a forecast against the counts from after a real fare change."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from farekern.cli import demand_options, grid, options
from farekern.cli.text import print_json
from farekern.errors import InputError

if TYPE_CHECKING:
    from farekern.analyses.backtesting.run import Backtest
    from farekern.storage.table import Table

_MOST_COUNTS_SHOWN = 12


@click.command()
@options.scenario
@click.option("--observed", required=True, metavar="FILE", help="Daily trips after the change.")
@click.option("--tariff", metavar="NAME", help="Default: after, or with --fare the baseline.")
@options.fares
@click.option(
    "--trend",
    default="0",
    metavar="CHANGE|fit",
    help="The change that would have come anyway, as in -0.02 for 2% fewer trips. Default: 0.",
)
@click.option("--fit", metavar="NAMES", help="Any of elasticity,cost_damping,ticket_nest.")
@click.option("-o", "--output", type=options.FILE, help="With --fit, the scenario to write.")
@click.option("--sheet", metavar="NAME", help="The sheet of --observed.")
@demand_options.rows_are
@demand_options.stop_map
@demand_options.allow_dropped
@options.as_json
def backtest(
    scenario: Path,
    instance: Path | None,
    overrides: Sequence[str],
    threads: int | None,
    observed: str,
    fares: Sequence[str],
    trend: str,
    output: Path | None,
    as_json: bool,
    **wanted: Any,
) -> None:
    """Compare the forecast of a past fare change with what was counted.

    --observed has a column trips beside origin and destination, beside stop or ticket, or alone.
    A further column, expected, may say what would have happened anyway. Usual names such as
    station, boardings and exits also work, and FILE#NAME picks a column. A count of 0 helps a
    fit but has no error, and so does a new ticket's.
    """
    from farekern.analyses.backtesting import run
    from farekern.model.overrides import parse_value

    if output and not wanted["fit"]:
        raise InputError("-o writes a fitted scenario. Add --fit elasticity, or leave -o out.")
    problem = options.load_problem(scenario, instance, overrides, threads)
    wanted = {name: value for name, value in wanted.items() if value is not None}
    wanted |= {"fares": options.assignments("--fare", fares), "trend": parse_value(trend)}
    found = run.backtest(problem, observed, output=output, **wanted)
    if as_json:
        tables = ("errors", "by_rise", "counts", "estimates")
        data = found._asdict() | {name: getattr(found, name).records() for name in tables}
        print_json(data | {"output": output and str(output)})
    else:
        click.echo(_describe(found) + f"\n\nWrote {output}" * bool(output))


def _text(table: "Table", **decimals: int) -> str:
    """Columns that are named show so many decimals."""
    rows = [
        [
            grid.number(cell, decimals[name])
            if name in decimals and isinstance(cell, float)
            else shown
            for name, cell, shown in zip(table.columns, row, line, strict=True)
        ]
        for row, line in zip(table.rows, table.shown(), strict=True)
    ]
    return grid.table(table.columns, rows)


def _describe(found: "Backtest") -> str:
    forecasts = dict.fromkeys(found.errors.column("forecast"), 2)
    parts = ["\n".join(found.account), _text(found.errors, error=2)]
    parts += ["Errors by the size of the rise:", _text(found.by_rise, **forecasts)]
    parts += [_text(found.counts)] * (len(found.counts.rows) <= _MOST_COUNTS_SHOWN)
    notes = [found.errors.note, *found.notes]
    if fit := found.estimates.rows:
        numbers = replace(
            found.estimates, columns=found.estimates.columns[:-1], rows=[r[:-1] for r in fit]
        )
        remarks = [
            f"{row[0]}: {row[-1]}{' It stays as it was.' * (row[2] is None)}"
            for row in fit
            if row[-1]
        ]
        parts += [_text(numbers, before=3, fitted=3, low=3, high=3)]
        parts += [
            "\n".join(grid.paragraph(line, "  ") for line in [*remarks, found.estimates.note])
        ]
    return "\n\n".join([*parts, "\n".join(map(grid.paragraph, notes))])
