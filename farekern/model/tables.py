"""A market's pairs as tables, from which totals cost the same however many pairs there are.

Pairs that face the same prices and have the same μ′ are a *class*. For one class and one k,
equation (2) of docs/reference/model.md is

    z = u + v,    u = μ (−δ minutes k − V_car(k)),                                     (20)
                  v = λ ln Σ_a exp((μ b_a − μ′ p_a(k)) / λ)

u belongs to the pair and never changes. v belongs to the class, as do s_a and p̄, and holds all
that the fares do. Every total, slope (8) and second derivative (19) is then linear in five sums
Σ_pairs ρ f(u + v), where f is P, W, W (1 − 2P), ln(1 + e^z) or L.

Each f is smooth, so it can be interpolated in u. Take nodes u_j, 0.25 apart, and let ℓ_j(u) be the
Lagrange weight of node j among the 16 nearest to u. Then, for every v,

    Σ_pairs ρ f(u + v) ≈ Σ_j R_j f(u_j + v),    R_j = Σ_pairs ρ ℓ_j(u)                 (21)

The R_j are the table. Their number follows the range of u: about 100 for each class and k. Each
segment has its own. A cut (11) or a distance is another weight on the pairs, and so another table.

The nearest singularities of f lie at z = ±iπ. So interpolation errs by about (0.25/π)^16 (½ · 1½ ·
… · 7½)², or 2e-10 of a pair's ρ, and the bins' shorter polynomial by about (0.25/4π)^8, or 3e-14.
In the tails the error is smaller and relative. It changes sign from node to node, so it mostly
cancels. tests/kernels/test_tables.py holds totals to 2e-11 (1e-9 where nothing cancels), slopes to
2e-10 and second derivatives to 1e-9.

A price by distance makes each pair a class. Interpolating in the distance too does not pay: on the
demo city, fares up to ten times today's need 64 Chebyshev nodes for an error of 1e-9, and every
pair would enter every node's table, anew for each cut. Such fares use the sequence (9) instead.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farekern.model.derivatives import SecondOrder, through_prices
from farekern.model.instance import Floats
from farekern.model.market import Group, Market
from farekern.model.pricing import Pricing, Rows
from farekern_kernels.chain import scratch
from farekern_kernels.launch import slot_pairs
from farekern_kernels.launch_tables import add_demand, find_grid, sum_tables, tabulate
from farekern_kernels.layout import DAMPING, RHO, ROW_MULTIPLE, TOTALS, Members, Tabulation
from farekern_kernels.tabulate import STENCIL
from farekern_kernels.tabulated import tabulated_bends

LEAST_SAVING = 2  # times fewer cells than the direct kernels take; building tables has a cost too

Measure = Sequence[Floats]  # a table for each segment


class _Part(NamedTuple):
    """One segment."""

    group: Group
    pricing: Pricing  # of the classes
    members: Members
    tabulation: Tabulation


class Tables:
    """Made by `tables_of`. A *stack* has each segment's own table, then further measures'."""

    def __init__(self, market: Market, order: NDArray[np.intp], parts: Sequence[_Part]) -> None:
        self.market, self._order, self._parts = market, order, parts
        self._pairs = market.rows.pair_of_row[order]
        self.first_rows = order[parts[0].members.starts[:-1]]  # of the classes
        self.totals_only = [self._table(part, part.members) for part in parts]

    def _table(self, part: _Part, members: Members) -> Floats:
        table = scratch(1, part.tabulation.grid.starts[-1])
        tabulate(members, part.tabulation.grid, table, self.market.threads)
        return table

    def measure(self, by_row: Floats) -> Measure:
        """Return the tables of demand with these weights on the market's rows."""
        kept, tables = np.flatnonzero(weights := by_row[self._order]), []
        starts = np.searchsorted(kept, self._parts[0].members.starts).astype(np.int32)
        for part in self._parts:
            rows = part.members.rows.take(kept, axis=1)
            rows[RHO] *= weights[kept]
            tables.append(self._table(part, Members(rows, starts)))
        return tables

    def stack(self, further: Sequence[Measure]) -> Measure:
        if not further:
            return self.totals_only
        by_segment = zip(self.totals_only, *further, strict=True)
        return [np.concatenate(own, out=scratch(len(own), own[0].size)) for own in by_segment]

    def sums(self, points: Floats, stack: Measure, benefit: bool, shape: tuple[int, int]) -> Floats:
        """Return (segments, points, classes or 1, measures, 1 + fares or 1), as `shape` says."""
        points = np.ascontiguousarray(points)
        found = np.zeros((len(stack), len(points), shape[0], TOTALS - 1 + len(stack[0]), shape[1]))
        for at, part in enumerate(self._parts):
            sum_tables(part.tabulation, stack[at], points, benefit, found[at], self.market.threads)
        return found

    def second_order(self, fares: Floats, stack: Measure, mixes: Floats) -> SecondOrder:
        """Differentiate the sum of the measures with these weights, (segments, measures)."""
        bends = []
        for (group, pricing, _, tabulation), own, mix in zip(
            self._parts, stack, mixes, strict=True
        ):
            cells = len(pricing.tickets) * tabulation.grid.trips * (not pricing.linear)
            by_slots = np.empty((slot_pairs(pricing.program), len(self.first_rows)))
            by_price = np.empty((cells, len(self.first_rows)))
            tabulated_bends(tabulation, own, fares, mix, by_slots, by_price)
            bends.append((group.travellers, pricing, by_slots, by_price))
        return through_prices(self.market, fares, bends)

    def demand_by_pair(self, fares: Floats) -> Floats:
        """Return it from the pairs themselves, with each class's choice of tickets made once."""
        demand, market = np.zeros((1, len(self._order))), self.market
        for _, _, members, tabulation in self._parts:
            add_demand(tabulation, members, fares, demand, market.threads)
        return np.asarray(np.bincount(self._pairs, demand[0], market.rows.pairs), float)


