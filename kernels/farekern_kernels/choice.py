"""The choice among tickets, cell by cell and shifted by the maximum: right at any utility.

Nothing here depends on the pair but through its prices, so rows that face the same prices share
one answer. It is the table `terms`, by cell, whose rows are named below.
"""

from typing import NamedTuple

from farekern_kernels.chain import scratch, stride
from farekern_kernels.elementary import exp, log
from farekern_kernels.jit import helper, inlined, inner
from farekern_kernels.layout import (
    DAMPING,
    TRIP_DAMPING,
    Floats,
    Program,
    Riders,
)
from farekern_kernels.program import run_backward, run_forward
from farekern_kernels.simd import (
    LANES,
    WIDE,
    absolute,
    fma,
    lane_sum,
    larger,
    load,
    load_wide,
    splat,
    store,
    widen,
)

# v of equation (20), p̄ and μ′. Each ticket's rows follow, and then one for each slot with a fare:
# the slope of its ticket's price.
VALUE, MEAN_PRICE, SENSITIVITY, _SHARED_ROWS = range(4)
SHARE, PRICE, _TICKET_ROWS = range(3)


class Choice(NamedTuple):
    slots: Floats  # (slots + 1, LANES) for which `terms` holds; the last is DAMPING
    nodes: Floats
    by_node: Floats
    terms: Floats


@helper
def new_choice(program: Program, riders: Riders, slots: int) -> Choice:
    known, nodes = scratch(slots + 1, LANES), len(program.nodes)
    store(known, slots, 0, -1.0)  # no damping is this
    terms = scratch(slot_row(riders, len(program.fare_slots)), stride(riders))
    return Choice(known, scratch(nodes, WIDE), scratch(nodes, WIDE), terms)


@inlined
def ticket_row(ticket: int) -> int:
    return _SHARED_ROWS + _TICKET_ROWS * ticket


@inlined
def slot_row(riders: Riders, slot: int) -> int:
    return int(ticket_row(len(riders.appeal)) + slot)


@inner
def choose_tickets(program: Program, riders: Riders, choice: Choice) -> None:
    """Fill `terms` by equation (2), from `choice.slots`."""
    slots, nodes, by_node, terms = choice
    by_cell, sharpness = riders.by_cell, 1.0 / riders.nest
    pair_mu = widen(load(slots, len(slots) - 1, 0) * riders.mu)
    every_k = range(0, by_cell.shape[1], WIDE)
    # Short loops let the processor overlap one vector's `exp` or `log` with the next.
    for k in every_k:
        run_forward(program, slots, k, nodes)
        run_backward(program, nodes, by_node)
        mu, best = pair_mu * load_wide(by_cell, TRIP_DAMPING, k), widen(-1e300)
        for a in range(len(riders.appeal)):
            price = load_wide(nodes, program.ticket_nodes[a + 1] - 1, 0)
            best = larger(fma(price, 0.0 - mu, riders.appeal[a]), best)
            store(terms, ticket_row(a) + PRICE, k, price)
        for slot in range(len(program.fare_slots)):
            slope = load_wide(by_node, program.fare_slots[slot, 0], 0)
            store(terms, slot_row(riders, slot), k, slope)
        store(terms, VALUE, k, best)
        store(terms, SENSITIVITY, k, mu)
    for a in range(len(riders.appeal)):
        for k in every_k:
            price, mu = load_wide(terms, ticket_row(a) + PRICE, k), load_wide(terms, SENSITIVITY, k)
            behind = fma(price, 0.0 - mu, riders.appeal[a]) - load_wide(terms, VALUE, k)
            store(terms, ticket_row(a) + SHARE, k, exp(behind * sharpness))
    for k in every_k:
        total, mean = widen(0.0), widen(0.0)
        for a in range(len(riders.appeal)):
            total += load_wide(terms, ticket_row(a) + SHARE, k)
        scale = 1.0 / total
        store(terms, VALUE, k, fma(log(total), riders.nest, load_wide(terms, VALUE, k)))
        for a in range(len(riders.appeal)):
            share = load_wide(terms, ticket_row(a) + SHARE, k) * scale
            mean = fma(share, load_wide(terms, ticket_row(a) + PRICE, k), mean)
            store(terms, ticket_row(a) + SHARE, k, share)
        store(terms, MEAN_PRICE, k, mean)


@inner
def choose_for_rows(
    program: Program, riders: Riders, slots: Floats, at: int, row: int, choice: Choice
) -> None:
    """Do so for the vector of rows at column `at` of a block's slots, unless it is as the last."""
    known, change = choice.slots, splat(0.0)
    for slot in range(len(known)):
        own = load(slots, slot, at) if slot < len(slots) else load(riders.rows, DAMPING, row)
        change += absolute(own - load(known, slot, 0))
        store(known, slot, 0, own)
    if lane_sum(change) != 0:
        choose_tickets(program, riders, choice)
