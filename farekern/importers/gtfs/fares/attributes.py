"""GTFS fares v1: the fares in fare_attributes.txt, and which of them are an adult's.

Ids often say nothing, so fares with the same rules are told apart like this:

- One named like "adult" or "regular" is taken, if the terms of transfer are the same.
- One named like "express", "first class" or "2 zones" is passed over, unless all are.
- If the dearer allows more transfers or more time, a journey takes whichever is cheaper for it. But
  any number of transfers for 24 hours or more makes it a day pass.
- A free fare yields to one that is not free.
- If the dearer allows no more, it is taken, since the cheaper must be a concession. But a far
  dearer one is taken for a pass.
- Among a few doubled entries in a table of origins and destinations, the cheaper is taken, as on a
  loop that passes a stop twice.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from functools import cache
from typing import NamedTuple

from farekern.errors import InputError
from farekern.importers.gtfs.fares.choice import Choice
from farekern.importers.gtfs.fares.files import Row, in_main_currency, read_price, rows
from farekern.importers.gtfs.fares.names import Rank, has_night_fare, is_adult, is_special, rank_of
from farekern.importers.gtfs.source import Source

_DAY_MINUTES = 24 * 60
# A fare of this many times the cheapest is taken for a pass. Agencies tend to number the adult's
# fare first, so that one gets more room.
_PASS_RATIO, _PASS_RATIO_IF_FIRST = 4, 10

Scope = tuple[str, str, str, frozenset[str]]  # a rule's route, origin, destination and zones passed


class Fare(NamedTuple):
    id: str
    price: float  # infinite if it cannot be read
    agency: str
    transfers: float
    minutes: float
    rank: Rank

    def allows_all_of(self, other: "Fare") -> bool:
        return self.transfers >= other.transfers and self.minutes >= other.minutes


def read_fares(source: Source, choice: Choice, notes: list[str]) -> tuple[str, dict[str, Fare]]:
    """Return the currency, and the fares by id in the file's order."""
    listed = list(rows(source, "fare_attributes.txt", ("fare_id", "price")))
    choice.listed["v1"] = {row["fare_id"] for row in listed}
    currency, kept = in_main_currency(listed, "currency_type", notes)
    fares: dict[str, Fare] = {}
    by_night = has_night_fare(choice.listed["v1"])
    for row in kept:
        name, price = row["fare_id"], read_price(source, row, "price", currency)
        transfers = _limit(source, row, "transfers", math.inf)
        minutes = _limit(source, row, "transfer_duration", 0) / 60 or math.inf
        if math.isnan(transfers + minutes) or not transfers:
            transfers, minutes = 0, 0
        rank = Rank.CHOSEN if name in choice.chosen else rank_of(name, by_night)
        fare = Fare(name, price, row["agency_id"], transfers, minutes, rank)
        if (earlier := fares.setdefault(name, fare)) != fare:
            error = row.error("fare_id", "unique: an earlier row gives it other terms")
            source.faults.report(error, "the dearest of its rows counts")
            fares[name] = max(earlier, fare, key=lambda f: (f.price < math.inf, f.price))
    return currency, fares


def _limit(source: Source, row: Row, column: str, empty: float) -> float:
    """Return a limit on transfers, or NaN if it cannot be read."""
    try:
        return row.number(column, empty)
    except InputError as error:
        if row[column].lower() in ("-1", "unlimited"):
            source.faults.report(error, "it is read as no limit")
            return math.inf
        source.faults.report(error, "the fare allows no transfer")
        return math.nan


def ranked(fares: dict[str, Fare], scopes: Mapping[str, Set[Scope]]) -> dict[str, Fare]:
    """Tell apart the fares that have the same rules, where their names do not."""
    alike = defaultdict(list)
    for fare in _singles(fares):
        alike[fare.agency, frozenset(scopes.get(fare.id, ()))].append(fare)
    table = [key for key in alike if key[1] and all(rule[1] and rule[2] for rule in key[1])]
    loops = set() if _mostly_doubled([alike[key] for key in table]) else set(table)
    doubtful = [
        fare
        for key, group in alike.items()
        if len(group) > 1 and (key not in loops or _has_adult(group))
        for fare in _doubtful(group)
    ]
    return fares | {fare.id: fare._replace(rank=Rank.DOUBTFUL) for fare in doubtful}


def overruled(
    fares: dict[str, Fare], scopes: Mapping[str, Set[Scope]], choice: Choice
) -> set[tuple[str, Scope]]:
    """Return the rules of concessions whose fare shares only some of its rules with the adult's.

    That shows by an adult's name, or by a doubled table. Otherwise the dearer may go further.
    """
    alike = defaultdict(list)
    for fare in _singles(fares):
        for scope in scopes.get(fare.id, ()):
            alike[fare.agency, scope].append(fare)
    table = {key for key in alike if key[1][1] and key[1][2]}
    doubled = table if _mostly_doubled([alike[key] for key in table]) else set()
    among = cache(_doubtful)
    found = set()
    for key, group in alike.items():
        if len(group) > 1 and (key in doubled or _has_adult(group)):
            others = among(tuple(group))
            if kept := [fare for fare in group if fare not in others]:
                choice.record(kept[0], others)
                found |= {(fare.id, key[1]) for fare in others}
    return found


def _singles(fares: dict[str, Fare]) -> list[Fare]:
    """Return the fares that may be an adult's single, with id 2 before id 10."""
    singles = (fare for fare in fares.values() if fare.rank == Rank.SINGLE)
    readable = (fare for fare in singles if fare.price < math.inf or is_adult(fare.id))
    return sorted(readable, key=lambda fare: (len(fare.id), fare.id))


def _mostly_doubled(entries: Sequence[Sequence[Fare]]) -> bool:
    """Concessions double a whole table. A few doubled entries are a loop's two ways round."""
    return 2 * sum(len(entry) > 1 for entry in entries) >= len(entries)


def _has_adult(group: Sequence[Fare]) -> bool:
    return any(is_adult(fare.id) for fare in group)


def _doubtful(group: Sequence[Fare]) -> list[Fare]:
    adult = {fare.id for fare in group if is_adult(fare.id)}
    plain = [fare for fare in group if fare.id in adult or not is_special(fare.id)]
    # Without rules, a feed may list thousands of fares, but at few prices and on few terms.
    distinct = list({(fare[1:], fare.id in adult): fare for fare in plain}.values())
    return [
        fare
        for fare in (group if plain else ())
        if fare.id not in adult and (is_special(fare.id) or _is_doubtful(fare, distinct, adult))
    ]


def _is_doubtful(fare: Fare, group: list[Fare], adult: set[str]) -> bool:
    """Nobody would buy a dearer fare that allows no more, unless the cheaper is a concession."""
    if (
        fare.transfers == math.inf
        and _DAY_MINUTES <= fare.minutes < math.inf
        and any(0 < other.price < fare.price and not other.allows_all_of(fare) for other in group)
    ):
        return True  # a day pass
    rivals = [
        other
        for other in group
        if not fare.price
        or (fare.allows_all_of(other) and (other.price > fare.price or other.allows_all_of(fare)))
    ]
    if any(other.id in adult for other in rivals):
        return True
    paid = [other.price for other in rivals if other.price] or [0.0]
    singles = [price for price in paid if price < _PASS_RATIO * min(paid)]
    if paid[0] < _PASS_RATIO_IF_FIRST * min(paid):
        singles.append(paid[0])
    return fare.price != max(singles, default=0.0)
