"""Turn the solver's outcome into a Solution, with its reasons in words."""

import math
from collections.abc import Iterator
from functools import partial
from typing import cast

from farekern.evidence.remarks import Charged, Remarks
from farekern.model.instance import Instance
from farekern.optimise.context import Context
from farekern.optimise.easing import (
    Easing,
    Restate,
    least_easings,
    members_at_fault,
    rescued,
    rounded_up,
)
from farekern.optimise.evaluators import DirectState
from farekern.optimise.explain import flagged_fares, shadow_prices
from farekern.optimise.limits import FLOORS, Family
from farekern.optimise.local.options import FEASIBILITY
from farekern.optimise.programme import Programme
from farekern.optimise.search.projection import nearest_allowed, with_unpaid_as_listed
from farekern.optimise.solve import Outcome, Status
from farekern.optimise.trip_limits import TripLimit
from farekern.results import Detail, Result, Solution, totals_of
from farekern_kernels.layout import LEMMA2, REVENUE

_MOST_NAMED = 3
_NEXT_TO_NOTHING = 0.02  # of the revenue at stake
_REAL_CHANGE = 0.01  # in cost, against today's revenue or cost

LEMMA2_NOTE = (
    "Benefit is the paper's Lemma 2, which overstates riders' gain and favours low fares; "
    'set benefit = "logsum" for the expected gain.'
)
GRID_NOTE = (
    "The search over the steps was cut short: better fares may exist, "
    "but none near an optimum gain more than the steps cost."
)


def make_solution(
    model: str,
    outcome: Outcome,
    restate: Restate,
    instance: Instance,
    remarks: Remarks,
    guessed_today: Result | None,
) -> Solution:
    """`guessed_today` is today's result, if its cost is a guess."""
    programme, found, context = outcome.programme, outcome.found, outcome.programme.context
    infeasible, settings = outcome.status == Status.INFEASIBLE, context.settings
    charged = context.charged or context
    market = charged.market
    easings = least_easings(outcome, restate) if infeasible else []
    # With one constraint, the easing's fares are phase one's own.
    if (len(programme.constraints) > 1 or context.charged) and (
        better := rescued(outcome, easings)
    ):
        return make_solution(model, better, restate, instance, remarks, guessed_today)
    funded = next((easing for easing in easings if [*easing.values] == ["budget"]), None)
    fares = funded.fares if funded else found.point.x if found else market.tariff.listed
    if found and not (funded or context.charged):
        point = found.point if infeasible else with_unpaid_as_listed(found.point)
    elif not (point := programme.as_charged().evaluate(fares)):
        raise market.not_finite()
    own = point.programme  # that of phase one, if the model is infeasible
    state = cast(DirectState, own.exactly(point).state)
    if settings.benefit == "lemma2-plain":
        state = charged.direct.state(point.x, charged.direct.request([*own.by_row]), plain=True)
    objective = float((own.levels(state) * own.scales)[: own.objectives].min())
    binding, step_cost = {}, None
    if outcome.free and found and outcome.status == Status.OPTIMAL:
        binding = _by_own_unit(shadow_prices(programme, outcome.free), context, state.plan.cost)
        if context.is_discrete:
            step_cost = max(0.0, float((outcome.free.value - found.value) * programme.scales[0]))
    elif context.charged and outcome.status == Status.OPTIMAL:
        step_cost = 0.0  # only the rounding lets any fares meet the constraints
    notes = (LEMMA2_NOTE,) * bool(programme.weights[:, :, LEMMA2].any())
    notes += (GRID_NOTE,) * (not outcome.exhausted)
    notes += tuple(_only_if_free(programme))
    if guessed_today and programme.cost.any() and not infeasible:
        notes += _guessed_cost(guessed_today, state.plan.cost)
    # An infeasible model's fares are only the nearest miss, and nobody is advised to charge them.
    judged = None if infeasible else Charged(market, state.fares, state.totals, optimised=True)
    with_slopes = context.state(point.x) if context.charged else state
    detail = Detail(instance, settings, market, state.totals, state.plan)
    return Solution(
        **totals_of(detail, state.fares, partial(remarks.notes, judged, *notes), remarks.guesses),
        model=model,
        status=outcome.status.value,
        objective=None if infeasible else objective,
        reason=" ".join(filter(None, _reasons(outcome, easings))),
        subsidy_needed=float(funded.values["budget"]) if funded else None,
        step_cost=step_cost,
        binding=binding,
        flagged=flagged_fares(context, with_slopes or state),
        evaluations=programme.work["evaluations"],
        cuts=programme.work["cuts"],
    )


def own_notes(solution: Solution, today: Result) -> list[str]:
    """Return the notes on a solution's own fares, which belong beside its name."""
    return [note for note in solution.notes if note not in (*today.notes, LEMMA2_NOTE)]


