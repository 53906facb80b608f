"""One local solve by the cut method: run NLopt, price the loads, add the cut, and run again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from farekern.model.instance import Floats
from farekern.optimise.curvature import updated_curvature
from farekern.optimise.cuts import Cut
from farekern.optimise.driver import Algorithm, Visit, run_nlopt
from farekern.optimise.goal import Goal
from farekern.optimise.landscape import Landscape, Point, Relaxation
from farekern.optimise.optimality import FEASIBILITY, STATIONARITY, Verdict, corrected, judge
from farekern.optimise.space import Space
from farekern_kernels.layout import TOTALS

MOST_ROUNDS = 200
MOST_STALLS = 6
CUT_TOLERANCE = 1e-11  # how far below the true cost the cuts may stay, relatively
_FAR = 20  # units
# Early runs stop early, since their cuts will change.
_FIRST_TOLERANCE, _LAST_TOLERANCE = 0.05, 1e-9


@dataclass(frozen=True, eq=False)
class Peak:
    """Where a local solve ended, with what another solve nearby can reuse."""

    fares: Floats
    value: float  # of the goal's objective, scaled, at the true cost
    verdict: Verdict
    multipliers: Floats  # by row of the goal
    slopes: Floats  # of those rows, weighted by their multipliers
    cuts: tuple[Cut, ...]
    curvature: Floats
    space: Space  # whose rules the verdict counts


def is_higher(peak: Peak, other: Peak | None, margin: float = 1e-7) -> bool:
    if other is None or peak.verdict.feasible != other.verdict.feasible:
        return other is None or peak.verdict.feasible
    return peak.verdict.feasible and peak.value > other.value + margin * abs(other.value) + 1e-12


class _KnownPeakError(Exception):
    """Raised through NLopt to end a climb that has joined an earlier one."""

    def __init__(self, peak: Peak) -> None:
        self.peak = peak


class Climb:
    """A climb stops early, and returns that peak, if it comes near one that is `known`."""

    def __init__(
        self,
        landscape: Landscape,
        goal: Goal,
        space: Space,
        algorithm: Algorithm,
        known: Sequence[Peak] = (),
        patience: int = MOST_STALLS,
    ) -> None:
        self._landscape, self._goal, self._space = landscape, goal, space
        self._algorithm, self._patience = algorithm, patience
        self._known = [(peak, space.nearness(peak.fares)) for peak in known]
        self._curvature = space.curvature
        self._reach = 1.0
        self._penalty = 5.0  # what a run must gain for each unit by which it breaks a constraint
        # SLSQP's own updates mix the groups of fares, so with many groups its runs are kept short.
        self._steps = 40 if space.groups == 1 else max(4, 16 // space.groups)

    def run(self, fares: Floats, cuts: Sequence[Cut], curvature: Floats | None = None) -> Peak:
        """Climb from allowed fares. `curvature` is for a start that is nearly there."""
        self._use(list(cuts))
        if curvature is not None:
            self._curvature = curvature
        try:
            tolerance = _FIRST_TOLERANCE if curvature is None else 1e-5
            point = self._evaluate(fares)
            if {cut.column for cut in cuts} < {*self._goal.cut_columns}:
                point = self._priced(point)
            return self._ascend(point, tolerance)
        except _KnownPeakError as joined:
            return joined.peak

    def _ascend(self, start: Point, tolerance: float) -> Peak:
        """Too few cuts can lure a run across infeasible ground. Then begin again, with care."""
        peak = self._run_rounds(start, tolerance)
        for reach in (0.1, 0.003):
            if peak.verdict.feasible:
                break
            start = self._priced(self._evaluate(start.fares))
            if not self._judge(start, strict=False).feasible:
                break
            self._curvature, self._reach = self._space.curvature, reach
            peak = self._run_rounds(start, tolerance * reach)
        return peak

    def _run_rounds(self, point: Point, tolerance: float) -> Peak:
        least_error, stalls, proven = np.inf, 0, None
        for _ in range(MOST_ROUNDS if self._space.basis.size else 0):
            trail, end, gained = self._round(point, tolerance)
            relaxation, point = self._relaxation, self._priced(end)
            verdict = self._judge(point, strict=False)
            if verdict.residual <= STATIONARITY and FEASIBILITY < verdict.violation < 1e-5:
                point, verdict = self._mended(point, verdict)
            if verdict.optimal and (proof := self._judge(point, strict=True)).optimal:
                proven = self._peak(point, proof)
                # Far out, ridges are so flat that a slope within tolerance can still hide a gain.
                far = (point.fares * self._space.paid > _FAR * self._space.unit).any()
                if not (far and gained and verdict.residual > 1e-9):
                    return proven
            error = max(verdict.residual, verdict.violation)
            stalls = 0 if gained or error < 0.9 * least_error else stalls + 1
            least_error = min(error, least_error)
            if stalls == self._patience:
                break
            self._learn(trail, relaxation, verdict)
            pull = verdict.multipliers[self._relaxation.objectives :] @ self._scales(point)
            self._penalty = max(self._penalty * (10 if stalls else 1), 5 * float(pull))
            if stalls:
                self._curvature = self._space.curvature if stalls == 2 else self._curvature
                tolerance /= 100
            else:
                tolerance = min(max(error * error, 1e-6), _FIRST_TOLERANCE)
            self._reach = self._reach / 8 if stalls else min(1.0, self._reach * 2)
            tolerance = max(min(tolerance, self._reach / 100), _LAST_TOLERANCE)
        point = self._priced(point)
        last = self._peak(point, self._judge(point, strict=True))
        return last if last.verdict.optimal else proven or last

    def _mended(self, point: Point, verdict: Verdict) -> tuple[Point, Verdict]:
        rows, objectives = self._relaxation.rows(point), self._relaxation.objectives
        fares = corrected(rows, objectives, point.fares, self._space, verdict)
        if (abs(fares - point.fares) < 1e-3 * self._space.unit).all() and self._space.allows(fares):
            point = self._priced(self._evaluate(fares))
            verdict = self._judge(point, strict=False)
        return point, verdict

    def _scales(self, point: Point) -> Floats:
        """Return each constraint's size against the objective's."""
        sizes = self._relaxation.sizes(point)
        return np.asarray(sizes[self._relaxation.objectives :] / sizes[0])

    def _use(self, cuts: list[Cut]) -> None:
        self._cuts = cuts
        self._request = self._landscape.cutter.request(cuts, self._goal.needs_benefit)
        self._relaxation = Relaxation(self._goal, cuts, self._space.unit)

    def _evaluate(self, fares: Floats) -> Point:
        for peak, nearness in self._known:
            if (abs(fares - peak.fares) <= nearness).all():
                raise _KnownPeakError(peak)
        return self._landscape.evaluate(fares, self._cuts, self._request)

    def _judge(self, point: Point, *, strict: bool) -> Verdict:
        relaxation = self._relaxation
        rows, sizes = relaxation.rows(point), relaxation.sizes(point)
        return judge(rows, sizes, relaxation.objectives, point.fares, self._space, strict=strict)

    def _priced(self, point: Point) -> Point:
        """Return the point with further cuts, where those so far fall short of the truth."""
        kept, added = [], []
        for column in self._goal.cut_columns:
            own = [n for n, cut in enumerate(self._cuts) if cut.column == column]
            own.sort(key=lambda n: -point.measures[TOTALS + n, 0])
            truth = self._landscape.worst(column, point)
            if not own or truth.value - point.measures[TOTALS + own[0], 0] > CUT_TOLERANCE * abs(
                truth.value
            ):
                added.append(truth.cut())
            # A vertex needs at most one cut for each free fare, and each slows every evaluation.
            kept += own[: len(self._curvature) + 6]
        if not added:
            return point
        self._landscape.cuts += len(added)
        self._use([*(self._cuts[n] for n in sorted(kept)), *added])
        return self._evaluate(point.fares)

    def _round(self, start: Point, tolerance: float) -> tuple[list[Visit], Point, bool]:
        """Run NLopt once. Return its trail, the point to go on from, and whether that is better."""
        space, relaxation = self._space, self._relaxation
        region = space.region(start.fares, self._curvature, self._reach)
        trail = run_nlopt(
            self._algorithm, self._evaluate, relaxation, start, region, tolerance, self._steps
        )
        values = np.array([visit.rows[:, 0] for visit in trail]) / relaxation.sizes(start)
        rules = space.inequalities.slack(np.array([visit.point.fares for visit in trail]))
        slack = np.minimum(
            values[:, relaxation.objectives :].min(axis=1, initial=0), rules.min(axis=1)
        )
        objective = values[:, : relaxation.objectives].min(axis=1)
        broken = np.maximum(-slack, FEASIBILITY / 10)
        pays = objective - objective[0] > 1e-9 + self._penalty * np.maximum(broken - broken[0], 0)
        pays &= rules.min(axis=1) > -1e-3  # below 0, a fare gains without bound
        allowed = pays | (broken <= max(broken[0], tolerance / 10))
        gains = pays | (broken < 0.9 * broken[0])
        # The last point is the most exact, unless another beats it or the run was led astray.
        better = (broken <= broken[-1]) & (objective > objective[-1] + 1e-9)
        end = int(np.where(better, objective, -np.inf).argmax()) if better.any() else -1
        if not allowed[end]:
            end = int(np.lexsort([-objective, broken, ~(allowed & gains)])[0])
        return trail, trail[end].point, bool(gains[end])

    def _learn(self, trail: list[Visit], relaxation: Relaxation, verdict: Verdict) -> None:
        # Cuts differ little in curvature, so a row's multiplier can go to any of its copies.
        by_source = np.bincount(self._relaxation.source, verdict.multipliers)
        last_copy = np.diff(relaxation.source, append=-1) != 0
        weights = by_source[relaxation.source] * last_copy / relaxation.sizes(trail[-1].point)[0]
        recent = trail[-20:]
        places = np.array([visit.point.fares for visit in recent])
        slopes = (weights @ np.array([visit.rows for visit in recent]))[:, 1:]
        self._curvature = updated_curvature(self._curvature, self._space.linked, places, slopes)

    def _peak(self, point: Point, verdict: Verdict) -> Peak:
        relaxation, multipliers = self._relaxation, verdict.multipliers
        rows = relaxation.rows(point)
        latest = {cut.column: number for number, cut in enumerate(self._cuts)}
        binding = {*relaxation.cut[multipliers > 0], *latest.values()}
        return Peak(
            fares=np.maximum(point.fares, 0.0),
            value=float(rows[: relaxation.objectives, 0].min()),
            verdict=verdict,
            multipliers=np.asarray(np.bincount(relaxation.source, multipliers), float),
            slopes=multipliers @ rows[:, 1:],
            cuts=tuple(cut for number, cut in enumerate(self._cuts) if number in binding),
            curvature=self._curvature,
            space=self._space,
        )
