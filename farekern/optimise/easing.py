"""Why a model is infeasible, and how little would have to give way.

Each constraint that could give way alone gets its least easing, with the others kept. If none is
enough, several are eased together, and `subsidy_needed` is empty. That is one compromise of many:
the nearest miss, where the worst shortfall is least. Higher frequencies cost more, so they may come
with a higher subsidy.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from farekern.model.settings import Settings
from farekern.optimise.limits import FLOORS, Family
from farekern.optimise.local.options import ACTIVE, FEASIBILITY
from farekern.optimise.programme import Point, Programme
from farekern.optimise.solve import Outcome, Status, solve
from farekern.support.matrices import Floats

MOST_RATIOS = 8
DIGITS, ROUNDING = 6, 1e-12  # that are printed, and a relative excess that is only noise

# For the budget a subsidy, and for max_frequency a factor. No finite value eases some limits.
Values = Mapping[str, float]
Restate = Callable[[Values], Programme]  # the same model in the scenario with these values


class Easing(NamedTuple):
    """Values that together make the model feasible, and fares that show it."""

    values: Values
    fares: Floats
    subsidy: float  # the scenario's own then. Today's deficit follows the greatest frequencies


def eased_settings(settings: Settings, values: Values) -> Settings:
    limits = {
        name: value if math.isfinite(value) else None
        for name, value in values.items()
        if name != "budget"
    }
    most, factor = settings.service.max_frequency, limits.pop("max_frequency", 1.0)
    if most is None or factor is None:
        most = None
    else:
        most = {n: f * factor for n, f in most.items()} if isinstance(most, dict) else most * factor
    service = replace(settings.service, max_frequency=most)
    return replace(settings, limits=replace(settings.limits, **limits), service=service)


def rounded_up(amount: float) -> tuple[float, int]:
    """Return a short number that is enough too, and its decimals."""
    decimals = max(0, DIGITS - 1 - math.floor(math.log10(abs(amount) or 1)))
    return math.ceil((amount - ROUNDING * abs(amount)) * 10**decimals) / 10**decimals, decimals


def least_easings(outcome: Outcome, restate: Restate) -> list[Easing]:
    """Return one for each constraint that is enough alone, or else one for several together."""
    programme, found, easings = outcome.programme, outcome.found, []
    if found is None:
        return []
    stepped, names = programme.context.is_discrete, programme.constraints
    for name in (name for name in outcome.unmet if name != "steps"):
        solved = found.point if len(names) == 1 and not stepped else None  # by phase one
        if (point := _roomiest(programme, name, found.point.x, solved)) is None:
            continue
        values = {name: _attained(name, point)}
        # More service costs more, which may break another constraint.
        if name != "max_frequency" or not _broken(restate(values), point.x):
            easings.append(Easing(values, point.x, programme.subsidy))
    return easings or [*_together(outcome, found.point.x, restate)]


def rescued(outcome: Outcome, easings: list[Easing]) -> Outcome | None:
    """Return the model's optimum, if the search for an easing met fares that need none."""
    programme = outcome.programme
    for easing in easings:
        if not _broken(programme, easing.fares):
            found = solve(programme, programme.context.settings.starts, easing.fares)
            if found.status != Status.INFEASIBLE:
                return found
    return None


def _nearest_miss(outcome: Outcome, first: Floats) -> Outcome:
    """Return phase one for the constraints that must give way, with all the others kept."""
    programme = outcome.programme
    unmet: set[str] = set()
    while more := {*outcome.unmet} - {*unmet, "steps"}:
        unmet |= more
        outcome = solve(programme.relieving([*unmet]), first=first)
    return outcome


