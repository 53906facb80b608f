"""A batch: the few rows that a worker is given at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from farekern.model.overrides import Table
from farekern.model.own_attributes import AttributeFiles
from farekern.sweeps.keys import Key


class Recipe(NamedTuple):
    """What all the rows of a sweep share."""

    scenario: Table
    keys: tuple[Key, ...]
    algorithm: str
    columns: tuple[str, ...]
    key_columns: tuple[str, ...]  # the column of each key
    fare_columns: Mapping[str, str]
    segment_columns: Mapping[tuple[str, str], str]  # by segment and total
    files: AttributeFiles  # read once, since a worker may not see them


class Task(NamedTuple):
    row: int
    values: tuple[Any, ...]  # of the recipe's keys
    tariff: str | None  # None is the baseline
    model: str | None  # None evaluates


@dataclass(frozen=True)
class Batch:
    recipe: Recipe
    digest: str
    label: str  # of the instance
    tasks: tuple[Task, ...]
    chain: bool = False  # each tariff's and model's tasks differ only in one key, which rises

    @property
    def rows(self) -> tuple[int, ...]:
        """Each row's place in the grid, from 0."""
        return tuple(task.row for task in self.tasks)

    def split(self) -> list["Batch"]:
        return [replace(self, tasks=(task,), chain=False) for task in self.tasks]
