"""Choose one scanned value for each block, so that the model's rows and the rules all hold.

Multipliers alone cannot say which few fares should be free for a budget to come out even. This
mixed-integer programme can. It is exact for one scan, and for the rows that the point lists.
"""

from collections.abc import Sequence

import numpy as np

from farekern.linear import Choice, Chosen, Effort, best_choice
from farekern.matrices import Flags, assembled, diagonal, entries
from farekern.optimise.local.interface import DEFINITION
from farekern.optimise.programme import Point, Programme
from farekern.optimise.search import options
from farekern.optimise.search.scan import Scan


def best_mix(
    programme: Programme,
    point: Point,
    scans: Sequence[Scan],
    allowed: Flags,
    bar: float,
    effort: Effort,
) -> Chosen:
    """Return the fares, if they promise an objective above `bar`. The scans start from the point.

    Each block of the first takes one trial that is `allowed`, (trials, blocks). Those of the
    others may lie between their trials. Fares that nobody pays give way to the rules.
    """
    region, (function, values, jacobian, room) = programme.context.region, point.rows
    x, rules, ruled = point.x, region.matrix(True), region.ruled(point.x)
    scale = options.SHARPNESS / np.append(point.sizes, 1)[function]
    is_objective = (function < programme.objectives) & (function != DEFINITION)
    level = values[is_objective].min()
    values = (values - is_objective * level) * scale

    allowed = allowed & scans[0].allowed
    if not allowed.any(axis=0).all():
        return Chosen(None, True)
    masks = [allowed, *(np.ones(scan.shape, bool) for scan in scans[1:])]
    taken = [(scan, *mask.nonzero()) for scan, mask in zip(scans, masks, strict=True)]
    gains = np.array(
        [
            np.concatenate([scan.gains(weights)[trial, block] for scan, trial, block in taken])
            for one in np.eye(len(values))
            for weights in [programme.lagrangian(point.state, point, one)]
        ]
    )
    moves, sets, first = [], [], 0
    for (scan, trial, block), mask in zip(taken, masks, strict=True):
        column, own = first + mask.cumsum().reshape(mask.shape) - 1, scan.blocks.of_fare
        at, fare = (mask[:, own] & (own >= 0)).nonzero()
        moves.append((fare, column[at, own[fare]], scan.fares[at, fare] - x[fare]))
        sets.append(block + (sets[-1].max() + 1 if sets else 0))
        first += len(trial)
    scanned = np.any([scan.blocks.of_fare >= 0 for scan in scans], axis=0)
    loose = np.flatnonzero(~programme.context.paid & ~scanned)
    moves.append((loose, first + np.arange(len(loose)), 1.0))
    set_of, top = np.concatenate(sets), len(values) + len(ruled)
    count, width = set_of.max() + 1, first + len(loose) + room.shape[1] + 1
    moved = entries(moves).matrix((len(x), width), True)
    blocks = [
        (gains * scale[:, None], 0, 0),
        (jacobian[:, len(x) :] * scale[:, None], 0, first + len(loose)),
        (-1.0 * is_objective[:, None], 0, width - 1),
        (rules @ moved, len(values), 0),
        (diagonal(np.ones(count), True)[:, set_of], top, 0),
    ]
    row_limits = [
        [-values, values + np.inf],
        np.array([region.rule_lower, region.rule_upper]) - ruled,
        np.ones((2, count)),
    ]
    limits = [
        np.tile([[0], [1]], first),
        (np.array([region.lower, region.upper]) - x)[:, loose],
        room,
        [[-np.inf], [np.inf]],
    ]
    matrix, whole = assembled((top + count, width), blocks, True), np.arange(width) < allowed.sum()
    choice = Choice(matrix, np.hstack(row_limits), np.hstack(limits), sets[0])
    least = (bar - level) * scale[is_objective][0]
    amounts, exhausted = best_choice(choice, least, effort)
    fares = None if amounts is None else x + moved @ np.where(whole, amounts.round(), amounts)
    return Chosen(fares, exhausted)
