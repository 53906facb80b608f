"""The limits on trips, as ceilings on prices: for the solver, and for judging typed fares."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple, Self

import numpy as np

from farekern.model.expression import (
    Expression,
    Node,
    Trips,
    is_linear,
    linearise,
    on_pairs,
    split_affine,
)
from farekern.model.instance import Floats
from farekern.model.price_list import PriceList
from farekern.model.pricing import Rows
from farekern.model.settings import LimitSettings
from farekern.model.subtrips import Places
from farekern.model.tariff import Tariff
from farekern.model.totals import price_ratio
from farekern.model.travellers import Travellers

TRIP_RISE = "max_trip_rise"
LONGER_TRIP, SPLIT_TRIP = "no_cheaper_longer_trip", "no_cheaper_split"


def trip_limits_in(settings: LimitSettings) -> dict[str, float]:
    """Return the keys that are set, each with its rise or 0."""
    rise = {} if settings.max_trip_rise is None else {TRIP_RISE: settings.max_trip_rise}
    return rise | {key: 0.0 for key in (LONGER_TRIP, SPLIT_TRIP) if getattr(settings, key)}


@dataclass(frozen=True, eq=False)
class Ceilings:
    """In each case, one pair's price is at most an allowance plus the prices of some others."""

    ticket: str  # in words, with the segment if it has a price of its own
    price: Expression
    trips: Floats  # (numbers of trips, 1)
    pairs: Places  # (1 + others, cases)
    places: Places  # the same, as places in `price`, which may have only one pair of each class
    today: Floats  # (trips, cases or 1): the price that the allowance is a multiple of
    factor: float  # that multiple
    any_trips: bool = False  # whether it is enough that it holds for one number of trips

    def prices(self, fares: Floats) -> Floats:
        """Return (trips, 1 + others, cases)."""
        by_place = np.atleast_2d(linearise(self.price, fares, self.trips).value)
        by_place = np.broadcast_to(by_place, (len(self.trips), by_place.shape[1]))
        # Clipping lets a price that is the same for all have one column.
        return np.asarray(by_place.take(self.places, axis=1, mode="clip"))

    def allowed(self, prices: Floats) -> Floats:
        """Return the ceilings, (trips, cases), from what `prices` returned."""
        return np.asarray(self.factor * self.today + prices[:, 1:].sum(axis=1))

    def rises(self, fares: Floats) -> Floats:
        """Return each case's rise over today, at the number of trips that decides it."""
        rises = price_ratio(self.today, self.prices(fares)[:, 0]) - 1
        return np.asarray(rises.min(axis=0) if self.any_trips else rises.max(axis=0))

    def only(self, cases: Places) -> Self:
        today = self.today[:, cases] if self.today.shape[1] > 1 else self.today
        return replace(self, pairs=self.pairs[:, cases], places=self.places[:, cases], today=today)


class _Offer(NamedTuple):
    """What one segment may buy, today and in the new tariff."""

    today: dict[str, Expression]
    new: dict[str, Expression]
    names: dict[str, str]
    most_trips: int


def _offers(today: Tariff, new: Tariff, segments: Sequence[Travellers]) -> Iterator[_Offer]:
    for who in segments:
        old, own = today.offer(who.name, who.tickets), new.offer(who.name, who.tickets)
        special = {*today.discounted.get(who.name, ()), *new.discounted.get(who.name, ())}
        names = {name: f"{name} for {who.name}" if name in special else name for name in own}
        if len(own) > 1:
            names[""] = "the cheapest ticket" + f" for {who.name}" * bool(who.name)
        yield _Offer(old, own, names, len(who.trips))


def _cheapest(tickets: dict[str, Expression]) -> Expression:
    return reduce(lambda one, other: Node("min", (one, other)), tickets.values())


