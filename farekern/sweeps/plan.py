"""A sweep's plan: its checked grid of points, cut into batches."""

import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from pathlib import Path
from typing import Any

import msgspec

from farekern.errors import InputError, located
from farekern.model.instance import Instance
from farekern.model.overrides import Table
from farekern.model.scenario import check_scenario, open_scenario
from farekern.model.settings import COMPARISON_KEYS, FILE_KEYS
from farekern.optimise.models import model_name, models_of
from farekern.optimise.solve import algorithm_named
from farekern.results import DISTANCES, TOTAL_NAMES
from farekern.storage.instance_file import read_instance
from farekern.sweeps.batch import Batch, Recipe, Task
from farekern.sweeps.chains import Chains, find_chains
from farekern.sweeps.draws import check_samples, draws_axis
from farekern.sweeps.identity import describe_axis
from farekern.sweeps.keys import (
    SUBSIDY_KEYS,
    Checker,
    Key,
    check_axis,
    independent_kind,
    known_keys,
    read_keys,
)
from farekern.sweeps.values import Axis, check_size, parse_values, points_axis

SOLVES_A_BATCH = 8
EVALUATIONS_A_BATCH = 200
ROW_TOTALS = (*TOTAL_NAMES, *DISTANCES)
SEGMENT_TOTALS = ("demand", "revenue", "benefit_lemma2", "benefit_logsum")
BEFORE_FARES = ("model", "status", "objective", *ROW_TOTALS)
AFTER_FARES = ("reason", "flagged", "subsidy_needed", "notes")


@dataclass(frozen=True)
class Plan:
    """The grid is axes × instances × tariffs × models, the last of them fastest."""

    recipe: Recipe
    axes: tuple[Axis, ...]
    instances: tuple[tuple[str, str], ...]  # label and digest
    tariffs: tuple[str, ...]  # none is the baseline
    models: tuple[str, ...]  # none evaluates
    notes: tuple[str, ...]
    chains: Chains

    def __len__(self) -> int:
        crossed = (self.instances, self.tariffs, self.models)
        return math.prod([axis.size for axis in self.axes] + [len(c) or 1 for c in crossed])

    @property
    def columns(self) -> list[str]:
        return list(self.recipe.columns)

    def identity(self) -> dict[str, Any]:
        """Return all that decides the rows, as JSON would give it back."""
        content = {
            # With the defaults, so that spelling one out is no change.
            "scenario": msgspec.to_builtins(check_scenario(self.recipe.scenario)),
            "instances": [digest for _, digest in self.instances],
            "axes": [describe_axis(axis) for axis in self.axes],
            "models": self.models,
            "tariffs": self.tariffs,
            "algorithm": self.recipe.algorithm,
        }
        del content["scenario"]["instance"]
        for table in content["scenario"]["attributes"].values():  # these too count by content
            table |= {key: "a file" for key in FILE_KEYS if table[key]}
        if files := self.recipe.files:
            content["attribute_files"] = [(name, own.digest) for (_, name), own in files.items()]
        return dict(json.loads(json.dumps(content)))

    def as_begun(self, about: Mapping[str, Any]) -> "Plan":
        """Return the plan that goes on with a stored sweep.

        "auto" gives way to the stored algorithm, and totals that its release lacked stay out.
        """
        algorithm = self.recipe.algorithm
        if algorithm == "auto":
            algorithm = about["identity"]["algorithm"]
        missing = set(ROW_TOTALS).difference(about["columns"])
        columns = tuple(column for column in self.recipe.columns if column not in missing)
        return replace(self, recipe=self.recipe._replace(algorithm=algorithm, columns=columns))

    def task(self, positions: Sequence[int], instance: int, tariff: int, model: int) -> Task:
        """Return the row at a position on each axis."""
        row, values = 0, []
        for axis, at in zip(self.axes, positions, strict=True):
            row = row * axis.size + at
            values += [column[at] for column in axis.columns.values()]
        tariffs, models = self.tariffs or (None,), self.models or (None,)
        row = ((row * len(self.instances) + instance) * len(tariffs) + tariff) * len(models) + model
        return Task(row, tuple(values), tariffs[tariff], models[model])

    def batches(self) -> Iterator[Batch]:
        """Yield every row once. The cuts depend on nothing but the plan."""
        tariffs, models = range(len(self.tariffs) or 1), range(len(self.models) or 1)
        size = EVALUATIONS_A_BATCH
        if self.models:
            size = len(models) * max(1, round(SOLVES_A_BATCH / len(models)))
        along, chains, alone, together = self.chains
        for city, (label, digest) in enumerate(self.instances):
            for point in self._points(along, range(len(chains))):
                before, chain, after = point[:along], chains[point[along]], point[along + 1 :]
                tasks = [
                    tuple(self.task((*before, at, *after), city, tariff, model) for at in chain)
                    for tariff, model in product(tariffs, models)
                ]
                for some in [sum(tasks, ())] if together else tasks:
                    yield Batch(self.recipe, digest, label, some, chain=True)
            others = (
                self.task(point, city, tariff, model)
                for point in self._points(along, alone)
                for tariff, model in product(tariffs, models)
            )
            while some := tuple(islice(others, size)):
                yield Batch(self.recipe, digest, label, some)

    def _points(self, along: int, positions: Sequence[int] | None) -> Iterator[list[int]]:
        """Yield positions on every axis, with only those given on the axis `along`."""
        if along < 0 and positions is not None:
            return
        ranges = [
            positions if at == along and positions is not None else range(axis.size)
            for at, axis in enumerate(self.axes)
        ]
        # Axes that need no new calibration move fastest, so that neighbours share one.
        free = {
            key.name
            for key in self.recipe.keys
            if key.sets_subsidy or (key.is_fare and not self.models)
        }
        order = sorted(range(len(ranges)), key=lambda at: free.issuperset(self.axes[at].columns))
        for point in product(*(ranges[at] for at in order)):
            yield [position for _, position in sorted(zip(order, point, strict=True))]


