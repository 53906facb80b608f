"""What a planner should know about an outcome besides its totals."""

import numpy as np

from farekern.optimise.context import Context, bound_of
from farekern.optimise.limits import FLOORS, Family
from farekern.optimise.local.options import ACTIVE, FEASIBILITY
from farekern.optimise.local.trust_region import Optimum
from farekern.optimise.models import Combination
from farekern.optimise.programme import Programme
from farekern.optimise.quantities import State
from farekern.optimise.solve import Outcome, Status, solve

MOST_RATIOS = 8


def shadow_prices(programme: Programme, optimum: Optimum) -> dict[str, float]:
    """Return what the objective gains if each binding constraint gives way by one unit."""
    context, multipliers, worth = programme.context, optimum.multipliers, programme.scales[0]
    sizes, region, found = optimum.point.sizes, context.region, {}
    least = ACTIVE * sizes[0]
    for number, price in enumerate(multipliers.by_function.tolist()):
        name = programme.functions[number][0] or "budget" * bool(programme.holds_subsidy[number])
        if name and price * sizes[number] > least:
            found[name] = price * worth / programme.scales[number]
    # A bound's multiplier goes to the rule that sets it, or else to the floor of 0.
    left = multipliers.bounds * (abs(multipliers.bounds) * region.unit > least * region.weight)
    for rule in sorted(context.bounds, key=lambda rule: not rule.equality):
        fare, slope, edge = bound_of(rule)
        if rule.equality or (left[fare] * slope > 0 and edge == optimum.point.x[fare]):
            found[rule.text], left[fare] = left[fare] * worth / slope + 0.0, 0
    for fare in np.flatnonzero(left > 0).tolist():
        found[f"{context.market.tariff.fare_names[fare]} >= 0"] = left[fare] * worth
    for rule, price, scale in zip(
        context.rules, multipliers.rules, context.rule_scales, strict=True
    ):
        if rule.equality or price > least:
            found[rule.text] = price * worth / scale
    return {name: float(price) for name, price in found.items()}


def flagged_fares(context: Context, state: State) -> dict[str, str]:
    """Return the fares whose values are no advice, each with the reason."""
    names, idle = context.market.tariff.fare_names, context.out_of_use(state)
    return {
        name: "priced out of use" if paid else "nobody pays it"
        for name, paid, unused in zip(names, context.paid, idle, strict=True)
        if unused or not paid
    }


def separate_conflicts(outcome: Outcome) -> list[Outcome]:
    """Return one outcome for each set of constraints that cannot be met even without the others."""
    programme = outcome.programme
    others = {name for name, _ in programme.functions[programme.objectives :]} - {*outcome.unmet}
    if others and (rest := solve(programme.keeping(others), 1)).status == Status.INFEASIBLE:
        own = solve(programme.keeping(outcome.unmet), 1)
        return [own] * (own.status == Status.INFEASIBLE) + separate_conflicts(rest)
    return [outcome]


def members_at_fault(outcome: Outcome, name: str, eased: Optimum | None) -> list[str]:
    """Return those that decide the nearest miss of a limit on many things. On steps, which have
    no multipliers, they are those that break it at the `eased` fares."""
    family, blame = dict(outcome.programme.functions)[name], np.empty(0)
    if not (isinstance(family, Family) and outcome.found):
        return []
    if "steps" not in outcome.unmet:
        point, multipliers, _, _ = outcome.found.multipliers
        _, _, members, prices = next(own for own in point.members(multipliers) if own[0] == name)
        blame = np.zeros(members.max(initial=-1) + 1)
        blame[members] = prices
    elif eased:
        blame = -family.slacks(eased.point.state)
    return [*map(family.describe, np.argsort(-blame, kind="stable")[: (blame > ACTIVE).sum()])]


def least_easing(outcome: Outcome, name: str) -> tuple[float, Optimum] | None:
    """Return the tightest value of one constraint that can be met while all the others are kept,
    and the fares that do. For the budget, that is a subsidy."""
    programme, found = outcome.programme, outcome.found
    function = dict(programme.functions)[name]
    changed: dict[str, Combination] = {}
    stepped = programme.context.market.tariff.steps.any()
    alone = len(programme.functions) == programme.objectives + 1 and not stepped
    for _ in range(MOST_RATIOS):
        relief = programme.relieving([name], **changed)
        if changed or not alone:  # else phase one has solved just this
            outcome = solve(relief, first=found.point.x if found else None)
            found = outcome.found if outcome.status == Status.OPTIMAL else None
        if found is None:
            return None
        state = found.point.state
        if isinstance(function, Family):
            return function.attained(state), found
        room = found.value * relief.scales[0]
        if name not in FLOORS:
            return programme.subsidy - room, found
        total, against = FLOORS[name]
        value = room / (state.plan.cost if against == "cost" else 1) - function[against]
        if against != "cost" or abs(found.value) <= FEASIBILITY * found.point.sizes[0]:
            return value, found
        function = changed[name] = {total: 1.0, against: -value}  # Dinkelbach's method for a ratio
    return None
