"""The scenario's limits. One on a total is a row of `FLOORS`; one on many things is a `Family`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farekern.model.expression import Kink, Product
from farekern.model.market import Market
from farekern.model.settings import LimitSettings
from farekern.model.totals import NOBODY, paid_by_rider, sums_by_pair
from farekern.optimise.evaluators import DirectState, State
from farekern.optimise.models import Combination
from farekern.optimise.service import Service
from farekern.support.matrices import Floats, Matrix, assembled, ranks
from farekern_kernels.layout import DEMAND, LEMMA2, REVENUE

Members = NDArray[np.intp]

# Each key asks for: one total ≥ the key's value × another.
FLOORS = {
    "min_demand": ("demand", "one"),
    "min_revenue": ("revenue", "one"),
    "min_cost_recovery": ("revenue", "cost"),
}


class Family(ABC):
    """A constraint on each of many members. Only those nearest to breaking it become rows."""

    groups: Members  # of members that move alike
    near = np.inf  # the greatest slack at which a member becomes a row
    by_row = True  # whether it needs each row's totals, which no table has
    by_pair = False  # whether each member is a pair, for which no other pair's fares can make up
    per_unit = 1.0  # the slack that easing its key by one unit gives
    margins: Floats | float = 0.0  # that are taken off the slacks, to leave room for rounding

    @abstractmethod
    def slacks(self, state: State) -> Floats:
        """Return each member's room, as a part of what it is allowed."""

    @abstractmethod
    def slopes(self, state: State, members: Members, sparse: bool) -> Matrix: ...

    @abstractmethod
    def weigh(self, state: State, members: Members, multipliers: Floats, weights: Floats) -> None:
        """Add these members to a Lagrangian's `weights`, (segments, TOTALS, rows)."""

    @abstractmethod
    def describe(self, member: int) -> str: ...

    @abstractmethod
    def attained(self, state: State) -> float:
        """Return the tightest value of the limit that this state meets."""

    def bends(
        self, state: State, members: Members, multipliers: Floats
    ) -> Iterator[Product | Kink]:
        """Yield the curvature of these members that does not come through the totals."""
        yield from ()

    def tightest(self, slacks: Floats) -> Members:
        chosen = np.flatnonzero((ranks(slacks, self.groups) == 0) & (slacks < self.near))
        return chosen if len(chosen) or not len(slacks) else np.array([slacks.argmin()])


class Rise(Family):
    """What the average rider pays stays within a factor of today's."""

    def __init__(self, market: Market, today: DirectState, rise: float) -> None:
        self._market, self.rise, self.per_unit = market, rise, 1 / (1 + rise)
        self.today = self.paid(today)
        # Those who ride free today are judged against what others pay.
        others = np.nan_to_num(self.today).max() or 1.0
        self._scale = np.where(self.today > 0, self.today, others) * (1 + rise)

    @abstractmethod
    def _sums(self, state: Any) -> Floats:
        """Return demand and revenue, (2, members)."""

    @abstractmethod
    def _sums_slopes(self, state: Any, total: int, members: Members, sparse: bool) -> Matrix: ...

    @abstractmethod
    def _spread(self, members: Members, values: Floats, weights: Floats) -> None: ...

    def paid(self, state: State) -> Floats:
        return paid_by_rider(self._sums(state))

    def slacks(self, state: State) -> Floats:
        room = self.today * (1 + self.rise) - self.paid(state)
        # A price at which today's riders have all left is beyond any limit.
        slacks = np.where(np.isnan(self.today), 1.0, np.nan_to_num(room / self._scale, nan=-1.0))
        return slacks - self.margins

    def attained(self, state: State) -> float:
        paid = self.paid(state)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.where(np.isnan(paid), np.inf, paid) / self.today
        return float(np.nanmax(ratios)) - 1

    def _factors(self, state: State, members: Members) -> Floats:
        """Return how the slacks move with demand and with revenue."""
        demand, revenue = self._sums(state)[:, members]
        each = (demand > NOBODY) / np.maximum(demand, NOBODY)
        return np.asarray([revenue * each * each, -each] / self._scale[members])

    def slopes(self, state: State, members: Members, sparse: bool) -> Matrix:
        demand, revenue = (
            self._sums_slopes(state, total, members, sparse) * factor[:, None]
            for total, factor in enumerate(self._factors(state, members))
        )
        return demand + revenue

    def weigh(self, state: State, members: Members, multipliers: Floats, weights: Floats) -> None:
        # As (allowed × demand − revenue), which is a sum, and bends alike along the constraint.
        factors = self._factors(state, members)
        factors[DEMAND] = -factors[REVENUE] * np.nan_to_num(self.today[members]) * (1 + self.rise)
        self._spread(members, factors * multipliers, weights)


