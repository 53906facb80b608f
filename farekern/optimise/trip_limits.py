"""The limits on trips. They bound prices, so they need no totals, and are mostly linear.

There is a member for each pair, ticket and comparison, less those that must come out alike or
follow from others. A local solve lists only the tightest for each fare, once it is nearly binding.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from farekern.model.ceilings import TRIP_RISE, Ceilings, ceilings_of, describe_case, trip_limits_in
from farekern.model.expression import (
    Expression,
    Fare,
    Kink,
    Node,
    Product,
    at_points,
    is_linear,
    linearise,
    nonlinearities,
    on_pairs,
    parts,
)
from farekern.model.price_list import PriceList
from farekern.model.rounding import without_rounding
from farekern.model.settings import LimitSettings
from farekern.model.travellers import Travellers
from farekern.optimise.evaluators import State
from farekern.optimise.limits import Family, Members
from farekern.support.matrices import MOST_DENSE_FARES, Floats, Matrix, entries, entries_of


class TripLimit(Family):
    """A member is one case of one ticket's ceilings, at one number of trips."""

    near, by_row = 0.02, False

    def __init__(self, ceilings: Sequence[Ceilings], listed: PriceList, unit: float) -> None:
        """Where today's price is 0, or is no part of the ceiling, slack is in `unit`s a trip."""
        self._ceilings = [own for own in ceilings if own.pairs.size]
        self._listed, self._count = listed, len(listed.tariff.listed)
        self._scales = [
            np.where(own.today > 0, own.factor * own.today, unit * own.trips)
            for own in self._ceilings
        ]
        groups = [_groups(own) for own in self._ceilings]
        self._starts = np.cumsum([0, *map(len, groups)])
        numbered = (own + first for own, first in zip(groups, self._starts, strict=False))
        self.groups = np.concatenate([np.empty(0, np.intp), *numbered])

    def unrounded(self) -> Self:
        """Return the same members, on prices that are not rounded."""
        other = copy(self)
        other._ceilings = [replace(c, price=without_rounding(c.price)) for c in self._ceilings]
        return other

    def _by_trips(self, fares: Floats) -> Iterator[tuple[Ceilings, Floats]]:
        for own, scale in zip(self._ceilings, self._scales, strict=True):
            prices = own.prices(fares)
            yield own, (own.allowed(prices) - prices[:, 0]) / scale

    def slacks(self, state: State) -> Floats:
        return self.slacks_at(state.fares)

    def slacks_at(self, fares: Floats) -> Floats:
        found = (s.max(axis=0) if own.any_trips else s.ravel() for own, s in self._by_trips(fares))
        return np.asarray(np.nan_to_num(np.concatenate([*found]), nan=-1.0) - self.margins)

    def tightest(self, slacks: Floats) -> Members:
        """Without a sort, since there may be millions."""
        least = np.full(len(slacks), self.near)
        np.minimum.at(least, self.groups, slacks)
        chosen = np.flatnonzero(slacks == least[self.groups])
        chosen = np.sort(chosen[np.unique(self.groups[chosen], return_index=True)[1]])
        return chosen if len(chosen) else np.array([slacks.argmin()])

    def _located(self, fares: Floats, members: Members) -> Iterator[tuple[Any, ...]]:
        """Yield each ticket's ceilings with its members: their places among those that were asked
        for, their cases, their numbers of trips and their scales."""
        for own, scale, first, end in zip(
            self._ceilings, self._scales, self._starts, self._starts[1:], strict=False
        ):
            if not (at := np.flatnonzero((first <= members) & (members < end))).size:
                continue
            row, case = np.divmod(members[at] - first, own.pairs.shape[1])
            some = own.only(case)
            scale = np.broadcast_to(scale, (len(own.trips), own.pairs.shape[1]))[:, case]
            if own.any_trips:
                prices = some.prices(fares)
                row = ((some.allowed(prices) - prices[:, 0]) / scale).argmax(axis=0)
            yield some, at, own.trips[row].T, scale[row, np.arange(len(at))][None]

    def slopes(self, state: State, members: Members, sparse: bool) -> Matrix:
        return self.slopes_at(state.fares, members, sparse)

    def slopes_at(self, fares: Floats, members: Members, sparse: bool) -> Matrix:
        found = entries(
            (at, fare.index, slope / scale)
            for some, at, trips, scale in self._located(fares, members)
            for fare, slope in linearise(_room(some), fares, trips).slopes
        )
        return found.matrix((len(members), self._count), sparse)

    def slacks_moved(self, fares: Floats, members: Members, slacks: Floats, to: Floats) -> Floats:
        """Return what some members' slacks become at many other fares, (members, points)."""
        moved = np.repeat(slacks[:, None], len(to), axis=1)
        for some, at, trips, scale in self._located(fares, members):
            before, after = (at_points(_room(some), own, trips.T) for own in (fares[None], to))
            moved[at] += (after - before) / scale.T
        return moved

    def highest_fares(self) -> Floats:
        """Return the bounds that the linear ceilings on a single fare set."""
        highest, zeros = np.full(self._count, np.inf), np.zeros(self._count)
        for own, first, end in zip(self._ceilings, self._starts, self._starts[1:], strict=False):
            if len(own.pairs) == 1 and not own.any_trips and is_linear(own.price, Fare):
                members = np.arange(first, end)
                rows, fares, slopes = entries_of(
                    self.slopes_at(zeros, members, self._count > MOST_DENSE_FARES)
                )
                alone = (np.bincount(rows[slopes != 0], minlength=end)[rows] == 1) & (slopes < 0)
                room = self.slacks_at(zeros)[members[rows[alone]]]
                np.minimum.at(highest, fares[alone], room / -slopes[alone])
        return highest

    def weigh(self, state: State, members: Members, multipliers: Floats, weights: Floats) -> None:
        """No total has a part in it."""

    def bends(
        self, state: State, members: Members, multipliers: Floats
    ) -> Iterator[Product | Kink]:
        members, multipliers = members[multipliers != 0], multipliers[multipliers != 0]
        for some, at, trips, scale in self._located(state.fares, members):
            yield from nonlinearities(_room(some), state.fares, trips, multipliers[at] / scale)

    def describe(self, member: int) -> str:
        some = next(self._located(self._listed.tariff.listed, np.array([member])))[0]
        trip, *others = describe_case(self._listed, some.pairs[:, 0])
        ticket = f" on {some.ticket}" * (len(self._ceilings) > 1)
        return f"{trip}{' against ' * bool(others)}{' and '.join(others)}{ticket}"

    def attained(self, state: State) -> float:
        """Only a rise has a value. The other limits hold or are dropped."""
        if len(self._ceilings[0].pairs) > 1:
            return np.inf
        return max(float(own.rises(state.fares).max()) for own in self._ceilings)


