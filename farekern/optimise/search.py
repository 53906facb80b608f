"""Solve one model on one tariff: several local solves, and an honest status."""

from collections.abc import Iterable
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.model.expression import applies_to_fares
from farekern.model.instance import Floats
from farekern.model.market import Market
from farekern.model.sensitivity import measure_sensitivity
from farekern.optimise.climb import Climb, Peak
from farekern.optimise.driver import Algorithm
from farekern.optimise.landscape import Goal, Landscape, goal_totals
from farekern.optimise.optimality import FEASIBILITY
from farekern.optimise.service import Plan, Service
from farekern.optimise.space import Space
from farekern.optimise.survey import Survey, make_survey, scan_each_fare
from farekern_kernels.launch import Sums
from farekern_kernels.layout import LOGSUM

# Few pairs make rugged objectives and cheap evaluations, so small problems get more starts.
SMALL_PROBLEM_PAIRS = 2_000
STARTS, STARTS_IF_SMALL = 4, 12
# A fare is out of use when it is paid this rarely, against today's riders on its pairs.
OUT_OF_USE = 1e-3


class Status(StrEnum):
    OPTIMAL = "optimal"  # a local optimum, by our own check
    INFEASIBLE = "infeasible"
    NOT_CONVERGED = "not_converged"


class Outcome(NamedTuple):
    status: Status
    fares: Floats
    sums: Sums  # at those fares
    plan: Plan
    peak: Peak | None  # None if the rules contradict each other
    peaks: list[Peak]  # every distinct one that was found
    evaluations: int
    cuts: int


class Terrain:
    """What all solves on one market share. It holds nothing that depends on their order."""

    def __init__(self, market: Market, service: Service, starts: int | None) -> None:
        for ticket, price in market.tariff.tickets.items():
            if applies_to_fares(price, "ceil"):
                raise InputError(
                    f"the ticket {ticket!r} rounds a fare with ceil, so its price has no slope "
                    "to follow. It can be evaluated, but not solved."
                )
        self.market, self.service = market, service
        self.sensitivity = measure_sensitivity(market)
        self.space = Space(market.tariff, self.sensitivity)
        self.first_fares = self.space.nearest(market.tariff.listed)
        self.usual_starts = STARTS if market.rows.pairs > SMALL_PROBLEM_PAIRS else STARTS_IF_SMALL
        self.starts = starts or self.usual_starts

    @cached_property
    def survey(self) -> Survey:
        landscape, starts = (
            Landscape(self.market, self.service),
            max(self.starts, self.usual_starts),
        )
        return make_survey(landscape, self.space, starts)

    @cached_property
    def first_cut(self) -> Floats:
        """The cut at today's riders, from which any climb can start."""
        landscape, travellers = Landscape(self.market, self.service), self.market.group.travellers
        return landscape.cut(self.service.plan(travellers.rho * travellers.share))

    def out_of_use(self, sums: Sums) -> NDArray[np.bool_]:
        """Return which fares are in some price, but are next to never paid."""
        # The log-sum falls with a fare by exactly what riders pay more.
        return self.space.paid & (
            abs(sums.measures[LOGSUM, 1:]) < OUT_OF_USE * self.sensitivity.exposure
        )


def _best(peaks: Iterable[Peak]) -> Peak:
    """Prefer the feasible, then the higher. A proven peak wins over one that is barely higher."""

    def rank(peak: Peak) -> tuple[bool, float]:
        if not peak.verdict.feasible:
            return False, -peak.verdict.violation
        return True, peak.value + 1e-8 * peak.verdict.optimal * max(abs(peak.value), 1e-3)

    return max(peaks, key=rank)


def _is_higher(peak: Peak, other: Peak | None) -> bool:
    if other is None or peak.verdict.feasible != other.verdict.feasible:
        return other is None or peak.verdict.feasible
    return peak.verdict.feasible and peak.value > other.value + 1e-7 * abs(other.value) + 1e-12


