"""Calibration, equation (5): the shift of each row's log-odds that gives its observed share."""

from numba import prange

from farekern_kernels.chain import block_rows, fill_slots, scratch
from farekern_kernels.choice import VALUE, choose_for_rows, new_choice
from farekern_kernels.elementary import log, logistic
from farekern_kernels.jit import inner, kernel, parallel_kernel
from farekern_kernels.layout import (
    BLOCK,
    COUNTED,
    ODDS_FIXED,
    ODDS_PER_TRIP,
    TRIPS,
    Floats,
    Prices,
    Program,
    Riders,
)
from farekern_kernels.queue import Queue, take_blocks
from farekern_kernels.simd import (
    LANES,
    WIDE,
    Vector,
    absolute,
    add_parts,
    fma,
    if_less,
    lane_max,
    larger,
    load,
    load_wide,
    smaller,
    splat,
    store,
    widen,
)

_TINY = 1e-150
_MOST_STEPS = 400  # enough to bisect any bracket down to the last bit


@inner
def _find_shift(target: Vector, by_cell: Floats, log_odds: Floats) -> Vector:
    """Newton's method on the log-odds of the overall share, inside a shrinking bracket."""
    low, high, mean, mass = splat(1e300), splat(-1e300), splat(0.0), splat(0.0)
    for k in range(0, log_odds.shape[1], LANES):
        gap, weight = target - load(log_odds, 0, k), load(by_cell, COUNTED, k)
        low, high = smaller(gap, low), larger(gap, high)
        mean, mass = fma(gap, weight, mean), mass + weight
    shift, last_miss, moving = mean / mass, splat(1e300), splat(1.0)
    for _ in range(_MOST_STEPS):
        riding = driving = slope = splat(_TINY)
        for k in range(0, log_odds.shape[1], WIDE):
            transit, car = logistic(load_wide(log_odds, 0, k) + widen(shift))[1:]
            transit *= load_wide(by_cell, COUNTED, k)
            riding += add_parts(transit)
            driving += add_parts(car * load_wide(by_cell, COUNTED, k))
            slope += add_parts(transit * car)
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
    slots, log_odds = scratch(len(prices.base), BLOCK), scratch(1, riders.by_cell.shape[1])
    choice = new_choice(program, riders, len(slots))
    first, stop = take_blocks(queue)
    while first < stop:
        for block in range(first, stop):
            start, end = block_rows(prices, block)
            fill_slots(fares, prices, block, slots)
            for row in range(start, end, LANES):
                choose_for_rows(program, riders, slots, row - start, row, choice)
                fixed = load(riders.rows, ODDS_FIXED, row)
                per_trip = load(riders.rows, ODDS_PER_TRIP, row)
                for k in range(0, log_odds.shape[1], LANES):
                    free = fma(per_trip, load(riders.by_cell, TRIPS, k), fixed)
                    store(log_odds, 0, k, free + load(choice.terms, VALUE, k))
                store(shifts, 0, row, _find_shift(load(shifts, 0, row), riders.by_cell, log_odds))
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
