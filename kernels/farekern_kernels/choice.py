"""The choice among tickets, cell by cell and shifted by the maximum: right at any utility."""

from farekern_kernels.elementary import exp, log
from farekern_kernels.jit import inlined, inner
from farekern_kernels.layout import DAMPING, ODDS_FIXED, ODDS_PER_TRIP, Floats, Program, Riders
from farekern_kernels.simd import (
    LANES,
    Vector,
    absolute,
    fma,
    if_less,
    larger,
    load,
    splat,
    store,
)

# Rows of `cells`, which has a vector for each number of trips. Ticket a's share of transit is in
# row SHARES + a.
LOG_ODDS, MEAN_PRICE, SHARES = range(3)


@inlined
def logistic(z: Vector) -> tuple[Vector, Vector, Vector]:
    """Return e^−|z|, and the shares of transit and of the car at log-odds z."""
    t = exp(0.0 - absolute(z))
    more = 1.0 / (t + 1.0)
    less = t * more
    return t, if_less(z, 0.0, less, more), if_less(z, 0.0, more, less)


@inner
def choose_tickets(
    program: Program, riders: Riders, row: int, nodes: Floats, cells: Floats
) -> None:
    """Fill `cells` by equation (2), from the prices in `nodes`."""
    tickets = len(program.ticket_nodes) - 1
    every_k = range(0, cells.shape[1], LANES)
    for k in every_k:
        store(cells, LOG_ODDS, k, -1e300)
        store(cells, MEAN_PRICE, k, 0.0)
    mu = load(riders.rows, DAMPING, row) * riders.mu
    for a in range(tickets):
        price, appeal = program.ticket_nodes[a + 1] - 1, riders.appeal[a]
        for trips in range(riders.damping.shape[1]):
            k = trips * LANES
            utility = fma(load(nodes, price, k), mu * -riders.damping[0, trips], appeal)
            store(cells, SHARES + a, k, utility)
            store(cells, LOG_ODDS, k, larger(utility, load(cells, LOG_ODDS, k)))
    sharpness = 1.0 / riders.nest
    for a in range(tickets):
        for k in every_k:
            behind_best = load(cells, SHARES + a, k) - load(cells, LOG_ODDS, k)
            store(cells, SHARES + a, k, exp(behind_best * sharpness))
    fixed, per_trip = load(riders.rows, ODDS_FIXED, row), load(riders.rows, ODDS_PER_TRIP, row)
    for k in every_k:
        total = splat(0.0)
        for a in range(tickets):
            total += load(cells, SHARES + a, k)
        scale, mean = 1.0 / total, splat(0.0)
        for a in range(tickets):
            share = load(cells, SHARES + a, k) * scale
            store(cells, SHARES + a, k, share)
            mean = fma(share, load(nodes, program.ticket_nodes[a + 1] - 1, k), mean)
        store(cells, MEAN_PRICE, k, mean)
        best = load(cells, LOG_ODDS, k) + fma(per_trip, k // LANES + 1, fixed)
        store(cells, LOG_ODDS, k, fma(log(total), riders.nest, best))
