"""Fit a scenario's demand settings to observed figures (docs/guides/calibrate.md).

The search is local, by least squares from the scenario's values. It tries the fewest settings
first, and where the targets leave some open it prefers a small change.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import least_squares

from farekern.analyses.fitting.parameters import Changes, Key, Parameter, parameter_sets
from farekern.analyses.fitting.targets import TOLERANCE, Kind, Target, measure
from farekern.errors import InputError
from farekern.evidence.guesses import without_guesses
from farekern.model.instance import Floats
from farekern.model.overrides import Table, alternative_to, set_value, with_overrides
from farekern.model.settings import Settings
from farekern.problem import Problem, engine_of, revised, source_of

_CLOSE_ENOUGH = TOLERANCE / 200
_STEP = 1e-5
_MOST_STEPS = 60
_PULL = 1e-6  # toward the user's values, which settles parameters that the targets leave open
_FAR = 1e6  # the miss where a figure does not exist


@dataclass(frozen=True)
class Reached:
    target: Target
    before: float
    value: float
    reason: str  # why the target is not met, or ""


@dataclass(frozen=True)
class Fit:
    changes: Changes
    reached: list[Reached]


@dataclass(frozen=True)
class _Attempt:
    changes: Changes
    values: dict[Target, float]
    free: Sequence[Parameter] = ()
    at_limit: Sequence[str] = ()

    @property
    def met(self) -> bool:
        return all(target.is_met(value) for target, value in self.values.items())

    @property
    def misses(self) -> Floats:
        misses = [target.miss(value) for target, value in self.values.items()]
        return np.nan_to_num(np.array(misses, dtype=np.float64), nan=_FAR)

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.misses))


def changed(scenario: Table, changes: Changes) -> Table:
    """Return a copy with each key set, and no guess any more.

    Keys come in parts, since a name may hold a dot.
    """
    copy = with_overrides(scenario, {})
    if "guesses" in copy:
        replaced = [*changes, *filter(None, map(alternative_to, changes))]
        copy["guesses"] = without_guesses(copy["guesses"], replaced)
    for key, value in changes.items():
        table = copy
        for part in key[:-1]:
            table = table.setdefault(part, {})
        set_value(table, key, value)
    return copy


def fit(problem: Problem, targets: Sequence[Target]) -> Fit:
    """Meet all targets, or else as many as fit together."""
    engine = engine_of(problem)
    today, settings = problem.evaluate(), engine.settings
    payment, segments = today.revenue / today.demand, engine.travellers
    mu = float(np.average([w.mu for w in segments], weights=[w.rho.sum() for w in segments]))

    def values(changes: Changes, wanted: Sequence[Target]) -> dict[Target, float]:
        trial = revised(problem, changed(source_of(problem).content, changes))
        return dict(zip(wanted, measure(trial, wanted), strict=True))

    before = values({}, targets)

    @cache
    def attempt(*wanted: Target) -> _Attempt:
        tried = [_Attempt({}, {target: before[target] for target in wanted})]
        for free in parameter_sets(settings, wanted, payment, mu):
            if free and not tried[-1].met:
                tried.append(_search(free, lambda changes: values(changes, wanted), tried[0]))
        return min(reversed(tried), key=lambda found: found.distance)

    # A compromise would miss every target and hide the one at fault.
    kept = sorted(targets, key=lambda target: list(Kind).index(target.kind))
    reasons = {}
    if not attempt(*kept).met:
        ranked, kept = kept, []
        for target in ranked:
            together = attempt(*kept, target)
            if together.met:
                kept.append(target)
            elif attempt(target).met:
                reasons[target] = _conflict(target, kept)
            else:
                reasons[target] = _out_of_reach(target, before[target], attempt(target), problem)
    changes = attempt(*kept).changes
    # A stated elasticity that is a target is written as typed, also if it was right already.
    typed = {key: t.value for t in kept if (key := _stating(t, settings, changes))}
    if typed and _Attempt({}, values(changes | typed, kept)).met:
        changes = changes | typed
    reached = [
        Reached(target, before[target], value, "" if target.is_met(value) else reasons[target])
        for target, value in values(changes, targets).items()
    ]
    return Fit(changes, reached)


def _stating(target: Target, settings: Settings, changes: Changes) -> Key | None:
    """Return the key by which the scenario states this very figure, if it does."""
    if target.kind == Kind.OVERALL and settings.demand.elasticity:
        return "demand", "elasticity"
    key = ("segments", target.name, "elasticity")
    if target.kind == Kind.SEGMENT and (
        key in changes or settings.segments[target.name].elasticity
    ):
        return key
    return None


class _Arrived(Exception):
    pass


def _search(
    free: Sequence[Parameter], values: Callable[[Changes], dict[Target, float]], start: _Attempt
) -> _Attempt:
    # SciPy sizes its first step by the start's length, so the moves are counted from 1.
    low, high = np.array([[p.low + 1, p.high + 1] for p in free]).T
    tried = [_Attempt({}, start.values, free)]

    @cache
    def residuals(*point: float) -> Floats:
        x, changes = np.array(point), {}
        for parameter, move in zip(free, x - 1, strict=True):
            changes.update(parameter.changes(move))
        try:
            found = values(changes)
        except InputError:  # settings too extreme to calibrate
            return np.full(len(start.values) + len(free), _FAR)
        room = np.minimum(x - low, high - x)
        at_limit = [p.name for p, left in zip(free, room, strict=True) if left < 1e-2]
        tried.append(_Attempt(changes, found, free, at_limit))
        if tried[-1].distance < _CLOSE_ENOUGH:
            raise _Arrived
        return np.concatenate([tried[-1].misses, _PULL * (x - 1)])

    def slopes(x: Floats) -> Floats:
        steps = np.diag(np.where(x + _STEP < high, _STEP, -_STEP))
        return np.column_stack([(residuals(*x + h) - residuals(*x)) / h.sum() for h in steps])

    with suppress(_Arrived):
        least_squares(
            lambda x: residuals(*x),
            np.ones(len(free)),
            slopes,
            bounds=(low, high),
            ftol=1e-5,
            xtol=1e-11,
            gtol=None,
            max_nfev=_MOST_STEPS,
        )
    return min(tried, key=lambda found: found.distance)


def _conflict(target: Target, kept: Sequence[Target]) -> str:
    if all(other.kind == Kind.SHARE for other in [*kept, target]):
        total = target.value + sum(other.value for other in kept)
        return f"These shares add up to {total:.7g}, which does not fit with the riders' tickets."
    others = "; ".join(other.label for other in kept)
    return f"It can be met alone, but no settings were found that also meet: {others}."


def _out_of_reach(target: Target, before: float, alone: _Attempt, problem: Problem) -> str:
    nearest, settings = alone.values[target], engine_of(problem).settings
    if np.isnan(nearest):
        return "It has no riders today."
    if not alone.free:
        return "The baseline has one ticket, so its share is 1."
    names = ", ".join(parameter.name for parameter in alone.free)
    if abs(target.miss(nearest) - target.miss(before)) < TOLERANCE:
        reason = f"Changing {names} brings it no nearer."
    else:
        limits = f", with {' and '.join(alone.at_limit)} at the limit" if alone.at_limit else ""
        reason = f"By changing {names}, the nearest found is {nearest:,.7g}{limits}."
    if target.kind == Kind.REVENUE:
        if settings.demand.counts == "trips":
            return f"{reason} Counted trips times fares fix the revenue of a pay-per-trip ticket."
        return f"{reason} Check the fares and counts, and that the revenue is a period's."
    if target.kind == Kind.SHARE:
        return f"{reason} Check which segments may buy the ticket."
    return f"{reason} Riders respond only if they pay, and only as far as they have another choice."
