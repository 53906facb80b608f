"""Local solves from several starts, each made from scans around the best optimum so far."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, Self, TypeAlias

import numpy as np

from farekern.matrices import Floats
from farekern.model.coupling import Blocks
from farekern.optimise.local.region import Region
from farekern.optimise.local.trust_region import LocalSolver, Optimum
from farekern.optimise.programme import Programme
from farekern.optimise.quantities import State
from farekern.optimise.search import options
from farekern.optimise.search.mixing import best_mix
from farekern.optimise.search.scan import Scan, afresh, line, rising

Line: TypeAlias = tuple[Blocks, Sequence[State]]
Maxima: TypeAlias = tuple[Scan, Floats]


class Multistart:
    """In a start, NaN stands for a fare's best value so far."""

    def __init__(self, programme: Programme, first: Optimum) -> None:
        self._programme, self._context = programme, programme.context
        self._solver = LocalSolver(programme, programme.context.region, programme.method)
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
        start = self._context.region.nearest(wanted, options.HELD**moved)
        if start is not None and (point := self._programme.evaluate(start, best.point)):
            bar = best.value if best.feasible else -np.inf
            found = self._solver.solve(point, known=self.optima, bar=bar)
            self.optima += [found] * all(found is not other for other in self.optima)
            self.best = found if found.beats(best) else best

    def run(self, starts: int, enough: float = np.inf) -> Optimum:
        """Go on until all but one of so many starts in a row are fruitless, or none is left."""
        best, work = None, self._programme.work
        while self.best is not best and not (self.best.feasible and self.best.value > enough):
            best, fruitless = self.best, 0
            for fares in self._starts(best) if starts > 1 else self._revivals(best):
                if fares.tobytes() not in self._tried:
                    self._tried.add(fares.tobytes())
                    before = work["evaluations"]
                    self.attempt(fares)
                    if self.best.beats(best, options.NEWS):
                        break
                    fruitless += work["evaluations"] - before > options.TRIFLE
                    if fruitless == starts - 1 > 0:
                        return self.best
            else:
                break
        return self.best

    def _weights(self, near: Optimum) -> Floats:
        return self._programme.lagrangian(near.point.state, *near.multipliers[:2])

    def _axes(self, here: State, colours: Sequence[Blocks], near: Sequence[float]) -> list[Line]:
        """Move one colour at a time, over all rungs and to these multiples of its fares."""
        programme, context = self._programme, self._context
        values = [context.region.snap(here.fares * factor) for factor in near]
        return [
            (colour, [*far, *line(programme, colour, here.fares, values)])
            for colour in colours
            for far in [
                rising(programme, colour, here.fares)
                if len(context.blocks[1]) > 1
                else context.ladder
            ]
        ]

    def _maxima(self, near: Optimum, lines: Sequence[Line], through: bool) -> list[Maxima]:
        """`through` says whether the lines pass through the optimum."""
        weights, unit = self._weights(near), self._context.region.unit if through else None
        scans = [Scan(self._programme, on, [near.point.state, *states]) for on, states in lines]
        return [(scan, scan.maxima(scan.gains(weights), unit)) for scan in scans]

    def _revivals(self, best: Optimum) -> Iterator[Floats]:
        """Move only the fares that nobody pays: their slopes prove nothing."""
        here = best.point.state
        if (idle := self._context.out_of_use(self._programme.in_full(here))).any():
            lines = self._axes(here, self._context.blocks[1], ())
            for scan, found in self._maxima(best, lines, True):
                yield np.where(idle, scan.chosen(found.argmax(axis=0)), np.nan)

    def _starts(self, best: Optimum) -> Iterator[Floats]:
        """Yield the most promising first."""
        programme, context, here = self._programme, self._context, best.point.state
        groups, colours = context.blocks
        if not groups.size:
            return
        if context.ordinary and context.large and len(self.optima) == 1:
            # Many pairs and few fares seldom have a second optimum. Look for a sign of one first.
            ((ladder, found),) = self._maxima(best, [(groups, context.ladder)], len(colours) == 1)
            idle = context.out_of_use(programme.in_full(here)).any()
            if not idle and ((found > -np.inf).sum(axis=0) <= (len(colours) > 1)).all():
                yield ladder.chosen(found.argmax(axis=0))
                if len(self.optima) == 1:
                    return
        (cells, main), near = context.cells, options.RIPPLES if context.kinked else options.NEAR
        shared = [c for c in colours if (cells.of_fare[c.of_fare >= 0] < 0).any()]
        axes = self._axes(here, [*main, *shared], near)
        fresh = [(cells, own) for own in afresh(programme, here.fares, 1)] * (len(main) > 1)
        yield from self._mix(best, [*axes[: len(main)], *fresh])
        maxima = [*self._maxima(best, axes, True), *self._maxima(best, fresh, False)]
        singles = _moves(maxima, best.point.x, context.region)
        yield from islice(singles, options.FIRST_MOVES)
        for start in self._levels(best, shared):
            known = len(self.optima)
            yield start
            for other in self.optima[known:]:
                # The cells were chosen by the shadow prices of another level.
                x = other.point.x
                lines = [(cells, own) for own in afresh(programme, x, 1)]
                yield from (np.where(np.isnan(m), x, m) for m in self._mix(other, lines))
        rng = np.random.default_rng(len(self.optima))
        for size in options.KICKS * context.kinked:
            yield here.fares + size * context.region.reach(here.fares) * rng.normal(size=len(here.fares))
        yield from singles

    def _mix(self, near: Optimum, lines: Sequence[Line]) -> Iterator[Floats]:
        programme, cells, here = self._programme, self._context.cells[0], near.point.state
        listed = line(programme, cells, here.fares, [self._context.market.tariff.listed])
        scan = Scan(programme, cells, [here, *listed, *(s for _, own in lines for s in own)])
        gains = scan.gains(self._weights(near))
        hope = gains.max(axis=0).sum()
        if cells.size <= options.MOST_MIXED and hope > options.MIX_GAP * near.point.sizes[0]:
            mix = best_mix(programme, near.point, [scan], gains >= -hope, -np.inf, options.MIX_GAP)
            yield from [] if mix is None else [np.where(mix == here.fares, np.nan, mix)]

    def _levels(self, best: Optimum, shared: Sequence[Blocks]) -> Iterator[Floats]:
        """Move the shared fares, with each cell at its best for them.

        A cap or a pass may pay at another level only once the single fares have followed it.
        """
        programme, context, here = self._programme, self._context, best.point.state
        cells, weights, found = context.cells[0], self._weights(best), []
        moved = [colour.of_fare >= 0 for colour in shared]
        moved += [cells.of_fare < 0] * (len(shared) > 1)
        stride = 2 if context.large else 1
        for own in moved:
            for rung in context.rungs[::stride]:
                fares = np.where(own, rung, here.fares)
                states = [state for states in afresh(programme, fares, 2) for state in states]
                if not states:
                    continue
                scan = Scan(programme, cells, [states[0], *states])
                gains = scan.gains(weights)[1:]
                start = scan.chosen(1 + gains.argmax(axis=0))
                height = states[0].by_row(weights).sum() + gains.max(axis=0).sum()
                found.append((height, np.where(own, rung, start)))
                if context.deserted(states[0])[own & context.paid].all() and False:
                    break
        found.sort(key=lambda own: -own[0])
        heights = np.array([height for height, _ in found])
        distinct = np.flatnonzero(-np.diff(heights, prepend=np.inf) > options.MIX_GAP * best.point.sizes[0])
        return (found[n][1] for n in distinct[: options.LEVELS_TRIED])


def _moves(maxima: Sequence[Maxima], x: Floats, region: Region) -> Iterator[Floats]:
    """Yield all blocks' promising maxima at once, and then one block's at a time."""
    singles: list[tuple[Any, ...]] = []
    for scan, found in maxima:
        for bar in (0, options.LIKELY):
            yield scan.chosen(found.argmax(axis=0) * (found.max(axis=0) > bar))
        places = zip(*(found > options.POSSIBLE).nonzero(), strict=True)
        singles += [(found[at], scan, *at) for at in places]
    for _, scan, trial, block in sorted(singles, key=lambda single: -single[0]):
        yield scan.chosen(trial * (np.arange(scan.blocks.size) == block))
