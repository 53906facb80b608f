"""The old and new prices of journeys: of the busiest, and of any two stops that a reader picks."""

import base64
import re
import zlib
from collections.abc import Iterator, Sequence

import numpy as np

from farekern.model.choice import ticket_prices
from farekern.model.expression import Expression, Fare, is_linear, linearise, on_pairs
from farekern.model.instance import Floats, Indices
from farekern.model.rounding import without_rounding
from farekern.model.tariff import Tariff
from farekern.problem import engine_of
from farekern.reporting.parts import Part
from farekern.reporting.study import Study
from farekern.reporting.words import capital, change_between, differs
from farekern.results import Result, detail_of
from farekern.storage.table import Table, show

_BUSIEST, _MOST_FARES, _MOST_TICKETS = 6, 10, 8
_REGULAR = 2 / 3  # of the most trips that anyone makes: 40 of 60
_MOST_PRICES = 2_000_000  # in the page; beyond, only the busiest stops can be picked
_UNKNOWN = -(2**31)


def cheapest(result: Result, pairs: Indices, trips: int) -> Floats:
    """Return what those who have no discount pay for so many trips, on their cheapest ticket."""
    market = detail_of(result).market
    tariff, largest = market.tariff, max(market.segments, key=lambda who: who.counts.sum())
    offer = tariff.offer("", largest.tickets)
    tickets = {name: on_pairs(price, pairs) for name, price in offer.items()}
    fares, counts = tariff.vector(result.fares), np.array([float(trips)])
    return np.asarray(ticket_prices(tickets, fares, counts, len(pairs)).min(axis=0)[0])


def journeys(
    study: Study, order: np.ndarray, same: Sequence[Floats], most: int
) -> list[tuple[str, int]]:
    """Name the first pairs in this order. A way back that is the `same` is no further journey."""
    pairs, stops = study.problem.instance.pairs, study.words.stops
    found: dict[tuple[int, int], tuple[str, int]] = {}
    for at, pair in enumerate(order.tolist()):
        start, end = int(pairs.origin[pair]), int(pairs.destination[pair])
        back = found.get((end, start))
        if back and not any(differs(own[at], own[back[1]]) for own in same):
            found[end, start] = f"{stops[end]} – {stops[start]}", back[1]
        elif len(found) < most:
            name = f"{stops[start]} to {stops[end]}" if start != end else f"Within {stops[start]}"
            found[start, end] = name, at
    return list(found.values())


def _price_rows(study: Study, rows: Iterator[tuple[str, float, float]]) -> list[list[str]]:
    words = study.words
    return [
        [name, words.price(old), words.price(new), words.price_change(old, new)]
        for name, old, new in rows
    ]


def _fares(study: Study, proposal: Result) -> list[list[str]]:
    """Return the fares that are money or have a label. A factor such as `level` is neither."""
    market, words = detail_of(proposal).market, study.words
    formulas = engine_of(study.problem).settings.tariffs[proposal.tariff].tickets.values()
    multiplies_fares = any(re.search(r"\bfare\b", formula) for formula in formulas)
    fares = market.tariff.vector(proposal.fares)
    fares = fares * (1 + 1e-7 * np.arange(len(fares)))  # off any kink, where slopes are shared
    is_price, is_rate = np.zeros((2, len(fares)), bool)
    for price in (without_rounding(price) for _, price in market.tariff.formulas()):
        for fare, slope in linearise(price, fares, market.trips[:, None]).slopes:
            is_price[fare.index] |= bool(np.isin(slope, [0, 1, *market.trips]).all())
            is_rate[fare.index] |= is_linear(price, Fare) and not multiplies_fares
    rows = []
    for (name, new), priced, rate in zip(proposal.fares.items(), is_price, is_rate, strict=True):
        if not (priced or rate or words.is_labelled(name)):
            continue
        old, sign = study.today.fares.get(name), words.sign if rate else ""
        cells = [
            "–" if v is None else words.price(v) if priced else sign + show(v) for v in (old, new)
        ]
        if name in study.unused_fares:
            cells = [cells[0], "no advice", "–"]
        else:
            cells.append("–" if old is None else change_between(old, new, *cells))
        rows.append([capital(words.fare(name, proposal.tariff)), *cells])
    return rows


