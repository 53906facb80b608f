"""What today's riders pay before and after a change of fares, which the kernels only sum."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from farekern.errors import InputError
from farekern.model.choice import choose, ticket_prices
from farekern.model.currency import decimals_of
from farekern.model.instance import Floats
from farekern.model.market import Market
from farekern.model.travellers import Travellers
from farekern.problem import Problem, engine_of
from farekern.results import Result

# Riders are as counted in demand. Trips and money are those of today's riders in a period.
RIDERS, RIDERS_AFTER, PAY_MORE, PAY_LESS, TRIPS, PAID, PAID_ON_SAME, PAID_ON_CHOSEN = range(8)
MEASURES = 8
_SAME_PRICE = 1e-6  # relative; a solver leaves a fare this near to where it was
_LITTLE_SWITCHING = 0.25  # of the change in what riders pay
_NO_CENTS = 1000  # where a trip can cost so much, nobody prints fractions
_FEWEST_UNITS = 20  # where a trip costs fewer of the currency's smallest, prices get more decimals


class Spending(NamedTuple):
    """Each array's first axis is the measure."""

    by_pair: Floats
    by_trips: Floats
    by_segment: dict[str, Floats]
    by_ticket: dict[str, Floats]
    bridge: Floats  # what price, ticket switching and riders add to revenue


class _Choice(NamedTuple):
    """Arrays by pair, for one segment and one number of trips."""

    people: Floats  # who choose transit, before the weight of this number of trips
    prices: dict[str, Floats]
    shares: dict[str, Floats]
    paid: Floats  # the mean over the tickets

    @property
    def cheapest(self) -> Floats:
        return np.asarray(np.min([*self.prices.values()], axis=0))


def _choices(market: Market, segment: int, fares: Floats) -> Iterator[_Choice]:
    """Yield the choice at each number of trips in turn, which keeps memory small."""
    who = market.segments[segment]
    tickets = market.offer(who)
    for trips in who.trips:
        choice = choose(who, tickets, fares, np.array([trips]))
        prices, shares = (dict(zip(tickets, by[:, 0], strict=True)) for by in choice[:2])
        yield _Choice(choice.people[0], prices, shares, choice.paid[0])


def _by_ticket(
    old: _Choice, new: _Choice, who: Travellers, trips: int, unseen: dict[str, Floats]
) -> Iterator[tuple[str, Floats]]:
    """Yield each ticket's measures by pair. As few riders switch as the new shares allow.

    `unseen` is the change in a trip's price that counts as none.
    """
    weight, counted = who.weights[:, trips - 1]
    gains = {t: np.maximum(share - old.shares.get(t, 0.0), 0) for t, share in new.shares.items()}
    switchers_pay = sum(gain * new.prices[t] for t, gain in gains.items()) / np.maximum(
        sum(gains.values()), 1e-300
    )
    for ticket in old.prices | new.prices:
        measures = np.zeros((MEASURES, len(who.rho)))
        measures[RIDERS_AFTER] = counted * new.people * new.shares.get(ticket, 0.0)
        if ticket in old.prices:
            share, before = old.shares[ticket], old.prices[ticket]
            after = new.prices.get(ticket, switchers_pay)
            leaving = np.maximum(share - new.shares.get(ticket, 0.0), 0)
            holders = weight * old.people * share
            margin = _SAME_PRICE * abs(before) + trips * unseen.get(ticket, 0.0)
            measures[RIDERS] = counted * old.people * share
            # A withdrawn ticket's holders scatter, so they are judged by their cheapest ways.
            rise = after - before if ticket in new.prices else new.cheapest - old.cheapest
            measures[PAY_MORE] = measures[RIDERS] * (rise > margin)
            measures[PAY_LESS] = measures[RIDERS] * (rise < -margin)
            measures[TRIPS] = holders * trips
            measures[PAID] = holders * before
            measures[PAID_ON_SAME] = holders * after
            saved = weight * old.people * leaving * (after - switchers_pay)
            measures[PAID_ON_CHOSEN] = measures[PAID_ON_SAME] - saved
        yield ticket, measures


