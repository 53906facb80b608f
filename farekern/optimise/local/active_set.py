"""Newton's method with the binding limits held as equalities: one linear system a step.

It serves near a regular optimum, where those limits are independent, each has a multiplier of the
right sign, and the objective bends down along them. Anywhere else it gives up.
"""

import numpy as np

from farekern.matrices import Floats
from farekern.optimise.local import options
from farekern.optimise.local.interface import Multipliers, Point, Programme
from farekern.optimise.local.region import Region


class ActiveSet:
    """The unknowns are the free variables' moves, the objective's rise and the multipliers."""

    def __init__(
        self, programme: Programme, region: Region, point: Point, like: Multipliers | None
    ) -> None:
        """The limits are those with multipliers in `like`, or else those that nearly bind."""
        self._programme, self._region, x = programme, region, point.x
        function, values, _, _ = point.rows
        self._sizes, self._leading = point.sizes[function], function < programme.objectives
        self._scale = region.reach(x) / np.sqrt(region.weight)
        self._at_lower, self._at_upper = x <= region.lower, x >= region.upper
        self._free = free = np.flatnonzero(~(self._at_lower | self._at_upper))
        self._equal = region.rule_lower == region.rule_upper
        if like:
            rows, rules = like.rows != 0, like.rules != 0
        else:
            rows = self._slacks(values) < options.NEARLY_ACTIVE
            rules = region.dense_rules @ x - region.rule_lower < options.NEARLY_ACTIVE
        self._rows = np.flatnonzero(rows)
        self._rules = np.flatnonzero(
            (rules | self._equal) & region.dense_rules[:, free].any(axis=1)
        )
        self._normals = region.dense_rules[self._rules]
        self._first_row, self._first_rule = len(free) + 1, len(free) + 1 + len(self._rows)
        self._system = np.zeros((self._first_rule + len(self._rules),) * 2)  # its lower triangle
        self._system[self._first_row : self._first_rule, len(free)] = -1.0 * self._leading[rows]
        self._system[self._first_rule :, : len(free)] = (self._normals * self._scale)[:, free]
        self._system[: len(free), : len(free)] = -np.eye(len(free))

    def _slacks(self, values: Floats) -> Floats:
        scaled = values / self._sizes
        return np.asarray(scaled - self._leading * scaled[self._leading].min())

    def step(self, point: Point) -> tuple[Floats, Multipliers] | None:
        """Return the move, and the multipliers after it."""
        system, rows, free, size = self._system, self._rows, self._free, point.sizes[0]
        _, values, jacobian, _ = point.rows
        slopes = jacobian[rows] / self._sizes[rows, None]
        system[self._first_row : self._first_rule, : len(free)] = (slopes * self._scale)[:, free]
        bends, axes = np.linalg.eigh(system)
        down, up = bends[len(free)], bends[self._first_row : self._first_row + 1].min(initial=1)
        # This inertia is the second-order condition, and shows that the limits are independent.
        if not (down < -options.REGULAR and up > options.REGULAR):
            return None
        sides = np.zeros(len(system))
        sides[len(free)], sides[self._first_row : self._first_rule] = 1, self._slacks(values)[rows]
        sides[self._first_rule :] = self._normals @ point.x - self._region.rule_lower[self._rules]
        solved = axes @ (sides @ axes / -bends)
        move, by_row = np.zeros(len(point.x)), np.zeros(len(values))
        by_rule, size = np.zeros(len(self._equal)), self._sizes[self._leading][0]
        move[free] = solved[: len(free)] * self._scale[free]
        by_row[rows] = solved[self._first_row : self._first_rule] * size / self._sizes[rows]
        by_rule[self._rules] = solved[self._first_rule :] * size
        by_bound = -(by_row @ jacobian + by_rule @ self._region.dense_rules)
        by_bound[free] = 0
        return move, Multipliers(point, by_row, by_rule, by_bound)

    def has_right_signs(self, multipliers: Multipliers) -> bool:
        """A bound's must be clearly so, or moving off it might gain at second order."""
        _, by_row, by_rule, by_bound = multipliers
        side = 1 * self._at_lower - self._at_upper
        pushes = (by_bound * side * self._scale)[side != 0] / multipliers.point.sizes[0]
        pulls = np.append(by_row, by_rule[~self._equal])
        return bool(pulls.min() >= 0 and pushes.min(initial=1) > options.ACTIVE)

    def refine(self, point: Point, guess: Multipliers) -> Multipliers | None:
        """Return the multipliers, and with them the point, of an optimum of the rows."""
        programme, region, free = self._programme, self._region, self._free
        moved, reach, scale = np.inf, region.reach(point.x), self._scale[free]
        for _ in range(options.MOST_REFINEMENTS):
            if moved > options.SAME_HESSIAN and free.size:
                hessian, kinks = programme.curvature(point, guess.point, guess.rows, reach)
                if kinks.gaps.size:
                    return None
                bend = hessian[free][:, free] * scale * (scale / point.sizes[0])[:, None]
                self._system[: len(free), : len(free)], moved = bend, 0.0
            if (step := self.step(point)) is None or not self.has_right_signs(guess := step[1]):
                return None
            length = float(abs(step[0] / reach).max())
            if length < options.LAST_DIGITS and self._is_optimal(point, guess):
                return guess
            x, moved = point.x + step[0], moved + length
            allowed = length < options.FIRST_RADIUS and region.allows(x)
            if not (allowed and (found := programme.evaluate(x, point))):
                return None
            if length > options.SAME_OPTIMUM and self._loses(point, found, guess):
                return None
            point = found
        return None

    def _loses(self, point: Point, trial: Point, multipliers: Multipliers) -> bool:
        """Return whether a step from a feasible point lowers the Lagrangian."""
        change = multipliers.rows @ (trial.rows.values - point.rows.values)
        return bool(change < 0 and self._slacks(point.rows.values).min() > -options.NEARLY_ACTIVE)

    def _is_optimal(self, point: Point, multipliers: Multipliers) -> bool:
        slacks, size = self._slacks(point.rows.values), point.sizes[0]
        slopes = (
            multipliers.rows @ point.rows.jacobian + multipliers.rules @ self._region.dense_rules
        )
        wasted = multipliers.rows * self._sizes @ abs(slacks) / size
        ruled = self._normals @ point.x - self._region.rule_lower[self._rules]
        return bool(
            max(wasted, -slacks.min(), abs(ruled).max(initial=0)) <= options.GAIN
            and abs(slopes * self._scale)[self._free].max(initial=0) <= options.STATIONARITY * size
        )
