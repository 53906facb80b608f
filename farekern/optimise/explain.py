"""What a planner should know about an outcome besides its totals."""

import numpy as np

from farekern.optimise.context import Context, bound_of
from farekern.optimise.evaluators import State
from farekern.optimise.local.options import ACTIVE
from farekern.optimise.local.trust_region import Optimum
from farekern.optimise.programme import Programme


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