def _bridge(old: _Choice, new: _Choice) -> Floats:
    dearer = new.paid - old.paid
    kept = [t for t in old.prices if t in new.prices]
    # With no ticket in common there is nothing to switch from: the whole change is one of price.
    price = sum(old.shares[t] * (new.prices[t] - old.prices[t]) for t in kept) if kept else dearer
    terms = (
        old.people * price,
        old.people * (dearer - price),
        (new.people - old.people) * new.paid,
    )
    return np.array([term.sum() for term in terms])


@lru_cache(maxsize=1)  # a report asks for six tables of one proposal
def _spending(today: Market, proposed: Market, fares: tuple[float, ...], decimals: int) -> Spending:
    most_trips = max(group.travellers.weights.shape[1] for group in today.groups)
    by_pair, by_trips = np.zeros((MEASURES, today.rows.pairs)), np.zeros((MEASURES, most_trips))
    by_segment = {group.travellers.name: np.zeros(MEASURES) for group in today.groups}
    by_ticket = {t: np.zeros(MEASURES) for t in (*today.tariff.tickets, *proposed.tariff.tickets)}
    bridge = np.zeros(3)
    for segment, (who, *_) in enumerate(today.groups):
        before = _choices(today, segment, today.tariff.listed)
        after = _choices(proposed, segment, np.array(fares))
        for trips, (old, new) in enumerate(zip(before, after, strict=True), 1):
            if trips == 1:  # nobody pays more on a ticket whose printed price stays
                unseen = {
                    t: (old.prices[t].round(decimals) == price.round(decimals)) / 2 / 10**decimals
                    for t, price in new.prices.items()
                    if t in old.prices
                }
            bridge += who.weights[0, trips - 1] * _bridge(old, new)
            for ticket, measures in _by_ticket(old, new, who, trips, unseen):
                total = measures.sum(axis=1)
                by_pair += measures
                by_trips[:, trips - 1] += total
                by_segment[who.name] += total
                by_ticket[ticket] += total
    return Spending(by_pair, by_trips, by_segment, by_ticket, bridge)


def currency_of(problem: Problem) -> str:
    stated = engine_of(problem).settings.labels.currency
    return (problem.instance.about.get("currency", "") if stated is None else stated).strip()


def price_decimals(problem: Problem) -> int:
    """Return the decimals with which prices are printed: as a rule, the currency's."""
    market, decimals = engine_of(problem).market(), decimals_of(currency_of(problem))
    tariff = market.tariff
    prices = ticket_prices(tariff.tickets, tariff.listed, np.ones(1), market.rows.pairs)
    dearest = float(abs(prices).max())
    while 0 < dearest * 10**decimals < _FEWEST_UNITS:
        decimals += 1
    return 0 if dearest >= _NO_CENTS else decimals


def spending(problem: Problem, result: Result) -> Spending:
    """Follow today's riders to the fares of `result`."""
    engine = engine_of(problem)
    if not engine.owns(result):
        raise InputError("the result is of another problem. Evaluate its fares on this one.")
    proposed = engine.market(result.tariff)
    fares = tuple(proposed.tariff.vector(result.fares))
    return _spending(engine.market(), proposed, fares, price_decimals(problem))


def fair_measure(today: Result, result: Result, spent: Spending) -> int:
    """Return PAID_ON_SAME, unless other tickets or much switching make that a price nobody pays."""
    paid, same, chosen = spent.by_trips[[PAID, PAID_ON_SAME, PAID_ON_CHOSEN]].sum(axis=1)
    are_kept = today.tickets.keys() == result.tickets.keys() and not getattr(result, "flagged", ())
    is_near = abs(same - chosen) <= _LITTLE_SWITCHING * abs(same - paid) + 0.01 * abs(paid)
    return PAID_ON_SAME if are_kept and is_near else PAID_ON_CHOSEN
