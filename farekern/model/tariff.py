"""A tariff: its fares, its tickets' prices on an instance, and its rules."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import NamedTuple

from farekern.errors import InputError, suggest
from farekern.model.expression import (
    Expression,
)
from farekern.model.instance import Floats
from farekern.model.overrides import member_name, split_key
from farekern.model.settings import LARGEST_NUMBER


class Rule(NamedTuple):
    """A sum of some fares times their coefficients, plus a constant, is 0 or more; or exactly 0."""

    text: str
    coefficients: Mapping[int, float]  # by the fare's position; none is 0
    constant: float
    equality: bool


@dataclass(frozen=True, eq=False)
class Tariff:
    name: str
    fare_names: tuple[str, ...]
    listed: Floats
    tickets: Mapping[str, Expression]
    rules: tuple[Rule, ...]
    steps: Floats  # of which each fare must be a multiple; 0 if it is free
    discounted: Mapping[str, Mapping[str, Expression]]  # by segment: the prices that replace those
    mirrored: Mapping[str, int] = field(default_factory=dict)  # symmetric fares' other names
    notes: tuple[str, ...] = ()  # on how the fares of declared tables came to be listed

    def formulas(self) -> Iterator[tuple[str, Expression]]:
        """Yield every price that someone may be charged, with its ticket."""
        for prices in (self.tickets, *self.discounted.values()):
            yield from prices.items()

    def repriced(self, change: Callable[[str, Expression], Expression]) -> "Tariff":
        """Return the tariff with `change(ticket, price)` in place of every price."""

        def changed(prices: Mapping[str, Expression]) -> dict[str, Expression]:
            return {ticket: change(ticket, price) for ticket, price in prices.items()}

        discounted = {segment: changed(prices) for segment, prices in self.discounted.items()}
        return replace(self, tickets=changed(self.tickets), discounted=discounted)

    def offer(self, segment: str, allowed: tuple[str, ...] | None) -> dict[str, Expression]:
        """Return the tickets that a segment may buy, at its own prices."""
        prices = {**self.tickets, **self.discounted.get(segment, {})}
        offered = {name: prices[name] for name in prices if allowed is None or name in allowed}
        if not offered:
            raise InputError(
                f"segments.{segment}.tickets leaves it nothing to buy: it has no ticket of the "
                f"tariff {self.name!r}. Add one of: {', '.join(self.tickets)}."
            )
        return offered

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.fare_names)} | {**self.mirrored}

    def position(self, name: str) -> int:
        """Return where a fare stands in the vector. `ride['inner']` is `ride[inner]`."""
        if name in self._positions:
            return self._positions[name]
        for member in (spellings := spellings_of(str(name))):
            if member in self._positions:
                return self._positions[member]
        advice = suggest(spellings[-1], self._positions)
        raise InputError(f"the tariff {self.name!r} has no fare {name!r}. {advice}")

    def vector(self, fares: Mapping[str, float]) -> Floats:
        """Return the listed fares, with those that are given in their place."""
        if not hasattr(fares, "items"):
            raise InputError(f"fares must map names to numbers, not be {fares!r:.80}.")
        vector, given = self.listed.copy(), dict[int, str]()
        for name, fare in fares.items():
            position = self.position(name)
            is_number = isinstance(fare, float | Real) and not isinstance(fare, bool)
            if not (is_number and 0 <= fare <= LARGEST_NUMBER):
                huge = isinstance(fare, int) and abs(fare) > LARGEST_NUMBER  # may not print
                raise InputError(
                    f"the fare {name} must be a number from 0 to {LARGEST_NUMBER:g}, such as 1.6, "
                    f"not {'one so large' if huge else repr(fare)}."
                )
            if self.mirrored and fares[given.setdefault(position, name)] != fare:
                raise InputError(f"{given[position]} and {name} are one fare. Give it one value.")
            vector[position] = fare
        return vector


def spellings_of(name: str) -> tuple[str, ...]:
    """Return how a fare may be listed: declared tables quote odd keys, and typed ones do not."""
    try:
        table, *keys = split_key(name)
    except InputError:
        return (name,)
    return member_name(table, *keys), table + "".join(f"[{key}]" for key in keys)
