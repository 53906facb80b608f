"""One run of NLopt on a relaxation, in coordinates that carry the curvature known so far."""

from collections.abc import Callable
from typing import NamedTuple

import nlopt
import numpy as np

from farekern.errors import InputError, suggest
from farekern.model.instance import Floats
from farekern.optimise.landscape import Point, Relaxation
from farekern.optimise.space import Space


class Algorithm(NamedTuple):
    method: int
    local_method: int | None
    most_evaluations: int  # in one run
    stretch: float  # of the variable for the least objective: SLSQP takes its curvature for 1
    sharpness: float  # its stopping tolerance, as a part of the one asked for


ALGORITHMS = {
    "slsqp": Algorithm(nlopt.LD_SLSQP, None, 40, 30.0, 1.0),
    "auglag": Algorithm(nlopt.LD_AUGLAG, nlopt.LD_LBFGS, 1500, 1.0, 1e-3),
}

# One run may double a fare and add this many units, so that it cannot leap to where nobody buys.
_REACH = 3.0


def algorithm_named(name: str) -> Algorithm:
    if name not in ALGORITHMS:
        raise InputError(f"unknown algorithm {name!r}. {suggest(str(name), ALGORITHMS)}")
    return ALGORITHMS[name]


class Visit(NamedTuple):
    point: Point
    rows: Floats


class _Run:
    """NLopt's variables are u, with fares = origin + axes @ u, and a last one if it is needed.

    With several objectives, the one that is least at the start is maximised together with that
    last variable, which may exceed neither 0 nor any other objective's lead.
    """

    def __init__(
        self,
        evaluate: Callable[[Floats], Point],
        relaxation: Relaxation,
        start: Point,
        space: Space,
        axes: Floats,
        stretch: float,
    ) -> None:
        self._evaluate, self._relaxation = evaluate, relaxation
        self.trail = [Visit(start, relaxation.rows(start))]
        objectives, count = relaxation.objectives, len(relaxation.source)
        self.variables = axes.shape[1] + (objectives > 1)
        self._origin = start.fares
        self._axes = np.zeros((len(axes), self.variables))
        self._axes[:, : axes.shape[1]] = axes

        least = int(self.trail[0].rows[:objectives, 0].argmin())
        self._mix = np.eye(count + 1, count, -1)  # the objective, then every constraint
        self._mix[: objectives + 1, least] += [1] + [-1] * objectives
        sizes = relaxation.sizes(start)
        self._mix /= sizes
        lift = np.zeros((count + 1, self.variables))
        lift[0, -1], lift[1 : objectives + 1, -1] = stretch, -stretch
        if objectives == 1:
            self._mix = np.delete(self._mix, 1, axis=0)
            lift = np.zeros((count, self.variables))

        rules, reach = space.inequalities, start.fares / space.unit + _REACH
        matrix = np.vstack([rules.matrix[space.movable], -np.diag(1 / space.unit)])
        slack = np.concatenate([rules.slack(start.fares)[space.movable], reach])
        # The hair of slack keeps two opposite rules from shutting each other out by rounding.
        self._base = np.concatenate([np.zeros(len(lift)), slack + 1e-13])
        self._linear = np.vstack([lift, matrix @ self._axes])
        self.constraints = len(self._base) - 1
        self._at = np.zeros(self.variables)
        self._key = self._at.tobytes()
        self._update(self.trail[0].rows)

    def _update(self, rows: Floats) -> None:
        mixed = self._mix @ rows
        self._values, self._slopes = self._base + self._linear @ self._at, self._linear.copy()
        self._values[: len(mixed)] += mixed[:, 0]
        self._slopes[: len(mixed)] += mixed[:, 1:] @ self._axes

    def _move(self, at: Floats) -> None:
        # NLopt asks for the objective and the constraints apart, at the same point.
        if (key := at.tobytes()) != self._key:
            if not abs(at).max() < 1e30:
                raise FloatingPointError
            self._key, self._at = key, at
            point = self._evaluate(self._origin + self._axes @ at)
            self.trail.append(Visit(point, self._relaxation.rows(point)))
            self._update(self.trail[-1].rows)

    def objective(self, at: Floats, gradient: Floats) -> float:
        self._move(at)
        if gradient.size:
            np.negative(self._slopes[0], out=gradient)
        return -float(self._values[0])

    def violations(self, result: Floats, at: Floats, gradient: Floats) -> None:
        self._move(at)
        np.negative(self._values[1:], out=result)
        if gradient.size:
            np.negative(self._slopes[1:], out=gradient)


def run_nlopt(
    algorithm: Algorithm,
    evaluate: Callable[[Floats], Point],
    relaxation: Relaxation,
    start: Point,
    space: Space,
    axes: Floats,
    tolerance: float,
) -> tuple[list[Visit], bool]:
    """Return every point visited, and whether NLopt stopped because its steps had grown short."""
    run = _Run(evaluate, relaxation, start, space, axes, algorithm.stretch)
    optimiser = nlopt.opt(algorithm.method, run.variables)
    if algorithm.local_method is not None:
        local = nlopt.opt(algorithm.local_method, run.variables)
        local.set_xtol_abs(tolerance * algorithm.sharpness)
        optimiser.set_local_optimizer(local)
    optimiser.set_min_objective(run.objective)
    optimiser.add_inequality_mconstraint(run.violations, np.full(run.constraints, tolerance * 1e-3))
    optimiser.set_xtol_abs(tolerance * algorithm.sharpness)
    optimiser.set_maxeval(algorithm.most_evaluations)
    try:
        optimiser.optimize(np.zeros(run.variables))
    except (nlopt.RoundoffLimited, nlopt.runtime_error, FloatingPointError, InputError):
        # Often at the optimum. An InputError means a trial point at which a price is not finite.
        return run.trail, False
    return run.trail, optimiser.last_optimize_result() != nlopt.MAXEVAL_REACHED
