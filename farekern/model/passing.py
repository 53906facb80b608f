"""Whether a pair's path passes some stops or links."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.model.instance import Floats, Instance
from farekern.model.settings import PathSettings

# Two ways between the same stops are one if their lengths are within this share of each other.
SAME_WAY = 0.05


@dataclass(frozen=True, eq=False)
class Passage:
    stops: NDArray[np.bool_]
    arcs: NDArray[np.bool_]  # the links, and those that run past a link or a stop
    ends: bool  # whether a path passes its own first and last stop
    note: str

    def on_pairs(self, city: Instance, lenient: bool) -> Floats:
        pairs = city.pairs
        reaches = self.stops[city.arcs.head][pairs.arcs]
        reaches[pairs.start[1:][np.diff(pairs.start) > 0] - 1] = False  # a path's last stop
        hits = np.flatnonzero(reaches | self.arcs[pairs.arcs])
        passes = np.diff(np.searchsorted(hits, pairs.start)) > 0
        if self.ends:
            passes |= self.stops[pairs.origin] | self.stops[pairs.destination]
        return passes.astype(np.float64)


def _express_arcs(city: Instance) -> Iterator[tuple[int, list[int]]]:
    """Yield each arc that another line covers with stops on the way, and that line's arcs."""
    arcs, lines = city.arcs, city.lines
    tail, head, km = arcs.tail.tolist(), arcs.head.tolist(), arcs.km.tolist()
    between, longest = defaultdict(list), [0.0] * len(city.stops.id)
    for arc in np.flatnonzero(~arcs.walk).tolist():
        between[tail[arc], head[arc]].append(arc)
        longest[tail[arc]] = max(longest[tail[arc]], km[arc])
    for start, end in pairwise(lines.start):
        run = lines.arcs[start:end].tolist()
        for first, leaving in enumerate(run):
            length, stop = km[leaving], tail[leaving]
            for last in range(first + 1, len(run)):
                length += km[run[last]]
                if tail[run[last]] != head[run[last - 1]] or length > longest[stop] * (
                    1 + SAME_WAY
                ):
                    break
                for arc in between.get((stop, head[run[last]]), ()):
                    if abs(length - km[arc]) < SAME_WAY * km[arc]:
                        yield arc, run[first : last + 1]


def _link(city: Instance, first: int, second: int, one_way: bool) -> NDArray[np.bool_]:
    arcs, ids = city.arcs, city.stops.id
    leaving = (arcs.tail == first) & ~arcs.walk
    entering = (arcs.head == first) & ~arcs.walk & (not one_way)
    found = (leaving & (arcs.head == second)) | (entering & (arcs.tail == second))
    if not found.any():
        others = ", ".join(ids[np.union1d(arcs.head[leaving], arcs.tail[entering])][:12])
        raise InputError(
            f"no link leads from {ids[first]} to {ids[second]}. Name two stops that follow each "
            f"other on a line; next to {ids[first]} are: {others or 'none'}."
        )
    return np.asarray(found)


def passage_of(path: PathSettings, city: Instance, find_stop: Callable[[str], int]) -> Passage:
    if not (path.stops or path.links):
        raise InputError('give stops = ["A"], or links = [["A", "B"]].')
    tail, head, ids = city.arcs.tail, city.arcs.head, city.stops.id
    stops, named = np.zeros(len(ids), np.bool_), np.zeros(len(tail), np.bool_)
    stops[[find_stop(str(stop)) for stop in path.stops]] = True
    for first, second in path.links:
        named |= _link(city, find_stop(str(first)), find_stop(str(second)), path.one_way)
    arcs, skipping = named.copy(), dict[frozenset[int], str]()
    for arc, local in _express_arcs(city) if path.express else ():
        ends = f"{ids[tail[arc]]} > {ids[head[arc]]}"
        if named[arc] and not named[local].any():
            raise InputError(
                f"the link {ends} runs past {ids[head[local[0]]]}, where another line stops. Name "
                "a link of that line, which counts for both, or set express = false."
            )
        if not named[arc] and (named[local].any() or stops[head[local[:-1]]].any()):
            arcs[arc] = True
            skipping.setdefault(frozenset((tail[arc], head[arc])), ends)
    examples = ", ".join([*skipping.values()][:3]) + ", ..." * (len(skipping) > 3)
    note = f"counts the links that seem to run past it without a stop: {examples}"
    return Passage(stops, arcs, path.ends, note.removesuffix(".") + "." if skipping else "")
