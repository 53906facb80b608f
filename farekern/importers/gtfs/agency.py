"""Import what an agency has: a GTFS feed, and its ridership (docs/guides/gtfs.md)."""

import datetime
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from farekern.errors import InputError, located
from farekern.importers.demand.account import Account
from farekern.importers.demand.files import DemandFiles, OptionalFile
from farekern.importers.demand.join import join_demand
from farekern.importers.demand.speeds import speed_notes
from farekern.importers.gtfs.fares.later import with_later_fares
from farekern.importers.gtfs.fares.pricing import with_fares
from farekern.importers.gtfs.feed import Feed, read_feed
from farekern.importers.gtfs.routing.changes import WALK_METRES
from farekern.importers.gtfs.routing.journeys import Journeys, Planner
from farekern.importers.gtfs.routing.sections import CHANGE_MINUTES, WAIT_SHARE, Preferences
from farekern.importers.gtfs.source import Source
from farekern.importers.gtfs.uncounted import with_uncounted
from farekern.importers.gtfs.vehicles import Vehicles
from farekern.model.attributes import TRANSFERS
from farekern.model.instance import Instance, Pairs

_NO_DEMAND = (
    "This is the network alone: it has no demand, so it cannot be solved yet. Import again with "
    "--od FILE, a table or matrix of daily trips between stops."
)


@dataclass(frozen=True)
class FeedOptions:
    date: datetime.date | str | None = None
    vehicles: Vehicles | None = None
    walk_metres: float = WALK_METRES
    wait_share: float = WAIT_SHARE
    change_minutes: float = CHANGE_MINUTES
    fares_after: OptionalFile = None
    fare_ids: Sequence[str] = ()
    strict: bool = False


class Imported(NamedTuple):
    instance: Instance
    notes: list[str]
    account: Account | None  # None without demand


def import_gtfs(
    feed: str | os.PathLike[str],
    od: OptionalFile = None,
    *,
    sheet: str | None = None,
    rows_are: str = "origins",
    stop_map: OptionalFile = None,
    zones: OptionalFile = None,
    car_trips: OptionalFile = None,
    car_minutes: OptionalFile = None,
    car_km: OptionalFile = None,
    minutes: OptionalFile = None,
    lookup: str | None = None,
    allow_dropped: float = 0.01,
    encoding: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    where: Mapping[str, object] | None = None,
    add_rows: bool = False,
    divide_by: float | None = None,
    date: datetime.date | str | None = None,
    vehicles: Vehicles | None = None,
    walk_metres: float = WALK_METRES,
    wait_share: float = WAIT_SHARE,
    change_minutes: float = CHANGE_MINUTES,
    fares_after: OptionalFile = None,
    fare_ids: Sequence[str] = (),
    strict: bool = False,
    progress: bool = False,
) -> Instance:
    """Import a feed with its demand, as `farekern import gtfs` does.

    The keywords are the command's options. `columns` maps a role to a column's name or number,
    `where` maps a column to a value or a list, and `fare_ids` is a list. `vehicles` is a CSV file,
    or a mapping such as `{"bus": {"capacity": 80, "cost_per_km": 6}}`.

    The instance's `about` holds the service date, the notes and the account of trips.
    """
    files = DemandFiles(
        od=od,
        sheet=sheet,
        rows_are=rows_are,
        stop_map=stop_map,
        zones=zones,
        car_trips=car_trips,
        car_minutes=car_minutes,
        car_km=car_km,
        minutes=minutes,
        lookup=lookup,
        allow_dropped=allow_dropped,
        encoding=encoding,
        columns=columns,
        where=where,
        add_rows=add_rows,
        divide_by=divide_by,
    )
    options = FeedOptions(
        date=date,
        vehicles=vehicles,
        walk_metres=WALK_METRES if walk_metres is None else walk_metres,
        wait_share=wait_share,
        change_minutes=change_minutes,
        fares_after=fares_after,
        fare_ids=[fare_ids] if isinstance(fare_ids, str) else fare_ids,
        strict=strict,
    )
    return read_agency(Path(feed), files, options, progress=progress).instance


