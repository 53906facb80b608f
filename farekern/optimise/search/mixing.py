"""Choose one scanned value for each block, so that the model's rows and the rules all hold.

Multipliers alone cannot say which few fares should be free for a budget to come out even. This
mixed-integer programme can. It is exact for one scan, and for the rows that the point lists.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from farekern.optimise.local.interface import DEFINITION
from farekern.optimise.local.options import FEASIBILITY
from farekern.optimise.programme import Point, Programme
from farekern.optimise.search import options
from farekern.optimise.search.scan import Scan
from farekern.support.linear import Choice, Chosen, Effort, best_choice
from farekern.support.matrices import Flags, assembled, diagonal, entries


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
    rows = np.arange(len(values))
    if len(scans) == 1 or scans[0].blocks.size > options.MOST_MIXED:
        allowed = allowed & scans[0].within_limits(FEASIBILITY)
    if len(scans) == 1:  # then that settles each pair's own limit, and there may be thousands
        rows = np.flatnonzero(~np.isin(function, list(programme.pair_limits)))
        function, values, jacobian = function[rows], values[rows], jacobian[rows]
    # The limits on trips are rows on the fares themselves, like the rules. They come last.
    on_trips = np.isin(function, list(programme.trip_limits))
    order, summed = np.argsort(on_trips, kind="stable"), int((~on_trips).sum())
    rows, function, values, jacobian = rows[order], function[order], values[order], jacobian[order]
    x, rules, ruled = point.x, region.matrix(True), region.ruled(point.x)
    scale = options.SHARPNESS / np.append(point.sizes, 1)[function]
    is_objective = (function < programme.objectives) & (function != DEFINITION)
    level = values[is_objective].min()
    values = (values - is_objective * level) * scale

    if not (allowed := allowed & scans[0].allowed).any(axis=0).all():
        return Chosen(None, True)
    masks = [allowed, *(np.ones(scan.shape, bool) for scan in scans[1:])]
    taken = list(zip(scans, masks, strict=True))
    ones = (np.eye(1, len(point.rows.values), row)[0] for row in rows[:summed].tolist())
    by_row = (programme.lagrangian(point.state, point, one) for one in ones)
    gains = np.array([np.hstack([scan.gains(own)[mask] for scan, mask in taken]) for own in by_row])
    moves: list[tuple[Any, ...]] = []
    set_of = np.empty(0, np.intp)  # each column's block
    for scan, mask in taken:
        column, own = len(set_of) + mask.cumsum().reshape(mask.shape) - 1, scan.blocks.of_fare
        at, fare = (mask[:, own] & (own >= 0)).nonzero()
        moves.append((fare, column[at, own[fare]], scan.fares[at, fare] - x[fare]))
        set_of = np.append(set_of, mask.nonzero()[1] + set_of.max(initial=-1) + 1)
    first, top = len(set_of), len(values) + len(ruled)
    scanned = np.any([scan.blocks.of_fare >= 0 for scan in scans], axis=0)
    loose = np.flatnonzero(~programme.context.paid & ~scanned)
    moves.append((loose, first + np.arange(len(loose)), 1.0))
    count, width = set_of.max() + 1, first + len(loose) + room.shape[1] + 1
    moved = entries(moves).matrix((len(x), width), True)
    blocks = [
        (gains.reshape(summed, first) * scale[:summed, None], 0, 0),
        ((jacobian[summed:, : len(x)] * scale[summed:, None]) @ moved, summed, 0),
        (jacobian[:, len(x) :] * scale[:, None], 0, first + len(loose)),
        (-1.0 * is_objective[:, None], 0, width - 1),
        (rules @ moved, len(values), 0),
        (diagonal(np.ones(count), True)[:, set_of], top, 0),
    ]
    row_limits = [
        np.array([-values, values + np.inf]),
        np.array([region.rule_lower, region.rule_upper]) - ruled,
        np.ones((2, count)),
    ]
    limits = [
        np.tile([[0], [1]], first),
        (np.array([region.lower, region.upper]) - x)[:, loose],
        room,
        np.array([[-np.inf], [np.inf]]),
    ]
    matrix, whole = assembled((top + count, width), blocks, True), np.arange(width) < allowed.sum()
    choice = Choice(matrix, np.hstack(row_limits), np.hstack(limits), set_of[whole[:first]])
    least = (bar - level) * scale[is_objective][0]
    amounts, exhausted = best_choice(choice, least, effort)
    fares = None if amounts is None else x + moved @ np.where(whole, amounts.round(), amounts)
    return Chosen(fares, exhausted)
