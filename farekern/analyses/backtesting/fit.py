"""Fit riders' settings to an event, by Poisson pseudo-likelihood.

It is right on average whatever the noise in the counts is like, and it can use a count of 0.

The data cannot tell a setting if its usual values hardly move the counts beyond what the trend
and earlier settings can, if its interval would be wider than all usual values, or if the
elasticity ends at a bound. It then stays as it was, and the others' intervals widen.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from farekern.analyses.backtesting.event import Event
from farekern.analyses.backtesting.intervals import half_widths
from farekern.analyses.backtesting.trials import Trials
from farekern.analyses.fitting.parameters import LEAST_NEST
from farekern.errors import InputError, suggest
from farekern.model.instance import Floats
from farekern.problem import Problem, engine_of

_STEP = 1e-5
_LEAST_EFFECT = 1e-3  # no count is good enough to show less, over a setting's whole usual range
# Where tickets are far apart, a small nest has no slope.
_NESTS_TO_TRY = (0.02, 0.05, 0.15, 0.4, 1.0)


class Setting(NamedTuple):
    """Bounds are on the scale that is searched."""

    bounds: tuple[float, float]
    usual: tuple[float, float]  # an interval wider than this says nothing new
    searched: Callable[[float], float] = float
    stated: Callable[[float], float] = float


_LOG_NESTS = (math.log(LEAST_NEST), 0.0)
SETTINGS = {  # where the data cannot part two, the earlier one is fitted
    "elasticity": Setting((-3.0, -0.01), (-0.7, -0.1)),
    "ticket_nest": Setting(_LOG_NESTS, _LOG_NESTS, math.log, math.exp),
    "cost_damping": Setting((0.0, 1.0), (0.0, 1.0)),
}


class Estimate(NamedTuple):
    name: str
    before: float
    value: float | None  # None if the data cannot tell
    low: float | None
    high: float | None
    remark: str


def setting_names(given: str | Sequence[str]) -> list[str]:
    parts = given if isinstance(given, list | tuple | set) else str(given).split(",")
    names = [str(name).strip().removeprefix("demand.") for name in parts]
    for name in names:
        if name not in SETTINGS:
            raise InputError(f"cannot fit {name!r:.80}. {suggest(name, SETTINGS)}")
    return [name for name in SETTINGS if name in names]


class _Fit:
    """A point holds each named setting on its searched scale."""

    def __init__(self, trials: Trials, event: Event, names: list[str], trend: float | None) -> None:
        self._trials, self._event, self._trend, self.names = trials, event, trend, names
        self.settings = [SETTINGS[name] for name in names]
        self.low, self.high = np.array([setting.bounds for setting in self.settings]).T
        self.ranges = np.array([np.ptp(setting.usual) for setting in self.settings])
        self._forecast = cache(self._forecast_at)

    def _forecast_at(self, *point: float) -> Floats:
        values = zip(self.names, self.settings, point, strict=True)
        trial = self._trials.problem({f"demand.{n}": s.stated(x) for n, s, x in values})
        forecast = np.maximum(self._event.model(trial), 1e-100)
        total = self._event.counts.trips.sum()
        return forecast * (total / forecast.sum() if self._trend is None else 1 + self._trend)

    def deviances(self, point: Floats) -> Floats:
        """Return signed roots, whose squares add up to the Poisson deviance."""
        counted = self._event.counts.trips
        try:
            forecast = self._forecast(*point)
        except InputError:  # the elasticity, or today's shares, are out of reach
            return np.full(len(counted), 1e3 * counted.sum())
        ratio = np.where(counted > 0, counted / forecast, 1.0)
        deviance = 2 * (counted * np.log(ratio) - np.where(counted > 0, ratio - 1, -1) * forecast)
        return np.asarray(np.sign(counted - forecast) * np.sqrt(np.maximum(deviance, 0)))

    def _slopes(self, of: Callable[[Floats], Floats], point: Floats, among: list[int]) -> Floats:
        steps = np.diag(np.where(point + _STEP < self.high, _STEP, -_STEP))[among]
        return np.column_stack([(of(point + step) - of(point)) / step.sum() for step in steps])

    def effects(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the forecast, and the slope of its logarithm with each setting."""
        every = list(range(len(point)))
        return self._forecast(*point), self._slopes(
            lambda x: np.log(self._forecast(*x)), point, every
        )

    def best_start(self, point: Floats) -> Floats:
        if "ticket_nest" not in self.names:
            return point
        only = np.array(self.names) == "ticket_nest"
        trials = [point, *(np.where(only, math.log(nest), point) for nest in _NESTS_TO_TRY)]
        return min(trials, key=lambda trial: float((self.deviances(trial) ** 2).sum()))

    def visible(self, point: Floats) -> list[int]:
        """Return the settings that move the counts as neither the trend nor an earlier one can."""
        forecast, slopes = self.effects(point)
        moves = np.sqrt(forecast / forecast.sum())[:, None] * slopes * self.ranges
        found: list[int] = []
        for at, move in enumerate(moves.T):
            own = move - moves[:, found] @ np.linalg.lstsq(moves[:, found], move)[0]
            found += [at] * bool(np.linalg.norm(own) > _LEAST_EFFECT)
        return found

    def solve(self, start: Floats, free: list[int]) -> Floats:
        from scipy.optimize import least_squares  # slow to import

        def whole(part: Floats) -> Floats:
            point = start.copy()
            point[free] = part
            return point

        found = least_squares(
            lambda part: self.deviances(whole(part)),
            start[free],
            lambda part: self._slopes(self.deviances, whole(part), free),
            bounds=(self.low[free], self.high[free]),
            method="dogbox",
            x_scale=self.ranges[free],
            xtol=1e-6,
            gtol=None,
            max_nfev=60,
        )
        return whole(found.x)


