"""Choose a kernel and a number of threads, and run it."""

import os
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from farekern_kernels.affine import affine_parallel, affine_share
from farekern_kernels.calibration import calibrate_parallel, calibrate_share
from farekern_kernels.chain import add_partials
from farekern_kernels.general import general_parallel, general_share
from farekern_kernels.layout import TOTALS, Floats, Partials, Prices, Program, Request, Riders

# With fewer cells than this, waking a thread costs about as much as it saves.
CELLS_PER_THREAD = 60_000
# More tickets would not fit the registers, and each number of tickets is compiled apart.
MOST_AFFINE_TICKETS = 8

# Numba's fallback threading layer aborts the process if two threads launch at once.
_launching = threading.Lock()
_most_threads: int = numba.config.NUMBA_NUM_THREADS
_launched = False


def _after_fork() -> None:
    # OpenMP ends a forked child that uses it after its parent has.
    global _most_threads
    if _launched:
        _most_threads = 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def _start_threads() -> None:
    """Have idle threads sleep soon. By default they spin for long, and starve a busy core."""
    global _launched
    chosen = "GOMP_SPINCOUNT" in os.environ or "OMP_WAIT_POLICY" in os.environ
    if not chosen:
        os.environ["GOMP_SPINCOUNT"] = "10000"
    numba.get_num_threads()  # loads the threading layer, which reads the variable once
    if not chosen:
        del os.environ["GOMP_SPINCOUNT"]
    _launched = True


class Sums(NamedTuple):
    measures: Floats  # (TOTALS + further measures, 1 + fares): a value, then its slopes
    by_row: Floats  # (TOTALS, rows); the benefits only if requested
    by_ticket: Floats  # (tickets, 2): demand and revenue; only with the benefits


def _shares(riders: Riders, threads: int) -> int:
    cells = riders.rows.shape[1] * riders.weights.shape[1]
    return max(1, min(threads, cells // CELLS_PER_THREAD, _most_threads))


def _run(serial: Callable[..., Any], parallel: Callable[..., Any], shares: int, *args: Any) -> Any:
    if shares == 1:
        return serial(0, 1, *args)
    with _launching:
        if not _launched:
            _start_threads()
        before = numba.get_num_threads()
        if before == shares:
            return parallel(shares, *args)
        numba.set_num_threads(shares)
        try:
            return parallel(shares, *args)
        finally:
            numba.set_num_threads(before)


def sum_totals(
    fares: Floats,
    prices: Prices,
    program: Program,
    riders: Riders,
    request: Request,
    *,
    affine: bool,
    threads: int,
) -> Sums:
    """Return the totals, equations (3) to (7), and their slopes with respect to the fares."""
    blocks, tickets = len(prices.block_runs) - 1, len(riders.appeal)
    measures = TOTALS + len(request.weights)
    fast = affine and (riders.nest == 1 or tickets == 1) and tickets <= MOST_AFFINE_TICKETS
    out = Partials(
        np.empty((TOTALS, riders.rows.shape[1])),
        np.zeros((blocks, measures)),
        np.zeros((len(prices.runs), measures)),
        np.zeros((blocks, tickets, 2)),
        np.zeros(blocks, np.bool_) if fast else np.ones(blocks, np.bool_),
    )
    shares, work = _shares(riders, threads), (fares, prices, riders, request, out)
    if not fast or _run(affine_share, affine_parallel, shares, (0,) * tickets, *work):
        _run(general_share, general_parallel, shares, program, *work)
    sums = Sums(np.zeros((measures, 1 + len(fares))), out.values, np.zeros((tickets, 2)))
    add_partials(prices, out, sums.measures, sums.by_ticket)
    return sums


def calibrate(
    fares: Floats, prices: Prices, program: Program, riders: Riders, log_odds: Floats, threads: int
) -> Floats:
    """Return what each row's ODDS_FIXED lacks for its share to have the observed `log_odds`."""
    shifts = np.array([log_odds])
    work = (program, fares, prices, riders, shifts)
    _run(calibrate_share, calibrate_parallel, _shares(riders, threads), *work)
    return np.asarray(shifts[0])