def journey_tables(study: Study, proposal: Result) -> list[Table]:
    """The first table is of one trip. Passes and caps show among the fares, or in many trips."""
    riders, words = study.problem.instance.pairs.transit, study.words
    order = np.argsort(-riders, kind="stable")[: 40 * _BUSIEST].astype(np.int32)
    order = order[riders[order] > 0]
    many = max(1, round(_REGULAR * len(detail_of(proposal).market.trips)))
    prices = [cheapest(own, order, k) for k in (1, many) for own in (study.today, proposal)]
    chosen, columns = journeys(study, order, prices, _BUSIEST), ("Today", "Proposed", "Change")
    discounts = any(detail_of(own).market.tariff.discounted for own in (study.today, proposal))
    note = "On the cheapest ticket." * (len(proposal.tickets | study.today.tickets) > 1)
    note = " ".join(filter(None, [note, "Without discounts." * discounts]))
    titles = ["One trip on the busiest journeys"]
    fares = _fares(study, proposal) if 1 < len(proposal.fares) <= _MOST_FARES else []
    is_told = len(fares) == len(proposal.fares) and proposal.tariff == study.today.tariff
    if not (is_told or np.allclose(np.multiply(prices[:2], many), prices[2:])):
        titles.append(f"{many} trips {words.a_period} on the same journeys")
    tables = []
    for title, old, new in zip(titles, prices[::2], prices[1::2], strict=False):
        rows = _price_rows(study, ((name, old[at], new[at]) for name, at in chosen))
        tables.append(Table(title, ("Journey", *columns), rows, note))
    return [*tables, *[Table("The fares", ("Fare", *columns), fares)] * bool(fares)]


def _tickets(study: Study, result: Result) -> dict[str, Expression]:
    """Return each ticket's price on every pair that has a path, and then each discount's."""
    tariff, words = engine_of(study.problem).price_list(result.tariff).tariff, study.words
    found = {capital(words.ticket(name)): price for name, price in tariff.tickets.items()}
    for who in detail_of(result).market.segments:
        for name, price in tariff.offer(who.name, who.tickets).items():
            if any(name in own.discounted.get(who.name, ()) for own in _tariffs(study)):
                found[f"{capital(words.ticket(name))}, {words.group(who.name)}"] = price
    return found


def _tariffs(study: Study) -> list[Tariff]:
    return [detail_of(own).market.tariff for own in (study.today, study.subject)]


def chooser(study: Study) -> Part:
    """The prices go as whole units of money, in one deflated array: (tickets, 2, stops, stops)."""
    if not (proposal := study.proposal):
        return Part("")
    engine, words = engine_of(study.problem), study.words
    offers = [_tickets(study, own) for own in (study.today, proposal)]
    names = list(offers[0] | offers[1])[:_MOST_TICKETS]
    counted, pairs = study.problem.instance.pairs, engine.price_list().instance.pairs
    use = np.bincount(np.append(counted.origin, counted.destination), np.tile(counted.transit, 2))
    served = np.union1d(pairs.origin, pairs.destination)
    use = np.pad(use, (0, len(words.stops) - len(use)))
    busiest = served[np.argsort(-use[served], kind="stable")]
    most = int((_MOST_PRICES / 2 / len(names)) ** 0.5)
    stops = sorted(busiest[:most].tolist(), key=lambda stop: words.stops[stop].casefold())
    place = np.full(len(words.stops), -1)
    place[stops] = np.arange(len(stops))
    kept = np.flatnonzero((place[pairs.origin] >= 0) & (place[pairs.destination] >= 0))
    units = np.full((len(names), 2, len(stops), len(stops)), np.nan)
    for when, (result, offer) in enumerate(zip((study.today, proposal), offers, strict=True)):
        listed = engine.price_list(result.tariff)
        own = {name: offer[name] for name in names if name in offer}
        for name, prices in listed.prices(listed.tariff.vector(result.fares), 1, own).items():
            ends = place[pairs.origin[kept]], place[pairs.destination[kept]]
            units[names.index(name), when][ends] = prices[kept].round(words.decimals)
    units = np.rint(units * 10**words.decimals)
    whole = np.where(abs(units) < -_UNKNOWN, units, _UNKNOWN).astype("<i4")
    first = np.argmax(np.where(counted.origin != counted.destination, counted.transit, -1))
    data = {
        "stops": [words.stops[stop] for stop in stops],
        "chosen": [max(int(place[end[first]]), 0) for end in (counted.origin, counted.destination)],
        "tickets": names,
        "offered": [[name in offer for offer in offers] for name in names],
        "sign": words.sign,
        "decimals": words.decimals,
        "prices": base64.b64encode(zlib.compress(whole.tobytes(), 3)).decode(),
    }
    text = [f"These are the {most:,} busiest of {len(served):,} stops."] * (most < len(served))
    return Part("Look up a journey", text, chooser=data)
