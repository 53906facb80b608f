"""Local solves from several starts, each made from scans around the best optimum so far."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np

from farekern.matrices import Floats
from farekern.optimise.local.region import Region
from farekern.optimise.local.trust_region import LocalSolver, Optimum
from farekern.optimise.programme import Programme
from farekern.optimise.search import options
from farekern.optimise.search.mixing import best_mix
from farekern.optimise.search.scan import Scan, line, profile, rising


class Multistart:
    """In a start, NaN stands for a fare's best value so far."""

    def __init__(self, programme: Programme, first: Optimum, region: Region | None = None) -> None:
        self._programme, self._context = programme, programme.context
        self._region = region or programme.context.region
        self._solver = LocalSolver(programme, self._region, programme.method)
        self.best, self.optima = first, [first]
        self._tried = {np.full(len(first.point.x), np.nan).tobytes()}

    @classmethod
    def from_fares(cls, programme: Programme, fares: Floats, near: Optimum | None = None) -> Self:
        """`near` is the optimum of a like programme."""
        if (point := programme.evaluate(fares, near.point if near else None)) is None:
            raise programme.context.market.not_finite()
        solver = LocalSolver(programme, programme.context.region, programme.method)
        return cls(programme, solver.solve(point, near.multipliers if near else None))

    def attempt(self, fares: Floats) -> None:
        best, moved = self.best, ~np.isnan(fares)
        wanted = np.where(moved, fares, best.point.x)
        start = self._region.nearest(wanted, options.HELD**moved)
        if start is not None and (point := self._programme.evaluate(start, best.point)):
            bar = best.value if best.feasible else -np.inf
            found = self._solver.solve(point, known=self.optima, bar=bar)
            self.optima += [found] * all(found is not other for other in self.optima)
            self.best = found if found.beats(best) else best

    def run(self, starts: int, enough: float = np.inf) -> Optimum:
        """Go on until all but one of so many starts have been fruitless, or none is left."""
        fruitless, best = 0, None
        while self.best is not best and not (self.best.feasible and self.best.value > enough):
            best = self.best
            for fares in self._starts(best, starts > 1):
                if fares.tobytes() not in self._tried:
                    self._tried.add(fares.tobytes())
                    self.attempt(fares)
                    if self.best.beats(best, options.NEWS):
                        break
                    if (fruitless := fruitless + 1) == starts - 1:
                        return self.best
            else:
                break
        return self.best

    def _starts(self, best: Optimum, everywhere: bool) -> Iterator[Floats]:
        """Yield the most promising first. Unless `everywhere`, move only fares that nobody pays."""
        programme, context, here = self._programme, self._context, best.point.state
        idle, unit = context.out_of_use(programme.in_full(here)), context.region.unit
        if not (everywhere or idle.any()) or not context.blocks[0].size:
            return
        groups, colours = context.blocks
        weights = programme.lagrangian(here, best.multipliers.point, best.multipliers.rows)
        several = len(colours) > 1
        if context.ordinary and context.large and len(self.optima) == 1 and not idle.any():
            # Many pairs and few fares seldom have a second optimum. Look for a sign of one first.
            ladder = Scan.of(groups, [here, *context.ladder], weights)
            found = ladder.maxima(None if several else unit)
            if ((found > -np.inf).sum(axis=0) <= several).all():
                yield ladder.chosen(found.argmax(axis=0))
                if len(self.optima) == 1:
                    return
        near = [context.region.snap(here.fares * factor) for factor in options.NEAR * everywhere]
        maxima = []
        for colour in colours:
            far = rising(programme, colour, here.fares) if several else context.ladder
            states = [here, *far, *line(programme, colour, here.fares, near)]
            scan = Scan.of(colour, states, weights)
            maxima.append((scan, scan.maxima(unit)))
            hope = scan.gains.max(axis=0).sum()
            if not everywhere:
                yield np.where(idle, scan.chosen(maxima[-1][1].argmax(axis=0)), np.nan)
            elif colour.size > 1 and hope > options.MIX_GAP * best.point.sizes[0]:
                merits = np.where(scan.gains >= -hope, scan.gains, -np.inf)
                merits[0] = np.inf
                yield best_mix(programme, best.point, colour, states, merits, options.MIX_GAP)
        if not everywhere:
            return
        yield from _moves(maxima, options.LIKELY)
        if several:
            wide = profile(programme, here, weights)
            yield from _moves([(wide, wide.maxima(None))], options.POSSIBLE)
        yield from _moves(maxima, options.POSSIBLE)
        if several and (context.rough or colours[-1].size == 1):
            for trial in 1 + np.argsort(-wide.gains[1:].sum(axis=1))[: options.LEVELS_TRIED]:
                yield wide.chosen(np.full(groups.size, trial))


def _moves(maxima: Sequence[tuple[Scan, Floats]], least: float) -> Iterator[Floats]:
    """Yield all blocks' promising maxima at once, and then one block's at a time."""
    singles: list[tuple[Any, ...]] = []
    for scan, found in maxima:
        for bar in (0, options.LIKELY):
            yield scan.chosen(found.argmax(axis=0) * (found.max(axis=0) > bar))
        singles += [(found[at], scan, *at) for at in zip(*(found > least).nonzero(), strict=True)]
    for _, scan, trial, block in sorted(singles, key=lambda single: -single[0]):
        yield scan.chosen(trial * (np.arange(scan.blocks.size) == block))
