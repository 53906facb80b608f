"""Run a tariff's price programs on one vector of rows, for every number of trips.

Tables here have a row for each node, and a vector for each number of trips side by side.
"""

from farekern_kernels.jit import inner
from farekern_kernels.layout import (
    ADD,
    CEIL,
    DIVIDE,
    MAX,
    MIN,
    MULTIPLY,
    SLOT,
    SUBTRACT,
    TABLE,
    TIE,
    Floats,
    Program,
)
from farekern_kernels.simd import (
    LANES,
    absolute,
    ceiling,
    if_less,
    larger,
    load,
    smaller,
    splat,
    store,
)


@inner
def run_forward(program: Program, slots: Floats, at: int, values: Floats) -> None:
    """Set `values` for the rows at column `at` of `slots`."""
    cells = range(0, values.shape[1], LANES)
    for node in range(program.nodes.shape[0]):
        operation, a, b = program.nodes[node, 0], program.nodes[node, 1], program.nodes[node, 2]
        if operation == SLOT:
            slot = load(slots, a, at)
            for k in cells:
                store(values, node, k, slot)
        elif operation == TABLE:
            for trips in range(program.tables.shape[1]):
                store(values, node, trips * LANES, program.tables[a, trips])
        elif operation == ADD:
            for k in cells:
                store(values, node, k, load(values, a, k) + load(values, b, k))
        elif operation == SUBTRACT:
            for k in cells:
                store(values, node, k, load(values, a, k) - load(values, b, k))
        elif operation == MULTIPLY:
            for k in cells:
                store(values, node, k, load(values, a, k) * load(values, b, k))
        elif operation == DIVIDE:
            for k in cells:
                store(values, node, k, load(values, a, k) / load(values, b, k))
        elif operation == MIN:
            for k in cells:
                left, right = load(values, a, k), load(values, b, k)
                store(values, node, k, smaller(left, right))
        elif operation == MAX:
            for k in cells:
                left, right = load(values, a, k), load(values, b, k)
                store(values, node, k, larger(left, right))
        else:
            for k in cells:
                store(values, node, k, ceiling(load(values, a, k)))


@inner
def run_backward(program: Program, values: Floats, slopes: Floats) -> None:
    """Set `slopes` to the slope of each ticket's price with respect to each of its nodes."""
    cells = range(0, values.shape[1], LANES)
    for ticket in range(1, len(program.ticket_nodes)):
        for k in cells:
            store(slopes, program.ticket_nodes[ticket] - 1, k, 1.0)
    for node in range(program.nodes.shape[0] - 1, -1, -1):
        operation, a, b = program.nodes[node, 0], program.nodes[node, 1], program.nodes[node, 2]
        if operation in (ADD, SUBTRACT):
            sign = 1.0 if operation == ADD else -1.0
            for k in cells:
                store(slopes, a, k, load(slopes, node, k))
                store(slopes, b, k, load(slopes, node, k) * sign)
        elif operation == MULTIPLY:
            for k in cells:
                store(slopes, a, k, load(slopes, node, k) * load(values, b, k))
                store(slopes, b, k, load(slopes, node, k) * load(values, a, k))
        elif operation == DIVIDE:
            for k in cells:
                slope = load(slopes, node, k) / load(values, b, k)
                store(slopes, a, k, slope)
                store(slopes, b, k, slope * load(values, node, k) * -1.0)
        elif operation in (MIN, MAX):
            below = 1.0 if operation == MIN else 0.0
            for k in cells:
                left, right = load(values, a, k), load(values, b, k)
                # A tie is split evenly, as a central difference would split it.
                gap, tie = left - right, smaller(absolute(left), absolute(right)) * TIE
                share = if_less(tie, gap, 1.0 - below, if_less(tie, 0.0 - gap, below, 0.5))
                store(slopes, a, k, load(slopes, node, k) * share)
                store(slopes, b, k, load(slopes, node, k) * (1.0 - share))
        elif operation == CEIL:
            for k in cells:
                store(slopes, a, k, splat(0.0))
