"""The local solve: propose a step, keep it if it pays, and stop where the KKT check passes."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from farekern.optimise.local import options
from farekern.optimise.local.active_set import ActiveSet
from farekern.optimise.local.interface import DEFINITION, Curvature, Multipliers, Point, Programme
from farekern.optimise.local.nlopt import Method, Run
from farekern.optimise.local.region import Region
from farekern.optimise.local.sqp import Step, Subproblem
from farekern.support.matrices import NO_KINKS, Floats, diagonal, is_sparse


class Optimum(NamedTuple):
    """Where a local solve ended. If it was given up as beaten, its violation is infinite."""

    point: Any  # the programme's own kind of Point
    value: float
    violation: float
    proven: bool  # to first and second order
    multipliers: Multipliers
    limit: Floats | None = None  # of Newton's steps: x to more digits, if they are known

    @property
    def feasible(self) -> bool:
        return self.violation <= options.FEASIBILITY

    @property
    def given_up(self) -> bool:
        return self.violation == np.inf

    def beats(self, other: "Optimum", margin: float = options.ESCAPE_GAIN) -> bool:
        """Prefer the feasible, then the higher, and within the margin the proven."""
        if not (self.feasible and other.feasible):
            return not other.feasible and self.violation < other.violation * (1 - options.HOPELESS)
        margin *= other.point.sizes[0] * (-1 if self.proven and not other.proven else 1)
        return bool(self.value > other.value + margin)


Meeting = Callable[[Floats], Optimum | None]  # returns the known optimum that x has come near


class LocalSolver:
    """NLopt's `method`, if there is one, comes near an optimum. Newton's method does the rest."""

    def __init__(self, programme: Programme, region: Region, method: Method | None) -> None:
        self._programme, self._region, self._method = programme, region, method

    def solve(
        self,
        start: Point,
        multipliers: Multipliers | None = None,
        known: Sequence[Optimum] = (),
        bar: float = -np.inf,
        radius: float = options.FIRST_RADIUS,
    ) -> Optimum:
        """Start from an allowed point. Return one of the `known` optima on coming near it from
        below, and give up once the objective is settling below `bar`."""
        region, ended = self._region, [o for o in known if o.proven or o.given_up]
        places = np.reshape([other.point.x for other in ended], (len(ended), len(start.x)))
        # A start beside a known optimum looks for another, which only a kink may part from it.
        apart = (abs(places - start.x) / region.reach(start.x)).max(axis=1, initial=0)
        near = np.minimum(options.SAME_OPTIMUM, apart * options.SHRINK)[:, None]

        def met(x: Floats) -> Optimum | None:
            if ended and (same := (abs(places - x) <= near * region.reach(x)).all(axis=1)).any():
                return ended[int(same.argmax())]
            return None

        nearer = start
        if self._method and region.movable.any():
            nearer, optimum = self._approach(self._method, start, met, bar, radius)
            if optimum:
                return optimum
        found, escapes = self._ascend(nearer, multipliers, met, bar, radius)
        if not found.feasible and bar == -np.inf and not self._standing(start, start.sizes)[1]:
            # Long steps traded feasibility for gain, and came to where it cannot be won back.
            found, escapes = self._ascend(start, None, met, bar, radius, options.SAFE_VIOLATION)
        while escapes:
            point = self._programme.evaluate(escapes.pop(0), found.point)
            # Off the constraints, it is the Lagrangian that shows a gain.
            if point and found.multipliers.by_function @ (point.levels - found.point.levels) > 0:
                other, further = self._ascend(point, found.multipliers, lambda _: None, found.value)
                if other.beats(found):
                    found, escapes = other, further
        return found

    def refine(self, point: Point, like: Multipliers | None = None) -> Optimum | None:
        """Return the regular optimum of the point's rows beside it, if there is one. `like` are
        the multipliers of a nearby optimum. Whether the rows are all that matter is left open."""
        refined = ActiveSet(self._programme, self._region, point, like).refine(point, like)
        if not (refined and self._region.allows((point := refined[0].point).x)):
            return None
        return Optimum(point, self._by_rows(point)[0], 0.0, True, *refined)

    def _by_rows(self, point: Point) -> tuple[float, float]:
        """Return the objective and the violation, as far as the point's rows show them."""
        function, values, _, _ = point.rows
        leading = function < self._programme.objectives
        violation = -(values / point.sizes[function])[~leading].min(initial=0)
        return float(values[leading & (function != DEFINITION)].min()), float(violation)

    def _is_above(self, point: Point, known: Optimum) -> bool:
        """Return whether the point is feasible and higher, so that it cannot lead there."""
        least = known.value + options.ESCAPE_GAIN * known.point.sizes[0]
        if self._by_rows(point)[0] <= least:  # an upper bound, which needs no load priced
            return False
        objective, violation = self._standing(point, point.sizes)
        return bool(violation <= options.FEASIBILITY and objective * point.sizes[0] > least)

    def _approach(
        self, method: Method, point: Point, met: Meeting, bar: float, radius: float
    ) -> tuple[Point, Optimum | None]:
        """Run NLopt until the rows are all that matter. Return the point, and any verdict."""
        programme, region = self._programme, self._region
        point, reached = programme.tighten(point, point), list[Optimum]()

        def evaluate(x: Floats) -> Point | None:
            # A line search may try a known optimum's fares on its way to somewhere higher.
            other = met(x)
            if other and not (self._is_above(point, other) or self._is_above(run.best(), other)):
                reached.append(other)
            return None if reached else programme.evaluate(x, point)

        for _ in range(options.MOST_RUNS):
            walls = radius * options.NLOPT_RADII
            run = Run(evaluate, point, programme.objectives, region, walls)
            settled = run.optimise(method)
            if reached:
                return point, reached[0]
            x = region.nearest(region.snap((end := run.best()).x))
            if x is None or (x != end.x).any():
                end = (x is not None and programme.evaluate(x, point)) or point
            if region.distance(point.x, end.x) > walls * (1 - options.NLOPT_TOLERANCE):
                settled, radius = False, min(radius * options.GROW, options.MOST_RADIUS)
            value, violation = self._by_rows(end)
            if (settled := settled and violation < options.NEARLY_ACTIVE) and value < bar:
                # Further rows could only lower it.
                lower = self.refine(end)
                if lower and lower.value < bar - options.ESCAPE_GAIN * end.sizes[0]:
                    return end, lower._replace(violation=np.inf, proven=False)
            # After a short run the rows seldom change, so the last digits come before the check.
            short = settled and region.distance(point.x, end.x) < options.SAME_OPTIMUM
            moved, point = end is not point, end if short else programme.tighten(end, end)
            if point is end and settled and (found := self.refine(end)):
                if (point := programme.tighten(found.point, found.point)) is found.point:
                    return point, self._ended(point, found.multipliers, True)
            elif point is end and (settled or not moved or violation >= options.NEARLY_ACTIVE):
                break
        return point, None

    def _ascend(
        self,
        point: Point,
        multipliers: Multipliers | None,
        met: Meeting,
        bar: float,
        radius: float = options.FIRST_RADIUS,
        most_violation: float = np.inf,
    ) -> tuple[Optimum, list[Floats]]:
        programme, region = self._programme, self._region
        point, movable = programme.tighten(point, point), region.movable
        if multipliers and not movable.any():
            return self._ended(point, multipliers, True), []
        penalty, current = options.FIRST_PENALTY, bool(multipliers)
        guess = -point.sizes[0] * region.weight / region.unit**2
        curvature = Curvature(diagonal(guess, is_sparse(point.rows.jacobian)), NO_KINKS)
        curved_at, reused, violation, stalls = np.full(len(point.x), np.inf), False, np.inf, 0
        proven: tuple[Optimum, list[Floats]] | None = None

        def newton() -> tuple[Subproblem, Step]:
            held = multipliers.bounds != 0 if multipliers else ~movable
            at = Subproblem(point, programme.objectives, curvature, region, held)
            return at, at.step(radius, penalty)

        for _ in range(options.MOST_ITERATIONS):
            if (other := met(point.x)) and not self._is_above(point, other):
                return other, []
            moved = region.distance(point.x, curved_at)
            stale = moved > (0 if len(curvature.kinks.gaps) or reused else options.SAME_HESSIAN)
            if not (current and stale):  # the multipliers come first, since the Hessian needs them
                at, step = newton()
                multipliers = step.multipliers
                stale &= moved > options.SIMILAR_HESSIAN or step.length < options.SHORT_STEP
            reused = not stale
            if stale and multipliers:
                reach = region.reach(point.x) * movable
                curvature = programme.curvature(point, *multipliers[:2], reach)
                curved_at, (at, step) = point.x, newton()
            multipliers = step.multipliers
            if step.shortfall < options.FEASIBILITY:  # else the multipliers are the penalty itself
                penalty = max(options.FIRST_PENALTY, options.PENALTY_MARGIN * step.pressure)
            if step.stationary:
                last, proven = proven, (self._ended(point, multipliers, True), at.escapes(step))
                if last or step.length < options.LAST_DIGITS:
                    return proven
            elif proven:  # the step for the last digits did not help
                return proven
            hope = (step.gain + options.OPTIMISM * step.ascent) * point.sizes[0]
            hope += point.levels[: programme.objectives].min()
            settling = step.length < min(radius, options.SETTLING_STEP)
            beaten = hope < bar + options.ESCAPE_GAIN * point.sizes[0]
            if beaten and settling and not proven and step.shortfall < options.FEASIBILITY:
                return Optimum(point, hope, np.inf, False, multipliers), []
            if step.shortfall > options.FEASIBILITY and at.violation > violation * options.PROGRESS:
                stalls += 1
            violation = at.violation
            if stalls > options.MOST_STALLS or radius < options.LEAST_RADIUS:
                break
            allowed, current = region.nearest(step.x), True  # PIQP may have stopped short
            trial = None if allowed is None else programme.evaluate(allowed, point)
            ratio = self._come_true(point, trial, step) if trial else -np.inf
            if (
                trial
                and ratio > options.POOR_STEP
                and self._standing(trial, point.sizes)[1] <= most_violation
            ):
                point = programme.tighten(trial, trial)
                if ratio > options.GOOD_STEP:
                    radius = min(max(radius, options.GROW * step.length), options.MOST_RADIUS)
            else:  # a step that failed for want of a row says less about the radius
                tightened = programme.tighten(point, trial) if trial else point
                radius = step.length * (options.SHRINK if tightened is point else 1 / options.GROW)
                point = tightened
        return proven or (self._ended(point, step.multipliers, False), [])

    def _standing(self, point: Point, sizes: Floats) -> tuple[float, float]:
        """Return the objective and the violation."""
        scaled, objectives = point.levels / sizes, self._programme.objectives
        return float(scaled[:objectives].min()), -float(scaled[objectives:].min(initial=0))

    def _ended(self, point: Point, multipliers: Multipliers, stationary: bool) -> Optimum:
        objective, violation = self._standing(point, point.sizes)
        proven = stationary and violation <= options.FEASIBILITY
        return Optimum(point, float(objective * point.sizes[0]), violation, proven, multipliers)

    def _come_true(self, point: Point, trial: Point, step: Step) -> float:
        """Return the part of a step's promised gain that came true, in an augmented Lagrangian.

        A plain penalty would refuse good steps along a curved constraint (the Maratos effect).
        """
        size, price, first = point.sizes[0], max(step.pressure, 1.0), self._programme.objectives
        by_row, by_function = step.multipliers.rows / size, step.multipliers.by_function / size
        by_x, by_auxiliary = np.split(by_row @ point.rows.jacobian, [len(point.x)])

        def charge(error: float) -> float:
            return price * error * min(1, max(error, 0) / options.SMALL_VIOLATION)

        def merit(at: Point) -> tuple[float, float]:
            objective, violation = self._standing(at, point.sizes)
            lagrangian = by_row @ at.rows.values
            # The rows that have multipliers may not be the least of their functions.
            hidden = lagrangian - objective - by_function[first:] @ at.levels[first:]
            charged = charge(violation) + charge(hidden / price)
            return lagrangian + by_auxiliary @ at.rows.auxiliary_room[0] - charged, charged

        (before, charged), (after, _) = merit(point), merit(trial)
        promised = by_x @ (trial.x - point.x) + step.curved + charged - charge(step.shortfall)
        noise = options.QP_TOLERANCE * price * (1 + abs(point.levels[0] / size))
        return float((after - before + noise) / (max(promised, 0) + noise))
