"""The fares that a tariff's rules allow, and coordinates in which the objective is round."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import highspy
import numpy as np

from farekern.model.instance import Floats
from farekern.model.sensitivity import Sensitivity
from farekern.model.tariff import Rule, Tariff
from farekern.optimise.curvature import linked_groups, rounding_axes
from farekern.optimise.service import quiet_highs

RULE_TOLERANCE = 1e-10  # in the fares' own units of scale


class Rows(NamedTuple):
    """Linear rules, scaled so that `matrix @ fares + constants` is a distance in units."""

    texts: tuple[str, ...]
    matrix: Floats
    constants: Floats
    scales: Floats  # what each rule was divided by

    def slack(self, fares: Floats) -> Floats:
        return fares @ self.matrix.T + self.constants


class Region(NamedTuple):
    """Where one run may go from its start: along `axes`, keeping `slack + matrix @ move` ≥ 0."""

    axes: Floats
    matrix: Floats
    slack: Floats


def _scaled(rules: list[Rule], unit: Floats) -> Rows:
    matrix = np.array([rule.coefficients for rule in rules]).reshape(len(rules), len(unit))
    scales = np.linalg.norm(matrix * unit, axis=1)
    scales[scales == 0] = 1
    constants = np.array([rule.constant for rule in rules], float) / scales
    return Rows(tuple(rule.text for rule in rules), matrix / scales[:, None], constants, scales)


class Space:
    """Moving by `basis @ w` keeps every equality, and bends the objective by about |w|² / 2."""

    def __init__(self, tariff: Tariff, sensitivity: Sensitivity) -> None:
        count = len(tariff.listed)
        self.listed, self.paid = tariff.listed, sensitivity.unit > 0
        self._fares_per_ticket = sensitivity.fares_per_ticket
        self.unit = self._units(tariff, sensitivity)
        floors = [
            Rule(f"{name} >= 0", row, 0.0, False)
            for name, row in zip(tariff.fare_names, np.eye(count), strict=True)
        ]
        rules = [*floors, *tariff.rules]
        # The floor is for fares that nobody pays, and for fares that only ever appear together.
        floor = np.where(self.paid, 1e-12, 1e-6) / self.unit**2
        floor += 1e-4 * sensitivity.curvature.diagonal()
        self.curvature = sensitivity.curvature + np.diag(floor)
        self.linked = linked_groups(self.curvature)
        self.groups = round(float((1 / self.linked.sum(axis=0)).sum()))
        self._set_rules(rules)

    def narrowed(self, rules: Sequence[Rule]) -> "Space":
        """Return this space with further rules."""
        narrower = copy(self)
        narrower._set_rules([*self._rules, *rules])
        return narrower

    def _set_rules(self, rules: list[Rule]) -> None:
        self._rules = rules
        self.inequalities = _scaled([rule for rule in rules if not rule.equality], self.unit)
        self.equalities = _scaled([rule for rule in rules if rule.equality], self.unit)
        self.basis = self._round_basis()
        # A rule that the equalities settle has no say in a search.
        self.movable = abs(self.inequalities.matrix @ self.basis).max(axis=1, initial=0) > 1e-9
        self._edges = [
            (int(np.argmax(rule.coefficients != 0)), -rule.constant / rule.coefficients.sum() + 0.0)
            for rule in rules
            if np.count_nonzero(rule.coefficients) == 1
        ]

    def _units(self, tariff: Tariff, sensitivity: Sensitivity) -> Floats:
        """A fare that is in no price borrows its unit from the fares that rules tie it to."""
        unit = np.where(self.paid, sensitivity.unit, np.where(self.listed > 0, self.listed, 1.0))
        for rule in tariff.rules:
            tied = rule.coefficients != 0
            if (tied & self.paid).any():
                reach = abs(rule.coefficients * unit)[self.paid].max()
                unit[tied & ~self.paid] = reach / abs(rule.coefficients[tied & ~self.paid])
        return unit

    def _round_basis(self) -> Floats:
        curvature = self.curvature * np.outer(self.unit, self.unit)
        free = np.eye(len(self.unit))
        if self.equalities.texts and len(free):
            _, sizes, directions = np.linalg.svd(self.equalities.matrix * self.unit)
            free = directions[np.count_nonzero(sizes > 1e-10) :].T
        factor = np.linalg.cholesky(free.T @ curvature @ free)
        return np.asarray(self.unit[:, None] * np.linalg.solve(factor, free.T).T)

    def region(self, fares: Floats, curvature: Floats, reach: float) -> Region:
        """At full reach, fares may about treble: a longer leap could land where nobody buys."""
        rules, limit = self.inequalities, reach * (2 * abs(fares) / self.unit + 3)
        matrix = [rules.matrix[self.movable], -np.diag(1 / self.unit)]
        # The hair of slack keeps two opposite rules from shutting each other out by rounding.
        slack = [rules.slack(fares)[self.movable] + 1e-13, limit]
        if reach < 1:
            matrix, slack = [*matrix, -matrix[-1]], [*slack, limit]
        return Region(
            rounding_axes(curvature, self.basis), np.concatenate(matrix), np.concatenate(slack)
        )

    def balanced(self, level: float | Floats) -> Floats:
        """Return fares at which each ticket costs about `level` / μ, whatever the listed fares."""
        return np.where(self.paid, level * self.unit / self._fares_per_ticket, self.listed)

    def nearness(self, fares: Floats) -> Floats:
        """Return how far from a peak's fares a climb is taken to be on its way there."""
        return np.where(self.paid, 0.1 * self.unit + 0.04 * fares, np.inf)

    def allows(self, fares: Floats) -> bool:
        tolerance = RULE_TOLERANCE * max(1.0, abs(fares / self.unit).max(initial=0))
        broken = -self.inequalities.slack(fares).min(initial=0)
        return bool(max(broken, abs(self.equalities.slack(fares)).max(initial=0)) <= tolerance)

    def snap(self, fares: Floats) -> Floats:
        """Return the fares with those that are within rounding of a bound exactly on it."""
        snapped = np.maximum(fares, 0.0)
        for fare, edge in self._edges:
            if abs(snapped[fare] - edge) <= RULE_TOLERANCE * self.unit[fare] and edge >= 0:
                snapped[fare] = edge
        return snapped

    def nearest(self, fares: Floats, held: int | None = None) -> Floats | None:
        """Return allowed fares near these, moving `held` last; None if the rules allow none."""
        if self.allows(fares):
            return fares
        lower = -np.concatenate([self.inequalities.slack(fares), self.equalities.slack(fares)])
        upper = np.where(np.arange(len(lower)) < len(self.inequalities.texts), np.inf, lower)
        matrix = np.vstack([self.inequalities.matrix, self.equalities.matrix]) * self.unit
        count, highs = len(fares), quiet_highs()
        if not count:
            return None
        # The least total move, as a rise and a fall of each fare. Fares nobody pays move first.
        costs = np.tile(np.where(self.paid, 1.0, 1e-3) + 1e3 * (np.arange(count) == held), 2)
        highs.addCols(
            2 * count, costs, np.zeros(2 * count), np.full(2 * count, np.inf), 0, [], [], []
        )
        both = np.hstack([matrix, -matrix])
        rows, columns = np.nonzero(both)
        start = np.searchsorted(rows, np.arange(len(both)))
        highs.addRows(len(both), lower, upper, len(rows), start, columns, both[rows, columns])
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        rise, fall = np.reshape(highs.getSolution().col_value, (2, count))
        return self.snap(fares + (rise - fall) * self.unit)
