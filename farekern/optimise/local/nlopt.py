"""One run of NLopt, in coordinates where the Lagrangian's exact Hessian is the identity.

SLSQP's first step is then Newton's, and its later ones need no new Hessian.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import nlopt
import numpy as np

from farekern.matrices import Floats
from farekern.optimise.local import options
from farekern.optimise.local.interface import Point
from farekern.optimise.local.sqp import Step, Subproblem


class Method(NamedTuple):
    outer: int
    inner: int | None = None
    evaluations: int = options.NLOPT_EVALUATIONS


SLSQP = Method(nlopt.LD_SLSQP)
AUGLAG = Method(nlopt.LD_AUGLAG, nlopt.LD_LBFGS, 20 * options.NLOPT_EVALUATIONS)


class _Run:
    """NLopt's variables are u, with x = start + axes @ u, and a last one, the lead.

    It maximises the objective's row that is least at the start plus the lead, which may exceed
    neither 0 nor what any other of the objectives' rows is ahead.
    """

    def __init__(
        self, evaluate: Callable[[Floats], Point | None], at: Subproblem, step: Step, radius: float
    ) -> None:
        self._evaluate, self._at, self.trail = evaluate, at, [at.point]
        self.failure: BaseException | None = None
        region, x, (function, values, _, _) = at.region, at.point.x, at.point.rows
        rules, ruled = region.matrix(False), region.ruled(x)
        equal, free = region.rule_lower == region.rule_upper, np.diag(at.scale)[:, at.scale > 0]
        _, sizes, directions = np.linalg.svd(rules[equal] @ free)
        basis = np.eye(len(x))[:, at.scale > 0] @ directions[(sizes > 1e-10).sum() :].T
        sizes, directions = np.linalg.eigh(basis.T @ at.bend @ basis)
        axes = at.scale[:, None] * (basis @ (directions / np.sqrt(sizes.clip(options.FLAT))))
        self._axes = np.column_stack([axes, np.zeros(len(x))])

        reach = radius * region.reach(x)
        low, high = np.minimum(x - region.lower, reach), np.minimum(region.upper - x, reach)
        walls = np.vstack([np.diag(1 / region.unit), np.diag(-1 / region.unit), rules, -rules])
        slack = np.concatenate(
            [
                low / region.unit,
                high / region.unit,
                ruled - region.rule_lower,
                region.rule_upper - ruled,
            ]
        )
        walls = walls @ self._axes
        kept = (abs(walls).max(axis=1) > 1e-9) & (slack < np.inf)
        # Row 0 is the objective and the others are constraints, all negated for NLopt.
        leading = np.flatnonzero(function < at.objectives)
        mix, lead = np.eye(len(values) + 1, len(values), -1), np.zeros(len(values) + 1)
        mix[1 + leading, leading[values[leading].argmin()]] -= 1
        mix[0, leading[values[leading].argmin()]], lead[0], lead[1 + leading] = 1, 1, -1
        self._mix = -mix / at.sizes
        lifts = np.outer(lead, np.eye(1, axes.shape[1] + 1, axes.shape[1]))
        self._linear = -np.vstack([lifts, walls[kept]])
        allowance = np.append(0, (function >= at.objectives) * step.shortfall)
        self._base = -np.concatenate([allowance, np.maximum(slack[kept], options.LEAST_SLACK)])
        self.shape = self._linear.shape
        self._update(np.zeros(self.shape[1]))

    def _update(self, u: Floats) -> None:
        _, values, jacobian, _ = self.trail[-1].rows
        self._key = u.tobytes()
        self._values, self._slopes = self._base + self._linear @ u, self._linear.copy()
        self._values[: len(self._mix)] += self._mix @ values
        self._slopes[: len(self._mix)] += self._mix @ jacobian @ self._axes

    def _move(self, u: Floats) -> None:
        if u.tobytes() == self._key:  # NLopt asks for the objective and the constraints apart
            return
        try:
            point = self._evaluate(self._at.point.x + self._axes @ u) if u @ u < 1e60 else None
        except BaseException as failure:  # AUGLAG would turn it, Ctrl-C too, into its own error
            self.failure, point = failure, None
        if point is None:
            raise nlopt.ForcedStop
        self.trail.append(point)
        self._update(u)

    def objective(self, u: Floats, gradient: Floats) -> float:
        self._move(u)
        gradient[:] = self._slopes[0, : gradient.size]
        return float(self._values[0])

    def violations(self, result: Floats, u: Floats, gradient: Floats) -> None:
        self._move(u)
        result[:] = self._values[1:]
        if gradient.size:
            gradient[:] = self._slopes[1:]


def run_nlopt(
    method: Method,
    evaluate: Callable[[Floats], Point | None],
    at: Subproblem,
    step: Step,
    radius: float,
) -> list[Point]:
    """Return every point visited. NLopt's own answer and return code prove nothing."""
    run = _Run(evaluate, at, step, radius * options.NLOPT_RADII)
    tolerance = float(np.clip(step.length**2 / 30, *options.NLOPT_TOLERANCES))
    optimiser = nlopt.opt(method.outer, run.shape[1])
    if method.inner is not None:
        inner, tolerance = nlopt.opt(method.inner, run.shape[1]), tolerance / 100
        inner.set_xtol_abs(tolerance)
        optimiser.set_local_optimizer(inner)
    optimiser.set_min_objective(run.objective)
    optimiser.add_inequality_mconstraint(run.violations, [tolerance * 1e-3] * (run.shape[0] - 1))
    optimiser.set_xtol_abs(tolerance)
    optimiser.set_maxeval(method.evaluations)
    with suppress(nlopt.RoundoffLimited, nlopt.runtime_error, nlopt.ForcedStop):
        optimiser.optimize(np.zeros(run.shape[1]))
    if run.failure:
        raise run.failure
    return run.trail