def fit_event(
    problem: Problem, event: Event, names: list[str], trend: float | None
) -> list[Estimate]:
    """Fit the named settings, and leave as it is each one that the data cannot tell."""
    fit, demand = _Fit(Trials(problem), event, names, trend), engine_of(problem).settings.demand
    elasticity = demand.elasticity or engine_of(problem).remarks.spreadsheet.elasticity
    before = [elasticity if name == "elasticity" else getattr(demand, name) for name in names]
    given = np.array([s.searched(value) for s, value in zip(fit.settings, before, strict=True)])
    given = np.clip(given, fit.low, fit.high)
    point = fit.best_start(given)
    free = fit.visible(point)
    reasons = dict.fromkeys(range(len(names)), "no other value would show in these counts")
    # A setting that is not fitted is unsure too, which widens the others' intervals.
    ends = np.array([setting.usual for setting in fit.settings])
    while free:
        point = fit.solve(np.where(np.isin(range(len(names)), free), point, given), free)
        doubt = abs(ends - point[:, None]).max(axis=1)
        half = half_widths(event.counts, *fit.effects(point), free, doubt, trend is None)
        vagueness = np.nan_to_num(2 * half / fit.ranges[free])
        first = point[0] if free[0] == 0 and names[0] == "elasticity" else math.nan
        if first > fit.high[0] - _STEP:
            worst, why = 0, "riders did not fall with a rise or grow with a cut. Check the trend"
        elif first < fit.low[0] + _STEP:
            worst, why = 0, "no elasticity explains so large a change. Check the trend"
        elif vagueness.max() > 1:
            worst, why = (
                free[vagueness.argmax()],
                "its interval would be wider than all usual values",
            )
        else:
            break
        reasons[worst] = why
        free.remove(worst)
    estimates = [
        Estimate(name, value, None, None, None, f"The data cannot tell: {reasons[at]}.")
        for at, (name, value) in enumerate(zip(names, before, strict=True))
    ]
    for at, width in zip(free, half, strict=True) if free else ():
        estimates[at] = _estimate(names[at], before[at], point[at], width)
    return estimates


def _estimate(name: str, before: float, found: float, half_width: float) -> Estimate:
    setting = SETTINGS[name]
    value = float(f"{setting.stated(found):.4g}")
    remarks, low, high = [], None, None
    if math.isnan(half_width):
        remarks.append("The data cannot tell how sure this is: too few counts. It stays a guess.")
    else:
        ends = np.clip([found - half_width, found + half_width], *setting.bounds)
        low, high = min(setting.stated(ends[0]), value), max(setting.stated(ends[1]), value)
    if min(abs(found - bound) for bound in setting.bounds) < _STEP:
        remarks.append("This is the end of the range that is searched.")
    elif not setting.usual[0] <= found <= setting.usual[1]:
        remarks.append("This is an unusual value. Did something else change with the fares?")
    return Estimate(name, before, value, low, high, " ".join(remarks))
