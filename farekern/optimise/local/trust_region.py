"""The local solve: propose a step, keep it if it pays, and stop where the KKT check passes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from farekern.matrices import NO_KINKS, Floats, diagonal, is_sparse
from farekern.optimise.local import options
from farekern.optimise.local.interface import Curvature, Point, Programme
from farekern.optimise.local.nlopt import Method, run_nlopt
from farekern.optimise.local.region import Region
from farekern.optimise.local.sqp import Multipliers, Step, Subproblem


class Optimum(NamedTuple):
    """Where a local solve ended. If it was given up as beaten, its violation is infinite."""

    point: Any  # the programme's own kind of Point
    value: float
    violation: float
    proven: bool  # to first and second order
    multipliers: Multipliers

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


class LocalSolver:
    """NLopt's `method` proposes the steps while it gains; without one, all are Newton's."""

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
        """Start from an allowed point. Return one of the `known` optima on coming near it, and
        give up once the objective is settling below `bar`."""
        found, escapes = self._ascend(start, multipliers, known, bar, radius)
        while escapes:
            point = self._programme.evaluate(escapes.pop(0), found.point)
            # Off the constraints, it is the Lagrangian that shows a gain.
            if point and found.multipliers.by_function @ (point.levels - found.point.levels) > 0:
                other, further = self._ascend(point, found.multipliers, (), found.value)
                if other.beats(found):
                    found, escapes = other, further
        return found

    def _ascend(
        self,
        point: Point,
        multipliers: Multipliers | None,
        known: Sequence[Optimum],
        bar: float,
        radius: float = options.FIRST_RADIUS,
    ) -> tuple[Optimum, list[Floats]]:
        programme, region, method = self._programme, self._region, self._method
        point, movable = programme.tighten(point, point), region.lower < region.upper
        if multipliers and not movable.any():
            return self._ended(point, multipliers, True), []
        penalty, current = options.FIRST_PENALTY, bool(multipliers)
        guess = -point.sizes[0] * region.weight / region.unit**2
        curvature = Curvature(diagonal(guess, is_sparse(point.rows.jacobian)), NO_KINKS)
        curved_at, reused, violation, stalls = np.full(len(point.x), np.inf), False, np.inf, 0
        # A start beside a known optimum looks for another, which only a kink may part from it.
        apart = np.array([region.distance(point.x, other.point.x) for other in known])
        same = np.minimum(options.SAME_OPTIMUM, apart * options.SHRINK)

        proven: tuple[Optimum, list[Floats]] | None = None

        def newton() -> tuple[Subproblem, Step]:
            held = multipliers.bounds != 0 if multipliers else ~movable
            at = Subproblem(point, programme.objectives, curvature, region, held)
            return at, at.step(radius, penalty)

        for _ in range(options.MOST_ITERATIONS):
            for other, near in zip(known, same, strict=True):
                ended = other.proven or other.given_up
                if ended and region.distance(point.x, other.point.x) <= near:
                    return other, []
            moved = region.distance(point.x, curved_at)
            stale = moved > (0 if len(curvature.kinks.gaps) or reused else options.SAME_HESSIAN)
            if not (current and stale):  # the multipliers come first, since the Hessian needs them
                at, step = newton()
                multipliers = step.multipliers
                stale &= moved > options.SIMILAR_HESSIAN or step.length < options.NLOPT_LEAST_STEP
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
            if method and step.length > options.NLOPT_LEAST_STEP:
                end, paid = self._run(method, at, step, radius)
                tightened, current = programme.tighten(end if paid else point, end), not paid
                point, method = tightened, None if tightened is point else method
                continue
            allowed, current = region.nearest(step.x), True  # PIQP may have stopped short
            trial = None if allowed is None else programme.evaluate(allowed, point)
            ratio = self._come_true(point, trial, step) if trial else -np.inf
            if trial and ratio > options.POOR_STEP:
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

    def _run(self, method: Method, at: Subproblem, step: Step, radius: float) -> tuple[Point, bool]:
        """Return the best allowed point of a run of NLopt, and whether it gains enough."""
        start, programme = at.point, self._programme
        price = options.PENALTY_MARGIN * step.pressure if step.pressure > options.ACTIVE else 1.0
        trail = run_nlopt(method, lambda x: programme.evaluate(x, start), at, step, radius)
        values = np.array([point.rows.values for point in trail]) / at.sizes
        leading = start.rows.function < programme.objectives
        merits = values[:, leading].min(axis=1) + price * values[:, ~leading].min(axis=1, initial=0)
        moves = np.array([self._region.distance(start.x, point.x) for point in trail])
        inside = moves <= options.NLOPT_RADII * radius * options.GROW  # its walls are soft
        end = trail[int(np.where(inside, merits, -np.inf).argmax())]
        x = self._region.nearest(self._region.snap(end.x))
        if x is None or (x != end.x).any():
            end = (x is not None and programme.evaluate(x, start)) or start
        gain, worse = np.subtract(
            self._standing(end, start.sizes), self._standing(start, start.sizes)
        )
        promised = step.gain + price * (at.violation - step.shortfall)
        return end, bool(gain - price * worse > options.POOR_STEP * max(promised, 0))
