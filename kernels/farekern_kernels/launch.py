"""Choose the kernel for a tariff, and run it."""

from typing import NamedTuple

import numpy as np

from farekern_kernels.affine import Nest, affine_blocks, affine_parallel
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
    Partials,
    Prices,
    Program,
    Request,
    Riders,
)
from farekern_kernels.simd import LANES, WIDE
from farekern_kernels.threads import SELDOM, run, useful_threads

# More tickets would not fit the registers, and each number of tickets is compiled apart.
MOST_AFFINE_TICKETS = 8


class Sums(NamedTuple):
    measures: Floats  # (TOTALS + further measures, 1 + fares): a value, then its slopes
    by_row: Floats  # (TOTALS, rows); the benefits only if requested
    by_ticket: Floats  # (tickets, 2): demand and revenue; only with the benefits
    by_slot: Floats  # (slots × 2, rows): slopes of demand and revenue; only if requested


def by_cell(by_trips: Floats, rows_in_lanes: bool) -> Floats:
    """Lay a table, (any, N), out by cell. The padding repeats the last k."""
    repeats, count = LANES if rows_in_lanes else 1, by_trips.shape[1]
    columns = np.arange(-(-count * repeats // WIDE) * WIDE) // repeats
    return np.ascontiguousarray(by_trips[:, np.minimum(columns, count - 1)])


def _cells(riders: Riders) -> int:
    return int(riders.rows.shape[1] * riders.weights.shape[1])


def _nest(riders: Riders) -> Nest:
    return None if riders.nest == 1 or len(riders.appeal) == 1 else riders.nest


def slot_pairs(program: Program) -> int:
    return len(program.fare_slots) * (len(program.fare_slots) + 1) // 2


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
    fast = affine and tickets <= MOST_AFFINE_TICKETS
    out = Partials(
        np.empty((TOTALS, riders.rows.shape[1])),
        np.zeros((blocks, measures)),
        np.zeros((len(prices.runs), measures)),
        np.zeros((blocks, tickets, 2)),
        np.zeros(blocks, np.bool_) if fast else np.ones(blocks, np.bool_),
        np.empty((2 * len(prices.base) * request.row_slopes, riders.rows.shape[1])),
    )
    threads, work = useful_threads(_cells(riders), threads), (fares, prices, riders, request, out)
    job = (_cells(riders), tickets, request.benefit, fast, _nest(riders) is None)
    quick = (affine_blocks, affine_parallel, threads, blocks, job, (0,) * tickets, _nest(riders))
    if not fast or run(*quick, *work):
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
    *,
    by_price: bool,
    affine: bool,
    threads: int,
) -> Bends:
    """Return the second derivatives (19) of the totals, each weighted row by row."""
    blocks, tickets, rows = len(prices.block_runs) - 1, len(riders.appeal), riders.rows.shape[1]
    fast = affine and tickets <= MOST_AFFINE_TICKETS and not _nest(riders) and not by_price
    out = Bends(
        weights,
        bool(weights[LEMMA2].any()),
        np.empty((slot_pairs(program), rows)),
        np.empty((tickets * riders.weights.shape[1] * by_price, rows)),
        np.full(blocks, not fast),
    )
    threads, work = useful_threads(_cells(riders), threads), (program, fares, prices, riders, out)
    job = (_cells(riders), len(out.by_slots), out.lemma2, fast)
    quick = (affine_hessian_blocks, affine_hessian_parallel, threads, blocks, job, (0,) * tickets)
    if not fast or run(*quick, *work):
        run(hessian_blocks, hessian_parallel, threads, blocks, job, *work)
    return out


def calibrate(
    fares: Floats, prices: Prices, program: Program, riders: Riders, log_odds: Floats, threads: int
) -> Floats:
    """Return what each row's ODDS_FIXED lacks for its share to have the observed `log_odds`."""
    shifts = np.array([log_odds])
    threads, blocks = useful_threads(_cells(riders) // SELDOM, threads), len(prices.block_runs) - 1
    work = (program, fares, prices, riders, shifts)
    run(calibrate_blocks, calibrate_parallel, threads, blocks, (_cells(riders),), *work)
    return np.asarray(shifts[0])
