"""From fares to slots, and from slopes by slot back to slopes by fare."""

import numpy as np

from farekern_kernels.jit import helper, inlined, inner, kernel
from farekern_kernels.layout import (
    BLOCK,
    FARE,
    FIRST,
    LEMMA2,
    STOP,
    TERM,
    TERM_SLOT,
    TOTALS,
    Floats,
    Partials,
    Prices,
    Request,
    Riders,
)
from farekern_kernels.simd import (
    LANES,
    Vector,
    fma,
    if_less,
    lane_numbers_from,
    lane_sum,
    load,
    splat,
    store,
)


@inlined
def block_rows(prices: Prices, block: int) -> tuple[int, int]:
    return block * BLOCK, min((block + 1) * BLOCK, prices.base.shape[1])


@inlined
def _coefficients(prices: Prices, term: int, row: int, first: int, stop: int) -> Vector:
    """Return a term's coefficients at the vector that starts at `row`, and 0 outside the run."""
    found = load(prices.coefficients, term, row)
    if row < first or row + LANES > stop:
        rows = lane_numbers_from(row)
        return if_less(rows, first, 0.0, if_less(rows, stop, found, 0.0))
    return found


@inner
def fill_slots(fares: Floats, prices: Prices, block: int, slots: Floats) -> None:
    """Set `slots`, (slots, BLOCK), to their values in one block."""
    start, end = block_rows(prices, block)
    for slot in range(prices.base.shape[0]):
        for row in range(start, end, LANES):
            store(slots, slot, row - start, load(prices.base, slot, row))
    runs = prices.runs
    for run in range(prices.block_runs[block], prices.block_runs[block + 1]):
        term, slot, first, stop = (
            runs[run, TERM],
            runs[run, TERM_SLOT],
            runs[run, FIRST],
            runs[run, STOP],
        )
        fare = fares[runs[run, FARE]]
        for row in range(first & -LANES, stop, LANES):
            coefficients = _coefficients(prices, term, row, first, stop)
            store(slots, slot, row - start, fma(coefficients, fare, load(slots, slot, row - start)))


@inner
def sum_block(prices: Prices, request: Request, block: int, slopes: Floats, out: Partials) -> None:
    """Sum each measure over a block, and its slope over each run.

    slopes  (slots × TOTALS, BLOCK)  d total / d slot, in row `slot * TOTALS + total`
    """
    start, end = block_rows(prices, block)
    for kept in range(len(out.by_slot)):
        for row in range(start, end, LANES):
            store(out.by_slot, kept, row, load(slopes, kept // 2 * TOTALS + kept % 2, row - start))
    runs = prices.runs
    for measure in range(out.by_block.shape[1]):
        if measure >= LEMMA2 and measure < TOTALS and not request.benefit:
            continue
        weighted = measure - TOTALS
        total = measure if weighted < 0 else request.weighted_total[weighted]
        sums = splat(0.0)
        for row in range(start, end, LANES):
            weight = splat(1.0) if weighted < 0 else load(request.weights, weighted, row)
            sums = fma(weight, load(out.values, total, row), sums)
        out.by_block[block, measure] = lane_sum(sums)
        for run in range(prices.block_runs[block], prices.block_runs[block + 1]):
            term, first, stop = runs[run, TERM], runs[run, FIRST], runs[run, STOP]
            source = runs[run, TERM_SLOT] * TOTALS + total
            sums = splat(0.0)
            for row in range(first & -LANES, stop, LANES):
                weight = _coefficients(prices, term, row, first, stop)
                if weighted >= 0:
                    weight *= load(request.weights, weighted, row)
                sums = fma(weight, load(slopes, source, row - start), sums)
            out.by_run[run, measure] = lane_sum(sums)


@kernel
def add_partials(prices: Prices, partials: Partials, measures: Floats, by_ticket: Floats) -> None:
    """Add the blocks, in order, to `measures` (measures, 1 + fares): a value, then its slopes."""
    for block in range(partials.by_block.shape[0]):
        for measure in range(measures.shape[0]):
            measures[measure, 0] += partials.by_block[block, measure]
        for ticket in range(by_ticket.shape[0]):
            for total in range(2):
                by_ticket[ticket, total] += partials.by_ticket[block, ticket, total]
    for run in range(prices.runs.shape[0]):
        for measure in range(measures.shape[0]):
            measures[measure, 1 + prices.runs[run, FARE]] += partials.by_run[run, measure]


@inlined
def stride(riders: Riders) -> int:
    """Return the columns to allocate by cell. Rows that lie 4 KiB apart would evict each other."""
    return int(riders.by_cell.shape[1] + LANES)


@helper
def scratch(rows: int, columns: int) -> Floats:
    """Return a table of zeros that starts on a vector's edge, so that no load spans cache lines."""
    memory = np.zeros(rows * columns + LANES)
    skip = -(np.int64(memory.ctypes.data) >> 3) & (LANES - 1)
    return memory[skip : skip + rows * columns].reshape(rows, columns)
