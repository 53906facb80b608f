"""The best fares that are multiples of their steps. Each node of the tree is a local solve.

The tree fixes the fares that many pairs share, such as a cap. The rest then fall into blocks, which
are put on their steps all at once, by scanning them and choosing the best mix.

The roots are the continuous optima. Fares without a step stay continuous, and fares that an
equality ties move together, by the least step that suits them all. With few cells, the tree goes on
wherever the mix leaves doubt. The search ends by scanning around the answer until nothing gains. It
is cut short after MOST_NODES and one more for each fare that it can fix, or after MOST_CUT_SHORT
mixes that could not prove their choice.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from farekern.model.coupling import Blocks, Labels, independent_blocks, separable_blocks, ties
from farekern.optimise.local.options import WHOLE
from farekern.optimise.local.region import Region
from farekern.optimise.local.trust_region import LocalSolver, Optimum
from farekern.optimise.programme import Programme
from farekern.optimise.search import options
from farekern.optimise.search.mixing import best_mix
from farekern.optimise.search.projection import nearest_allowed, on_steps
from farekern.optimise.search.scan import Scan, line
from farekern.support.matrices import Floats


class Node(NamedTuple):
    low: Floats  # in steps; for a free fare, unused
    high: Floats
    parent: Optimum


class BranchAndBound:
    def __init__(self, programme: Programme, steps: Floats) -> None:
        context, self._programme, self._stepped = programme.context, programme, steps > 0
        self._region, self._steps = context.region, np.where(self._stepped, steps, 1.0)
        tie, lower, upper = ties(context.market), self._region.rule_lower, self._region.rule_upper
        stepped = context.movable & np.isin(tie, tie[context.movable & self._stepped])
        self._tied = replace(self._region, rule_lower=np.where(lower == upper, lower, -np.inf))
        self._cells, self._main = separable_blocks(context.market, stepped)
        self._smooth = independent_blocks(context.market, context.movable & ~stepped)[1]
        self._others = independent_blocks(context.market, stepped & (self._cells.of_fare < 0))[1]
        self._shared = self._stepped & context.paid & context.movable & (self._cells.of_fare < 0)
        self._low = np.ceil(self._region.lower / self._steps - WHOLE)
        highest = [self._region.upper, *(own.highest_fares() for own in programme.trip_constraints)]
        self._high = np.floor(np.min(highest, axis=0) / self._steps + WHOLE)
        self._mixed = self._cells.size >= options.FEWEST_MIXED
        self._cut_short, self._exhausted = 0, True
        self.best: Optimum | None = None

    def run(self, optima: Sequence[Optimum]) -> bool:
        """Search around these continuous optima, and return whether that came to its end."""
        # Optima of one height differ only in fares that nobody pays.
        roots = {f"{optimum.value:.6e}": optimum for optimum in reversed(optima)}.values()
        waiting, diving = [Node(self._low, self._high, root) for root in roots], False
        # One dive takes a node for each fare, except for those that a mix puts on their steps.
        branched = self._cells.size <= options.MOST_MIXED
        for _ in range(options.MOST_NODES + int((self._shared | branched).sum())):
            if not diving:
                waiting = [node for node in waiting if node.parent.value > self._bar()]
                waiting.sort(key=lambda node: node.parent.value)
            if not waiting or (self.best and self._cut_short >= options.MOST_CUT_SHORT):
                break
            branches = self._branches(waiting.pop())
            waiting, diving = waiting + branches, bool(branches)
        if waiting and not self.best:
            root = optima[0]
            self._offer(self._whole(self._region, root.point.x) / self._steps, root.point.x, root)
        self._look_around()
        return self._exhausted and not waiting

    def improve(self, fares: Floats, near: Optimum) -> None:
        """Search around these fares, which are on their steps, if they are feasible."""
        self._offer(fares / self._steps, fares, near)
        self._look_around()

    def _look_around(self) -> None:
        """A node's local solve may miss a better optimum beyond a kink."""
        self._cut_short = 0
        while (best := self.best) and self._cells.size <= options.MOST_MIXED:
            exact = self._mix(best, self._cells, self._main)
            for colour in self._others:
                self._mix(self.best or best, colour, [colour])
            if self.best is best and not exact:
                self._try_neighbours(best)
            if self.best is best:
                break
        self._programme.remembered.clear()

    def _bar(self) -> float:
        return self.best.value + options.STEP_GAP * abs(self.best.value) if self.best else -np.inf

    def _fares(self, counts: Floats, others: Floats) -> Floats:
        return np.where(self._stepped, on_steps(counts * self._steps, self._steps), others)

    def _branches(self, node: Node) -> list[Node]:
        """Solve a node. Return its parts, the nearest last; or none, if it is settled."""
        low, high, parent = node
        if (found := self._within(low, high, parent.point.x, parent)) is None:
            return []
        counts = np.clip(found.point.x / self._steps, low, high)
        if not (open_ := self._shared & (low < high) & self._mixed).any():
            if self._mixed and ((low == self._low) & (high == self._high))[~self._shared].all():
                exact = self._mix(found, self._cells, self._main) and not self._smooth
                if self.best and (exact or self._cells.size > options.MOST_BRANCHED):
                    self._exhausted &= exact
                    return []
            open_ = self._stepped & (abs(counts - counts.round()) > WHOLE)
        if not open_.any():
            self._offer(counts, found.point.x, found)
            return []
        totals = found.point.state.summed[:2]
        effect = (abs(totals[:, 1:]) / (abs(totals[:, :1]) + 1e-300)).sum(axis=0) * self._steps
        fare = int(np.where(open_, effect, -1).argmax())
        own, at = np.arange(len(low)) == fare, counts[fare].round()
        below, above = (low[fare], np.floor(counts[fare])), (np.ceil(counts[fare]), high[fare])
        parts = [below, above] if at > counts[fare] else [above, below]
        if self._shared[fare] and self._mixed:
            parts = [(low[fare], at - 1), (at + 1, high[fare]), (at, at)]
        if effect[fare] < options.STEP_GAP and fare not in self._region.rules.columns:
            parts = [(at, at)]  # nobody pays it, so any step will do
        return [
            Node(np.where(own, least, low), np.where(own, most, high), found)
            for least, most in parts
            if least <= most
        ]

    def _mix(self, near: Optimum, blocks: Blocks, colours: Sequence[Blocks]) -> bool:
        """Put these blocks on their best steps, and keep the fares if they are the best so far.

        Return whether the search among the scanned values came to its end.
        """
        if not blocks.size:
            return True
        # A narrow window comes first: its answer lets the wide one rule most values out.
        most, ended = min(options.MOST_CHOICES // blocks.size, options.MOST_TRIALS), False
        narrow = options.NARROW ** len(colours) if blocks.size >= options.FEWEST_MIXED else most
        for trials in sorted({min(narrow, most), most}):
            if self._cut_short < options.MOST_CUT_SHORT or not self.best:
                ended = self._choose(near, blocks, self._window(near.point.x, colours, trials))
                self._cut_short += not ended
        return ended

    def _choose(self, near: Optimum, blocks: Blocks, values: Sequence[Floats]) -> bool:
        programme, point, x = self._programme, near.point, near.point.x
        scans = [Scan(programme, blocks, [point.state, *line(programme, blocks, x, values)])]
        for colour in self._smooth:
            parts = np.outer(options.BETWEEN, [1, -1]).reshape(-1, 1)
            values = [self._region.snap(own) for own in x + parts * self._region.reach(x)]
            scans += [Scan(programme, colour, [point.state, *line(programme, colour, x, values)])]
        allowed = np.indices(scans[0].shape)[0] > 0
        for _ in range(options.MOST_MIXES):
            fares, ended = best_mix(programme, point, scans, allowed, self._bar(), options.THOROUGH)
            if fares is None or (trial := programme.evaluate(fares, point)) is None:
                break
            kept = self._offer(self._whole(self._region, fares) / self._steps, fares, near)
            if kept or (tightened := programme.tighten(point, trial)) is point:
                break
            point = tightened  # the mix broke a row that the point did not list
        return ended

    def _try_neighbours(self, best: Optimum) -> None:
        """Move each fare by one step, which a mix that is cut short can miss. Go on in ever longer
        strides while that gains: a fare that few pay may have hundreds of steps to climb."""
        for colour, way in product((*self._main, *self._others), (1, -1)):
            for block in range(colour.size):
                move = way * (colour.of_fare == block)
                while self._try_move(best, move):
                    move = 2 * move

    def _try_move(self, best: Optimum, move: Labels) -> bool:
        programme, x = self._programme, best.point.x
        fares = self._whole(self._tied, self._fares((x / self._steps).round() + move, x))
        point = programme.evaluate(fares, best.point) if self._region.allows(fares) else None
        gains = point is not None and point.value > self._bar()
        return gains and self._offer(fares / self._steps, fares, best)

    def _window(self, x: Floats, colours: Sequence[Blocks], most: int) -> list[Floats]:
        """Return x with one colour or two moved by whole steps: the nearest first, but also onto
        the ladder's rungs, since a step of one fare can bring another into use."""
        counts = (x / self._steps).round()
        moves = [(1 + n, counts + way * n) for n in options.WINDOW for way in (1, -1)][1:]
        rungs = (state.fares / self._steps for state in self._programme.context.ladder)
        moves += [(options.RUNG_DISTANCE, rung.round()) for rung in rungs]
        pairs = sorted(product(moves, repeat=len(colours)), key=lambda p: prod(n for n, _ in p))
        chosen = (
            np.where(colours[0].of_fare >= 0, pair[0][1], pair[-1][1])
            for pair in pairs[: max(most, options.FEWEST_TRIALS)]
        )
        values = (self._fares(np.clip(own, self._low, self._high), x) for own in chosen)
        return [self._whole(self._tied, own) for own in values]

    def _whole(self, region: Region, x: Floats) -> Floats:
        """Return the nearest fares on the steps within these rules. Those in no price give way."""
        reluctance = np.where(self._programme.context.paid & self._stepped, options.HELD, 1.0)
        wanted = (x, reluctance, self._steps * self._stepped)
        found = (
            nearest_allowed(self._programme, region, *wanted) if region is self._region else None
        )
        found = region.nearest(*wanted) if found is None else found
        return x if found is None else found

    def _offer(self, counts: Floats, x: Floats, parent: Optimum) -> bool:
        """Fix the stepped fares at the nearest whole counts. Keep them if they beat the best."""
        found = self._within(counts.round(), counts.round(), x, parent)
        self.best = found or self.best
        return found is not None

    def _within(self, low: Floats, high: Floats, x: Floats, parent: Optimum) -> Optimum | None:
        """Return the best fares with between so many steps each, if they beat the best so far."""
        programme, region = self._programme, self._region
        lower, upper = self._fares(low, region.lower), self._fares(high, region.upper)
        region = replace(region, lower=lower, upper=upper)
        start = region.nearest(x)
        if start is None or (point := programme.evaluate(start, parent.point)) is None:
            return None
        solver = LocalSolver(programme, region, programme.method)
        found = solver.solve(point, parent.multipliers, bar=self._bar())
        return found if found.feasible and found.value > self._bar() else None
