"""Solve one model on one tariff, and give an honest status."""

from enum import StrEnum
from typing import NamedTuple

from farekern.errors import InputError, suggest
from farekern.model.coupling import tied_steps
from farekern.optimise.context import Context
from farekern.optimise.local.nlopt import AUGLAG, SLSQP, Method
from farekern.optimise.local.options import ACTIVE, FEASIBILITY, FIRST_RADIUS
from farekern.optimise.local.trust_region import Optimum
from farekern.optimise.models import Model
from farekern.optimise.programme import Programme
from farekern.optimise.search.branch_and_bound import BranchAndBound
from farekern.optimise.search.continuation import confirmed
from farekern.optimise.search.multistart import Multistart
from farekern.optimise.search.options import MOST_MARGINS, MOST_SEARCHED, NEAR_OPTIMUM, STEP_GAP
from farekern.optimise.search.projection import with_unpaid_as_listed
from farekern.optimise.search.rounded import RoundedSearch
from farekern.support.matrices import Floats

ALGORITHMS = {"auto": None, "slsqp": SLSQP, "auglag": AUGLAG, "sqp": None}


class Status(StrEnum):
    OPTIMAL = "optimal"  # a local optimum, by our own check
    INFEASIBLE = "infeasible"
    NOT_CONVERGED = "not_converged"


class Outcome(NamedTuple):
    status: Status
    programme: Programme
    found: Optimum | None  # None if the rules contradict each other, or the steps
    optima: list[Optimum]  # every one that was met, without steps
    free: Optimum | None = None  # the best of those
    unmet: tuple[str, ...] = ()  # the constraints that make it infeasible
    exhausted: bool = True  # whether the search over the steps came to its end


def algorithm_named(name: str) -> str:
    if not isinstance(name, str) or name.lower() not in ALGORITHMS:
        raise InputError(f"unknown algorithm {name!r}. {suggest(str(name), ALGORITHMS)}")
    return name.lower()


def method_for(context: Context, algorithm: str) -> Method | None:
    return SLSQP if algorithm == "auto" and context.ordinary else ALGORITHMS[algorithm]


def solve(programme: Programme, starts: int | None = None, first: Floats | None = None) -> Outcome:
    """Search from these `first` fares, by default the listed ones."""
    outcome = _unrounded(programme, starts, first)
    if programme.context.charged and outcome.found:
        return _rounded(outcome, outcome.found, first)
    return outcome


def _rounded(outcome: Outcome, found: Optimum, first: Floats | None) -> Outcome:
    """Rounding may make or break feasibility, so the status is decided anew."""
    programme, bar = outcome.programme, found.value - NEAR_OPTIMUM * found.point.sizes[0]
    search = RoundedSearch(programme, outcome.free or found)
    others = [
        own for own in outcome.optima if own.feasible and own.value > bar and own is not found
    ]
    starts = [with_unpaid_as_listed(found.point).x]
    starts += [own.point.x for own in sorted(others, key=lambda own: -own.value)]
    if found.feasible and not 0 < search.searched.sum() <= MOST_SEARCHED:
        starts = [_with_room(programme, starts[0]), *starts]
    # The listed fares may meet limits once rounded that no fares near them meet without.
    starts += [programme.context.market.tariff.listed, *([] if first is None else [first])]
    if best := search.run(starts):
        status = Status.OPTIMAL if found.proven else Status.NOT_CONVERGED
        return outcome._replace(status=status, found=best, unmet=())
    if outcome.status == Status.OPTIMAL:
        return outcome._replace(status=Status.INFEASIBLE, unmet=("steps", *programme.constraints))
    return outcome


def _with_room(programme: Programme, x: Floats) -> Floats:
    """Solve again with a margin on whatever the rounding breaks, until it breaks nothing."""
    for _ in range(MOST_MARGINS):
        if not (narrower := programme.with_margins(x)):
            break
        outcome = _unrounded(programme := narrower, 1, x)
        if outcome.unmet or not outcome.found:
            break
        x = with_unpaid_as_listed(outcome.found.point).x
    return x


def _unrounded(programme: Programme, starts: int | None, first: Floats | None) -> Outcome:
    outcome = _search(programme, starts, first)
    if not (outcome.found and programme.context.tabulated):
        return outcome
    if found := confirmed(outcome.found):
        return outcome._replace(found=found)
    return _search(programme.without_tables(), starts, first)


def infeasible(programme: Programme, roomiest: Optimum, optima: list[Optimum]) -> Outcome | None:
    """Return the outcome, if phase one's best optimum shows that no fares will do."""
    if not (roomiest.proven and roomiest.value < -FEASIBILITY * roomiest.point.sizes[0]):
        return None
    shares = zip(programme.constraints, roomiest.multipliers.by_function, strict=True)
    unmet = tuple(name for name, share in shares if share > ACTIVE)
    return Outcome(Status.INFEASIBLE, programme, roomiest, optima, unmet=unmet)


def _search(programme: Programme, starts: int | None, first: Floats | None) -> Outcome:
    context, steps = programme.context, programme.context.market.tariff.steps
    if (first := context.first_fares if first is None else first) is None:
        return Outcome(Status.INFEASIBLE, programme, None, [])
    if steps.any() and context.region.nearest(context.market.tariff.listed, steps=steps) is None:
        return Outcome(Status.INFEASIBLE, programme, None, [], unmet=("steps",))
    starts = starts or context.usual_starts
    search = Multistart.from_fares(programme, first)
    names = programme.constraints
    if not search.best.feasible:
        # Phase one. Whatever `starts` is, "infeasible" takes a full search for fares that would do.
        phase_one = Multistart.from_fares(programme.relieving(names), first)
        roomiest = phase_one.run(max(starts, context.usual_starts), enough=0)
        if outcome := infeasible(programme, roomiest, phase_one.optima):
            return outcome
        # The feasible fares span about the root of this room, and a longer step could lose them.
        room = max(roomiest.value / roomiest.point.sizes[0], FEASIBILITY)
        search.attempt(roomiest.point.x, min(room**0.5, FIRST_RADIUS))
    free = search.run(starts)
    status = Status.OPTIMAL if free.proven else Status.NOT_CONVERGED
    outcome = Outcome(status, programme, free, search.optima, free)
    if not (free.proven and steps.any()):
        return outcome
    tree = BranchAndBound(programme, tied_steps(context.market))
    exhausted = tree.run(
        [optimum for optimum in search.optima if optimum.feasible or optimum.given_up]
    )
    if tree.best is None and names:
        # Few fares on the steps may be feasible, and phase one is drawn to them.
        relief = _unrounded(programme.relieving(names), None, free.point.x)
        if relief.found and not relief.unmet:
            tree.improve(relief.found.point.x, free)
            exhausted = (exhausted or relief.exhausted) and tree.best is None
    if tree.best is None:
        status = Status.INFEASIBLE if exhausted else Status.NOT_CONVERGED
        return outcome._replace(status=status, unmet=("steps", *names))
    exhausted |= not free.beats(tree.best, STEP_GAP)
    status = Status.OPTIMAL if tree.best.proven else Status.NOT_CONVERGED
    return outcome._replace(status=status, found=tree.best, exhausted=exhausted)


def programme_of(context: Context, model: Model, subsidy: float, algorithm: str) -> Programme:
    objectives = [("", terms) for terms in model.objectives]
    functions = [*objectives, *model.constraints.items(), *context.limits.items()]
    return Programme(context, functions, len(objectives), subsidy, method_for(context, algorithm))
