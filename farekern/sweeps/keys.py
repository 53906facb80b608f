"""What a varied key means, and the check of every point before the first is run."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from farekern.errors import InputError, located, suggest
from farekern.evidence.guesses import standing_guesses
from farekern.importers.attributes.loading import (
    attributes_basis,
    attributes_of,
    read_attribute_files,
)
from farekern.model.attributes import Attributes
from farekern.model.binding import build_tariff
from farekern.model.instance import Instance
from farekern.model.overrides import Table, alternative_to, member_name, split_key, with_overrides
from farekern.model.own_attributes import AttributeFiles
from farekern.model.rounding import rounds_fares
from farekern.model.scenario import check_scenario, check_value
from farekern.model.settings import (
    COMPARISON_KEYS,
    Amount,
    DemandSettings,
    LimitSettings,
    SegmentSettings,
    ServiceSettings,
    Settings,
    TariffSettings,
)
from farekern.model.tariff import Tariff
from farekern.model.travellers import find_travellers, require_trips
from farekern.optimise.context import is_ordinary, is_rough
from farekern.optimise.models import TERMS, model_name, models_of
from farekern.optimise.service import frequency_bounds
from farekern.sweeps.values import Axis


def _kinds(section: type[msgspec.Struct]) -> dict[str, Any]:
    return {field.name: field.type for field in msgspec.structs.fields(section)}


_TOP = {name: kind for name, kind in _kinds(Settings).items() if name not in COMPARISON_KEYS}
_SEGMENT = _kinds(SegmentSettings)
_SECTIONS = {
    "demand": _kinds(DemandSettings),
    "service": _kinds(ServiceSettings),
    "limits": _kinds(LimitSettings),
}
_LATER_SECTIONS = {"attributes", "paths"}
SUBSIDY_KEYS = ("subsidy", "subsidy_change")
_LINKED = {"max_trips", "trip_weights", "ticket_constants", "min_frequency", "max_frequency"}
# The keys of a tariff that bound its search, and leave today's prices alone.
_BOUNDS = ("rules", "fixed", "max_rise", "steps")
# Keys whose values are right or wrong whatever the others are, so they need no crossing to check.
_INDEPENDENT: dict[tuple[str, ...], Any] = {
    **{(name,): _TOP[name] for name in (*SUBSIDY_KEYS, "benefit", "starts", "demand_measure")},
    **{
        (section, name): kind
        for section, kinds in _SECTIONS.items()
        for name, kind in kinds.items()
        if name not in _LINKED
    },
}
_INDEPENDENT_IN_SEGMENT = {
    n: _SEGMENT[n] for n in ("mu", "elasticity", "value_of_time", "travel_rate", "weight")
}


class Key(NamedTuple):
    name: str  # as the user wrote it
    parts: tuple[str, ...]
    shadows: bool = False  # a fare has the name of a section that came in a later release

    @property
    def is_fare(self) -> bool:
        """Whether it is a fare's bare name, not a key of the scenario."""
        return self.shadows or self.parts[0] not in _TOP

    @property
    def fare(self) -> str:
        return member_name(*self.parts)

    @property
    def sets_subsidy(self) -> bool:
        """Such a key needs no new calibration."""
        return len(self.parts) == 1 and self.parts[0] in SUBSIDY_KEYS

    @property
    def lists_fare(self) -> bool:
        return self.parts[0] == "tariffs" and self.parts[2:3] == ("fares",)

    @property
    def bounds_fares(self) -> bool:
        return self.parts[0] == "tariffs" and len(self.parts) > 2 and self.parts[2] in _BOUNDS

    def in_scenario(self, tariff: str) -> str:
        """Return the scenario key of a bare fare."""
        return member_name("tariffs", tariff, "fares", *self.parts)


def _paths(table: Mapping[str, Any]) -> Iterator[tuple[str, ...]]:
    for name, value in table.items():
        yield (name,)
        if isinstance(value, dict):
            yield from ((name, *path) for path in _paths(value))


