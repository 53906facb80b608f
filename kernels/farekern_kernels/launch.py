"""Choose the kernel for a tariff, and run it."""

from typing import NamedTuple

import numpy as np

from farekern_kernels.affine import affine_blocks, affine_parallel
from farekern_kernels.affine_hessian import affine_hessian_blocks, affine_hessian_parallel
from farekern_kernels.calibration import calibrate_blocks, calibrate_parallel
from farekern_kernels.chain import add_partials
from farekern_kernels.general import general_blocks, general_parallel
from farekern_kernels.hessian import hessian_blocks, hessian_parallel
from farekern_kernels.layout import (
    LEMMA2,
    TOTALS,
    Bends,
    Floats,
    Indices,
    Partials,
    Prices,
    Program,
    Request,
    Riders,
)
from farekern_kernels.threads import run, useful_threads

# More tickets would not fit the registers, and each number of tickets is compiled apart.
MOST_AFFINE_TICKETS = 8


class Sums(NamedTuple):
    measures: Floats  # (TOTALS + further measures, 1 + fares): a value, then its slopes
    by_row: Floats  # (TOTALS, rows); the benefits only if requested
    by_ticket: Floats  # (tickets, 2): demand and revenue; only with the benefits
    by_slot: Floats  # (slots × 2, rows): slopes of demand and revenue; only if requested


def _cells(riders: Riders) -> int:
    return int(riders.rows.shape[1] * riders.weights.shape[1])


def _is_geometric(riders: Riders) -> bool:
    tickets = len(riders.appeal)
    return (riders.nest == 1 or tickets == 1) and tickets <= MOST_AFFINE_TICKETS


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
    fast = affine and _is_geometric(riders)
    out = Partials(
        np.empty((TOTALS, riders.rows.shape[1])),
        np.zeros((blocks, measures)),
        np.zeros((len(prices.runs), measures)),
        np.zeros((blocks, tickets, 2)),
        np.zeros(blocks, np.bool_) if fast else np.ones(blocks, np.bool_),
        np.empty((2 * len(prices.base) * request.row_slopes, riders.rows.shape[1])),
    )
    threads, work = useful_threads(_cells(riders), threads), (fares, prices, riders, request, out)
    job = (_cells(riders), tickets, request.benefit, fast)
    if not fast or run(affine_blocks, affine_parallel, threads, blocks, job, (0,) * tickets, *work):
        run(general_blocks, general_parallel, threads, blocks, job, program, *work)
    sums = Sums(
        np.zeros((measures, 1 + len(fares))), out.values, np.zeros((tickets, 2)), out.by_slot
    )
    add_partials(prices, out, sums.measures, sums.by_ticket)
    return sums


def sum_bends(
    fares: Floats,
    prices: Prices,
    program: Program,
    riders: Riders,
    weights: Floats,
    slot_pairs: Indices,
    *,
    by_price: bool,
    affine: bool,
    threads: int,
) -> Bends:
    """Return the second derivatives (19) of the totals, each weighted row by row."""
    blocks, tickets, rows = len(prices.block_runs) - 1, len(riders.appeal), riders.rows.shape[1]
    fast = affine and _is_geometric(riders) and not by_price
    out = Bends(
        weights,
        bool(weights[LEMMA2].any()),
        slot_pairs,
        np.empty((len(slot_pairs), rows)),
        np.empty((tickets * riders.weights.shape[1] * by_price, rows)),
        np.full(blocks, not fast),
    )
    threads, work = useful_threads(_cells(riders), threads), (fares, prices, riders, out)
    job = (_cells(riders), len(slot_pairs), out.lemma2, fast)
    quick = (affine_hessian_blocks, affine_hessian_parallel, threads, blocks, job, (0,) * tickets)
    if not fast or run(*quick, *work):
        run(hessian_blocks, hessian_parallel, threads, blocks, job, program, *work)
    return out


def calibrate(
    fares: Floats, prices: Prices, program: Program, riders: Riders, log_odds: Floats, threads: int
) -> Floats:
    """Return what each row's ODDS_FIXED lacks for its share to have the observed `log_odds`."""
    shifts = np.array([log_odds])
    threads, blocks = useful_threads(_cells(riders), threads), len(prices.block_runs) - 1
    work = (program, fares, prices, riders, shifts)
    run(calibrate_blocks, calibrate_parallel, threads, blocks, (_cells(riders),), *work)
    return np.asarray(shifts[0])
