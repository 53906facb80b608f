"""Run a tariff's price programs on one wide vector of cells. Tables have a row for each node."""

from farekern_kernels.jit import inlined
from farekern_kernels.layout import (
    ADD,
    CEIL,
    DIVIDE,
    MAX,
    MIN,
    MULTIPLY,
    ON_STEP,
    SLOT,
    SUBTRACT,
    TABLE,
    TIE,
    Floats,
    Program,
)
from farekern_kernels.simd import (
    absolute,
    ceiling,
    if_less,
    larger,
    load,
    load_wide,
    smaller,
    store,
    widen,
)


@inlined
def run_forward(program: Program, slots: Floats, k: int, values: Floats) -> None:
    """Set `values` for the cells from column k. `slots` has a vector for each."""
    for node in range(len(program.nodes)):
        operation, a, b = program.nodes[node, 0], program.nodes[node, 1], program.nodes[node, 2]
        if operation == SLOT:
            value = widen(load(slots, a, 0))
        elif operation == TABLE:
            value = load_wide(program.tables, a, k)
        else:
            left, right = load_wide(values, a, 0), load_wide(values, b, 0)
            if operation == ADD:
                value = left + right
            elif operation == MULTIPLY:
                value = left * right
            elif operation == SUBTRACT:
                value = left - right
            elif operation == DIVIDE:
                value = left / right
            elif operation == MIN:
                value = smaller(left, right)
            elif operation == MAX:
                value = larger(left, right)
            else:
                value = ceiling(left - smaller(absolute(left) * TIE + ON_STEP, 0.25))
        store(values, node, 0, value)


@inlined
def run_backward(program: Program, values: Floats, slopes: Floats) -> None:
    """Set `slopes` to the slope of each ticket's price with respect to each of its nodes."""
    for ticket in range(1, len(program.ticket_nodes)):
        store(slopes, program.ticket_nodes[ticket] - 1, 0, widen(1.0))
    for node in range(len(program.nodes) - 1, -1, -1):
        operation, a, b = program.nodes[node, 0], program.nodes[node, 1], program.nodes[node, 2]
        if operation in (SLOT, TABLE):
            continue
        slope = load_wide(slopes, node, 0)
        if operation == CEIL:
            store(slopes, a, 0, widen(0.0))
            continue
        left, right = load_wide(values, a, 0), load_wide(values, b, 0)
        if operation == ADD:
            by_left, by_right = slope, slope
        elif operation == MULTIPLY:
            by_left, by_right = slope * right, slope * left
        elif operation in (MIN, MAX):
            # A tie is split evenly, as a central difference would split it.
            gap, tie = left - right, smaller(absolute(left), absolute(right)) * TIE
            below = 1.0 if operation == MIN else 0.0
            share = if_less(tie, gap, 1.0 - below, if_less(tie, 0.0 - gap, below, 0.5))
            by_left, by_right = slope * share, slope * (1.0 - share)
        elif operation == SUBTRACT:
            by_left, by_right = slope, 0.0 - slope
        else:
            by_left = slope / right
            by_right = 0.0 - by_left * load_wide(values, node, 0)
        store(slopes, a, 0, by_left)
        store(slopes, b, 0, by_right)
