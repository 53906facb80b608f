"""The nearest fares within the rules and the limits on trips. No totals are needed to find them."""

from dataclasses import replace

import numpy as np

from farekern.optimise.local.options import FEASIBILITY
from farekern.optimise.local.region import Region
from farekern.optimise.programme import Point, Programme
from farekern.optimise.search import options
from farekern.support.matrices import Floats, entries, entries_of


def nearest_allowed(
    programme: Programme, region: Region, x: Floats, reluctance: Floats | float, steps: Floats
) -> Floats | None:
    """As `region.nearest`, with each ceiling that the answer breaks added as a linear rule."""
    for _ in range(options.MOST_PROJECTIONS):
        if (found := region.nearest(x, reluctance, steps)) is None:
            return None
        known = region
        for limit in programme.trip_constraints:
            members = limit.tightest(slacks := limit.slacks_at(found))
            if not (members := members[slacks[members] < -FEASIBILITY]).size:
                continue
            rows = limit.slopes_at(found, members, programme.sparse)
            region = replace(
                region,
                rules=entries([region.rules, entries_of(rows, len(region.rule_lower))]),
                rule_lower=np.append(region.rule_lower, rows @ found - slacks[members]),
                rule_upper=np.append(region.rule_upper, np.full(len(members), np.inf)),
            )
        if region is known:
            return found
    return None


def with_unpaid_as_listed(point: Point) -> Point:
    """A fare that no counted pair pays is published too, so it moves no further than it must."""
    programme, context, x = point.programme, point.programme.context, point.x
    if not programme.trip_limits or (held := context.paid | ~context.movable).all():
        return point
    region, tariff = context.region, context.market.tariff
    lower, upper = np.where(held, x, region.lower), np.where(held, x, region.upper)
    region = replace(region, lower=lower, upper=upper)
    fares = nearest_allowed(programme, region, tariff.listed, 1.0, tariff.steps * ~held)
    return (fares is not None and programme.evaluate(on_steps(fares, tariff.steps), point)) or point


def on_steps(fares: Floats, steps: Floats) -> Floats:
    """Round the fares that have a step to it. Twelve digits turn 3 × 0.05 into 0.15."""
    multiples = (fares / np.where(steps > 0, steps, 1)).round() * steps
    return np.where(steps > 0, [float(f"{fare:.12g}") for fare in multiples], fares)
