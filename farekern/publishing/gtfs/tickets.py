"""Which of a tariff's prices a trip planner may show as the price of a journey.

The adult's fare is a ticket paid by the trip: the one that everybody may buy and that is named
`single` or like "adult", or else the dearest, apart from names like "express". Among segments that
are no concession, one named like "adult" gives the price, or else the dearest.
"""

from typing import NamedTuple

import numpy as np

from farekern.engine.core import Engine
from farekern.errors import InputError
from farekern.importers.gtfs.fares.names import is_adult, is_concession, is_special
from farekern.model.instance import Floats
from farekern.model.price_list import PriceList

ADULT = "adult"


class Offer(NamedTuple):
    """A ticket at one segment's prices."""

    segment: str
    ticket: str
    prices: Floats  # of one trip, by pair
    by_trip: bool  # unlike a pass, a carnet or a card with a fee
    capped: bool  # many trips cost other than that many times one

    @property
    def total(self) -> float:
        return float(np.nansum(self.prices))

    def costs_as(self, other: "Offer") -> bool:
        return np.allclose(self.prices, other.prices, rtol=1e-12, atol=0, equal_nan=True)


def single_fares(
    engine: Engine, listed: PriceList, fares: Floats, notes: list[str]
) -> dict[str, Offer]:
    """Return each rider category's single fare, with the adult's first."""
    offers = [
        offer
        for who in engine.travellers
        for offer in _offers(listed, fares, who.name, who.tickets, max(3, len(who.trips)))
    ]
    # A segment may as well be a time of day or a purpose. Only its name can tell.
    public = [offer for offer in offers if not is_concession(offer.segment)]
    public = public or _offers(listed, fares, "", None, 3)
    ordinary = _ordinary(public, listed.tariff.name)
    found = {ADULT: ordinary}
    unreserved = {offer.ticket for offer in public} - {ordinary.ticket}
    for segment in filter(is_concession, (who.name for who in engine.travellers)):
        own = [
            o for o in offers if o.segment == segment and o.by_trip and o.ticket not in unreserved
        ]
        if not (best := min(own, key=lambda o: o.total, default=ordinary)).costs_as(ordinary):
            found[segment] = best
    notes += _left_out(offers, list(found.values()))
    return found


def _offers(
    listed: PriceList, fares: Floats, segment: str, allowed: tuple[str, ...] | None, most: int
) -> list[Offer]:
    tickets = listed.tariff.offer(segment, allowed)
    by_count = [listed.prices(fares, trips, tickets) for trips in (0, 1, 2, most)]
    found = []
    for name in tickets:
        known = np.isfinite(by_count[1][name])
        fee, one, two, many = (prices[name][known] for prices in by_count)
        # A second trip costs about as much again. Rounding, or a cap on dear pairs, may blur that.
        again = (abs(two - 2 * one) <= abs(one) / 2)[(one != 0) | (two != 0)]
        by_trip = not (fee > 0).any() and (again.mean() >= 0.5 if len(again) else not many.any())
        capped = not np.allclose(many, most * one)
        found.append(Offer(segment, name, by_count[1][name], bool(by_trip), capped))
    return found


def _ordinary(public: list[Offer], tariff: str) -> Offer:
    """Where names do not decide, take the dearest: the cheaper come with conditions."""
    segments = {offer.segment for offer in public}

    def precedence(offer: Offer) -> tuple[bool, bool, bool, float]:
        for_all = {other.segment for other in public if other.ticket == offer.ticket} == segments
        return (
            not (is_concession(offer.ticket) or is_special(offer.ticket)),
            for_all and (offer.ticket.casefold() == "single" or is_adult(offer.ticket)),
            is_adult(offer.segment),
            offer.total,
        )

    if not (singles := [offer for offer in public if offer.by_trip]):
        names = ", ".join(dict.fromkeys(offer.ticket for offer in public))
        raise InputError(
            f"GTFS gives the price of one journey, but the tariff {tariff!r} sells adults no "
            f'ticket by the trip, only {names}. Add one, such as single = "single * trips".'
        )
    return max(singles, key=precedence)


def _left_out(offers: list[Offer], written: list[Offer]) -> list[str]:
    passes, others, seen = list[str](), list[str](), list(written)
    for offer in offers:
        if not any(offer.ticket == other.ticket and offer.costs_as(other) for other in seen):
            again = any(offer.ticket == other.ticket for other in seen)
            seen.append(offer)
            known = offer.prices[np.isfinite(offer.prices)]
            ends = (f"{end:.6g}" for end in (known.min(initial=np.inf), known.max(initial=0)))
            label = f"{offer.ticket}{f' for {offer.segment}' * again}"
            (others if offer.by_trip else passes).append(
                f"{label} ({' to '.join(dict.fromkeys(ends))})"
            )
    notes = []
    if passes:
        notes.append(
            "Not in the feed, as GTFS cannot say for how long or for how many trips a ticket is "
            f"valid: {', '.join(passes)}."
        )
    if others:
        notes.append(
            "Not in the feed, as the scenario does not say at what hours, with what medium or for "
            f"what kind of rider they hold: {', '.join(others)}. A trip planner will show those "
            f"riders the price of {written[0].ticket}."
        )
    if capped := dict.fromkeys(offer.ticket for offer in written if offer.capped):
        notes.append(
            f"GTFS has no caps or discounts for many trips, so the feed gives {', '.join(capped)} "
            "at the price of the first trip."
        )
    return notes
