"""Commands that make and describe instances."""

from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from farekern.cli import options
from farekern.cli.demand_options import allow_dropped, demand_options
from farekern.cli.grid import paragraph
from farekern.cli.text import describe_instance, print_json

if TYPE_CHECKING:
    from farekern.importers.demand.account import Account
    from farekern.model.instance import Instance


@click.group("import")
def import_group() -> None:
    """Make an instance from a city's data."""


def _given(demand: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in demand.items() if value is not None}


def _report(
    output: Path, instance: "Instance", notes: Sequence[str], account: "Account | None"
) -> None:
    # The notes and the account are printed in full, so their short forms are left out.
    facts = {key: fact for key, fact in instance.about.items() if key not in ("notes", "trips")}
    parts = [
        "\n".join(paragraph(note, "  ") for note in notes),
        f"Wrote {output}",
        describe_instance(replace(instance, about=facts)),
        "\n".join(account.lines()) if account else "",
    ]
    click.echo("\n\n".join(filter(None, parts)))


@import_group.command()
@click.argument("folder", type=options.FILE)
@demand_options
@options.output("HDF5 instance")
def tables(folder: Path, output: Path, **demand: Any) -> None:
    """Import stops.csv, links.csv, lines.csv and od.csv from FOLDER.

    --od takes the place of od.csv. FILE#NAME picks a sheet, an OMX matrix or a column.
    """
    from farekern.importers.demand.files import DemandFiles
    from farekern.importers.demand.speeds import speed_notes
    from farekern.importers.tables import TABLE_FILES, import_tables_with
    from farekern.storage.instance_file import write_instance

    files = DemandFiles(**_given(demand)) if _given(demand) else None
    instance, account = import_tables_with(folder, files)
    inputs = [folder / name for name in TABLE_FILES] + (files.paths() if files else [])
    write_instance(instance, output, inputs=inputs)
    _report(output, instance, [*account.notes, *speed_notes(instance)], account)


@import_group.command()
@click.argument("feed", type=options.FILE)
@demand_options
@click.option("--date", metavar="YYYY-MM-DD", help="The service day. Default: a busy weekday.")
@click.option(
    "--vehicles", type=options.FILE, help="A CSV file of mode, route, capacity, cost_per_km."
)
@click.option(
    "--walk-metres", type=float, metavar="M", help="Join stops this near by a walk. Default: 250."
)
@click.option(
    "--wait-share",
    type=float,
    metavar="SHARE",
    help="The wait, as a share of the headway; 0 ignores waiting. Default: 0.5.",
)
@click.option(
    "--change-minutes", type=float, metavar="MIN", help="The penalty for each change. Default: 10."
)
@click.option(
    "--strict", is_flag=True, help="Refuse a faulty row of any date, instead of mending it."
)
@click.option(
    "--fare-id",
    "fare_ids",
    multiple=True,
    metavar="ID",
    help="Of several fares that fit, take this fare_id or fare_product_id. May be repeated.",
)
@click.option("--fares-after", type=options.FILE, help="A later feed: its fares become fare_after.")
@options.output("HDF5 instance")
def gtfs(feed: Path, output: Path, **given: Any) -> None:
    """Import the GTFS feed FEED, a zip or a folder, with the demand in --od.

    Without --od, only the network is written. FILE#NAME picks a sheet, an OMX matrix or a column.
    """
    from farekern.importers.demand.files import DemandFiles
    from farekern.importers.gtfs.agency import FeedOptions, read_agency
    from farekern.storage.instance_file import write_instance

    own = {field.name: given.pop(field.name) for field in fields(FeedOptions)}
    files = DemandFiles(**_given(given))
    instance, notes, account = read_agency(feed, files, FeedOptions(**_given(own)), progress=True)
    fares_after, vehicles = own["fares_after"], own["vehicles"]
    members = [
        member
        for path in filter(None, (feed, fares_after))
        for member in ([*path.glob("*.txt"), *path.glob("*/*.txt")] if path.is_dir() else [path])
    ]
    inputs = [*members, *files.paths(), *([vehicles] if vehicles else [])]
    write_instance(instance, output, inputs=inputs)
    _report(output, instance, notes, account)


@import_group.command()
@click.argument("folder", type=options.FILE)
@allow_dropped
@options.output("HDF5 instance")
def lintim(folder: Path, output: Path, **given: Any) -> None:
    """Import the LinTim dataset in FOLDER, which holds basis/."""
    from farekern.importers.lintim.dataset import read_dataset
    from farekern.storage.instance_file import write_instance

    instance, account, files = read_dataset(folder, **_given(given))
    write_instance(instance, output, inputs=files)
    _report(output, instance, (), account)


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
