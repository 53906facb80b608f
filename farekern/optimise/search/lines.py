"""Candidates for a rounded tariff: one on each plateau that some lines through good fares cross."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from farekern.matrices import MOST_DENSE_FARES, Flags, Floats, dense
from farekern.optimise.local.options import NEARLY_ACTIVE, RULE_TOLERANCE
from farekern.optimise.local.region import Region
from farekern.optimise.search import options
from farekern.optimise.search.plateaus import Counts, Plateaus


class Lines:
    def __init__(
        self, plateaus: Plateaus, region: Region, steps: Floats, moved: Flags, uphill: Floats
    ) -> None:
        """`uphill` is the objective's slope without rounding."""
        self._plateaus, self._region, self._steps, self._moved = plateaus, region, steps, moved
        self._uphill, self._several = uphill * moved, moved.sum() > 1
        self._rules = region.matrix(len(steps) > MOST_DENSE_FARES)
        self._random = np.random.default_rng(0)

    def candidates(self, leaders: Floats, most: int, widest: float) -> Floats:
        """Return the leaders and about `most` others, the nearest first, all within the rules."""
        counts = {x.tobytes(): self._plateaus.counts(x) for x in leaders}
        on_each = most // (options.FEWEST_LINES if self._several else options.FIRST_LINES)
        found, ranks = [leaders], [np.zeros(len(leaders))]
        for x, direction, breadth in islice(self._lines(leaders), options.MOST_LINES):
            places = _on_line(counts[x.tobytes()], direction, widest**breadth, on_each)
            found.append(x + np.outer(places, direction))
            ranks.append(np.arange(float(len(places))))
            if (most := most - len(places)) <= 0:
                break
        return self._allowed(np.vstack(found)[np.argsort(np.concatenate(ranks), kind="stable")])

    def _lines(self, leaders: Floats) -> Iterator[tuple[Floats, Floats, float]]:
        """Yield fares, a direction, and how wide to look, up to 1. The first scale all fares."""
        random, fares, unit = self._random, np.flatnonzero(self._moved), self._region.unit
        for x in leaders[: options.FIRST_LINES]:
            yield x, self._projected(x, x if x[fares].any() else unit, False, False), 1.0
        while self._several:
            one, other, x = leaders[(random.random(3) ** 2 * len(leaders)).astype(int)]
            between, on_face, level = random.random(3) < options.KINDS_OF_LINE
            direction = one - other
            if not (between and direction[fares].any()):
                some = random.choice(fares, random.integers(1, 4))
                direction = unit * np.bincount(some, random.normal(size=len(some)), len(unit))
            yield x, self._projected(x, direction, on_face, level), random.random()

    def _projected(self, x: Floats, direction: Floats, on_face: bool, level: bool) -> Floats:
        """Keep the equalities, and `on_face` the rules and bounds that x meets exactly. A `level`
        line keeps the objective, and so runs along whatever holds that back."""
        region = self._region
        free = region.movable & ~(on_face & ((x <= region.lower) | (x >= region.upper)))
        held = region.rule_lower == region.rule_upper
        held |= on_face & (region.ruled(x) - region.rule_lower < NEARLY_ACTIVE)
        normals = np.vstack([dense(self._rules[held]), self._uphill * level]) * region.unit * free
        in_units = direction * self._moved * free / region.unit
        return np.asarray((in_units - np.linalg.pinv(normals) @ (normals @ in_units)) * region.unit)

    def _allowed(self, points: Floats) -> Floats:
        region, stepped, steps = self._region, self._steps > 0, self._steps[self._steps > 0]
        points = points.clip(region.lower, region.upper)
        points[:, stepped] = (points[:, stepped] / steps).round() * steps
        ruled = (self._rules @ points.T).T
        broken = np.maximum(region.rule_lower - ruled, ruled - region.rule_upper)
        beyond = np.maximum(region.lower - points, points - region.upper) / region.unit
        return np.asarray(points[np.hstack([broken, beyond]).max(axis=1) <= RULE_TOLERANCE])


def _on_line(counts: Counts, direction: Floats, span: float, most: int) -> Floats:
    """Return one multiple of the direction on each plateau that it crosses, until some count has
    moved by `span`. If there are too many, the further ones are thinned out."""
    rates = counts.along(direction)
    if not (fastest := abs(rates).max()):
        return np.empty(0)
    reach, moving = span / fastest, abs(rates) > fastest * options.EDGE
    values, rates = counts.values[moving, None], rates[moving, None]
    wholes = values.round() + np.arange(-np.ceil(span), np.ceil(span) + 1)
    edges = ((wholes - values) / rates).ravel()
    edges = np.sort(np.append(edges[abs(edges) < reach], [-reach, reach]))
    middles = ((edges[1:] + edges[:-1]) / 2)[np.diff(edges) > options.EDGE / fastest]
    middles = middles[np.argsort(abs(middles), kind="stable")]
    if len(middles) <= most:
        return np.asarray(middles)
    further = np.geomspace(most // 2, len(middles) - 1, most // 2).astype(int)
    return np.asarray(middles[np.union1d(np.arange(most // 2), further)])
