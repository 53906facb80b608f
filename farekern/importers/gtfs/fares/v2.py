"""GTFS fares v2: the cheapest way to pay for a journey's legs and transfers.

Networks come from routes.txt or route_networks.txt, and areas from stop_areas.txt, by the platform
used. legs.py chooses each leg's rule, products.py the adult's prices, and transfers.py the rules
between legs.

The whole journey is paid with the one fare medium that is cheapest for it, and a product without a
medium goes with any. If no medium serves all legs, the rider may change it at a leg paid in full.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import cache
from itertools import product

from farekern.importers.gtfs.fares.choice import Choice
from farekern.importers.gtfs.fares.files import note_rows, rows
from farekern.importers.gtfs.fares.legs import LegRule, LegRules
from farekern.importers.gtfs.fares.products import ANY_MEDIUM, read_products
from farekern.importers.gtfs.fares.stops import StopTree
from farekern.importers.gtfs.fares.tariff import Place, Ride
from farekern.importers.gtfs.fares.transfers import Groups, JoinRules, TransferRules
from farekern.importers.gtfs.feed import Feed

# All that the price of the next leg depends on, as a plain tuple for speed:
# - the last leg's group,
# - the media with which the journey so far has this cost,
# - the last leg's price, if no transfer led to it,
# - the first leg of the latest run of transfers under one rule, and that rule's groups.
_State = tuple[str, int, float, int, Groups | None]


class TariffV2:
    """A product for each leg, changed by the transfers between legs."""

    needs_passed = False

    def __init__(self, feed: Feed, choice: Choice, notes: list[str]) -> None:
        source = feed.source
        self.currency, products = read_products(source, choice, notes)
        self._network = {
            row["route_id"]: row["network_id"]
            for file in ("routes.txt", "route_networks.txt")
            for row in rows(source, file, ("route_id",))
            if row["network_id"]
        }
        legs = LegRules(feed, products, set(self._network.values()), choice, notes)
        transfers = TransferRules(source, products, choice, notes)
        self._options, self._transfers = cache(legs.matching), cache(transfers.between)
        self._has_rule = legs.has_rule
        self.shortest_limit_minutes = transfers.shortest_limit_minutes
        self._has_media = any(p.media != ANY_MEDIUM for own in products.values() for p in own)
        stops = StopTree(source)
        self._joins = JoinRules(source, stops.parent.keys(), notes)
        assigned, unknown = defaultdict(set), []
        for row in rows(source, "stop_areas.txt", ("area_id", "stop_id")):
            if row["stop_id"] not in stops.parent:
                unknown.append(row)
            elif row["area_id"]:
                assigned[row["stop_id"]].add(row["area_id"])
        note_rows(notes, unknown, "as stop_id is not in stops.txt")
        ids = stops.known_as(self._joins.stops)
        self._places = {stop: Place(own, ids[stop]) for stop, own in stops.areas(assigned).items()}

    def place(self, stop: str) -> Place:
        return self._places.get(stop, Place(frozenset()))

    def kind(self, route: str) -> Hashable:
        return self._network.get(route, "")

    def names_ends(self, rides: Sequence[Ride]) -> bool:
        keys = product(("", *rides[0].kinds), rides[0].board.zones, rides[-1].alight.zones)
        return any(map(self._has_rule, keys))

    def price(self, rides: Sequence[Ride]) -> float:
        legs = self._joins.legs(rides)
        price = self._cheapest(legs, one_medium=True)
        if price == math.inf and self._has_media:
            price = self._cheapest(legs, one_medium=False)
        return max(0.0, price)

    def _cheapest(self, legs: Sequence[Ride], one_medium: bool) -> float:
        """Without `one_medium`, a leg that is paid in full may be paid with another medium."""
        costs: dict[_State, float] = {}
        for position, leg in enumerate(legs):
            reached: dict[_State, float] = {}
            for network in leg.kinds:
                for option in self._options(network, leg.board.zones, leg.alight.zones):
                    for state, cost in self._steps(costs, legs, position, option, one_medium):
                        if cost < reached.get(state, math.inf):
                            reached[state] = cost
            if not reached:
                return math.inf
            costs = reached
        return min(costs.values())

    def _steps(
        self,
        costs: dict[_State, float],
        legs: Sequence[Ride],
        position: int,
        option: LegRule,
        one_medium: bool,
    ) -> Iterator[tuple[_State, float]]:
        """Yield the ways to pay for the journey up to this leg."""
        group, (_, price, _, category, sold_on) = option.group, option.product
        if position == 0:
            yield (group, sold_on, price, 0, None), price
        for (before, unserved, refund, first, latest), cost in costs.items():
            run, rules = self._transfers(before, group, category)
            since = first if run == latest else position - 1
            # With each medium, the rule of the lowest count that suffices must be used.
            most, waiting = 0.0, unserved
            for rule in rules:
                if rule.most < position - since or not rule.in_time(legs[since], legs[position]):
                    continue
                if rule.most > most:
                    most, waiting = rule.most, unserved
                # The three fare_transfer_types: A + AB, A + AB + B, and AB alone.
                change = (0.0, price, -refund)[rule.fare_type]
                media = waiting & rule.product.media & (sold_on if rule.fare_type == 1 else waiting)
                if media:
                    unserved &= ~media
                    yield (group, media, 0.0, since, run), cost + rule.product.price + change
            if unserved and (media := unserved & sold_on if one_medium else sold_on):
                yield (group, media, price, position, None), cost + price
