"""A tariff's single fares as products, and the areas or changes of vehicle that choose them."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from farekern.engine.core import Engine
from farekern.errors import InputError
from farekern.importers.examples import busiest_pairs, examples
from farekern.model.attributes import TRANSFERS
from farekern.model.instance import Floats, Instance
from farekern.model.price_list import PriceList
from farekern.publishing.gtfs.areas import Areas, Integers, deciding_zones, find_areas
from farekern.publishing.gtfs.money import UNKNOWN, Currency
from farekern.publishing.gtfs.tickets import single_fares
from farekern.publishing.gtfs.zones import possible_zones
from farekern.results import Result
from farekern.support.matrices import Flags

_DEAREST = 1e11  # beyond this, a float no longer holds every minor unit
_OF_THE_PATH = ("km", "minutes", "zones_crossed", TRANSFERS)


@dataclass(frozen=True, eq=False)
class Fares:
    instance: Instance  # with the pairs of the price list
    currency: Currency
    tickets: dict[str, str]  # by rider category, with the adult's first
    products: list[list[int]]  # each category's price in minor units, or UNKNOWN
    areas: Areas | None = None  # None if every journey starts with the first product
    change: int | None = None  # the product that each change of vehicle then adds, if any

    def product_id(self, product: int) -> str:
        prices = (self.currency.text(u) if u != UNKNOWN else "none" for u in self.products[product])
        return "_".join(["fare", *prices])


def find_fares(
    engine: Engine,
    result: Result,
    listed: PriceList,
    currency: Currency,
    have_direct_ride: Callable[[Instance], Flags],
    notes: list[str],
) -> Fares:
    instance = listed.instance
    offers = single_fares(engine, listed, listed.tariff.vector(result.fares), notes)
    tickets = {category: offer.ticket for category, offer in offers.items()}
    prices = np.column_stack([offer.prices for offer in offers.values()])
    _check(instance, prices, list(tickets.values()), currency, notes)
    known = ~np.isnan(prices[:, 0])
    products, product = _distinct(currency.units(prices[known]))

    areas = change = None
    if len(products) > 1:
        formula = engine.settings.tariffs[result.tariff].tickets[next(iter(tickets.values()))]
        words = re.findall(r"\w+", formula)
        by_ride = _by_ride(instance, prices, words, have_direct_ride, notes)
        if by_ride is None:
            areas = _by_areas(engine, listed, words, known, product, notes)
        else:
            products = [
                list(own) for own in dict.fromkeys(map(tuple, currency.units(by_ride).tolist()))
            ]
            change = len(products) - 1
    if not known.all():
        notes.append(
            f"The tariff has no price for {name_pairs(instance, ~known)}. In the feed they cost "
            "what other pairs between the same areas do, or have no fare."
        )
    return Fares(instance, currency, tickets, products, areas, change)


def name_pairs(instance: Instance, chosen: Flags) -> str:
    """Count some pairs, and name the busiest."""
    count, named = int(chosen.sum()), busiest_pairs(instance, chosen)
    return f"{count:,} of {len(chosen):,} pairs ({'such as ' * (count > 3)}{named})"


def _check(
    instance: Instance, prices: Floats, tickets: list[str], currency: Currency, notes: list[str]
) -> None:
    for ticket, own in zip(tickets, prices.T, strict=True):
        if (wrong := (own < -1e-9) | (own > _DEAREST)).any():
            raise InputError(
                f"GTFS cannot give a fare such as {own[wrong][0]:g}, which the ticket {ticket!r} "
                f"has for {name_pairs(instance, wrong)}. Change the fares, or bound the "
                "formula, as with max(..., 0)."
            )
    shift = np.nan_to_num(abs(currency.units(prices) / 10**currency.decimals - prices))
    if (rounded := (shift > 1e-9 * np.maximum(1, prices)).any(axis=1)).any():
        notes.append(
            f"Prices are rounded to {currency.text(1)} {currency.code} for "
            f"{name_pairs(instance, rounded)}. For totals and limits that hold at the published "
            f"prices, round in the formula: round(..., {currency.text(1)})."
        )


def _distinct(units: NDArray[np.int64]) -> tuple[list[list[int]], NDArray[np.intp]]:
    """Return the distinct rows in order, and each row's place. np.unique by rows is far slower."""
    place = np.zeros(len(units), np.intp)
    for column in units.T:
        own = np.unique(column, return_inverse=True)[1]
        _, first, place = np.unique(
            place * len(units) + own, return_index=True, return_inverse=True
        )
    return units[first].tolist(), place


def _by_areas(
    engine: Engine,
    listed: PriceList,
    words: list[str],
    known: Flags,
    product: Integers,
    notes: list[str],
) -> Areas:
    pairs, settings = listed.instance.pairs, engine.settings
    priced = pairs.origin[known], pairs.destination[known], product
    zones = deciding_zones(possible_zones(engine.attributes, words), *priced)
    if not (listed.complete or zones):
        raise InputError(
            "On a network this large, only the counted pairs are priced, and a feed needs them "
            "all. It can be written for a flat fare, or for fares that go by the zones at a trip's "
            "ends. Give the stops such zones, or leave --gtfs out."
        )
    areas = find_areas(len(listed.instance.stops.id), zones, *priced, complete=listed.complete)
    if not listed.complete and (missing := (areas.products == UNKNOWN).sum()):
        notes.append(
            f"The feed has no fare for {missing:,} of {areas.products.size:,} pairs of zones, as "
            "nobody was counted between them."
        )
    sources = (settings.bands[word].of if word in settings.bands else word for word in words)
    if by_path := [own for own in sources if own in (*_OF_THE_PATH, *settings.paths)]:
        notes.append(
            f"The tariff goes by the path ({examples(by_path)}), but GTFS only by a journey's "
            "first and last stop. The feed gives a pair the table's price on any path."
        )
    return areas


def _by_ride(
    instance: Instance,
    prices: Floats,
    words: list[str],
    have_direct_ride: Callable[[Instance], Flags],
    notes: list[str],
) -> Floats | None:
    """Return the prices of the first ride and of each change, if these explain every price."""
    changes = instance.pairs.attributes.get(TRANSFERS)
    if changes is None or changes.dtype.kind != "f" or not {TRANSFERS, "fare"} & set(words):
        return None
    counts, known = np.asarray(changes, np.float64)[:, None], ~np.isnan(prices[:, 0])
    first = prices[np.argmin(np.where(known, counts[:, 0], np.inf))]
    dearest = np.nanargmax(prices[:, 0])
    each = (prices[dearest] - first) / max(1, counts[dearest, 0])
    along = np.isclose(prices, first + each * counts, rtol=1e-9).all(axis=1) | ~known
    once = np.isclose(prices, first, rtol=1e-9).all(axis=1) | ~known
    if (each < 0).any() or not (along | once).all():
        return None
    # The attribute `fare` is that of a direct ride where there is one, whatever the path.
    direct = have_direct_ride(instance)
    if not np.where(direct, once, along).all():
        if TRANSFERS not in words or not along.all():
            return None
        notes.append(
            f"The path changes vehicles, but there is also a direct ride, for "
            f"{name_pairs(instance, direct & ~once)}. The feed charges no change on that ride, "
            "so an import gives them less than the table."
        )
    return np.array([first, each])
