"""Bounds and linear rules, and the nearest point that meets them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import highspy
import numpy as np

from farekern.optimise.local.options import RULE_TOLERANCE, WHOLE
from farekern.support.linear import make_whole, quiet_highs
from farekern.support.matrices import Entries, Flags, Floats, Matrix, entries


@dataclass(frozen=True, eq=False)
class Region:
    """lower ≤ x ≤ upper and rule_lower ≤ rules @ x ≤ rule_upper, with the variables' scales."""

    lower: Floats
    upper: Floats
    rules: Entries  # each scaled so that its slack is a distance in units
    rule_lower: Floats
    rule_upper: Floats
    unit: Floats  # a telling change in each variable
    weight: Floats  # the part of the objective that such a change puts at stake

    def reach(self, x: Floats) -> Floats:
        return self.unit + abs(x)

    def distance(self, x: Floats, other: Floats) -> float:
        return float((abs(x - other) / self.reach(x)).max(initial=0))

    def ruled(self, x: Floats) -> Floats:
        rows, columns, values = self.rules
        return np.bincount(rows, values * x[columns], len(self.rule_lower)).astype(float)

    def matrix(self, sparse: bool) -> Matrix:
        return self.rules.matrix((len(self.rule_lower), len(self.unit)), sparse)

    @cached_property
    def movable(self) -> Flags:
        return self.lower < self.upper

    @cached_property
    def dense_rules(self) -> Floats:
        return np.asarray(self.matrix(False))

    @cached_property
    def axes(self) -> Floats:
        """For NLopt: a column for each movable variable, and one of zeros."""
        moves = np.diag(self.unit / np.sqrt(self.weight))[:, self.movable]
        return np.column_stack([moves, np.zeros(len(moves))])

    @cached_property
    def walls(self) -> tuple[Floats, Floats, Floats]:
        """For NLopt: rows that are at least some values, and independent equalities on `axes`."""
        rules, equal = self.dense_rules, self.rule_lower == self.rule_upper
        walls = ~equal & (self.rule_lower > -np.inf) & rules[:, self.movable].any(axis=1)
        equalities = rules[equal] @ self.axes
        if equal.any():
            _, sizes, directions = np.linalg.svd(equalities, full_matrices=False)
            equalities = directions[sizes > 1e-10]
        return rules[walls], self.rule_lower[walls], equalities

    def allows(self, x: Floats) -> bool:
        tolerance, ruled = RULE_TOLERANCE * abs(x / self.unit).max(initial=1), self.ruled(x)
        broken = np.maximum(self.rule_lower - ruled, ruled - self.rule_upper).max(initial=0)
        return bool(broken <= tolerance and (self.lower <= x).all() and (x <= self.upper).all())

    def snap(self, x: Floats) -> Floats:
        """Put the variables that are beyond a bound, or within rounding of it, exactly on it."""
        near = RULE_TOLERANCE / 10 * self.unit
        x = np.where(x > self.upper - near, self.upper, x)
        return np.where(x < self.lower + near, self.lower, x)

    @cached_property
    def _rises_and_falls(self) -> tuple[Any, ...]:
        """The rules over each variable's rise and fall in units, row by row as HiGHS takes them."""
        rows, columns, values = self.rules
        values = values * self.unit[columns]
        both = entries([(rows, columns, values), (rows, columns + len(self.unit), -values)])
        order = np.argsort(both.rows, kind="stable")
        starts = np.searchsorted(both.rows[order], np.arange(len(self.rule_lower)))
        return starts, both.columns[order], both.values[order]

    def nearest(
        self, x: Floats, reluctance: Floats | float = 1.0, steps: Floats | float = 0.0
    ) -> Floats | None:
        """Return the allowed point that is the least total move away; None if there is none.

        A variable with a step becomes a multiple of it.
        """
        if isinstance(steps, float) and not steps and self.allows(x):
            return x
        if (self.lower > self.upper).any():
            return None
        x, steps = np.clip(x, self.lower, self.upper), np.broadcast_to(steps, x.shape)
        whole = np.flatnonzero(steps)
        counts = x[whole] / steps[whole]
        if self.allows(x) and (abs(counts - counts.round()) <= WHOLE).all():
            return x
        highs, ruled, count = quiet_highs(), self.ruled(x), 2 * len(x)
        room = np.concatenate([self.upper - x, x - self.lower]) / np.tile(self.unit, 2)
        costs = np.tile(np.sqrt(self.weight) * reluctance, 2)
        highs.addCols(count, costs, np.zeros(count), room, 0, [], [], [])
        limits = (self.rule_lower - ruled, self.rule_upper - ruled)
        highs.addRows(len(ruled), *limits, 2 * len(self.rules.rows), *self._rises_and_falls)
        if whole.size:
            per_unit = np.outer(self.unit[whole] / steps[whole], [1, -1])
            make_whole(highs, counts, np.column_stack([whole, whole + len(x)]), per_unit)
        highs.run()
        if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            return None
        rise, fall = np.reshape(highs.getSolution().col_value[:count], (2, -1))
        return self.snap(x + (rise - fall) * self.unit)
