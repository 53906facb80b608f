"""The attributes that a scenario adds. They rest on stops and links, so they hold on any pair."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TypeAlias

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.model.all_pairs import keys_of
from farekern.model.derived import count_zones
from farekern.model.instance import Floats, Instance, Texts
from farekern.model.passing import Passage
from farekern.model.settings import AttributeTableSettings, Settings
from farekern.model.table import Table

SQUARE = ""  # the one column of a square matrix, which takes the name of its table


@dataclass(frozen=True, eq=False)
class AttributeFile:
    """A table of stops or pairs, or a stop map, as it was read, before it meets an instance."""

    path: Path
    labels: Table  # a column of stops, or two
    columns: Mapping[str, Floats | Texts]  # NaN or "" where a cell is empty
    faults: Mapping[str, str]  # why a column is text, should it be asked for numbers

    @cached_property
    def digest(self) -> str:
        """Of the values, however the file was saved."""
        labels = [self.labels.strings(column) for column in self.labels.columns]
        values = sorted((name, column.tolist()) for name, column in self.columns.items())
        return hashlib.sha256(ascii((labels, values)).encode()).hexdigest()


# By their key in the scenario, such as "stops", and by the name that it gives.
AttributeFiles: TypeAlias = Mapping[tuple[str, str], AttributeFile]


def tables_by_content(
    settings: Settings, files: AttributeFiles
) -> dict[str, AttributeTableSettings]:
    """Return the scenario's tables of attributes, with each file's digest in place of its name."""
    return {
        name: replace(table, **{file[0]: files[file].digest for file in table.files})
        for name, table in settings.attributes.items()
    }


@dataclass(frozen=True, eq=False)
class Listed:
    """A column of a table of stops, or of pairs."""

    table: str  # its key in the scenario
    file: str
    name: str
    of_stops: bool
    keys: NDArray[np.int64]  # rising: a stop, or origin × stops + destination
    values: Floats | Texts  # for each key, then for all others: NaN or "" without a default
    fault: str  # why it is no column of numbers

    def at(self, keys: NDArray[np.integer], city: Instance, lenient: bool) -> Floats | Texts:
        places = np.searchsorted(self.keys, keys)
        unlisted, default = np.append(self.keys, -1)[places] != keys, self.values[-1]
        if not lenient and unlisted.any() and (default == "" or default != default):
            lacking, ids = np.unique(keys[unlisted]), city.stops.id
            kind = "stop" if self.of_stops else "pair"
            stops = lacking[:1] if self.of_stops else list(divmod(lacking[0], len(ids)))
            more = f", nor for {len(lacking) - 1:,} more" * (len(lacking) > 1)
            raise InputError(
                f"{self.file} has no {self.name} for the {kind} {' > '.join(ids[stops])}{more}. "
                f"Fill it in, or give such {kind}s a value under [{self.table}], as in "
                f"default.{self.name} = 0."
            )
        return self.values[np.where(unlisted, -1, places)]

    def at_end(self, end: str, city: Instance, lenient: bool) -> Floats | Texts:
        return self.at(getattr(city.pairs, end), city, lenient)

    def on_pairs(self, city: Instance, lenient: bool) -> Floats | Texts:
        return self.at(keys_of(city, city.pairs), city, lenient)

    def zones_crossed(self, city: Instance, lenient: bool) -> Floats:
        return count_zones(city, partial(self.at, city=city, lenient=lenient))


@dataclass(eq=False)
class OwnAttributes:
    tables: dict[str, AttributeTableSettings] = field(default_factory=dict)  # by content
    # Each takes an instance, and whether what a pair lacks is NaN or "" rather than an error.
    columns: dict[str, Callable[[Instance, bool], Floats | Texts]] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)  # of each, in words
    faults: dict[str, str] = field(default_factory=dict)  # why one is no number
    zones: Listed | None = None  # in place of the stops' own
    notes: list[str] = field(default_factory=list)

    def _add(
        self, name: str, source: str, column: Callable[[Instance, bool], Floats | Texts]
    ) -> None:
        if name in self.columns:
            raise InputError(f"{source} and {self.sources[name]} both give {name}. Rename one.")
        self.columns[name], self.sources[name] = column, source

    def add_column(self, listed: Listed) -> None:
        source = f"the column {listed.name!r} of {listed.file}"
        ends = ("origin", "destination") if listed.of_stops else ()
        columns = {f"{end}_{listed.name}": partial(listed.at_end, end) for end in ends}
        for name, column in (columns or {listed.name: partial(listed.on_pairs)}).items():
            self._add(name, source, column)
            self.faults[name] = listed.fault
        if listed.of_stops and listed.name == "zone":
            self.zones = listed
            self._add("zones_crossed", source, listed.zones_crossed)

    def add_passage(self, name: str, passage: Passage) -> None:
        if not name.isidentifier():
            raise InputError("rename it. A name in a formula has only letters, digits and _.")
        self._add(name, f"paths.{name}", passage.on_pairs)
        self.notes += [f"paths.{name} {note}" for note in passage.notes]
