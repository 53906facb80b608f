"""Cheap looks over the fares, from which the further starts of a solve are chosen."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.model.instance import Floats
from farekern.optimise.climb import Peak
from farekern.optimise.cuts import CONSTANT
from farekern.optimise.goal import Goal
from farekern.optimise.landscape import Landscape
from farekern.optimise.space import Space
from farekern_kernels.layout import DAMPING, ODDS_FIXED, ODDS_PER_TRIP


class Sample(NamedTuple):
    """Allowed fares and their totals. These hold for every model and every subsidy."""

    fares: Floats  # (points, fares)
    totals: Floats  # (points, CONSTANT + 1): the columns of a goal's weights

    def scores(self, goal: Goal, multipliers: Floats) -> Floats:
        """Return each point's objective, with room in a constraint valued at its multiplier."""
        rows = self.totals @ goal.weights.T
        room = rows[:, goal.objectives :] @ multipliers[goal.objectives :]
        return np.asarray(rows[:, : goal.objectives].min(axis=1) + room)


def _humps(scores: Floats) -> NDArray[np.bool_]:
    padded = np.concatenate([[-np.inf], scores, [-np.inf]])
    return np.asarray((scores > padded[:-2]) & (scores >= padded[2:]))


class Survey(NamedTuple):
    ladder: Sample  # all fares rising together
    scattered: Sample

    def best_feasible(self, goal: Goal) -> float:
        rows = np.concatenate([sample.totals for sample in self]) @ goal.weights.T
        feasible = (rows[:, goal.objectives :] >= 0).all(axis=1)
        return float(rows[feasible, : goal.objectives].min(axis=1).max(initial=-np.inf))

    def ranked(self, goal: Goal, multipliers: Floats) -> list[Floats]:
        """Return the fares, the most promising first: the ladder's humps, then the scattered."""
        rungs, others = (sample.scores(goal, multipliers) for sample in self)
        rank = np.concatenate([np.where(_humps(rungs), 0, 2), np.ones(len(others))])
        order = np.lexsort([-np.concatenate([rungs, others]), rank])
        return list(np.concatenate([sample.fares for sample in self])[order])


def _levels(landscape: Landscape, count: int) -> Floats:
    """Return prices, in units of 1/μ, up to where the most faithful riders begin to leave."""
    segments, highest = [group.riders for group in landscape.market.groups], 0.0
    for riders in segments:
        fixed, per_trip = riders.rows[ODDS_FIXED] + riders.appeal.max(), riders.rows[ODDS_PER_TRIP]
        log_odds = max(0.0, *((fixed + per_trip * k).max() for k in (1, riders.weights.shape[1])))
        least_mu = riders.mu * riders.rows[DAMPING].min()
        highest = max(highest, (log_odds + 2) * max(other.mu for other in segments) / least_mu)
    return np.geomspace(min(0.3, highest / 30), highest, count)


def _with_rare_riders(levels: Floats) -> Floats:
    """Add the prices that only those who make very few trips would pay by the trip."""
    return np.append(levels, levels[-1] * np.geomspace(1.6, 40, 8))


def _scatter(points: int, dimensions: int) -> Floats:
    """Return evenly spread points in the unit cube, by the generalised golden ratio."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    steps = ratio ** -np.arange(1.0, dimensions + 1)
    return np.asarray((0.5 + np.outer(np.arange(1, points + 1), steps)) % 1)


def _sample(
    landscape: Landscape, candidates: Iterable[Floats | None], goal: Goal | None = None
) -> Sample:
    """Evaluate every total, or only those that `goal` needs."""
    request = landscape.cutter.request([], goal is None or goal.needs_benefit)
    kept: list[Floats] = []
    totals = []
    for fares in candidates:
        if fares is None or (kept and (abs(fares - kept[-1]) <= 1e-9 * fares).all()):
            continue
        with suppress(InputError):  # a price is not finite there
            point = landscape.evaluate(fares, [], request)
            totals.append(
                landscape.columns(point, goal.cut_columns if goal else landscape.cutter.columns)
            )
            kept.append(fares)
    shape = (len(kept), len(landscape.market.tariff.listed))
    return Sample(np.reshape(kept, shape), np.reshape(totals, (len(kept), CONSTANT + 1)))


def make_survey(landscape: Landscape, space: Space, starts: int, thorough: bool) -> Survey:
    rungs = _levels(landscape, min(2 * starts + 2, 48))
    spread = np.sqrt(_scatter(4 * starts - 12, len(space.unit)))
    scattered = rungs[0] * (rungs[-1] / rungs[0]) ** spread
    if thorough:
        rungs = _with_rare_riders(rungs)
    ladder, others = (
        _sample(landscape, (space.nearest(space.balanced(level)) for level in levels))
        for levels in (rungs, scattered)
    )
    return Survey(ladder, others)


def scan_each_fare(landscape: Landscape, space: Space, goal: Goal, peak: Peak) -> list[Floats]:
    """Move one fare at a time away from a peak, and return the other humps, the highest first.

    This finds the peaks at which one ticket or zone is priced for its most faithful riders alone.
    """
    levels, found = _with_rare_riders(_levels(landscape, 14)), []
    for fare in np.flatnonzero(space.paid).tolist():
        line = np.tile(peak.fares, (len(levels) + 1, 1))
        line[:, fare] = np.sort(np.append(levels * space.unit[fare], peak.fares[fare]))
        sample = _sample(landscape, (space.nearest(fares, held=fare) for fares in line), goal)
        scores = sample.scores(goal, peak.multipliers)
        elsewhere = (abs(sample.fares - peak.fares) > space.nearness(peak.fares)).any(axis=1)
        found += [(scores[i], sample.fares[i]) for i in np.flatnonzero(_humps(scores) & elsewhere)]
    return [fares for _, fares in sorted(found, key=lambda hump: -hump[0])]
