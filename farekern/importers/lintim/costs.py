"""The cost of a run of each line: from the cost file, or as LinTim would write that file.

Without the file, a run costs lpool_costs_fixed, plus lpool_costs_length for each km, plus
lpool_costs_edges for each edge, plus lpool_costs_vehicles for each vehicle. The km and the edges
count one way.

A line needs ceil(ways × (duration + vs_turn_over_time) / period_length) vehicles, where `ways` is 2
if edges are undirected. The duration is one way's time on the edges, as ean_model_weight_drive
takes it, plus a wait at each stop between the ends, as ean_model_weight_wait takes it. Both are by
default the mean of their bounds.

A dataset's own cost file need not follow this formula, and those of toy and goevb do not.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.importers.lintim.files import Config, look_up, read_giv, refuse_repeats
from farekern.model.instance import Floats
from farekern.model.table import Table

_COST = ("line-id", "length", "cost")
# The weights of the lower and the upper bound.
_BOUNDS = {"MINIMAL": (1.0, 0.0), "AVERAGE": (0.5, 0.5), "MAXIMAL": (0.0, 1.0)}
_DRIVING = {f"{name}_DRIVING_TIME": weights for name, weights in _BOUNDS.items()}
_WAITING = {f"{name}_WAITING_TIME": weights for name, weights in _BOUNDS.items()}


def listed_costs(path: Path, ids: NDArray[np.int64]) -> Floats:
    table = read_giv(path, _COST)
    refuse_repeats(table, "line-id")
    cost = np.full(len(ids), np.nan)
    cost[look_up(table, "line-id", ids, "the line pool")] = table.amounts("cost")
    if np.isnan(cost).any():
        raise InputError(f"{path} has no row for line {ids[np.isnan(cost).argmax()]}. Add one.")
    return cost


def default_costs(
    lines: list[list[int]], edges: Table, km: Floats, config: Config, undirected: bool
) -> tuple[Floats, str]:
    """Return the costs of lines, each given by the arcs of a run, and the settings used."""
    ways = 2 if undirected else 1  # lengths and edges count one way
    sizes = np.array([len(line) for line in lines])
    cost = (
        config.number("lpool_costs_fixed", "50", positive=False)
        + config.number("lpool_costs_length", "0.05", positive=False) * _sums(km, lines) / ways
        + config.number("lpool_costs_edges", "0.05", positive=False) * sizes / ways
    )
    name = "lpool_costs_vehicles"
    if name not in config or not (per_vehicle := config.number(name, positive=False)):
        return cost, "lpool_costs_fixed, lpool_costs_length and lpool_costs_edges"
    wait = _waiting_time(config)
    duration = _sums(_driving_times(edges, km, config), lines) / ways + wait * (sizes / ways - 1)
    turn = config.number("vs_turn_over_time", "0", positive=False)
    periods = ways * (duration + turn) / config.number("period_length", "60")
    source = f"lpool_costs_fixed, lpool_costs_length, lpool_costs_edges and {name}"
    return cost + per_vehicle * np.ceil(periods), source


def _sums(by_arc: Floats, lines: list[list[int]]) -> Floats:
    return np.array([by_arc[line].sum() for line in lines])


def _driving_times(edges: Table, km: Floats, config: Config) -> Floats:
    """Return each arc's time in the dataset's own unit, as its planning model takes it."""
    models = (*_DRIVING, "EDGE_LENGTH")
    model = config.choice("ean_model_weight_drive", "AVERAGE_DRIVING_TIME", models)
    if model not in _DRIVING:
        return km
    lower, upper = _DRIVING[model]
    by_edge = lower * edges.amounts("lower-bound") + upper * edges.amounts("upper-bound")
    return np.resize(by_edge, len(km))


def _waiting_time(config: Config) -> float:
    model = config.choice("ean_model_weight_wait", "AVERAGE_WAITING_TIME", (*_WAITING, "ZERO_COST"))
    if model not in _WAITING:
        return 0
    lower, upper = _WAITING[model]
    least = config.number("ean_default_minimal_waiting_time", "1", positive=False)
    most = config.number("ean_default_maximal_waiting_time", "3", positive=False)
    return lower * least + upper * most
