"""What a search sees: totals and cuts at any fares, and a model as rows over them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from farekern.model.instance import Floats
from farekern.model.market import Market, Totals
from farekern.optimise.cuts import CONSTANT, COST, Cut, Cutter, Piece
from farekern.optimise.goal import Goal
from farekern.optimise.service import Plan, Service
from farekern_kernels.layout import DEMAND, TOTALS, Request


class Point(NamedTuple):
    fares: Floats
    measures: Floats  # (TOTALS + cuts, 1 + fares): a value, then its slopes
    totals: Totals


class Landscape:
    """Evaluates one market for one solve, and counts the work."""

    def __init__(self, market: Market, service: Service, cutter: Cutter) -> None:
        self.market, self._service, self.cutter = market, service, cutter
        self.evaluations = self.cuts = 0
        # A solve ends by asking again about its last point.
        self._last_in_full: Point | None = None
        self._last_plan: tuple[bytes, Plan] | None = None

    def evaluate(self, fares: Floats, cuts: Sequence[Cut], request: Request) -> Point:
        self.evaluations += 1
        totals = self.market.sums(fares, request)
        point = Point(fares, self.cutter.measures(cuts, totals), totals)
        if request.benefit:
            self._last_in_full = point
        return point

    def in_full(self, fares: Floats) -> Point:
        """Return a point with every total."""
        last = self._last_in_full
        if last is not None and last.fares.tobytes() == fares.tobytes():
            return last
        return self.evaluate(fares, [], self.cutter.request([], True))

    def plan(self, point: Point) -> Plan:
        if self._last_plan is None or self._last_plan[0] != point.fares.tobytes():
            demand = point.totals.by_row[DEMAND][self.market.rows.row_of_pair]
            self._last_plan = point.fares.tobytes(), self._service.plan(demand)
        return self._last_plan[1]

    def remember(self, point: Point, plan: Plan) -> None:
        self._last_plan = point.fares.tobytes(), plan

    def worst(self, column: int, point: Point) -> Piece:
        return self.cutter.worst(column, point.totals, lambda: self.plan(point))

    def columns(self, point: Point, wanted: Iterable[int]) -> Floats:
        """Return what a goal's weights multiply: the totals, and the true values of `wanted`."""
        values = np.zeros(CONSTANT + 1)
        values[:TOTALS], values[CONSTANT] = point.measures[:TOTALS, 0], 1
        for column in wanted:
            values[column] = self.worst(column, point).value
        return values


class Relaxation:
    """A goal with some cuts in place of what they bound: such a row stands once for each cut."""

    def __init__(self, goal: Goal, cuts: Sequence[Cut], unit: Floats) -> None:
        # Free travel earns exactly nothing, so a small step in each fare counts toward a size.
        self._reach = np.concatenate([[1.0], 0.01 * unit])
        weights = goal.weights
        copies = [
            (row, number)
            for row, uses in enumerate(weights.tolist())
            for number in [
                n for n, cut in enumerate(cuts) if uses[cut.column] and cut.column >= COST
            ]
            or [-1]
        ]
        self.source, self.cut = np.array(copies).T
        self.objectives = int(np.searchsorted(self.source, goal.objectives))
        self._matrix = np.zeros((len(copies), TOTALS + len(cuts)))
        self._matrix[:, :TOTALS] = weights[self.source, :TOTALS]
        for row, (source, cut) in enumerate(copies):
            if cut >= 0:
                self._matrix[row, TOTALS + cut] = weights[source, cuts[cut].column]
        for column, n in {cut.column: n for n, cut in enumerate(cuts) if cut.column < COST}.items():
            self._matrix[:, TOTALS + n] = weights[self.source, column]  # one such cut is exact
        self._constants = weights[self.source, CONSTANT]

    def rows(self, point: Point) -> Floats:
        """Return (rows, 1 + fares): each row's value, then its slopes."""
        rows: Floats = self._matrix @ point.measures
        rows[:, 0] += self._constants
        return rows

    def sizes(self, point: Point) -> Floats:
        """Return the size of each row's terms, against which its errors are judged."""
        sizes = abs(self._matrix) @ (abs(point.measures) @ self._reach) + 1e-30
        sizes[: self.objectives] = max(sizes[: self.objectives].max(), 1e-9)
        return np.asarray(sizes)
