"""GTFS fares v2: the products that fare_leg_rules.txt allows for a leg.

Without the column rule_priority, an empty network or area stands for every one that the column does
not name. Of two matching rules, one that fills the same fields and more wins. With that column, an
empty field matches anything. The highest priority wins, then a rule that names the network and both
areas, and then the lowest price.

Both ends of a leg are read at the priced hour, and an empty timeframe matches any time. A leg that
has no fare then, such as a night bus, gets the day's next one.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Set
from functools import cache
from itertools import product
from typing import NamedTuple

from farekern.errors import InputError
from farekern.importers.gtfs.fares.choice import Choice
from farekern.importers.gtfs.fares.files import Row, note_rows, rows
from farekern.importers.gtfs.fares.names import Rank, rank_of
from farekern.importers.gtfs.fares.products import Product, note_unknown_products
from farekern.importers.gtfs.fares.timeframes import PRICED_HOUR, hours_until
from farekern.importers.gtfs.feed import Feed

_MATCHED = ("network_id", "from_area_id", "to_area_id")
_TIMEFRAMES = ("from_timeframe_group_id", "to_timeframe_group_id")
# Proposed extensions. A rule that has one would be misread as unconditional.
_UNSUPPORTED = (
    *("min_distance", "max_distance", "contains_area_id", "contains_exactly_area_set_id"),
    *("contains_area_set_id", "service_id", "transfer_only"),
)


class LegRule(NamedTuple):
    group: str
    product: Product
    priority: float
    filled: frozenset[str]  # the fields that it matches by
    wait_hours: float  # until its timeframes hold


class LegRules:
    def __init__(
        self,
        feed: Feed,
        products: dict[str, list[Product]],
        networks: Set[str],
        choice: Choice,
        notes: list[str],
    ) -> None:
        self._choice, self._selected = choice, cache(self._select)
        listed = list(rows(feed.source, "fare_leg_rules.txt", ("fare_product_id",)))
        # The column changes what empty fields mean even when it is empty itself.
        self._prioritised = any("rule_priority" in row.cells for row in listed)
        self._named = [{row[column] for row in listed} - {""} for column in _MATCHED]
        self._rules: dict[tuple[Hashable, ...], list[LegRule]] = defaultdict(list)
        note_unknown_products(listed, products, notes)
        waits = hours_until(feed) | {"": 0.0}
        faults = defaultdict(list)
        for row in listed:
            name = row["fare_product_id"]
            wait = max(waits.get(row[column], math.inf) for column in _TIMEFRAMES)
            if not name:
                faults["fare_product_id is empty"].append(row)
            elif extension := next((c for c in _UNSUPPORTED if row[c] not in ("", "0")), None):
                faults[f"{extension} is not supported"].append(row)
            elif row["network_id"] and row["network_id"] not in networks:
                faults["no route is in its network"].append(row)
            else:
                if wait:
                    faults[f"the timeframe excludes {feed.date} at {PRICED_HOUR:02}:00"].append(row)
                if wait == math.inf:
                    continue
                filled = frozenset(column for column in _MATCHED + _TIMEFRAMES if row[column])
                priority = _priority(feed, row)
                # A rule without a price still keeps the rules below it from its legs.
                for price in products.get(name, [Product(name, math.inf, rank_of(name))]):
                    rule = LegRule(row["leg_group_id"], price, priority, filled, wait)
                    self._rules[tuple(row[column] for column in _MATCHED)].append(rule)
        for reason, faulty in faults.items():
            note_rows(notes, faulty, f"as {reason}")
        if any(rule.wait_hours for rules in self._rules.values() for rule in rules):
            notes.append("A leg that has no fare at that hour gets the day's next one.")

    def has_rule(self, network_and_areas: tuple[Hashable, ...]) -> bool:
        return network_and_areas in self._rules

    def matching(
        self, network: Hashable, board: frozenset[str], alight: frozenset[str]
    ) -> list[LegRule]:
        """Return the rules that an adult can choose from."""
        own: list[set[Hashable]] = [{network} - {""}, {*board}, {*alight}]
        # An empty field means "any" with rule_priority, and "any that no rule names" without.
        widened = [
            values | {""} if self._prioritised or not values or values - named else values
            for values, named in zip(own, self._named, strict=True)
        ]
        found = tuple(rule for key in product(*widened) for rule in self._rules.get(key, ()))
        return self._selected(found) if found else []

    def _select(self, matched: tuple[LegRule, ...]) -> list[LegRule]:
        found = _least(list(matched), lambda rule: rule.wait_hours)
        others = [rule for rule in found if _is_for_others(rule)]
        found = _least(_least(found, _is_for_others), lambda rule: -rule.priority)
        # Names decide only what the rules leave open. But "reduced" may well be the name of a
        # short trip's fare, while a pass is no single fare however exact its rule.
        best = _least(found, lambda rule: rule.product.rank != Rank.CHOSEN)
        best = self._most_exact(_least(best, lambda rule: rule.product.rank == Rank.PASS))
        best = _least(best, lambda rule: rule.product.rank)
        taken = min((rule.product for rule in best), key=lambda own: (own.price, own.id))
        self._choice.record(taken, [rule.product for rule in found + others])
        return best

    def _most_exact(self, rules: list[LegRule]) -> list[LegRule]:
        if self._prioritised:
            return _least(rules, lambda rule: not rule.filled.issuperset(_MATCHED))
        return [rule for rule in rules if not any(rule.filled < other.filled for other in rules)]


def _is_for_others(rule: LegRule) -> bool:
    return bool(rule.product.category) and rule.product.rank != Rank.CHOSEN


def _least(rules: list[LegRule], key: Callable[[LegRule], float]) -> list[LegRule]:
    if len(rules) == 1:
        return rules
    least = min(map(key, rules))
    return [rule for rule in rules if key(rule) == least]


def _priority(feed: Feed, row: Row) -> float:
    try:
        return row.number("rule_priority", 0)
    except InputError as error:
        feed.source.faults.report(error, "the rule has priority 0, so that others may replace it")
        return 0
