"""Give each pair the adult single fare that a GTFS feed lists for its path."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.importers.examples import busiest_pairs
from farekern.importers.gtfs.fares.choice import Choice
from farekern.importers.gtfs.fares.files import rows
from farekern.importers.gtfs.fares.rides import price_pairs
from farekern.importers.gtfs.fares.tariff import Tariff
from farekern.importers.gtfs.fares.v1 import TariffV1
from farekern.importers.gtfs.fares.v2 import TariffV2
from farekern.importers.gtfs.feed import Feed
from farekern.importers.gtfs.routing.journeys import Journeys
from farekern.model.instance import Floats, Instance

# Files that bear on fares, by the file without which they price nothing.
_DEPENDENT_FILES = {
    "fare_attributes.txt": ("fare_rules.txt",),
    "fare_leg_rules.txt": (
        "fare_products.txt",
        "fare_transfer_rules.txt",
        "fare_leg_join_rules.txt",
    ),
}
_EXTENSION_FILES = ("fare_rider_categories.txt", "fare_capping.txt", "fare_containers.txt")
# The reader finds a file's header and delimiter by a column that it knows.
_KEY_COLUMN = {
    "fare_attributes.txt": "fare_id",
    "fare_rules.txt": "fare_id",
    "fare_leg_rules.txt": "fare_product_id",
    "fare_products.txt": "fare_product_id",
    "fare_transfer_rules.txt": "fare_transfer_type",
    "fare_leg_join_rules.txt": "from_network_id",
}


def with_fares(
    instance: Instance,
    feed: Feed,
    journeys: Journeys,
    *,
    chosen: Sequence[str] = (),
    assume: bool = True,
) -> tuple[Instance, list[str]]:
    """Return the instance with the pair attribute `fare` and its currency, and notes for the user.

    `journeys` are those of the instance's pairs. If no pair can be priced, there is
    no attribute. A pair that has no fare gets the median, or without `assume` NaN.
    Of several fares that fit, those whose ids are `chosen` come first.
    """
    notes: list[str] = []
    choice = Choice(chosen)
    tariffs = read_tariffs(feed, choice, notes)
    if assume:  # a later feed may have other ids
        choice.check()
    if not tariffs:
        return instance, [*notes, "The feed lists no fares, so the pairs have no attribute `fare`."]
    about = dict(instance.about)
    if tariffs[0].currency:
        about["currency"] = tariffs[0].currency
    else:
        notes.append("The fare files name no currency.")
    if not len(instance.pairs.origin):
        return replace(instance, about=about), notes

    fares = listed_fares(journeys, feed, tariffs)
    notes += choice.notes()
    if (unpriced := np.isinf(fares)).any():
        missing = _describe(instance, unpriced)
        direct = price_pairs(journeys, feed, tariffs[0], direct=True)
        fares = np.where(unpriced, direct, fares)
        left = np.isinf(fares)
        if left.all():
            notes.append(f"{missing} The pairs have no attribute `fare`.")
            return replace(instance, about=about), notes
        median = _median(fares[~left], instance.pairs.transit[~left])
        fares[left] = median if assume else np.nan
        fallbacks = {
            "the fare of a direct ride between the pair's ends": (unpriced & ~left).sum(),
            f"the median fare of the other trips, {median:.10g}": left.sum() * assume,
        }
        about["fare_fallback"] = "; ".join(
            f"{fallback} (pairs: {count:,})" for fallback, count in fallbacks.items() if count
        )
        about["fare_fallback_pairs"] = str(unpriced.sum())
        if about["fare_fallback"]:
            notes.append(f"{missing} Assumed: {about['fare_fallback']}.")
    fares = fares.round(6)  # a sum of prices should equal the price as one would write it
    pairs = replace(instance.pairs, attributes={**instance.pairs.attributes, "fare": fares})
    return replace(instance, pairs=pairs, about=about), notes


def listed_fares(journeys: Journeys, feed: Feed, tariffs: Sequence[Tariff]) -> Floats:
    """Return each journey's fare in the first tariff that has one, or else infinity."""
    fares = price_pairs(journeys, feed, tariffs[0])
    for older in tariffs[1:]:
        if (unpriced := np.isinf(fares)).any():
            fares = np.where(unpriced, price_pairs(journeys, feed, older), fares)
    return fares


def read_tariffs(feed: Feed, choice: Choice, notes: list[str]) -> list[Tariff]:
    """Return the feed's tariffs, v2 first as the specification recommends."""

    def filled(file: str) -> bool:
        try:
            return next(rows(feed.source, file, [_KEY_COLUMN[file]]), None) is not None
        except InputError:
            return True  # reported if the file is needed

    for needed, files in _DEPENDENT_FILES.items():
        if not filled(needed):
            notes += [f"{f} is not used: {needed} is missing or empty." for f in files if filled(f)]
    extensions = filter(feed.source.has, _EXTENSION_FILES)
    notes += [f"{file} is not used: it is not standard GTFS." for file in extensions]
    tariffs: list[Tariff] = []
    for version, file, read in (
        ("v2", "fare_leg_rules.txt", TariffV2),
        ("v1", "fare_attributes.txt", TariffV1),
    ):
        try:
            tariffs += [read(feed, choice, notes)] if filled(file) else []
        except InputError as error:
            feed.source.faults.report(error, f"all fares {version} are left out")
    if len(tariffs) == 2:
        if not tariffs[0].currency:
            tariffs[0].currency = tariffs[1].currency
        if tariffs[0].currency != tariffs[1].currency:
            notes.append("fare_attributes.txt is not used: fares v2 are in another currency.")
            return tariffs[:1]
        if choice.chosen and choice.listed["v2"].isdisjoint(choice.chosen):
            notes.append("The feed has fares v1 and v2; v1 comes first, as --fare-id names it.")
            return tariffs[::-1]
        notes.append("The feed has fares v1 and v2; v1 prices only the pairs that v2 does not.")
    return tariffs


def _describe(instance: Instance, unpriced: NDArray[np.bool_]) -> str:
    trips = instance.pairs.transit[unpriced].sum()
    return (
        f"No fare rule prices {unpriced.sum():,} of {len(unpriced):,} pairs "
        f"({trips:,.0f} trips), such as {busiest_pairs(instance, unpriced)}."
    )


def _median(fares: Floats, trips: Floats) -> float:
    order = np.argsort(fares)
    riders = np.cumsum(trips[order] if trips.any() else np.ones(len(trips)))
    return float(fares[order[np.searchsorted(riders, riders[-1] / 2)]])
