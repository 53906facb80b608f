"""Solve a chain: programmes that differ in one key, which rises.

A warm start stays on its optimum even when another has grown higher. So an optimum is followed only
over a short stretch between two points that were solved in full, and only if it arrives at the
second's. Any other stretch is halved, and its middle solved in full.

A stretch is halved if its ends differ in status or lie far apart, if another optimum is close at
either end, or if the survey shows a new chance of better fares on the way. `search.options` has the
thresholds. Each followed point starts from the last one's fares, cuts and multipliers.
"""

from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

from farekern.optimise.local.options import ESCAPE_GAIN
from farekern.optimise.local.trust_region import Optimum
from farekern.optimise.programme import Programme
from farekern.optimise.search import options
from farekern.optimise.search.continuation import extrapolated, follow
from farekern.optimise.search.surveying import doubt
from farekern.optimise.solve import Outcome, Status, infeasible, solve
from farekern.support.matrices import Floats

Found = tuple[int, Outcome]


class _Record(NamedTuple):
    """What is kept of an optimal outcome, since a whole one holds its city's arrays."""

    fares: Floats
    reach: Floats
    objective: float
    has_rivals: bool


class Chain:
    def __init__(self, programme_at: Callable[[int], Programme], count: int) -> None:
        self._programme_at, self._count = programme_at, count
        self._records: dict[int, _Record | None] = {}

    def __iter__(self) -> Iterator[Found]:
        """Yield each place with its outcome, in no order. A later one replaces an earlier."""
        yield (first := self._alone(0))
        if self._count > 1:
            yield (last := self._alone(self._count - 1))
            yield from self._between(first, last)
            yield from self._shared()

    def _alone(self, place: int) -> Found:
        programme = self._programme_at(place)
        return self._recorded(place, solve(programme, programme.context.settings.starts))

    def _recorded(self, place: int, outcome: Outcome) -> Found:
        self._records[place] = _record(outcome)
        return place, outcome

    def _between(self, left: Found, right: Found) -> Iterator[Found]:
        (first, start), (last, end) = left, right
        if last - first < 2:
            return
        if start.found and end.found and _are_near(start, end, last - first):
            arrived = yield from self._walk(range(first + 1, last), start.found, end, end.found)
            if arrived:
                return
        yield (middle := self._alone((first + last) // 2))
        yield from self._between(left, middle)
        yield from self._between(middle, right)

    def _walk(
        self, places: range, optimum: Optimum, end: Outcome, goal: Optimum
    ) -> Generator[Found, None, bool]:
        """Return whether the optimum could be followed all the way to its goal."""
        most_doubt, surveyed = 2 * max(doubt(optimum), doubt(goal)), optimum.point.x
        limits: list[Floats | None] = []
        for steps, place in enumerate(places, 1):
            start = extrapolated(limits, optimum.point.x)
            outcome = _followed(self._programme_at(place), optimum, start, end.status)
            if not (outcome and outcome.found):
                return False
            limits.append((optimum := outcome.found).limit)
            moved = end.programme.context.region.distance(surveyed, optimum.point.x)
            if moved > options.SURVEY_SPAN or not steps % options.SURVEY_STEPS:
                surveyed = optimum.point.x
                if doubt(optimum) > most_doubt:
                    return False
            yield self._recorded(place, outcome)
        again = end.programme.with_subsidy(end.programme.subsidy)  # with its own count of work
        outcome = _followed(again, optimum, optimum.point.x, end.status)
        return bool(
            outcome and (last := outcome.found) and not (last.beats(goal) or goal.beats(last))
        )

    def _shared(self) -> Iterator[Found]:
        """Where the fares jump, try each side's on the other, and onward while that gains."""
        records = self._records
        for way, places in ((1, range(1, self._count)), (-1, range(self._count - 2, -1, -1))):
            for place in places:
                own, other = records[place], records[place - way]
                if not (own and other and (own.has_rivals or other.has_rivals)):
                    continue
                if (
                    own.fares.shape != other.fares.shape
                    or (abs(own.fares - other.fares) <= options.SPAN * own.reach).all()
                ):
                    continue
                programme = self._programme_at(place)
                outcome = solve(programme, 1, programme.context.region.nearest(other.fares))
                margin = ESCAPE_GAIN * abs(own.objective)
                if (found := _record(outcome)) and found.objective > own.objective + margin:
                    records[place] = found._replace(has_rivals=True)
                    yield place, outcome


def _record(outcome: Outcome) -> _Record | None:
    context, found = outcome.programme.context, outcome.found
    if not (found and outcome.status == Status.OPTIMAL) or context.rough:
        return None
    reach, rivals = context.region.reach(found.point.x), len(outcome.optima) > 1
    return _Record(found.point.x, reach, found.value * outcome.programme.scales[0], rivals)


def _are_near(start: Outcome, end: Outcome, steps: int) -> bool:
    """Return whether no other optimum is likely to rise above these and sink again between them."""
    context, one, other = start.programme.context, start.found, end.found
    if context.rough or not (one and other and one.proven and other.proven):
        return False
    if start.status != end.status or start.unmet != end.unmet:
        return False
    if one.point.x.shape != other.point.x.shape:
        return False
    heights = [own.value * own.point.programme.scales[0] for own in (one, other)]
    size = one.point.sizes[0] * one.point.programme.scales[0]
    span = max(
        context.region.distance(one.point.x, other.point.x), abs(heights[0] - heights[1]) / size
    )
    if _is_contested(one, start.optima) or _is_contested(other, end.optima):
        return steps <= options.CONTESTED_STEPS and span <= options.CONTESTED_SPAN
    return bool(span <= options.SPAN)


def _is_contested(best: Optimum, optima: list[Optimum]) -> bool:
    """Optima of one height differ only in fares that nobody pays."""
    leads = ((best.value - other.value) / best.point.sizes[0] for other in optima)
    return any(ESCAPE_GAIN < lead < options.SAFE_LEAD for lead in leads)


def _followed(programme: Programme, last: Optimum, start: Floats, status: Status) -> Outcome | None:
    """Where the model is infeasible, it is the nearest miss that is followed."""
    if status == Status.INFEASIBLE:
        roomiest = follow(programme.relieving(programme.constraints), last, start)
        return infeasible(programme, roomiest, []) if roomiest else None
    found = follow(programme, last, start)
    return Outcome(Status.OPTIMAL, programme, found, [found], found) if found else None
