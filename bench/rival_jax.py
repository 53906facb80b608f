"""`AnyTariff` again, in jitted float64 JAX with automatic gradients.

Only Lemma 2's slope is given. The faster of forward and reverse mode is raced.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from rival_numpy import SERIES, City, Floats

jax.config.update("jax_enable_x64", True)
# Every result is wanted at once, so handing the call to another thread would only cost time.
jax.config.update("jax_cpu_enable_async_dispatch", False)


@jax.custom_jvp
def _lemma2(odds):
    t = jnp.minimum(odds, 1 / odds)
    series = t * SERIES[-1]
    for coefficient in SERIES[-2::-1]:
        series = (series + coefficient) * t
    return jnp.where(odds > 1, np.pi**2 / 6 + jnp.log(odds) ** 2 / 2 - series, series)


# The known slope is far cheaper than differentiating twenty terms.
_lemma2.defjvps(lambda tangent, _, odds: tangent * (jnp.log1p(odds) / odds))


def _by_pair(parts, riders, benefit):
    """Return each measure by pair, given each ticket's fixed and per-trip price."""
    mu, w, rho, fixed, per_trip = riders
    k = jnp.arange(1.0, len(w) + 1)
    free = fixed[:, None] + per_trip[:, None] * k
    # A Python loop over the few tickets lets XLA fuse them, which a sum over an axis does not.
    prices = [ticket[:, :1] + ticket[:, 1:] * k for ticket in parts]
    odds = [jnp.exp(free - mu * price) for price in prices]
    transit = sum(odds)
    car = 1 / (1 + transit)
    cells = [transit * car, sum(o * price for o, price in zip(odds, prices, strict=True)) * car]
    if benefit:
        cells.append(_lemma2(transit) / mu)
    return [rho * (cell @ w) for cell in cells]


def _forward(fares, design, riders, benefit):
    def measures(fares):
        values = _by_pair(design @ fares, riders, benefit)
        return values, values

    slopes, values = jax.jacfwd(measures, has_aux=True)(fares)
    return values, slopes


def _reverse(fares, design, riders, benefit):
    # Pairs do not interact, so one pull-back of a total gives every pair's own slopes.
    parts = design @ fares
    values, slopes = _by_pair(parts, riders, benefit), []
    for row in range(len(values)):
        by_part = jax.grad(lambda p, row=row: _by_pair(p, riders, benefit)[row].sum())(parts)
        slopes.append((by_part[..., None] * design).sum(axis=(0, 2)))
    return values, slopes


MODES = {"forward": _forward, "reverse": _reverse}


@partial(jax.jit, static_argnums=(3, 4, 5))
def _evaluate(fares, design, riders, mode, benefit, by_pair):
    values, slopes = MODES[mode](fares, design, riders, benefit)
    rows = [jnp.column_stack(both) for both in zip(values, slopes, strict=True)]
    totals = jnp.stack([row.sum(axis=0) for row in rows])
    return (totals, rows[0]) if by_pair else totals


class JaxTariff:
    def __init__(self, city: City, design: Floats, mode: str) -> None:
        riders = (city.mu, city.w, city.rho, city.fixed, city.per_trip)
        self.arguments = (*jax.device_put((design, riders)), mode)

    def __call__(self, fares: Floats, benefit: bool, by_pair: bool = False):
        found = _evaluate(fares, *self.arguments, benefit, by_pair)
        return tuple(map(np.asarray, found)) if by_pair else np.asarray(found)
