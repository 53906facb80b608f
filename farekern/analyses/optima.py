"""Optima and tariffs side by side: the paper's Tables 3 to 8."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from farekern.analyses.bands import band_names, band_sums, round_edges
from farekern.analyses.comparison import shown_profit
from farekern.errors import InputError
from farekern.model.attributes import Attributes, label
from farekern.model.instance import Indices
from farekern.optimise.models import MODELS
from farekern.problem import Problem, engine_of
from farekern.results import (
    DISTANCES_KEY,
    TOTAL_ROWS,
    Result,
    Solution,
    distances_weighed,
    fare_decimals,
)
from farekern.storage.table import Cell, Style, Table

_TOTALS: dict[str, Callable[[Result], float]] = {
    "demand": lambda result: result.demand,
    "revenue": lambda result: result.revenue,
    "cost": lambda result: result.cost,
    "profit": shown_profit,
    "benefit (Lemma 2)": lambda result: result.benefit_lemma2,
    "benefit (log-sum)": lambda result: result.benefit_logsum,
}
_UNITS = "Demand is by the day, and money by the period."


def _solve_all(problem: Problem, tariff: str | None = None) -> dict[str, Solution]:
    return {model: problem.solve(model, tariff=tariff) for model in engine_of(problem).models}


def _status(result: Result) -> str | None:
    return result.status.replace("_", " ") if isinstance(result, Solution) else None


def _unless_infeasible(result: Result, value: Cell) -> Cell:
    """An infeasible model's totals are those of its nearest miss, which nobody should quote."""
    return None if _status(result) == "infeasible" else value


def _fare(result: Result, tariff: str, name: str) -> Cell:
    if result.tariff != tariff:
        return None
    return "unused" if name in getattr(result, "flagged", ()) else result.fares[name]


def optima_table(problem: Problem, solutions: Mapping[str, Solution] | None = None) -> Table:
    """Return fares and totals, today and for each model; by default all, on the baseline."""
    solutions = _solve_all(problem) if solutions is None else solutions
    results = [problem.evaluate(), *solutions.values()]
    tariffs = {result.tariff: result.fares for result in results}
    rows: list[list[Cell]] = [["status", *map(_status, results)]]
    priced: dict[Cell, Style] = {}
    for tariff, fares in tariffs.items():
        of = f" ({tariff})" * (len(tariffs) > 1)
        shown = (r for r in results if r.tariff == tariff and _status(r) != "infeasible")
        priced |= {f"fare {name}{of}": own for name, own in fare_decimals(shown).items()}
        rows += [
            [f"fare {name}{of}", *(_unless_infeasible(r, _fare(r, tariff, name)) for r in results)]
            for name in fares
        ]
    for name, total in _TOTALS.items():
        rows.append([name, *(_unless_infeasible(r, total(r)) for r in results)])
    distances = distances_weighed(results)
    for name, title in distances.items():
        rows.append([title, *(_unless_infeasible(r, getattr(r, name)) for r in results)])
    notes = [_UNITS, *[DISTANCES_KEY] * bool(distances)]
    notes += [f"{model}: {s.reason}" for model, s in solutions.items() if s.reason]
    if any("unused" in row[1:] for row in rows):
        notes.append("Next to nobody pays a fare marked unused, so its value is no advice.")
    title = (
        "Today beside the five optima"
        if solutions.keys() == MODELS.keys()
        else "Today beside the optima"
    )
    return Table(title, ["item", "today", *solutions], rows, " ".join(notes), {}, priced)


def _zones(attributes: Attributes) -> tuple[list[str], Indices, str]:
    """Return the zones' names, each pair's zone, and what a zone is."""
    if "zone" in attributes and not attributes.own.zones:
        zones, meaning = attributes["zone"], "A zone is the pair's attribute zone."
    else:
        zones = attributes.stop_zones[attributes.instance.pairs.origin]
        meaning = "A trip counts where it starts."
    names, codes = np.unique(zones, return_inverse=True)
    return [label(name) or "no zone" for name in names.tolist()], codes.astype(np.int32), meaning


def optima_by_zone(problem: Problem, solutions: Mapping[str, Solution] | None = None) -> Table:
    """Return demand, revenue and benefit by zone. A city without zones is one, "no zone"."""
    solutions = _solve_all(problem) if solutions is None else solutions
    results = [problem.evaluate(), *solutions.values()]
    zones, codes, meaning = _zones(engine_of(problem).attributes)
    titles = {"benefit_lemma2": "benefit (Lemma 2)", "benefit_logsum": "benefit (log-sum)"}
    rows: list[list[Cell]] = []
    for total in TOTAL_ROWS:
        sums = [(r, np.bincount(codes, r.pairs[total])) for r in results]
        rows += [
            [titles.get(total, total), zone, *(_unless_infeasible(r, s[at]) for r, s in sums)]
            for at, zone in enumerate(zones)
        ]
    note = f"{meaning} Lines cross zones, so cost is not divided. {_UNITS}"
    return Table("The optima by zone", ["total", "zone", "today", *solutions], rows, note)


def tariffs_table(
    problem: Problem, solutions: Mapping[str, Mapping[str, Solution]] | None = None
) -> Table:
    """Return every tariff's optima. `solutions`, by tariff and model, spares solving them again."""
    known = solutions or {}
    solved = {t: known[t] if t in known else _solve_all(problem, t) for t in problem.tariffs}
    cases: list[tuple[str, Result]] = [("today", problem.evaluate())]
    models = engine_of(problem).models
    cases += [(m, found[m]) for m in models for found in solved.values() if m in found]
    rows = [
        [name, r.tariff, _status(r), *(_unless_infeasible(r, of(r)) for of in _TOTALS.values())]
        for name, r in cases
    ]
    return Table("Tariffs side by side", ["model", "tariff", "status", *_TOTALS], rows, _UNITS)


def riders_by_distance(
    problem: Problem, results: Mapping[str, Result], edges: Sequence[float] | None = None
) -> Table:
    """Return each result's demand by distance. `edges` are the bands' lower bounds in km."""
    pairs = problem.instance.pairs
    edges = round_edges(pairs.km, pairs.transit, 8) if edges is None else list(edges)
    if not (edges and edges[0] == 0 and all(low < high for low, high in pairwise(edges))):
        raise InputError(f"edges must start at 0 and rise, as [0, 5, 10] does, not {edges!r:.80}.")
    columns = [
        [_unless_infeasible(r, riders) for riders in band_sums(pairs.km, r.pairs["demand"], edges)]
        for r in results.values()
    ]
    rows = list(zip(band_names(edges), *columns, strict=True))
    return Table("Riders by distance", ["km", *results], rows, "Demand is by the day.")
