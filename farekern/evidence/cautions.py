"""Notes for a result that goes further than the evidence does."""

from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from farekern.evidence.spreadsheet import REAL_SHARE, Spreadsheet
from farekern.model.choice import choose, choose_tickets, riding, ticket_prices, ticket_utilities
from farekern.model.expression import Expression, on_pairs
from farekern.model.instance import Floats
from farekern.model.market import Market, Totals
from farekern.model.totals import price_ratio
from farekern.model.travellers import Travellers
from farekern_kernels.layout import COUNTED, DEMAND, LOGSUM, PEOPLE, REVENUE, Request

LARGE_MOVE = 0.4  # in the price of a trip; the changes that the model was tried on were smaller
LISTING_GAIN = 0.01
# Pairs with no drivers decide a fare if they pay this part of it, and this much more than today.
CAPTIVE_SHARE, CAPTIVE_RISE = 0.2, 0.1
# Shares and gains are estimated on so many pairs, so that a note costs less than a solve.
SAMPLED_PAIRS = 256
# How each note opens.
EXTRAPOLATION, LISTING = "This is an extrapolation", "This tariff gains about"
CAPTIVES = "Pairs with no drivers decide"


class _Kinds(NamedTuple):
    """Sampled pairs, with those that are alike today and under some tariff as one."""

    who: Travellers
    tickets: dict[str, Expression]
    riders: Floats  # today, by number of trips and kind
    price_today: Floats


def _tickets(market: Market, who: Travellers, pairs: NDArray[np.intp]) -> dict[str, Expression]:
    return {name: on_pairs(price, pairs) for name, price in market.offer(who).items()}


def _price(who: Travellers, tickets: dict[str, Expression], fares: Floats) -> Floats:
    """Return the price of the ticket that each traveller likes best."""
    prices = ticket_prices(tickets, fares, who.trips, len(who.rho))
    if tickets.keys().isdisjoint(who.ticket_constants):
        return np.asarray(prices.min(axis=0))
    best = ticket_utilities(who, tickets, prices, who.trips).argmax(axis=0, keepdims=True)
    return np.asarray(np.take_along_axis(prices, best, axis=0)[0])


class _Sample:
    """One segment's travellers on pairs drawn at even steps through its riders, by distance."""

    def __init__(self, who: Travellers, baseline: Market) -> None:
        riders = who.riders_today
        self._pairs, stands_for = np.flatnonzero(riders), 1.0
        if len(self._pairs) > SAMPLED_PAIRS:
            order = baseline.attributes.by_distance
            step = riders.sum() / SAMPLED_PAIRS
            marks = np.searchsorted(riders[order].cumsum(), (np.arange(SAMPLED_PAIRS) + 0.5) * step)
            self._pairs, times = np.unique(order[marks], return_counts=True)
            stands_for = times * step / riders[self._pairs]
        self._who = who.on_pairs(self._pairs)
        self._weights = who.weights[:, :, None] * stands_for
        examples, kinds = baseline.rows.alike(baseline.rows, self._pairs)
        tickets = _tickets(baseline, who, self._pairs[examples])
        today = choose_tickets(
            self._who.on_pairs(examples), tickets, baseline.tariff.listed, who.trips
        )
        self.tickets_today, self._baseline = len(tickets), baseline
        self._riders = self._weights[COUNTED] * riding(self._who, today[2][:, kinds], who.trips)
        self.riders = float(self._riders.sum())
        self._kinds = WeakKeyDictionary[Market, _Kinds]()

    def _kinds_in(self, market: Market) -> _Kinds:
        if market not in self._kinds:
            today, (examples, kinds) = (
                self._baseline,
                market.rows.alike(self._baseline.rows, self._pairs),
            )
            who, pairs = self._who.on_pairs(examples), self._pairs[examples]
            riders = np.zeros((len(examples), len(self._riders)))
            np.add.at(riders, kinds, self._riders.T)
            price = _price(who, _tickets(today, who, pairs), today.tariff.listed)
            self._kinds[market] = _Kinds(who, _tickets(market, who, pairs), riders.T, price)
        return self._kinds[market]

    def riders_moved_far(self, market: Market, fares: Floats) -> float:
        who, tickets, riders, price_today = self._kinds_in(market)
        move = abs(price_ratio(price_today, _price(who, tickets, fares)) - 1)
        return float(riders[move > LARGE_MOVE + 1e-9].sum())

    def totals(self, market: Market, fares: Floats, consider: int | None) -> Floats:
        """Return demand and revenue."""
        tickets = _tickets(market, self._who, self._pairs)
        choice = choose(self._who, tickets, fares, self._who.trips, consider)
        riders, people = (self._weights[row] * choice.people for row in (COUNTED, PEOPLE))
        return np.array([riders.sum(), (people * choice.paid).sum()])


