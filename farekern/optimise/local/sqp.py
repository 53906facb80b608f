"""The Newton step at a point: one quadratic programme within a trust region."""

from typing import NamedTuple

import numpy as np

from farekern.optimise.local import options
from farekern.optimise.local.interface import DEFINITION, Curvature, Multipliers, Point
from farekern.optimise.local.kkt import residuals
from farekern.optimise.local.quadratic import Answer, Face, Quadratic, convexified, solve_quadratic
from farekern.optimise.local.region import Region
from farekern.support.matrices import Flags, Floats, assembled, dense, diagonal, is_sparse


class Step(NamedTuple):
    x: Floats
    length: float
    gain: float  # in the objective, by the quadratic model
    curved: float  # the part of that gain which is not linear
    ascent: float  # the gain in the Lagrangian
    shortfall: float  # the violation that is left, by the linear model
    pressure: float  # the sum of the constraints' multipliers
    stationary: bool  # whether the point that it starts from meets the KKT conditions
    multipliers: Multipliers
    face: Face


class Subproblem:
    """The variables are x's move, in coordinates where the objective bends by about 1; the
    auxiliaries' moves; how far each ridge is crossed; the objective's rise; and the shortfall.

    A ridge is a kink at which the objective turns down. Optima often lie on one.
    """

    def __init__(
        self, point: Point, objectives: int, curvature: Curvature, region: Region, held: Flags
    ) -> None:
        """`held` marks the variables that were on a bound with a multiplier in the last step."""
        self.point, self.region, self.objectives = point, region, objectives
        (function, values, jacobian, room), x, size = point.rows, point.x, point.sizes[0]
        sparse, count = is_sparse(jacobian), len(x)
        self._box = np.sqrt(region.weight)
        self._unfixed_scale = region.reach(x) / self._box
        self.scale = scale = self._unfixed_scale * (region.lower < region.upper)
        self.sizes = np.append(point.sizes, 1.0)[function]
        is_objective = (function < objectives) & (function != DEFINITION)
        self._soft = function >= objectives
        values = values / self.sizes
        values = values - is_objective * values[is_objective].min()
        values = np.where(function == DEFINITION, np.maximum(values, 0), values)
        self.violation = -values[self._soft].min(initial=0)

        normals, gaps, jumps = curvature.kinks
        normals = normals.matrix((len(gaps), count), sparse)
        lengths = np.sqrt((normals * normals) @ scale**2) + 1e-300
        self._normals_in_x = normals * (np.where(gaps < 0, -1, 1) / lengths)[:, None]
        scaled = self._normals_in_x * scale
        self._normals = scaled.tocsr() if sparse else scaled
        self._gaps, self._jumps = abs(gaps) / lengths, jumps * lengths / size
        self._ridges = ridges = np.flatnonzero((self._jumps < 0) & (self._gaps < np.inf))
        # On a kink itself, slopes are the mean of its two sides'. Make them those of one side.
        self._tilt = self._normals.T @ (self._jumps * (gaps == 0)) / 2

        # A variable that a bound holds has no say in whether the others' Hessian is concave.
        self._hessian = curvature.hessian * (scale / size) * scale[:, None]
        parted = self._hessian * ~held * ~held[:, None]
        # One that changes nothing would drift away from kinks and rules, as PIQP's barrier pushes.
        slopes = jacobian * np.append(scale, np.ones(room.shape[1])) / self.sizes[:, None]
        bends = self._hessian.diagonal()
        idle = abs(slopes).sum(axis=0)[:count] + abs(bends) < options.QP_TOLERANCE
        apart = diagonal(idle * options.IDLE_CURVATURE - bends * held, sparse)
        self.bend, upward = convexified(apart - parted)

        self._rules, ruled = region.matrix(sparse), region.ruled(x)
        first_ridge, tops = count + room.shape[1], np.cumsum([len(values), len(ruled), len(ridges)])
        width, self._tops = first_ridge + len(ridges) + 2, tops
        self._upward = assembled((width, upward.shape[1]), [(upward, 0, 0)], sparse)
        blocks = [
            (slopes, 0, 0),
            (np.column_stack([-1.0 * is_objective, self._soft]), 0, width - 2),
            (self._rules * scale, tops[0], 0),
            (self._normals[ridges], tops[1], 0),
            (diagonal(np.ones(len(ridges)), sparse), tops[1], first_ridge),
        ]
        row_limits = np.full((2, tops[2]), np.inf)
        row_limits[0] = np.concatenate([-values, region.rule_lower - ruled, -self._gaps[ridges]])
        row_limits[1, tops[0] : tops[1]] = region.rule_upper - ruled
        # Rules hold at x but for rounding, which must not make the subproblem infeasible.
        own = row_limits[:, tops[0] : tops[1]]
        own -= np.clip(0, *own)
        limits, gain = np.tile([[0.0], [np.inf]], width), np.zeros(width)
        limits[:, :count] = (np.array([region.lower, region.upper]) - x) / self._unfixed_scale
        limits[:, :count][:, scale == 0] = [[-1], [1]]
        limits[:, count:first_ridge], limits[0, -2] = room, -np.inf
        gain[:count], gain[first_ridge:-1] = self._tilt, [*self._jumps[ridges], 1]
        bend = assembled((width, width), [(self.bend, 0, 0)], sparse)
        rows = assembled((tops[2], width), blocks, sparse)
        self.quadratic = Quadratic(bend, gain, rows, row_limits, limits)

    def within(self, radius: float, penalty: float) -> Quadratic:
        limits, gain = self.quadratic.limits.copy(), self.quadratic.gain.copy()
        own, gain[-1] = limits[:, : len(self._box)], -penalty
        np.clip(own, -radius * self._box, radius * self._box, out=own)
        return self.quadratic._replace(limits=limits, gain=gain)

    def step(self, radius: float, penalty: float) -> Step:
        """Raise the penalty until the step mends a fair part of what any step could mend."""
        answer = solve_quadratic(problem := self.within(radius, penalty))
        if answer.v[-1] > options.FEASIBILITY / 10:
            shrunk = 1 / options.MOST_PENALTY
            gain = np.append(problem.gain[:-1] * shrunk, -1)
            least = solve_quadratic(problem._replace(bend=problem.bend * shrunk, gain=gain)).v[-1]
            mendable = max(self.violation - least, 0)
            hopeless = mendable < options.HOPELESS * radius * (self.violation - options.FEASIBILITY)
            enough = least + min(least, mendable) / 2 + options.FEASIBILITY / 10
            while answer.v[-1] > enough and penalty < options.MOST_PENALTY and not hopeless:
                penalty *= options.PENALTY_GROWTH
                answer = solve_quadratic(problem := self.within(radius, penalty))
        face = Face(problem, answer, self._upward)
        return self._step(face.improved(), face)

    def _step(self, answer: Answer, face: Face) -> Step:
        (v, by_row, by_bound), count, size = answer, len(self.scale), self.point.sizes[0]
        rows, rules, on_ridges = np.split(by_row, self._tops[:2])
        pressure, move = float(rows[self._soft].sum()), v[:count]
        bounds = by_bound[:count] * size / self._unfixed_scale
        x = self.region.snap(self.point.x + move * self.scale)
        bounds *= np.where(bounds > 0, x == self.region.lower, x == self.region.upper)
        rows, rules = rows * size / self.sizes, rules * size
        if not self.scale.all():
            by_kink = self._jumps * (self._gaps == 0) / 2
            by_kink[self._ridges] += on_ridges
            pull = (self.point.rows.jacobian.T @ rows)[:count] + self._rules.T @ rules
            pull += self._normals_in_x.T @ by_kink * size
            bounds = np.where(self.scale == 0, -pull, bounds)
        curved = float(self._tilt @ move + self._bent(move))
        elastic = self.quadratic._replace(gain=np.append(self.quadratic.gain[:-1], -pressure))
        gain, met = float(v[-2]) + curved, residuals(elastic, by_row, max(1.0, pressure)).met
        return Step(
            x=x,
            length=float(abs(move / self._box)[self.scale > 0].max(initial=0)),
            gain=gain,
            curved=curved,
            ascent=float(move @ (self.bend @ move)) / 2,
            shortfall=max(float(v[-1]), 0.0),
            pressure=pressure,
            multipliers=Multipliers(self.point, rows, rules, bounds),
            stationary=met and gain <= options.GAIN + options.FEASIBILITY * pressure,
            face=face,
        )

    def _bent(self, moves: Floats) -> Floats:
        """Return what curvature and kinks add to the objective, for each column of moves."""
        beyond = np.maximum(-(self._normals @ moves).T - self._gaps, 0)
        return np.asarray((moves * (self._hessian @ moves)).sum(axis=0) / 2 + beyond @ self._jumps)

    def escapes(self, step: Step) -> list[Floats]:
        """At a stationary point, return nearby ones that the model says are better."""
        count, valleys = len(self.scale), np.flatnonzero(self._jumps > 0)
        if (direction := step.face.upward_direction()) is not None:  # a saddle
            direction = direction[:count] / abs(direction[:count] / self._box).max()
            moves = np.outer(direction, np.outer(options.ESCAPE_LENGTHS, [1, -1]))
        else:  # beyond a kink that turns up lies another optimum, perhaps a hair's breadth away
            valleys = valleys[np.argsort(self._gaps[valleys], kind="stable")[: options.VALLEYS]]
            gains = np.zeros((len(self.quadratic.gain), len(valleys)))
            gains[:count] = -dense(self._normals[valleys]).T * self._jumps[valleys]
            moves = step.face.response(gains)[0][:count] if valleys.size else gains[:count]
            moves = moves[:, (abs(moves) < self._box[:, None]).all(axis=0)]
        gains = self._bent(moves)
        best = np.argsort(-gains, kind="stable")[: 2 * len(options.ESCAPE_LENGTHS)]
        wanted = self.point.x + moves.T[best[gains[best] > options.ESCAPE_GAIN]] * self.scale
        return [x for x in map(self.region.nearest, wanted) if x is not None]
