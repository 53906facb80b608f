"""Local solves of one goal from several starts."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from farekern.model.instance import Floats
from farekern.optimise.climb import MOST_STALLS, Climb, Peak, is_higher
from farekern.optimise.corners import CornerClimb
from farekern.optimise.driver import Algorithm
from farekern.optimise.goal import Goal
from farekern.optimise.landscape import Landscape
from farekern.optimise.space import Space
from farekern.optimise.survey import scan_each_fare
from farekern.optimise.terrain import STARTS, Terrain

_BRIEFLY = 3  # the stalls to sit through, where a stall is to be expected


def _best(peaks: Iterable[Peak]) -> Peak:
    """Prefer the feasible, then the higher. A proven peak wins over one that is barely higher."""

    def rank(peak: Peak) -> tuple[bool, float]:
        if not peak.verdict.feasible:
            return False, -peak.verdict.violation
        return True, peak.value + 1e-8 * peak.verdict.optimal * max(abs(peak.value), 1e-3)

    return max(peaks, key=rank)


class Search:
    def __init__(
        self, terrain: Terrain, goal: Goal, algorithm: Algorithm, landscape: Landscape
    ) -> None:
        self._terrain, self._goal, self._landscape = terrain, goal, landscape
        self._algorithm = algorithm
        self.peaks: list[Peak] = []

    def climb(self, fares: Floats) -> Peak:
        terrain, proven = self._terrain, [peak for peak in self.peaks if peak.verdict.optimal]
        patience = _BRIEFLY if terrain.corners else MOST_STALLS
        climb = Climb(self._landscape, self._goal, terrain.space, self._algorithm, proven, patience)
        peak = climb.run(fares, terrain.first_cuts(self._goal))
        if peak not in self.peaks:
            peak = self._over_corners(peak)
            self.peaks.append(peak)
        return peak

    def climb_near(self, space: Space, fares: Floats, parent: Peak) -> Peak:
        """Climb within further rules, from near a peak that was found without them."""
        return self._over_corners(self._smooth_climb(space, fares, parent))

    def _smooth_climb(self, space: Space, fares: Floats, parent: Peak) -> Peak:
        climb = Climb(self._landscape, self._goal, space, self._algorithm, patience=_BRIEFLY)
        # Curvature that was learnt across a corner is no guide.
        return climb.run(
            fares, parent.cuts, space.curvature if self._terrain.corners else parent.curvature
        )

    def _over_corners(self, peak: Peak) -> Peak:
        if not (self._terrain.corners and peak.space.basis.size):
            return peak
        smooth = partial(self._smooth_climb, parent=peak)
        return CornerClimb(self._terrain.corners, peak.space, smooth).finish(peak)

    def explore(self, first: Floats, starts: int) -> Peak:
        """Return the best peak of at most so many local solves."""
        space, multipliers = self._terrain.space, self.climb(first).multipliers
        if starts == 1 or not space.basis.size:
            return self.revive()
        # Scans are worth their many evaluations only when there are starts to spare.
        scans = starts // 2 if starts > STARTS and space.paid.sum() > 1 else 0
        for fares in self._terrain.survey.ranked(self._goal, multipliers)[: starts - 1 - scans]:
            self.climb(fares)
        scanned, humps = None, []
        for _ in range(scans):
            if is_higher(best := _best(self.peaks), scanned):
                scanned, humps = best, scan_each_fare(self._landscape, space, self._goal, best)
            if humps:
                self.climb(humps.pop(0))
        return self.revive()

    def revive(self) -> Peak:
        """Lower any fare that nobody pays at the best peak: flat ground passes a slope's check."""
        terrain, space = self._terrain, self._terrain.space
        while True:
            best = _best(self.peaks)
            sums = self._landscape.in_full(space.snap(best.fares)).totals
            idle = terrain.out_of_use(sums)
            if not idle.any():
                return best
            used = space.paid & ~idle
            levels = best.fares[used] / space.balanced(1.0)[used]
            level = float(np.median(levels)) if used.any() else 1.0
            trials = [space.balanced(v) for v in (level, 1.0)]
            for lower in (*trials, space.listed):
                fares = space.nearest(np.where(idle, np.minimum(lower, best.fares), best.fares))
                if fares is not None and self.climb(fares) is best:
                    break  # it climbed all the way back, so this is a peak and not flat ground
            if not is_higher(_best(self.peaks), best):
                return best
