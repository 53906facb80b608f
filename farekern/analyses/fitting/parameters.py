"""Which of a scenario's settings a fit may move, and how far."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from farekern.analyses.fitting.targets import Kind, Target
from farekern.model.settings import DemandSettings, SegmentSettings, Settings
from farekern.model.travellers import trip_weights

Key = tuple[str, ...]
Changes = dict[Key, Any]

MOST_MU_FACTOR = 1000.0
LEAST_NEST = 0.01
MOST_CONSTANT = 50.0  # times 1 / mu, or a tenth of revenue over demand if that is more
MOST_TILT = 60.0  # the log of the factor between the last trip count's weight and the first's


@dataclass(frozen=True)
class Parameter:
    """A move of 0 leaves the scenario as it is, and one of 1 is a sizeable change."""

    name: str
    low: float
    high: float
    changes: Callable[[float], Changes]


def parameter_sets(
    settings: Settings, targets: Sequence[Target], payment: float, mu: float
) -> list[list[Parameter]]:
    """Return the sets of parameters to try, the smallest first. `mu` is the riders' mean."""
    named = {kind: [target.name for target in targets if target.kind == kind] for kind in Kind}
    tickets = list(settings.tariffs[settings.baseline].tickets)
    unit = max(1 / (settings.demand.mu or mu), payment / 10)
    # Calibration absorbs what all constants have in common, so one stays as it is.
    movable = [*named[Kind.SHARE], *(t for t in tickets[::-1] if t not in named[Kind.SHARE])][:-1]
    constants = [_constant(settings, ticket, unit) for ticket in movable]
    shares = len(named[Kind.SHARE])
    first = constants[:shares] + [_segment_mu(settings, name) for name in named[Kind.SEGMENT]]
    if named[Kind.OVERALL] or named[Kind.TICKET]:
        first.append(_common_mu(settings, named[Kind.SEGMENT]))
    if named[Kind.REVENUE]:
        first.append(_tilt(settings))
    if not named[Kind.TICKET] or len(tickets) == 1:
        return [first]
    nested = [*first, _nest(settings)]
    sets = [first, nested] if len(named[Kind.OVERALL] + named[Kind.TICKET]) == 1 else [nested]
    if constants[shares:]:
        sets.append(nested + constants[shares:])
    if len(settings.segments) - len(named[Kind.SEGMENT]) > 1:
        each = [_segment_mu(settings, name) for name in settings.segments]
        tilt = [_tilt(settings)] if named[Kind.REVENUE] else []
        sets.append([*constants, *each, *tilt, _nest(settings)])
    return sets


def rounded(value: float, digits: int = 11) -> float:
    """To so many significant digits, for a file that people read."""
    return float(f"{value:.{digits}g}")


def _scaling(name: str, starts: dict[Key, float], low: float, high: float) -> Parameter:
    def changes(move: float) -> Changes:
        return {key: rounded(start * math.exp(move)) for key, start in starts.items()}

    return Parameter(name, math.log(low), math.log(high), changes)


def _sensitivity(own: DemandSettings | SegmentSettings, *table: str) -> dict[Key, float]:
    """Return whichever of mu and the elasticity a table states."""
    stated = {"mu": own.mu, "elasticity": own.elasticity}
    return {(*table, key): value for key, value in stated.items() if value}


def _common_mu(settings: Settings, apart: Sequence[str]) -> Parameter:
    """Segments with a mu or an elasticity of their own keep their ratio to the common one."""
    starts = _sensitivity(settings.demand, "demand")
    for name, segment in settings.segments.items():
        if name not in apart:
            starts |= _sensitivity(segment, "segments", name)
    return _scaling("mu", starts, 1 / MOST_MU_FACTOR, MOST_MU_FACTOR)


def _segment_mu(settings: Settings, name: str) -> Parameter:
    own, common = (
        _sensitivity(table, "segments", name)
        for table in (settings.segments[name], settings.demand)
    )
    return _scaling(f"the mu of {name}", own or common, 1 / MOST_MU_FACTOR, MOST_MU_FACTOR)


def _nest(settings: Settings) -> Parameter:
    nest = settings.demand.ticket_nest
    starts: dict[Key, float] = {("demand", "ticket_nest"): nest}
    return _scaling("ticket_nest", starts, min(LEAST_NEST / nest, 1), 1 / nest)


def _constant(settings: Settings, ticket: str, unit: float) -> Parameter:
    start = settings.demand.ticket_constants.get(ticket, 0.0)

    def changes(move: float) -> Changes:
        return {("demand", "ticket_constants", ticket): rounded(start + move * unit)}

    return Parameter(f"the constant of {ticket}", -MOST_CONSTANT, MOST_CONSTANT, changes)


def _tilt(settings: Settings) -> Parameter:
    """Multiply every w_k by exp(move · k / N): the least change that moves the mean."""
    starts: Changes = {("demand", "trip_weights"): trip_weights(settings.demand)}
    for name, segment in settings.segments.items():
        if segment.trip_weights or segment.max_trips:
            own = DemandSettings(max_trips=segment.max_trips, trip_weights=segment.trip_weights)
            starts["segments", name, "trip_weights"] = trip_weights(own)

    def changes(move: float) -> Changes:
        tilted = {key: w * np.exp(move * np.linspace(0, 1, len(w))) for key, w in starts.items()}
        return {key: [rounded(share) for share in w / w.sum()] for key, w in tilted.items()}

    return Parameter("the trip distribution", -MOST_TILT, MOST_TILT, changes)
