"""Arc loads from demand, and the reverse, in time that follows the pairs, not their paths' length.

The paths from one origin share their beginnings, so they form a tree. Its unbranched stretches
recur from origin to origin, so they are kept once, in a second tree whose edges are single arcs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farekern_kernels.jit import inner, kernel
from farekern_kernels.layout import Floats, Indices

Unsigned = NDArray[np.uint32]  # Numba tests signed indices for wrapping round
PARENT, LABEL, SIBLING, CHILD = range(4)


class Routes(NamedTuple):
    """Node 0 is each tree's root, and parents come before their children."""

    ends: Unsigned  # (pairs,) the junction at which each path ends
    junctions: Unsigned  # (junctions, 2): PARENT, and as LABEL the step that ends the stretch to it
    steps: Unsigned  # (steps, 2): PARENT, and an arc as LABEL


@inner
def _child(tree: Indices, size: int, parent: int, label: int) -> int:
    """Return the child of `parent` with this label. A new one is given the number `size`."""
    node = tree[parent, CHILD]
    while node and tree[node, LABEL] != label:
        node = tree[node, SIBLING]
    if node:
        return int(node)
    tree[size, PARENT], tree[size, LABEL] = parent, label
    tree[size, SIBLING], tree[size, CHILD] = tree[parent, CHILD], 0
    tree[parent, CHILD] = size
    return size


@kernel
def _grow(
    groups: NDArray[np.int64],
    start: NDArray[np.int64],
    arcs: Indices,
    paths: Indices,
    marks: Indices,
    ends: Indices,
    junctions: Indices,
    steps: Indices,
    first_steps: Indices,
) -> tuple[int, int]:
    junction_count = step_count = 1
    for group in range(len(groups) - 1):
        size = 1
        paths[0, CHILD] = 0
        for pair in range(groups[group], groups[group + 1]):
            node = 0
            for position in range(start[pair], start[pair + 1]):
                node = _child(paths, size, node, arcs[position])
                size += node == size
            ends[pair] = node
        # marks[node] is the last junction on the way to a node, and the step reached since.
        for node in range(size):
            marks[node, 0] = marks[node, 1] = 0
        for pair in range(groups[group], groups[group + 1]):
            marks[ends[pair], 0] = ends[pair] > 0
        for node in range(1, size):
            junction, before = marks[paths[node, PARENT], 0], marks[paths[node, PARENT], 1]
            arc = paths[node, LABEL]
            if before == 0:  # the root has a child for most arcs: too many to search
                steps[0, CHILD] = first_steps[arc]
            step = _child(steps, step_count, before, arc)
            if before == 0:
                first_steps[arc] = step
            step_count += step == step_count
            if marks[node, 0] or paths[paths[node, CHILD], SIBLING]:
                junctions[junction_count, PARENT], junctions[junction_count, LABEL] = junction, step
                marks[node, 0], marks[node, 1] = junction_count, 0
                junction_count += 1
            else:
                marks[node, 0], marks[node, 1] = junction, step
        for pair in range(groups[group], groups[group + 1]):
            ends[pair] = marks[ends[pair], 0]
    return junction_count, step_count


def build_routes(origin: Indices, start: NDArray[np.int64], arcs: Indices) -> Routes:
    """Pair i travels over `arcs[start[i]:start[i + 1]]`. Any paths will do, in any order."""
    groups = np.concatenate([[0], np.flatnonzero(np.diff(origin)) + 1, [len(origin)]])
    largest = int(np.diff(start[groups]).max()) + 1
    # Room for the worst case costs nothing until it is touched.
    ends = np.zeros(len(origin), np.int32)
    junctions = np.zeros((2 * len(origin) + 1, 2), np.int32)
    steps = np.zeros((len(arcs) + 1, 4), np.int32)
    paths, marks = np.zeros((largest, 4), np.int32), np.zeros((largest, 2), np.int32)
    first_steps = np.zeros(arcs.max(initial=0) + 1, np.int32)
    work = (paths, marks, ends, junctions, steps, first_steps)
    junction_count, step_count = _grow(groups, start, arcs, *work)
    return Routes(
        ends.astype(np.uint32),
        junctions[:junction_count].astype(np.uint32),
        steps[:step_count, :2].astype(np.uint32),
    )


@inner
def _sum_upwards(tree: Unsigned, flows: Floats, by_label: Floats) -> None:
    for node in range(len(tree) - 1, 0, -1):
        flow = flows[node]
        flows[tree[node, PARENT]] += flow
        by_label[tree[node, LABEL]] += flow


@inner
def _sum_downwards(tree: Unsigned, by_label: Floats, totals: Floats) -> None:
    for node in range(1, len(tree)):
        totals[node] = totals[tree[node, PARENT]] + by_label[tree[node, LABEL]]


@kernel
def add_loads(routes: Routes, demand: Floats, loads: Floats) -> None:
    """Add each pair's demand to the load of every arc on its path."""
    at_junction, at_step = np.zeros(len(routes.junctions)), np.zeros(len(routes.steps))
    for pair in range(len(routes.ends)):
        at_junction[routes.ends[pair]] += demand[pair]
    _sum_upwards(routes.junctions, at_junction, at_step)
    _sum_upwards(routes.steps, at_step, loads)


@kernel
def sum_along_paths(routes: Routes, by_arc: Floats, by_pair: Floats) -> None:
    """Set each pair's entry to the sum of `by_arc` over its path."""
    at_junction, at_step = np.zeros(len(routes.junctions)), np.zeros(len(routes.steps))
    _sum_downwards(routes.steps, by_arc, at_step)
    _sum_downwards(routes.junctions, at_step, at_junction)
    for pair in range(len(routes.ends)):
        by_pair[pair] = at_junction[routes.ends[pair]]