def _telling_trips(most: int, *prices: Expression, between: bool = True) -> Floats:
    """Return the numbers of trips at which a comparison of these prices settles it for all."""
    if not all(is_linear(price, Trips) for price in prices):
        return np.arange(1.0, most + 1)[:, None] if between else np.unique([[1.0], [most]], axis=0)
    terms = zip(*map(split_affine, prices), strict=True)
    if any(all(isinstance(own, float) and own == 0 for own in term) for term in terms):
        return np.ones((1, 1))  # all are by the trip, or all are passes
    return np.unique([[1.0], [most]], axis=0)


def _rises(offer: _Offer) -> Iterator[tuple[str, Expression, Expression, bool]]:
    """Yield a name, a new price, the old one that bounds it, and `any_trips`.

    Against the cheapest way for every number of trips, no pass could cost more than one ride.
    """
    old, new, names, _ = offer
    for name, price in new.items():
        if name in old:
            yield names[name], price, old[name], False
        elif len(new) > 1:
            yield names[name], price, _cheapest(old), True
    if old.keys() - new.keys():
        yield names.get("") or names[next(iter(new))], _cheapest(new), _cheapest(old), False


def ceilings_of(
    key: str,
    rise: float,
    today: PriceList,
    new: PriceList,
    segments: Sequence[Travellers],
    *,
    merged: bool,
) -> list[Ceilings]:
    """Return one limit's ceilings. With `merged`, cases that must come out alike are one."""
    count = len(new.instance.pairs.origin)
    examples = kinds = np.arange(count)
    if merged:
        rows = Rows.of_pairs(new.tariff, count)
        examples, kinds = rows.alike(
            Rows.of_pairs(today.tariff, count) if key == TRIP_RISE else rows
        )
    if key == TRIP_RISE:
        pairs, places = examples[None], np.arange(len(examples))[None]
    else:
        subtrips = new.attributes.subtrips
        pairs = subtrips.contained if key == LONGER_TRIP else subtrips.splits
        pairs = _distinct(pairs, kinds) if merged else pairs
        places = kinds[pairs]
    found: dict[Hashable, Ceilings] = {}
    own, listed = partial(on_pairs, pairs=examples), today.tariff.listed
    for offer in _offers(today.tariff, new.tariff, segments):
        unbounded = ((offer.names[name], price, 0.0, False) for name, price in offer.new.items())
        for name, price, old, any_trips in _rises(offer) if key == TRIP_RISE else unbounded:
            if (identity := (name, price, old, offer.most_trips)) in found:
                continue
            checked = (price, old) if key == TRIP_RISE else (price,)
            trips = _telling_trips(offer.most_trips, *checked, between=key == TRIP_RISE)
            before = np.maximum(linearise(own(old), listed, trips).value, 0) + 0 * trips
            found[identity] = Ceilings(
                name, own(price), trips, pairs, places, before, 1 + rise, any_trips
            )
    return [*map(partial(_known, fares=new.tariff.listed), found.values())]


def _distinct(pairs: Places, kinds: Places) -> Places:
    """Keep one case of each combination of classes, unless a class is set against itself."""
    own = kinds[pairs]
    own[1:].sort(axis=0)
    code = np.zeros(pairs.shape[1], np.int64)
    for row in own:
        code = np.unique(code * len(kinds) + row, return_inverse=True)[1]
    first = np.unique(code, return_index=True)[1]
    return pairs[:, first[(own[0, first] != own[1:, first]).all(axis=0)]]


def _known(ceilings: Ceilings, fares: Floats) -> Ceilings:
    """Leave out the cases with a price that cannot be known."""
    prices = ceilings.prices(fares)
    known = np.isfinite(ceilings.allowed(prices) - prices[:, 0]).all(axis=0)
    return ceilings if known.all() else ceilings.only(np.flatnonzero(known))


def describe_case(listed: PriceList, pairs: Sequence[int]) -> list[str]:
    """Return each of a case's pairs as `A > B`, by the stops' names where they have them."""
    stops, own = listed.instance.stops, listed.instance.pairs
    ends = ((own.origin[pair], own.destination[pair]) for pair in pairs)
    return [" > ".join(str(stops.name[stop] or stops.id[stop]) for stop in two) for two in ends]
