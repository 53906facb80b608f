"""What a planner should know about an outcome besides its numbers."""

import numpy as np

from farekern.optimise.climb import Peak
from farekern.optimise.goal import Goal
from farekern.optimise.solve import Outcome
from farekern.optimise.terrain import Terrain


def binding_constraints(goal: Goal, peak: Peak) -> dict[str, float]:
    """Return what the objective gains if each binding constraint gives way by one unit."""
    worth, space = goal.scales[0], peak.space
    prices = peak.multipliers * worth / goal.scales
    names = ["budget" if held else "" for held in goal.subsidy[: goal.objectives]] + [*goal.names]
    rules, rule_prices = space.inequalities, peak.verdict.rule_multipliers
    found = {
        name: float(price)
        for name, price, multiplier in zip(
            [*names, *rules.texts],
            [*prices, *(rule_prices * worth / rules.scales)],
            [*peak.multipliers, *rule_prices],
            strict=True,
        )
        if name and multiplier > 1e-9
    }
    if space.equalities.texts:
        pull = (peak.slopes + rule_prices @ rules.matrix) * space.unit
        fit = np.linalg.lstsq((space.equalities.matrix * space.unit).T, -pull)[0]
        # The gain from one more unit on the right-hand side.
        gains = fit * worth / space.equalities.scales
        found.update(zip(space.equalities.texts, gains.tolist(), strict=True))
    return found


def flagged_fares(terrain: Terrain, outcome: Outcome) -> dict[str, str]:
    """Return the fares whose values are no advice, each with the reason."""
    idle = terrain.out_of_use(outcome.point.totals)
    return {
        name: "priced out of use" if paid else "nobody pays it"
        for name, paid, unused in zip(
            terrain.market.tariff.fare_names, terrain.space.paid, idle, strict=True
        )
        if unused or not paid
    }
