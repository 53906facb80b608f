"""A model and its limits as functions of the fares: values, Jacobian and Hessian.

The cost is the optimum of the service programme (10). For NLopt it is the greatest of the cuts
(11) met so far (Benders decomposition), so that the fares are the only variables. Newton's method
keeps the paper's formulation, with each line's places and the arcs that are nearly full.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from farekern.matrices import Floats, assembled
from farekern.model.derivatives import nearest_kinks, second_order
from farekern.optimise.context import Context
from farekern.optimise.limits import Family, Members
from farekern.optimise.local.interface import DEFINITION, Curvature, Rows
from farekern.optimise.local.nlopt import Method
from farekern.optimise.local.options import KINKS, KINKS_PER_VARIABLE
from farekern.optimise.models import Combination
from farekern.optimise.quantities import State
from farekern_kernels.layout import DEMAND, LEMMA2, TOTALS

OWN_TERMS = ("cost", "subsidy")  # those that are no sums over the pairs
CUT_TOLERANCE = 1e-11  # how far below the true cost the cuts may stay, relatively
SPARE_CUTS = 6  # a vertex needs one cut for each fare, and each slows every evaluation
LEAST_SIZE = 1e-9  # of an objective, against what is at stake today
SMALL_STEP = 0.01  # in units. Free travel earns nothing, so such a step counts toward a size
MOST_DENSE_FARES = 110
MOST_REMEMBERED_ROWS = 1_000_000  # about 50 MB


class Cut(NamedTuple):
    constant: float
    by_row: Floats  # weights on demand


class WorkingSet(NamedTuple):
    cuts: tuple[Cut, ...]
    members: tuple[Members, ...]  # of each family


class Programme:
    """Maximise the least of the first `objectives` functions, and keep the others at 0 or more."""

    def __init__(
        self,
        context: Context,
        functions: Sequence[tuple[str, Combination | Family]],
        objectives: int,
        subsidy: float,
        method: Method | None,
        work: Counter[str] | None = None,
    ) -> None:
        self.context, self.objectives, self.subsidy = context, objectives, subsidy
        self.functions, self.method, newton = list(functions), method, method is None
        self.constraints = [name for name, _ in functions[objectives:]]
        self.work: Counter[str] = Counter() if work is None else work
        self.remembered: dict[bytes, State] = {}  # each search clears it when it ends
        self._in_full: State | None = None  # a solve ends by asking again
        self.sparse = newton and len(context.paid) > MOST_DENSE_FARES
        self.families = [(n, f) for n, (_, f) in enumerate(functions) if isinstance(f, Family)]
        self.pair_limits = {n: f for n, f in self.families if f.by_pair and n >= objectives}
        sums = [f if isinstance(f, Mapping) else {} for _, f in functions]
        self.sums = np.flatnonzero([bool(terms) for terms in sums])

        # Each sum is a constant, a weight on the cost, and weights on the segments' measures.
        known = context.quantities
        named = dict.fromkeys(term for terms in sums for term in terms if term not in OWN_TERMS)
        weighted = [term for term in named if known[term].by_row is not None]
        self.by_row = np.reshape(
            [known[t].by_row for t in weighted], (-1, len(context.market.rows))
        )
        weights = np.zeros((len(sums), len(context.market.groups), TOTALS + len(weighted)))
        cost, held = (np.array([terms.get(t, 0.0) for terms in sums]) for t in OWN_TERMS)
        constants, scales = held * subsidy, abs(cost) * context.sensitivity.money
        for term in named:
            factors, quantity = np.array([terms.get(term, 0.0) for terms in sums]), known[term]
            measure = TOTALS + weighted.index(term) if term in weighted else quantity.total
            weights[:, :, measure] += np.outer(factors, quantity.by_segment)
            constants += factors * quantity.constant
            scales = np.maximum(scales, abs(factors) * quantity.size)
        self.scales = scales = np.where(scales > 0, scales, 1.0)  # what one unit of each is worth
        self.weights, self.cost = weights / scales[:, None, None], cost / scales
        self.constants, self.holds_subsidy = constants / scales, held != 0
        self.by_cuts = bool(cost.any()) and not newton
        if cost.any() and newton:
            self.families.append((DEFINITION, context.capacity))
        self.needs_benefit = bool(weights[:, :, LEMMA2:TOTALS].any())

    def relieving(self, names: Sequence[str], **changed: Combination) -> "Programme":
        """Return the programme that meets these constraints with most room, keeping the others."""
        constraints = sorted(self.functions[self.objectives :], key=lambda f: f[0] not in names)
        constraints = [(name, changed.get(name, function)) for name, function in constraints]
        return Programme(
            self.context, constraints, len(names), self.subsidy, self.method, self.work
        )

    def evaluate(self, x: Floats, like: "Point | None" = None) -> "Point | None":
        nobody = (np.empty(0, np.intp),) * len(self.families)
        return self._evaluate(x, like.working if like else WorkingSet((), nobody))

    def _evaluate(self, x: Floats, working: WorkingSet) -> "Point | None":
        self.work["evaluations"] += 1
        by_row = (*self.by_row, *(cut.by_row for cut in working.cuts))
        wanted = {"benefit": self.needs_benefit, "row_slopes": bool(self.families)}
        state = self.context.state(x, self.context.request(*by_row, **wanted))
        return Point(self, state, working) if state else None

    def scanned(self, x: Floats) -> State | None:
        """Return the totals alone. A search returns to many fares, so it remembers them."""
        if (state := self.remembered.get(x.tobytes())) is None:
            self.work["evaluations"] += 1
            state = self.context.state(x, self.context.request(benefit=self.needs_benefit))
            rows = len(self.context.market.rows) * len(self.context.market.groups)
            if state and len(self.remembered) * rows < MOST_REMEMBERED_ROWS:
                self.remembered[x.tobytes()] = state
        return state

    def tighten(self, point: "Point", by: "Point") -> "Point":
        cuts, costs = by.working.cuts, by.cut_costs[:, 0]
        listed = zip(self.families, by.working.members, by.slacks, strict=True)
        members = [np.union1d(old, family.tightest(slacks)) for (_, family), old, slacks in listed]
        if self.by_cuts and costs.max(initial=-1) < (plan := by.state.plan).cost * (
            1 - CUT_TOLERANCE
        ):
            kept = np.argsort(-costs)[: len(by.x) + SPARE_CUTS if point is by else None]
            by_pair = self.context.service.network.along_paths(plan.arc_prices)
            cut = Cut(plan.base_cost, by_pair[self.context.market.rows.pair_of_row])
            cuts = (*(cuts[n] for n in sorted(kept)), cut)
            self.work["cuts"] += 1
        working = WorkingSet(cuts, tuple(members))
        if cuts is not point.working.cuts:
            again = self._evaluate(point.x, working) or point
            again.state.plan = point.state.plan  # the same fares need the same service
            return again
        same = all(map(np.array_equal, members, point.working.members))
        return point if same else Point(self, point.state, working)

    def lagrangian(self, state: State, like: "Point", multipliers: Floats) -> Floats:
        """Return the rows of `like`, weighted, as weights on totals: (segments, TOTALS, rows)."""
        sums, cut = like.copies
        own = multipliers[: len(sums)]
        mixed = np.tensordot(own, self.weights[sums], 1)
        weights = np.repeat(mixed[:, :TOTALS, None], len(state.market.rows), axis=2)
        weights[:, DEMAND] += (mixed[:, TOTALS:, None] * self.by_row).sum(axis=1)
        for number, (_, by_row) in enumerate(like.working.cuts):
            weights[:, DEMAND] += (own * self.cost[sums])[cut == number].sum() * by_row
        for _, family, members, prices in like.members(multipliers):
            family.weigh(state, members, prices, weights)
        return weights

    def curvature(
        self, point: "Point", like: "Point", multipliers: Floats, reach: Floats
    ) -> Curvature:
        self.work["evaluations"] += 1
        weights, count = self.lagrangian(point.state, like, multipliers), len(point.x)
        hessian, kinks = second_order(self.context.market, point.x, weights)
        nearest = nearest_kinks(kinks, reach, KINKS + KINKS_PER_VARIABLE * count)
        return Curvature(hessian.matrix((count, count), self.sparse), nearest)

    def in_full(self, state: State, plain: bool = False) -> State:
        """Return the state with the benefits. `plain` leaves Lemma 2's series unweighted."""
        if state.has_benefit and not plain:
            return state
        if self._in_full and self._in_full.fares is state.fares and not plain:
            return self._in_full
        self.work["evaluations"] += 1
        context = self.context
        full = State(context.market, context.service, state.fares, context.request(), plain)
        full.plan, self._in_full = state.plan, None if plain else full
        return full

    def levels(self, state: State) -> Floats:
        """Return each function's true value in any state that has the totals."""
        levels = self.constants + (self.cost * state.plan.cost if self.cost.any() else 0.0)
        for own, sums in zip(self.weights.swapaxes(0, 1), state.totals.by_group, strict=True):
            weighted = (self.by_row * sums.by_row[DEMAND]).sum(axis=1)
            levels = levels + own @ np.append(sums.measures[:TOTALS, 0], weighted)
        for function, family in self.families:
            if function != DEFINITION:
                levels[function] = family.slacks(state).min()
        return np.asarray(levels)


