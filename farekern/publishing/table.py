"""The table of every trip's price, and what its reader should know.

A stop is paired with itself only if that trip is counted or has a fare of its own. A ticket that is
named like another column gets `_price` added. Prices have up to twelve digits. An uncounted pair
that no rule of the feed prices stays empty, and is not given the median fare.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from farekern.analyses.breaches import broken_rules, limit_checks
from farekern.engine.core import Engine
from farekern.errors import InputError
from farekern.importers.examples import examples
from farekern.importers.gtfs.source import Source
from farekern.importers.gtfs.uncounted import import_options
from farekern.model.all_pairs import Router, all_pairs
from farekern.model.binding import build_tariff
from farekern.model.instance import Floats, Instance
from farekern.model.price_list import PriceList, price_columns
from farekern.problem import Problem
from farekern.publishing.gtfs.fares import name_pairs
from farekern.publishing.gtfs.money import Currency, find_currency
from farekern.publishing.gtfs.old_fares import old_currency
from farekern.results import Columns, Result, Solution, detail_of
from farekern.storage.fare_table import LABELS

TODAY = "today"


class FareTable(Columns):
    """Columns by name, as `pandas.DataFrame` accepts. An unknown price is NaN."""

    result: Result  # at the published fares
    warnings: tuple[str, ...] = ()  # what to mend, or to accept, before the table is printed
    notes: tuple[str, ...] = ()  # those, and all else that a reader should know


def all_prices(
    engine: Engine, result: Result, new: PriceList, today: PriceList
) -> tuple[dict[str, Floats], list[str]]:
    """Return the columns of prices, and the names of those that are new. `engine` is today's."""
    size, taken = len(new.instance.pairs.origin), (*LABELS, TODAY)
    fares = new.tariff.vector(result.fares)
    after = price_columns(new.tariff, fares, size, detail_of(result).market.segments, taken)
    listed = (today.tariff, today.tariff.listed, size, engine.travellers)
    # Tickets that only a few may buy, such as a child's, are not what the trip costs today.
    allowed = max(engine.travellers, key=lambda who: who.counts.sum()).tickets
    before = price_columns(*listed, (*taken, *after), f"{TODAY}_")
    tickets = zip(today.tariff.tickets, before.values(), strict=False)
    cheapest = np.min([own for name, own in tickets if allowed is None or name in allowed], axis=0)
    return {TODAY: cheapest, **after, **(before if len(before) > 1 else {})}, list(after)


def labels_of(instance: Instance) -> Columns:
    # As objects, since millions of pairs then share their stops' few strings.
    stops, pairs = instance.stops, instance.pairs
    columns = (
        texts.astype(object)[end]
        for texts in (stops.id, stops.name)
        for end in (pairs.origin, pairs.destination)
    )
    return dict(zip(LABELS, columns, strict=True))


def table_currency(engine: Engine, given: str | None, feed: Path | None) -> Currency:
    """Where none is named, money has two decimals."""
    if given is not None:
        return find_currency(given, "", "", None)
    of_instance, of_feed = engine.instance.about.get("currency", ""), ""
    with suppress(InputError):
        if feed and not of_instance:
            encoding = import_options(engine.instance).get("encoding")
            of_feed = old_currency(Source(feed, encoding=encoding))
        return find_currency(None, of_feed, of_instance, engine.settings.labels.currency)
    return Currency("", 2)


def fare_warnings(problem: Problem, result: Result) -> Iterator[str]:
    if broken := [f"{rule} (by {by})" for rule, by in broken_rules(problem, result).shown()]:
        yield f"These fares break the tariff's rules: {examples(broken, 12)}."
    for key, how in limit_checks(problem, result).items():
        if how:
            yield f"These fares break the limit {key}: {how}."
    flagged = result.flagged if isinstance(result, Solution) else {}
    for why in dict.fromkeys(flagged.values()):
        fares = examples(fare for fare in flagged if flagged[fare] == why)
        yield f"The table uses fares that are no advice ({why}): {fares}. Set them yourself."


def price_warnings(instance: Instance, new: dict[str, Floats], money: Currency) -> Iterator[str]:
    odd = {
        name: abs(money.units(prices) / 10**money.decimals - prices) > 0
        for name, prices in new.items()
    }
    if names := [name for name in odd if odd[name].any()]:
        unit, example = money.text(1), new[names[0]][odd[names[0]]][0]
        yield (
            f"Some prices of {examples(names)} are not multiples of {unit}, such as "
            f"{example:.12g}, and the table does not round them. To get prices that can be paid, "
            f"round in the ticket's formula, as in round(level * fare, {unit}) * trips."
        )
    for name, prices in new.items():
        if (prices < 0).any():
            yield f"The price of {name} is below 0 for {name_pairs(instance, prices < 0)}."


def unknown_prices(
    engine: Engine, listed: PriceList, prices: dict[str, Floats], router: Router | None
) -> Iterator[str]:
    """Name the pairs that lack one of a tariff's prices, with the cause for the first of them."""
    lacking = {name: np.isnan(own) for name, own in prices.items() if np.isnan(own).any()}
    if not lacking:
        return
    unknown, name = np.any(list(lacking.values()), axis=0), listed.tariff.name
    first = int(listed.instance.pairs.origin[unknown.argmax()])
    pairs = all_pairs(engine.instance, range(first, first + 1), router)
    try:  # the error that a count on such a pair would raise
        attributes = engine.attributes.on(pairs, lenient=False)
        build_tariff(name, engine.settings.tariffs[name], attributes)
        cause = "The formula divides by zero or overflows there."
    except InputError as error:
        cause = f"In {error} {_remedy(engine.instance, str(error), router)}".strip()
    yield (
        f"The price of {examples(lacking)} is unknown, and left empty, for "
        f"{name_pairs(listed.instance, unknown)}. {cause}"
    )


def _remedy(instance: Instance, error: str, router: Router | None) -> str:
    is_feed = instance.about.get("source") == "GTFS"
    if "but is empty" not in error and "= ''" not in error:
        return "Add that fare to its table." * ("is not listed" in error)  # others name their own
    if is_feed and not (router or instance.uncounted.is_routed):
        return "For `fare` and `transfers`, give the feed that was imported with --feed."
    return (
        f"Give such pairs that attribute in a row of the demand with 0 trips"
        f"{', or a fare rule in the feed' * is_feed}, and import again."
    )
