"""A local solve by SciPy's SLSQP, with the paper's variables: the fares and the frequencies."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from tests.helpers.hard_problems.programme import ROOM

ROUNDS, ITERATIONS, CROSSINGS = 4, 50, 12


class Polished(NamedTuple):
    variables: np.ndarray
    value: float  # the scaled objective
    worth: np.ndarray  # (totals,) each one's weight in the Lagrangian
    violation: float
    converged: bool


class Known(Exception):
    """The solve is on its way to an optimum that has been found before."""


def linear_rows(programme, uncapped):
    """The rules; with `uncapped`, also the rows that keep each pair between two kinks."""
    matrix, constants = programme.rules.matrix, programme.rules.constants
    if uncapped is None:
        return matrix, constants
    (period, trip), last = programme.over_cap, len(programme.sums.segments[0].k)
    below, above = (period + (uncapped + more)[:, None] * trip for more in (0, 1))
    kinks = np.vstack([-below[uncapped > 0], above[uncapped < last]])
    kinks = np.array(list({row.tobytes(): row for row in kinks}.values()))
    return np.vstack([matrix, kinks]), np.append(constants, np.zeros(len(kinks)))


class Run:
    """One run of SLSQP, in units in which the objective's curvature is about 1."""

    def __init__(self, programme, model, start, lower, upper, uncapped):
        self.programme, self.model, self.start, self.uncapped = programme, model, start, uncapped
        self.sums, self.rules = sums, rules = programme.sums, programme.rules
        self.lower, self.upper, self.free = lower, upper, lower < upper
        curvature = sums.curvature(rules.fares(start)) + 0.01 * programme.listed_curvature
        self.size = (curvature @ rules.spread + 1e-5 / rules.unit**2)[self.free] ** -0.5
        self.to_fares, self.moving = rules.spread[:, self.free] * self.size, len(self.size)
        self.held_fares = rules.fares(start * ~self.free)

        matrix, constants = linear_rows(programme, uncapped)
        constants, matrix = (
            constants + matrix @ (start * ~self.free),
            matrix[:, self.free] * self.size,
        )
        norms = np.linalg.norm(matrix, axis=1)
        # The hair of slack keeps opposite rows from shutting each other out by rounding.
        constants = constants[norms > 0] / norms[norms > 0] + 1e-14
        matrix = matrix[norms > 0] / norms[norms > 0, None]

        # Rows: the programme's, each pair's rise, the linear ones. `linear` is all but the totals.
        rows, count = programme.rows[model], len(sums.today)
        self.on_totals, rises = rows[:, :count], len(sums.paid_today) * sums.limits_rises
        self.own, self.rises = slice(len(rows)), slice(len(rows), len(rows) + rises)
        self.linear = np.zeros(
            (self.rises.stop + len(matrix), self.moving + rows.shape[1] - count - 1)
        )
        self.linear[self.own, self.moving :] = rows[:, count:-1]
        self.linear[self.rises, -1] = model == ROOM
        self.linear[self.rises.stop :, : self.moving] = matrix
        self.constants = np.concatenate([rows[:, -1], np.ones(rises), constants])
        self.latest = None

    def variables(self, x):
        variables = self.start.copy()
        variables[self.free] = x[: self.moving] * self.size
        return variables.clip(self.lower, self.upper)

    def at(self, x):
        """Return the values and slopes of the objective and the constraints."""
        if self.latest != x.tobytes():
            self.latest = x.tobytes()
            fares = self.held_fares + self.to_fares @ x[: self.moving]
            point, ceiling = self.sums.at(fares, True, self.uncapped), self.programme.pair_ceiling
            self.values, self.slopes = self.linear @ x + self.constants, self.linear.copy()
            self.values[self.own] += self.on_totals @ point.totals
            self.slopes[self.own, : self.moving] = self.on_totals @ point.slopes @ self.to_fares
            if self.sums.limits_rises:
                self.values[self.rises] -= point.rises / ceiling
                self.slopes[self.rises, : self.moving] = (
                    point.rise_slopes @ self.to_fares / -ceiling
                )
        return self.values, self.slopes

    def solve(self, known):
        programme, rules = self.programme, self.rules

        def stop_if_known(x):
            variables = self.variables(x)
            if (abs(known - variables) <= 0.02 * variables + nearness).all(axis=1).any():
                raise Known

        nearness = np.where(rules.paid, 0.02 * rules.unit, np.inf)
        least, most = programme.service_bounds(self.model)
        lower, start, upper = (
            own[self.free] / self.size for own in (self.lower, self.start, self.upper)
        )
        over_kinks = programme.capped and self.uncapped is None  # no precision is to be had there
        with warnings.catch_warnings(action="ignore"):
            found = minimize(
                lambda x: -self.at(x)[0][0],
                np.concatenate([start, np.append(np.ones(len(least) - 1), 0).clip(least, most)]),
                jac=lambda x: -self.at(x)[1][0],
                method="SLSQP",
                bounds=Bounds(np.append(lower, least), np.append(upper, most)),
                constraints={
                    "type": "ineq",
                    "fun": lambda x: self.at(x)[0][1:],
                    "jac": lambda x: self.at(x)[1][1:],
                },
                callback=stop_if_known if len(known) else None,
                options={"ftol": 1e-6 if over_kinks else 1e-12, "maxiter": ITERATIONS},
            )
        if not np.isfinite(found.x).all():
            return Polished(self.start, -np.inf, self.on_totals[0], np.inf, False)
        values, multipliers = self.at(found.x)[0], np.append(1, np.nan_to_num(found.multipliers))
        worth, violation = multipliers[self.own] @ self.on_totals, -values[1:].min(initial=0)
        return Polished(self.variables(found.x), values[0], worth, violation, found.status == 0)


def settle(programme, model, start, lower, upper, known=(), uncapped=None):
    """Run until converged. One run may about treble a fare, lest it leap to where nobody buys."""
    for _ in range(ROUNDS):
        reach = np.minimum(upper, 3 * start + 3 * programme.rules.unit)
        found = Run(programme, model, start, lower, reach, uncapped).solve(known)
        held_back = ((found.variables > 0.999 * reach) & (reach < upper)).any()
        stuck = np.allclose(found.variables, start, rtol=1e-7) or found.violation > 1e-3
        if not held_back and (found.converged or stuck):
            break
        start = found.variables
    return found


def cross_kinks(programme, model, found, lower, upper):
    """Solve between the kinks around these fares, and step over those that the solve ends on."""
    period, trip = programme.over_cap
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
    capped = programme.capped
    try:
        found = settle(
            programme, model, np.clip(start, lower, upper), lower, upper, () if capped else known
        )
    except Known:
        return None
    if capped and found.violation < 1e-3 and found.value > to_beat - 3e-4:
        return cross_kinks(programme, model, found, lower, upper)
    return found
