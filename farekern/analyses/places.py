"""Where people ride: transit's share by district, and loads by arc."""

import numpy as np

from farekern.model.instance import Floats
from farekern.problem import Problem, engine_of
from farekern.results import Result
from farekern.storage.table import Table


def share_by_district(problem: Problem, result: Result, today: Result | None = None) -> Table:
    """Return transit's share of those who travel to each stop. `today` is the baseline's result."""
    today, instance = today or problem.evaluate(), problem.instance
    stops, ends = instance.stops, instance.pairs.destination
    everyone = sum(group.everyone for group in engine_of(problem).travellers)
    total, before, after = (
        np.bincount(ends, weights, len(stops.id)).astype(float)
        for weights in (everyone, today.pairs["demand"], result.pairs["demand"])
    )
    kept = total > 0
    total, before, after = total[kept], before[kept], after[kept]
    columns = {
        "stop": stops.id[kept],
        "name": stops.name[kept],
        "all travellers": total,
        "riders today": before,
        "riders": after,
        "share today": before / total,
        "share": after / total,
        "change in riders": _change(after, before),
    }
    return Table(
        "Transit share by district",
        list(columns),
        list(zip(*columns.values(), strict=True)),
        "A district is a destination stop. Travellers and riders are by the day.",
        {"share today": "percent", "share": "percent", "change in riders": "change"},
    )


def load_by_arc(problem: Problem, result: Result, today: Result | None = None) -> Table:
    """Return each directed arc's load beside today's, in the instance's order."""
    instance = problem.instance
    before, after = (today or problem.evaluate()).arcs["load"], result.arcs["load"]
    columns = {
        "from": result.arcs["from"],
        "to": result.arcs["to"],
        "from name": instance.stops.name[instance.arcs.tail],
        "to name": instance.stops.name[instance.arcs.head],
        "km": instance.arcs.km,
        "load today": before,
        "load": after,
        "change": _change(after, before),
    }
    rows = list(zip(*columns.values(), strict=True))
    note = "Riders a day, in one direction."
    return Table("Load by arc", list(columns), rows, note, {"change": "change"})


def _change(after: Floats, before: Floats) -> Floats:
    return np.asarray(after / np.where(before > 0, before, np.nan) - 1)
