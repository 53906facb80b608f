"""Whether a plausible value of one assumption, with all others kept, would reverse the advice."""

from collections.abc import Callable, Iterator
from enum import Enum
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from farekern.analyses.assumed import RANGES, Assumption, assumptions_to_vary, drawn_settings
from farekern.analyses.spending import PAID, PAID_ON_CHOSEN, spending
from farekern.errors import InputError
from farekern.evidence.guesses import VARIABLE_SHARE
from farekern.problem import Problem, engine_of, variant
from farekern.results import Result, Solution

NO_CHANGE = 0.005  # of today's revenue
OTHERS, DAYS = (2 / 3, 1.5), (0.85, 1.2)  # factors, for what the draws do not vary
NEST = (0.05, 1.0)  # the draws vary it only below 1
_PRECISION = 1.03  # of the factor at which the advice turns

Overrides = Callable[[float], dict[str, Any]]  # for a factor on one assumption


class Advice(Enum):
    """An optimum is judged by what it does to riders, and typed fares by what they earn."""

    RISE, CUT, KEEP, NO_FARES, GAIN, LOSS, EVEN = range(7)


_OPPOSITES = {
    Advice.RISE: {Advice.CUT, Advice.NO_FARES},
    Advice.CUT: {Advice.RISE, Advice.NO_FARES},
    Advice.KEEP: {Advice.RISE, Advice.CUT, Advice.NO_FARES},
    Advice.NO_FARES: {Advice.RISE, Advice.CUT, Advice.KEEP},
    Advice.GAIN: {Advice.LOSS},
    Advice.LOSS: {Advice.GAIN},
    Advice.EVEN: {Advice.GAIN, Advice.LOSS},
}


class Reversal(NamedTuple):
    assumption: Assumption
    factor: float  # on its value: where the advice turns
    advice: Advice


class Reversals(NamedTuple):
    advice: Advice | None  # as assumed
    tried: list[Assumption]  # with the factors that gave an answer
    found: list[Reversal]  # the nearest first


def advice_of(problem: Problem, proposal: Result) -> Advice | None:
    """Solve or evaluate the proposal anew on this problem. None if the search fails."""
    today = problem.evaluate()
    if isinstance(proposal, Solution):
        best = problem.solve(proposal.model, tariff=proposal.tariff)
        if best.status != "optimal":
            return Advice.NO_FARES if best.status == "infeasible" else None
        # To first order the log-sum falls by what today's riders pay more.
        gain = today.benefit_logsum - best.benefit_logsum
        if best.tickets.keys() != today.tickets.keys():  # it also grows with the list of tickets
            paid = spending(problem, best).by_trips.sum(axis=1)
            gain = float(paid[PAID_ON_CHOSEN] - paid[PAID])
        kinds = Advice.CUT, Advice.KEEP, Advice.RISE
    else:
        typed = problem.evaluate(proposal.fares, tariff=proposal.tariff)
        gain = (typed.revenue - typed.cost) - (today.revenue - today.cost)
        kinds = Advice.LOSS, Advice.EVEN, Advice.GAIN
    least = NO_CHANGE * (abs(today.revenue) or today.cost)
    return kinds[1 + (gain > least) - (gain < -least)]


def _others(problem: Problem, proposal: Result) -> Iterator[Assumption]:
    """Yield what the draws may leave alone: the other settings in use, and any guess."""
    engine, pairs = engine_of(problem), problem.instance.pairs
    demand, service = engine.settings.demand, engine.settings.service
    if not service.fixed_cost:
        share = 1.0 if service.variable_share is None else service.variable_share
        low, high = RANGES["variable_share"] if share == 1 else OTHERS
        yield Assumption(VARIABLE_SHARE, share, low, min(high, 1 / (share or 1)))
    if max(len(proposal.tickets), len(engine.tariff().tickets)) > 1:
        yield Assumption("demand.ticket_nest", demand.ticket_nest, *NEST)
    values = {
        "demand.days": demand.days * (demand.counts == "trips"),
        "demand.car_per_km": demand.car_per_km,
        "demand.car_speed": demand.car_speed * bool(np.isnan(pairs.car_minutes).any()),
        "demand.car_detour": demand.car_detour * bool(np.isnan(pairs.car_km).any()),
    }
    for key, value in (engine.remarks.guessed_values | values).items():
        if (
            type(value) in (int, float)
            and value
            and key not in (VARIABLE_SHARE, "demand.ticket_nest")
        ):
            yield Assumption(key, value, *(DAYS if key == "demand.days" else OTHERS))


def _assumptions(problem: Problem, proposal: Result) -> Iterator[tuple[Assumption, Overrides]]:
    varied = assumptions_to_vary(problem, {})

    def drawn(name: str, factor: float) -> dict[str, Any]:
        return drawn_settings(problem, varied, [factor if n == name else 1.0 for n in varied])

    def alone(own: Assumption, factor: float) -> dict[str, Any]:
        return {own.key: own.value * factor}

    yield from ((own, partial(drawn, name)) for name, own in varied.items())
    keys = {own.key for own in varied.values()}
    yield from (
        (own, partial(alone, own)) for own in _others(problem, proposal) if own.key not in keys
    )


def reversals(problem: Problem, proposal: Result) -> Reversals:
    """Try each assumption at both ends of its range, and where the advice turns, find the place."""
    advice, tried, found = advice_of(problem, proposal), [], []
    if advice is None:
        return Reversals(None, [], [])
    for own, overrides in _assumptions(problem, proposal):
        ends = []
        for end in (own.low, own.high):
            end, other = _at_or_before(problem, proposal, overrides, end)
            ends.append(end)
            near, far = 1.0, end
            if other is None or other not in _OPPOSITES[advice]:
                continue
            while max(near / far, far / near) > _PRECISION:
                middle = (near * far) ** 0.5
                between = _advice_with(problem, proposal, overrides(middle))
                if between is not None and between in _OPPOSITES[advice]:
                    far, other = middle, between
                else:
                    near = middle
            found.append(Reversal(own, (near * far) ** 0.5, other))
        tried += [own._replace(low=ends[0], high=ends[1])] * (ends[0] < ends[1])
    return Reversals(advice, tried, sorted(found, key=lambda own: max(own.factor, 1 / own.factor)))


def _at_or_before(
    problem: Problem, proposal: Result, overrides: Overrides, end: float
) -> tuple[float, Advice | None]:
    """An end may be out of reach, as an elasticity is where few drive. Then go half as far."""
    for factor in (end, end**0.5) if end != 1 else ():
        if (advice := _advice_with(problem, proposal, overrides(factor))) is not None:
            return factor, advice
    return 1.0, None


def _advice_with(problem: Problem, proposal: Result, overrides: dict[str, Any]) -> Advice | None:
    try:
        return advice_of(variant(problem, overrides), proposal)
    except InputError:
        return None
