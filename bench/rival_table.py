"""A table of fares in NumPy, with hand-written first and second derivatives. No code is farekern's.

A band's pairs pay alike, so no cell needs an `exp`, and the Hessian is a small block for each band.
With k trips, a pair's log-odds of transit are its own constant plus the band's inclusive value.
The fares are ordered by ticket, then by band.
"""

import numpy as np
from rival_numpy import BLOCK, City, Floats, lemma2_of

POWER_OF_TRIPS = {"single": 1, "monthly": 0}


class Table:
    """`move` goes to some fares. The other methods differentiate there, each only when asked.

    `city.zone` is the band. Pairs are laid out as (bands, places), and `pair` says which is where.
    """

    def __init__(self, city: City, tickets: list[str], benefit: bool) -> None:
        self.mu, self.w, self.benefit = city.mu, city.w, benefit
        sizes, k = np.bincount(city.zone), np.arange(1.0, len(city.w) + 1)
        filled = np.arange(sizes.max()) < sizes[:, None]
        self.pair = np.zeros(filled.shape, np.intp)  # an empty place has pair 0, with nobody in it
        self.pair[filled] = np.argsort(city.zone, kind="stable")
        self.rho = city.rho[self.pair] * filled
        self.free = np.exp(city.fixed[self.pair, None] + city.per_trip[self.pair, None] * k)
        self.units = np.array([k ** POWER_OF_TRIPS[name] for name in tickets])[:, None]
        step = max(1, 2 * BLOCK // sizes.max())
        self.blocks = [slice(first, first + step) for first in range(0, len(sizes), step)]
        self.buffers = np.empty((4, step, *self.free.shape[1:]))
        # A cell's share of transit, and that share's slope in the log-odds.
        self.share, self.spread = np.empty((2, *self.free.shape))
        self.riding, self.wavering, self.lemma2, self.softplus = np.zeros((4, len(sizes), len(k)))

    def move(self, fares: Floats) -> tuple[Floats, Floats]:
        """Return demand, revenue and, if wanted, Lemma 2; and the demand in each place."""
        price = fares.reshape(len(self.units), -1, 1) * self.units
        appeal = np.exp(-self.mu * price)
        together = appeal.sum(axis=0)
        self.split = appeal / together
        self.paid = (self.split * price).sum(axis=0)
        self.gain = 1 - self.mu * (price - self.paid)  # `paid`'s slope in a price, over `split`
        for bands in self.blocks:
            rho = self.rho[bands]
            odds, car, spare, out = self.buffers[:, : len(rho)]
            np.multiply(self.free[bands], together[bands, None], out=odds)
            if self.benefit:
                self.lemma2[bands] = _by_band(rho, lemma2_of(odds, car, spare, out))
                self.softplus[bands] = _by_band(rho, np.log1p(odds, out=out))
            np.reciprocal(np.add(odds, 1, out=car), out=car)
            share = np.multiply(odds, car, out=self.share[bands])
            self.riding[bands] = _by_band(rho, share)
            self.wavering[bands] = _by_band(rho, np.multiply(share, car, out=self.spread[bands]))
        totals = [self.riding, self.riding * self.paid, self.lemma2 / self.mu][: 2 + self.benefit]
        demand = self.rho * (self.share.reshape(-1, len(self.w)) @ self.w).reshape(self.rho.shape)
        return np.array([(total @ self.w).sum() for total in totals]), demand

    def slopes(self) -> tuple[Floats, Floats]:
        """Return those of `move`'s results, as (totals, fares) and (bands, places, tickets)."""
        chain, lost = self.split * (self.units * self.w), -self.mu * self.wavering
        by_price = [lost, self.riding * self.gain + lost * self.paid, -self.softplus]
        totals = [(chain * part).sum(axis=2).ravel() for part in by_price[: 2 + self.benefit]]
        by_place = self.spread @ chain.transpose(1, 2, 0)
        return np.array(totals), -self.mu * self.rho[..., None] * by_place

    def hessian(self, on_totals: Floats, on_places: Floats) -> Floats:
        """Return that of a weighted sum of `move`'s results, as (tickets, tickets, bands)."""
        mu, on_revenue = self.mu, on_totals[1]
        on_demand = self.rho * (on_totals[0] + on_places)
        # The sum's first and second derivatives in the inclusive value, with `paid` held still.
        first, second = on_revenue * self.paid * self.wavering, np.empty_like(self.paid)
        for bands in self.blocks:
            rho, spread = self.rho[bands], self.spread[bands]
            skew = np.multiply(self.share[bands], -2, out=self.buffers[0, : len(rho)])
            skew += 1
            skew *= spread
            first[bands] += _by_band(on_demand[bands], spread)
            second[bands] = _by_band(on_demand[bands], skew)
            second[bands] += on_revenue * self.paid[bands] * _by_band(rho, skew)
        if self.benefit:
            first += on_totals[2] / mu * self.softplus
            second += on_totals[2] / mu * self.riding
        riding, wavering = on_revenue * mu * self.riding, on_revenue * mu * self.wavering
        chain = self.split * self.units
        shared = mu**2 * (second - first) / 2 + (riding - wavering) * self.gain
        half = np.einsum("abk,cbk->acb", chain * shared * self.w, chain)
        blocks = half + half.transpose(1, 0, 2)
        own = chain * self.units * (mu**2 * first - riding * (1 + self.gain))
        blocks[np.diag_indices(len(chain))] += own @ self.w
        return blocks


def _by_band(weights: Floats, cells: Floats) -> Floats:
    if weights.shape[1] == 1:  # BLAS is slow on thousands of tiny products
        return weights * cells[:, 0]
    return (weights[:, None] @ cells)[:, 0]