def _together(outcome: Outcome, first: Floats, restate: Restate) -> Iterator[Easing]:
    """Ease all that the nearest miss breaks, and take back in turn as much of each as can be."""
    names, miss = outcome.programme.constraints, _nearest_miss(outcome, first)
    if miss.unmet or not (miss.found and miss.free):
        return
    # Those that decide it can gain only at each other's expense, unless the cost is to change.
    shares = zip(miss.programme.functions, miss.free.multipliers.by_function, strict=True)
    tight = {name for (name, _), share in shares if share > ACTIVE}
    fares = miss.found.point.x
    values: dict[str, float] = {}
    subsidy = (programme := restate(values)).subsidy
    # The greatest frequencies come first, since the cost depends on them.
    for name in sorted(names, key=lambda name: (name != "max_frequency", name == "budget")):
        if name not in (broken := _broken(programme, fares)):
            continue
        if name not in tight or "max_frequency" in values:
            others = restate(values | {other: broken[other] for other in broken if other != name})
            if point := _roomiest(others, name, fares):
                now, way = _attained(name, point), 1 if name in FLOORS else -1
                fares = point.x if way * now > way * broken[name] else fares
        if name in (broken := _broken(programme, fares)):
            subsidy, values[name] = programme.subsidy, broken[name]
            programme = restate(values)
    yield from [Easing(values, fares, subsidy)] * bool(values)


def _roomiest(
    programme: Programme, name: str, first: Floats, solved: Point | None = None
) -> Point | None:
    """Return the fares that come nearest to meeting one constraint, and meet all the others."""
    relief = programme.relieving([name])
    for _ in range(MOST_RATIOS):
        if (point := solved) is None:
            outcome = solve(relief, first=first)
            if outcome.unmet or not (outcome.found and outcome.found.feasible):
                return None
            point = outcome.found.point
        if name != "min_cost_recovery" or abs(point.levels[0]) <= FEASIBILITY * point.sizes[0]:
            break
        # Dinkelbach's method for a ratio.
        ratio = {"revenue": 1.0, "cost": -_attained(name, point)}
        relief, first, solved = programme.relieving([name], **{name: ratio}), point.x, None
    return point


def _attained(name: str, point: Point) -> float:
    """Return the tightest value of a constraint that these fares meet."""
    programme = point.programme
    number = [own for own, _ in programme.functions].index(name)
    function, state = programme.functions[number][1], point.state
    if isinstance(function, Family):
        value = function.attained(state)
        # The cost is worked out from this factor, so it must be the one that is printed.
        return rounded_up(value)[0] if name == "max_frequency" and value < np.inf else value
    room = float(point.levels[number] * programme.scales[number])
    if name not in FLOORS:
        return programme.subsidy - room
    against = FLOORS[name][1]
    return room / ((state.plan.cost or 1) if against == "cost" else 1) - function[against]


def _broken(programme: Programme, fares: Floats) -> dict[str, float]:
    """Return the constraints that these fares break, each with the value that they attain."""
    if (point := programme.as_charged().evaluate(fares)) is None:
        raise programme.context.market.not_finite()
    short = (point.levels < -FEASIBILITY * point.sizes)[programme.objectives :]
    named = zip(programme.constraints, short, strict=True)
    return {name: _attained(name, point) for name, broken in named if broken}


def members_at_fault(outcome: Outcome, name: str, eased: Floats | None) -> list[str]:
    """Return those that decide the nearest miss of a limit on many things. Where it has no
    multipliers, as on steps, they are those that break it at the `eased` fares."""
    charged = outcome.programme.as_charged()
    family, blame = dict(charged.functions)[name], np.empty(0)
    if not (isinstance(family, Family) and outcome.found):
        return []
    if name in outcome.unmet and "steps" not in outcome.unmet:
        point, multipliers, _, _ = outcome.found.multipliers
        _, _, members, prices = next(own for own in point.members(multipliers) if own[0] == name)
        blame = np.zeros(members.max(initial=-1) + 1)
        blame[members] = prices
    elif eased is not None and (state := charged.context.state(eased)):
        blame = -family.slacks(state)
    return [*map(family.describe, np.argsort(-blame, kind="stable")[: (blame > ACTIVE).sum()])]