def tables_of(market: Market) -> Tables | None:
    """Return None where tables would save too little work, or utilities are too extreme.

    The choice counts cells and never times them, so it is the same in every run. Cells are padded
    to whole vectors, so near the limit it can differ between processors.
    """
    rows, limit = market.rows, market.rows.pairs / LEAST_SAVING
    if len(rows.class_starts) * STENCIL > limit:
        return None
    order, starts = np.arange(rows.pairs), rows.class_starts
    if damped := [
        g.riders.rows[DAMPING, order] for g in market.groups if g.travellers.cost_damping
    ]:
        keys = np.array([*damped, np.searchsorted(starts, order, side="right")])
        order = np.lexsort(keys)
        starts = np.flatnonzero(np.diff(keys[:, order], prepend=-1).any(axis=0))
        if len(starts) * STENCIL > limit:
            return None
    # Each class is padded to whole vectors with its last row, and no travellers.
    ends = np.append(starts[1:], rows.pairs)
    padding = (starts - ends) % ROW_MULTIPLE
    repeats = np.ones(rows.pairs, np.intp)
    repeats[ends - 1] += padding
    places = np.repeat(np.arange(rows.pairs), repeats)
    order, real = order[places], np.diff(places, prepend=-1)
    edges = np.append(0, (ends - starts + padding).cumsum()).astype(np.int32)
    classes, parts, work = Rows.of_classes(rows, order[edges[:-1]]), [], 0.0
    for group in market.groups:
        who, riders = group.travellers, group.riders
        members = Members(riders.rows[:DAMPING].take(order, axis=1), edges)
        members.rows[RHO] *= real
        if (grid := find_grid(members, len(who.trips))) is None:
            return None
        pricing = market.pricing(who, classes)
        riders = riders._replace(
            rows=riders.rows.take(order[edges[:-1]], axis=1),
            by_cell=who.by_cell(rows_in_lanes=False),
        )
        tabulation = Tabulation(pricing.program, riders, pricing.class_prices(), grid)
        parts.append(_Part(group, pricing, members, tabulation))
        work += int(grid.starts[-1]) - limit * grid.trips
    return Tables(market, order, parts) if work <= 0 else None