class Point:
    """A state, seen through a working set."""

    def __init__(self, programme: Programme, state: State, working: WorkingSet) -> None:
        self._programme, self.state, self.working, self.x = programme, state, working, state.fares
        count = programme.weights.shape[2]
        self._measures = np.array([sums.measures[:count] for sums in state.totals.by_group])
        self.cut_costs = state.totals.measures[count:].copy()
        self.cut_costs[:, 0] += [cut.constant for cut in working.cuts]

    @cached_property
    def levels(self) -> Floats:
        return self._programme.levels(self.state)

    @cached_property
    def slacks(self) -> list[Floats]:
        return [family.slacks(self.state) for _, family in self._programme.families]

    @cached_property
    def sizes(self) -> Floats:
        programme, objectives = self._programme, self._programme.objectives
        spans = abs(self._measures) @ np.append(1, SMALL_STEP * programme.context.region.unit)
        sizes = (abs(programme.weights) * spans).sum(axis=(1, 2))
        sizes += abs(programme.cost) * self.state.plan.cost if programme.cost.any() else 0.0
        sizes[[function for function, _ in programme.families if function != DEFINITION]] = 1
        sizes[:objectives] = max(sizes[:objectives].max(), LEAST_SIZE)
        sizes[objectives:] += abs(programme.constants[objectives:]) + 1e-30
        return np.asarray(sizes)

    @cached_property
    def copies(self) -> tuple[Members, ...]:
        """Each sum is a row, or with a cost one row for each cut: the function and the cut."""
        programme, cuts = self._programme, range(len(self.working.cuts))
        rows = [(f, n) for f in programme.sums for n in (programme.cost[f] and cuts) or [-1]]
        return tuple(np.array(rows, np.intp).reshape(-1, 2).T)

    @cached_property
    def rows(self) -> Rows:
        programme, state, (sums, cut) = self._programme, self.state, self.copies
        context, cost, count = programme.context, programme.cost[sums], len(self.x)
        own = np.tensordot(programme.weights[sums], self._measures, 2)
        own[:, 0] += programme.constants[sums]
        room, blocks = np.empty((2, 0)), [(own[:, 1:], 0, 0)]
        if programme.by_cuts:
            own += cost[:, None] * self.cut_costs[cut]
        elif programme.cost.any():
            service, unit = context.service, context.capacity.unit
            own[:, 0] += cost * state.plan.cost
            room = (
                np.array([service.least_places, service.most_places]) - state.plan.places
            ) / unit
            blocks.append((np.outer(cost, service.place_cost * unit), 0, count))
        functions, values = [sums], [own[:, 0]]
        listed = zip(programme.families, self.working.members, self.slacks, strict=True)
        for (function, family), members, slacks in listed:
            top = sum(map(len, values))
            blocks.append((family.slopes(state, members, programme.sparse), top, 0))
            functions.append(np.full(len(members), function))
            values.append(slacks[members])
        shape = (sum(map(len, values)), count + room.shape[1])
        jacobian = assembled(shape, blocks, programme.sparse)
        return Rows(np.concatenate(functions), np.concatenate(values), jacobian, room)

    def members(self, multipliers: Floats) -> Iterator[tuple[str, Family, Members, Floats]]:
        """Yield each family's name, and its members that are rows with their multipliers."""
        programme, rest = self._programme, multipliers[len(self.copies[0]) :]
        for (function, family), members in zip(
            programme.families, self.working.members, strict=True
        ):
            name = programme.functions[function][0] if function != DEFINITION else ""
            yield name, family, members, rest[: len(members)]
            rest = rest[len(members) :]