class Search:
    def __init__(
        self, terrain: Terrain, goal: Goal, algorithm: Algorithm, landscape: Landscape
    ) -> None:
        self._terrain, self._goal, self._landscape = terrain, goal, landscape
        self._algorithm = algorithm
        self.peaks: list[Peak] = []

    def climb(self, fares: Floats) -> Peak:
        proven = [peak for peak in self.peaks if peak.verdict.optimal]
        climb = Climb(self._landscape, self._goal, self._terrain.space, self._algorithm, proven)
        peak = climb.run(fares, [self._terrain.first_cut] if self._goal.needs_cost else [])
        if peak not in self.peaks:
            self.peaks.append(peak)
        return peak

    def explore(self, first: Floats, starts: int) -> Peak:
        """Return the best peak of at most so many local solves."""
        space, multipliers = self._terrain.space, self.climb(first).multipliers
        if starts == 1 or not space.basis.size:
            return self.revive()
        # Scans are worth their many evaluations only when there are starts to spare.
        scans = starts // 2 if starts > STARTS and space.paid.sum() > 1 else 0
        for fares in self._terrain.survey.ranked(self._goal, multipliers)[: starts - 1 - scans]:
            self.climb(fares)
        scanned, humps = None, []
        for _ in range(scans):
            if _is_higher(best := _best(self.peaks), scanned):
                scanned, humps = best, scan_each_fare(self._landscape, space, self._goal, best)
            if humps:
                self.climb(humps.pop(0))
        return self.revive()

    def revive(self) -> Peak:
        """Lower any fare that nobody pays at the best peak: flat ground passes a slope's check."""
        terrain, space = self._terrain, self._terrain.space
        while True:
            best = _best(self.peaks)
            sums, _ = self._landscape.in_full(space.snap(best.fares))
            idle = terrain.out_of_use(sums)
            if not idle.any():
                return best
            used = space.paid & ~idle
            levels = best.fares[used] / space.balanced(1.0)[used]
            level = float(np.median(levels)) if used.any() else 1.0
            trials = [space.balanced(v) for v in (level, 1.0)]
            for lower in (*trials, space.listed):
                fares = space.nearest(np.where(idle, np.minimum(lower, best.fares), best.fares))
                if fares is not None and self.climb(fares) is best:
                    break  # it climbed all the way back, so this is a peak and not flat ground
            if not _is_higher(_best(self.peaks), best):
                return best

    def outcome(self, peak: Peak, *, infeasible: bool = False) -> Outcome:
        landscape, status = self._landscape, Status.NOT_CONVERGED
        # Setting a fare exactly on its bound can tip a budget that is next to nothing.
        for fares in (self._terrain.space.snap(peak.fares), peak.fares):
            sums, plan = landscape.in_full(fares)
            if infeasible or (peak.verdict.optimal and _meets_constraints(self._goal, sums, plan)):
                status = Status.INFEASIBLE if infeasible else Status.OPTIMAL
                break
        counts = (landscape.evaluations, landscape.cuts)
        return Outcome(status, fares, sums, plan, peak, self.peaks, *counts)


def _meets_constraints(goal: Goal, sums: Sums, plan: Plan) -> bool:
    """Check the totals that will be reported, against nothing but their own size."""
    terms = goal.weights[goal.objectives :] * goal_totals(sums.measures, plan.cost)
    return bool((terms.sum(axis=1) >= -10 * FEASIBILITY * abs(terms).sum(axis=1)).all())


def solve(terrain: Terrain, goal: Goal, algorithm: Algorithm) -> Outcome:
    landscape, first = Landscape(terrain.market, terrain.service), terrain.first_fares
    if first is None:
        sums, plan = landscape.in_full(terrain.space.listed)
        return Outcome(Status.INFEASIBLE, terrain.space.listed, sums, plan, None, [], 1, 0)
    search = Search(terrain, goal, algorithm, landscape)
    peak, infeasible = search.explore(first, terrain.starts), False
    if goal.names and not peak.verdict.optimal:
        # Whatever `starts` is, "infeasible" takes a full search for fares that would do.
        relief = Search(terrain, goal.feasibility(), algorithm, landscape)
        roomiest = relief.explore(first, max(terrain.starts, terrain.usual_starts))
        if roomiest.value >= -FEASIBILITY or peak.verdict.feasible:
            search.climb(roomiest.fares)
            peak = search.revive()
        elif roomiest.verdict.optimal:
            peak, infeasible = roomiest, True
    return search.outcome(peak, infeasible=infeasible)
