"""The cheapest service that carries a load: the linear programme (10), and its cuts (11)."""

from typing import NamedTuple

import highspy
import numpy as np

from farekern.errors import FarekernError, InputError, suggest
from farekern.model.instance import Floats, Instance
from farekern.model.settings import ServiceSettings
from farekern.optimise.network import network_of


class Plan(NamedTuple):
    """No load costs less than `arc_prices @ loads + base_cost`, and this one costs just that."""

    cost: float
    frequencies: Floats  # by line
    loads: Floats  # by arc, for the whole day
    arc_prices: Floats
    base_cost: float


def quiet_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("primal_feasibility_tolerance", 1e-10)
    highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
    return highs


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


class Service:
    """The variables are the day's loads that each line can carry, in units of the heaviest."""

    def __init__(
        self, instance: Instance, days: float, settings: ServiceSettings, riders_today: Floats
    ) -> None:
        self.network = network = network_of(instance)
        self._fixed_cost = settings.fixed_cost
        self._capacity = instance.lines.capacity / settings.load_factor
        runs = days * settings.periods * (1.0 if settings.today_cost else settings.cost_scale)
        self._place_cost = runs * network.line_km * instance.lines.cost_per_km / self._capacity
        self._cost_unit = float(self._place_cost.max(initial=0)) or 1.0
        self._least, self._most = (f * self._capacity for f in frequency_bounds(instance, settings))
        self._bounded = bool(self._least.any() or np.isfinite(self._most).any())
        lines, corridors = len(self._capacity), len(network.start) - 1
        self._rows = np.arange(corridors, dtype=np.int32)
        self._unbounded = np.full(corridors, np.inf)
        offered = network.passes * self._most[network.lines]
        self._room = np.add.reduceat(offered, network.start[:-1]) if corridors else offered
        self.arc_room = np.full(len(instance.arcs.km), np.inf)  # the most that each can carry
        self.arc_room[network.corridor_arcs] = np.repeat(
            self._room, np.diff(network.corridor_start)
        )
        self._highs = quiet_highs()
        costs = self._place_cost / self._cost_unit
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
        self._fixed_cost = 0.0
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
        self._place_cost, self._cost_unit = factor * self._place_cost, factor * self._cost_unit
        self._fixed_cost = total - variable

    def plan(self, demand: Floats) -> Plan:
        """Return the least cost of carrying each pair's demand, or all that there is room for."""
        network, places, base_cost = self.network, self._least, 0.0
        loads = network.loads(demand)
        arc_prices, by_corridor = np.zeros(len(loads)), loads[network.corridor_arcs]
        if (unit := by_corridor.max(initial=0)) > 1e-200:
            starts = network.corridor_start
            peaks = carried = np.maximum.reduceat(by_corridor, starts[:-1])
            if self._bounded:
                carried, unit = np.minimum(peaks, self._room), max(unit, self._least.max())
                lines = np.arange(len(places), dtype=np.int32)
                self._highs.changeColsBounds(
                    len(lines), lines, self._least / unit, self._most / unit
                )
            places, duals = self._solve(carried / unit)
            places, duals = np.clip(places * unit, self._least, self._most), duals * self._cost_unit
            at_peak = np.flatnonzero(by_corridor == np.repeat(peaks, starts[1:] - starts[:-1]))
            arc_prices[network.corridor_arcs[at_peak[np.searchsorted(at_peak, starts[:-1])]]] = (
                duals
            )
            base_cost = -float(duals @ carried)
        cost = float(self._place_cost @ places)
        base_cost = self._fixed_cost + (base_cost + cost if self._bounded else 0.0)
        return Plan(cost + self._fixed_cost, places / self._capacity, loads, arc_prices, base_cost)

    def _solve(self, peaks: Floats) -> tuple[Floats, Floats]:
        highs = self._highs
        highs.changeRowsBounds(len(peaks), self._rows, peaks, self._unbounded)
        # Always from the same basis, so that no answer depends on what was asked before.
        highs.clearSolver()
        if self._first_basis is not None:
            highs.setBasis(self._first_basis)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            status = highs.modelStatusToString(highs.getModelStatus())
            raise FarekernError(f"HiGHS could not plan the lines' frequencies: {status}.")
        solution = highs.getSolution()
        return np.maximum(solution.col_value, 0), np.maximum(solution.row_dual, 0)
