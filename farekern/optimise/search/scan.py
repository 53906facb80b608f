"""Try many values for blocks of fares at once.

With the multipliers held, the Lagrangian is a sum over pairs. So blocks that share no pair are
judged apart, and one evaluation tries a new value for each. Any better feasible fares have a
higher Lagrangian.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product

import numpy as np

from farekern.model.coupling import Blocks, Labels
from farekern.optimise.evaluators import State, Weighted
from farekern.optimise.programme import Programme
from farekern.optimise.search import options
from farekern.support.matrices import Flags, Floats


def by_block(labels: Labels, count: int, table: Floats) -> Floats:
    places = labels + 1 + (count + 1) * np.arange(len(table))[:, None]
    sums = np.bincount(places.ravel(), table.ravel(), len(table) * (count + 1))
    return sums.reshape(len(table), -1)[:, 1:].astype(float)


class Scan:
    """The first trial is the one that the others are measured against."""

    def __init__(self, programme: Programme, blocks: Blocks, states: Sequence[State]) -> None:
        self.blocks, self.shape = blocks, (len(states), blocks.size)
        self.fares = np.array([state.fares for state in states])
        self._scan = programme.context.evaluator.scanner(states, programme.needs_benefit)
        at_most = (self.fares >= programme.context.region.upper).astype(float)
        self._bounded = by_block(blocks.of_fare, blocks.size, at_most).any(axis=0)
        rows = programme.context.market.rows
        self._slacks = np.full((len(states), len(blocks.of_stretch)), np.inf)
        for family, (trial, state) in product(programme.pair_limits.values(), enumerate(states)):
            own = np.minimum.reduceat(family.slacks(state)[rows.pair_of_row], rows.fare_starts)
            self._slacks[trial] = np.minimum(self._slacks[trial], own)
        self.allowed = self.within_limits(options.OVER_LIMIT)

    def within_limits(self, tolerance: float) -> Flags:
        """Return where all of a block's rows meet their own limits, (trials, blocks)."""
        broken = (self._slacks < -tolerance).astype(float)
        return np.equal(by_block(self.blocks.of_stretch, self.blocks.size, broken), 0)

    def height(self, weighted: Weighted) -> float:
        """Return a weighted sum of the totals in the first trial."""
        return float(self._scan(weighted)[0].sum())

    def gains(self, weighted: Weighted) -> Floats:
        """Return those in a weighted sum of the totals, (trials, blocks)."""
        parts = self._scan(weighted)
        gains = by_block(self.blocks.of_stretch, self.blocks.size, parts - parts[0])
        return np.where(self.allowed, gains, gains.min(axis=0))

    def chosen(self, trials: Labels) -> Floats:
        """Return the fares with each block as in one trial; NaN where they stay."""
        trial = np.append(trials, 0)[self.blocks.of_fare]
        return np.where(trial > 0, self.fares[trial, np.arange(len(trial))], np.nan)

    def maxima(self, weights: Weighted, unit: Floats | None) -> Floats:
        """Return each sampled maximum's gain, against its block's range; elsewhere −∞.

        With the fares' `unit`, the optimum stands among the trials, so its own maximum is no news.
        """
        gains, places = self.gains(weights), np.indices(self.shape)[0]
        if unit is not None:
            places = by_block(self.blocks.of_fare, self.blocks.size, self.fares / unit)
        order = np.argsort(places, axis=0, kind="stable")[int(unit is None) :]
        promises = gains / (np.ptp(gains, axis=0) + 1e-300)
        heights = np.take_along_axis(promises, order, axis=0)
        rises = np.diff(heights, axis=0, prepend=-np.inf, append=-np.inf)
        # The level stretch where nobody pays a fare is no maximum.
        used = (abs(heights - heights[-1]) > options.IN_USE) | self._bounded
        later = used[::-1].cumsum(axis=0)[::-1]
        found = np.zeros(places.shape, bool)
        peak = (rises[:-1] > options.FLAT) & (rises[1:] <= options.FLAT) & (later > 0)
        np.put_along_axis(found, order, peak, axis=0)
        return np.where(found & (abs(places - places[0]) > options.FLAT), promises, -np.inf)


def line(
    programme: Programme, blocks: Blocks, fares: Floats, values: Iterable[Floats]
) -> Iterator[State]:
    """Yield the states with these blocks at each of some values, and other fares as given."""
    wanted = (np.where(blocks.of_fare >= 0, own, fares) for own in values)
    distinct = {own.tobytes(): own for own in wanted}.values()
    return filter(None, map(programme.scanned, distinct))


def rising(programme: Programme, blocks: Blocks, fares: Floats, stride: int) -> Iterator[State]:
    """Yield the states with these blocks on ever higher rungs, until nobody pays their fares."""
    own, rungs = blocks.of_fare >= 0, programme.context.ladder[::stride]
    for state in line(programme, blocks, fares, (rung.fares for rung in rungs)):
        yield state
        if programme.context.deserted(state)[own].all() and (state.fares >= fares)[own].all():
            return