def make_plan(
    scenario: str | os.PathLike[str] | Mapping[str, Any],
    *,
    instances: Iterable[str | os.PathLike[str] | Instance] = (),
    overrides: Mapping[str, Any] | None = None,
    vary: Mapping[str, Any] | None = None,
    points: Any = None,
    draws: Mapping[str, str] | None = None,
    samples: int | None = None,
    seed: int = 0,
    models: Iterable[str] = (),
    tariffs: Iterable[str] = (),
    algorithm: str = "auto",
) -> tuple[Plan, dict[str, Instance]]:
    """Check every point of a sweep. Return its plan, and its instances by digest."""
    for name, given in (("vary", vary), ("draws", draws)):
        if not isinstance(given, Mapping | None):
            raise InputError(f"{name} must map keys to their values, not be {given!r:.80}.")
    opened = open_scenario(scenario, overrides)
    # No row depends on these, so editing them must not stop a sweep from resuming.
    content = {key: value for key, value in opened.content.items() if key not in COMPARISON_KEYS}
    with located(opened.name):
        known = models_of(opened.settings)
    sources = _several(instances) or [opened.instance_file()]
    model_names = tuple(dict.fromkeys(model_name(name, known) for name in _several(models)))
    tariff_names = tuple(dict.fromkeys(map(str, _several(tariffs))))
    algorithm_named(algorithm)

    copies = len(sources) * (len(model_names) or 1) * (len(tariff_names) or 1)
    keys, axes = _axes(content, vary or {}, points, draws or {}, samples, seed, copies)
    cities = _read_instances(sources)
    checker = Checker(content, opened.folder, keys, cities, tariff_names, model_names)
    checker.check(axes)

    several = ["instance"] * (len(cities) > 1) + ["tariff"] * (len(tariff_names) > 1)
    names = _columns(keys, several, checker, bool(model_names))
    plan = Plan(
        Recipe(content, tuple(keys), algorithm.lower(), *names, checker.files),
        tuple(Axis(axis.columns) for axis in axes),
        tuple((label, city.digest) for label, city in cities.items()),
        tariff_names,
        model_names,
        _notes(keys, checker.recalibrating, bool(model_names)),
        find_chains(keys if model_names else (), axes, checker.ordinary, checker.rough),
    )
    return plan, {city.digest: city for city in cities.values()}


