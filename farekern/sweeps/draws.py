"""Seeded quasi-random draws from stated distributions."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from farekern.errors import InputError, suggest, whole_number
from farekern.model.instance import Floats
from farekern.sweeps.values import Axis, check_size


class Distribution(NamedTuple):
    parameters: str
    condition: str
    holds: Callable[..., bool]
    quantile: Callable[..., Floats]


def _normal(share: Floats, mean: float, deviation: float) -> Floats:
    from scipy.special import ndtri

    return np.asarray(mean + deviation * ndtri(share))


def _triangular(share: Floats, low: float, mode: float, high: float) -> Floats:
    rising = low + np.sqrt(share * (high - low) * (mode - low))
    falling = high - np.sqrt((1 - share) * (high - low) * (high - mode))
    return np.where(share * (high - low) < mode - low, rising, falling)


DISTRIBUTIONS = {
    "uniform": Distribution("a,b", "a < b", lambda a, b: a < b, lambda u, a, b: a + u * (b - a)),
    "normal": Distribution("m,s", "s > 0", lambda _, s: s > 0, _normal),
    "lognormal": Distribution(
        "m,s", "s > 0", lambda _, s: s > 0, lambda u, m, s: np.exp(_normal(u, m, s))
    ),
    "loguniform": Distribution(
        "a,b", "0 < a < b", lambda a, b: 0 < a < b, lambda u, a, b: a * (b / a) ** u
    ),
    "triangular": Distribution(
        "a,m,b", "a <= m <= b and a < b", lambda a, m, b: a <= m <= b and a < b, _triangular
    ),
}


def check_samples(draws: Mapping[str, str], samples: Any, seed: Any) -> int:
    """Return how many times the draws multiply the rows."""
    if not draws:
        if samples is not None:
            raise InputError("samples is given, but no key is drawn. Add a draw, or leave it out.")
        return 1
    if samples is None:
        raise InputError("draws need a number of samples, such as 256.")
    count = whole_number("samples", samples)
    whole_number("seed", seed, least=0)
    check_size(count)
    return count


def draws_axis(draws: Mapping[str, str], samples: int, seed: int) -> Axis:
    """Return the first points of a scrambled Sobol sequence, with a dimension for each key."""
    from scipy.stats import qmc  # slow to import

    stated = {str(key): _parse(key, text) for key, text in draws.items()}
    sobol = qmc.Sobol(len(stated), rng=np.random.default_rng(int(seed)))
    # Sobol's points are multiples of 2**-30. The middle of each cell is never 0, where a normal
    # quantile is infinite.
    shares = sobol.random_base2((samples - 1).bit_length())[:samples] + 2.0**-31
    columns = {}
    for (key, (distribution, numbers)), share in zip(stated.items(), shares.T, strict=True):
        with np.errstate(all="ignore"):  # the key's own check refuses what overflows
            drawn = distribution.quantile(share, *numbers)
        # The last bits of exp differ between processors, and a sweep may resume on another.
        columns[key] = [float(f"{value:.12g}") for value in drawn.tolist()]
    return Axis(columns, "draw", range(1, samples + 1))


def _parse(key: str, text: Any) -> tuple[Distribution, list[float]]:
    match = re.fullmatch(r"\s*([\w-]+)\s*\((.*)\)\s*", text) if isinstance(text, str) else None
    if not match:
        raise InputError(f"{key}={text}: expected a distribution, such as uniform(0.02,0.04).")
    name = match[1].lower()
    if name not in DISTRIBUTIONS:
        raise InputError(f"{key}={text}: unknown distribution. {suggest(name, DISTRIBUTIONS)}")
    found = DISTRIBUTIONS[name]
    try:
        numbers = [float(part) for part in match[2].split(",")]
    except ValueError:
        numbers = []
    complete = len(numbers) == len(found.parameters.split(","))
    if not (complete and all(map(math.isfinite, numbers)) and found.holds(*numbers)):
        raise InputError(
            f"{key}={text}: expected {name}({found.parameters}), numbers with {found.condition}."
        )
    return found, numbers
