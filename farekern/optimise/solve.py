"""Solve one goal on one tariff, and give an honest status."""

from enum import StrEnum
from typing import NamedTuple

from farekern.optimise.climb import Peak
from farekern.optimise.driver import Algorithm
from farekern.optimise.goal import Goal
from farekern.optimise.landscape import Landscape, Point
from farekern.optimise.optimality import FEASIBILITY
from farekern.optimise.search import Search
from farekern.optimise.service import Plan
from farekern.optimise.steps import GridSearch
from farekern.optimise.terrain import Terrain


class Status(StrEnum):
    OPTIMAL = "optimal"  # a local optimum, by our own check
    INFEASIBLE = "infeasible"
    NOT_CONVERGED = "not_converged"


class Outcome(NamedTuple):
    status: Status
    point: Point
    plan: Plan
    peak: Peak | None  # without steps; None if the rules contradict each other
    peaks: list[Peak]  # every distinct one that was found
    evaluations: int
    cuts: int
    unmet: tuple[str, ...] = ()  # the constraints that make it infeasible
    grid_exhausted: bool = True


def conclude(landscape: Landscape, goal: Goal, peak: Peak, peaks: list[Peak]) -> Outcome:
    """Check the totals that will be reported, against nothing but their own size."""
    status = Status.NOT_CONVERGED
    # Setting a fare exactly on its bound can tip a budget that is next to nothing.
    for fares in (
        (peak.space.snap(peak.fares), peak.fares) if peak.verdict.optimal else [peak.fares]
    ):
        point = landscape.in_full(fares)
        terms = goal.weights[goal.objectives :] * landscape.columns(point, goal.cut_columns)
        met = terms.sum(axis=1) >= -10 * FEASIBILITY * abs(terms).sum(axis=1)
        if peak.verdict.optimal and met.all():
            status = Status.OPTIMAL
            break
    counts = (landscape.evaluations, landscape.cuts)
    return Outcome(status, point, landscape.plan(point), peak, peaks, *counts)


def solve(terrain: Terrain, goal: Goal, algorithm: Algorithm) -> Outcome:
    return _Solve(terrain, algorithm).run(goal, terrain.starts)


class _Solve:
    def __init__(self, terrain: Terrain, algorithm: Algorithm) -> None:
        self._terrain, self._algorithm, self._landscape = terrain, algorithm, terrain.landscape()
        # Whatever `starts` is, "infeasible" takes a full search for fares that would do.
        self._full_starts = max(terrain.starts, terrain.usual_starts)
        self._stepped = bool(terrain.market.tariff.steps.any())

    def run(self, goal: Goal, starts: int) -> Outcome:
        outcome = self._freely(goal, starts)
        if self._stepped and outcome.status == Status.OPTIMAL:
            outcome = self._on_steps(goal, outcome)
        blamed = outcome.status == Status.INFEASIBLE and "budget" in outcome.unmet
        if blamed and (self._stepped or len(goal.names) > 1):
            # The subsidy that would be enough is the least deficit under everything else.
            outcome = self.run(goal.relief("budget"), self._full_starts)
            if outcome.status == Status.OPTIMAL:
                columns = self._landscape.columns(outcome.point, goal.cut_columns)
                met = goal.relief("budget").weights[0] @ columns >= 0
                status = Status.NOT_CONVERGED if met else Status.INFEASIBLE
                return outcome._replace(status=status, unmet=("budget",))
        return outcome

    def _search(self, goal: Goal) -> Search:
        return Search(self._terrain, goal, self._algorithm, self._landscape)

    def _freely(self, goal: Goal, starts: int) -> Outcome:
        landscape, first = self._landscape, self._terrain.first_fares
        if first is None:
            point = landscape.in_full(self._terrain.space.listed)
            return Outcome(Status.INFEASIBLE, point, landscape.plan(point), None, [], 1, 0)
        search = self._search(goal)
        peak = search.explore(first, starts)
        if goal.names and not peak.verdict.optimal:
            relief = goal.relief(*goal.names)
            roomiest = self._search(relief).explore(first, self._full_starts)
            if roomiest.value >= -FEASIBILITY or peak.verdict.feasible:
                search.climb(roomiest.fares)
                peak = search.revive()
            elif roomiest.verdict.optimal:
                shares = zip(goal.names, roomiest.multipliers, strict=True)
                unmet = tuple(name for name, share in shares if share > 1e-9)
                outcome = conclude(landscape, relief, roomiest, search.peaks)
                return outcome._replace(status=Status.INFEASIBLE, unmet=unmet)
        return conclude(landscape, goal, peak, search.peaks)

    def _on_steps(self, goal: Goal, free: Outcome) -> Outcome:
        terrain = self._terrain
        grid = GridSearch(terrain.space, terrain.market.tariff.steps, self._search(goal).climb_near)
        grid.run([peak for peak in free.peaks if peak.verdict.feasible])
        if grid.best is None:
            status = Status.INFEASIBLE if grid.exhausted else Status.NOT_CONVERGED
            return free._replace(status=status, unmet=("steps", *goal.names))
        outcome = conclude(self._landscape, goal, grid.best, free.peaks)
        return outcome._replace(peak=free.peak, grid_exhausted=grid.exhausted)
