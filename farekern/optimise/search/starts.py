"""Where a better optimum may lie. In a start, NaN stands for a fare that stays as it is.

A *cell* is a fare or two that no other cell's pairs pay, such as a zone's single and pass. The
other fares, such as a cap, are *shared*.

A fare can have one optimum that keeps most riders, another that keeps only those with no choice,
and a third at 0. So scans try each fare on a *ladder* of prices, from 0 up to where nobody pays it,
and at some prices near its own. They give these starts, in order:

the best mix    one scanned price for each cell, chosen so that all constraints hold
other maxima    every cell at its best other maximum, then one cell at a time
closures        one cell priced out of use, with any that the rules hold above it
other levels    a shared fare at another price, with each cell at its best; then the best mix there
sampled fares   on a small city where all pairs pay the same fares: the best random ladder points
nearby fares    with a cap or a sharp nest: all fares moved a little, by seeded random amounts
"""

from collections.abc import Iterator, Sequence
from itertools import cycle, islice
from typing import Any

import numpy as np

from farekern.model.coupling import Blocks
from farekern.optimise.evaluators import State, Weighted
from farekern.optimise.local.trust_region import Optimum
from farekern.optimise.programme import Programme
from farekern.optimise.search import options
from farekern.optimise.search.mixing import best_mix
from farekern.optimise.search.scan import Scan, line, rising
from farekern.support.matrices import Floats


def completed(start: Floats, at: Optimum) -> Floats:
    """Return the start with the fares that stay as they are at this optimum."""
    return np.where(np.isnan(start), at.point.x, start)


def revivals(programme: Programme, best: Optimum) -> Iterator[Floats]:
    """Bring the fares that nobody pays into use. Their slopes are 0, and prove nothing."""
    context, here, x = programme.context, best.point.state, best.point.x
    idle = context.out_of_use(programme.in_full(here))
    for colour in context.blocks[1] if idle.any() else ():
        if (own := idle & (colour.of_fare >= 0)).any():
            lower = (rung for rung in context.rungs() if (rung < x)[own].any())
            scan = Scan(programme, colour, [here, *line(programme, colour, x, lower)])
            found = scan.maxima(weights_at(programme, best), context.region.unit)
            yield np.where(own, scan.chosen(found.argmax(axis=0)), np.nan)


