"""The trips whose prices break a limit, and the largest rise."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from farekern.model.ceilings import (
    LONGER_TRIP,
    SPLIT_TRIP,
    TRIP_RISE,
    Ceilings,
    ceilings_of,
    describe_case,
    trip_limits_in,
)
from farekern.model.instance import Floats
from farekern.model.subtrips import Places
from farekern.problem import Problem, engine_of
from farekern.results import Result
from farekern.storage.table import Cell, Table

_TOLERANCE = 1e-7  # of a price; the solver meets its limits a hundred times as closely
_FAULTS = {
    TRIP_RISE: "by more than {:.4g}%",
    LONGER_TRIP: "more than a longer one that contains it",
    SPLIT_TRIP: "more than its two halves bought apart",
}


class _Faults(NamedTuple):
    """The worst case of each pair at fault on one ticket."""

    ticket: str
    pairs: Places  # (1 + others, faults)
    trips: Floats
    prices: Floats
    allowed: Floats


def _ceilings(problem: Problem, result: Result, key: str, rise: float) -> list[Ceilings]:
    engine = engine_of(problem)
    lists = engine.price_list(), engine.price_list(result.tariff)
    return ceilings_of(key, rise, *lists, engine.travellers, merged=False)


def _fares(problem: Problem, result: Result) -> Floats:
    return engine_of(problem).market(result.tariff).tariff.vector(result.fares)


def largest_rise(problem: Problem, result: Result) -> float:
    """Return the least `max_trip_rise` that these fares meet; infinite if a free trip now pays."""
    fares, ceilings = _fares(problem, result), _ceilings(problem, result, TRIP_RISE, 0.0)
    return max(float(own.rises(fares).max(initial=-1)) for own in ceilings)


def _cheapest_containers(shorter: Places, longer: Places, prices: Floats) -> Places:
    """Return, for each case, the cheapest of its longer trip and all those that contain that."""
    cheapest = np.arange(len(prices))
    while (better := np.flatnonzero(prices[cheapest[longer]] < prices[cheapest[shorter]])).size:
        cheapest[shorter[better]] = cheapest[longer[better]]
    return cheapest[longer]


def _faults(problem: Problem, result: Result, key: str, rise: float) -> Iterator[_Faults]:
    fares = _fares(problem, result)
    for own in _ceilings(problem, result, key, rise):
        both = own.prices(fares)
        prices, allowed = both[:, 0], own.allowed(both)
        pairs = np.broadcast_to(own.pairs, both.shape).copy()
        for trips, by_case in enumerate(both) if key == LONGER_TRIP else ():
            by_pair = np.zeros(own.pairs.max(initial=0) + 1)
            by_pair[own.pairs] = by_case
            pairs[trips, 1] = _cheapest_containers(own.pairs[0], own.pairs[1], by_pair)
            allowed[trips] = by_pair[pairs[trips, 1]]
        excess = (prices - allowed) / (np.maximum(abs(prices), abs(allowed)) + 1e-300)
        row = excess.argmin(axis=0) if own.any_trips else excess.round(9).argmax(axis=0)
        excess = excess[row, np.arange(len(row))]
        cases = np.flatnonzero(excess > _TOLERANCE)
        cases = cases[np.argsort(-excess[cases], kind="stable")]
        cases = cases[np.unique(own.pairs[0, cases], return_index=True)[1]]
        at = row[cases], cases
        yield _Faults(
            own.ticket, pairs[at[0], :, cases].T, own.trips[at[0], 0], prices[at], allowed[at]
        )


def trip_checks(problem: Problem, result: Result) -> dict[str, str]:
    """Return each limit on trips by its key: how the result misses it, or "" if it holds."""
    checks = {}
    for key, rise in trip_limits_in(engine_of(problem).settings.limits).items():
        at_fault = [own.pairs[0] for own in _faults(problem, result, key, rise)]
        count = len(np.unique(np.concatenate(at_fault)))
        verb = ("rise" if key == TRIP_RISE else "cost") + "s" * (count == 1)
        fault = _FAULTS[key].format(100 * rise)
        if count > 1:
            fault = fault.replace("contains it", "contains them").replace("its", "their")
        if count and key == TRIP_RISE:
            largest = largest_rise(problem, result)
            fault += f", by up to {largest:.1%}" if largest < np.inf else ", some from nothing"
        checks[key] = f"{count:,} trip{'s' * (count > 1)} {verb} {fault}" * bool(count)
    return checks


def trip_breaches(problem: Problem, result: Result) -> Table:
    """Return each trip and ticket that breaks a limit on trips, the worst of each limit first."""
    engine = engine_of(problem)
    rows: list[tuple[Cell, ...]] = []
    for key, rise in trip_limits_in(engine.settings.limits).items():
        listed, found = engine.price_list(result.tariff), {}
        for ticket, pairs, *columns in _faults(problem, result, key, rise):
            for case, trips, price, allowed in zip(pairs.T, *columns, strict=True):
                trip, *others = describe_case(listed, case)
                against = " and ".join(others) or "today"
                row = (key, trip, ticket, int(trips), price, allowed, against)
                found[ticket, case[0]] = (allowed / price if price else 0.0, row)
        rows += [row for _, row in sorted(found.values(), key=lambda own: own[0])]
    return Table(
        "Trips that break a limit",
        ("limit", "trip", "ticket", "trips", "price", "at most", "against"),
        rows,
        "Prices are for that number of trips in a period.",
        {"price": "fare", "at most": "fare"},
    )
