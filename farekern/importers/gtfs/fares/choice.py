"""The fares that the user chose, and an account of the choices made for them."""

import math
from collections.abc import Iterable, Sequence
from typing import Protocol

from farekern.errors import InputError, suggest
from farekern.importers.examples import examples
from farekern.importers.gtfs.fares.names import Rank


class Offer(Protocol):
    """A fare of v1, or a product of v2."""

    @property
    def id(self) -> str: ...
    @property
    def price(self) -> float: ...
    @property
    def rank(self) -> Rank: ...


class Choice:
    def __init__(self, chosen: Sequence[str]) -> None:
        self.chosen = [chosen] if isinstance(chosen, str) else [str(name) for name in chosen]
        self.listed: dict[str, set[str]] = {"v1": set(), "v2": set()}  # the feed's ids
        self._used: set[str] = set()
        self._taken: set[tuple[str, float]] = set()
        self._passed_over: set[tuple[str, float]] = set()
        self._suspect: set[tuple[str, float]] = set()

    def check(self) -> None:
        known = set().union(*self.listed.values())
        for name in self.chosen:
            if name not in known:
                raise InputError(
                    f"--fare-id: the feed has no fare_id or fare_product_id {name!r}. "
                    + suggest(name, sorted(known))
                )

    def record(self, taken: Offer, fitting: Iterable[Offer]) -> None:
        if taken.price == math.inf:
            return
        self._used.add(taken.id)
        if taken.rank >= Rank.PASS:
            self._suspect.add((taken.id, taken.price))
        for other in fitting:
            if other.rank == Rank.CHOSEN:
                self._used.add(other.id)
            if other.id != taken.id and other.price not in (taken.price, math.inf):
                self._taken.add((taken.id, taken.price))
                self._passed_over.add((other.id, other.price))

    def notes(self) -> list[str]:
        notes = []
        if self._taken:
            notes.append(
                f"Several fares fit some rides. Taken: {_listing(self._taken)}. "
                f"Passed over: {_listing(self._passed_over)}. To take another, give --fare-id ID."
            )
        if self._suspect:
            notes.append(
                "Taken although named like a pass or a concession, as the rules give some rides "
                f"no other fare: {_listing(self._suspect)}."
            )
        if idle := [name for name in self.chosen if name not in self._used]:
            notes.append(f"--fare-id has no effect for {examples(idle)}: it prices no pair's ride.")
        return notes


def _listing(fares: set[tuple[str, float]]) -> str:
    return examples((f"{name} ({price:.10g})" for name, price in sorted(fares)), most=12)