def starts_around(
    programme: Programme, best: Optimum, optima: Sequence[Optimum]
) -> Iterator[Floats]:
    """Yield the most promising first. `optima` grows as the starts are tried."""
    context, here, x = programme.context, best.point.state, best.point.x
    (groups, colours), unit = context.blocks, context.region.unit
    if not groups.size:
        return
    weights, several = weights_at(programme, best), len(colours) > 1
    (cells, main), near = context.cells, options.RIPPLES if context.rippled else options.NEAR
    shared = [colour for colour in colours if (cells.of_fare[colour.of_fare >= 0] < 0).any()]
    axes = [(colour, _axis(programme, colour, x, near), unit) for colour in (*main, *shared)]
    fresh = [(cells, own, None) for own in _afresh(programme, x, 1)] if len(main) > 1 else []
    yield from _mixed(programme, best, [own for _, own, _ in (*axes[: len(main)], *fresh)])
    moves = _moves(
        (scan := Scan(programme, blocks, [here, *own]), scan.maxima(weights, along))
        for blocks, own, along in (*axes, *fresh)
    )
    yield from islice(moves, options.FIRST_MOVES)
    yield from _hopeful_closures(programme, best, weights)
    for start in _levels(programme, best, weights, shared):
        known = len(optima)
        yield start
        for other in optima[known:]:  # its cells were chosen by another level's shadow prices
            for mix in _mixed(programme, other, _afresh(programme, other.point.x, 1)):
                yield completed(mix, other)
    if several and groups.size == cells.size == 1 and not context.large:
        yield from _sampled(programme, best)
    random = np.random.default_rng(len(optima))
    count = min(options.MOST_PERTURBED // len(x), options.MOST_PERTURBATIONS) * context.rippled
    for size in islice(cycle(options.PERTURBATIONS), count):
        yield x + size * context.region.reach(x) * random.normal(size=len(x))
    yield from moves


def around_runners_up(
    programme: Programme, best: Optimum, optima: Sequence[Optimum]
) -> Iterator[Floats]:
    """Yield the first starts around the next best optima. Other arcs are full at each, so its
    shadow prices show gains that the best one's hide."""
    below = best.value - options.SAME_LEVEL * best.point.sizes[0]  # unused fares make copies of it
    others = [own for own in optima if own.value < below and (own.feasible or own.given_up)]
    for other in sorted(others, key=lambda own: -own.value)[: options.RUNNERS_UP]:
        for start in islice(starts_around(programme, other, optima), options.STARTS_BY_RUNNER_UP):
            yield completed(start, other)


def closures(programme: Programme) -> Iterator[Floats]:
    """Price out one cell at a time, and whatever the rules hold above it. Scans miss these: each
    cell alone may lose, and only all together free a line or lower an average."""
    cells = programme.context.cells[0]
    for cell in range(min(cells.size, options.MOST_MIXED)):
        yield np.where(cells.of_fare == cell, programme.context.ladder[-1].fares, np.nan)


def _hopeful_closures(programme: Programme, best: Optimum, weights: Weighted) -> list[Floats]:
    """Return those that raise the Lagrangian, the most first. It overrates closing many cells,
    since the cost falls ever less, so the best mix may pass over the few that would gain."""
    context, x = programme.context, best.point.x
    (cells, _), dearest = context.cells, context.ladder[-1].fares
    closed = list(line(programme, cells, x, [dearest]))
    gains = Scan(programme, cells, [best.point.state, *closed]).gains(weights)[-1]
    least, hopes = options.NEWS * best.point.sizes[0], {}
    for cell in np.argsort(-gains)[: options.FIRST_MOVES * (gains > least).any()]:
        own = cells.of_fare == cell
        fares = context.region.nearest(np.where(own, dearest, x), options.HELD**own)
        if fares is not None:
            raised = np.unique(cells.of_fare[(fares > 2 * x) & (cells.of_fare >= 0)])
            hopes[gains[raised].sum()] = np.where(own, dearest, np.nan)
    return [hopes[hope] for hope in sorted(hopes)[::-1][: options.CLOSURES_TRIED] if hope > least]


def weights_at(programme: Programme, at: Optimum) -> Weighted:
    return programme.lagrangian(at.point.state, at.multipliers.point, at.multipliers.rows)


def _axis(programme: Programme, colour: Blocks, x: Floats, near: Sequence[float]) -> list[State]:
    """Move one colour over all rungs, and to these multiples of its fares."""
    context = programme.context
    far = rising(programme, colour, x, 1) if len(context.blocks[1]) > 1 else context.ladder
    return [*far, *line(programme, colour, x, (context.region.snap(x * own) for own in near))]


def _afresh(programme: Programme, x: Floats, stride: int) -> list[list[State]]:
    """Keep only the shared fares. A cell's two rise together, or one while the other is unused."""
    cells, colours = programme.context.cells
    dear = np.where(cells.of_fare >= 0, programme.context.ladder[-1].fares, x)
    lines = [(cells, x), *((colour, dear) for colour in colours if len(colours) > 1)]
    return [list(rising(programme, *own, stride)) for own in lines]


def _mixed(programme: Programme, near: Optimum, lines: Sequence[list[State]]) -> Iterator[Floats]:
    """Yield the best mix of the cells' values on these lines, if it could gain."""
    (cells, _), x = programme.context.cells, near.point.x
    if cells.size > options.MOST_MIXED:
        return
    scan = Scan(programme, cells, [near.point.state, *(s for own in lines for s in own)])
    gains = scan.gains(weights_at(programme, near))
    hope = gains.max(axis=0).sum()
    if hope > options.MIX_GAP * near.point.sizes[0]:
        mix = best_mix(programme, near.point, [scan], gains >= -hope, -np.inf, options.ROUGH).found
        yield from [] if mix is None else [np.where(mix == x, np.nan, mix)]


def _moves(maxima: Iterator[tuple[Scan, Floats]]) -> Iterator[Floats]:
    """Yield all blocks' higher maxima at once, and then one block's at a time."""
    singles: list[tuple[Any, ...]] = []
    for scan, found in maxima:
        yield scan.chosen(found.argmax(axis=0) * (found.max(axis=0) > 0))
        places = zip(*(found > options.POSSIBLE).nonzero(), strict=True)
        singles += [(found[at], scan, *at) for at in places]
    for _, scan, trial, block in sorted(singles, key=lambda single: -single[0]):
        yield scan.chosen(trial * (np.arange(scan.blocks.size) == block))


def _sampled(programme: Programme, best: Optimum) -> list[Floats]:
    """Put each colour on a rung at random, and return the best of such fares."""
    (_, colours), ladder = programme.context.blocks, programme.context.ladder
    rungs, first = np.array([state.fares for state in ladder]), programme.objectives
    drawn = np.random.default_rng(0).integers(-3, len(rungs), (options.SAMPLES, len(colours)))
    colour_of = np.argmax([colour.of_fare >= 0 for colour in colours], axis=0)
    samples = rungs[drawn.clip(0)[:, colour_of], np.arange(len(colour_of))]  # 0 more often
    merits = {}
    for point in filter(
        None, (programme.evaluate(x, best.point) for x in np.unique(samples, axis=0))
    ):
        levels = point.levels / best.point.sizes
        merit = levels[:first].min() + options.SAMPLE_PENALTY * levels[first:].min(initial=0)
        merits[round(merit / options.SAME_LEVEL)] = point.x
    return [merits[merit] for merit in sorted(merits)[::-1][: options.SAMPLES_TRIED]]


def _levels(
    programme: Programme, best: Optimum, weights: Weighted, shared: Sequence[Blocks]
) -> list[Floats]:
    """Move the shared fares, with each cell at its best for them. Return the highest levels.

    A cap or a pass may pay at another level only once the single fares have followed it.
    """
    context, heights, starts = programme.context, [], []
    cells, main = context.cells
    stride = 2 if context.large or len(main) > 1 else 1
    for moved in [c.of_fare >= 0 for c in shared] + [cells.of_fare < 0] * (len(shared) > 1):
        for rung in (state.fares for state in context.ladder[:: 1 + context.large]):
            fares = np.where(moved, rung, best.point.x)
            lines = [line(programme, cells, fares, [fares]), *_afresh(programme, fares, stride)]
            if states := [state for own in lines for state in own]:
                scan = Scan(programme, cells, [states[0], *states])
                gains = scan.gains(weights)[1:]
                heights.append(scan.height(weights) + gains.max(axis=0).sum())
                starts.append(np.where(moved, rung, scan.chosen(1 + gains.argmax(axis=0))))
                unused = all(context.deserted(state)[moved].all() for state in states)
                if unused and (rung >= best.point.x)[moved].all():
                    break
    # Levels of one height are those at which nobody pays the shared fare.
    steps = np.round(np.array(heights) / (options.SAME_LEVEL * best.point.sizes[0]))
    return [starts[n] for n in np.unique(-steps, return_index=True)[1][: options.LEVELS_TRIED]]
