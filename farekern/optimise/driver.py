"""One run of NLopt on a relaxation, in coordinates that carry the curvature known so far."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import nlopt
import numpy as np

from farekern.errors import InputError, suggest
from farekern.model.instance import Floats
from farekern.optimise.landscape import Point, Relaxation
from farekern.optimise.space import Region


class Algorithm(NamedTuple):
    method: int
    local_method: int | None
    evaluations_per_step: int
    sharpness: float  # its stopping tolerance, as a part of the one asked for


ALGORITHMS = {
    "slsqp": Algorithm(nlopt.LD_SLSQP, None, 1, 1.0),
    "auglag": Algorithm(nlopt.LD_AUGLAG, nlopt.LD_LBFGS, 60, 1e-3),
}
ALGORITHMS = {"auto": ALGORITHMS["slsqp"], **ALGORITHMS, "sqp": ALGORITHMS["slsqp"]}


def algorithm_named(name: str) -> Algorithm:
    if not isinstance(name, str) or name.lower() not in ALGORITHMS:
        raise InputError(f"unknown algorithm {name!r}. {suggest(str(name), ALGORITHMS)}")
    return ALGORITHMS[name.lower()]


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
        region: Region,
    ) -> None:
        self._evaluate, self._relaxation, self._origin = evaluate, relaxation, start.fares
        self.trail = [Visit(start, relaxation.rows(start))]
        objectives, count = relaxation.objectives, len(relaxation.source)
        self._axes = region.axes
        mix, lift = np.eye(count), np.zeros((count, self._axes.shape[1]))
        if objectives > 1:
            self._axes = np.column_stack([self._axes, np.zeros(len(self._axes))])
            least = self.trail[0].rows[:objectives, 0].argmin()
            mix, lift = np.eye(count + 1, count, -1), np.zeros((count + 1, self._axes.shape[1]))
            mix[1 : objectives + 1, least] -= 1
            lift[1 : objectives + 1, -1] = -1
            mix[0, least] = lift[0, -1] = 1
        # Row 0 is the objective and the others are constraints, all negated for NLopt.
        self._mix = mix / -relaxation.sizes(start)
        self._linear = -np.concatenate([lift, region.matrix @ self._axes])
        self._base = np.concatenate([np.zeros(len(lift)), -region.slack])
        self.constraints, self.variables = len(self._base) - 1, self._axes.shape[1]
        self._update(np.zeros(self.variables))

    def _update(self, at: Floats) -> None:
        mixed = self._mix @ self.trail[-1].rows
        self._key = at.tobytes()
        self._values, self._slopes = self._base + self._linear @ at, self._linear.copy()
        self._values[: len(mixed)] += mixed[:, 0]
        self._slopes[: len(mixed)] += mixed[:, 1:] @ self._axes

    def _move(self, at: Floats) -> None:
        # NLopt asks for the objective and the constraints apart, at the same point.
        if at.tobytes() != self._key:
            if not at @ at < 1e60:
                raise FloatingPointError
            point = self._evaluate(self._origin + self._axes @ at)
            self.trail.append(Visit(point, self._relaxation.rows(point)))
            self._update(at)

    def objective(self, at: Floats, gradient: Floats) -> float:
        self._move(at)
        if gradient.size:
            gradient[:] = self._slopes[0]
        return float(self._values[0])

    def violations(self, result: Floats, at: Floats, gradient: Floats) -> None:
        self._move(at)
        result[:] = self._values[1:]
        if gradient.size:
            gradient[:] = self._slopes[1:]


def run_nlopt(
    algorithm: Algorithm,
    evaluate: Callable[[Floats], Point],
    relaxation: Relaxation,
    start: Point,
    region: Region,
    tolerance: float,
    steps: int,
) -> list[Visit]:
    """Return every point visited. What NLopt itself returns is of no use: see `optimality`."""
    run = _Run(evaluate, relaxation, start, region)
    optimiser = nlopt.opt(algorithm.method, run.variables)
    if algorithm.local_method is not None:
        local = nlopt.opt(algorithm.local_method, run.variables)
        local.set_xtol_abs(tolerance * algorithm.sharpness)
        optimiser.set_local_optimizer(local)
    optimiser.set_min_objective(run.objective)
    optimiser.add_inequality_mconstraint(run.violations, [tolerance * 1e-3] * run.constraints)
    optimiser.set_xtol_abs(tolerance * algorithm.sharpness)
    optimiser.set_maxeval((2 * steps + 1) * algorithm.evaluations_per_step)
    # NLopt's own failures often come at the optimum. An InputError means a price is not finite.
    with suppress(nlopt.RoundoffLimited, nlopt.runtime_error, FloatingPointError, InputError):
        optimiser.optimize(np.zeros(run.variables))
    return run.trail
