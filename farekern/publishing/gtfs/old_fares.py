"""The old feed's fares: their files, their currency, and what goes with them."""

from collections import Counter

from farekern.errors import InputError
from farekern.importers.examples import examples
from farekern.importers.gtfs.fares.files import rows
from farekern.importers.gtfs.fares.names import Rank, rank_of
from farekern.importers.gtfs.source import Source

_OTHER_FARE_TABLES = {
    *("areas", "area_sets", "stop_areas", "networks", "route_networks"),
    *("rider_categories", "timeframes"),
}
# Terms that a scenario does not have, and the columns that show them.
_TERMS = {
    "time limits on changes": [
        ("fare_attributes.txt", "transfer_duration"),
        ("fare_transfer_rules.txt", "duration_limit"),
    ],
    "fares by route": [("fare_rules.txt", "route_id")],
    "timeframes": [("timeframes.txt", "timeframe_group_id")],
    "fare media": [("fare_media.txt", "fare_media_id")],
}


def is_fare_table(name: str) -> bool:
    """Extensions of GTFS count too, such as fare_rider_categories and fare_capping."""
    table = name.lower().removesuffix(".txt")
    return "." not in table and (table.startswith("fare_") or table in _OTHER_FARE_TABLES)


def old_cells(old: Source, file: str, *columns: str) -> list[str]:
    """Return each row's first filled cell among the columns. A file that goes may be unreadable."""
    try:
        cells = (
            next(filter(None, map(row.__getitem__, columns)), "")
            for row in rows(old, file, columns[-1:])
        )
        return list(filter(None, cells))
    except InputError:
        return []


def old_currency(old: Source) -> str:
    codes = old_cells(old, "fare_products.txt", "currency")
    counts = Counter(codes or old_cells(old, "fare_attributes.txt", "currency_type"))
    return max(sorted(counts), key=counts.__getitem__, default="")


def removal_notes(old: Source) -> list[str]:
    if not (removed := sorted(filter(is_fare_table, old.files))):
        return []
    names = old_cells(old, "fare_attributes.txt", "fare_id")
    names += old_cells(old, "fare_products.txt", "fare_product_name", "fare_product_id")
    categories = "rider_category_name", "rider_category_description", "rider_category_id"
    named = {
        "passes and concessions": [name for name in names if rank_of(name) >= Rank.PASS],
        "rider categories": old_cells(old, "rider_categories.txt", *categories),
    }
    lost = [f"{kind} ({examples(own, most=12)})" for kind, own in named.items() if own]
    lost += [term for term, own in _TERMS.items() if any(old_cells(old, *column) for column in own)]
    also = f" With them go the old {', '.join(lost)}." * bool(lost)
    return [f"The old fares are removed: {', '.join(removed)}.{also}"]
