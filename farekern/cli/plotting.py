"""The command that draws a sweep."""

from pathlib import Path

import click

from farekern.cli import options
from farekern.cli.grid import paragraph


@click.command()
@click.argument("sweep", type=options.FILE)
@click.option(
    "-o",
    "--output",
    type=options.FILE,
    help="A .png, .svg or .pdf file. Default: the sweep's name with .png.",
)
@click.option("--x", metavar="KEY", help="The key to draw along. Other keys then give the lines.")
@click.option("--y", metavar="COLUMN", help="The column to draw. Default: demand.")
def plot(sweep: Path, output: Path | None, x: str | None, y: str | None) -> None:
    """Draw a sweep: one key as lines, two as a heat map, draws as a scatter."""
    from farekern.reporting import files

    output = output or sweep.parent / f"{sweep.stem}.png"
    figure = files.plot(sweep, output, x=x, y=y)
    click.echo(f"{paragraph(str(figure.get_label()))}\nWrote {output}")