class PairRise(Rise):
    by_pair = True

    @cached_property
    def groups(self) -> Members:  # type: ignore[override]
        rows = self._market.rows
        return np.searchsorted(rows.fare_starts, rows.row_of_pair, side="right")

    def _sums(self, state: Any) -> Floats:
        return sums_by_pair(state.market, state.totals)

    def describe(self, member: int) -> str:
        return self._market.attributes.pair_name(member)

    def _sums_slopes(self, state: Any, total: int, members: Members, sparse: bool) -> Matrix:
        return state.row_jacobian(total, sparse)[self._market.rows.row_of_pair[members]]

    def _spread(self, members: Members, values: Floats, weights: Floats) -> None:
        weights[:, :LEMMA2, self._market.rows.row_of_pair[members]] += values


class SegmentRise(Rise):
    """Without segments, it bounds all riders as one group."""

    by_row = False

    @cached_property
    def groups(self) -> Members:  # type: ignore[override]
        return np.arange(len(self._market.groups))

    def _sums(self, state: Any) -> Floats:
        return np.asarray(state.measures[:, :LEMMA2, 0].T)

    def describe(self, member: int) -> str:
        name = self._market.segments[member].name
        return f"the segment {name}" if name else "all riders as one"

    def _sums_slopes(self, state: Any, total: int, members: Members, sparse: bool) -> Matrix:
        return state.measures[members, total, 1:]

    def _spread(self, members: Members, values: Floats, weights: Floats) -> None:
        weights[members, :LEMMA2] += values.T[:, :, None]


class Overload(Family):
    """Each arc's load fits in what the lines offer at their greatest frequencies."""

    near = 0.3

    def __init__(self, market: Market, service: Service) -> None:
        self._service, self._rows, network = service, market.rows, service.network
        self.arcs, self._attributes = network.corridor_arcs, market.attributes
        self.groups = np.repeat(np.arange(len(network.start) - 1), np.diff(network.corridor_start))
        self._room = service.arc_room[self.arcs]
        self._scale = np.where((self._room > 0) & (self._room < np.inf), self._room, 1.0)

    @cached_property
    def _crossing(self) -> Matrix:
        """(arcs, rows): 1 where a row's path uses an arc."""
        return self._service.network.incidence(self._rows.row_of_pair, len(self._rows))[self.arcs]

    def slacks(self, state: State) -> Floats:
        return np.asarray((self._room - state.plan.loads[self.arcs]) / self._scale - self.margins)

    def describe(self, member: int) -> str:
        return self._attributes.arc_name(self.arcs[member])

    def attained(self, state: State) -> float:
        """As a factor on all greatest frequencies."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.nanmax(state.plan.loads[self.arcs] / self._room))

    def slopes(self, state: Any, members: Members, sparse: bool) -> Matrix:
        by_row = state.row_jacobian(DEMAND, sparse)
        # Picking a sparse matrix's rows takes longer than a small product.
        loads = self._crossing[members] @ by_row if sparse else (self._crossing @ by_row)[members]
        return loads / -self._scale[members, None]

    def weigh(self, state: State, members: Members, multipliers: Floats, weights: Floats) -> None:
        by_arc = np.zeros(len(state.plan.loads))
        by_arc[self.arcs[members]] = multipliers / self._scale[members]
        weights[:, DEMAND] -= self._service.network.along_paths(by_arc)[self._rows.pair_of_row]


class Capacity(Overload):
    """The rows of the service programme (10) itself, with each line's places as a variable."""

    def __init__(self, market: Market, service: Service) -> None:
        super().__init__(market, service)
        self._offers = service.network.offers()[self.groups]
        loads_today = service.network.loads(market.riders_today)[self.arcs]
        self.unit = float(loads_today.max(initial=0)) or 1.0  # of the lines' places
        self._scale = loads_today + self.unit / 100

    def slacks(self, state: State) -> Floats:
        spare = self._offers @ state.plan.places - state.plan.loads[self.arcs]
        return np.asarray(spare / self._scale)

    def slopes(self, state: State, members: Members, sparse: bool) -> Matrix:
        offers, count = self._offers[members] * self.unit, len(state.fares)
        offers = offers / self._scale[members, None]
        blocks = [(super().slopes(state, members, sparse), 0, 0), (offers, 0, count)]
        return assembled((len(members), count + offers.shape[1]), blocks, sparse)


RISES: dict[str, type[Rise]] = {"max_pair_rise": PairRise, "max_segment_rise": SegmentRise}


def build_limits(
    settings: LimitSettings, market: Market, service: Service, today: Callable[[], DirectState]
) -> dict[str, Combination | Family]:
    limits: dict[str, Any] = {}
    for key, (total, against) in FLOORS.items():
        if least := getattr(settings, key):
            limits[key] = {total: 1.0, against: -least}
    for key, family in RISES.items():
        if (rise := getattr(settings, key)) is not None:
            limits[key] = family(market, today(), rise)
    if np.isfinite(service.arc_room).any():
        limits["max_frequency"] = Overload(market, service)
    return limits
