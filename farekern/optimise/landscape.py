"""What a search sees: totals and cuts at any fares, and a model as rows over them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from farekern.model.instance import Floats
from farekern.model.market import Market
from farekern.model.sensitivity import Sensitivity
from farekern.model.settings import Settings
from farekern.optimise.models import Combination, Model
from farekern.optimise.service import Plan, Service
from farekern_kernels.launch import Sums
from farekern_kernels.layout import DEMAND, LEMMA2, LOGSUM, REVENUE, TOTALS, Request

# Columns of a goal's weights, after the kernels' totals.
COST, CONSTANT = TOTALS, TOTALS + 1


def goal_totals(measures: Floats, cost: float) -> Floats:
    """Return what the columns of a goal's weights multiply."""
    return np.array([*measures[:TOTALS, 0], cost, 1.0])


class Point(NamedTuple):
    fares: Floats
    measures: Floats  # (TOTALS + cuts, 1 + fares): a value, then its slopes
    demand: Floats  # by row


@dataclass(frozen=True, eq=False)
class Goal:
    """Rows of weights. The first `objectives` are a model's objectives, the rest constraints."""

    weights: Floats  # (rows, CONSTANT + 1), scaled so that each row's terms are about 1
    objectives: int
    scales: Floats  # (rows,) what one unit of each row is worth
    subsidy: Floats  # (rows,) how much of the subsidy each row holds, unscaled
    names: tuple[str, ...]  # of the constraints

    @cached_property
    def needs_cost(self) -> bool:
        return bool(self.weights[:, COST].any())

    @cached_property
    def needs_benefit(self) -> bool:
        return bool(self.weights[:, LEMMA2:TOTALS].any())

    def feasibility(self) -> "Goal":
        """Return the goal of meeting the constraints with the most room to spare."""
        rest = slice(self.objectives, None)
        return replace(
            self,
            weights=self.weights[rest],
            objectives=len(self.names),
            scales=self.scales[rest],
            subsidy=self.subsidy[rest],
            names=(),
        )


def build_goal(model: Model, settings: Settings, sensitivity: Sensitivity) -> Goal:
    benefit = LOGSUM if settings.benefit == "logsum" else LEMMA2
    columns = {"demand": DEMAND, "revenue": REVENUE, "benefit": benefit, "cost": COST}
    rows: list[Combination] = [*model.objectives, *model.constraints.values()]
    weights = np.zeros((len(rows), CONSTANT + 1))
    for row, combination in zip(weights, rows, strict=True):
        for total, column in columns.items():
            row[column] = combination.get(total, 0)
    subsidy = np.array([combination.get("subsidy", 0.0) for combination in rows], float)
    weights[:, CONSTANT] = subsidy * settings.subsidy
    scales = np.where(weights[:, DEMAND], sensitivity.riders, sensitivity.money)
    names = tuple(model.constraints)
    return Goal(weights / scales[:, None], len(model.objectives), scales, subsidy, names)


class Landscape:
    """Evaluates one market for one solve, and counts the work."""

    def __init__(self, market: Market, service: Service) -> None:
        self.market, self._service = market, service
        self.evaluations = self.cuts = 0
        # A solve ends by asking again about its last point.
        self._last_sums: tuple[bytes, Sums] | None = None
        self._last_plan: tuple[bytes, Plan] | None = None

    def request(self, cuts: Sequence[Floats], benefit: bool) -> Request:
        weights = np.array(cuts).reshape(len(cuts), len(self.market.rows))
        return Request(weights, np.full(len(cuts), DEMAND, np.int32), benefit)

    def evaluate(self, fares: Floats, request: Request) -> Point:
        self.evaluations += 1
        sums = self.market.sums(fares, request)
        if request.benefit:
            self._last_sums = fares.tobytes(), sums
        return Point(fares, sums.measures, sums.by_row[DEMAND])

    def plan(self, point: Point) -> Plan:
        if self._last_plan is None or self._last_plan[0] != point.fares.tobytes():
            demand = point.demand[self.market.rows.row_of_pair]
            self._last_plan = point.fares.tobytes(), self._service.plan(demand)
        return self._last_plan[1]

    def in_full(self, fares: Floats) -> tuple[Sums, Plan]:
        """Return every total at these fares, and the service that they need."""
        if self._last_sums is None or self._last_sums[0] != fares.tobytes():
            self.evaluations += 1
            self._last_sums = fares.tobytes(), self.market.sums(fares)
        sums = self._last_sums[1]
        return sums, self.plan(Point(fares, sums.measures, sums.by_row[DEMAND]))

    def cut(self, plan: Plan) -> Floats:
        """Return the weights on each row's demand that give the cut (11)."""
        self.cuts += 1
        by_pair = self._service.network.along_paths(plan.arc_prices)
        return np.asarray(by_pair[self.market.rows.pair_of_row])


class Relaxation:
    """A goal with some cuts in place of the cost: each row that holds the cost, once for each."""

    def __init__(self, goal: Goal, cuts: int, unit: Floats) -> None:
        # Free travel earns exactly nothing, so a small step in each fare counts toward a size.
        self._reach = np.concatenate([[1.0], 0.01 * unit])
        weights = goal.weights
        copies = [
            (r, c) for r in range(len(weights)) for c in (range(cuts) if weights[r, COST] else [-1])
        ]
        self.source, self.cut = np.array(copies).T
        self.objectives = int(np.searchsorted(self.source, goal.objectives))
        self._matrix = np.zeros((len(copies), TOTALS + cuts))
        self._matrix[:, :TOTALS] = weights[self.source, :TOTALS]
        for row, (source, cut) in enumerate(copies):
            if cut >= 0:
                self._matrix[row, TOTALS + cut] = weights[source, COST]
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
