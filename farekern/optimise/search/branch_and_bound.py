"""The best fares that are multiples of their steps. Each node of the tree is a local solve.

With many fares the tree cannot be exhausted. But a set of fares that no pair pays together can be
put on its steps all at once, by scanning them and choosing the best mix.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from farekern.matrices import Floats
from farekern.model.coupling import Blocks
from farekern.optimise.local.trust_region import LocalSolver, Optimum
from farekern.optimise.programme import Programme
from farekern.optimise.search import options
from farekern.optimise.search.mixing import best_mix
from farekern.optimise.search.multistart import Multistart
from farekern.optimise.search.scan import line
from farekern_kernels.layout import REVENUE


class Node(NamedTuple):
    low: Floats  # in steps; for a free fare, unused
    high: Floats
    parent: Optimum
    mixed: bool = False


class BranchAndBound:
    def __init__(self, programme: Programme, steps: Floats) -> None:
        self._programme, self._region, self._stepped = (
            programme,
            programme.context.region,
            steps > 0,
        )
        self._steps = np.where(self._stepped, steps, 1.0)
        self._colours = [
            c for c in programme.context.blocks[1] if self._stepped[c.of_fare >= 0].any()
        ]
        self._low = np.ceil(self._region.lower / self._steps - options.WHOLE)
        self._high = np.floor(self._region.upper / self._steps + options.WHOLE)
        self._solved: set[tuple[bytes, bytes, str]] = set()
        self.best: Optimum | None = None

    def run(self, optima: Sequence[Optimum]) -> bool:
        """Search around these continuous optima, and return whether that came to its end."""
        waiting, diving = [Node(self._low, self._high, optimum) for optimum in optima], False
        for _ in range(options.MOST_NODES + len(self._steps)):
            if not diving:
                waiting = [node for node in waiting if node.parent.value > self._bar()]
                waiting.sort(key=lambda node: node.parent.value)
            if not waiting:
                break
            branches = self._branches(waiting.pop())
            waiting, diving = waiting + branches, bool(branches)
        # A node's local solve may miss a better optimum beyond a kink, so look around the answer.
        while best := self.best:
            for colour in self._colours:
                self._mix(colour, self.best or best)
            if self.best is best:
                break
        return not waiting

    def _bar(self) -> float:
        return self.best.value + options.STEP_GAP * abs(self.best.value) if self.best else -np.inf

    def _fares(self, counts: Floats, others: Floats) -> Floats:
        # Twelve digits turn 3 × 0.05 into 0.15.
        exact = [float(f"{fare:.12g}") for fare in counts * self._steps]
        return np.where(self._stepped, exact, others)

    def _branches(self, node: Node) -> list[Node]:
        """Solve a node. Return its two halves, the nearer last; or none, if it is settled."""
        low, high, parent, mixed = node
        if (found := self._within(low, high, parent)) is None:
            return []
        if (key := (low.tobytes(), high.tobytes(), f"{found.value:.8e}")) in self._solved:
            return []
        self._solved.add(key)
        totals = found.point.state.totals.measures[:2]
        effect = (abs(totals[:, 1:]) / (abs(totals[:, :1]) + 1e-300)).sum(axis=0) * self._steps
        counts = np.clip(found.point.x / self._steps, low, high)
        between = self._stepped & (abs(counts - counts.round()) > options.WHOLE)
        if not (effect[between] > options.STEP_GAP).any():
            self.best = self._within(counts.round(), counts.round(), found) or self.best
        if not between.any() or found.value <= self._bar():
            return []
        for colour in self._colours if not mixed else ():
            if colour.size >= options.FEWEST_MIXED and (colour.of_fare[between] >= 0).all():
                self._mix(colour, found)
                mixed = True
        # Fares that many pairs share go first, and of those the one whose step matters most.
        first = between & (effect > options.STEP_GAP)
        first &= self._colours[0].of_fare < 0 if self._colours else True
        fare = int(np.where(first if first.any() else between, effect, -1).argmax())
        below, above = high.copy(), low.copy()
        below[fare], above[fare] = np.floor(counts[fare]), np.ceil(counts[fare])
        halves = [Node(low, below, found, mixed), Node(above, high, found, mixed)]
        return halves if counts[fare] % 1 > 0.5 else halves[::-1]

    def _mix(self, colour: Blocks, near: Optimum) -> None:
        x = near.point.x
        counts = self._lowered(colour, near)
        moves = np.outer(options.WINDOW, [1, -1]).ravel()[1:]
        values = (self._fares(np.clip(counts + n, self._low, self._high), x) for n in moves)
        states = [near.point.state, *line(self._programme, colour, x, values)]
        merits = np.repeat(-np.arange(len(states), dtype=float)[:, None], colour.size, axis=1)
        merits[0] = -np.inf
        fares = best_mix(self._programme, near.point, colour, states, merits, options.STEP_GAP)
        counts = (np.where(np.isnan(fares), x, fares) / self._steps).round()
        self.best = self._within(counts, counts, near) or self.best

    def _lowered(self, colour: Blocks, near: Optimum) -> Floats:
        """Return the counts of steps, with unused fares lowered to the edge of use by bisection."""
        programme, state = self._programme, near.point.state
        high = (state.fares / self._steps).round()
        unused = (state.totals.measures[REVENUE, 1:] == 0) & (colour.of_fare >= 0) & self._stepped
        low, revenue = np.where(unused, self._low, high), state.totals.by_row[REVENUE]
        while (low < high).any():
            middle = np.floor((low + high) / 2)
            fares = np.where(unused, middle * self._steps, state.fares)
            trial = next(line(programme, colour, state.fares, [fares]), state)
            changed = colour.of_row[trial.totals.by_row[REVENUE] != revenue]
            used = np.isin(colour.of_fare, changed) & (low < high)
            low, high = np.where(used, middle + 1, low), np.where(used, high, middle)
        return np.asarray(high)

    def _within(self, low: Floats, high: Floats, parent: Optimum) -> Optimum | None:
        """Return the best fares with between so many steps each, if they beat the best so far."""
        programme, region = self._programme, self._region
        lower, upper = self._fares(low, region.lower), self._fares(high, region.upper)
        region = replace(region, lower=lower, upper=upper)
        start = region.nearest(parent.point.x)
        if start is None or (point := programme.evaluate(start, parent.point)) is None:
            return None
        solver = LocalSolver(programme, region, programme.method)
        found = solver.solve(point, parent.multipliers, bar=self._bar())
        costly = parent.value - found.value > options.COSTLY_BRANCH * abs(parent.value)
        if costly and len(self._solved) < options.REVIVING_NODES and (lower < upper).any():
            found = Multistart(programme, found, region).run(starts=1)
        return found if found.feasible and found.value > self._bar() else None
