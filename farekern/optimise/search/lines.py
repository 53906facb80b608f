"""Candidates for a rounded tariff: one on each plateau that some lines through good fares cross."""

from collections.abc import Iterator
from functools import cache
from itertools import islice

import numpy as np

from farekern.optimise.local.options import NEARLY_ACTIVE, RULE_TOLERANCE
from farekern.optimise.local.region import Region
from farekern.optimise.search import options
from farekern.optimise.search.plateaus import Counts, Plateaus
from farekern.support.matrices import MOST_DENSE_FARES, Flags, Floats, dense


class Lines:
    def __init__(
        self, plateaus: Plateaus, region: Region, steps: Floats, moved: Flags, uphill: Floats
    ) -> None:
        """`uphill` is the objective's slope without rounding."""
        self._plateaus, self._region, self._steps, self._moved = plateaus, region, steps, moved
        self._uphill, self._several = uphill, moved.sum() > 1
        self._rules = region.matrix(len(steps) > MOST_DENSE_FARES)
        self._random = np.random.default_rng(0)

    def candidates(self, leaders: Floats, most: int, widest: float) -> Floats:
        """Return the leaders and about `most` others, the nearest first, all within the rules."""
        on_each = most // (options.FEWEST_LINES if self._several else options.FIRST_LINES)
        found, ranks = [leaders], [np.zeros(len(leaders))]
        for x, counts, direction, breadth in islice(self._lines(leaders), options.MOST_LINES):
            places = _on_line(counts, direction, widest**breadth, on_each)
            found.append(x + np.outer(places, direction))
            ranks.append(np.arange(float(len(places))))
            if (most := most - len(places)) <= 0:
                break
        return self._allowed(np.vstack(found)[np.argsort(np.concatenate(ranks), kind="stable")])

    def _lines(self, leaders: Floats) -> Iterator[tuple[Floats, Counts, Floats, float]]:
        """Yield fares with their counts, a direction, and how wide to look, up to 1."""
        random, fares, unit = self._random, np.flatnonzero(self._moved), self._region.unit
        counts_at = cache(lambda leader: self._plateaus.counts(leaders[leader]))
        for at, x in enumerate(leaders[: options.FIRST_LINES]):  # all fares in proportion
            yield x, counts_at(at), self._projected(x, x if x[fares].any() else unit), 1.0
        while self._several:
            one, other, at = (random.random(3) ** 2 * len(leaders)).astype(int)
            x, counts, direction = leaders[at], counts_at(at), leaders[one] - leaders[other]
            kind = random.choice(list(options.KINDS_OF_LINE), p=[*options.KINDS_OF_LINE.values()])
            if not (kind == "between leaders" and direction[fares].any()):
                some = random.choice(fares, random.integers(1, 4))
                direction = unit * np.bincount(some, random.normal(size=len(some)), len(unit))
            # A line that keeps the objective runs along whatever holds that back.
            normal = self._uphill * (kind == "level")
            if kind == "along an edge":
                x, counts, normal = self._beside_an_edge(x, counts)
            direction = self._projected(x, direction, normal, on_face=kind == "on a face")
            yield x, counts, direction, random.random()

    def _beside_an_edge(self, x: Floats, counts: Counts) -> tuple[Floats, Counts, Floats]:
        """Move x next to a nearby edge. A line along it meets plateaus too thin to be crossed."""
        count, side = self._random.integers(len(counts.values)), self._random.choice([-1, 1])
        normal, value = counts.normal(int(count), len(x)), counts.values[count]
        move = self._projected(x, normal * self._region.unit**2)
        gap = round(value + self._random.normal()) + 2 * side * options.EDGE - value
        move *= gap / ((normal @ move) or np.inf)
        return x + move, counts._replace(values=counts.values + counts.along(move)), normal

    def _projected(
        self, x: Floats, direction: Floats, normal: Floats | float = 0.0, on_face: bool = False
    ) -> Floats:
        """Keep the equalities and the product with `normal`, and `on_face` also the rules and
        bounds that x meets exactly."""
        region = self._region
        free = region.movable & ~(on_face & ((x <= region.lower) | (x >= region.upper)))
        held = region.rule_lower == region.rule_upper
        held |= on_face & (region.ruled(x) - region.rule_lower < NEARLY_ACTIVE)
        normals = np.vstack([dense(self._rules[held]), normal * self._moved]) * region.unit * free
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
