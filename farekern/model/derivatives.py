"""A market's derivatives beyond the totals' slopes: row by row, of second order, and at kinks."""

from collections.abc import Container, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farekern.model.expression import Kink, Product, nonlinearities
from farekern.model.instance import Floats
from farekern.model.market import Market, Totals
from farekern.model.pricing import Pricing
from farekern.model.travellers import Travellers
from farekern.support.matrices import NO_KINKS, Entries, Kinks, entries
from farekern_kernels import launch
from farekern_kernels.layout import TOTALS


class RowSlopes(NamedTuple):
    """Each mention of a fare in a price is a term."""

    fares: NDArray[np.intp]  # (terms, rows)
    slopes: Floats  # (terms, rows)


def row_slopes(market: Market, fares: Floats, totals: Totals, total: int) -> RowSlopes:
    """Return those of demand or of revenue. `totals` must come from a request for them."""
    by_pricing: dict[Any, Floats] = {}
    for group, sums in zip(market.groups, totals.by_group, strict=True):
        by_pricing[group.pricing] = by_pricing.get(group.pricing, 0.0) + sums.by_slot[total::2]
    slopes = [
        by_slot[pricing.term_slots] * pricing.prices(fares).coefficients
        for pricing, by_slot in by_pricing.items()
    ]
    return RowSlopes(np.concatenate([p.term_fares for p in by_pricing]), np.concatenate(slopes))


class SecondOrder(NamedTuple):
    hessian: Entries
    kinks: list[Kink]


def second_order(market: Market, fares: Floats, weights: Floats) -> SecondOrder:
    """Differentiate the sum of the totals with these `weights`, (segments, TOTALS, rows)."""
    bends = []
    for group, own in zip(market.groups, weights, strict=True):
        pricing = group.pricing
        found = launch.sum_bends(
            *(fares, pricing.prices(fares), pricing.program, group.riders, own),
            by_price=not pricing.linear,
            affine=group.affine,
            threads=market.threads,
        )
        bends.append((group.travellers, pricing, found.by_slots, found.by_price))
    return through_prices(market, fares, bends)


def through_prices(
    market: Market, fares: Floats, bends: Iterable[tuple[Travellers, Pricing, Floats, Floats]]
) -> SecondOrder:
    """Carry each segment's `by_slots` and `by_price`, as in `Bends`, to the fares.

    A row's totals depend on the fares only through its slots. So the Hessian is the sum over the
    rows of Aᵀ H A, where H is by slots and A holds the slots' slopes, plus the prices' own bends.
    """
    parts: list[Any] = []
    own: list[Product | Kink] = []
    for who, pricing, by_slots, by_price in bends:
        pairs, slopes, rows = pricing.term_pairs, pricing.prices(fares).coefficients, pricing.rows
        by_row = by_slots[pairs.slots] * slopes[pairs.first] * slopes[pairs.second]
        parts.append(Entries(pairs.rows, pairs.columns, _added(by_row, rows.fare_starts).ravel()))
        if pricing.linear:
            continue
        by_ticket = np.split(_added(by_price, rows.class_starts), len(pricing.tickets))
        for price, weight in zip(pricing.class_tickets.values(), by_ticket, strict=True):
            own += nonlinearities(price, fares, who.trips[:, None], weight)
    found = with_bends(entries(parts) if len(parts) > 1 else parts[0], [], own)
    market.check_finite(found.hessian.values)
    return found


def with_bends(hessian: Entries, kinks: list[Kink], bends: Iterable[Product | Kink]) -> SecondOrder:
    """Add the bends of prices. Their arrays are by number of trips, and row."""
    parts: list[Any] = [hessian]
    for bend in bends:
        if isinstance(bend, Product):
            parts.append((bend.first.index, bend.second.index, bend.value.sum(axis=0)))
        else:
            kinks = [*kinks, bend]
    return SecondOrder(entries(parts) if len(parts) > 1 else hessian, kinks)


def _added(by_row: Floats, starts: NDArray[np.intp]) -> Floats:
    return by_row if len(starts) == by_row.shape[1] else np.add.reduceat(by_row, starts, axis=1)


class _SparseRow(dict[str, float]):
    """A fare that no pair pays together with this row's is not listed, and reads as 0."""

    def __init__(self, fares: Container[str] = ()) -> None:
        self._fares = fares

    def __missing__(self, fare: str) -> float:
        if fare not in self._fares:
            raise KeyError(fare)
        return 0.0


def named_hessian(
    market: Market, fares: Floats, total: int, factors: Floats | float = 1.0
) -> dict[str, dict[str, float]]:
    """Return one total's second derivatives, by the names of two fares. `factors` weight it by
    segment and row."""
    weights = np.zeros((len(market.groups), TOTALS, len(market.rows)))
    weights[:, total], names = factors, market.tariff.fare_names
    known = frozenset(names)
    found: dict[str, dict[str, float]] = {name: _SparseRow(known) for name in names}
    listed = (part.tolist() for part in second_order(market, fares, weights).hessian)
    for row, column, value in zip(*listed, strict=True):
        found[names[row]][names[column]] += value
    return found


def nearest_kinks(found: list[Kink], reach: Floats, most: int) -> Kinks:
    """Return the nearest distinct planes that a move of up to `reach` in each fare can cross."""
    parts, gaps, jumps, distances, count = [], [np.empty(0)], [np.empty(0)], [np.empty(0)], 0
    for (gap, slopes), jump in found:
        span = sum(abs(slope) * reach[fare.index] for fare, slope in slopes)
        distance = np.atleast_2d(abs(gap) / (span + 1e-300))
        # A plane that does not depend on the trips, or on the row, is shared by all of them.
        jump = jump.sum(axis=tuple(np.flatnonzero(np.equal(distance.shape, 1))), keepdims=True)
        near = np.flatnonzero((distance < 1) & (jump != 0) & (span > 0))
        near = near[np.argsort(distance.flat[near], kind="stable")[:most]]
        at = np.unravel_index(near, jump.shape)
        for fare, slope in slopes:
            picked = (np.broadcast_to(part, jump.shape)[at] for part in (fare.index, slope))
            parts.append((count + np.arange(len(near)), *picked))
        for kept, part in ((gaps, gap), (jumps, jump), (distances, distance)):
            kept.append(np.broadcast_to(part, jump.shape)[at])
        count += len(near)
    kinks = Kinks(entries(parts), np.concatenate(gaps), np.concatenate(jumps))
    return _merged(kinks, np.concatenate(distances), reach, most) if count else NO_KINKS


def _merged(kinks: Kinks, distances: Floats, reach: Floats, most: int) -> Kinks:
    """Add up the jumps on each plane: segments and tickets share planes, and may pull both ways."""
    (rows, columns, values), gaps, jumps = kinks
    # Two projections on arbitrary directions tell one normal from another.
    length, direction = (
        np.bincount(rows, values * reach[columns] * np.sqrt(columns + shift), len(gaps))
        for shift in (np.e, np.pi)
    )
    length = np.where(length != 0, length, np.inf)
    planes = (direction / length).round(10) + 1j * (gaps / length).round(12)
    _, first, plane = np.unique(planes, return_index=True, return_inverse=True)
    with np.errstate(invalid="ignore"):
        total = np.nan_to_num(np.bincount(plane, jumps * abs(length)) / abs(length[first]))
    order = np.argsort(distances[first], kind="stable")[:most]
    number = np.full(len(gaps), -1)
    number[first[order]] = np.arange(len(order))
    kept = number[rows] >= 0
    normals = Entries(number[rows][kept], columns[kept], values[kept])
    return Kinks(normals, gaps[first[order]], total[order])
