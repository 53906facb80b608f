"""Run the kernels that build tables, and those that read them."""

import numpy as np

from farekern_kernels.layout import BLOCK, Floats, Grid, Members, Tabulation
from farekern_kernels.pair_demand import MOST_UTILITY, demand_blocks, demand_parallel
from farekern_kernels.simd import LANES, PARTS
from farekern_kernels.tabulate import STENCIL, STEP, find_ranges, tabulate_blocks, tabulate_parallel
from farekern_kernels.tabulated import MOST_SPAN, tabulated_blocks, tabulated_parallel
from farekern_kernels.threads import SELDOM, run, useful_threads


def find_grid(members: Members, trips: int) -> Grid | None:
    """Return the grid that covers these pairs; None if their utilities are too extreme."""
    least, most = np.empty((2, len(members.starts) - 1, -(-trips // LANES) * LANES))
    find_ranges(members, trips, least, most)
    spans = (most - least).reshape(-1, LANES).max(axis=1)
    if not (spans.max() <= MOST_SPAN and max(-least.min(), most.max()) <= MOST_UTILITY):
        return None
    nodes = -(-(np.rint(spans / STEP).astype(np.int64) + STENCIL) // PARTS) * PARTS
    return Grid(least, np.append(0, nodes.cumsum() * LANES), trips, int(nodes.max()))


def tabulate(members: Members, grid: Grid, table: Floats, threads: int) -> None:
    """Add the members to a table, (1, grid.starts[-1]). They must lie within the grid."""
    cells = members.rows.shape[1] * grid.trips
    launch = (useful_threads(cells // SELDOM, threads), len(grid.starts) - 1, (cells,))
    run(tabulate_blocks, tabulate_parallel, *launch, members, grid, table)


def sum_tables(
    tables: Tabulation, weights: Floats, points: Floats, benefit: bool, out: Floats, threads: int
) -> None:
    """Add each point's measures to `out`, as `tabulated_blocks` describes."""
    cells = weights.shape[1] * len(points) // 4  # at about a quarter of a direct cell's work
    launch = (useful_threads(cells // SELDOM, threads), len(points), (cells, benefit, out.shape))
    run(tabulated_blocks, tabulated_parallel, *launch, *tables, weights, points, benefit, out)


def add_demand(
    tables: Tabulation, members: Members, fares: Floats, demand: Floats, threads: int
) -> None:
    cells = demand.size * tables.grid.trips
    launch = (useful_threads(cells // SELDOM, threads), -(-demand.size // BLOCK), (cells,))
    run(demand_blocks, demand_parallel, *launch, *tables[:3], members, fares, demand)
