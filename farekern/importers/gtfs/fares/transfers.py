"""GTFS fares v2: the rules for transfers, and for joining rides into one leg.

The fields of a transfer rule are read like this:

- from_leg_group_id, to_leg_group_id: an empty field stands for every group that the column does not
  name. A leg without a group has no transfers.
- transfer_count: how many transfers in a row the rule covers, even between different groups. The
  lowest count that suffices is used. After that, a leg is paid in full and the count restarts.
- duration_limit: measured from the leg before, or from the first leg if the same groups' rules
  apply several times in a row.

A join rule that names both stops applies there, and a station stands for its platforms. Any other
applies only within one station.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence, Set
from itertools import product
from typing import NamedTuple

from farekern.errors import InputError
from farekern.importers.gtfs.fares.choice import Choice
from farekern.importers.gtfs.fares.files import Row, note_rows, rows
from farekern.importers.gtfs.fares.names import Rank
from farekern.importers.gtfs.fares.products import Product, note_unknown_products
from farekern.importers.gtfs.fares.tariff import Ride
from farekern.importers.gtfs.source import Source

_GROUPS = ("from_leg_group_id", "to_leg_group_id")
_FREE = Product("", 0.0)

Groups = tuple[str, str]


class Transfer(NamedTuple):
    most: float  # transfers in a row
    minutes: float
    limit_type: int
    fare_type: int
    product: Product

    def in_time(self, first: Ride, following: Ride) -> bool:
        since = first.start_minute if self.limit_type in (0, 1) else first.end_minute
        until = following.start_minute if self.limit_type in (1, 2) else following.end_minute
        return until - since <= self.minutes


class TransferRules:
    """fare_transfer_rules.txt."""

    def __init__(
        self, source: Source, products: dict[str, list[Product]], choice: Choice, notes: list[str]
    ) -> None:
        self._choice = choice
        listed = list(rows(source, "fare_transfer_rules.txt", ("fare_transfer_type",)))
        self._named = [{row[column] for row in listed} for column in _GROUPS]
        self._rules: dict[Groups, list[Transfer]] = defaultdict(list)
        note_unknown_products(listed, products, notes)
        for row in listed:
            prices = products.get(row["fare_product_id"], []) if row["fare_product_id"] else [_FREE]
            try:
                rules = [_transfer(row, price) for price in prices]
            except InputError as error:
                source.faults.report(error, "the rule is left out, and each leg pays its own fare")
            else:
                self._rules[row[_GROUPS[0]], row[_GROUPS[1]]] += rules
        self.shortest_limit_minutes = min(
            (rule.minutes for rules in self._rules.values() for rule in rules), default=math.inf
        )

    def between(self, before: str, after: str, category: str) -> tuple[Groups, list[Transfer]]:
        """Return the fields that match two leg groups, and their rules by rising count."""
        if not before or not after:
            return ("", ""), []  # an empty field stands for groups, not for legs without one
        key = (before if before in self._named[0] else "", after if after in self._named[1] else "")
        rules = [
            rule
            for rule in self._rules.get(key, ())
            if rule.product.category in ("", category) or rule.product.rank == Rank.CHOSEN
        ]
        kept = []
        for rule in rules:
            rivals = [other.product for other in rules if other[:2] == rule[:2]]
            if rule.product.rank == min(rival.rank for rival in rivals):
                kept.append(rule)
                if rule.product.rank == Rank.CHOSEN:
                    self._choice.record(rule.product, rivals)
        return key, sorted(kept, key=lambda rule: rule.most)


def _transfer(row: Row, price: Product) -> Transfer:
    count = row.number("transfer_count", -1, least=-1)
    return Transfer(
        math.inf if count < 0 else count,
        row.number("duration_limit", math.inf) / 60,
        row.choice("duration_limit_type", 4, empty=1),
        row.choice("fare_transfer_type", 3),
        price,
    )


class JoinRules:
    """fare_leg_join_rules.txt. An empty field matches anything."""

    def __init__(self, source: Source, stops: Set[str], notes: list[str]) -> None:
        self._rules: set[tuple[Hashable, str, str]] = set()
        across, unknown = [], []
        for row in rows(source, "fare_leg_join_rules.txt", ("from_network_id", "to_network_id")):
            networks = {row["from_network_id"], row["to_network_id"]} - {""}
            ends = row["from_stop_id"], row["to_stop_id"]
            if len(networks) > 1:
                across.append(row)
            elif any(stop and stop not in stops for stop in ends):
                unknown.append(row)
            else:
                self._rules.add((min(networks, default=""), *ends))
        note_rows(notes, across, "as the specification joins only legs of one network")
        note_rows(notes, unknown, "as its stop is not in stops.txt")
        self.stops = {stop for _, *ends in self._rules for stop in ends} - {""}

    def legs(self, rides: Sequence[Ride]) -> Sequence[Ride]:
        if not self._rules:
            return rides
        legs = [rides[0]]
        for ride in rides[1:]:
            last = legs[-1]
            # Only a rule that names both stops reaches from one station to another.
            anywhere = () if ride.walked else ("",)
            stops = list(product((*last.alight.ids, *anywhere), (*ride.board.ids, *anywhere)))
            networks = frozenset(
                network
                for network in last.kinds & ride.kinds
                if any((named, *at) in self._rules for named in (network, "") for at in stops)
            )
            if networks:
                legs[-1] = last._replace(
                    kinds=networks, alight=ride.alight, end_minute=ride.end_minute
                )
            else:
                legs.append(ride)
        return legs
