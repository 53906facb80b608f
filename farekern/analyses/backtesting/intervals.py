"""Intervals for fitted settings, from the misses themselves: no form of noise is assumed."""

import numpy as np

from farekern.importers.counts import Counts
from farekern.model.instance import Floats

CONFIDENCE = 0.95


def half_widths(
    counts: Counts, forecast: Floats, slopes: Floats, free: list[int], doubt: Floats, trend: bool
) -> Floats:
    """Return half the interval of each free setting; NaN if the counts are too few to have misses.

    slopes  (counts, settings) of the forecast's logarithm
    doubt   how far each setting that is not free may be from its true value
    trend   whether that was fitted too
    """
    from scipy.special import stdtrit  # slow to import

    design = np.column_stack([slopes[:, free], *[np.ones(len(forecast))] * trend])
    spare = len(forecast) - design.shape[1]
    if spare < 1:
        return np.full(len(free), np.nan)
    root = np.sqrt(forecast)
    pull = np.linalg.pinv(root[:, None] * design).T / root[:, None]  # of one more trip in a count
    leverage = np.minimum((pull * design).sum(axis=1) * forecast, 1 - 1e-6)
    pull = pull[:, : len(free)]
    # How far leaving out each count would move each setting: the sandwich estimator HC3.
    influence = pull * ((counts.trips - forecast) / (1 - leverage))[:, None]
    variance = (influence**2).sum(axis=0)
    if counts.stops is not None:
        variance = np.maximum(variance, _by_shared_stops(influence, *counts.stops))
    # Satterthwaite's degrees of freedom, since a few counts may carry all the evidence.
    parts = pull**2 * forecast[:, None]
    freedom = np.clip(parts.sum(axis=0) ** 2 / ((parts**2).sum(axis=0) + 1e-300), 1, spare)
    noise = stdtrit(freedom, (1 + CONFIDENCE) / 2) ** 2 * variance
    leak = np.delete((pull.T * forecast) @ slopes * doubt, free, axis=1)
    return np.asarray(np.sqrt(noise + (leak**2).sum(axis=1)))


def _by_shared_stops(influence: Floats, origin: np.ndarray, destination: np.ndarray) -> Floats:
    """The dyadic cluster-robust variance: what happens at a stop moves all its pairs together."""

    def squares(groups: np.ndarray, values: Floats) -> Floats:
        members = np.unique(groups, return_inverse=True)[1]
        return np.array([(np.bincount(members, column) ** 2).sum() for column in values.T])

    apart = origin != destination
    ends = np.concatenate([origin, destination[apart]])
    low, high = np.sort([origin[apart], destination[apart]], axis=0)
    both = squares(low * (ends.max() + 1) + high, influence[apart])  # counted at each of two stops
    return squares(ends, np.concatenate([influence, influence[apart]])) - both
