"""Our own check of feasibility and first-order optimality. NLopt's return code proves neither."""

import math
from typing import NamedTuple

import numpy as np

from farekern.model.instance import Floats
from farekern.optimise.fit import nonnegative_fit
from farekern.optimise.space import Space

# All are relative to the size of a row's terms.
FEASIBILITY = 1e-9
STATIONARITY = 3e-6  # the gain still to be had is about half its square
COMPLEMENTARITY = 1e-9
_NEARLY_BINDING = 3e-2


class Verdict(NamedTuple):
    violation: float  # of the worst constraint
    residual: float  # of the optimality conditions
    multipliers: Floats  # by row; those of the objectives sum to 1
    rule_multipliers: Floats  # by inequality of the space

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBILITY

    @property
    def optimal(self) -> bool:
        return self.feasible and self.residual <= STATIONARITY


def judge(
    rows: Floats, sizes: Floats, objectives: int, fares: Floats, space: Space, *, strict: bool
) -> Verdict:
    """Find the multipliers that come nearest to meeting the Karush-Kuhn-Tucker conditions.

    rows    (rows, 1 + fares)  the objectives, then the constraints: a value and its slopes
    strict  whether a multiplier on a slack row counts in full; without, it is only an estimate
    """
    rules, count = space.inequalities, len(rows)
    slack = np.concatenate([rows[:, 0] / sizes, rules.slack(fares)])
    slack[:objectives] -= slack[:objectives].min()
    violation = max(0.0, -float(slack[:count].min()))
    if not space.allows(fares):
        violation = max(2 * FEASIBILITY, -float(slack.min()))

    near = slack <= _NEARLY_BINDING
    near[count:] &= space.movable
    chosen = np.flatnonzero(near)
    slopes = np.concatenate([rows[:, 1:] / sizes[:, None], rules.matrix])[chosen] @ space.basis
    # Where the objective is many times its own curvature, a slope is worth that much more.
    steepness = math.sqrt(max(sizes[0], 1.0))
    gaps = np.maximum(slack[chosen], 0) * (STATIONARITY / COMPLEMENTARITY if strict else 1.0)
    # The last row asks the objectives' multipliers to sum to 1. Any shortfall only scales the fit.
    matrix = np.concatenate([slopes.T * steepness, np.diag(gaps), [chosen < objectives]])
    fit = np.zeros(len(slack))
    fit[chosen] = nonnegative_fit(matrix, np.eye(1, len(matrix), len(matrix) - 1)[0])
    if not fit[:objectives].any():  # a slope so steep that the fit gave up on it
        fit = np.eye(1, len(slack), int(slack[:objectives].argmin()))[0]
    fit /= fit[:objectives].sum()
    # When a constraint can only just be met its multiplier has no bound, so errors scale with it.
    residual = math.hypot(*matrix[:-1] @ fit[chosen]) / max(1.0, fit[objectives:count].sum())
    return Verdict(violation, residual, fit[:count] * sizes[0] / sizes, fit[count:] * sizes[0])


def corrected(
    rows: Floats, objectives: int, fares: Floats, space: Space, verdict: Verdict
) -> Floats:
    """Return the nearest fares at which every row and rule with a multiplier is exactly met.

    SLSQP's line search sees no gain in mending a violation as small as 1e-8, so we take that step.
    """
    rules, held = space.inequalities, verdict.rule_multipliers > 0
    gaps = rows.copy()
    gaps[:objectives] -= rows[verdict.multipliers[:objectives].argmax()]
    by_rule = np.column_stack([rules.slack(fares), rules.matrix])
    gaps = np.concatenate([gaps[verdict.multipliers > 0], by_rule[held]])
    # Two cuts that are all but parallel would otherwise ask for a long step.
    step = np.linalg.lstsq(gaps[:, 1:] @ space.basis, -gaps[:, 0], rcond=1e-5)[0]
    return np.asarray(fares + space.basis @ step)
