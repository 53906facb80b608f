"""How far a point is from the Karush-Kuhn-Tucker conditions. No solver's return code counts."""

from typing import NamedTuple

import numpy as np

from farekern.optimise.local import options
from farekern.optimise.local.quadratic import Quadratic
from farekern.support.matrices import Floats


class Residuals(NamedTuple):
    violation: float
    stationarity: float
    complementarity: float

    @property
    def feasible(self) -> bool:
        return self.violation <= options.FEASIBILITY

    @property
    def met(self) -> bool:
        slack = self.complementarity <= options.FEASIBILITY
        return self.feasible and slack and self.stationarity <= options.STATIONARITY


def residuals(linearised: Quadratic, multipliers: Floats, scale: float = 1.0) -> Residuals:
    """Check v = 0 with these multipliers of the rows. Those of the bounds follow from them.

    Where a constraint can only just be met its multiplier has no bound, so errors are divided by
    `scale`, the multipliers' sum.
    """
    _, gain, rows, row_limits, limits = linearised
    multipliers = multipliers * np.isfinite(np.where(multipliers > 0, *row_limits))
    slopes = gain + rows.T @ multipliers
    row_slack = np.where(multipliers > 0, -row_limits[0], row_limits[1])[multipliers != 0]
    # A slope toward a bound either is that bound's multiplier, or is left over.
    room = np.where(slopes < 0, -limits[0], limits[1])
    on_bound = room <= options.STATIONARITY
    wasted = abs(multipliers[multipliers != 0] * row_slack).sum()
    wasted += abs(slopes[on_bound] * room[on_bound]).sum()
    return Residuals(
        violation=max(row_limits[0].max(initial=0), -row_limits[1].min(initial=0)),
        stationarity=float(abs(slopes[~on_bound]).max(initial=0)) / scale,
        complementarity=float(wasted) / scale,
    )
