"""Rivals in vectorised NumPy, with hand-written gradients. They share no code with farekern.

Each returns a row for demand, revenue and, if asked, Lemma 2: the value, then a slope for each
fare. With `by_pair`, such a row for each pair's demand comes too. They work in blocks that fit the
cache and reuse their buffers. Neither guards against overflow, which farekern does.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Floats = NDArray[np.float64]
BLOCK = 256


@dataclass(frozen=True)
class City:
    """Calibrated pairs. With k trips, free transit has the log-odds `fixed + per_trip * k`."""

    mu: float
    w: Floats  # (N,)
    rho: Floats  # this and the rest: (pairs,)
    fixed: Floats
    per_trip: Floats
    zone: NDArray[np.intp]  # counted from 0


def _series(n: int = 20) -> Floats:
    """Algorithm 1 of Cohen, Rodriguez Villegas and Zagier, applied to 1 / m²."""
    d = (3 + 8**0.5) ** n
    d = (d + 1 / d) / 2
    b, c, terms = -1.0, -d, []
    for m in range(n):
        c = b - c
        terms.append(c / d / (m + 1) ** 2)
        b *= (m + n) * (m - n) / ((m + 0.5) * (m + 1))
    return np.array(terms)


SERIES = _series()


def lemma2_of(odds: Floats, t: Floats, z: Floats, out: Floats) -> Floats:
    """Return L(ln odds) in `out`, overwriting `t` and `z`."""
    np.minimum(odds, np.reciprocal(odds, out=t), out=t)
    np.multiply(t, SERIES[-1], out=out)
    for coefficient in SERIES[-2::-1]:
        out += coefficient
        out *= t
    np.square(np.log(odds, out=z), out=z)
    z *= 0.5
    z += np.pi**2 / 6
    return np.subtract(z, out, out=out, where=odds > 1)


class AnyTariff:
    """Like farekern's fast kernel, this takes any prices that are affine in the trips.

    design  (tickets, pairs, 2, fares)  slopes of a ticket's fixed and per-trip price
    """

    def __init__(self, city: City, design: Floats) -> None:
        self.city, self.shape = city, design.shape[:3]
        self.design = design.reshape(-1, design.shape[3])
        self.chain = (design * city.rho[:, None, None]).reshape(self.design.shape)
        part, fare = np.nonzero(self.chain)
        pairs, fares = len(city.rho), design.shape[3]
        self.pair_chain = csr_array(
            (-city.mu * self.chain[part, fare], (part // 2 % pairs * fares + fare, part)),
            shape=(pairs * fares, len(self.chain)),
        )
        k = np.arange(1.0, len(city.w) + 1)
        self.powers = np.array([np.ones_like(k), k])
        self.moments = np.column_stack([city.w, city.w * k])
        self.free = np.column_stack([city.fixed, city.per_trip])
        self.by_ticket = np.empty((3, len(design), BLOCK, len(k)))
        self.by_cell = np.empty((4, BLOCK, len(k)))

    def __call__(self, fares: Floats, benefit: bool, by_pair: bool = False):
        mu, w, rho, moments = self.city.mu, self.city.w, self.city.rho, self.moments
        parts = (self.design @ fares).reshape(self.shape)
        exponents = self.free - mu * parts
        buyers, slopes = np.empty(self.shape), np.empty((2 + benefit, *self.shape))
        lemma2 = 0.0
        for first in range(0, len(rho), BLOCK):
            rows, size = slice(first, first + BLOCK), min(BLOCK, len(rho) - first)
            odds, price, work = self.by_ticket[:, :, :size]
            transit, car, paid, spare = self.by_cell[:, :size]
            np.exp(np.matmul(exponents[:, rows], self.powers, out=odds), out=odds)
            np.add.reduce(odds, out=transit)
            if benefit:
                lemma2 += rho[rows] @ lemma2_of(transit, car, paid, spare) @ w
                np.divide(np.log1p(transit, out=spare), transit, out=spare)
                np.matmul(np.multiply(odds, spare, out=work), moments, out=slopes[2, :, rows])
            transit += 1
            share = np.multiply(odds, np.reciprocal(transit, out=car), out=odds)
            np.matmul(share, moments, out=buyers[:, rows])
            np.matmul(np.multiply(share, car, out=work), moments, out=slopes[0, :, rows])
            np.matmul(parts[:, rows], self.powers, out=price)
            price -= np.einsum("apk,apk->pk", share, price, out=paid)
            price *= share
            np.matmul(price, moments, out=slopes[1, :, rows])
        by_fare = slopes.reshape(len(slopes), -1) @ self.chain
        sold = buyers.reshape(-1) @ self.chain
        totals = [
            [(rho @ buyers)[:, 0].sum(), *(-mu * by_fare[0])],
            [sold @ fares, *(sold - mu * by_fare[1])],
        ]
        totals = np.array([*totals, [lemma2 / mu, *-by_fare[2]]] if benefit else totals)
        if not by_pair:
            return totals
        pairs = np.empty((len(rho), 1 + len(fares)))
        pairs[:, 0] = rho * buyers[:, :, 0].sum(axis=0)
        pairs[:, 1:] = (self.pair_chain @ slopes[0].reshape(-1)).reshape(len(rho), -1)
        return totals, pairs


def zones_design(zone: NDArray[np.intp]) -> Floats:
    """Return the design of single tickets and then monthly ones, each with a fare a zone."""
    zones, pair = zone.max() + 1, np.arange(len(zone))
    design = np.zeros((2, len(zone), 2, 2 * zones))
    design[0, pair, 1, zone] = design[1, pair, 0, zones + zone] = 1
    return design


class ZonesOnly:
    """Written for this one tariff. A zone's pairs pay alike, so no cell needs an `exp`.

    It cannot price by distance, and it gives no demand by pair, which the cost needs.
    """

    def __init__(self, city: City) -> None:
        self.city, self.k = city, np.arange(1.0, len(city.w) + 1)
        self.zones = city.zone.max() + 1
        free = np.exp(city.fixed[:, None] + np.outer(city.per_trip, self.k))
        self.blocks = []
        for zone in range(self.zones):
            pairs = np.flatnonzero(city.zone == zone)
            for block in np.split(pairs, range(2 * BLOCK, len(pairs), 2 * BLOCK)):
                self.blocks.append((zone, city.rho[block], free[block]))
        self.buffers = np.empty((4, 2 * BLOCK, len(self.k)))

    def __call__(self, fares: Floats, benefit: bool) -> Floats:
        mu, w = self.city.mu, self.city.w
        units = np.array([self.k, np.ones_like(self.k)])[:, None]
        price = fares.reshape(2, -1, 1) * units
        appeal = np.exp(-mu * price)
        together = appeal.sum(axis=0)
        riding, wavering, lemma2, softplus = np.zeros((4, *together.shape))
        for zone, rho, free in self.blocks:
            odds, car, spare, out = self.buffers[:, : len(rho)]
            np.multiply(free, together[zone], out=odds)
            if benefit:
                lemma2[zone] += rho @ lemma2_of(odds, car, spare, out)
                softplus[zone] += rho @ np.log1p(odds, out=out)
            odds *= np.reciprocal(np.add(odds, 1, out=car), out=car)
            riding[zone] += rho @ odds
            odds *= car
            wavering[zone] += rho @ odds
        split = appeal / together
        paid = (split * price).sum(axis=0)
        gain = riding * (1 - mu * (price - paid)) - mu * wavering * paid
        totals = [(riding, -mu * wavering), (riding * paid, gain), (lemma2 / mu, -softplus)]
        return np.array(
            [
                [(value @ w).sum(), *((split * units * slope) @ w).ravel()]
                for value, slope in totals[: 2 + benefit]
            ]
        )
