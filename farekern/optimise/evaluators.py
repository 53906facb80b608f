"""The solver's two ways to the totals: from every pair, or from tables.

A *measure* is a total, or demand with a weight on each row, such as a cut. A *request* names the
further measures that an evaluation should give after the four totals.

With tables, a solve visits the pairs only to price a load, to tabulate a new cut, and at the end.
If the direct kernels then disagree with the tables, the whole solve is done again without them.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from farekern.model.derivatives import SecondOrder, row_slopes, second_order
from farekern.model.market import Market, Totals
from farekern.model.tables import Measure, Tables
from farekern.optimise.service import Plan, Service
from farekern.support.matrices import Floats, Matrix, entries
from farekern_kernels.layout import DEMAND, LEMMA2, TOTALS, Request

MOST_KEPT_BYTES = 30_000_000  # of further measures' tables
MOST_SCANNED_CUTS = 30


class Weighted(NamedTuple):
    """A weighted sum of measures, such as a Lagrangian."""

    weights: Floats  # (segments, TOTALS, rows); from tables, (segments, measures, 1)
    request: Any


# Given a weighted sum, its value in each trial and each stretch of rows that pay the same fares.
Scanner = Callable[[Weighted], Floats]


class State:
    """The measures at some fares, (segments, measures, 1 + fares), and what follows from them."""

    fares: Floats
    measures: Floats
    has_benefit: bool
    plan: Plan

    @property
    def summed(self) -> Floats:
        return np.asarray(self.measures.sum(axis=0))


class DirectState(State):
    def __init__(
        self,
        market: Market,
        service: Service,
        fares: Floats,
        request: Request | None = None,
        plain: bool = False,
    ) -> None:
        self.market, self.fares, self._service = market, fares, service
        self.totals: Totals = market.sums(fares, request, plain=plain)
        self.has_benefit = request is None or request.benefit
        self.measures = np.array([sums.measures for sums in self.totals.by_group])
        self._jacobians: dict[int, Matrix] = {}

    @cached_property
    def plan(self) -> Plan:  # type: ignore[override]
        return self._service.plan(self.totals.by_row[DEMAND][self.market.rows.row_of_pair])

    def row_jacobian(self, total: int, sparse: bool) -> Matrix:
        """Return the slopes of each row's demand or revenue, (rows, fares)."""
        if total not in self._jacobians:
            fares, slopes = row_slopes(self.market, self.fares, self.totals, total)
            listed = entries([(np.arange(fares.shape[1]), fares, slopes)])
            self._jacobians[total] = listed.matrix((fares.shape[1], len(self.fares)), sparse)
        return self._jacobians[total]


class Direct:
    def __init__(self, market: Market, service: Service) -> None:
        self._market, self._service = market, service
        self.state_size = len(market.rows) * len(market.groups)  # in rows, or their worth

    def request(
        self, further: Sequence[Floats] = (), benefit: bool = True, row_slopes: bool = False
    ) -> Request:
        """`further` has each measure's weights on the rows."""
        weights = np.reshape(further, (len(further), len(self._market.rows)))
        return Request(weights, np.full(len(further), DEMAND, np.int32), benefit, row_slopes)

    def state(self, fares: Floats, request: Request, plain: bool = False) -> DirectState:
        return DirectState(self._market, self._service, fares, request, plain)

    def weighted(self, mixes: Floats, request: Request) -> Weighted:
        """`mixes` has a weight for each segment and measure."""
        weights = np.repeat(mixes[:, :TOTALS, None], len(self._market.rows), axis=2)
        for mix, by_row in zip(mixes.T[TOTALS:], request.weights, strict=True):
            weights[:, DEMAND] += mix[:, None] * by_row
        return Weighted(weights, request)

    def second_order(self, fares: Floats, weighted: Weighted) -> SecondOrder:
        return second_order(self._market, fares, weighted.weights)

    def scanner(self, states: Sequence[Any], benefit: bool) -> Scanner:
        used, starts = slice(None if benefit else LEMMA2), self._market.rows.fare_starts
        totals = np.array([[sums.by_row[used] for sums in s.totals.by_group] for s in states])
        return lambda weighted: np.add.reduceat(
            np.einsum("tsmr,smr->tr", totals, weighted.weights[:, used]), starts, axis=1
        )

    def scanner_of(self, points: Floats, benefit: bool) -> Scanner:
        request = self.request(benefit=benefit)
        return self.scanner([self.state(fares, request) for fares in points], benefit)


