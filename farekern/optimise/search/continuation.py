"""Follow an optimum from one programme to a like one."""

from collections.abc import Sequence

import numpy as np

from farekern.optimise.local.options import FEASIBILITY
from farekern.optimise.local.trust_region import LocalSolver, Optimum
from farekern.optimise.programme import Programme
from farekern.optimise.search import options
from farekern.optimise.search.multistart import Multistart
from farekern.support.matrices import Floats


def confirmed(optimum: Optimum) -> Optimum | None:
    """Return it as the direct kernels give it, if they bear out all that tables showed of it."""
    steered = optimum.point
    point, sizes = steered.programme.exactly(steered), steered.sizes
    region = point.programme.context.region
    if point.programme.context.tabulated:
        (function, values, jacobian, _), told = point.rows, steered.rows
        error = (abs(values - told.values) / sizes[function]).max()
        slope = (
            abs(jacobian - told.jacobian) * region.reach(point.x) / sizes[function, None]
        ).max()
        if not (error <= options.TABLE_ERROR and slope <= options.TABLE_SLOPE_ERROR):
            return None
    violation = point.violation(sizes)
    if (violation <= FEASIBILITY) != optimum.feasible:
        return None
    return optimum._replace(point=point, value=point.value, violation=violation)


def extrapolated(trail: Sequence[Floats | None], last: Floats) -> Floats:
    """Return where the next of some optima lies, if their last moves are steady; else the last."""
    known = [x for x in trail[-4:] if x is not None]
    if len(known) == 4:
        first, second, third = np.diff(known, axis=0)
        if (abs(third - first) <= options.STEADY * abs(third)).all():
            return np.asarray(known[-1] + (3 * (third - second) + first))
    return last


def follow(programme: Programme, last: Optimum, start: Floats) -> Optimum | None:
    """Return the optimum that continues one of a like programme; None if it is in doubt.

    From the old fares, Newton's first step is the Hessian's prediction of the new ones.
    """
    point, like = programme.resumed(start, last.multipliers)
    if point is None:
        return None
    solver = LocalSolver(programme, programme.context.region, programme.method)
    if like and programme.method and (found := solver.refine(point, like)):
        exact, point = confirmed(found), found.point
        if exact and programme.tighten(exact.point, exact.point) is exact.point:
            return exact
    found = Multistart(programme, solver.solve(point, like)).run(starts=1)
    return confirmed(found) if found.proven else None
