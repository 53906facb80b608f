"""Follow an optimum from one programme to a like one."""

from farekern.optimise.local.options import FEASIBILITY
from farekern.optimise.local.trust_region import LocalSolver, Optimum
from farekern.optimise.programme import Programme
from farekern.optimise.search import options
from farekern.optimise.search.multistart import Multistart


def confirmed(optimum: Optimum) -> Optimum | None:
    """Return it as the direct kernels give it, if they bear out all that tables showed of it."""
    steered = optimum.point
    point, sizes = steered.programme.exactly(steered), steered.sizes
    region, objectives = point.programme.context.region, point.programme.objectives
    if point.programme.context.tabulated:
        (function, values, jacobian, _), told = point.rows, steered.rows
        error = (abs(values - told.values) / sizes[function]).max()
        slope = (
            abs(jacobian - told.jacobian) * region.reach(point.x) / sizes[function, None]
        ).max()
        if not (error <= options.TABLE_ERROR and slope <= options.TABLE_SLOPE_ERROR):
            return None
    violation = -float((point.levels / sizes)[objectives:].min(initial=0))
    if (violation <= FEASIBILITY) != optimum.feasible:
        return None
    value = float(point.levels[:objectives].min())
    return optimum._replace(point=point, value=value, violation=violation)


def follow(programme: Programme, last: Optimum) -> Optimum | None:
    """Return the optimum that continues one of a like programme; None if it is in doubt.

    Newton's first step from the old fares is the Hessian's prediction of the new ones.
    """
    point, like = programme.resumed(last.point.x, last.multipliers)
    if point is None:
        return None
    solver = LocalSolver(programme, programme.context.region, programme.method)
    if like and programme.method and (found := solver.refine(point, like)):
        exact, point = confirmed(found), found.point
        if exact and programme.tighten(exact.point, exact.point) is exact.point:
            return exact
    found = Multistart(programme, solver.solve(point, like)).run(starts=1)
    return confirmed(found) if found.proven else None
