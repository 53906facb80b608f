"""Try many values for blocks of fares at once.

With the multipliers held, the Lagrangian is a sum over pairs. So blocks that share no pair are
judged apart, and one evaluation tries a new value for each. Any better feasible fares have a
higher Lagrangian.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from farekern.matrices import Floats
from farekern.model.coupling import Blocks, Labels
from farekern.optimise.programme import Programme
from farekern.optimise.quantities import State
from farekern.optimise.search import options


def by_block(labels: Labels, count: int, table: Iterable[Floats]) -> Floats:
    return np.array([np.bincount(labels + 1, row, count + 1)[1:] for row in table], float)


@dataclass(frozen=True)
class Scan:
    """The first trial is the optimum itself."""

    blocks: Blocks
    fares: Floats  # (trials, fares)
    gains: Floats  # (trials, blocks): in a weighted sum of the totals

    @classmethod
    def of(cls, blocks: Blocks, states: Sequence[State], weights: Floats) -> "Scan":
        sums = by_block(blocks.of_row, blocks.size, (state.by_row(weights) for state in states))
        return cls(blocks, np.array([state.fares for state in states]), sums - sums[0])

    def chosen(self, trials: Labels) -> Floats:
        """Return the fares with each block as in one trial; NaN where they stay."""
        trial = np.append(trials, 0)[self.blocks.of_fare]
        return np.where(trial > 0, self.fares[trial, np.arange(len(trial))], np.nan)

    def maxima(self, unit: Floats | None) -> Floats:
        """Return each sampled maximum's gain, against its block's range; elsewhere −∞.

        With the fares' `unit`, the optimum stands among the trials, so its own maximum is no news.
        """
        places = np.indices(self.gains.shape)[0]
        if unit is not None:
            places = by_block(self.blocks.of_fare, self.blocks.size, self.fares / unit)
        order = np.argsort(places, axis=0, kind="stable")[int(unit is None) :]
        promises = self.gains / (np.ptp(self.gains, axis=0) + 1e-300)
        heights = np.take_along_axis(promises, order, axis=0)
        rises = np.diff(heights, axis=0, prepend=-np.inf, append=-np.inf)
        # Where nobody pays a fare every slope is 0, so the last trial that is in use stands for it.
        used = abs(heights - heights[-1]) > options.IN_USE
        later = used[::-1].cumsum(axis=0)[::-1]
        edge = used & (later == 1) & (heights < heights[-1])
        found = np.zeros(places.shape, bool)
        peak = (rises[:-1] > options.FLAT) & (rises[1:] <= options.FLAT) & (later > 0)
        np.put_along_axis(found, order, peak | edge, axis=0)
        return np.where(found & (abs(places - places[0]) > options.FLAT), promises, -np.inf)


def line(
    programme: Programme, blocks: Blocks, fares: Floats, values: Iterable[Floats]
) -> Iterator[State]:
    """Yield the states with these blocks at each of some values, and other fares as given."""
    wanted = (np.where(blocks.of_fare >= 0, own, fares) for own in values)
    for own in {own.tobytes(): own for own in wanted}.values():
        programme.work["evaluations"] += 1
        request = programme.context.request(benefit=programme.needs_benefit)
        yield from filter(None, [programme.context.state(own, request)])


def profile(programme: Programme, here: State, weights: Floats) -> Scan:
    """Raise each group's other fares together, with those of the largest colour at their best.

    A cap or a pass may pay at another level only once the single fares have followed it.
    """
    context = programme.context
    (groups, (main, *_)), rungs = context.blocks, context.rungs[::2]
    group_of_block = np.zeros(main.size, np.intp)
    group_of_block[main.of_fare[main.of_fare >= 0]] = groups.of_fare[main.of_fare >= 0]
    fares, gains = [here.fares], [np.zeros(groups.size)]
    for rung in rungs:
        if not (states := list(rising(programme, main, rung, 2))):
            continue
        scan = Scan.of(main, states, weights)
        best = scan.chosen(scan.gains.argmax(axis=0))
        fares.append(np.where(np.isnan(best), states[0].fares, best))
        first = Scan.of(groups, [here, states[0]], weights).gains[1]
        gains.append(first + np.bincount(group_of_block, scan.gains.max(axis=0), groups.size))
    return Scan(groups, np.array(fares), np.array(gains))


def rising(programme: Programme, blocks: Blocks, fares: Floats, stride: int = 1) -> Iterator[State]:
    """Yield the states with these blocks on ever higher rungs, until nobody pays their fares."""
    own = blocks.of_fare >= 0
    for state in line(programme, blocks, fares, programme.context.rungs[::stride]):
        yield state
        if programme.context.deserted(state)[own].all() and (state.fares >= fares)[own].all():
            return
