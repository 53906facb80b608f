"""`exp`, `log` and the benefit series on whole vectors, each right to a few ulp."""

import math
from itertools import accumulate

import numpy as np
from numba import uint64

from farekern_kernels.jit import inlined
from farekern_kernels.layout import Floats
from farekern_kernels.simd import (
    Vector,
    exponent,
    fma,
    if_less,
    larger,
    mantissa,
    power_of_two,
)

_LOG2_E = 1 / math.log(2)
_LN2 = math.log(2)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # n * _LN2_HIGH is exact
_ROUND = 1.5 * 2**52 + 1023  # adding it leaves the nearest integer, biased, in the lowest bits
_UNDERFLOW = -708.0
_PI_SQUARED_SIXTH = math.pi**2 / 6
SERIES_TERMS = 20


@inlined
def exp(x: Vector) -> Vector:
    """Return e^x for x ≤ 709. It is 0 where the result would be subnormal, and so slow."""
    bounded = larger(x, _UNDERFLOW)
    biased = fma(bounded, _LOG2_E, _ROUND)
    n = biased - _ROUND
    r = fma(n, -_LN2_LOW, fma(n, -_LN2_HIGH, bounded))
    r2 = r * r
    # A Chebyshev fit of (e^r − 1 − r) / r² on |r| ≤ ln(2) / 2, in two chains that overlap.
    even = fma(r2, 2.7620085455018414e-07, 2.4801521302241082e-05)
    even = fma(r2, fma(r2, even, 0.001388888891720967), 0.041666666666624136)
    even = fma(r2, even, 0.5000000000000001)
    odd = fma(r2, 2.510038319586702e-08, 2.7557268464831627e-06)
    odd = fma(r2, fma(r2, odd, 0.00019841269863050506), 0.008333333333330063)
    odd = fma(r2, odd, 0.16666666666666669)
    result = (fma(r2, fma(r, odd, even), r) + 1.0) * power_of_two(biased)
    return if_less(x, _UNDERFLOW, 0.0, result)


@inlined
def _log_of_parts(fraction: Vector, twos: Vector) -> Vector:
    """Return ln((1 + fraction) · 2^twos), for 1 + fraction in [√½, √2]."""
    s = fraction / (fraction + 2.0)
    u = s * s
    u2 = u * u
    # A Chebyshev fit of (2 atanh(s) / s − 2) / s².
    even = fma(u2, fma(u2, 0.1461703754879165, 0.18182890556695602), 0.2857142862609589)
    even = fma(u2, even, 0.666666666666667)
    odd = fma(u2, fma(u2, 0.1533167403016786, 0.2222221111514416), 0.3999999999989924)
    return fma(s, fma(u, fma(u, odd, even), 2.0), twos * _LN2)


@inlined
def log(x: Vector) -> Vector:
    """Return ln x for a positive, normal x."""
    return _log_of_parts(mantissa(x) - 1.0, exponent(x))


@inlined
def log1p(x: Vector) -> Vector:
    """Return ln(1 + x) for x ≥ 0, keeping the digits of a small x."""
    total = x + 1.0
    return _log_of_parts(if_less(x, 0.414, x, mantissa(total) - 1.0), exponent(total))


def series_coefficients(*, plain: bool = False) -> Floats:
    """Return c_n (−1)^(n−1) / n² of equation (6), for n = 1…20. `plain` sets every c_n to 1."""
    n = SERIES_TERMS
    t = [n * math.comb(n + m, 2 * m) * 4**m // (n + m) for m in range(n + 1)]
    tails = list(accumulate(reversed(t)))[::-1]
    weights = [1.0 if plain else tails[m] / tails[0] for m in range(1, n + 1)]
    return np.array([c * (-1) ** m / (m + 1) ** 2 for m, c in enumerate(weights)])


@inlined
def lemma2(z: Vector, t: Vector, series: Floats) -> Vector:
    """Return L(z) of equation (6), given t = e^−|z|. Two chains hide half the latency."""
    t2 = t * t
    even = fma(series[18], t2, series[16])
    odd = fma(series[19], t2, series[17])
    for step in range(8):
        n = uint64(14 - 2 * step)
        even, odd = fma(even, t2, series[n]), fma(odd, t2, series[n + uint64(1)])
    tail = t * fma(odd, t, even)
    return if_less(0.0, z, fma(z * 0.5, z, _PI_SQUARED_SIXTH) - tail, tail)
