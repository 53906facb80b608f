"""Solve one model for a chain of subsidies, each from where the last one ended.

A warm start stays on its peak even when another has grown higher. So both ends of a chain are
solved in full, and the points between are warm-started only if there is no sign of a second peak.
"""

from collections.abc import Sequence

import numpy as np

from farekern.model.instance import Floats
from farekern.optimise.climb import Climb, Peak
from farekern.optimise.driver import Algorithm
from farekern.optimise.goal import Goal
from farekern.optimise.search import Search
from farekern.optimise.solve import Outcome, Status, conclude, solve
from farekern.optimise.terrain import SMALL_PROBLEM_PAIRS, Terrain


def solve_chain(terrain: Terrain, goals: Sequence[Goal], algorithm: Algorithm) -> list[Outcome]:
    """Solve goals that differ only in their subsidy, which rises from each to the next."""
    first = solve(terrain, goals[0], algorithm)
    if not goals[0].subsidy.any():
        return [first] * len(goals)
    # Few pairs make many peaks, and with one start a lone solve may itself end on a lower one.
    smooth = terrain.market.rows.pairs > SMALL_PROBLEM_PAIRS and terrain.starts > 1
    smooth = smooth and not (terrain.corners or terrain.market.tariff.steps.any())
    if len(goals) > 2 and smooth and first.status == Status.INFEASIBLE:
        return [first, *solve_chain(terrain, goals[1:], algorithm)]
    if len(goals) > 2 and smooth and _has_one_peak(first):
        last = solve(terrain, goals[-1], algorithm)
        between = _follow(terrain, goals[1:], algorithm, first) if _has_one_peak(last) else []
        if between and _agree(between[-1], last):
            return [first, *between[:-1], last]
        return [first, *(solve(terrain, goal, algorithm) for goal in goals[1:-1]), last]
    return [first, *(solve(terrain, goal, algorithm) for goal in goals[1:])]


def _has_one_peak(outcome: Outcome) -> bool:
    if outcome.status != Status.OPTIMAL or outcome.peak is None:
        return False
    return all(_same_height(peak, outcome.peak) for peak in outcome.peaks)


def _same_height(peak: Peak, other: Peak) -> bool:
    return peak.verdict.feasible and abs(peak.value - other.value) <= 1e-8 * abs(other.value)


def _agree(warm: Outcome, cold: Outcome) -> bool:
    return warm.peak is not None and cold.peak is not None and _same_height(warm.peak, cold.peak)


def _follow(
    terrain: Terrain, goals: Sequence[Goal], algorithm: Algorithm, first: Outcome
) -> list[Outcome]:
    """Return the warm-started outcomes, or none if any of them is in doubt."""
    outcomes = [first]
    for goal in goals:
        landscape, before = terrain.landscape(), outcomes[-1].peak
        if before is None:
            return []
        climb = Climb(landscape, goal, terrain.space, algorithm)
        peak = climb.run(_ahead(terrain, outcomes), before.cuts, before.curvature)
        search = Search(terrain, goal, algorithm, landscape)
        search.peaks.append(peak)
        outcomes.append(conclude(landscape, goal, search.revive(), search.peaks))
        if (
            not _has_one_peak(outcomes[-1])
            or terrain.survey.best_feasible(goal) > peak.value + 1e-9
        ):
            return []
    return outcomes[1:]


def _ahead(terrain: Terrain, outcomes: Sequence[Outcome]) -> Floats:
    """Return the last fares moved on by the last step, if the rules allow that."""
    last = outcomes[-1].point.fares
    guess = np.asarray(2 * last - outcomes[-2].point.fares) if len(outcomes) > 1 else last
    return guess if terrain.space.allows(guess) else last
