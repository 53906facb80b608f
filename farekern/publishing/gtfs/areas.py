"""Group stations into few areas, such that the areas at a journey's ends fix its product."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farekern.publishing.gtfs.money import UNKNOWN
from farekern.publishing.gtfs.zones import Zones

Integers = NDArray[np.signedinteger[Any]]


class Areas(NamedTuple):
    of_station: Integers  # UNKNOWN for a station that has no price
    products: Integers  # from each area to each, or UNKNOWN
    zones: Zones | None  # those that the prices go by. None of them is split among areas


def find_areas(
    stations: int,
    zones: Zones | None,
    origin: Integers,
    destination: Integers,
    product: Integers,
    *,
    complete: bool = True,
) -> Areas:
    """If the pairs are `complete`, nobody can ride the others, which may get any product.

    Finding the fewest areas is then as hard as colouring a graph, so we merge greedily. Starting
    from whole zones, where the prices allow it, never gives more areas than there are zones.
    """
    unit = np.unique(zones.of_station, return_inverse=True)[1] if zones else np.arange(stations)
    table = np.full((unit.max() + 1,) * 2, UNKNOWN, np.min_scalar_type(~int(product.max())))
    table[unit[origin], unit[destination]] = product
    leader = _merge(table)[unit] if complete else unit
    leaders = list(dict.fromkeys(leader[leader != UNKNOWN].tolist()))
    number = np.full(len(table) + 1, UNKNOWN)
    number[leaders] = np.arange(len(leaders))
    return Areas(number[leader], table[np.ix_(leaders, leaders)], zones)


def deciding_zones(
    possible: Iterable[Zones], origin: Integers, destination: Integers, product: Integers
) -> Zones | None:
    """Return the first zones that fix every pair's product. An empty zone counts as one."""
    for zones in possible:
        names, zone = np.unique(zones.of_station, return_inverse=True)
        table = np.zeros((len(names),) * 2, np.int32)
        table[zone[origin], zone[destination]] = product
        if (table[zone[origin], zone[destination]] == product).all():
            return zones
    return None


def _merge(table: Integers) -> Integers:
    """Return the unit that each joins. Its row and column take up those of its members."""
    known = (table != UNKNOWN).sum(axis=0) + (table != UNKNOWN).sum(axis=1)
    leader, leaders = np.full(len(table), UNKNOWN), np.empty(0, np.intp)
    # Those with the most prices go first, as they are the least likely to fit by chance.
    for unit in np.argsort(-known, kind="stable")[: np.count_nonzero(known)]:
        fitting = _fitting(table, unit, leaders)
        if len(fitting):
            leader[unit] = first = fitting[0]
            for side in (table, table.T):
                side[first] = np.maximum(side[first], side[unit])
                side[unit] = UNKNOWN
        else:
            leader[unit], leaders = unit, np.append(leaders, unit)
    return leader


def _fitting(table: Integers, unit: int, others: Integers) -> Integers:
    others = others[
        _agree(table[others, others], table[unit, unit])
        & _agree(table[others, unit], table[unit, others])
    ]
    start = 0
    while len(others) and start < len(table):  # most differ within the first few columns
        span = slice(start, start := 4 * start + 16)
        for side in (table, table.T):
            others = others[_agree(side[others, span], side[unit, span]).all(axis=1)]
    return others


def _agree(one: Integers, other: Integers) -> NDArray[np.bool_]:
    return np.asarray((one == other) | (one == UNKNOWN) | (other == UNKNOWN))