def known_keys(scenario: Table) -> list[str]:
    """Return the usual spellings of everything that can be varied."""
    keys = [*_TOP, *(f"{section}.{name}" for section in _SECTIONS for name in _SECTIONS[section])]
    for group, kinds in (("segments", _SEGMENT), ("tariffs", _kinds(TariffSettings))):
        keys += [f"{group}.{member}.{name}" for member in scenario.get(group, ()) for name in kinds]
    of_model = ["budget", *(f"maximise.{term}" for term in TERMS)]
    keys += [f"models.{model}.{name}" for model in scenario.get("models", ()) for name in of_model]
    for path in _paths(scenario):
        keys.append(".".join(path))
        if path[0] == "tariffs" and path[2:3] == ("fares",) and len(path) > 3:
            keys += [fare := member_name(*path[3:]), f"tariffs.{path[1]}.fares.{fare}"]
    return list(dict.fromkeys(keys))


def read_keys(names: Iterable[str], scenario: Table) -> list[Key]:
    tariffs = scenario["tariffs"].values()
    shadowed = _LATER_SECTIONS & {fare for tariff in tariffs for fare in tariff.get("fares", ())}
    split = ((name, tuple(split_key(name.strip()))) for name in names)
    keys = [Key(name, own, own[0] in shadowed and not scenario.get(own[0])) for name, own in split]
    known = known_keys(scenario)
    # A varied table may bring fares of its own. Each point's tariff has the last word.
    open_ended = any(
        key.parts[0] == "tariffs" and (len(key.parts) <= 3 or key.parts[2] == "tables")
        for key in keys
    )
    declared = {table for tariff in tariffs for table in tariff.get("tables", ())}
    for key in keys:
        if key.parts == ("instance",) or (
            key.parts in (("model",), ("tariff",)) and key.name not in known
        ):
            word = key.parts[0]
            raise InputError(f"to vary the {word}, repeat --{word} (from Python, give {word}s).")
        if key.is_fare and key.fare not in known and not (open_ended or key.parts[0] in declared):
            homes = (full for full in known if full.endswith(f".{key.name}"))
            advice = suggest(next(homes, key.name), known)
            raise InputError(f"cannot vary {key.name!r}: it is no scenario key or fare. {advice}")
    _refuse_overlap([(key.name, key.parts) for key in keys])
    return keys


def _refuse_overlap(paths: Sequence[tuple[str, tuple[str, ...]]]) -> None:
    for at, (name, parts) in enumerate(paths):
        for earlier, others in paths[:at]:
            if parts[: len(others)] == others[: len(parts)] or others == alternative_to(parts):
                also = "" if earlier == name else f", also through {earlier}"
                raise InputError(f"{name} is varied twice{also}. Vary it once.")


def independent_kind(key: Key, first: Any) -> Any:
    """Return the type of a key that can be checked alone, or None."""
    if key.is_fare or (key.lists_fare and len(key.parts) > 3 and not isinstance(first, dict)):
        return Amount
    if key.parts[0] == "segments" and len(key.parts) == 3:
        return _INDEPENDENT_IN_SEGMENT.get(key.parts[2])
    return _INDEPENDENT.get(key.parts)


def check_axis(axis: Axis, keys: Mapping[str, Key]) -> Axis:
    """Return an axis of plain values, with those of independent keys checked and converted."""
    columns = {}
    for name, given in axis.columns.items():
        values = with_overrides({"values": list(given)}, {})["values"]
        kind = independent_kind(keys[name], values[0])
        if kind is not None:
            for at, value in enumerate(values):
                try:
                    values[at] = check_value(value, kind, name)
                except InputError as error:
                    raise InputError(f"{axis.where(at)}{error}") from None
        columns[name] = tuple(values)
    return axis._replace(columns=columns)


def _check_access(settings: Settings, tariff: Tariff) -> None:
    for name, segment in settings.segments.items():
        tariff.offer(name, segment.tickets)