def _several(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _axes(
    scenario: Table,
    vary: Mapping[str, Any],
    points: Any,
    draws: Mapping[str, str],
    samples: int | None,
    seed: int,
    copies: int,
) -> tuple[list[Key], list[Axis]]:
    varied = {str(name): parse_values(name, given) for name, given in vary.items()}
    listed = [] if points is None else [points_axis(points, known_keys(scenario))]
    names = [*varied, *(name for axis in listed for name in axis.columns), *map(str, draws)]
    keys = {key.name: key for key in read_keys(names, scenario)}
    for name, values in varied.items():
        only = values[0] if isinstance(values, list) and len(values) == 1 else None
        if isinstance(only, list) and only and independent_kind(keys[name], only[0]):
            varied[name] = only  # subsidy=[0, 1e6] can only mean two values
    count = check_samples(draws, samples, seed)
    check_size(math.prod([copies, count, *map(len, varied.values()), *(a.size for a in listed)]))
    axes = [Axis({name: list(values)}) for name, values in varied.items()] + listed
    if draws:
        axes.append(draws_axis(draws, count, seed))
    return list(keys.values()), [check_axis(axis, keys) for axis in axes]


def _read_instances(sources: Sequence[Any]) -> dict[str, Instance]:
    """Return the instances by the label that their rows carry."""
    cities = {}
    for number, source in enumerate(sources, 1):
        if isinstance(source, Instance):
            cities[f"instance {number}"] = source
        elif isinstance(source, str | os.PathLike):
            cities[str(source)] = read_instance(Path(source))
        else:
            raise InputError(f"instance must be a file name or an Instance, not {source!r:.80}.")
    return cities


def _columns(
    keys: Sequence[Key], several: Sequence[str], found: Checker, solving: bool
) -> tuple[tuple[str, ...], tuple[str, ...], dict[str, str], dict[tuple[str, str], str]]:
    """Return all columns, and those of the keys, fares and segments, with no name used twice."""
    of_segments = {(s, t): f"segments.{s}.{t}" for s in found.segments for t in SEGMENT_TOTALS}
    further = [*["step_cost"] * found.stepped, *of_segments.values()]
    taken = {"instance", "tariff", "step_cost", *BEFORE_FARES, *further, *AFTER_FARES}

    def claim(name: str, prefix: str) -> str:
        while name in taken:
            name = prefix + name
        taken.add(name)
        return name

    # The table `demand` may be varied whole, and a fare may be called `cost`.
    of_keys = tuple(claim(key.name, "varied.") for key in keys)
    # An evaluated fare is its key's value, so one column serves both.
    shared = {k.fare: c for k, c in zip(keys, of_keys, strict=True) if k.is_fare and not solving}
    of_fares = {fare: shared.get(fare) or claim(fare, "fare.") for fare in found.fares}
    columns = (*of_keys, *several, *BEFORE_FARES, *of_fares.values(), *further, *AFTER_FARES)
    return tuple(dict.fromkeys(columns)), of_keys, of_fares, of_segments


def _notes(keys: Sequence[Key], recalibrating: Iterable[str], solving: bool) -> tuple[str, ...]:
    notes = [
        f"{name} changes the baseline tariff, so each point is calibrated anew, as if the trips "
        "had been counted at its fares. To see how riders answer a fare, vary its bare name, such "
        "as single[1], with no model."
        for name in recalibrating
    ]
    notes += [
        f"{key.name} changes no evaluation. Name a model to solve."
        for key in keys
        if not solving
        and (
            key.parts[0] in (*SUBSIDY_KEYS, "starts", "limits", "demand_measure", "models")
            or key.bounds_fares
        )
    ]
    return tuple(notes)
