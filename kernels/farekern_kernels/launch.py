"""Choose the kernel for a tariff, and run it."""

from typing import NamedTuple

import numpy as np

from farekern_kernels.affine import affine_blocks, affine_parallel
from farekern_kernels.calibration import calibrate_blocks, calibrate_parallel
from farekern_kernels.chain import add_partials
from farekern_kernels.general import general_blocks, general_parallel
from farekern_kernels.layout import TOTALS, Floats, Partials, Prices, Program, Request, Riders
from farekern_kernels.threads import run, useful_threads

# More tickets would not fit the registers, and each number of tickets is compiled apart.
MOST_AFFINE_TICKETS = 8


class Sums(NamedTuple):
    measures: Floats  # (TOTALS + further measures, 1 + fares): a value, then its slopes
    by_row: Floats  # (TOTALS, rows); the benefits only if requested
    by_ticket: Floats  # (tickets, 2): demand and revenue; only with the benefits


def _cells(riders: Riders) -> int:
    return int(riders.rows.shape[1] * riders.weights.shape[1])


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
    """Return the totals, equations (3) to (7), and their slopes with respect to the fares.

    `affine` promises prices that are affine in the number of trips, and no damping.
    """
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
    threads, work = useful_threads(_cells(riders), threads), (fares, prices, riders, request, out)
    job = (_cells(riders), tickets, request.benefit, fast)
    if not fast or run(affine_blocks, affine_parallel, threads, blocks, job, (0,) * tickets, *work):
        run(general_blocks, general_parallel, threads, blocks, job, program, *work)
    sums = Sums(np.zeros((measures, 1 + len(fares))), out.values, np.zeros((tickets, 2)))
    add_partials(prices, out, sums.measures, sums.by_ticket)
    return sums


def calibrate(
    fares: Floats, prices: Prices, program: Program, riders: Riders, log_odds: Floats, threads: int
) -> Floats:
    """Return what each row's ODDS_FIXED lacks for its share to have the observed `log_odds`."""
    shifts = np.array([log_odds])
    threads, blocks = useful_threads(_cells(riders), threads), len(prices.block_runs) - 1
    work = (program, fares, prices, riders, shifts)
    run(calibrate_blocks, calibrate_parallel, threads, blocks, (_cells(riders),), *work)
    return np.asarray(shifts[0])
