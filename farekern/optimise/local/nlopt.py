"""One run of NLopt on a point's rows, within a trust region."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import nlopt
import numpy as np

from farekern.optimise.local import options
from farekern.optimise.local.interface import Point
from farekern.optimise.local.region import Region
from farekern.support.matrices import Floats


class Method(NamedTuple):
    outer: int
    inner: int | None = None
    evaluations: int = options.NLOPT_EVALUATIONS


SLSQP = Method(nlopt.LD_SLSQP)
AUGLAG = Method(nlopt.LD_AUGLAG, nlopt.LD_LBFGS, 10 * options.NLOPT_EVALUATIONS)


class Run:
    """NLopt's variables are the moves, in coordinates where the objective bends by about 1, and a
    last one, the lead.

    It maximises the objective's row that is least at the start plus the lead, which may exceed
    neither 0 nor what any other of the objectives' rows is ahead. `evaluate` may return None, to
    end the run.
    """

    def __init__(
        self,
        evaluate: Callable[[Floats], Point | None],
        start: Point,
        objectives: int,
        region: Region,
        radius: float,
    ) -> None:
        self._evaluate, self._start, self.trail = evaluate, start, [start]
        self._failure: BaseException | None = None
        x, (function, values, _, _), (rules, least, equalities) = start.x, start.rows, region.walls
        movable, reach = region.movable, radius * region.reach(x)
        self._axes = axes = region.axes
        self._leading, self._sizes = function < objectives, start.sizes[function]
        self._bounds = np.zeros((2, axes.shape[1]))
        self._bounds[0, :-1] = np.maximum(region.lower - x, -reach)[movable] / axes.sum(axis=0)[:-1]
        self._bounds[1, :-1] = np.minimum(region.upper - x, reach)[movable] / axes.sum(axis=0)[:-1]
        self._bounds[0, -1] = -np.inf if self._leading.sum() > 1 else 0.0
        # Row 0 is the objective and the others are constraints, all negated for NLopt.
        first, count = int(np.where(self._leading, values, np.inf).argmin()), len(values)
        mix = np.eye(count)
        mix[self._leading, first] = -1
        mix[first, first], order = 1, [first, *range(first), *range(first + 1, count)]
        self._mix = mix[order] / -self._sizes
        self._slopes = np.vstack([np.zeros((count, axes.shape[1])), rules @ -axes])
        self._slopes[:count, -1] = self._leading[order]
        self._slopes[0, -1] = -1
        self._linear, self._equalities = self._slopes.copy(), equalities
        self._base = np.append(np.zeros(count), np.minimum(least - rules @ x, -options.LEAST_SLACK))
        self._update(np.zeros(axes.shape[1]))

    def _update(self, u: Floats) -> None:
        _, values, jacobian, _ = self.trail[-1].rows
        self._key, self._values = u.tobytes(), self._base + self._linear @ u
        self._values[: len(values)] += self._mix @ values
        self._slopes[: len(values), :-1] = (self._mix @ jacobian @ self._axes)[:, :-1]

    def _move(self, u: Floats) -> None:
        if u.tobytes() == self._key:  # NLopt asks for the objective and the constraints apart
            return
        try:
            point = self._evaluate(self._start.x + self._axes @ u) if u @ u < 1e60 else None
        except BaseException as failure:  # AUGLAG would turn it, Ctrl-C too, into its own error
            self._failure, point = failure, None
        if point is None:
            raise nlopt.ForcedStop
        self.trail.append(point)
        self._update(u)

    def _objective(self, u: Floats, gradient: Floats) -> float:
        self._move(u)
        if gradient.size:
            gradient[:] = self._slopes[0]
        return float(self._values[0])

    def _violations(self, result: Floats, u: Floats, gradient: Floats) -> None:
        self._move(u)
        result[:] = self._values[1:]
        if gradient.size:
            gradient[:] = self._slopes[1:]

    def _mismatches(self, result: Floats, u: Floats, gradient: Floats) -> None:
        result[:] = self._equalities @ u
        if gradient.size:
            gradient[:] = self._equalities

    def optimise(self, method: Method) -> bool:
        """Return whether NLopt came to its own end. Its answer and return code prove nothing."""
        count, tolerance = self._axes.shape[1], options.NLOPT_TOLERANCE
        optimiser = nlopt.opt(method.outer, count)
        if method.inner is not None:
            inner, tolerance = nlopt.opt(method.inner, count), tolerance / 100
            inner.set_xtol_abs(tolerance)
            optimiser.set_local_optimizer(inner)
        optimiser.set_min_objective(self._objective)
        if rows := len(self._base) - 1:
            optimiser.add_inequality_mconstraint(self._violations, [tolerance * 1e-3] * rows)
        if rows := len(self._equalities):
            optimiser.add_equality_mconstraint(self._mismatches, [tolerance * 1e-3] * rows)
        optimiser.set_lower_bounds(self._bounds[0].tolist())
        optimiser.set_upper_bounds(self._bounds[1].tolist())
        optimiser.set_xtol_abs(tolerance)
        optimiser.set_maxeval(method.evaluations)
        with suppress(nlopt.RoundoffLimited, nlopt.runtime_error, nlopt.ForcedStop):
            optimiser.optimize([0.0] * count)
        if self._failure:
            raise self._failure
        return bool(optimiser.last_optimize_result() == nlopt.XTOL_REACHED)

    def best(self) -> Point:
        """Return the point of the trail with the best objective, less a penalty on violations."""
        values = np.array([point.rows.values for point in self.trail]) / self._sizes
        violations = -values[:, ~self._leading].min(axis=1, initial=0)
        charges = options.FIRST_PENALTY * np.maximum(violations - options.NLOPT_SLACK, 0)
        merits = values[:, self._leading].min(axis=1) - charges
        # Among points so near that only their violations differ, the last is the most exact.
        last = merits[-1] >= merits.max() - options.FIRST_PENALTY * options.NLOPT_SLACK
        return self.trail[-1 if last else int(merits.argmax())]
