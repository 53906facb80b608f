"""Cut distances or times into round bands, and sum trips over them."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from farekern.model.instance import Floats


def round_edges(values: Floats, weights: Floats, most: int) -> list[float]:
    """Return at most so many round lower bounds from 0, leaving a thin tail to the last band."""
    order = np.argsort(values)
    running = np.cumsum(weights[order])
    reach = float(values[order[np.searchsorted(running, 0.98 * running[-1])]])
    if reach <= 0:
        return [0.0]
    unit = 10.0 ** math.floor(math.log10(reach / most))
    step = next(unit * f for f in (1, 2, 5, 10, 20) if unit * f * most > reach)
    return [step * band for band in range(int(reach / step) + 1)]


def band_names(edges: Sequence[float]) -> list[str]:
    return [*(f"{low:g}–{high:g}" for low, high in pairwise(edges)), f"≥ {edges[-1]:g}"]


def band_sums(values: Floats, weights: Floats, edges: Sequence[float]) -> Floats:
    """A value on a boundary is in the upper band."""
    bands = np.searchsorted(edges, values, side="right") - 1
    return np.asarray(np.bincount(bands, weights, len(edges)), float)
