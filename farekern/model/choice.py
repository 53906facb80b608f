"""Prices and choices cell by cell, in NumPy, for the questions that the kernels only sum over.

Arrays have the axes (ticket, number of trips, pair), or the last two of those.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from farekern.model.expression import Expression, linearise, on_pairs
from farekern.model.instance import Floats
from farekern.model.pricing import Rows
from farekern.model.travellers import Travellers

_CELLS_AT_ONCE = 2**16


class Choice(NamedTuple):
    prices: Floats
    shares: Floats  # each ticket's part of transit
    people: Floats  # who choose transit, before the weight of their number of trips

    @property
    def paid(self) -> Floats:
        """The mean price over the tickets."""
        return np.asarray((self.shares * self.prices).sum(axis=0))


def ticket_prices(
    tickets: Mapping[str, Expression], fares: Floats, trips: Floats, pairs: int
) -> Floats:
    prices = np.empty((len(tickets), len(trips), pairs))
    for cells, formula in zip(prices, tickets.values(), strict=True):
        cells[:] = linearise(formula, fares, trips[:, None]).value
    return prices


def ticket_utilities(
    who: Travellers, tickets: Mapping[str, Expression], prices: Floats, trips: Floats
) -> Floats:
    """Return μ b_a − μ′ p_a: all of μV_a that differs between tickets."""
    appeal = np.array([who.ticket_constants.get(name, 0.0) for name in tickets])
    damping = np.outer(who.trip_damping[trips.astype(int) - 1], who.pair_damping)
    return np.asarray(who.mu * (appeal[:, None, None] - damping * prices))


def choose_tickets(
    who: Travellers,
    tickets: Mapping[str, Expression],
    fares: Floats,
    trips: Floats,
    consider: int | None = None,
) -> tuple[Floats, Floats, Floats]:
    """Return the prices, the tickets' shares, and their inclusive value v of equation (20)."""
    prices = ticket_prices(tickets, fares, trips, len(who.rho))
    utility = ticket_utilities(who, tickets, prices, trips)
    if consider is not None:
        np.put_along_axis(utility, np.argsort(-utility, axis=0)[consider:], -np.inf, axis=0)
    best = utility.max(axis=0)
    shares = np.exp((utility - best) / who.nest)
    total = shares.sum(axis=0)
    return prices, shares / total, best + who.nest * np.log(total)


def riding(who: Travellers, value: Floats, trips: Floats) -> Floats:
    log_odds = value + who.odds_fixed + np.outer(trips, who.odds_per_trip)
    return np.asarray(who.rho / (1 + np.exp(np.minimum(-log_odds, 700))))


def choose(
    who: Travellers,
    tickets: Mapping[str, Expression],
    fares: Floats,
    trips: Floats,
    consider: int | None = None,
) -> Choice:
    """Equation (2). With `consider`, each traveller knows only that many of their best tickets."""
    prices, shares, value = choose_tickets(who, tickets, fares, trips, consider)
    return Choice(prices, shares, riding(who, value, trips))


class CheapestTrip:
    """What a trip costs on each pair, on the cheapest ticket: s of equation (14)."""

    def __init__(self, who: Travellers, tickets: Mapping[str, Expression], rows: Rows) -> None:
        examples, self._rows, self._trips = rows.pair_of_row[rows.class_starts], rows, who.trips
        self._weights = who.weights[0] / (who.weights[0] @ who.trips)
        self._tickets = {name: on_pairs(formula, examples) for name, formula in tickets.items()}

    def by_class(self, fares: Floats) -> Floats:
        count = len(self._rows.class_starts)
        price, step = np.zeros(count), 1 + _CELLS_AT_ONCE // count
        for first in range(0, len(self._trips), step):
            some = slice(first, first + step)
            cheapest = ticket_prices(self._tickets, fares, self._trips[some], count).min(0)
            # Not a matrix product, whose last bits may depend on the number of threads.
            price += (self._weights[some, None] * cheapest).sum(axis=0)
        return price

    def __call__(self, fares: Floats) -> Floats:
        return np.asarray(self.by_class(fares)[self._rows.class_of_pair])