def _room(ceilings: Ceilings) -> Expression:
    """Return each case's slack, but for its allowance and its scale."""
    limited, *others = (on_pairs(ceilings.price, places) for places in ceilings.places)
    room = Node("*", (-1.0, limited))
    for other in others:
        room = Node("+", (room, other))
    return room


def _groups(ceilings: Ceilings) -> Members:
    """Members move alike if the price that they limit has the same fares."""
    limited = on_pairs(ceilings.price, ceilings.places[0])
    group = np.zeros(ceilings.pairs.shape[1], np.intp)
    for fare in parts(limited):
        if isinstance(fare, Fare) and np.ndim(fare.index):
            group = np.unique(group * (np.max(fare.index) + 1) + fare.index, return_inverse=True)[1]
    return np.tile(group, 1 if ceilings.any_trips else len(ceilings.trips))


def build_trip_limits(
    settings: LimitSettings, today: PriceList, new: PriceList, segments: Sequence[Travellers]
) -> dict[str, TripLimit]:
    """A limit that no fares could break is left out."""
    cheapest = np.min([*today.prices(today.tariff.listed).values()], axis=0)[today.counted]
    unit, limits = float(abs(cheapest).mean()) or 1.0, dict[str, TripLimit]()
    for key, rise in trip_limits_in(settings).items():
        limit = TripLimit(ceilings_of(key, rise, today, new, segments, merged=True), new, unit)
        limit.per_unit = 1 / (1 + rise) if key == TRIP_RISE else 1 / unit
        limits |= {key: limit} if limit.groups.size else {}
    return limits
