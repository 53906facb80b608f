"""`exp`, `log` and the benefit series on whole vectors, each right to a few ulp.

L(z) of equation (6) is the dilogarithm −Li₂(−e^z), whose slope is ln(1 + e^z): it is the integral
of the log-sum over z. The series in (6), cut off after twenty terms, misses L(0) = π²/12 by 1.2e-3
and jumps there, so that an optimiser sees values and slopes that disagree. That is the `plain`
form, which keeps the slope of (8). Otherwise L comes from its series in ln(1 + e^z).
"""

import math

from farekern_kernels.jit import inlined
from farekern_kernels.simd import (
    Vector,
    absolute,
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
# A Chebyshev fit of (2 atanh(s) / s − 2) / s² in s², for s up to 1/3.
_ATANH = (
    *(0.6666666666666666, 0.40000000000014585, 0.2857142856710876, 0.22222222717427864),
    *(0.18181789436132859, 0.15385570064958623, 0.13314144209654935, 0.12001072809590713),
    *(0.08800738486144674, 0.16164045611943534),
)
# −Li₂(−t) is y + y²/4 + Σ B_2n y^(2n+1) / (2n + 1)!, with y = ln(1 + t).
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)
_DILOGARITHM = tuple(b / math.factorial(2 * n + 1) for n, b in enumerate(_BERNOULLI, 1))
_PLAIN = tuple((-1) ** (n - 1) / n**2 for n in range(1, 21))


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


@inlined
def _polynomial(x: Vector, square: Vector, coefficients: tuple[float, ...]) -> Vector:
    """Take an even number of coefficients, the lowest first. Two chains hide half the latency."""
    even = fma(square, coefficients[-2], coefficients[-4])
    odd = fma(square, coefficients[-1], coefficients[-3])
    for n in range(len(coefficients) - 6, -1, -2):
        even, odd = fma(even, square, coefficients[n]), fma(odd, square, coefficients[n + 1])
    return fma(odd, x, even)


@inlined
def benefits(z: Vector, t: Vector, plain: bool) -> tuple[Vector, Vector]:
    """Return ln(1 + e^z), and L(z) of equation (6), given t = e^−|z|."""
    s = t / (t + 2.0)
    u = s * s
    y = s * fma(u, _polynomial(u, u * u, _ATANH), 2.0)  # ln(1 + t)
    if plain:
        tail = t * _polynomial(t, t * t, _PLAIN)
    else:
        y2 = y * y
        tail = fma(y2, fma(y, _polynomial(y2, y2 * y2, _DILOGARITHM), 0.25), y)
    return larger(z, 0.0) + y, if_less(0.0, z, fma(z * 0.5, z, _PI_SQUARED_SIXTH) - tail, tail)


@inlined
def logistic(z: Vector) -> tuple[Vector, Vector, Vector]:
    """Return e^−|z|, and the shares of transit and of the car at log-odds z."""
    t = exp(0.0 - absolute(z))
    more = 1.0 / (t + 1.0)
    less = t * more
    return t, if_less(z, 0.0, less, more), if_less(z, 0.0, more, less)