def _only_if_free(programme: Programme) -> Iterator[str]:
    """Explain fares of about 0, if no others meet a limit on trips that the listed ones break."""
    context, listed = programme.context, programme.context.market.tariff.listed
    broken = {
        key: limit.describe(int(slacks.argmin()))
        for key, limit in context.limits.items()
        if isinstance(limit, TripLimit) and (slacks := limit.slacks_at(listed)).min() < -FEASIBILITY
    }
    nearest = (
        nearest_allowed(programme, context.region, listed, 1.0, 0 * listed) if broken else None
    )
    state = None if nearest is None else context.state(nearest)
    if state and state.summed[REVENUE, 0] < _NEXT_TO_NOTHING * context.sensitivity.money:
        faults = "; ".join(f"{key} already: {worst}" for key, worst in broken.items())
        yield (
            f"The listed fares break {faults}. This tariff can mend that only by making travel "
            "nearly free. Drop the limit, or give such trips fares of their own."
        )


def _guessed_cost(today: Result, cost: float) -> tuple[str, ...]:
    change = cost - today.cost
    if abs(change) <= _REAL_CHANGE * max(today.revenue, today.cost):
        return ()
    return (
        f"These fares count on the cost of service {'rising' if change > 0 else 'falling'} by "
        f"{abs(change):,.0f}, and that cost is a guess. Give service.today_cost and "
        "variable_share before you act on them.",
    )


def _by_own_unit(prices: dict[str, float], context: Context, cost: float) -> dict[str, float]:
    """Restate the limits' shadow prices for one unit of their keys."""
    factors = {key: own.per_unit for key, own in context.limits.items() if isinstance(own, Family)}
    factors["min_cost_recovery"] = cost
    return {name: price * factors.get(name, 1) for name, price in prices.items()}


def _reasons(outcome: Outcome, easings: list[Easing]) -> Iterator[str]:
    unmet = outcome.unmet
    if outcome.found is None and not unmet:
        yield "The tariff's rules contradict each other: no fares of 0 or more meet them all."
    elif outcome.found is None:
        grid = "rounding" if outcome.programme.context.charged else "steps"
        yield f"No fares on the steps meet the tariff's rules. Change the {grid}, or ease a rule."
    elif outcome.status == Status.INFEASIBLE:
        yield from _conflict(outcome, easings)
    elif "steps" in outcome.unmet:
        yield "The search found no fares on the steps. These are the best without them."
    elif outcome.status == Status.NOT_CONVERGED:
        ending = "may still be improved" if outcome.found.feasible else "break a constraint"
        yield f"The search stopped at fares that {ending}."


def _conflict(outcome: Outcome, easings: list[Easing]) -> Iterator[str]:
    eased = {name: easing.fares for easing in easings for name in easing.values}
    # The search over the steps cannot tell which constraints matter.
    unmet = ("steps",) if "steps" in outcome.unmet and eased else outcome.unmet
    names = [*dict.fromkeys([*unmet, *eased])]
    rounded = outcome.programme.context.charged and names[0] == "steps" and names[1:]
    named = " together with ".join(rounded or names)
    others = " while the other constraints hold" * bool({*outcome.unmet} - {*names})
    opening = "With their prices rounded, no fares" if rounded else "No fares"
    meet = "meet the" if named == "budget" else "within the rules meet"
    yield f"{opening} {meet} {named}{others}."
    for name in (name for name in names if name != "steps"):
        members = members_at_fault(outcome, name, eased.get(name))
        more = f" and {len(members) - _MOST_NAMED:,} more" * (len(members) > _MOST_NAMED)
        yield f"At fault for {name}: {', '.join(members[:_MOST_NAMED])}{more}." * bool(members)
    settings = outcome.programme.context.settings
    for values, _, subsidy in easings:
        *first, last = (_setting(name, value) for name, value in values.items())
        if first:
            yield f"No one easing is enough. Together, {', '.join(first)} and {last} would do."
        elif "budget" in values:
            yield f"A subsidy of {_number(values['budget'])} would be enough."
        else:
            yield f"{last} would do." if "=" in last else f"{last.capitalize()} would do."
        if "budget" in values and (settings.subsidy_change or settings.subsidy == "today"):
            yield f"That takes {_number(values['budget'] - subsidy)} more in subsidy_change."


def _setting(name: str, value: float) -> str:
    if not math.isfinite(value):
        return f"dropping {name}"
    if name == "budget":
        return f"a subsidy of {_number(value)}"
    if name == "max_frequency":
        return f"greatest frequencies {value:,.10g} times as high"
    eased = _number(-value, -1) if name in FLOORS else _number(value)
    return f"{name} = {eased.replace(',', '')}"


def _number(amount: float, sign: int = 1) -> str:
    value, decimals = rounded_up(amount)
    return f"{sign * value:z,.{decimals}f}"
