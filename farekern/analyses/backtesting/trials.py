"""A scenario with other settings for its riders, and today's ticket shares as they were."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from farekern.errors import InputError
from farekern.model.instance import Floats
from farekern.problem import Problem, engine_of, variant

_CONSTANTS = "demand.ticket_constants"
_MOST_DRIFT = 1e-6  # in a share


class Trials:
    """Ticket constants stand for observed shares, which hold only at one elasticity and nest."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._given = problem, engine_of(problem).settings.demand.ticket_constants
        tickets = list(problem.evaluate().tickets)
        # Only differences matter, so one ticket's constant stays as it is.
        self._moved = [name for name in tickets if name in self._given][: len(tickets) - 1]
        self._shares = self._shares_in(problem)
        self._unit = 1 / float(np.mean([who.mu for who in engine_of(problem).travellers]))
        self._latest = np.array([self._given[name] / self._unit for name in self._moved])

    def _shares_in(self, problem: Problem) -> Floats:
        today = problem.evaluate()
        return np.array([today.tickets[name]["demand"] / today.demand for name in self._moved])

    def overrides(self, settings: Mapping[str, float]) -> dict[str, Any]:
        """Return the settings, with the constants that keep the shares if there are any."""
        if not self._moved:
            return dict(settings)
        from scipy.optimize import least_squares  # slow to import

        def with_constants(scaled: Floats) -> dict[str, Any]:
            moved = zip(self._moved, (self._unit * scaled).tolist(), strict=True)
            return {**settings, _CONSTANTS: self._given | dict(moved)}

        def drift(scaled: Floats) -> Floats:
            return self._shares_in(variant(self._problem, with_constants(scaled))) - self._shares

        def slopes(scaled: Floats) -> Floats:
            steps, here = 1e-6 * np.eye(len(scaled)), drift(scaled)
            return np.column_stack([(drift(scaled + step) - here) / 1e-6 for step in steps])

        found = least_squares(drift, self._latest, slopes, xtol=1e-9, gtol=None, max_nfev=40)
        if abs(found.fun).max() > _MOST_DRIFT:
            raise InputError(f"no {_CONSTANTS} keep today's ticket shares with {dict(settings)}.")
        self._latest = found.x
        return with_constants(found.x)

    def problem(self, settings: Mapping[str, float]) -> Problem:
        return variant(self._problem, self.overrides(settings))
