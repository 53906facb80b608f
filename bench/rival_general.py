"""Rivals for a nest of two tickets that are not affine in the trips. No code is farekern's.

The fares are two that make up a trip's price, `cap`, and a `ten` for each zone. Each rival returns
a row for demand and one for revenue: the value, then a slope for each fare. Both are written for
these two tickets, and neither guards against overflow, whereas farekern takes any formula and does.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import rival_jax  # noqa: F401  (it sets JAX to float64 and direct dispatch)
from rival_numpy import BLOCK, City, Floats

CARNET = "ten[zone] * ceil(trips / 10)"


class NumpyNest:
    """Hand-written gradients, in blocks that fit the cache and with buffers that are reused.

    design  (2, pairs)  the slopes of a trip's price
    """

    def __init__(self, city: City, design: Floats, nest: float) -> None:
        self.city, self.design, self.nest = city, design, nest
        self.k = np.arange(1.0, len(city.w) + 1)
        self.books = np.ceil(self.k / 10)
        self.free = city.fixed[:, None] + np.outer(city.per_trip, self.k)
        self.by_trip = city.rho * design
        self.by_zone = city.rho * (city.zone == np.arange(city.zone.max() + 1)[:, None])
        self.buffers = np.empty((8, BLOCK, len(self.k)))

    def __call__(self, fares: Floats, _benefit: bool = False) -> Floats:
        city, nest, cap, ten = self.city, self.nest, fares[2], fares[3:]
        mu, w, wk, wb = city.mu, city.w, city.w * self.k, city.w * self.books
        single, books = fares[:2] @ self.design, np.outer(ten, self.books)
        # By measure and pair: the value, and slopes to the single fare, the cap and the carnet.
        sums = np.empty((2, 4, len(single)))
        for first in range(0, len(single), BLOCK):
            rows, size = slice(first, first + BLOCK), min(BLOCK, len(single) - first)
            paid, gap, split, car, transit, slope, part, below = self.buffers[:, :size]
            np.multiply(single[rows, None], self.k, out=paid)
            np.less(paid, cap, out=below)
            np.minimum(paid, cap, out=paid)
            np.subtract(np.take(books, city.zone[rows], 0, gap, "clip"), paid, out=gap)
            np.exp(np.multiply(gap, -mu / nest, out=split), out=split)
            split += 1
            np.multiply(np.log(split, out=transit), nest, out=transit)
            transit += self.free[rows]
            transit -= np.multiply(paid, mu, out=part)
            np.exp(transit, out=transit)
            transit *= np.reciprocal(np.add(transit, 1, out=car), out=car)
            np.reciprocal(split, out=split)  # the capped ticket's part of transit
            gap *= np.subtract(1, split, out=part)  # the mean price, less the capped ticket's
            paid += gap
            sums[0, 0, rows] = transit @ w
            sums[1, 0, rows] = np.multiply(transit, paid, out=part) @ w
            car *= transit
            car *= -mu  # the slope of demand when both prices rise
            for measure in range(2):
                if measure:
                    car *= paid
                    car += transit
                np.multiply(car, split, out=slope)
                if measure:
                    gap *= transit
                    gap *= split
                    gap *= mu / nest
                    slope += gap
                sums[measure, 3, rows] = car @ wb - slope @ wb
                np.multiply(slope, below, out=part)
                sums[measure, 1, rows] = part @ wk
                sums[measure, 2, rows] = slope @ w - part @ w
        return np.column_stack(
            [
                sums[:, 0] @ city.rho,
                sums[:, 1] @ self.by_trip.T,
                sums[:, 2] @ city.rho,
                sums[:, 3] @ self.by_zone.T,
            ]
        )


def _totals(fares, mu, nest, w, rho, fixed, per_trip, zone, design):
    k = jnp.arange(1.0, len(w) + 1)
    capped = jnp.minimum((fares[:2] @ design)[:, None] * k, fares[2])
    gap = fares[3:][zone][:, None] * jnp.ceil(k / 10) - capped
    both = 1 + jnp.exp(-mu / nest * gap)
    odds = jnp.exp(fixed[:, None] + per_trip[:, None] * k - mu * capped + nest * jnp.log(both))
    transit = odds / (1 + odds)
    totals = jnp.stack([rho @ (transit @ w), rho @ ((transit * (capped + gap - gap / both)) @ w)])
    return totals, totals


MODES = {"forward": jax.jacfwd, "reverse": jax.jacrev}


@partial(jax.jit, static_argnums=(0, 1))
def _evaluate(totals_of, mode, fares, arrays):
    slopes, totals = MODES[mode](totals_of, has_aux=True)(fares, *arrays)
    return jnp.column_stack([totals, slopes])


def differentiated(totals_of, city: City, nest: float, further: tuple, mode: str):
    """Return a rival from a function of the fares, the city's arrays and some further ones."""
    arrays = jax.device_put((city.mu, nest, city.w, city.rho, city.fixed, city.per_trip, *further))
    return lambda fares, _benefit=False: np.asarray(_evaluate(totals_of, mode, fares, arrays))


def jax_nest(city: City, design: Floats, nest: float, mode: str):
    return differentiated(_totals, city, nest, (city.zone, design), mode)
