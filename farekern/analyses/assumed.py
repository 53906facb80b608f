"""Which of a scenario's assumptions are uncertain, and how far each may move."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import msgspec
import numpy as np

from farekern.errors import InputError, suggest
from farekern.evidence.guesses import VARIABLE_SHARE, cost_is_guessed
from farekern.problem import Problem, engine_of

# Assumptions themselves, as factors on the scenario's values.
RANGES = {
    "mu": (2 / 3, 1.5),
    "value_of_time": (2 / 3, 1.5),
    "cost": (0.8, 1.25),
    "cost_damping": (0.5, 2.0),
    "ticket_nest": (0.4, 4.0),
    "transit_share": (0.4, 2.0),
    "variable_share": (1 / 3, 3.0),
}
GUESSED_COST = (1 / 3, 3.0)
MEANINGS = {
    "demand.mu": "riders' sensitivity to price (μ)",
    "demand.elasticity": "the fare elasticity",
    "demand.value_of_time": "the value of a minute",
    "service.cost_scale": "a factor on operating costs",
    "service.today_cost": "today's operating cost",
    "demand.cost_damping": "cost damping",
    "demand.ticket_nest": "the ticket nest",
    "demand.transit_share": "transit's share of all trips",
    "service.variable_share": "the part of cost that follows the load",
}
_LARGEST = {"cost_damping": 1.0, "ticket_nest": 1.0, "transit_share": 0.9, "variable_share": 1.0}


class Assumption(NamedTuple):
    key: str
    value: float
    low: float  # these two are factors
    high: float


def _values(problem: Problem) -> dict[str, tuple[str, float | None]]:
    """Return each range's key and value; None where the scenario makes no such assumption."""
    demand, service = engine_of(problem).settings.demand, engine_of(problem).settings.service
    sensitivity = "elasticity" if demand.elasticity else "mu"
    cost = "today_cost" if service.today_cost else "cost_scale"
    no_car_counts = bool(np.isnan(problem.instance.pairs.car).any())
    variable = 1.0 if service.variable_share is None else service.variable_share
    split = service.today_cost or service.variable_share is not None
    return {
        "mu": (f"demand.{sensitivity}", getattr(demand, sensitivity)),
        "value_of_time": ("demand.value_of_time", demand.value_of_time),
        "cost": (f"service.{cost}", getattr(service, cost)),
        "cost_damping": ("demand.cost_damping", demand.cost_damping or None),
        "ticket_nest": ("demand.ticket_nest", demand.ticket_nest),
        "transit_share": ("demand.transit_share", demand.transit_share if no_car_counts else None),
        "variable_share": (VARIABLE_SHARE, variable if split and not service.fixed_cost else None),
    }


def assumptions_to_vary(problem: Problem, ranges: Mapping[str, Any]) -> dict[str, Assumption]:
    """The paper's model stays the paper's: an extension that is off is not switched on."""
    values, guesses = _values(problem), engine_of(problem).remarks.guesses
    spans = dict(RANGES)
    if cost_is_guessed(guesses):
        spans["cost"] = GUESSED_COST
    if engine_of(problem).settings.demand.ticket_nest == 1:
        del spans["ticket_nest"]
    if VARIABLE_SHARE not in guesses:
        del spans["variable_share"]
    for name, span in ranges.items():
        spans[name] = _checked(name, span)
        if values[name][1] is None:
            raise InputError(
                f"{values[name][0]} plays no part in this scenario, so it has no range."
            )
    varied = {}
    for name, (key, value) in values.items():
        if name in spans and value is not None:
            most = max(1.0, _LARGEST.get(name, math.inf) / abs(value)) if value else math.inf
            varied[name] = Assumption(key, value, *(min(end, most) for end in spans[name]))
    return varied


def _checked(name: str, span: Any) -> tuple[float, float]:
    if name not in RANGES:
        raise InputError(f"unknown range {name!r}. {suggest(str(name), RANGES)}")
    is_pair = isinstance(span, tuple | list) and len(span) == 2
    numbers = is_pair and all(isinstance(end, Real) for end in span)
    if not (numbers and 0 < span[0] <= span[1] < math.inf):
        raise InputError(
            f"the range of {name} must be two factors above 0, the lower first, "
            f"such as (0.8, 1.25), not {span!r:.80}."
        )
    return float(span[0]), float(span[1])


def drawn_settings(
    problem: Problem, varied: Mapping[str, Assumption], draw: Sequence[float]
) -> dict[str, Any]:
    """Return the overrides that multiply each assumption by its factor."""
    factors, service = dict(zip(varied, draw, strict=True)), engine_of(problem).settings.service
    overrides = {
        key: min(value * factors[name], 1.0 if name in _LARGEST else math.inf)  # against rounding
        for name, (key, value, *_) in varied.items()
    }
    if service.fixed_cost and (
        service.today_cost or "service.fixed_cost" in engine_of(problem).remarks.guesses
    ):
        overrides["service.fixed_cost"] = service.fixed_cost * factors["cost"]
    # The segments go as one table, since their names need not be valid in a dotted key.
    segments = msgspec.to_builtins(engine_of(problem).settings.segments)
    for segment in segments.values():
        for key, name in (("mu", "mu"), ("elasticity", "mu"), ("value_of_time", "value_of_time")):
            if segment[key] is not None:
                segment[key] *= factors[name]
    return {**overrides, "segments": segments}
