"""The decimals that a printed fare needs for a reader to work out the same prices."""

import numpy as np
from numpy.typing import NDArray

from farekern.model.expression import Expression, linearise
from farekern.model.instance import Floats
from farekern.model.market import Market
from farekern.model.rounding import is_rounding, varying_parts, without_rounding

LEAST, MOST = 2, 15
TYPED = 9  # a rounded fare is printed whole up to so many, for the sake of the uncounted pairs
HALF_A_CENT = 0.005 * (1 + 1e-9)


def decimals_needed(market: Market, fares: Floats) -> NDArray[np.intp]:
    """A rounded price must come out the same, and any other to half a cent for one trip."""
    prices = market.class_tickets
    rounded = [part for price in prices for part in varying_parts(price) if is_rounding(part)]
    trips = market.trips[:, None]
    in_rounding = np.zeros(len(fares), bool)
    for part in rounded:
        for fare, _ in linearise(part, fares, trips).slopes:
            in_rounding[fare.index] = True
    decimals = np.full(len(fares), LEAST)
    for _ in range(LEAST, MOST):
        printed = (fares * 10.0**decimals).round() / 10.0**decimals
        too_short = in_rounding & (abs(printed - fares) > 10.0**-TYPED / 2)
        for price in prices:
            _blame(price, fares, printed, 1.0, HALF_A_CENT, too_short)
        for part in rounded:
            _blame(part, fares, printed, trips, 0.0, too_short)
        if not too_short.any():
            break
        decimals += too_short
    return decimals


def _blame(
    price: Expression,
    fares: Floats,
    printed: Floats,
    trips: float | Floats,
    tolerance: float,
    too_short: NDArray[np.bool_],
) -> None:
    """Where the printed fares give another price, mark the one that is most to blame."""
    with np.errstate(invalid="ignore"):
        error = linearise(price, printed, trips).value - linearise(price, fares, trips).value
    if not (wrong := abs(error) > tolerance).any():
        return
    slopes = linearise(without_rounding(price), fares, trips, both_sides=True).slopes
    shares = [abs(slope * (printed - fares)[fare.index]) + 0.0 * wrong for fare, slope in slopes]
    for (fare, _), share in zip(slopes, shares, strict=True):
        worst = wrong & (share == np.max(shares, axis=0))
        too_short[np.broadcast_to(fare.index, worst.shape)[worst]] = True
