"""Calibration, equation (5): the shift of each row's log-odds that gives its observed share."""

from numba import prange

from farekern_kernels.chain import block_rows, fill_slots, scratch
from farekern_kernels.choice import LOG_ODDS, SHARES, choose_tickets, logistic
from farekern_kernels.elementary import log
from farekern_kernels.jit import inner, kernel, parallel_kernel
from farekern_kernels.layout import BLOCK, COUNTED, Floats, Prices, Program, Riders
from farekern_kernels.program import run_forward
from farekern_kernels.queue import Queue, take_blocks
from farekern_kernels.simd import (
    LANES,
    Vector,
    absolute,
    fma,
    if_less,
    lane_max,
    larger,
    load,
    smaller,
    splat,
    store,
)

_TINY = 1e-150
_MOST_STEPS = 400  # enough to bisect any bracket down to the last bit


@inner
def _find_shift(target: Vector, weights: Floats, cells: Floats) -> Vector:
    """Newton's method on the log-odds of the overall share, inside a shrinking bracket."""
    low, high, mean, mass = splat(1e300), splat(-1e300), splat(0.0), 0.0
    for trips in range(weights.shape[1]):
        gap = target - load(cells, LOG_ODDS, trips * LANES)
        low, high = smaller(gap, low), larger(gap, high)
        mean = fma(gap, weights[COUNTED, trips], mean)
        mass += weights[COUNTED, trips]
    shift, last_miss, moving = mean / mass, splat(1e300), splat(1.0)
    for _ in range(_MOST_STEPS):
        riding = driving = slope = splat(_TINY)
        for trips in range(weights.shape[1]):
            transit, car = logistic(load(cells, LOG_ODDS, trips * LANES) + shift)[1:]
            transit *= weights[COUNTED, trips]
            riding += transit
            driving = fma(car, weights[COUNTED, trips], driving)
            slope = fma(transit, car, slope)
        excess = log(riding / driving) - target
        miss = absolute(excess)
        low, high = if_less(excess, 0.0, shift, low), if_less(excess, 0.0, high, shift)
        newton = shift - excess * riding * driving / (slope * mass)
        middle = (low + high) * 0.5
        proposed = if_less(newton, low, middle, if_less(high, newton, middle, newton))
        proposed = if_less(miss, last_miss * 0.5, proposed, middle)
        moving = if_less(miss, 1e-14, 0.0, moving)
        step = (proposed - shift) * moving
        shift, last_miss = shift + step, miss
        # After a Newton step this short, the error is its square.
        tolerance = if_less(absolute(proposed - newton), _TINY, 1e-8, 0.0)
        moving = if_less(fma(absolute(shift), 4e-16, tolerance), absolute(step), moving, 0.0)
        if lane_max(moving) == 0.0:
            break
    return shift


@kernel
def calibrate_blocks(
    queue: Queue,
    program: Program,
    fares: Floats,
    prices: Prices,
    riders: Riders,
    shifts: Floats,
) -> None:
    """Replace the observed log-odds in `shifts`, (1, rows), with −μy, block by block."""
    columns = riders.weights.shape[1] * LANES
    slots = scratch(len(prices.base), BLOCK)
    nodes = scratch(len(program.nodes), columns)
    cells = scratch(SHARES + len(riders.appeal), columns)
    first, stop = take_blocks(queue)
    while first < stop:
        for block in range(first, stop):
            start, end = block_rows(prices, block)
            fill_slots(fares, prices, block, slots)
            for row in range(start, end, LANES):
                run_forward(program, slots, row - start, nodes)
                choose_tickets(program, riders, row, nodes, cells)
                store(shifts, 0, row, _find_shift(load(shifts, 0, row), riders.weights, cells))
        first, stop = take_blocks(queue)


@parallel_kernel
def calibrate_parallel(
    threads: int,
    queue: Queue,
    program: Program,
    fares: Floats,
    prices: Prices,
    riders: Riders,
    shifts: Floats,
) -> None:
    for _ in prange(threads):
        calibrate_blocks(queue, program, fares, prices, riders, shifts)