class Checker:
    """Checks the points' scenarios against the instances, and learns the rows' columns."""

    def __init__(
        self,
        scenario: Table,
        folder: Path,
        keys: Sequence[Key],
        instances: Mapping[str, Instance],
        tariffs: Sequence[str],
        models: Sequence[str],
    ) -> None:
        self._scenario, self._keys, self._tariffs = scenario, keys, tariffs
        self._models, self._solving = models, bool(models)
        self._attributes: dict[str, Attributes] = {}
        self._basis: object = None  # what the attributes and the built tariffs rest on
        self._folder = folder
        self.files: AttributeFiles = {}  # of every point
        self._passed: set[str] = set()
        self._instances = instances
        self._built: dict[str, list[Tariff]] = {}  # one for each instance
        self.fares: dict[str, None] = {}  # in order of appearance
        self.segments: dict[str, None] = {}
        self.stepped = False  # whether some point is solved on steps, or with rounding
        self.ordinary, self.rough = True, False  # whether all tariffs are so, and whether one is
        self.recalibrating: dict[str, None] = {}  # keys that move a fare of the baseline
        for label, city in instances.items():
            with located(label):
                require_trips(city)

    def check(self, axes: Sequence[Axis]) -> None:
        """Check every combination of the values that `check_axis` could not judge alone."""
        for positions in product(*map(self._distinct, axes)):
            chosen = list(zip(axes, positions, strict=True))
            point = {name: row[at] for axis, at in chosen for name, row in axis.columns.items()}
            try:
                self._check_point(point)
            except InputError as error:
                where = "".join(axis.where(at) for axis, at in chosen if at)
                raise InputError(f"{where}{error}") from None

    def _distinct(self, axis: Axis) -> list[int]:
        linked = [
            axis.columns[key.name]
            for key in self._keys
            if key.name in axis.columns and not independent_kind(key, axis.columns[key.name][0])
        ]
        first: dict[str, int] = {}
        for at, values in enumerate(zip(*linked, strict=True)):
            first.setdefault(repr(values), at)
        return list(first.values()) or [0]

    def _check_point(self, point: Mapping[str, Any]) -> None:
        overrides = {key.name.strip(): point[key.name] for key in self._keys if not key.is_fare}
        settings = check_scenario(with_overrides(self._scenario, overrides))
        known = models_of(settings)
        for model in self._models:
            model_name(model, known)
        self._check_cities(settings)
        self.segments |= dict.fromkeys(settings.segments)
        built = {name: self._on_cities(name, settings) for name in settings.tariffs}
        _check_access(settings, built[settings.baseline][0])
        for name in self._tariffs or [settings.baseline]:
            if name not in built:
                raise InputError(f"unknown tariff {name!r}. {suggest(name, built)}")
            for tariff in built[name]:  # a declared table's members depend on the instance
                self._check_tariff(tariff, settings)

    def _check_tariff(self, tariff: Tariff, settings: Settings) -> None:
        _check_access(settings, tariff)
        self.fares |= dict.fromkeys(tariff.fare_names)
        has_steps = bool(settings.tariffs[tariff.name].steps)
        self.stepped |= self._solving and (has_steps or rounds_fares(tariff))
        self.ordinary &= is_ordinary(tariff)
        self.rough |= is_rough(tariff)
        paths, fares = [], list[tuple[str, tuple[str, ...]]]()
        for key in self._keys:
            if key.is_fare:
                fares.append((key.name, (tariff.fare_names[tariff.position(key.fare)],)))
            listed = key.is_fare and self._solving
            parts = ("tariffs", tariff.name, "fares", *key.parts) if listed else key.parts
            paths.append((key.name, parts))
            if parts[:2] == ("tariffs", settings.baseline) and not key.bounds_fares:
                self.recalibrating[key.name] = None
        _refuse_overlap(paths)
        _refuse_overlap(fares)

    def _check_cities(self, settings: Settings) -> None:
        """Check the attributes, riders and service against each instance, if they are new."""
        self.files = read_attribute_files(settings, self._folder, self.files)
        if (basis := attributes_basis(settings, self.files)) != self._basis:
            for label, city in self._instances.items():
                with located(f"with {label}"):
                    self._attributes[label] = attributes_of(city, settings, self.files)
            self._basis = basis
            self._built.clear()
        tickets = [list(tariff.tickets) for tariff in settings.tariffs.values()]
        riders = repr((settings.guesses, settings.demand, settings.segments, basis, tickets))
        service = repr(settings.service)
        for label, city in self._instances.items():
            with located(label):
                if riders not in self._passed:
                    standing_guesses(settings, city)
                    find_travellers(city, settings, self._attributes[label])
                if service not in self._passed:
                    frequency_bounds(city, settings.service)
        if len(self._passed) > 4096:
            self._passed.clear()
        self._passed |= {riders, service}

    def _on_cities(self, name: str, settings: Settings) -> list[Tariff]:
        content = repr((name, settings.tariffs[name]))
        if content not in self._built:
            if len(self._built) > 256:
                self._built.clear()
            built = []
            for label, attributes in self._attributes.items():
                with located(f"with {label}"):
                    built.append(build_tariff(name, settings.tariffs[name], attributes))
            self._built[content] = built
        return self._built[content]
