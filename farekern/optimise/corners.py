"""Climb where min and max put corners in the objective.

A cap turns a corner where, for some number of trips, paying by the trip costs just the cap. That is
a plane in the fares. Where a climb stalls on such a plane, it becomes a wall, and on one side of a
wall all is smooth. A peak is proven once a climb beyond each of its walls gains nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from farekern.model.expression import Fare, Node, Trips, linearise, parts, uses
from farekern.model.instance import Floats
from farekern.model.market import Market
from farekern.model.tariff import Rule
from farekern.optimise.climb import Peak, is_higher
from farekern.optimise.space import Space

# Distances are in the space's round coordinates.
_STALLED_ON, _WORTH_CROSSING = 1e-2, 0.1
_CLEARANCE = 1e-8  # a wall stands this far off its corner, so that slopes are those of its side
_MOST_CROSSINGS = 60


class Corner(NamedTuple):
    """`normal @ fares + constant` is 0 on it, and positive on the side of the fares asked about."""

    distance: float
    key: tuple[int, int, int]  # the min or max, the number of trips, and a row
    normal: Floats
    constant: float

    def wall(self, side: int) -> Rule:
        return Rule("", side * self.normal, side * self.constant - _CLEARANCE, False)


class Corners:
    def __init__(self, market: Market) -> None:
        self._rows = len(market.rows)
        pricings = {id(group.pricing): group for group in market.groups}.values()
        self._gaps = [
            (Node("-", part.operands), group.riders.weights.shape[1] if uses(part, Trips) else 1)
            for group in pricings
            for price in group.pricing.tickets.values()
            for part in parts(price)
            if isinstance(part, Node) and part.symbol in ("min", "max") and uses(part, Fare)
        ]

    def __bool__(self) -> bool:
        return bool(self._gaps)

    def near(self, fares: Floats, space: Space) -> list[Corner]:
        """Return distinct corners that a climb from these fares could reach, the nearest first."""
        found: dict[bytes, Corner] = {}
        for number, (gap, most_trips) in enumerate(self._gaps):
            for trips in range(1, most_trips + 1):
                value, slopes = linearise(gap, fares, float(trips))
                steepness = sum(abs(slope) * space.unit[fare.index] for fare, slope in slopes)
                away = np.atleast_1d(abs(value) / (steepness + 1e-300))
                for _ in range(space.groups + 2):
                    if not away[row := int(away.argmin())] < _WORTH_CROSSING:
                        break
                    away = np.where(away <= away[row] * (1 + 1e-9), np.inf, away)
                    normal = np.zeros(len(fares))
                    for fare, slope in slopes:
                        normal[self._at(fare.index, row)] += self._at(slope, row)
                    length = float(np.linalg.norm(normal @ space.basis))
                    if length > 1e-9 * np.linalg.norm(normal * space.unit):  # else rules hold it
                        height = float(self._at(value, row))
                        normal /= np.copysign(length, height)
                        distance = abs(height) / length
                        corner = Corner(
                            distance, (number, trips, row), normal, distance - float(normal @ fares)
                        )
                        plane = np.append(normal * space.unit, corner.constant)
                        found.setdefault((plane.round(9) + 0.0).tobytes(), corner)
        return sorted(found.values(), key=lambda corner: corner.distance)

    def _at(self, values: Any, row: int) -> Any:
        return np.broadcast_to(values, self._rows)[row]


Walls = dict[tuple[int, int, int], Rule]


class CornerClimb:
    """`climb(space, fares)` is a smooth local solve."""

    def __init__(
        self, corners: Corners, space: Space, climb: Callable[[Space, Floats], Peak]
    ) -> None:
        self._corners, self._space, self._climb = corners, space, climb

    def finish(self, peak: Peak) -> Peak:
        """Go on from where a smooth climb ended, to a peak that is proven across the corners."""
        peak, walls = self._settle(peak, {})
        crossed: set[tuple[int, int, int]] = set()
        for attempt in range(2 * _MOST_CROSSINGS):
            if not peak.verdict.feasible:
                return peak
            walls = self._touching(walls, peak)
            # Corners also part one peak into ripples, so the next few are crossed too.
            further = 2 * self._space.groups if attempt < _MOST_CROSSINGS else 0
            near = self._corners.near(peak.fares, self._space)[: len(walls) + further]
            beyond = {corner.key: corner.wall(-1) for corner in near}
            beyond = {key: _turned(wall) for key, wall in walls.items()} | beyond
            for key in [key for key in beyond if key not in crossed]:
                crossed.add(key)
                trial, its_walls = self._within(walls | {key: beyond[key]}, peak.fares)
                if trial is not None and is_higher(trial, peak, 1e-9):
                    peak, walls, crossed = trial, its_walls, set()
                    break
            else:
                return peak
        return replace(peak, verdict=peak.verdict._replace(residual=np.inf))

    def _touching(self, walls: Walls, peak: Peak) -> Walls:
        return {
            key: wall
            for key, wall in walls.items()
            if wall.coefficients @ peak.fares + wall.constant < 1e-6
        }

    def _within(self, walls: Walls, fares: Floats) -> tuple[Peak | None, Walls]:
        space = self._space.narrowed(list(walls.values()))
        start = space.nearest(fares)
        return (None, walls) if start is None else self._settle(self._climb(space, start), walls)

    def _settle(self, peak: Peak, walls: Walls) -> tuple[Peak, Walls]:
        """Put up a wall at each corner on which the climb stalls."""
        if peak.verdict.optimal or len(walls) > 2 * len(peak.fares) + 2:
            return peak, walls
        for corner in self._new(self._corners.near(peak.fares, self._space), walls)[:1]:
            for side in (1, -1):
                walled, its_walls = self._within(
                    walls | {corner.key: corner.wall(side)}, peak.fares
                )
                if walled is not None and (walled.verdict.feasible or not peak.verdict.feasible):
                    return walled, its_walls
        return peak, walls

    def _new(self, near: Sequence[Corner], walls: Walls) -> list[Corner]:
        return [c for c in near if c.key not in walls and c.distance < _STALLED_ON]


def _turned(wall: Rule) -> Rule:
    return Rule("", -wall.coefficients, -wall.constant - 2 * _CLEARANCE, False)
