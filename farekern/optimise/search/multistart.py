"""Local solves from several starts, each made from scans around the best optimum so far.

The first starts from the listed fares, moved as little as the rules require. A start that gains
brings new scans. Even with one start, fares that are out of use are scanned, since the objective is
flat in them.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Self

import numpy as np

from farekern.optimise.local.options import FIRST_RADIUS
from farekern.optimise.local.trust_region import LocalSolver, Optimum
from farekern.optimise.programme import Programme
from farekern.optimise.search import options
from farekern.optimise.search.starts import (
    around_runners_up,
    closures,
    completed,
    revivals,
    starts_around,
)
from farekern.optimise.search.surveying import may_settle, surveyed
from farekern.support.matrices import Floats


class Multistart:
    def __init__(self, programme: Programme, first: Optimum) -> None:
        self._programme, self._region = programme, programme.context.region
        self._solver = LocalSolver(programme, self._region, programme.method)
        self.best, self.optima = first, [first]
        self._tried = {np.full(len(first.point.x), np.nan).tobytes()}

    @classmethod
    def from_fares(cls, programme: Programme, fares: Floats) -> Self:
        if (point := programme.evaluate(fares)) is None:
            raise programme.context.market.not_finite()
        context = programme.context
        if programme.has_cost and fares is context.first_fares and context.first_plan:
            point.state.plan = context.first_plan
        solver = LocalSolver(programme, context.region, programme.method)
        return cls(programme, solver.solve(point))

    def attempt(self, fares: Floats, radius: float = FIRST_RADIUS) -> None:
        """NaN stands for a fare's best value so far."""
        best, moved = self.best, ~np.isnan(fares)
        start = self._region.nearest(completed(fares, best), options.HELD**moved)
        if start is not None and (point := self._programme.evaluate(start, best.point)):
            bar = best.value if best.feasible else -np.inf
            found = self._solver.solve(point, known=self.optima, bar=bar, radius=radius)
            self.optima += [found] * all(found is not other for other in self.optima)
            self.best = found if found.beats(best) else best

    def run(self, starts: int, enough: float = np.inf) -> Optimum:
        """Go on until all but one of so many starts in a row are fruitless, or none is left."""
        programme = self._programme
        while not (self.best.feasible and self.best.value > enough):
            best = self.best
            if starts == 1:
                self._try(revivals(programme, best))
            else:
                self._try_around(best, starts - 1, thorough=enough < np.inf)
            if not self.best.beats(best, options.NEWS):
                break
        programme.remembered.clear()
        return self.best

    def _try_around(self, best: Optimum, most_fruitless: int, thorough: bool) -> None:
        """The survey's starts are on top of the count, and come first if they may be all."""
        programme = self._programme
        around = starts_around(programme, best, self.optima)
        if thorough:  # a miss would make the model infeasible, so look further
            around = chain(around, closures(programme))
        survey = surveyed(programme, best, self.optima)
        if may_settle(programme, best):
            done = self._try(survey) or self._try(around, most_fruitless)
        else:
            done = self._try(around, most_fruitless) or self._try(survey)
        # A small city has its many starts instead, and many fares have their best mix.
        if not done and programme.context.large and programme.context.ordinary:
            self._try(around_runners_up(programme, best, self.optima))

    def _try(self, starts: Iterator[Floats], most_fruitless: float = np.inf) -> bool:
        """Return whether one gains, or else whether the starts' source calls the search settled."""
        best, fruitless, work = self.best, 0, self._programme.work
        while fruitless < most_fruitless and not self.best.beats(best, options.NEWS):
            try:
                fares = next(starts)
            except StopIteration as end:
                return bool(end.value)
            if fares.tobytes() not in self._tried:
                self._tried.add(fares.tobytes())
                before = work["evaluations"]
                self.attempt(fares)
                cheap = work["evaluations"] - before <= options.FEW_EVALUATIONS
                fruitless += self._programme.context.large or not cheap
        return self.best.beats(best, options.NEWS)
