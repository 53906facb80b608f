"""One local solve by the cut method: run NLopt, price the loads, add the cut, and run again."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from farekern.model.instance import Floats
from farekern.optimise.driver import Algorithm, Visit, run_nlopt
from farekern.optimise.landscape import Goal, Landscape, Point, Relaxation
from farekern.optimise.optimality import Verdict, judge
from farekern.optimise.space import Space
from farekern_kernels.layout import TOTALS

MOST_ROUNDS = 60
CUT_TOLERANCE = 1e-11  # how far below the true cost the cuts may stay, relatively
SAME_PEAK = 0.05  # a distance in the space's coordinates
_FIRST_TOLERANCE, _LAST_TOLERANCE = 0.1, 1e-8


@dataclass(frozen=True, eq=False)
class Peak:
    """Where a local solve ended, with what another solve nearby can reuse."""

    fares: Floats
    value: float  # of the goal's objective, scaled, at the true cost
    verdict: Verdict
    multipliers: Floats  # by row of the goal
    slopes: Floats  # of the rows weighted by their multipliers
    cuts: tuple[Floats, ...]
    curvature: Floats


class Climb:
    def __init__(
        self, landscape: Landscape, goal: Goal, space: Space, algorithm: Algorithm
    ) -> None:
        self._landscape, self._goal, self._space, self._algorithm = (
            landscape,
            goal,
            space,
            algorithm,
        )
        self._needs_cost, self._needs_benefit = goal.needs_cost, goal.needs_benefit

    def run(
        self,
        fares: Floats,
        cuts: Sequence[Floats] = (),
        curvature: Floats | None = None,
        known: Sequence[Peak] = (),
    ) -> Peak:
        """Climb from allowed fares. If that leads to a `known` peak, stop early and return it."""
        space = self._space
        self._curvature = np.eye(space.basis.shape[1]) if curvature is None else curvature
        self._use(list(cuts))
        point = self._priced(self._evaluate(fares))
        tolerance = _FIRST_TOLERANCE if curvature is None else _FIRST_TOLERANCE / 100
        least_error, stalls = np.inf, 0
        for _ in range(MOST_ROUNDS if len(self._curvature) else 0):
            point, estimate = self._round(point, tolerance)
            for peak in known:
                if np.linalg.norm(space.coordinates @ (point.fares - peak.fares)) < SAME_PEAK:
                    return peak
            cuts_before = self._landscape.cuts
            point = self._priced(point)
            if self._landscape.cuts > cuts_before:
                estimate = self._judge(point, strict=False)
            if estimate.optimal and (verdict := self._judge(point, strict=True)).optimal:
                return self._peak(point, verdict)
            error = max(estimate.residual, estimate.violation)
            stalls = 0 if error < 0.9 * least_error or self._gained else stalls + 1
            least_error = min(error, least_error)
            if stalls == 5:
                break
            if stalls == 2:
                self._curvature = np.eye(len(self._curvature))
            tolerance = float(np.clip(error / 100, _LAST_TOLERANCE, _FIRST_TOLERANCE))
        return self._peak(point, self._judge(point, strict=True))

    def _use(self, cuts: list[Floats]) -> None:
        self._cuts = cuts
        self._request = self._landscape.request(cuts, self._needs_benefit)
        if cuts or not self._needs_cost:
            self._relaxation = Relaxation(self._goal, len(cuts))

    def _evaluate(self, fares: Floats) -> Point:
        return self._landscape.evaluate(fares, self._request)

    def _judge(self, point: Point, *, strict: bool) -> Verdict:
        relaxation = self._relaxation
        rows, sizes = relaxation.rows(point), relaxation.sizes(point)
        return judge(rows, sizes, relaxation.objectives, point.fares, self._space, strict=strict)

    def _priced(self, point: Point) -> Point:
        """Return the point with one more cut, if those so far fall short of its true cost."""
        if not self._needs_cost:
            return point
        plan, bounds = self._landscape.plan(point), point.measures[TOTALS:, 0]
        if len(bounds) and plan.cost <= bounds.max() * (1 + CUT_TOLERANCE):
            return point
        # A vertex needs at most one cut for each free fare, and each cut slows every evaluation.
        kept = np.sort(np.argsort(-bounds, kind="stable")[: len(self._curvature) + 6])
        self._use([*(self._cuts[cut] for cut in kept), self._landscape.cut(plan)])
        return self._evaluate(point.fares)

    def _round(self, start: Point, tolerance: float) -> tuple[Point, Verdict]:
        space, relaxation = self._space, self._relaxation
        factor = np.linalg.cholesky(self._curvature)
        axes = np.linalg.solve(factor, space.basis.T).T
        trail, settled = run_nlopt(
            self._algorithm, self._evaluate, relaxation, start, space, axes, tolerance
        )
        sizes = relaxation.sizes(start)

        def merit(visit: Visit) -> float:
            values = visit.rows[:, 0] / sizes
            broken = min(
                values[relaxation.objectives :].min(initial=0),
                space.inequalities.slack(visit.point.fares).min(),
            )
            return float(values[: relaxation.objectives].min() + 100 * min(broken, 0))

        last = trail[-1] if settled else max(reversed(trail), key=merit)
        self._gained = merit(last) > merit(trail[0]) + 1e-7
        point = last.point
        estimate = self._judge(point, strict=False)
        if not estimate.optimal:
            self._learn_curvature(trail, estimate.multipliers / sizes[0])
        return point, estimate

    def _learn_curvature(self, trail: list[Visit], multipliers: Floats) -> None:
        """Update the Lagrangian's Hessian by damped BFGS, for the next run to start from."""
        space, curvature = self._space, self._curvature
        recent = trail[-2 * len(curvature) - 6 :]
        places = np.array([visit.point.fares for visit in recent]) @ space.coordinates.T
        slopes = (multipliers @ np.array([visit.rows for visit in recent]))[:, 1:] @ space.basis
        for before, after in pairwise(range(len(recent))):
            step, change = places[after] - places[before], slopes[before] - slopes[after]
            expected = curvature @ step
            bend, seen = float(step @ expected), float(step @ change)
            if bend < 1e-18:
                continue
            if seen < 0.2 * bend:
                mix = 0.8 * bend / (bend - seen)
                change, seen = mix * change + (1 - mix) * expected, 0.2 * bend
            curvature = (
                curvature
                + change[:, None] * (change / seen)
                - expected[:, None] * (expected / bend)
            )
        sizes, directions = np.linalg.eigh(curvature)
        self._curvature = (directions * np.clip(sizes, 1e-5, 1e5)) @ directions.T

    def _peak(self, point: Point, verdict: Verdict) -> Peak:
        relaxation = self._relaxation
        rows = relaxation.rows(point)
        value, slopes = (
            float(rows[: relaxation.objectives, 0].min()),
            verdict.multipliers @ rows[:, 1:],
        )
        multipliers = np.bincount(relaxation.source, verdict.multipliers, len(self._goal.weights))
        binding = set(relaxation.cut[verdict.multipliers > 0]) | {len(self._cuts) - 1}
        cuts = tuple(cut for number, cut in enumerate(self._cuts) if number in binding)
        fares = self._space.snap(point.fares)
        return Peak(
            fares, value, verdict, np.asarray(multipliers, float), slopes, cuts, self._curvature
        )
