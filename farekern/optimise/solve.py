"""Solve one model on one tariff, and give an honest status."""

from collections.abc import Sequence
from enum import StrEnum
from functools import partial
from typing import NamedTuple

from farekern.errors import InputError, suggest
from farekern.matrices import Floats
from farekern.model.coupling import tied_steps
from farekern.optimise.context import Context
from farekern.optimise.local.nlopt import AUGLAG, SLSQP, Method
from farekern.optimise.local.options import ACTIVE, FEASIBILITY, FIRST_RADIUS
from farekern.optimise.local.trust_region import Optimum
from farekern.optimise.models import Model
from farekern.optimise.programme import Programme
from farekern.optimise.search.branch_and_bound import BranchAndBound
from farekern.optimise.search.continuation import are_one, follow
from farekern.optimise.search.multistart import Multistart
from farekern.optimise.search.options import STEP_GAP

TABLE_ERROR, TABLE_SLOPE_ERROR = 1e-10, 1e-9  # that leave a status as it is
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
    outcome = _search(programme, starts, first)
    if not (outcome.found and programme.context.tabulated):
        return outcome
    if found := confirmed(outcome.found):
        return outcome._replace(found=found)
    return _search(programme.without_tables(), starts, first)


def confirmed(optimum: Optimum) -> Optimum | None:
    """Return it as the direct kernels give it, if they bear out all that tables showed of it."""
    steered = optimum.point
    point, sizes = steered.programme.exactly(steered), steered.sizes
    region, objectives = point.programme.context.region, point.programme.objectives
    (function, values, jacobian, _), told = point.rows, steered.rows
    errors = abs(values - told.values) / sizes[function]
    slopes = abs(jacobian - told.jacobian) * region.reach(point.x) / sizes[function, None]
    violation = -float((point.levels / sizes)[objectives:].min(initial=0))
    same = errors.max() <= TABLE_ERROR and slopes.max() <= TABLE_SLOPE_ERROR
    if not (same and (violation <= FEASIBILITY) == optimum.feasible):
        return None
    value = float(point.levels[:objectives].min())
    return optimum._replace(point=point, value=value, violation=violation)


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
        if roomiest.proven and roomiest.value < -FEASIBILITY * roomiest.point.sizes[0]:
            shares = zip(names, roomiest.multipliers.by_function, strict=True)
            unmet = tuple(name for name, share in shares if share > ACTIVE)
            return Outcome(Status.INFEASIBLE, programme, roomiest, [], unmet=unmet)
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
        relief = solve(programme.relieving(names), first=free.point.x)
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


def solve_along(
    context: Context, model: Model, subsidies: Sequence[float], algorithm: str
) -> list[Outcome]:
    """Solve for each of some rising subsidies."""
    starts = context.settings.starts
    in_full = partial(solve, starts=starts)
    waiting = [programme_of(context, model, subsidy, algorithm) for subsidy in subsidies]

    def is_alone(outcome: Outcome) -> bool:
        return outcome.status == Status.OPTIMAL and are_one(outcome.optima)

    done = [in_full(waiting.pop(0))]
    if not done[0].programme.holds_subsidy.any():
        return done * len(subsidies)
    while waiting and done[-1].status == Status.INFEASIBLE:
        done.append(in_full(waiting.pop(0)))
    # Few pairs make many optima, and with one start a lone solve may itself end on a lower one.
    smooth = context.large and starts != 1 and not context.rough
    if not (smooth and len(waiting) > 1 and is_alone(done[-1])):
        return [*done, *map(in_full, waiting)]
    last = in_full(waiting[-1])
    warm = follow(waiting, done[-1].optima[0]) if is_alone(last) else []
    if not (warm and are_one([warm[-1], *last.optima])):
        return [*done, *map(in_full, waiting[:-1]), last]
    between = zip(waiting[:-1], warm, strict=False)
    return [
        *done,
        *(Outcome(Status.OPTIMAL, p, found, [found], found) for p, found in between),
        last,
    ]
