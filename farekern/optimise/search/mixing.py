"""Choose one scanned value for each block, so that the model's rows and the rules all hold.

Multipliers alone cannot say which few fares should be free for a budget to come out even. This
mixed-integer programme can. It is exact for the rows that the optimum lists.
"""

from collections.abc import Sequence

import numpy as np

from farekern.linear import best_choice
from farekern.matrices import Floats, dense
from farekern.model.coupling import Blocks
from farekern.optimise.local.interface import DEFINITION
from farekern.optimise.programme import Point, Programme
from farekern.optimise.quantities import State
from farekern.optimise.search import options
from farekern.optimise.search.scan import Scan


def best_mix(
    programme: Programme,
    point: Point,
    blocks: Blocks,
    states: Sequence[State],
    merits: Floats,
    gap: float,
) -> Floats:
    """Return fares, NaN where they stay. The first state is the point's own.

    `merits`, by state and block, says which choices to keep if they are too many; −∞ bars one.
    """
    ranks = np.argsort(np.argsort(-merits, axis=0, kind="stable"), axis=0)
    trial, block = ((ranks < options.MOST_CHOICES / blocks.size) & (merits > -np.inf)).nonzero()
    if blocks.size > options.MOST_MIXED or not len(trial):
        return np.full(len(point.x), np.nan)
    region, (function, values, jacobian, room) = programme.context.region, point.rows
    scans = [
        Scan.of(blocks, states, programme.lagrangian(point.state, point, one))
        for one in np.eye(len(values))
    ]
    scale = options.SHARPNESS / np.append(point.sizes, 1)[function]
    is_objective = (function < programme.objectives) & (function != DEFINITION)
    values = values * scale - is_objective * (values * scale)[is_objective].min()
    moves = (scans[0].fares - point.x)[trial] * (blocks.of_fare == block[:, None])
    choices = np.vstack(
        [
            [scan.gains[trial, block] for scan in scans] * scale[:, None],
            region.matrix(False) @ moves.T,
        ]
    )
    others = np.zeros((len(choices), room.shape[1] + 1))
    others[: len(values)] = np.column_stack(
        [dense(jacobian)[:, len(point.x) :] * scale[:, None], -1.0 * is_objective]
    )
    ruled = region.ruled(point.x)
    limits = np.hstack(
        [[-values, values + np.inf], [region.rule_lower - ruled, region.rule_upper - ruled]]
    )
    taken = best_choice(
        block,
        choices,
        others,
        limits,
        np.column_stack([room, [-np.inf, np.inf]]),
        gap * options.SHARPNESS,
    )
    return scans[0].chosen(np.bincount(block, trial * taken, blocks.size).astype(int))