class Cautions:
    def __init__(self, baseline: Market, spreadsheet: Spreadsheet) -> None:
        self._baseline, self._spreadsheet = baseline, spreadsheet

    @cached_property
    def _samples(self) -> list[_Sample]:
        return [_Sample(who, self._baseline) for who in self._baseline.segments]

    @cached_property
    def _captive(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.any([who.captive for who in self._baseline.segments], axis=0))

    def notes(self, market: Market, fares: Floats, sums: Totals, optimised: bool) -> list[str]:
        if market is self._baseline and (fares == market.tariff.listed).all():
            return []
        found = [self._extrapolation(market, fares, sums), self._listing_gain(market, fares)]
        found += [self._captives(market, fares, sums)] if optimised else []
        return [note for note in found if note]

    def _extrapolation(self, market: Market, fares: Floats, sums: Totals) -> str:
        moved = sum(sample.riders_moved_far(market, fares) for sample in self._samples)
        share = moved / sum(sample.riders for sample in self._samples)
        if share < REAL_SHARE:
            return ""
        today = self._spreadsheet.totals_today.measures[:, 0]
        forecast = self._spreadsheet.total_forecast(market, fares)

        def in_words(riders: float, revenue: float) -> str:
            change = f" ({revenue / today[REVENUE] - 1:+z.0%})" if today[REVENUE] > 0 else ""
            return (
                f"{riders:,.0f} riders a day ({riders / today[DEMAND] - 1:+z.0%}) and revenue of "
                f"{revenue:z,.0f}{change}"
            )

        if np.isnan(forecast[0]):
            theirs = (
                "a spreadsheet with a constant elasticity has no forecast to or from free travel"
            )
        else:
            theirs = (
                f"a spreadsheet with a constant elasticity of {self._spreadsheet.elasticity:.2f} "
                f"gives {in_words(*forecast)}"
            )
        return (
            f"{EXTRAPOLATION}: the price of a trip moves by more than {LARGE_MOVE:.0%} "
            f"for {_about(share)} of today's riders, which is beyond the evidence. The model gives "
            f"{in_words(sums.measures[DEMAND, 0], sums.measures[REVENUE, 0])}; {theirs}."
        )

    def _listing_gain(self, market: Market, fares: Floats) -> str:
        """Compare with travellers who weigh up only as many tickets as they have today."""
        offers = zip(market.groups, self._baseline.groups, strict=True)
        if all(len(new.tickets) <= len(old.tickets) for new, old in offers):
            return ""
        listed = np.sum([s.totals(market, fares, None) for s in self._samples], axis=0)
        needed = np.sum([s.totals(market, fares, s.tickets_today) for s in self._samples], axis=0)
        gains = [
            f"{gain:.1%} in {name}"
            for name, gain in zip(
                ("riders", "revenue"), price_ratio(needed, listed) - 1, strict=True
            )
            if LISTING_GAIN < gain < np.inf
        ]
        if not gains:
            return ""
        return (
            f"{LISTING} {' and '.join(gains)} merely by listing more tickets: in "
            "the model, some buy any ticket on offer, even a worse one. Do not count on that "
            "gain. A lower demand.ticket_nest lessens it, and a discount needs no second ticket."
        )

    def _captives(self, market: Market, fares: Floats, sums: Totals) -> str:
        if not (captive := self._captive).size:
            return ""
        before, after = (
            float(totals.by_row[REVENUE, own.rows.row_of_pair[captive]].sum())
            for own, totals in ((self._baseline, self._spreadsheet.totals_today), (market, sums))
        )
        if after <= (1 + CAPTIVE_RISE) * before:
            return ""
        # The log-sum falls with a fare by exactly what riders pay more.
        weights = np.zeros((1, len(market.rows)))
        weights[0, market.rows.row_of_pair[captive]] = 1
        slopes = -market.sums(fares, Request(weights, np.array([LOGSUM], np.int32), True)).measures
        theirs, everyones = slopes[-1, 1:] * fares, slopes[LOGSUM, 1:] * fares
        in_use = everyones > 1e-3 * sums.measures[REVENUE, 0]
        decided = np.flatnonzero(in_use & (theirs > CAPTIVE_SHARE * everyones))
        if not decided.size:
            return ""
        names = [market.tariff.fare_names[fare] for fare in decided[:3]]
        return (
            f"{CAPTIVES} {', '.join(names)}{' and more' * (len(decided) > 3)}: "
            f"they are {len(captive):,} of {market.rows.pairs:,}, and bring "
            f"{after / sums.measures[REVENUE, 0]:.0%} of this revenue. Their share of transit was "
            "clipped at demand.share_floor, so the model has them pay almost any fare. Check "
            "their car trips, or raise share_floor."
        )


def _about(share: float) -> str:
    return "all" if share > 0.9999 else f"about {min(share, 0.99):.0%}"
