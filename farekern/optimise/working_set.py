"""The pieces of a programme's functions that a point lists as rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from farekern.optimise.limits import Members
from farekern.support.matrices import Floats


class Cut(NamedTuple):
    constant: float
    by_arc: Floats  # prices of the loads
    by_row: Floats  # the same as weights on demand


class WorkingSet(NamedTuple):
    """Each sum is a row, or with a cost one row for each cut. The families' members follow."""

    cuts: tuple[Cut, ...]
    members: tuple[Members, ...]  # of each family
    request: Any  # for the evaluator
    functions: Members  # of the sums' rows
    cut_of_row: Members  # or −1
    weights: Floats  # (those rows, segments × measures)
    constants: Floats  # that the cuts add to them

    @classmethod
    def of(
        cls,
        sums: Members,
        weights: Floats,
        cost: Floats,
        cuts: Sequence[Cut],
        members: Sequence[Members],
        request: Any,
    ) -> Self:
        """Each function has weights by segment and measure, and one on the cost."""
        rows = [(f, n) for f in sums for n in (cost[f] and range(len(cuts))) or [-1]]
        functions, cut_of_row = np.array(rows, np.intp).reshape(-1, 2).T.copy()
        on_cuts = cost[functions, None] * (cut_of_row[:, None] == np.arange(len(cuts)))
        _, segments, count = weights.shape
        own = np.empty((len(rows), segments, count + len(cuts)))
        own[:, :, :count], own[:, :, count:] = weights[functions], on_cuts[:, None]
        own = own.reshape(len(rows), segments * own.shape[2])
        constants = on_cuts @ [cut.constant for cut in cuts]
        return cls(tuple(cuts), tuple(members), request, functions, cut_of_row, own, constants)

    def binding(self, multipliers: Floats) -> tuple[Sequence[Cut], Floats]:
        """Return the cuts that have multipliers, or else all; and the multipliers that are left."""
        of_row = self.cut_of_row
        kept = sorted({*of_row[multipliers[: len(of_row)] != 0].tolist()} - {-1})
        if not 0 < len(kept) < len(self.cuts):
            return self.cuts, multipliers
        dropped = np.flatnonzero(~np.isin(of_row, [-1, *kept]))
        return [self.cuts[n] for n in kept], np.delete(multipliers, dropped)
