"""The cheapest service that carries a load: the linear programme (10), and its cuts (11).

The loads appear only on the right side of (10), so the dual's feasible set does not depend on them.
Let π ≥ 0 be an optimal dual at some load. Then, for all fares x,

    cost(load(x)) ≥ π_0 + load_factor Σ_pairs (Σ_{e on its path} π_e) demand_pair(x)   (11)

with equality at the load that π came from. π_0 holds the fixed cost and the duals of the
frequencies' bounds. This is a *cut*. It is demand with a weight on each pair, so (8) gives its
slopes. The cost is the largest of finitely many cuts, which lets the solver work with the fares and
a few cuts alone. A cut depends only on the network, the days and [service].
"""

from threading import Lock
from typing import NamedTuple

import highspy
import numpy as np

from farekern.errors import FarekernError, InputError, suggest
from farekern.model.instance import Floats, Instance
from farekern.model.settings import ServiceSettings
from farekern.optimise.network import network_of
from farekern.support.linear import quiet_highs

# HiGHS's tolerances are absolute: these are the costs that it can tell apart.
LEAST_COST, MOST_COST = 1e-3, 1e9
WIDE_GAP, ALL_WIDE_GAPS = 1e3, 1e9  # ratios between one line's cost and the next dearer one's


class Plan(NamedTuple):
    """No load costs less than `arc_prices @ loads + base_cost`, and this one costs just that."""

    cost: float
    frequencies: Floats  # by line
    loads: Floats  # by arc, for the whole day
    arc_prices: Floats
    base_cost: float
    places: Floats  # by line: the day's load that it can carry


def frequency_bounds(instance: Instance, settings: ServiceSettings) -> tuple[Floats, Floats]:
    """Return each line's least and greatest frequency. A line's own entry beats its mode's."""
    lines = instance.lines

    def by_line(key: str, given: float | dict[str, float] | None, default: float) -> Floats:
        bounds = np.full(
            len(lines.id), default if given is None or isinstance(given, dict) else given
        )
        table = given if isinstance(given, dict) else {}
        known = dict.fromkeys([*lines.mode.tolist(), *lines.id.tolist()])
        for name in table.keys() - known:
            advice = suggest(name, filter(None, known))
            raise InputError(f"service.{key}: there is no line or mode {name!r}. {advice}")
        for names in (lines.mode, lines.id):
            for name, bound in table.items():
                bounds[names == name] = bound
        return bounds.astype(float)

    least = by_line("min_frequency", settings.min_frequency, 0.0)
    most = by_line("max_frequency", settings.max_frequency, np.inf)
    if (least > most).any():
        line = int((least > most).argmax())
        raise InputError(
            f"service: the line {str(lines.id[line])!r} has a min_frequency of {least[line]:g}, "
            f"above its max_frequency of {most[line]:g}."
        )
    return least, most


def _narrowed(costs: Floats) -> Floats:
    """Return the costs with vast gaps between them made smaller, but still too wide to trade
    across. The same basis is then optimal."""
    levels, level_of = np.unique(costs, return_inverse=True)
    gaps = np.divide(levels[1:], levels[:-1], np.ones_like(levels[1:]), where=levels[:-1] > 0)
    widest = max(WIDE_GAP, ALL_WIDE_GAPS ** (1 / max(1, (gaps > WIDE_GAP).sum())))
    return np.asarray(costs / np.cumprod([1, *np.maximum(gaps / widest, 1)])[level_of])


