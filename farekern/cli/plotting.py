"""The command that draws a sweep."""

from pathlib import Path

import click

from farekern.cli import options
from farekern.cli.grid import paragraph
from farekern.errors import InputError

_FORMATS = ("png", "svg", "pdf")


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
    kind = output.suffix.lower().lstrip(".") if output else "png"
    if kind not in _FORMATS:
        raise InputError(f"Cannot write {output}: its name must end in .png, .svg or .pdf.")
    options.need_report_extra()
    from matplotlib import rc_context

    from farekern.reporting.parts import STYLE
    from farekern.reporting.sweep import sweep_figure
    from farekern.storage.atomic import replacing

    with rc_context(STYLE):
        figure, caption = sweep_figure(sweep, x, y)
        output = output or sweep.with_suffix(".png")
        with replacing(output, inputs=[sweep]) as temporary:
            figure.savefig(temporary, format=kind, dpi=200)
    click.echo(f"{paragraph(caption)}\nWrote {output}")
