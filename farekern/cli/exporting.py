"""The command that gets a sweep's results out."""

from pathlib import Path

import click

from farekern.cli import options


@click.command()
@click.argument("sweep", type=options.FILE)
@options.output(".csv or .h5 file")
def export(sweep: Path, output: Path) -> None:
    """Write the rows of SWEEP as CSV or HDF5, also while it runs."""
    from farekern.sweeps.export import export_sweep

    rows, total = export_sweep(sweep, output)
    if rows < total:
        click.echo(f"Wrote {rows:,} of {total:,} rows to {output}. The sweep is not finished.")
    else:
        click.echo(f"Wrote {rows:,} row{'s' * (rows != 1)} to {output}.")
