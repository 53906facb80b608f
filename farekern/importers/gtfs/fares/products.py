"""GTFS fares v2: what each product costs an adult, with each fare medium.

An adult's products are those of the default rider category, or of none. If no default is marked,
the categories named like an adult's count, or else the dearest. A product sold only to another
category is used where nothing else fits, unless that category is named like a concession.
"""

import math
from collections import defaultdict
from typing import NamedTuple

from farekern.importers.examples import examples
from farekern.importers.gtfs.fares.choice import Choice
from farekern.importers.gtfs.fares.files import Row, in_main_currency, note_rows, read_price, rows
from farekern.importers.gtfs.fares.names import (
    Rank,
    has_night_fare,
    is_adult,
    is_concession,
    is_pass,
    rank_of,
)
from farekern.importers.gtfs.source import Source

ANY_MEDIUM = -1


class Product(NamedTuple):
    """One price of a product."""

    id: str
    price: float  # infinite if it cannot be read
    rank: Rank = Rank.SINGLE
    category: str = ""  # only if it is not an adult's
    media: int = ANY_MEDIUM  # a bit for each medium that has this price


def read_products(
    source: Source, choice: Choice, notes: list[str]
) -> tuple[str, dict[str, list[Product]]]:
    """Return the currency, and each product's prices: none if an adult cannot buy it."""
    listed = list(rows(source, "fare_products.txt", ("fare_product_id", "amount")))
    choice.listed["v2"] = {row["fare_product_id"] for row in listed}
    currency, kept = in_main_currency(listed, "currency", notes)
    # An amount may be negative, as a discount on a transfer.
    priced = [(row, read_price(source, row, "amount", currency, -math.inf)) for row in kept]
    adult, concessions = _categories(source, priced, notes)
    for_adults = {row["fare_product_id"] for row in kept if row["rider_category_id"] in adult}
    bits: dict[str, int] = {}
    media: dict[Product, int] = defaultdict(int)
    others, by_night = [], has_night_fare(map(_name, kept))
    for row, price in priced:
        name, category, medium = (
            row[column] for column in ("fare_product_id", "rider_category_id", "fare_media_id")
        )
        chosen = name in choice.chosen
        if category not in adult and (
            name in for_adults or (category in concessions and not chosen)
        ):
            others.append(row)
            continue
        rank = Rank.CHOSEN if chosen else _rank(row, by_night)
        product = Product(name, price, rank, "" if category in adult else category)
        media[product] |= bits.setdefault(medium, 1 << len(bits)) if medium else ANY_MEDIUM
    names = examples(row["fare_product_id"] for row in others)
    note_rows(notes, others, f"as not for the default rider category ({names})")
    products: dict[str, list[Product]] = {row["fare_product_id"]: [] for row in listed}
    for product, own in media.items():
        products[product.id].append(product._replace(media=own))
    if limited := [p.id for p in media if p.category and p.rank != Rank.CHOSEN]:
        notes.append(
            f"fare_products.txt: the default rider category has no price for {examples(limited)}; "
            "used only where no other product fits."
        )
    if varying := [name for name, own in products.items() if len({p.price for p in own}) > 1]:
        notes.append(
            f"fare_products.txt: the price of {examples(varying)} depends on the fare medium; "
            "each journey is paid with the medium that is cheapest for it."
        )
    return currency, products


def _name(row: Row) -> str:
    return row["fare_product_name"] or row["fare_product_id"]


def _rank(row: Row, by_night: bool) -> Rank:
    if row["rider_category_id"]:
        return Rank.PASS if is_pass(_name(row), by_night) else Rank.SINGLE
    return rank_of(_name(row), by_night)


def _categories(
    source: Source, priced: list[tuple[Row, float]], notes: list[str]
) -> tuple[set[str], set[str]]:
    """Return the rider categories of adults, with the empty one, and those of concessions."""
    listed = list(rows(source, "rider_categories.txt", ("rider_category_id",)))
    cheapest: dict[str, float] = {}
    for row, price in priced:
        if category := row["rider_category_id"]:
            paid = price if price > 0 else math.inf
            cheapest[category] = min(paid, cheapest.get(category, math.inf))
    names = {category: category for category in cheapest} | {
        row["rider_category_id"]: row["rider_category_name"] or row["rider_category_id"]
        for row in listed
    }
    adult = {row["rider_category_id"] for row in listed if row["is_default_fare_category"] == "1"}
    concessions = {category for category, name in names.items() if is_concession(name)}
    if cheapest and not adult:
        adult = {category for category in cheapest if is_adult(names[category])}
        how = "by name"
        unnamed = [c for c in cheapest if c not in concessions and cheapest[c] < math.inf]
        if not adult and unnamed:
            adult, how = {max(unnamed, key=cheapest.__getitem__)}, "as the dearest"
        notes.append(
            f"rider_categories.txt marks no default category; taken as adult, {how}: "
            f"{examples(sorted(adult)) or 'none'}."
        )
    return adult | {""}, concessions


def note_unknown_products(
    rules: list[Row], products: dict[str, list[Product]], notes: list[str]
) -> None:
    unknown = [r for r in rules if r["fare_product_id"] and r["fare_product_id"] not in products]
    note_rows(notes, unknown, "as fare_product_id is not in fare_products.txt")
