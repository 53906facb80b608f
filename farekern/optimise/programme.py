"""A model and its limits as functions of the fares: values, Jacobian and Hessian.

The cost is the optimum of the service programme (10). For NLopt it is the greatest of the cuts
(11) met so far (Benders decomposition), so that the fares are the only variables. Newton's method
keeps the paper's formulation, with each line's places and the arcs that are nearly full.

NLopt runs again whenever the true cost at its answer is above all the cuts, with that cut added.
With thousands of fares an optimum levels the load of many arcs, which would take very many cuts. So
Newton's method uses cuts only with tables. Otherwise it lists an arc once that has been the fullest
of those that the same lines serve.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property

import numpy as np

from farekern.model.derivatives import nearest_kinks, with_bends
from farekern.optimise.context import Context
from farekern.optimise.evaluators import DirectState, State, Weighted
from farekern.optimise.limits import Family, Members
from farekern.optimise.local.interface import DEFINITION, Curvature, Multipliers, Rows
from farekern.optimise.local.nlopt import Method
from farekern.optimise.local.options import FEASIBILITY, KINKS, KINKS_PER_VARIABLE
from farekern.optimise.models import Combination
from farekern.optimise.trip_limits import TripLimit
from farekern.optimise.working_set import Cut, WorkingSet
from farekern.support.matrices import MOST_DENSE_FARES, NO_KINKS, Floats, assembled
from farekern_kernels.layout import LEMMA2, TOTALS

OWN_TERMS = ("cost", "subsidy")  # those that are no sums over the pairs
CUT_TOLERANCE = 1e-11  # how far below the true cost the cuts may stay, relatively
SPARE_CUTS = 6  # a vertex needs one cut for each fare, and each slows every evaluation
LEAST_SIZE = 1e-9  # of an objective, against what is at stake today
SMALL_STEP = 0.01  # in units. Free travel earns nothing, so such a step counts toward a size
MOST_REMEMBERED_ROWS = 1_000_000  # about 50 MB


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
        self.is_phase_one = bool(functions[0][0])  # only constraints have names
        self.constraints = [name for name, _ in functions[objectives:]]
        self.work: Counter[str] = Counter() if work is None else work
        self.remembered: dict[bytes, State] = {}  # each search clears it when it ends
        self._in_full: State | None = None  # a solve ends by asking again
        self.sparse = newton and len(context.paid) > MOST_DENSE_FARES
        self.families = [(n, f) for n, (_, f) in enumerate(functions) if isinstance(f, Family)]
        self.pair_limits = {n: f for n, f in self.families if f.by_pair and n >= objectives}
        self.trip_limits = {n: f for n, f in self.families if isinstance(f, TripLimit)}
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
        constants, scales = np.zeros(len(sums)), abs(cost) * context.sensitivity.money
        for term in named:
            factors, quantity = np.array([terms.get(term, 0.0) for terms in sums]), known[term]
            measure = TOTALS + weighted.index(term) if term in weighted else quantity.total
            weights[:, :, measure] += np.outer(factors, quantity.by_segment)
            constants += factors * quantity.constant
            scales = np.maximum(scales, abs(factors) * quantity.size)
        self.scales = scales = np.where(scales > 0, scales, 1.0)  # what one unit of each is worth
        self.weights, self.cost = weights / scales[:, None, None], cost / scales
        self._fixed, self._by_subsidy, self.holds_subsidy = (
            constants / scales,
            held / scales,
            held != 0,
        )
        self.constants = self._fixed + self._by_subsidy * subsidy
        self.has_cost = bool(cost.any())
        self.by_cuts = self.has_cost and (context.tabulated or not newton)
        if self.has_cost and not self.by_cuts:
            self.families.append((DEFINITION, context.capacity))
        # Where riders hardly mind prices, a unit is so vast that it would excuse any deficit.
        listed, step = context.market.tariff.listed, SMALL_STEP * context.region.unit
        self.small_step = np.append(1, np.minimum(step, listed, where=listed > 0, out=step))
        self.needs_benefit = bool(weights[:, :, LEMMA2:TOTALS].any())

    @property
    def trip_constraints(self) -> list[TripLimit]:
        """Those limits on trips that must hold, which is not so for the ones being relieved."""
        return [own for at, own in self.trip_limits.items() if at >= self.objectives]

    def relieving(self, names: Sequence[str], **changed: Combination) -> "Programme":
        """Return the programme that meets these constraints with most room, keeping the others."""
        constraints = sorted(self.functions[self.objectives :], key=lambda f: f[0] not in names)
        constraints = [(name, changed.get(name, function)) for name, function in constraints]
        return Programme(
            self.context, constraints, len(names), self.subsidy, self.method, self.work
        )

    def with_subsidy(self, subsidy: float) -> "Programme":
        other = copy(self)
        other.subsidy, other.constants = subsidy, self._fixed + self._by_subsidy * subsidy
        other.work, other.remembered, other._in_full = Counter(), {}, None
        return other

    def as_charged(self) -> "Programme":
        """Return it with the tariff's rounding, if that was left out."""
        if not (context := self.context.charged):
            return self
        functions = [
            (n, context.limits[n] if isinstance(f, Family) else f) for n, f in self.functions
        ]
        return Programme(context, functions, self.objectives, self.subsidy, None, self.work)

    def with_margins(self, x: Floats) -> "Programme | None":
        """Return it with room for the rounding in each constraint that these fares break only once
        it is there; None if there is no such constraint."""
        smooth, charged = self.evaluate(x), self.as_charged().evaluate(x)
        if not (smooth and charged):
            return None
        functions = list(self.functions)
        broken = np.flatnonzero(charged.levels < -FEASIBILITY * charged.sizes)
        for at in broken[broken >= self.objectives].tolist():
            (name, own), (_, rounded) = functions[at], charged.programme.functions[at]
            if isinstance(own, Family) and isinstance(rounded, Family):
                own, slacks = copy(own), rounded.slacks(charged.state)
                error = abs(own.slacks(smooth.state) + own.margins - slacks)
                own.margins = own.margins + (slacks < -FEASIBILITY) * (error + error.mean())
            elif isinstance(own, Mapping):
                shortfall = 2 * charged.levels[at] * self.scales[at]
                own = {**own, "one": own.get("one", 0.0) + shortfall}
            functions[at] = name, own
        if not (broken >= self.objectives).any():
            return None
        parts = (self.objectives, self.subsidy, self.method, self.work)
        return Programme(self.context, functions, *parts)

    def without_tables(self) -> "Programme":
        parts = (self.functions, self.objectives, self.subsidy, self.method, self.work)
        return Programme(self.context.without_tables(), *parts)

    def working_set(self, cuts: Sequence[Cut], members: Sequence[Members]) -> WorkingSet:
        further = [*self.by_row, *(cut.by_row for cut in cuts)]
        request = self.context.evaluator.request(further, self.needs_benefit, bool(self.families))
        return WorkingSet.of(self.sums, self.weights, self.cost, cuts, members, request)

    def evaluate(self, x: Floats, like: "Point | None" = None) -> "Point | None":
        nobody = (np.empty(0, np.intp),) * len(self.families)
        return self.evaluate_with(x, like.working if like else self.working_set((), nobody))

    def evaluate_with(self, x: Floats, working: WorkingSet) -> "Point | None":
        self.work["evaluations"] += 1
        state = self.context.state(x, working.request)
        return Point(self, state, working) if state else None

    def resumed(self, x: Floats, old: Multipliers) -> tuple["Point | None", Multipliers | None]:
        """Return a like programme's optimum as a point of this one, with its cuts that bind. Its
        multipliers come too, if this programme has the same rows."""
        before, working, context = old.point.programme, old.point.working, self.context
        alike = before.weights.shape == self.weights.shape and before.by_cuts == self.by_cuts
        alike = alike and np.array_equal(before.cost != 0, self.cost != 0)
        alike = alike and len(old.rules) == len(context.rules)
        if before.context is not context:
            alike = alike and not (self.families or before.families)
            alike = alike and before.context.market.rows is context.market.rows
            alike = alike and not (working.cuts and before.context.service is not context.service)
        region = context.region
        if alike and before.context is not context:  # a fare stays on a bound that moves
            x = np.where((old.bounds < 0) & (region.upper < np.inf), region.upper, x)
        if (start := region.nearest(x)) is None or not alike:
            return None if start is None else self.evaluate(start), None
        cuts, rows = working.binding(old.rows)
        if before.context is not context or len(cuts) < len(working.cuts):
            working = self.working_set(cuts, working.members)
        point = self.evaluate_with(start, working)
        return point, old._replace(point=point, rows=rows)

    def scanned(self, x: Floats) -> State | None:
        """Return the totals alone. A search returns to many fares, so it remembers them."""
        if (state := self.remembered.get(x.tobytes())) is None:
            self.work["evaluations"] += 1
            evaluator = self.context.evaluator
            state = self.context.state(x, evaluator.request(benefit=self.needs_benefit))
            if state and len(self.remembered) * evaluator.state_size < MOST_REMEMBERED_ROWS:
                self.remembered[x.tobytes()] = state
        return state

    def missing_cut(self, at: "Point") -> Floats | None:
        """Return what each of a point's cuts makes of its loads, if all miss their cost."""
        if not self.by_cuts:
            return None
        plan = at.state.plan
        costs = np.array([cut.constant + cut.by_arc @ plan.loads for cut in at.working.cuts])
        return costs if costs.max(initial=-1) < plan.cost * (1 - CUT_TOLERANCE) else None

    def tighten(self, point: "Point", by: "Point") -> "Point":
        cuts, own = by.working.cuts, point.working
        listed = zip(self.families, by.working.members, by.slacks, strict=True)
        members = [np.union1d(old, family.tightest(slacks)) for (_, family), old, slacks in listed]
        if (costs := self.missing_cut(by)) is not None:
            kept = np.argsort(-costs)[: len(by.x) + SPARE_CUTS if point is by else None]
            plan, rows = by.state.plan, self.context.market.rows
            by_row = self.context.service.network.along_paths(plan.arc_prices)[rows.pair_of_row]
            cuts = (*(cuts[n] for n in sorted(kept)), Cut(plan.base_cost, plan.arc_prices, by_row))
            self.work["cuts"] += 1
        if cuts is not own.cuts:
            again = self.evaluate_with(point.x, self.working_set(cuts, members)) or point
            again.state.plan = point.state.plan  # the same fares need the same service
            return again
        if all(map(np.array_equal, members, own.members)):
            return point
        return Point(self, point.state, own._replace(members=tuple(members)))

    def lagrangian(self, state: State, like: "Point", multipliers: Floats) -> Weighted:
        """Return the sum of the rows of `like`, weighted."""
        working, segments = like.working, self.weights.shape[1]
        mixes = (multipliers[: len(working.weights)] @ working.weights).reshape(segments, -1)
        weighted: Weighted = self.context.evaluator.weighted(mixes, working.request)
        for _, family, members, prices in like.members(multipliers):
            family.weigh(state, members, prices, weighted.weights)
        return weighted

    def curvature(
        self, point: "Point", like: "Point", multipliers: Floats, reach: Floats
    ) -> Curvature:
        self.work["evaluations"] += 1
        weighted, count = self.lagrangian(point.state, like, multipliers), len(point.x)
        hessian, kinks = self.context.evaluator.second_order(point.x, weighted)
        for _, family, members, prices in like.members(multipliers):
            hessian, kinks = with_bends(hessian, kinks, family.bends(point.state, members, prices))
        most = KINKS + KINKS_PER_VARIABLE * count
        nearest = nearest_kinks(kinks, reach, most) if kinks else NO_KINKS
        return Curvature(hessian.matrix((count, count), self.sparse), nearest)

    def in_full(self, state: State) -> State:
        """Return the state with the benefits."""
        if state.has_benefit:
            return state
        if not (self._in_full and self._in_full.fares is state.fares):
            self.work["evaluations"] += 1
            self._in_full = self.context.state(state.fares)
        return self._in_full or state

    def exactly(self, point: "Point") -> "Point":
        """Return the point as the direct kernels give it, with the benefits."""
        if isinstance(point.state, DirectState) and point.state.has_benefit:
            return point
        self.work["evaluations"] += 1
        direct, cuts = self.context.direct, point.working.cuts
        further = [*self.by_row, *(cut.by_row for cut in cuts)]
        state = direct.state(point.x, direct.request(further, row_slopes=bool(self.families)))
        if isinstance(point.state, DirectState):
            state.plan = point.state.plan
        return Point(self, state, point.working)

    def levels(self, state: State) -> Floats:
        """Return each function's true value, in the state of a point."""
        values = state.measures[:, : self.weights.shape[2], 0]
        levels = self.constants + self.weights.reshape(len(self.cost), -1) @ values.ravel()
        if self.has_cost:
            levels += self.cost * state.plan.cost
        for function, family in self.families:
            if function != DEFINITION:
                levels[function] = family.slacks(state).min()
        return np.asarray(levels)


