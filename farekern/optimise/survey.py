"""A cheap look over all fares, from which the further starts of a solve are chosen."""

from typing import NamedTuple

import numpy as np

from farekern.errors import InputError
from farekern.model.instance import Floats
from farekern.model.sensitivity import Sensitivity
from farekern.optimise.landscape import Goal, Landscape
from farekern.optimise.space import Space
from farekern_kernels.layout import ODDS_FIXED, ODDS_PER_TRIP, TOTALS


class Survey(NamedTuple):
    """Allowed fares and their totals. These hold for every model and every subsidy."""

    fares: Floats  # (points, fares)
    totals: Floats  # (points, CONSTANT + 1): the columns of a goal's weights
    ladder: int  # the first so many points rise step by step, all fares together

    def ranked(self, goal: Goal, multipliers: Floats) -> list[Floats]:
        """Return the fares, the most promising first: the ladder's peaks, then the scattered."""
        rows = self.totals @ goal.weights.T
        score = rows[:, : goal.objectives].min(axis=1)
        score += rows[:, goal.objectives :] @ multipliers[goal.objectives :]
        rungs = np.concatenate([[-np.inf], score[: self.ladder], [-np.inf]])
        rank = np.ones(len(score))
        rank[: self.ladder] = np.where(
            (rungs[1:-1] > rungs[:-2]) & (rungs[1:-1] >= rungs[2:]), 0, 2
        )
        return list(self.fares[np.lexsort([-score, rank])])


def balanced_fares(space: Space, sensitivity: Sensitivity, level: float | Floats) -> Floats:
    """Return fares at which each ticket costs about `level` / μ, whatever the listed fares."""
    return np.where(space.paid, level * space.unit / sensitivity.fares_per_ticket, space.listed)


def _highest_level(landscape: Landscape) -> float:
    """Return the price, in units of 1/μ, at which the most faithful riders begin to leave."""
    riders = landscape.market.group.riders
    trips = riders.weights[0] @ np.arange(1, riders.weights.shape[1] + 1)
    log_odds = riders.rows[ODDS_FIXED] + riders.rows[ODDS_PER_TRIP] * trips
    return max(float(log_odds.max()), 0.0) + 3


def _scatter(points: int, dimensions: int) -> Floats:
    """Return evenly spread points in the unit cube, by the generalised golden ratio."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    steps = ratio ** -np.arange(1.0, dimensions + 1)
    return np.asarray((0.5 + np.outer(np.arange(1, points + 1), steps)) % 1)


def make_survey(
    landscape: Landscape, space: Space, sensitivity: Sensitivity, starts: int
) -> Survey:
    highest = _highest_level(landscape)
    lowest = min(0.3, highest / 30)
    rungs = np.geomspace(lowest, highest, min(2 * starts + 2, 48))
    scattered = lowest * (highest / lowest) ** np.sqrt(_scatter(4 * starts - 12, len(space.unit)))
    request = landscape.request([], True)
    fares: list[Floats] = []
    totals, ladder = [], 0
    for number, level in enumerate([*rungs, *scattered]):
        allowed = space.nearest(balanced_fares(space, sensitivity, level))
        if allowed is None or (fares and np.allclose(allowed, fares[-1], rtol=1e-9, atol=0)):
            continue
        try:
            point = landscape.evaluate(allowed, request)
        except InputError:  # a price is not finite there
            continue
        fares.append(allowed)
        totals.append([*point.measures[:TOTALS, 0], landscape.plan(point).cost, 1.0])
        ladder += number < len(rungs)
    return Survey(np.array(fares), np.array(totals).reshape(-1, TOTALS + 2), ladder)
