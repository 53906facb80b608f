"""The best fares of a tariff that rounds its prices, near its optima without the rounding.

Each round screens one candidate on every plateau that some lines cross. The lines run through the
best candidates of the last round. With one fare, that leaves none out.

Every answer is evaluated directly, and its fares get as few decimals as keep its prices. Fares
outside the roundings get a local solve on the best plateaus.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from farekern.optimise.local.options import FEASIBILITY
from farekern.optimise.local.trust_region import LocalSolver, Optimum
from farekern.optimise.programme import Point, Programme
from farekern.optimise.search import options
from farekern.optimise.search.lines import Lines
from farekern.optimise.search.plateaus import Plateaus
from farekern.optimise.search.projection import on_steps
from farekern.optimise.search.screen import Piece, Screen, classes_worth, piece_at
from farekern.support.matrices import Floats, dense


class RoundedSearch:
    def __init__(self, unrounded: Programme, near: Optimum) -> None:
        """`near` is an optimum without rounding. Its multipliers say what a shortfall costs."""
        self._programme = programme = unrounded.as_charged()
        context, self._steps = unrounded.context, unrounded.context.market.tariff.steps
        self._region = context.region
        self._plateaus = Plateaus(context.rounded_classes, self._steps, context.market.trips)
        free = context.movable & context.paid
        self.searched = free & (self._plateaus.inexact | (self._steps > 0))
        self.searched &= (free & self._plateaus.inexact).any()
        self._smooth = free & self._plateaus.outside & (self._steps == 0)
        uphill = dense(near.point.rows.jacobian[:1])[0, : len(free)]
        self._lines = Lines(self._plateaus, self._region, self._steps, self.searched, uphill)
        worth = classes_worth(programme)
        self._batch = int(np.clip(options.SCREENED_PRICES // worth, *options.CANDIDATES))
        rows = context.direct.state_size
        self._evaluations = int(np.clip(options.SCREENED_ROWS // rows, *options.SCREENED))
        self._multipliers, self._sizes = near.multipliers, np.ones(len(programme.functions))
        self._prices = np.ones(len(programme.functions))  # of each function, in its own size
        if near.point.programme.constraints == programme.constraints:
            self._prices = near.multipliers.by_function * near.point.sizes / near.point.sizes[0]
        self._pieces: list[Piece] = []
        self._polished: set[bytes] = set()
        self.best: Optimum | None = None

    def run(self, starts: Sequence[Floats]) -> Optimum | None:
        """Return the best fares found that meet every constraint with their rounded prices."""
        leaders = np.array([on_steps(x, self._steps) for x in starts])
        leaders = leaders[[self._region.allows(x) for x in leaders]]
        for point in filter(None, map(self._programme.evaluate, leaders)):
            if not self._pieces:
                self._sizes = point.sizes
                self._pieces = [piece_at(point, at) for at in range(len(self._sizes))]
            self._offer(point)
            self._polish(point.x)
        exhaustive = self.searched.sum() == 1 and not self._smooth.any()
        fruitless, harshness = 0, options.HARSHNESS
        for _ in range(options.MOST_ROUNDS * bool(self._pieces and self.searched.any())):
            best, widest = self.best, min(options.WIDEST, self._evaluations / options.PER_STEP)
            candidates = self._lines.candidates(leaders, self._batch, widest)
            screen = Screen(self._programme, candidates, self._evaluations)
            levels = self._judged(screen)
            harshness *= 1 if self.best else options.HARSHNESS
            leaders = self._leaders(screen.candidates, levels, harshness)
            fruitless = fruitless + 1 if self.best is best else 0
            if fruitless >= (1 + (not self.best) if exhaustive else options.FRUITLESS_ROUNDS):
                break
        return self.best and self._shortened(self.best)

    def _judged(self, screen: Screen) -> Floats:
        """Evaluate the candidates that may beat the best, and learn from those that do not.
        Return each function at each candidate, against its size."""
        programme, first = self._programme, self._programme.objectives
        levels = np.full((len(self._sizes), len(screen.candidates)), np.inf)
        used, tried = 0, np.zeros(len(screen.candidates), bool)
        for _ in range(self._evaluations):
            for function, values in self._pieces[used:]:
                levels[function] = np.fmin(levels[function], values(screen) / self._sizes[function])
            used, hopes = len(self._pieces), levels[:first].min(axis=0)
            hopes[tried | (levels[first:] < -FEASIBILITY).any(axis=0)] = -np.inf
            if hopes[at := hopes.argmax()] <= self._bar() / self._sizes[0]:
                break
            tried[at] = True
            if point := programme.evaluate(on_steps(screen.candidates[at], self._steps)):
                self._offer(point)
                wrong = np.flatnonzero(point.levels / self._sizes < levels[:, at] - FEASIBILITY)
                self._pieces += [piece_at(point, function) for function in wrong.tolist()]
        if self._smooth.any():
            self._polish_some(screen.candidates, levels)
        return levels

    def _polish_some(self, candidates: Floats, levels: Floats) -> None:
        """Fares that are not rounded can make up for a shortfall, so the Lagrangian ranks."""
        first, known = self._programme.objectives, len(self._polished)
        on_trips = [at for at in self._programme.trip_limits if at >= first]
        hopeful = np.flatnonzero((levels[on_trips] >= -FEASIBILITY).all(axis=0))
        prices = self._prices * ~np.isin(np.arange(len(levels)), on_trips)
        ranked = hopeful[np.argsort(-prices @ levels[:, hopeful], kind="stable")]
        if self.best:
            self._polish(self.best.point.x)
        for at in ranked[: options.MOST_LINES]:
            self._polish(on_steps(candidates[at], self._steps))
            if len(self._polished) >= known + options.POLISHED:
                break

    def _polish(self, x: Floats) -> None:
        """Optimise what is not rounded, and stay on the plateau."""
        if not self._smooth.any() or (name := self._plateaus.name(x)) in self._polished:
            return
        self._polished.add(name)
        (low, high), region, held = self._plateaus.box(x), self._region, self._steps > 0
        low, high = (
            np.where(held, x, low.clip(region.lower)),
            np.where(held, x, high.clip(max=region.upper)),
        )
        if point := self._programme.evaluate(x, self.best.point if self.best else None):
            solver = LocalSolver(self._programme, replace(region, lower=low, upper=high), None)
            self._offer(solver.solve(point, bar=self._bar()).point)

    def _leaders(self, candidates: Floats, levels: Floats, harshness: float) -> Floats:
        """Return the best so far, and the candidates of most merit, one of each plateau."""
        first = self._programme.objectives
        penalties = harshness * (self._prices[first:] + options.LEAST_PRICE)
        merits = levels[:first].min(axis=0) + penalties @ levels[first:].clip(max=0)
        distinct = np.unique(-merits.round(13), return_index=True)[1][: options.LEADERS]
        leaders = np.vstack([*([self.best.point.x] if self.best else []), *candidates[distinct]])
        if self.best:  # a screen needs the same unrounded fares throughout
            own = np.where(self.searched, leaders, self.best.point.x)
            leaders = np.where([[self._region.allows(x)] for x in own], own, leaders)
        return leaders if self.searched.sum() > 1 else leaders[:1]

    def _bar(self) -> float:
        return self.best.value + options.ROUNDED_GAP * self._sizes[0] if self.best else -np.inf

    def _optimum(self, point: Point) -> Optimum:
        return Optimum(point, point.value, point.violation(point.sizes), True, self._multipliers)

    def _offer(self, point: Point) -> None:
        found = self._optimum(point)
        if found.feasible and found.value > self._bar():
            self.best = found

    def _shortened(self, best: Optimum) -> Optimum:
        """Give the fares that matter only through roundings as few decimals as keep the prices."""
        plateaus, x = self._plateaus, best.point.x
        open_ = self.searched & ~plateaus.outside & (self._steps == 0)
        name = plateaus.name(x)
        for decimals in range(options.MOST_DECIMALS):
            groups = [open_, *np.eye(len(x), dtype=bool)[open_][: options.MOST_SHORTENED]]
            for fares, way in ((f, w) for f in groups for w in (np.round, np.floor, np.ceil)):
                short = np.where(fares & open_, way(x * 10**decimals) / 10**decimals, x)
                fits = (fares & open_).any() and self._region.allows(short)
                if fits and plateaus.name(short) == name and plateaus.is_clear(short, fares):
                    x, open_ = short, open_ & ~fares
        point = self._programme.evaluate(x, best.point)
        return self._optimum(point) if point else best
