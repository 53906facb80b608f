"""Fares all over the ladder, evaluated once for every model and subsidy.

Each colour of fares, such as all singles, stands on its own rung. With the multipliers held, the
Lagrangian is a sum over the groups of fares that no pair joins. If no group's part is higher
anywhere than at an optimum, no feasible fares are better than that optimum.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from farekern.model.coupling import Blocks, Labels
from farekern.optimise.evaluators import Scanner, Weighted
from farekern.optimise.search import options
from farekern.support.matrices import Floats


class Lagrangian(NamedTuple):
    """That of an optimum."""

    x: Floats
    weighted: Weighted
    here: Floats  # its value at x, by stretch
    by_fare: Floats  # the rules' part of its slope
    reach: Floats


@cache
def _places(rungs: int, colours: int, most: int) -> tuple[Labels, Labels]:
    """Return each point's rung for each colour, and its nearest neighbours. The points are the
    ladder itself, and a grid or a lattice."""
    together = np.repeat(np.arange(rungs), colours).reshape(rungs, colours)
    if colours <= 2:
        sides = np.unique(np.linspace(0, rungs - 1, min(rungs, int(most ** (1 / colours)))).round())
        apart = np.reshape(np.meshgrid(*[sides] * colours), (colours, -1)).T
    else:  # a Kronecker sequence, which starts below the ladder so that 0 comes more often
        steps = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19][:colours])
        apart = np.floor(np.outer(np.arange(most), steps) % 1 * (rungs + 2) - 2).clip(0)
    places = np.vstack([together, apart]).astype(np.intp)
    places = places[np.unique(places @ rungs ** np.arange(colours), return_index=True)[1]]
    distances = sum((own[:, None] - own) ** 2 for own in places.T.astype(np.int16))
    return places, np.argsort(distances, axis=1, kind="stable")[
        :, 1 : min(3**colours, 4 * colours + 1)
    ].copy()


class Survey:
    def __init__(
        self,
        rungs: Floats,
        groups: Blocks,
        colours: Sequence[Blocks],
        most: int,
        scanner_of: Callable[[Floats], Scanner],
    ) -> None:
        places, self._neighbours = _places(len(rungs), len(colours), most)
        self._rungs, self._scanner_of = rungs, scanner_of
        colour_of = np.argmax([colour.of_fare >= 0 for colour in colours], axis=0)
        self._places = places[:, colour_of]  # by fare
        self._fares = rungs[self._places, np.arange(len(colour_of))]
        self._scan = scanner_of(self._fares)
        self.group_of_stretch, self._by_fare = (
            1.0 * (labels[:, None] == np.arange(groups.size))
            for labels in (groups.of_stretch, groups.of_fare)
        )

    def gains(self, of: Lagrangian, fares: Floats | None = None) -> Floats:
        """Return those over the optimum, (points, groups), at the survey's fares or at these."""
        fares, scan = (
            (self._fares, self._scan) if fares is None else (fares, self._scanner_of(fares))
        )
        # A binding rule keeps its fares in order however far they move, so no move need count in
        # full. If it did, pricing a ticket out of use would seem to gain without end.
        moves = np.clip(fares - of.x, -of.reach, of.reach)
        gains = (scan(of.weighted) - of.here) @ self.group_of_stretch
        return np.asarray(gains + moves * of.by_fare @ self._by_fare)

    def peaks(self, of: Lagrangian, gains: Floats) -> list[Floats]:
        """Return the sampled maxima that are higher than the optimum, or that a valley parts from
        it: the highest first, with NaN for other groups' fares."""
        x, ranges = of.x, np.ptp(gains, axis=0) + 1e-300
        heights = gains / ranges
        rises = heights[:, None] - heights[self._neighbours]
        # Of a level stretch, where nobody pays some fare, only the cheapest point counts.
        cheaper = (self._neighbours < np.arange(len(gains))[:, None])[:, :, None]
        is_peak = (rises > np.where(cheaper, options.FLAT, -options.FLAT)).all(axis=1)
        is_peak &= abs(heights - heights[-1]) > options.IN_USE
        lowest, highest = (self._rungs < x).sum(axis=0) - 1, (self._rungs <= x).sum(axis=0)
        away = ((self._places < lowest) | (self._places > highest)) @ self._by_fare > 0
        at, group = (is_peak & (away | (heights > options.FLAT))).nonzero()
        if not at.size:
            return []
        own, heights = self._by_fare.T[group] > 0, heights[at, group]
        ends, parts = np.where(own, self._fares[at], x), np.reshape(options.ON_THE_WAY, (-1, 1, 1))
        way = (x + of.reach) ** (1 - parts) * (ends + of.reach) ** parts - of.reach
        between = self.gains(of, way.reshape(-1, len(x)).clip(0)) / ranges
        between = between.reshape(len(parts), len(at), -1)[:, np.arange(len(at)), group]
        climbs = np.diff(between, axis=0, prepend=0, append=[heights]).max(axis=0)
        starts = np.where(own, ends, np.nan)
        return [starts[n] for n in np.argsort(-heights, kind="stable") if climbs[n] > options.FLAT]
