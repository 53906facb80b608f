"""What the survey shows of an optimum: starts that may beat it, or that the search may end.

Any better feasible fares have a higher Lagrangian. So each sampled maximum that is higher than the
optimum, or that a valley parts from it, is a start. The survey alone ends the search only if no
sample is higher, its starts meet no second optimum, and `may_settle` agrees. Without tables, a
large city has a coarser survey, which is still most of a solve's time.
"""

from collections.abc import Generator, Iterator, Sequence

import numpy as np

from farekern.optimise.context import Context
from farekern.optimise.local.trust_region import Optimum
from farekern.optimise.programme import Programme
from farekern.optimise.search import options
from farekern.optimise.search.scan import Scan
from farekern.optimise.search.starts import weights_at
from farekern.optimise.survey import Lagrangian, Survey
from farekern.support.matrices import Floats


def may_settle(programme: Programme, best: Optimum) -> bool:
    """Return whether a quiet survey would be enough to end the search."""
    context = programme.context
    if (context.settings.starts or 0) > context.usual_starts:  # the user asks to look harder
        return False
    # The Lagrangian knows only those members of a family that bind now.
    if not (best.proven and context.survey) or programme.families or programme.is_phase_one:
        return False
    smooth = context.large or (_is_grid(context) and not context.tiny)
    return smooth and not context.out_of_use(programme.in_full(best.point.state)).any()


def _is_grid(context: Context) -> bool:
    """Return whether each group has a fare or two of its own, all of whose pairings are sampled."""
    groups, colours = context.blocks
    return len(colours) <= 2 and all(colour.size == groups.size for colour in colours)


def surveyed(
    programme: Programme, best: Optimum, optima: Sequence[Optimum]
) -> Generator[Floats, None, bool]:
    """Yield the survey's starts. Return whether there is no sign of a second optimum."""
    if not (best.proven and (whole := programme.context.survey)):
        return False
    context, here, x = programme.context, best.point.state, best.point.x
    (groups, colours), lagrangian, quiet = context.blocks, _lagrangian(programme, best), True
    for survey in context.surveys(x, programme.needs_benefit):
        gains = survey.gains(lagrangian) if survey else np.ones((1, 1))
        programme.work["evaluations"] += len(gains) * (survey is not whole)
        peaks = survey.peaks(lagrangian, gains) if survey else []
        yield from peaks[: options.MOST_PEAKS]
        quiet &= len(peaks) <= options.MOST_PEAKS and not _shortfall(best, gains)
    if not (quiet and len(optima) == 1 and may_settle(programme, best)):
        return False
    if _is_grid(context):
        yield from _one_ticket(programme, whole, lagrangian) if len(colours) == 2 else ()
    else:  # the survey was no grid, so all fares rising together must have one maximum too
        ladder = Scan(programme, groups, [here, *context.ladder])
        found = ladder.maxima(lagrangian.weighted, None)
        if ((found > -np.inf).sum(axis=0) > 1).any():
            return False
        yield ladder.chosen(found.argmax(axis=0))
    return len(optima) == 1


def _one_ticket(programme: Programme, survey: Survey, lagrangian: Lagrangian) -> Iterator[Floats]:
    """Price one of a group's two fares out of use, where that loses little. The other's best
    value is then near its present one, between the rungs."""
    context, x, factors = programme.context, lagrangian.x, np.array(options.NEAR)[:, None]
    dearest, (groups, colours) = context.ladder[-1].fares, context.blocks
    trials = np.vstack([np.where(own.of_fare >= 0, x * factors, dearest) for own in colours])
    trials = np.clip(
        np.where(groups.of_fare >= 0, trials, x), context.region.lower, context.region.upper
    )
    programme.work["evaluations"] += len(trials)
    gains = survey.gains(lagrangian, trials)
    at_stake = abs(lagrangian.here[0] @ survey.group_of_stretch)
    shape = (len(colours), len(factors), -1)
    for own, fares in zip(np.reshape(gains, shape), trials.reshape(shape), strict=True):
        for group in np.flatnonzero(own.max(axis=0) > -options.SMALL_LOSS * at_stake):
            yield np.where(groups.of_fare == group, fares[own[:, group].argmax()], np.nan)


def _lagrangian(programme: Programme, at: Optimum) -> Lagrangian:
    region, x = programme.context.region, at.point.x
    here = programme.context.evaluator.scanner([at.point.state], programme.needs_benefit)
    by_fare, reach = at.multipliers.rules @ region.dense_rules, options.RULE_REACH * region.reach(x)
    weighted = weights_at(programme, at)
    return Lagrangian(x, weighted, here(weighted), by_fare, reach)


def doubt(at: Optimum) -> float:
    """Return an optimum's shortfall over the survey, or 0 if there is none."""
    programme = at.point.programme
    survey = programme.context.survey
    return _shortfall(at, survey.gains(_lagrangian(programme, at))) if survey else 0.0


def _shortfall(at: Optimum, gains: Floats) -> float:
    """Return how much better the survey leaves it possible that other fares are, relatively."""
    possible = float(gains.max(axis=0).clip(0).sum() / at.point.sizes[0])
    return possible if possible > options.FLAT else 0.0
