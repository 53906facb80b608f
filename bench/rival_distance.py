"""Rivals for the demo's fares by distance in a nest. No code is farekern's.

The fares are `per_km` and a `card` that halves it. Each rival returns a row for demand and one for
revenue: the value, then a slope for each fare. Both are written for these two tickets, and neither
guards against overflow.
"""

import jax.numpy as jnp
import numpy as np
from rival_general import differentiated
from rival_numpy import BLOCK, City, Floats


class NumpyDistance:
    """Hand-written gradients, in blocks that fit the cache and with buffers that are reused."""

    def __init__(self, city: City, km: Floats, nest: float) -> None:
        self.city, self.km, self.nest = city, km, nest
        self.k = np.arange(1.0, len(city.w) + 1)
        self.free = city.fixed[:, None] + np.outer(city.per_trip, self.k)
        self.moments = np.column_stack([city.w, city.w * self.k])
        self.buffers = np.empty((6, BLOCK, len(self.k)))

    def __call__(self, fares: Floats, _benefit: bool = False) -> Floats:
        city, nest, mu, (per_km, card) = self.city, self.nest, self.city.mu, fares
        # By measure and pair: the value, and slopes to the card and to a trip's price.
        sums = np.empty((2, 3, len(self.km)))
        for first in range(0, len(self.km), BLOCK):
            rows, size = slice(first, first + BLOCK), min(BLOCK, len(self.km) - first)
            paid, gap, split, car, transit, part = self.buffers[:, :size]
            np.multiply(per_km * self.km[rows, None], self.k, out=paid)
            np.multiply(paid, -0.5, out=gap)
            gap += card  # what the reduced ticket costs more
            np.exp(np.multiply(gap, -mu / nest, out=split), out=split)
            split += 1
            np.multiply(np.log(split, out=transit), nest, out=transit)
            transit += self.free[rows]
            transit -= np.multiply(paid, mu, out=part)
            np.exp(transit, out=transit)
            transit *= np.reciprocal(np.add(transit, 1, out=car), out=car)
            np.reciprocal(split, out=split)  # the standard ticket's part of transit
            gap *= np.subtract(1, split, out=part)
            paid += gap
            sums[0, 0, rows] = transit @ city.w
            sums[1, 0, rows] = np.multiply(transit, paid, out=part) @ city.w
            car *= transit
            car *= -mu  # the slope of demand when both prices rise
            for measure in range(2):
                if measure:
                    car *= paid
                    car += transit
                np.multiply(car, split, out=part)
                if measure:
                    gap *= transit
                    gap *= split
                    gap *= mu / nest
                    part += gap
                both, standard = car @ self.moments, part @ self.moments
                sums[measure, 1, rows] = (both[:, 1] + standard[:, 1]) / 2
                sums[measure, 2, rows] = both[:, 0] - standard[:, 0]
        weights = np.array([city.rho, city.rho * self.km, city.rho])
        return np.einsum("mip,ip->mi", sums, weights)


def _totals(fares, mu, nest, w, rho, fixed, per_trip, km):
    k = jnp.arange(1.0, len(w) + 1)
    standard = fares[0] * km[:, None] * k
    gap = fares[1] - standard / 2
    both = 1 + jnp.exp(-mu / nest * gap)
    odds = jnp.exp(fixed[:, None] + per_trip[:, None] * k - mu * standard + nest * jnp.log(both))
    transit = odds / (1 + odds)
    paid = standard + gap - gap / both
    totals = jnp.stack([rho @ (transit @ w), rho @ ((transit * paid) @ w)])
    return totals, totals


def jax_distance(city: City, km: Floats, nest: float, mode: str):
    return differentiated(_totals, city, nest, (km,), mode)
