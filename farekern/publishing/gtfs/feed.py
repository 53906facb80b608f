"""Write a feed again, with a result's fares in place of its own."""

from functools import partial
from pathlib import Path

import numpy as np

from farekern.engine.core import Engine
from farekern.errors import InputError
from farekern.importers.examples import examples
from farekern.importers.gtfs.feed import read_feed
from farekern.importers.gtfs.routing.sections import direct_rides, section_of
from farekern.importers.gtfs.source import Source
from farekern.model.instance import Instance
from farekern.model.price_list import PriceList
from farekern.publishing.gtfs.fares import Fares, find_fares
from farekern.publishing.gtfs.files import NewFiles
from farekern.publishing.gtfs.money import find_currency
from farekern.publishing.gtfs.old_fares import is_fare_table, old_cells, old_currency, removal_notes
from farekern.publishing.gtfs.stops import FeedStops
from farekern.publishing.gtfs.tickets import ADULT
from farekern.publishing.gtfs.v1 import add_v1
from farekern.publishing.gtfs.v2 import add_v2
from farekern.results import Result
from farekern.support.matrices import Flags


def write_feed(
    engine: Engine,
    result: Result,
    old: Path,
    new: Path,
    *,
    currency: str | None,
    encoding: str | None,
    listed: PriceList,
) -> list[str]:
    """Write a zip straight to `new`, and return notes for the user."""
    source, notes = Source(old, encoding=encoding), list[str]()
    stops = FeedStops(source, engine.instance.stops)
    named = engine.instance.about.get("currency", ""), engine.settings.labels.currency
    money = find_currency(currency, old_currency(source), *named)
    fares = find_fares(
        engine, result, listed, money, partial(_have_direct_ride, old, encoding), notes
    )
    files = NewFiles(source, keep=lambda name: not is_fare_table(name))
    add_v2(files, fares, stops, notes)
    add_v1(files, fares, stops, notes)
    notes += removal_notes(source)
    if any(map(is_fare_table, old_cells(source, "translations.txt", "table_name"))):
        count = files.edit("translations.txt", "table_name", _unless_of_fares)
        notes.append(
            f"translations.txt is changed: rows about the old fares are removed ({count:,})."
        )
    if source.others:
        notes.append(
            f"Not copied, as they lie outside the feed's own folder: {examples(source.others)}."
        )
    files.write(new)
    return [_summary(fares, files), *notes]


def _unless_of_fares(table: str) -> str | None:
    return None if is_fare_table(table.strip()) else table


def _have_direct_ride(old: Path, encoding: str | None, instance: Instance) -> Flags:
    try:
        feed = read_feed(old, date=instance.about.get("date"), encoding=encoding)
    except InputError:  # a later edition has no service on that date
        feed = read_feed(old, encoding=encoding)
    station = np.array([feed.station_of.get(stop, -1) for stop in instance.stops.id.tolist()])
    ends = station[instance.pairs.origin], station[instance.pairs.destination]
    ridden = np.concatenate([np.unique(rides.section) for rides in direct_rides(feed.courses)])
    return np.asarray(np.isin(section_of(feed.courses, *ends), ridden) & (np.minimum(*ends) >= 0))


def _summary(fares: Fares, files: NewFiles) -> str:
    versions = "v2 and v1" if "fare_attributes.txt" in files.rows else "v2"
    counts = {
        "area": files.rows.get("areas.txt", 0),
        "product": len(fares.products),
        "leg rule": files.rows["fare_leg_rules.txt"],
    }
    sizes = ", ".join(f"{count:,} {noun}{'s' * (count != 1)}" for noun, count in counts.items())
    others = ", ".join(list(fares.tickets)[1:])
    return (
        f"The feed gives the ticket {fares.tickets[ADULT]!r} in {fares.currency.code} as Fares "
        f"{versions}: {sizes}." + f" Rider categories beside adults: {others}." * bool(others)
    )
