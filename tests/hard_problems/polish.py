"""A local solve by SciPy's SLSQP, with the paper's variables: the fares and the frequencies."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from hard_problems.programme import ROOM

ROUNDS, ITERATIONS, CROSSINGS = 4, 50, 12


class Polished(NamedTuple):
    variables: np.ndarray
    value: float  # the scaled objective
    worth: np.ndarray  # (totals,) each one's weight in the Lagrangian
    violation: float
    converged: bool


class Known(Exception):
    """The solve is on its way to an optimum that has been found before."""


def cap_rows(programme):
    """(2, pairs, variables): the uncapped price less the cap, for a period and for each trip."""
    own = programme.sums.segments[0]
    if not own.capped:
        return None
    return (own.pieces[own.capped[0]] - own.pieces[own.tickets]) @ programme.rules.spread


def run_slsqp(programme, model, start, lower, upper, known=(), uncapped=None):
    """One run. With `uncapped`, it stays between two kinks on every pair, where all is smooth."""
    sums, rules, rows = programme.sums, programme.rules, programme.rows[model]
    count, free = len(sums.today), lower < upper
    curvature = sums.curvature(rules.fares(start)) + 0.01 * sums.curvature(rules.listed_fares)
    size = (curvature @ rules.spread + 1e-5 / rules.unit**2)[free] ** -0.5
    to_fares, moving = rules.spread[:, free] * size, int(free.sum())
    least, most = programme.service_bounds(model)

    matrix, constants = rules.matrix, rules.constants
    if uncapped is not None:
        period, trip = cap_rows(programme)
        below, above = (period + (uncapped + more)[:, None] * trip for more in (0, 1))
        last = len(sums.segments[0].k)
        kinks = np.unique(np.vstack([-below[uncapped > 0], above[uncapped < last]]), axis=0)
        matrix, constants = np.vstack([matrix, kinks]), np.append(constants, np.zeros(len(kinks)))
    constants = constants + matrix[:, ~free] @ start[~free]
    matrix = matrix[:, free] * size
    norms = np.linalg.norm(matrix, axis=1)
    matrix, constants = (
        matrix[norms > 0] / norms[norms > 0, None],
        constants[norms > 0] / norms[norms > 0],
    )
    matrix = np.hstack([matrix, np.zeros((len(matrix), len(least)))])
    eased = float(model == ROOM)
    latest = {}

    def variables_of(x):
        variables = start.copy()
        variables[free] = x[:moving] * size
        return np.clip(variables, lower, upper)

    def at(x):
        if latest.get("x") != x.tobytes():
            point = sums.at(rules.fares(variables_of(x)), True, uncapped)
            values = [rows @ np.concatenate([point.totals, x[moving:], [1]])]
            slopes = [np.hstack([rows[:, :count] @ point.slopes @ to_fares, rows[:, count:-1]])]
            if sums.limits_rises:
                values.append(1 - point.rises / programme.pair_ceiling + eased * x[-1])
                slopes.append(np.zeros((len(point.rises), len(x))))
                slopes[1][:, :moving] = point.rise_slopes @ to_fares / -programme.pair_ceiling
                slopes[1][:, -1] = eased
            latest.update(
                x=x.tobytes(),
                values=np.concatenate([*values, matrix @ x + constants + 1e-14]),
                slopes=np.vstack([*slopes, matrix]),
            )
        return latest

    def stop_if_known(x):
        variables = variables_of(x)
        near = (abs(known - variables) <= 0.01 * (variables + rules.unit)) | ~rules.paid
        if near.all(axis=1).any():
            raise Known

    loads = sums.at(rules.fares(start)).totals[sums.loads]
    needed = (loads / sums.policy.offers.sum(axis=1))[:, None] * (sums.policy.offers > 0)
    service = np.clip(np.append(needed.max(axis=0) / programme.usual_frequency, 0), least, most)
    with warnings.catch_warnings(action="ignore"):
        found = minimize(
            lambda x: -at(x)["values"][0],
            np.concatenate([start[free] / size, service]),
            jac=lambda x: -at(x)["slopes"][0],
            method="SLSQP",
            bounds=np.column_stack(
                [np.append(lower[free] / size, least), np.append(upper[free] / size, most)]
            ),
            constraints={
                "type": "ineq",
                "fun": lambda x: at(x)["values"][1:],
                "jac": lambda x: at(x)["slopes"][1:],
            },
            callback=stop_if_known if len(known) else None,
            options={
                "ftol": 1e-12 if uncapped is not None or cap_rows(programme) is None else 1e-6,
                "maxiter": ITERATIONS,
            },
        )
    if not np.isfinite(found.x).all():
        return Polished(start, -np.inf, rows[0, :count], np.inf, False)
    values = at(found.x)["values"]
    worth = np.append(1, np.nan_to_num(found.multipliers[: len(rows) - 1])) @ rows[:, :count]
    violation = -values[1:].min(initial=0)
    return Polished(variables_of(found.x), values[0], worth, violation, found.status == 0)


def settle(programme, model, start, lower, upper, known=(), uncapped=None):
    """Run until converged. One run may about treble a fare, lest it leap to where nobody buys."""
    for _ in range(ROUNDS):
        reach = np.minimum(upper, 3 * start + 3 * programme.rules.unit)
        found = run_slsqp(programme, model, start, lower, reach, known, uncapped)
        held_back = ((found.variables > 0.999 * reach) & (reach < upper)).any()
        stuck = np.allclose(found.variables, start, rtol=1e-7) or found.violation > 1e-3
        if not held_back and (found.converged or stuck):
            break
        start = found.variables
    return found


def cross_kinks(programme, model, found, lower, upper):
    """Solve between the kinks around these fares, and step over those that the solve ends on."""
    period, trip = cap_rows(programme)
    last = len(programme.sums.segments[0].k)

    def trips_to_cap(variables):
        return -(period @ variables) / np.maximum(trip @ variables, 1e-30)

    uncapped, best = np.clip(np.floor(trips_to_cap(found.variables)), 0, last), None
    for _ in range(CROSSINGS):
        found = settle(programme, model, found.variables, lower, upper, uncapped=uncapped)
        if best is not None and not (found.violation < 1e-10 and found.value > best.value + 1e-11):
            break
        best, trips = found, trips_to_cap(found.variables)
        beyond = np.clip(
            uncapped + (trips > uncapped + 1 - 1e-7) - (trips < uncapped + 1e-7), 0, last
        )
        if (beyond == uncapped).all():
            break
        uncapped = beyond
    return best


def polish(programme, model, start, lower=None, upper=None, known=(), to_beat=-np.inf):
    """Return a local optimum within these bounds, or None if it is one of those `known`.

    With a cap, only a solve that comes near the scaled objective `to_beat` is finished exactly.
    """
    rules = programme.rules
    lower, upper = rules.lower if lower is None else lower, rules.upper if upper is None else upper
    capped = cap_rows(programme) is not None
    try:
        found = settle(
            programme, model, np.clip(start, lower, upper), lower, upper, () if capped else known
        )
    except Known:
        return None
    if capped and found.violation < 1e-3 and found.value > to_beat - 3e-4:
        return cross_kinks(programme, model, found, lower, upper)
    return found
