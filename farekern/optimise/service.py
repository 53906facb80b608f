"""The cheapest service that carries a load: the linear programme (10), and its cuts (11)."""

from typing import NamedTuple

import highspy
import numpy as np

from farekern.errors import FarekernError
from farekern.model.instance import Floats, Instance
from farekern.optimise.network import network_of


class Plan(NamedTuple):
    cost: float
    frequencies: Floats  # by line
    loads: Floats  # by arc
    arc_prices: Floats  # the optimal dual: `arc_prices @ loads` is never above any load's cost


def quiet_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("primal_feasibility_tolerance", 1e-10)
    highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
    return highs


class Service:
    """The variables are the places that each line offers, in units of the heaviest load."""

    def __init__(self, instance: Instance, days: float) -> None:
        self.network = network = network_of(instance)
        self._capacity = instance.lines.capacity
        self._place_cost = days * network.line_km * instance.lines.cost_per_km / self._capacity
        self._cost_unit = float(self._place_cost.max(initial=0)) or 1.0
        lines, corridors = len(self._capacity), len(network.start) - 1
        self._rows, self._unbounded = (
            np.arange(corridors, dtype=np.int32),
            np.full(corridors, np.inf),
        )
        self._highs = quiet_highs()
        costs = self._place_cost / self._cost_unit
        self._highs.addCols(lines, costs, np.zeros(lines), np.full(lines, np.inf), 0, [], [], [])
        matrix = (len(network.lines), network.start[:-1], network.lines, network.passes)
        self._highs.addRows(corridors, np.zeros(corridors), self._unbounded, *matrix)
        self._first_basis = None
        self.plan(instance.pairs.transit + 1e-9)
        self._first_basis = self._highs.getBasis()

    def plan(self, demand: Floats) -> Plan:
        """Return the least cost of carrying each pair's demand."""
        network = self.network
        loads = network.loads(demand)
        arc_prices, by_corridor = np.zeros(len(loads)), loads[network.corridor_arcs]
        heaviest = by_corridor.max(initial=0)
        if heaviest < 1e-200:
            return Plan(0.0, np.zeros(len(self._capacity)), loads, arc_prices)
        peaks = np.maximum.reduceat(by_corridor, network.corridor_start[:-1])
        places, duals = self._solve(peaks / heaviest)
        at_peak = np.flatnonzero(by_corridor == np.repeat(peaks, np.diff(network.corridor_start)))
        first = at_peak[np.searchsorted(at_peak, network.corridor_start[:-1])]
        arc_prices[network.corridor_arcs[first]] = duals * self._cost_unit
        places *= heaviest
        return Plan(float(self._place_cost @ places), places / self._capacity, loads, arc_prices)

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
