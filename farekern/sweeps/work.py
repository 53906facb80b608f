"""Turn one batch into rows. This is all that a worker does."""

import json
import math
import threading
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from farekern.engine.core import Engine, solve_chain
from farekern.errors import FarekernError
from farekern.model.instance import Instance
from farekern.model.overrides import with_overrides
from farekern.model.scenario import check_scenario
from farekern.results import Result, Solution
from farekern.sweeps import chains
from farekern.sweeps.batch import Batch, Task
from farekern.sweeps.keys import SUBSIDY_KEYS
from farekern.sweeps.plan import ROW_TOTALS, Plan
from farekern.sweeps.store import Row

KEPT_ENGINES = 3
KEPT_PAIRS = 200_000  # within so many together, more are kept for a chain's models to share


class _Kept(threading.local):
    """The latest engines of each thread, so that none evicts another's."""

    def __init__(self) -> None:
        self.engines: dict[Hashable, Engine] = {}
        self.most = KEPT_ENGINES


_kept = _Kept()


def run_batch(batch: Batch, instance: Instance, threads: int) -> list[tuple[int, Row]]:
    """Return each row with its number. A point that fails is a row too."""
    parts = _parts(batch)
    shared = min(KEPT_PAIRS // len(instance.pairs.origin), chains.LENGTH)
    _kept.most = max(KEPT_ENGINES, shared if batch.chain and len(parts) > 1 else 0)
    return [row for part in parts for row in _run_part(part, instance, threads)]


def _parts(batch: Batch) -> list[Batch]:
    """Return each chain, each run of evaluations on one engine, and each lone solve."""
    if batch.tasks[0].model and not batch.chain:
        return batch.split()
    parts: dict[Any, list[Task]] = {}
    for task in batch.tasks:
        engine = None if batch.chain else repr(_overrides(batch, task))
        parts.setdefault((engine, task.tariff, task.model), []).append(task)
    return [replace(batch, tasks=tuple(tasks)) for tasks in parts.values()]


def _run_part(batch: Batch, instance: Instance, threads: int) -> list[tuple[int, Row]]:
    try:
        found = ((batch.tasks[at], result) for at, result in _results(batch, instance, threads))
        return sorted({task.row: _row(batch, task, result) for task, result in found}.items())
    except Exception as error:
        _kept.engines.clear()  # one may have been left half changed
        if len(batch.tasks) > 1:
            return [row for one in batch.split() for row in _run_part(one, instance, threads)]
        ours = isinstance(error, FarekernError)
        return failed_rows(batch, str(error) if ours else f"{type(error).__name__}: {error}")


def failed_rows(batch: Batch, reason: str) -> list[tuple[int, Row]]:
    failure = {"status": "failed", "reason": reason}
    return [(task.row, _blank_row(batch, task) | failure) for task in batch.tasks]


def warm_up(plan: Plan, instances: Mapping[str, Instance]) -> None:
    """Compile the kernels that a plan needs, so that its workers do not all compile them."""
    # Only a large city has tables. Others compile the same code, as does a solve from one start.
    cities = sorted(enumerate(plan.instances), key=lambda own: len(instances[own[1][1]].pairs.km))
    recipe = plan.recipe._replace(scenario=plan.recipe.scenario | {"starts": 1})
    first = (0,) * len(plan.axes)
    points = [first]
    # These keys can send a point down another path through the kernels.
    switches = {
        key.name
        for key in recipe.keys
        if key.parts in (("demand",), ("demand", "ticket_nest"), ("benefit",), ("baseline",))
        or key.parts in (("demand", "cost_damping"), ("demand_measure",), ("limits",))
        or (key.parts[0] == "segments" and key.parts[2:] in ((), ("car",), ("tickets",)))
        or (key.parts[0] == "tariffs" and not key.lists_fare)
    }
    for along, axis in enumerate(plan.axes):
        if switches.intersection(axis.columns):
            others = {1, 2, axis.size - 1}.intersection(range(1, axis.size))
            points += [(*first[:along], at, *first[along + 1 :]) for at in sorted(others)]
    choices = [*product(points, range(len(plan.tariffs) or 1), range(len(plan.models) or 1))]
    for city, (label, digest) in dict.fromkeys([cities[0], cities[-1]]):
        tasks = tuple(plan.task(point, city, tariff, model) for point, tariff, model in choices)
        run_batch(Batch(recipe, digest, label, tasks), instances[digest], 1)
    _kept.engines.clear()


def _results(batch: Batch, instance: Instance, threads: int) -> Iterator[tuple[int, Result]]:
    """Yield each task's place and result. A later one replaces an earlier."""
    first, keys, files = batch.tasks[0], batch.recipe.keys, batch.recipe.files
    scenario = repr((batch.recipe.scenario, {name: file.digest for name, file in files.items()}))

    def engine_at(place: int) -> Engine:
        return _engine(batch, batch.tasks[place], scenario, instance, threads)

    if first.model is None:
        points = (zip(keys, task.values, strict=True) for task in batch.tasks)
        fares = [{key.fare: value for key, value in point if key.is_fare} for point in points]
        return enumerate(engine_at(0).evaluate_each(fares, first.tariff))
    varied = {key.parts[0]: at for at, key in enumerate(keys) if key.sets_subsidy}

    def case_at(place: int) -> tuple[Engine, float]:
        engine, values = engine_at(place), batch.tasks[place].values
        return engine, engine.subsidy(
            *(values[varied[k]] if k in varied else None for k in SUBSIDY_KEYS)
        )

    return solve_chain(case_at, len(batch.tasks), first.model, first.tariff, batch.recipe.algorithm)


def _overrides(batch: Batch, task: Task) -> dict[str, Any]:
    point = zip(batch.recipe.keys, task.values, strict=True)
    return {k.name.strip(): v for k, v in point if not (k.is_fare or k.sets_subsidy)}


def _engine(batch: Batch, task: Task, scenario: str, instance: Instance, threads: int) -> Engine:
    """Return a task's engine, but for its subsidy and any fares to be evaluated."""
    overrides, kept = _overrides(batch, task), _kept.engines
    point = zip(batch.recipe.keys, task.values, strict=True)
    listed = [(key, value) for key, value in point if key.is_fare and task.model]
    name = (batch.digest, threads, scenario, repr((overrides, listed and (listed, task.tariff))))
    engine = kept.pop(name, None)
    if engine is None:
        content = with_overrides(batch.recipe.scenario, overrides)
        if listed:
            tariff = task.tariff or check_scenario(content).baseline
            content = with_overrides(content, {k.in_scenario(tariff): v for k, v in listed})
        like = next(reversed(kept.values()), None)
        engine = Engine(check_scenario(content), instance, threads, like, batch.recipe.files)
    kept[name] = engine
    while len(kept) > _kept.most:
        del kept[next(iter(kept))]
    return engine


def _blank_row(batch: Batch, task: Task) -> Row:
    row: Row = dict.fromkeys(batch.recipe.columns)
    for column, value in zip(batch.recipe.key_columns, task.values, strict=True):
        nested = isinstance(value, list | dict)
        row[column] = json.dumps(value, ensure_ascii=False) if nested else value
    labels = {"instance": batch.label, "tariff": task.tariff, "model": task.model}
    return row | {column: label for column, label in labels.items() if column in row}


def _row(batch: Batch, task: Task, result: Result) -> Row:
    row = _blank_row(batch, task) | {"status": "evaluated"}
    row["notes"] = " ".join(result.notes) or None
    if isinstance(result, Solution):
        row |= {
            "status": result.status,
            "objective": result.objective,
            "reason": result.reason or None,
            "subsidy_needed": result.subsidy_needed,
        }
        if result.status == "infeasible":  # its fares are only the nearest miss
            return row
        row["flagged"] = "; ".join(f"{fare}: {why}" for fare, why in result.flagged.items()) or None
        if "step_cost" in row:
            row["step_cost"] = result.step_cost
    totals = {name: float(getattr(result, name)) for name in ROW_TOTALS if name in row}
    for (segment, total), column in batch.recipe.segment_columns.items():
        if segment in result.segments:
            totals[column] = float(result.segments[segment][total])
    if not all(map(math.isfinite, totals.values())):
        raise FarekernError(f"a total is not a finite number: {totals}.")
    return row | totals | {batch.recipe.fare_columns[n]: fare for n, fare in result.fares.items()}
