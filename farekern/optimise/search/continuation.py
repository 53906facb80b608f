"""Solve one model for rising subsidies, each from where the last one ended.

A warm start stays on its optimum even when another has grown higher. So both ends are solved in
full, and the points between are warm-started only if there is no sign of a second optimum.
"""

from collections.abc import Sequence

from farekern.optimise.local.options import ESCAPE_GAIN
from farekern.optimise.local.trust_region import Optimum
from farekern.optimise.programme import Programme
from farekern.optimise.search.multistart import Multistart


def are_one(optima: Sequence[Optimum]) -> bool:
    """Return whether these are all proven, and of one height."""
    values, size = [optimum.value for optimum in optima], optima[0].point.sizes[0]
    return all(o.proven for o in optima) and max(values) - min(values) <= ESCAPE_GAIN * size


def follow(programmes: Sequence[Programme], first: Optimum) -> list[Optimum]:
    """Return the warm-started optima; none if any of them is in doubt."""
    optima = [first]
    for programme in programmes:
        context, last = programme.context, optima[-1]
        ahead = 2 * last.point.x - optima[-2:][0].point.x
        start = ahead if context.region.allows(ahead) else last.point.x
        search = Multistart.from_fares(programme, start, last)
        optima.append(search.run(starts=1))
        rivals = [programme.evaluate(state.fares).levels for state in context.ladder]
        count, bar = programme.objectives, search.best.value + ESCAPE_GAIN * last.point.sizes[0]
        beaten = any(own[:count].min() > bar and (own[count:] >= 0).all() for own in rivals)
        if beaten or not are_one(search.optima):
            return []
    return optima[1:]
