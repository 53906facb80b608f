"""GTFS fares v1: the rules in fare_rules.txt, and the tickets that a journey needs.

The fields are read like this:

- route_id: every ride on a ticket must be on one of the fare's routes.
- origin_id, destination_id: the zones where the ticket's first ride begins and its last ends.
- contains_id: the trips' stops lie in all of these zones and in no other, even stops where nobody
  may board. A rule with a route may instead list the zones of the ride on that route.
- transfers: how often a ticket allows a change. Empty is unlimited.
- transfer_duration: seconds from the first boarding to the last. Empty or 0 is unlimited.
- agency_id: the fare covers this agency's routes, and any that its rules name.

A journey pays for the cheapest run of tickets, with three exceptions. It is not split if a rule
names both its ends. A fare that no rule names covers only rides that have no other, or only a pass
or a concession. And a dearer fare that allows no more replaces a cheaper one where its rule is
narrower, as for an express route within a zone.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

from farekern.importers.examples import examples
from farekern.importers.gtfs.fares.attributes import Fare, Scope, overruled, ranked, read_fares
from farekern.importers.gtfs.fares.choice import Choice
from farekern.importers.gtfs.fares.files import note_rows, rows
from farekern.importers.gtfs.fares.stops import StopTree
from farekern.importers.gtfs.fares.tariff import Place, Ride
from farekern.importers.gtfs.feed import Feed

_NONE: frozenset[str] = frozenset()


class _Rule(NamedTuple):
    fare: str
    on_route: bool
    origin: str
    destination: str
    contains: frozenset[str]

    def narrows(self, other: "_Rule") -> bool:
        """Tell whether it fills every field that the other fills, and more."""
        gains = {bool(own) - bool(its) for own, its in zip(self[1:], other[1:], strict=True)}
        return 1 in gains and -1 not in gains


class TariffV1:
    """Tickets that each cover one or more rides in a row."""

    def __init__(self, feed: Feed, choice: Choice, notes: list[str]) -> None:
        self._choice = choice
        self.currency, self._fares = read_fares(feed.source, choice, notes)
        self._agency = {
            row["route_id"]: row["agency_id"]
            for row in rows(feed.source, "routes.txt", ("route_id",))
        }
        self._zones = StopTree(feed.source).zones()
        self._rules_of_route, ruled = self._read_rules(feed, notes)
        scopes: dict[str, set[Scope]] = {name: set() for name in ruled}
        for route, rules in self._rules_of_route.items():
            for rule in rules:
                scopes[rule.fare].add((route, rule.origin, rule.destination, rule.contains))
        self._fares = ranked(self._fares, scopes)
        void = overruled(self._fares, scopes, choice)
        for route, rules in self._rules_of_route.items():
            rules -= {rule for rule in rules if (rule.fare, (route, *rule[2:])) in void}
        self._unruled = [fare for name, fare in self._fares.items() if name not in ruled]
        if ruled and self._unruled:
            names = examples(fare.id for fare in self._unruled)
            notes.append(
                f"fare_attributes.txt: no rule names {names}; used only where no other applies."
            )
        # Kinds are numbered, since hashing a route's rules for each journey would be slow.
        self._kinds: dict[tuple[str, frozenset[_Rule]], int] = {}
        self._agency_of_kind: dict[Hashable, str] = {}
        self._rules: dict[tuple[Hashable, str, str], list[_Rule]] = defaultdict(list)
        for rule in self._rules_of_route.get("", ()):
            self._rules[None, rule.origin, rule.destination].append(rule)
        self._cheapest, self._record = cache(self._first_of), cache(self._record_choice)
        every = [rule for rules in self._rules_of_route.values() for rule in rules]
        self.needs_passed = any(rule.contains for rule in every)
        self._has_open_ends = bool(self._unruled) or any(
            not (rule.origin and rule.destination) for rule in every
        )
        fares = self._fares.values()
        self._best_rank = min((fare.rank for fare in fares), default=0)
        self._most_transfers = max((fare.transfers for fare in fares), default=0)
        self.shortest_limit_minutes = min(
            (fare.minutes for fare in fares if fare.transfers), default=math.inf
        )

    def _read_rules(self, feed: Feed, notes: list[str]) -> tuple[dict[str, set[_Rule]], set[str]]:
        """Return the rules by route, and every fare that the file names."""
        served = {""}.union(*(self._zones.get(stop, ()) for stop in feed.station_of))
        faults = defaultdict(list)
        contains = defaultdict(set)
        rules = defaultdict(set)
        ruled = set()
        for row in rows(feed.source, "fare_rules.txt", ("fare_id",)):
            fare, route = row["fare_id"], row["route_id"]
            ruled.add(fare)
            if fare not in self._fares:
                faults["fare_id names no usable fare"].append(row)
            elif route and route not in self._agency:
                faults["route_id is not in routes.txt"].append(row)
            elif row["contains_route_id"]:
                faults["contains_route_id is not supported"].append(row)
            else:
                ends, zone = (row["origin_id"], row["destination_id"]), row["contains_id"]
                if not served.issuperset((*ends, zone)):
                    faults["no served stop lies in its zone"].append(row)
                if zone:
                    contains[route, fare, ends].add(zone)
                else:
                    rules[route].add(_Rule(fare, bool(route), *ends, _NONE))
        for (route, fare, ends), passed in contains.items():
            rules[route].add(_Rule(fare, bool(route), *ends, frozenset(passed)))
        for reason, faulty in faults.items():
            note_rows(notes, faulty, f"as {reason}")
        return rules, ruled

    def place(self, stop: str) -> Place:
        return Place(self._zones.get(stop, _NONE))

    def kind(self, route: str) -> Hashable:
        agency, rules = self._agency.get(route, ""), frozenset(self._rules_of_route.get(route, ()))
        if (agency, rules) not in self._kinds:
            kind = self._kinds[agency, rules] = len(self._kinds)
            self._agency_of_kind[kind] = agency
            for rule in rules:
                self._rules[kind, rule.origin, rule.destination].append(rule)
        return self._kinds[agency, rules]

    def names_ends(self, rides: Sequence[Ride]) -> bool:
        keys = product((None, *rides[0].kinds), rides[0].board.zones, rides[-1].alight.zones)
        return any(key in self._rules for key in keys)

    def price(self, rides: Sequence[Ride]) -> float:
        # A fare listed from end to end is the fare, even if split tickets would undercut it.
        if len(rides) > 1 and (through := self._fitting(rides, end_to_end=True)):
            names = self._fitting(rides) if self._has_open_ends else through
            ticket = self._ticket(names, rides)
            if ticket and self._cheapest(through).rank <= ticket.rank:
                self._record(names)
                return ticket.price
        # For each count of rides, the least price, and the fares that fit each ticket of it.
        best: list[tuple[float, tuple[frozenset[str], ...]]] = [(0.0, ())]
        for end in range(1, len(rides) + 1):
            best.append((math.inf, ()))
            for first, (paid, bought) in enumerate(best[:end]):
                names = self._fitting(stretch := rides[first:end])
                if (ticket := self._ticket(names, stretch)) and paid + ticket.price < best[end][0]:
                    best[end] = paid + ticket.price, (*bought, names)
        for names in best[-1][1]:
            self._record(names)
        return best[-1][0]

    def _record_choice(self, names: frozenset[str]) -> None:
        self._choice.record(self._cheapest(names), [self._fares[name] for name in names])

    def _ticket(self, names: frozenset[str], rides: Sequence[Ride]) -> Fare | None:
        """Return the fare to buy among these. A pass or concession yields to single fares."""
        if not names:
            return None
        fare = self._cheapest(names)
        if len(rides) > 1 and fare.rank > self._best_rank:
            singles = (self._fitting([ride]) for ride in rides)
            if all(own and self._cheapest(own).rank < fare.rank for own in singles):
                return None
        return fare

    def _first_of(self, names: frozenset[str]) -> Fare:
        return min((self._fares[name] for name in names), key=lambda f: (f.rank, f.price, f.id))

    def _fitting(self, rides: Sequence[Ride], end_to_end: bool = False) -> frozenset[str]:
        """Return the fares that admit every one of the rides."""
        if len(rides) - 1 > self._most_transfers:
            return _NONE
        ends = _ends(rides, end_to_end or not self._has_open_ends)
        passed = _passed(rides) if self.needs_passed else set()
        names: set[str] = set()
        for position, ride in enumerate(rides):
            admitted = set()
            for kind in ride.kinds:
                ruled = self._ruled(kind, ride, ends, passed)
                admitted |= ruled
                if self._unruled and not end_to_end:
                    if len(rides) > 1:
                        ruled = {name for name in ruled if _lasts(self._fares[name], rides)}
                        ruled |= self._ruled(kind, ride, _ends([ride]), _passed([ride]))
                    admitted.update(self._defaults(kind, ruled))
            names = names & admitted if position else admitted
            if not names:
                return _NONE
        if len(rides) > 1:
            names = {name for name in names if _lasts(self._fares[name], rides)}
        return frozenset(names)

    def _ruled(
        self, kind: Hashable, ride: Ride, ends: list[tuple[str, str]], passed: set[frozenset[str]]
    ) -> set[str]:
        """Return the fares whose rules admit a ride, on a ticket with these ends and zones."""
        rules = [
            rule
            for scope in (kind, None)
            for origin, destination in ends
            for rule in self._rules.get((scope, origin, destination), ())
            if (rule.on_route or self._sells(self._fares[rule.fare], kind))
            and (
                not rule.contains
                or _passes(rule.contains, passed)
                or (rule.on_route and _passes(rule.contains, _passed([ride])))
            )
        ]
        if len(rules) > 1:
            rules = [rule for rule in rules if not any(self._excepts(o, rule) for o in rules)]
        return {rule.fare for rule in rules}

    def _excepts(self, rule: _Rule, general: _Rule) -> bool:
        """A dearer fare that allows no more would never be sold, were its rule no exception."""
        fare, other = self._fares[rule.fare], self._fares[general.fare]
        if (
            fare.price > other.price
            and fare.rank <= other.rank
            and other.allows_all_of(fare)
            and rule.narrows(general)
        ):
            self._choice.record(fare, [other])
            return True
        return False

    def _defaults(self, kind: Hashable, ruled: set[str]) -> Iterable[str]:
        """Return the fares without rules that these do not displace."""
        best = min((self._fares[name].rank for name in ruled), default=math.inf)
        return (fare.id for fare in self._unruled if fare.rank < best and self._sells(fare, kind))

    def _sells(self, fare: Fare, kind: Hashable) -> bool:
        return not fare.agency or self._agency_of_kind[kind] in (fare.agency, "")


def _ends(rides: Sequence[Ride], end_to_end: bool = False) -> list[tuple[str, str]]:
    anywhere = () if end_to_end else ("",)
    return list(product((*rides[0].board.zones, *anywhere), (*rides[-1].alight.zones, *anywhere)))


def _passed(rides: Sequence[Ride]) -> set[frozenset[str]]:
    return {place.zones for ride in rides for place in ride.passed if place.zones}


def _lasts(fare: Fare, rides: Sequence[Ride]) -> bool:
    last_boarding = rides[-1].start_minute - rides[0].start_minute
    return len(rides) - 1 <= fare.transfers and last_boarding <= fare.minutes


def _passes(contains: frozenset[str], passed: set[frozenset[str]]) -> bool:
    """Tell whether the stops passed lie in all of these zones and in no other."""
    return all(zones & contains for zones in passed) and contains <= frozenset().union(*passed)
