"""A plateau is a set of fares at which every rounding gives the same. Its edges are planes."""

from typing import NamedTuple

import numpy as np

from farekern.model.expression import ROUNDINGS, Fare, Node, linearise, parts
from farekern.model.rounding import roundings, varying_parts, without_rounding
from farekern.model.tariff import Tariff
from farekern.optimise.search import options
from farekern.support.matrices import Entries, Flags, Floats, entries


class Counts(NamedTuple):
    """What is rounded, in steps, so that it jumps at whole numbers; and its slopes by fare."""

    values: Floats
    slopes: Entries

    def along(self, direction: Floats) -> Floats:
        rows, fares, slopes = self.slopes
        return np.bincount(rows, slopes * direction[fares], len(self.values)).astype(float)

    def normal(self, count: int, fares: int) -> Floats:
        own = self.slopes.rows == count
        return np.bincount(self.slopes.columns[own], self.slopes.values[own], fares).astype(float)


class Plateaus:
    def __init__(self, tariff: Tariff, steps: Floats, trips: Floats) -> None:
        """`tariff` is on one pair of each class. A fare with `steps` jumps between them too."""
        self._trips, self._nodes = trips[:, None], roundings(tariff)
        self.inexact: Flags = np.zeros(len(steps), bool)  # the fares of roundings that can be off
        for node in self._nodes:
            value, step = node.operands
            for fare in (part for part in parts(value) if isinstance(part, Fare)):
                self.inexact[fare.index] |= (fare is not value) | (steps[fare.index] != step)
        self.outside: Flags = np.zeros(len(steps), bool)  # those that some price does not round
        for part in (part for _, price in tariff.formulas() for part in varying_parts(price)):
            self.outside[part.index if isinstance(part, Fare) else []] = True
        for step in np.unique(steps[steps > 0]).tolist():
            stepped = Fare(np.flatnonzero(steps == step).astype(np.int32))
            self._nodes.append(Node("round", (stepped, step)))

    def name(self, x: Floats) -> bytes:
        """Return what is the same for all fares of one plateau, and for no others."""
        return b"".join(linearise(node, x, self._trips).value.tobytes() for node in self._nodes)

    def counts(self, x: Floats) -> Counts:
        values, slopes, first = [], [], 0
        for node in self._nodes:
            in_steps = Node("/", (without_rounding(node), node.operands[1]))
            value, by_fare = linearise(in_steps, x, self._trips)
            rows = first + np.arange(np.size(value)).reshape(np.shape(value))
            values.append(np.ravel(value) + ROUNDINGS[node.symbol][1])
            slopes += [(rows, fare.index, slope) for fare, slope in by_fare]
            first += rows.size
        found, counts = entries(slopes), np.concatenate(values)
        known = np.isfinite(counts)  # an uncounted pair may have no price
        found.values[~(known[found.rows] & np.isfinite(found.values))] = 0
        return Counts(np.where(known, counts, 0), found)

    def box(self, x: Floats) -> tuple[Floats, Floats]:
        """Return bounds around x within which it stays on its plateau."""
        values, (rows, fares, slopes) = self.counts(x)
        rows, fares, slopes = rows[slopes != 0], fares[slopes != 0], slopes[slopes != 0]
        part, sharing = values[rows] % 1, np.bincount(rows)[rows]
        on_edge = np.minimum(part, 1 - part) < options.EDGE
        room = np.full((2, len(x)), np.inf)
        for own, way in zip(room, (-1, 1), strict=True):
            gaps = np.where(slopes * way > 0, 1 - part, part) - options.EDGE
            np.minimum.at(own, fares, ~on_edge * gaps / (abs(slopes) * sharing))
        return x - room[0], x + room[1]

    def is_clear(self, x: Floats, fares: Flags) -> bool:
        """Return whether nothing that these fares move is on an edge, where a calculator that is
        less forgiving than ours might round the other way."""
        values, (rows, columns, slopes) = self.counts(x)
        moved = values[rows[fares[columns] & (slopes * x[columns] != 0)]]
        return bool((abs(moved - moved.round()) > options.EDGE / 10).all())