def read_agency(
    path: Path, files: DemandFiles, options: FeedOptions, *, progress: bool
) -> Imported:
    _check(files, options)  # before the feed, which may take a while
    preferences = Preferences(options.wait_share, options.change_minutes)

    def read(path: Path, options: FeedOptions) -> Feed:
        return read_feed(
            path,
            date=options.date,
            vehicles=options.vehicles,
            walk_metres=options.walk_metres,
            strict=options.strict,
            encoding=files.encoding,
            progress=progress,
        )

    feed = read(path, options)
    about = {"source": "GTFS", "date": feed.date.isoformat()}
    about |= {"agency": name} if (name := _agency_name(path, files.encoding)) else {}
    account, remarks = None, list(feed.notes)
    if files.od is None:
        instance = Instance(feed.stops, feed.arcs, feed.lines, _no_pairs(), about)
        remarks += [*speed_notes(instance), _NO_DEMAND]
    else:
        planner = Planner(feed, preferences)
        with feed.source.faults.explaining():
            instance, account = join_demand(
                *(feed.stops, feed.arcs, feed.lines, files),
                about=about,
                aliases=feed.station_of,
                codes=feed.stations_by_code(),
                find_paths=planner.paths,
                progress=progress,
            )
        journeys = planner.journeys(instance.pairs.origin, instance.pairs.destination)
        instance = _with_transfers(instance, journeys, remarks)
        remarks += speed_notes(instance)
        instance, fare_notes = with_fares(instance, feed, journeys, chosen=options.fare_ids)
        remarks += fare_notes
        if options.fares_after:
            with located("--fares-after"):
                later = read(Path(options.fares_after), replace(options, date=None, vehicles=None))
                instance, later_notes = with_later_fares(
                    instance,
                    planner,
                    Planner(later, preferences),
                    options.fare_ids,
                    files.allow_dropped,
                )
            remarks += later_notes
    remarks += feed.source.faults.notes()
    # Notes on the demand name its files, and how they were saved must not change the instance.
    instance = replace(instance, about={**instance.about, "notes": " ".join(remarks)})
    if account:  # last, so that no note is about a pair that nobody rides
        settings = {
            "walk_metres": options.walk_metres,
            "preferences": vars(preferences),
            "fare_ids": list(map(str, options.fare_ids)),
            "encoding": files.encoding,
        }
        instance = with_uncounted(instance, planner, settings)
    return Imported(instance, [*remarks, *(account.notes if account else ())], account)


def _check(files: DemandFiles, options: FeedOptions) -> None:
    if files.od is None and files != DemandFiles(encoding=files.encoding):
        raise InputError("The options for demand and skims need the demand itself: add --od FILE.")
    if options.fares_after and files.od is None:
        raise InputError("--fares-after prices the counted pairs, so it needs them: add --od FILE.")
    if options.fares_after and not Path(options.fares_after).exists():
        raise InputError(f"Cannot read {options.fares_after}: there is no such file or folder.")
    for file in files.paths():
        if not file.is_file():
            raise InputError(f"Cannot read {file}: there is no such file.")


def _with_transfers(instance: Instance, journeys: Journeys, notes: list[str]) -> Instance:
    pairs, transfers = instance.pairs, journeys.transfers
    if pairs.transit.any():
        once, more = (
            np.average(own, weights=pairs.transit) for own in (transfers == 1, transfers > 1)
        )
        notes.append(f"Trips that change vehicles: {once:.0%} once, {more:.0%} more often.")
    if TRANSFERS in pairs.attributes:
        notes.append("The attribute `transfers` is the demand's own column, not the paths' count.")
    attributes = {TRANSFERS: transfers, **pairs.attributes}
    return replace(instance, pairs=replace(pairs, attributes=attributes))


def _agency_name(path: Path, encoding: str | None) -> str:
    """It only heads a report, so a faulty agency.txt refuses no feed."""
    try:
        found = Source(path, encoding=encoding).rows("agency.txt", ("agency_name",))
        names = [*filter(None, dict.fromkeys(row["agency_name"] for _, row in found))]
    except InputError:
        return ""
    return ", ".join(names[:2]) + " and others" * (len(names) > 2)


def _no_pairs() -> Pairs:
    index, amount = np.empty(0, dtype=np.int32), np.empty(0)
    start = np.zeros(1, dtype=np.int64)
    return Pairs(index, index, amount, amount, amount, amount, amount, amount, start, index)
