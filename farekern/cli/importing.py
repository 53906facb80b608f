"""Commands that make and describe instances."""

from pathlib import Path

import click

from farekern.cli import options
from farekern.cli.text import describe_instance, print_json


@click.group("import")
def import_group() -> None:
    """Make an instance from a city's data."""


@import_group.command()
@click.argument("folder", type=options.FILE)
@options.output("HDF5 instance")
def tables(folder: Path, output: Path) -> None:
    """Import stops.csv, links.csv, lines.csv and od.csv from FOLDER."""
    from farekern.importers.tables import TABLE_FILES, import_tables
    from farekern.storage.instance_file import write_instance

    instance = import_tables(folder)
    write_instance(instance, output, inputs=[folder / name for name in TABLE_FILES])
    click.echo(f"Wrote {output}\n\n{describe_instance(instance)}")


@click.command()
@click.argument("instance", type=options.FILE)
@options.as_json
def info(instance: Path, as_json: bool) -> None:
    """Count an instance's stops, arcs, lines, pairs and trips."""
    from farekern.storage.instance_file import read_instance

    city = read_instance(instance)
    if as_json:
        print_json(
            city.summary() | {"attributes": list(city.pairs.attributes), "about": city.about}
        )
    else:
        click.echo(describe_instance(city))