class _TableRequest(NamedTuple):
    further: Sequence[Measure]
    stack: Measure
    benefit: bool


class _TableState(State):
    def __init__(
        self, tables: Tables, service: Service, fares: Floats, request: _TableRequest
    ) -> None:
        self._tables, self._service = tables, service
        self.fares, self.has_benefit = fares, request.benefit
        self.measures = tables.sums(
            fares[None], request.stack, request.benefit, (1, 1 + len(fares))
        )[:, 0, 0]
        tables.market.check_finite(self.measures)

    @cached_property
    def plan(self) -> Plan:  # type: ignore[override]
        return self._service.plan(self._tables.demand_by_pair(self.fares))


class Tabulated:
    state_size = 100

    def __init__(self, tables: Tables, service: Service) -> None:
        self._tables, self._service = tables, service
        starts = tables.market.rows.fare_starts
        stretches = np.searchsorted(starts, tables.first_rows, side="right")
        self._first_classes = np.flatnonzero(np.diff(stretches, prepend=0))
        self._kept: dict[bytes, Measure] = {}

    def _measure(self, by_row: Floats) -> Measure:
        """Solves meet the same cuts again and again."""
        if (tables := self._kept.get(key := by_row.tobytes())) is None:
            tables = self._tables.measure(by_row)
            size = len(key) + sum(table.nbytes for table in tables)
            if len(self._kept) * size > MOST_KEPT_BYTES:
                self._kept.clear()
            self._kept[key] = tables
        return tables

    def request(
        self, further: Sequence[Floats] = (), benefit: bool = True, row_slopes: bool = False
    ) -> _TableRequest:
        measures = [*map(self._measure, further)]
        return _TableRequest(measures, self._tables.stack(measures), benefit)

    def state(self, fares: Floats, request: _TableRequest) -> State:
        return _TableState(self._tables, self._service, fares, request)

    def weighted(self, mixes: Floats, request: _TableRequest) -> Weighted:
        return Weighted(mixes[:, :, None], request)

    def second_order(self, fares: Floats, weighted: Weighted) -> SecondOrder:
        return self._tables.second_order(fares, weighted.request.stack, weighted.weights[:, :, 0])

    def scanner(self, states: Sequence[Any], benefit: bool) -> Scanner:
        return self.scanner_of(np.array([state.fares for state in states]), benefit)

    def scanner_of(self, points: Floats, benefit: bool) -> Scanner:
        tables, known = self._tables, dict[int, tuple[Measure, Floats]]()

        def by_stretch(measure: Measure) -> Floats:
            """Return (points × stretches, segments, TOTALS)."""
            if (found := known.get(id(measure))) is None:
                own, shape = measure is tables.totals_only, (len(tables.first_rows), 1)
                by_class = tables.sums(points, measure, benefit and own, shape)[..., 0]
                sums = np.add.reduceat(by_class, self._first_classes, axis=2).transpose(1, 2, 0, 3)
                if len(known) > MOST_SCANNED_CUTS:
                    known.clear()
                found = known[id(measure)] = measure, sums.reshape(-1, len(measure), TOTALS)
            return found[1]

        def scan(weighted: Weighted) -> Floats:
            mixes, totals = weighted.weights[:, :, 0], by_stretch(tables.totals_only)
            sums = totals.reshape(len(totals), -1) @ mixes[:, :TOTALS].ravel()
            for mix, measure in zip(mixes.T[TOTALS:], weighted.request.further, strict=True):
                if mix.any():
                    sums += by_stretch(measure)[:, :, DEMAND] @ mix
            return np.asarray(sums.reshape(len(points), -1))

        return scan
