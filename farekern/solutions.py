"""Turn the solver's outcome into a Solution, with its reasons in words."""

import math
from functools import partial

from farekern.evidence.remarks import Charged, Remarks
from farekern.model.instance import Instance
from farekern.model.settings import Settings
from farekern.optimise.cuts import COST
from farekern.optimise.explain import binding_constraints, flagged_fares
from farekern.optimise.goal import Goal
from farekern.optimise.landscape import Point
from farekern.optimise.solve import Outcome, Status
from farekern.optimise.terrain import Terrain
from farekern.results import Detail, Result, Solution, totals_of
from farekern_kernels.layout import LEMMA2, REVENUE

_REAL_CHANGE = 0.01  # in cost, against today's revenue or cost

LEMMA2_NOTE = (
    "Benefit is the paper's Lemma 2, which overstates riders' gain and favours low fares; "
    'set benefit = "logsum" for the expected gain.'
)
GRID_NOTE = (
    "The search over the steps was cut short: no neighbouring fares are better, "
    "and no others gain more than the steps cost."
)


def make_solution(
    model: str,
    outcome: Outcome,
    goal: Goal,
    terrain: Terrain,
    settings: Settings,
    instance: Instance,
    remarks: Remarks,
    subsidy: float,
    guessed_today: Result | None,
) -> Solution:
    """`guessed_today` is today's result, if its cost is a guess."""
    market, point, peak, landscape = (
        terrain.market,
        outcome.point,
        outcome.peak,
        terrain.landscape(),
    )
    landscape.remember(point, outcome.plan)

    def objective_at(point: Point) -> float:
        rows = goal.scales * (goal.weights @ landscape.columns(point, goal.cut_columns))
        return float(rows[: goal.objectives].min())

    objective, binding, step_cost = objective_at(point), {}, None
    if peak is not None and outcome.status == Status.OPTIMAL:
        binding = _by_own_unit(binding_constraints(goal, peak), settings, outcome.plan.cost)
        if market.tariff.steps.any():
            step_cost = max(0.0, float(peak.value * goal.scales[0]) - objective)
    if settings.benefit == "lemma2-plain":
        sums = market.sums(point.fares, plain=True)
        point = Point(point.fares, landscape.cutter.measures([], sums), sums)
        objective = objective_at(point)
    infeasible = outcome.status == Status.INFEASIBLE
    needed = None
    if infeasible and outcome.unmet == ("budget",):
        needed = outcome.plan.cost - float(point.measures[REVENUE, 0])
    notes = (LEMMA2_NOTE,) * bool(goal.weights[:, LEMMA2].any())
    notes += (GRID_NOTE,) * (not outcome.grid_exhausted)
    if guessed_today and COST in goal.cut_columns and not infeasible:
        notes += _guessed_cost(guessed_today, outcome.plan.cost)
    # An infeasible model's fares are only the nearest miss, and nobody is advised to charge them.
    judged = None if infeasible else Charged(market, point.fares, point.totals, optimised=True)
    detail = Detail(instance, settings, market, point.totals, outcome.plan)
    return Solution(
        **totals_of(detail, point.fares, partial(remarks.notes, judged, *notes), remarks.guesses),
        model=model,
        status=outcome.status.value,
        objective=None if infeasible else objective,
        reason=_reason(outcome, needed) + _shortfall(settings, needed, subsidy),
        subsidy_needed=needed,
        step_cost=step_cost,
        binding=binding,
        flagged=flagged_fares(terrain, outcome),
        evaluations=outcome.evaluations,
        cuts=outcome.cuts,
    )


def own_notes(solution: Solution, today: Result) -> list[str]:
    """Return the notes on a solution's own fares, which belong beside its name."""
    return [note for note in solution.notes if note not in (*today.notes, LEMMA2_NOTE)]


def _guessed_cost(today: Result, cost: float) -> tuple[str, ...]:
    change = cost - today.cost
    if abs(change) <= _REAL_CHANGE * max(today.revenue, today.cost):
        return ()
    return (
        f"These fares count on the cost of service {'rising' if change > 0 else 'falling'} by "
        f"{abs(change):,.0f}, and that cost is a guess. Give service.today_cost and "
        "variable_share before you act on them.",
    )


def _shortfall(settings: Settings, needed: float | None, subsidy: float) -> str:
    if needed is None or not (settings.subsidy_change or settings.subsidy == "today"):
        return ""
    return f" That takes {_rounded_up(needed - subsidy)} more in subsidy_change."


def _by_own_unit(prices: dict[str, float], settings: Settings, cost: float) -> dict[str, float]:
    """Restate the limits' shadow prices for one unit of their keys."""
    factors = {
        "min_cost_recovery": cost,
        "max_pair_rise": 1 / (1 + (settings.limits.max_pair_rise or 0)),
        "max_segment_rise": 1 / (1 + (settings.limits.max_segment_rise or 0)),
    }
    return {name: price * factors.get(name, 1) for name, price in prices.items()}


def _reason(outcome: Outcome, needed: float | None) -> str:
    if outcome.peak is None:
        return "The tariff's rules contradict each other: no fares of 0 or more meet them all."
    if needed is not None:
        return f"No fares meet the budget. A subsidy of {_rounded_up(needed)} would be enough."
    if outcome.status == Status.INFEASIBLE:
        return f"No fares within the rules meet {' together with '.join(outcome.unmet)}."
    if outcome.status == Status.OPTIMAL:
        return ""
    if "steps" in outcome.unmet:
        return "The search found no fares on the steps. These are the best without them."
    ending = "may still be improved" if outcome.peak.verdict.feasible else "break a constraint"
    return f"The search stopped at fares that {ending}."


def _rounded_up(amount: float) -> str:
    """Round up to six digits or to a whole number, so that the printed amount is enough too."""
    decimals = max(0, 5 - math.floor(math.log10(abs(amount) or 1)))
    return f"{math.ceil(amount * 10**decimals) / 10**decimals:,.{decimals}f}"