class Point:
    """A state, seen through a working set."""

    def __init__(self, programme: Programme, state: State, working: WorkingSet) -> None:
        self.programme, self.state, self.working, self.x = programme, state, working, state.fares

    @cached_property
    def levels(self) -> Floats:
        return self.programme.levels(self.state)

    @property
    def value(self) -> float:
        """The least of the objectives."""
        return float(self.levels[: self.programme.objectives].min())

    def violation(self, sizes: Floats) -> float:
        """Return the worst shortfall of a constraint, against its size."""
        return -float((self.levels / sizes)[self.programme.objectives :].min(initial=0))

    @cached_property
    def slacks(self) -> list[Floats]:
        return [family.slacks(self.state) for _, family in self.programme.families]

    @cached_property
    def sizes(self) -> Floats:
        programme, objectives = self.programme, self.programme.objectives
        measures, count = self.state.measures, programme.weights.shape[2]
        spans = abs(measures[:, :count]) @ programme.small_step
        sizes = abs(programme.weights).reshape(len(programme.cost), -1) @ spans.ravel()
        if cuts := self.working.cuts:  # they spare pricing the loads
            costs = measures[:, count:, 0].sum(axis=0) + [cut.constant for cut in cuts]
            sizes += abs(programme.cost) * max(costs.max(), 0)
        elif programme.has_cost:
            sizes += abs(programme.cost) * self.state.plan.cost
        sizes[[function for function, _ in programme.families if function != DEFINITION]] = 1
        sizes[:objectives] = max(sizes[:objectives].max(), LEAST_SIZE)
        sizes[objectives:] += abs(programme.constants[objectives:]) + 1e-30
        return np.asarray(sizes)

    @cached_property
    def rows(self) -> Rows:
        programme, state, working, count = self.programme, self.state, self.working, len(self.x)
        sums, own = working.functions, working.weights @ state.measures.reshape(-1, 1 + count)
        own[:, 0] += programme.constants[sums] + working.constants
        if not (programme.families or programme.sparse):
            return Rows(sums, own[:, 0], own[:, 1:])
        room, blocks = np.empty((2, 0)), [(own[:, 1:], 0, 0)]
        if programme.has_cost and not programme.by_cuts:
            context, cost = programme.context, programme.cost[sums]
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
        programme, rest = self.programme, multipliers[len(self.working.functions) :]
        for (function, family), members in zip(
            programme.families, self.working.members, strict=True
        ):
            name = programme.functions[function][0] if function != DEFINITION else ""
            yield name, family, members, rest[: len(members)]
            rest = rest[len(members) :]