class Service:
    """The variables are each line's places, in units of the heaviest load. Threads may share it."""

    def __init__(
        self, instance: Instance, days: float, settings: ServiceSettings, riders_today: Floats
    ) -> None:
        self.network = network = network_of(instance)
        self.fixed_cost = settings.fixed_cost
        self._capacity = instance.lines.capacity / settings.load_factor
        runs = days * settings.periods * (1.0 if settings.today_cost else settings.cost_scale)
        self.place_cost = runs * network.line_km * instance.lines.cost_per_km / self._capacity
        costs = _narrowed(self.place_cost)
        self._is_narrowed = bool((costs != self.place_cost).any())
        dearest = costs.max(initial=0) or 1.0
        cheapest = costs.min(initial=dearest, where=costs > 0)
        self._cost_unit = float(np.clip(cheapest / LEAST_COST, dearest / MOST_COST, dearest))
        least, most = frequency_bounds(instance, settings)
        self.least_places, self.most_places = least * self._capacity, most * self._capacity
        self._bounded = bool(least.any() or np.isfinite(most).any())
        lines, corridors = len(self._capacity), len(network.start) - 1
        self._rows = np.arange(corridors, dtype=np.int32)
        self._unbounded = np.full(corridors, np.inf)
        offered = network.passes * self.most_places[network.lines]
        self._room = np.add.reduceat(offered, network.start[:-1]) if corridors else offered
        self.arc_room = np.full(len(instance.arcs.km), np.inf)  # the most that each can carry
        self.arc_room[network.corridor_arcs] = np.repeat(
            self._room, np.diff(network.corridor_start)
        )
        self._highs, self._lock, costs = quiet_highs(), Lock(), costs / self._cost_unit
        self._highs.addCols(lines, costs, np.zeros(lines), np.full(lines, np.inf), 0, [], [], [])
        matrix = (len(network.lines), network.start[:-1], network.lines, network.passes)
        self._highs.addRows(corridors, np.zeros(corridors), self._unbounded, *matrix)
        self._first_basis = None
        self.plan(instance.pairs.transit + 1e-9)
        self._first_basis = self._highs.getBasis()
        if settings.today_cost or settings.variable_share is not None:
            self._scale_to_today(settings, riders_today)

    def _scale_to_today(self, settings: ServiceSettings, riders_today: Floats) -> None:
        """Equation (17)."""
        self.fixed_cost = 0.0
        modelled = self.plan(riders_today).cost
        total, share = settings.today_cost or modelled, settings.variable_share
        variable = total - settings.fixed_cost if share is None else share * total
        if variable < 0:
            raise InputError(
                f"service.fixed_cost = {settings.fixed_cost:,.10g} is more than all of "
                f"service.today_cost = {total:,.10g}. Both are by the period."
            )
        if variable and not modelled:
            raise InputError(
                "no part of service.today_cost can follow the load, since carrying today's riders "
                "costs nothing on these lines. Import the lines' costs, or set variable_share = 0."
            )
        factor = variable / modelled if variable else 0.0
        self.place_cost, self._cost_unit = factor * self.place_cost, factor * self._cost_unit
        self.fixed_cost = total - variable

    def plan(self, demand: Floats) -> Plan:
        """Return the least cost of carrying each pair's demand, or all that there is room for."""
        network, places, base_cost = self.network, self.least_places, 0.0
        loads = network.loads(demand)
        arc_prices, by_corridor = np.zeros(len(loads)), loads[network.corridor_arcs]
        if (unit := by_corridor.max(initial=0)) > 1e-200:
            starts = network.corridor_start
            peaks = carried = np.maximum.reduceat(by_corridor, starts[:-1])
            if self._bounded:
                carried, unit = np.minimum(peaks, self._room), max(unit, self.least_places.max())
            with self._lock:
                places, duals = self._solve(carried, unit)
            at_peak = np.flatnonzero(by_corridor == np.repeat(peaks, starts[1:] - starts[:-1]))
            arc_prices[network.corridor_arcs[at_peak[np.searchsorted(at_peak, starts[:-1])]]] = (
                duals
            )
            base_cost = -float(duals @ carried)
        cost = float(self.place_cost @ places)
        base_cost = self.fixed_cost + (base_cost + cost if self._bounded else 0.0)
        frequencies = places / self._capacity
        return Plan(cost + self.fixed_cost, frequencies, loads, arc_prices, base_cost, places)

    def _solve(self, peaks: Floats, unit: float) -> tuple[Floats, Floats]:
        highs, least, most = self._highs, self.least_places, self.most_places
        if self._bounded:
            lines = np.arange(len(least), dtype=np.int32)
            highs.changeColsBounds(len(lines), lines, least / unit, most / unit)
        highs.changeRowsBounds(len(peaks), self._rows, peaks / unit, self._unbounded)
        # Always from the same basis, so that no answer depends on what was asked before.
        highs.clearSolver()
        if self._first_basis is not None:
            highs.setBasis(self._first_basis)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            status = highs.modelStatusToString(highs.getModelStatus())
            raise FarekernError(f"HiGHS could not plan the lines' frequencies: {status}.")
        solution = highs.getSolution()
        duals = solution.row_dual
        if self._is_narrowed:  # price the basis at the true costs; below 0, it names a slack
            basic, costs = highs.getBasicVariables()[1], self.place_cost / (self._cost_unit or 1)
            duals = highs.getBasisTransposeSolve(np.append(costs, 0)[np.maximum(basic, -1)])[1]
        places = np.clip(np.multiply(solution.col_value, unit), least, most)
        return places, np.maximum(duals, 0) * self._cost_unit
