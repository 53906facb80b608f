"""The command that fits a scenario to observed figures."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from farekern.cli import options
from farekern.cli.grid import number, paragraph, table
from farekern.cli.text import print_json

if TYPE_CHECKING:
    from farekern.analyses.fitting.run import Calibration


@click.command()
@options.scenario
@click.option(
    "--elasticity",
    multiple=True,
    metavar="[NAME=]VALUE",
    help="The overall fare elasticity, as in -0.35, or a ticket's or segment's. Repeat for more.",
)
@click.option(
    "--share",
    multiple=True,
    metavar="TICKET=VALUE",
    help="A ticket's share of demand, as in monthly=0.4. Repeat for more.",
)
@click.option("--revenue", metavar="AMOUNT", help="Today's revenue in a period.")
@options.output("fitted scenario")
@options.as_json
def calibrate(
    elasticity: Sequence[str],
    share: Sequence[str],
    revenue: str | None,
    output: Path,
    as_json: bool,
    **source: Any,
) -> None:
    """Fit the riders to observed elasticities, ticket shares and revenue.

    All targets refer to the baseline at its listed fares. Elasticities are for a tiny change in
    price, so one measured over a rise of 5% differs slightly. Where a ticket and a segment share
    a name, write ticket:NAME or segment:NAME.

    The output replaces an existing file, but never the scenario or its instance.
    """
    from farekern.analyses.fitting import run

    problem = options.load_problem(**source)
    found = run.calibrate(problem, output, elasticity=elasticity, share=share, revenue=revenue)
    if as_json:
        data = {key: getattr(found, key) for key in ("targets", "fitted", "notes")}
        print_json({"output": str(output), **data})
    else:
        click.echo("\n\n".join([_describe(found), *map(paragraph, found.notes), f"Wrote {output}"]))
    if not found.met:
        raise SystemExit(options.NO_OPTIMUM)


def _describe(found: "Calibration") -> str:
    rows, reasons = [], []
    for row in found.targets:
        label = ", ".join(filter(None, [row["kind"], row["name"]]))
        decimals = 2 if row["kind"] == "revenue" else 6
        figures = (row["before"], row["target"], row["reached"])
        cells = ["-" if figure is None else number(figure, decimals) for figure in figures]
        rows.append([label, *cells, "yes" if row["met"] else "no"])
        if not row["met"]:
            reasons.append(paragraph(f"Cannot meet {label}. {row['reason']}", "  "))
    settings = [f"  {key} = {_setting(value)}" for key, value in found.fitted.items()]
    parts = [
        table(["", "before", "target", "reached", "met"], rows),
        "\n".join(reasons),
        "\n".join(["Fitted:", *settings]) if settings else "No setting was fitted.",
    ]
    return "\n\n".join(filter(None, parts))


def _setting(value: float | list[float]) -> str:
    if isinstance(value, list):
        mean = sum(trips * weight for trips, weight in enumerate(value, 1))
        return f"[...], with a mean of {mean:.1f} trips"
    return f"{value:.6g}"
