"""Find the best fares that are multiples of their steps, by branch and bound around each peak."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, product

import numpy as np

from farekern.model.instance import Floats
from farekern.model.tariff import Rule
from farekern.optimise.climb import Peak, is_higher
from farekern.optimise.space import Space

MOST_NODES = 1_500
MOST_FARES_MOVED_IN_PAIRS = 12


class GridSearch:
    """`climb(space, fares, parent)` is a local solve, which may start from a parent's cuts."""

    def __init__(
        self, space: Space, steps: Floats, climb: Callable[[Space, Floats, Peak], Peak]
    ) -> None:
        self._space, self._climb = space, climb
        self._stepped = np.flatnonzero(steps)
        self._steps = steps[self._stepped]
        # Fares whose steps cost most are settled first.
        self._coarseness = self._steps**2 * space.curvature.diagonal()[self._stepped]
        self.best: Peak | None = None
        self.exhausted = True

    def run(self, peaks: Sequence[Peak]) -> None:
        """Search around these continuous peaks. If that is cut short, end at a local optimum."""
        lowest, highest = np.zeros(len(self._steps)), np.full(len(self._steps), np.inf)
        waiting = [(lowest, highest, peak) for peak in sorted(peaks, key=lambda peak: peak.value)]
        for _ in range(MOST_NODES):
            waiting = [node for node in waiting if is_higher(node[2], self.best, 1e-10)]
            if not waiting:
                return
            low, high, parent = waiting.pop()
            peak = self._within(low, high, parent)
            if peak is not None and is_higher(peak, self.best, 1e-10):
                waiting += self._branches(low, high, peak)
        self.exhausted = False
        while (best := self.best) is not None:
            for counts in self._neighbours(np.round(self._counts(best))):
                self._try(counts, best)
            if self.best is best:
                return

    def _counts(self, peak: Peak) -> Floats:
        return np.asarray(peak.fares[self._stepped] / self._steps)

    def _branches(self, low: Floats, high: Floats, peak: Peak) -> list[tuple[Floats, Floats, Peak]]:
        """Return the two halves of a node, the nearer last; or none, if it is on the grid."""
        counts = np.clip(self._counts(peak), low, high)
        between = abs(counts - np.round(counts)) > 1e-6
        if not between.any():
            self._try(np.round(counts), peak)
            return []
        fare = int(np.where(between, self._coarseness, -1).argmax())
        below, above = high.copy(), low.copy()
        below[fare], above[fare] = np.floor(counts[fare]), np.ceil(counts[fare])
        halves = [(low, below, peak), (above, high, peak)]
        return halves if counts[fare] % 1 > 0.5 else halves[::-1]

    def _try(self, counts: Floats, parent: Peak) -> None:
        peak = self._within(counts, counts, parent)
        if peak is not None and is_higher(peak, self.best, 1e-12):
            self.best = peak

    def _neighbours(self, counts: Floats) -> Iterator[Floats]:
        for moved in (1, 2) if len(counts) <= MOST_FARES_MOVED_IN_PAIRS else (1,):
            for fares, ways in product(
                combinations(range(len(counts)), moved), product((-1, 1), repeat=moved)
            ):
                neighbour = counts.copy()
                neighbour[list(fares)] += ways
                if neighbour.min() >= 0:
                    yield neighbour

    def _within(self, low: Floats, high: Floats, parent: Peak) -> Peak | None:
        """Return the best feasible fares with between so many steps each, if any are found."""
        fares, rules = parent.fares.copy(), []
        for fare, step, least, most in zip(self._stepped, self._steps, low, high, strict=True):
            # Twelve digits turn 3 × 0.05 into 0.15.
            floor, ceiling = (float(f"{count * step:.12g}") for count in (least, most))
            only = np.eye(1, len(fares), int(fare))[0]
            fares[fare] = min(max(fares[fare], floor), ceiling)
            if least > 0 or least == most:
                rules.append(Rule("", only, -floor, least == most))
            if least < most < np.inf:
                rules.append(Rule("", -only, ceiling, False))
        space = self._space.narrowed(rules)
        start = space.nearest(fares)
        peak = None if start is None else self._climb(space, start, parent)
        return peak if peak is not None and peak.verdict.feasible else None
