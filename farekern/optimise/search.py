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
from farekern.optimise.landscape import Goal, Landscape
from farekern.optimise.optimality import FEASIBILITY
from farekern.optimise.service import Service
from farekern.optimise.space import Space
from farekern.optimise.survey import Survey, balanced_fares, make_survey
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
        self._usual_starts = STARTS if market.rows.pairs > SMALL_PROBLEM_PAIRS else STARTS_IF_SMALL
        self.starts = starts or self._usual_starts

    @cached_property
    def survey(self) -> Survey:
        landscape, starts = (
            Landscape(self.market, self.service),
            max(self.starts, self._usual_starts),
        )
        return make_survey(landscape, self.space, self.sensitivity, starts)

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


class Search:
    def __init__(
        self, terrain: Terrain, goal: Goal, algorithm: Algorithm, landscape: Landscape
    ) -> None:
        self._terrain, self._goal, self._landscape = terrain, goal, landscape
        self._algorithm = algorithm
        self._climb = Climb(landscape, goal, terrain.space, algorithm)
        self.peaks: list[Peak] = []

    def climb(self, fares: Floats) -> Peak:
        proven = [peak for peak in self.peaks if peak.verdict.optimal]
        cuts = [self._terrain.first_cut] if self._goal.needs_cost else []
        peak = self._climb.run(fares, cuts, known=proven)
        if peak not in self.peaks:
            self.peaks.append(peak)
        return peak

    def explore(self, first: Floats, starts: int) -> tuple[Peak, Sums]:
        """Return the best peak of so many local solves, with its totals."""
        multipliers = self.climb(first).multipliers
        if starts > 1 and self._terrain.space.basis.size:
            for fares in self._terrain.survey.ranked(self._goal, multipliers)[: starts - 1]:
                self.climb(fares)
        return self.revive()

    def revive(self) -> tuple[Peak, Sums]:
        """Lower any fare that nobody pays at the best peak: flat ground passes a slope's check."""
        terrain, space = self._terrain, self._terrain.space
        while True:
            best = _best(self.peaks)
            self._landscape.evaluations += 1
            sums = terrain.market.sums(best.fares)
            idle = terrain.out_of_use(sums)
            if not idle.any():
                return best, sums
            used = space.paid & ~idle
            levels = best.fares[used] / balanced_fares(space, terrain.sensitivity, 1.0)[used]
            level = float(np.median(levels)) if used.any() else 1.0
            trials = [balanced_fares(space, terrain.sensitivity, v) for v in (level, 1.0)]
            for lower in (*trials, space.listed):
                fares = space.nearest(np.where(idle, np.minimum(lower, best.fares), best.fares))
                if fares is not None:
                    self.climb(fares)
            better = _best(self.peaks)
            if better is best or better.value <= best.value + 1e-7 * abs(best.value):
                return best, sums


def solve(terrain: Terrain, goal: Goal, algorithm: Algorithm) -> Outcome:
    landscape, first = Landscape(terrain.market, terrain.service), terrain.first_fares
    if first is None:
        listed = terrain.space.listed
        return Outcome(Status.INFEASIBLE, listed, terrain.market.sums(listed), None, [], 1, 0)
    search = Search(terrain, goal, algorithm, landscape)
    peak, sums = search.explore(first, terrain.starts)
    status = None
    if goal.names and not (peak.verdict.optimal):
        # Whatever `starts` is, "infeasible" takes a full search for fares that would do.
        relief = Search(terrain, goal.feasibility(), algorithm, landscape)
        roomiest, its_sums = relief.explore(first, max(terrain.starts, STARTS))
        if roomiest.value >= -FEASIBILITY or peak.verdict.feasible:
            search.climb(roomiest.fares)
            peak, sums = search.revive()
        elif roomiest.verdict.optimal:
            status, peak, sums = Status.INFEASIBLE, roomiest, its_sums
    status = status or (Status.OPTIMAL if peak.verdict.optimal else Status.NOT_CONVERGED)
    return Outcome(
        status, peak.fares, sums, peak, search.peaks, landscape.evaluations, landscape.cuts
    )
