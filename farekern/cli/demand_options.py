"""The options that say where demand is, and how to read it."""

from collections.abc import Sequence
from functools import wraps
from typing import Any, cast

import click

from farekern.cli import options
from farekern.errors import InputError

_FEW_LABELS, _MOST_LABELS_SHOWN = 20, 200


def _assignments(option: click.Parameter, given: Sequence[str]) -> dict[str, list[str]]:
    values: dict[str, list[str]] = {}
    for text in given:
        name, equals, value = text.partition("=")
        if not (equals and name.strip()):
            raise InputError(f"{option.opts[0]} {text!r}: write {option.metavar}.")
        values.setdefault(name.strip(), []).append(value)
    return values


def _columns(
    _: click.Context, option: click.Parameter, given: Sequence[str]
) -> dict[str, str] | None:
    columns = _assignments(option, given)
    for role, names in columns.items():
        if len(names) > 1:
            raise InputError(f"--column {role} is given twice. Give each role one column.")
    return {role.lower(): names[0] for role, names in columns.items()} or None


rows_are = click.option(
    "--rows-are",
    type=click.Choice(["origins", "destinations"]),
    help="What the rows of every square matrix are. Default: origins.",
)
stop_map = click.option(
    "--stop-map", metavar="FILE", help="A table of label, stop: the stop that each label means."
)
allow_dropped = click.option(
    "--allow-dropped",
    type=click.FloatRange(0, 1),
    metavar="SHARE",
    is_flag=False,
    flag_value=1.0,
    help="The share of trips that may be dropped. Default: 0.01. Alone: any.",
)
_DEMAND_OPTIONS = (
    click.option("--od", metavar="FILE", help="Daily transit trips: CSV, Excel, OMX or Parquet."),
    click.option("--sheet", metavar="NAME", help="The sheet of --od, if several hold a matrix."),
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="ROLE=NAME",
        callback=_columns,
        help="The column of --od, by name or number from 1, for origin, destination or trips; or "
        "for stop, boardings or alightings. Repeat it for each role.",
    ),
    click.option(
        "--where",
        multiple=True,
        metavar="COLUMN=VALUE",
        callback=lambda _, option, given: _assignments(option, given) or None,
        help="Read only the rows of --od that have one of the given values in each column named. "
        "Letter case does not matter, and a date matches any time on it.",
    ),
    click.option(
        "--add-rows",
        is_flag=True,
        callback=lambda _, option, given: given or None,
        help="Sum the rows of a pair, or count them if there is no column of trips.",
    ),
    click.option(
        "--divide-by",
        type=float,
        metavar="N",
        help="Divide the trips of --od, as by the count of days that it covers.",
    ),
    click.option(
        "--encoding",
        metavar="NAME",
        help="Of all text files that are not Unicode, such as cp932. Default: cp1252.",
    ),
    rows_are,
    stop_map,
    click.option("--zones", metavar="FILE", help="A table of zone, lat, lon: use nearest stops."),
    click.option("--car-trips", metavar="FILE", help="A matrix of daily car trips."),
    click.option("--car-minutes", metavar="FILE", help="A matrix of car times."),
    click.option("--car-km", metavar="FILE", help="A matrix of car distances."),
    click.option("--minutes", metavar="FILE", help="Transit times, in place of the paths' own."),
    click.option(
        "--lookup",
        metavar="NAME",
        help="The lookup of the zones in every OMX file, or ROWS,COLUMNS for one on each axis.",
    ),
    allow_dropped,
)


def demand_options(command: options.Command) -> options.Command:
    """Add an option for each field of `DemandFiles`. One that is not given is None."""

    @wraps(command)
    def offering_stop_map(**given: Any) -> None:
        from farekern.importers.demand.account import TripsDroppedError, stop_map_lines
        from farekern.storage.stop_map_file import save_stop_map

        try:
            command(**given)
        except TripsDroppedError as error:
            lines = stop_map_lines(error.unknown)
            many = len(error.unknown) > _FEW_LABELS
            if not (many and (path := save_stop_map(given["output"], lines))):
                raise
            advice = (
                f"All {len(error.unknown):,} unknown labels are in {path}. Fill in its column stop "
                "with ids or names, and give it as --stop-map, or add its rows to yours."
            )
            shown = [error.verdict, *lines[: _MOST_LABELS_SHOWN + 1], advice]
            raise InputError("\n".join(shown)) from error

    decorated = cast(options.Command, offering_stop_map)
    for option in reversed(_DEMAND_OPTIONS):
        decorated = option(decorated)
    return decorated
