"""Prices and choices cell by cell, in NumPy, for the questions that the kernels only sum over.

Arrays have the axes (ticket, number of trips, pair), or the last two of those.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from farekern.model.expression import Column, Expression, Fare, linearise, on_pairs, parts
from farekern.model.instance import Floats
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


def choose(
    who: Travellers,
    tickets: Mapping[str, Expression],
    fares: Floats,
    trips: Floats,
    consider: int | None = None,
) -> Choice:
    """Equation (2). With `consider`, each traveller knows only that many of their best tickets."""
    prices = ticket_prices(tickets, fares, trips, len(who.rho))
    utility = ticket_utilities(who, tickets, prices, trips)
    if consider is not None:
        np.put_along_axis(utility, np.argsort(-utility, axis=0)[consider:], -np.inf, axis=0)
    best = utility.max(axis=0)
    shares = np.exp((utility - best) / who.nest)
    total = shares.sum(axis=0)
    log_odds = best + who.nest * np.log(total) + who.odds_fixed + np.outer(trips, who.odds_per_trip)
    return Choice(prices, shares / total, who.rho / (1 + np.exp(np.minimum(-log_odds, 700))))


class CheapestTrip:
    """What a trip costs on each pair, on the cheapest ticket: s of equation (14)."""

    def __init__(self, who: Travellers, tickets: Mapping[str, Expression]) -> None:
        # Pairs that look alike to every formula are priced once.
        kinds = np.zeros(len(who.rho), np.intp)
        for leaf in (part for formula in tickets.values() for part in parts(formula)):
            if isinstance(leaf, Column | Fare):
                values = leaf.values if isinstance(leaf, Column) else leaf.index
                distinct, codes = np.unique(values, return_inverse=True)
                kinds = np.unique(kinds * len(distinct) + codes, return_inverse=True)[1]
        examples = np.unique(kinds, return_index=True)[1]
        self._kinds, self._count, self._trips = kinds, len(examples), who.trips
        self._weights = who.weights[0] / (who.weights[0] @ who.trips)
        self._tickets = {name: on_pairs(formula, examples) for name, formula in tickets.items()}

    def __call__(self, fares: Floats) -> Floats:
        price, step = np.zeros(self._count), 1 + _CELLS_AT_ONCE // self._count
        for first in range(0, len(self._trips), step):
            some = slice(first, first + step)
            cheapest = ticket_prices(self._tickets, fares, self._trips[some], self._count).min(0)
            # Not a matrix product, whose last bits may depend on the number of threads.
            price += (self._weights[some, None] * cheapest).sum(axis=0)
        return np.asarray(price[self._kinds])
