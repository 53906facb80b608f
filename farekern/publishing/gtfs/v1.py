"""The files of Fares v1, where they can give the same prices as v2."""

from collections import Counter
from itertools import product

import numpy as np

from farekern.importers.gtfs.fares.files import rows
from farekern.importers.gtfs.source import Source
from farekern.publishing.gtfs.areas import Areas
from farekern.publishing.gtfs.fares import Fares
from farekern.publishing.gtfs.files import NewFiles
from farekern.publishing.gtfs.money import UNKNOWN
from farekern.publishing.gtfs.old_fares import old_cells
from farekern.publishing.gtfs.stops import FeedStops


class _Inexpressible(Exception):
    """The message says why."""


def add_v1(files: NewFiles, fares: Fares, stops: FeedStops, notes: list[str]) -> None:
    agencies = _agencies(files.old)
    try:
        if fares.change:
            raise _Inexpressible("they have no price for a change of vehicle")
        if len(agencies) > 1 and fares.change is None:
            raise _Inexpressible(
                f"each would hold for one of the {len(agencies)} agencies, and a journey may use "
                "several"
            )
        by_zones = _by_zones(fares.areas, stops.zones(fares.areas)) if fares.areas else {}
    except _Inexpressible as reason:
        notes.append(
            f"Fares v1 are left out, as {reason}. Apps that read only v1 will show no price."
        )
        return
    methods = Counter(
        own
        for own in old_cells(files.old, "fare_attributes.txt", "payment_method")
        if own in ("0", "1")
    )
    method = max("01", key=methods.__getitem__)
    prices = [fares.currency.text(own[0]) for own in fares.products]
    # A fare that no rule names would hold for every journey.
    sold = [prices[own] for own in sorted(set(by_zones.values()))] if fares.areas else prices
    terms = fares.currency.code, method, "" if fares.change is None else 0
    files.add(
        "fare_attributes.txt",
        "fare_id,price,currency_type,payment_method,transfers,agency_id",
        (
            (f"fare_{price}" + f"_{agency}" * (len(agencies) > 1), price, *terms, agency)
            for price, agency in product(dict.fromkeys(sold), agencies)
        ),
    )
    if by_zones:
        rules = ((f"fare_{prices[own]}", *zones) for zones, own in sorted(by_zones.items()))
        files.add("fare_rules.txt", "fare_id,origin_id,destination_id", rules)
    if len(methods) != 1:
        when = "before boarding" if method == "1" else "on board"
        notes.append(
            f"Fares v1 must say when riders pay. Assumed: {when} (payment_method {method})."
        )
    if len(fares.tickets) > 1:
        notes.append("Fares v1 have no rider categories, so they give only the adult's price.")


def _agencies(old: Source) -> list[str]:
    """Return those that run routes."""
    listed = {row["agency_id"] for row in rows(old, "agency.txt", ())}
    running = listed & {row["agency_id"] for row in rows(old, "routes.txt", ("route_id",))}
    return sorted(running or listed or {""})


def _by_zones(areas: Areas, zones: dict[int, set[str]]) -> dict[tuple[str, str], int]:
    found: dict[tuple[str, str], int] = {}
    for origin, row in enumerate(areas.products):
        for destination in np.flatnonzero(row != UNKNOWN).tolist():
            own = int(row[destination])
            for ends in product(sorted(zones.get(origin, ())), sorted(zones.get(destination, ()))):
                if not all(ends):
                    raise _Inexpressible("they go by zone_id, which some stops in stops.txt lack")
                if found.setdefault(ends, own) != own:
                    raise _Inexpressible(
                        f"they go by the zone_id in stops.txt, and trips from zone {ends[0]} to "
                        f"zone {ends[1]} have several prices"
                    )
    return found
