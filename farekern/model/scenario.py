"""Read a scenario and check it."""

import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar, get_args, get_origin

import msgspec

from farekern.errors import InputError, located, suggest
from farekern.model.overrides import ALTERNATIVES, MOST_BYTES, Table, with_overrides
from farekern.model.settings import FORMAT_VERSION, LARGEST_NUMBER, PAPER_MU, Settings

Section = TypeVar("Section", bound=msgspec.Struct)

MOST_FARES = 10_000
MOST_TICKETS = 1_000
MOST_SEGMENTS = 1_000
_TYPE_WORDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}


def read_text(path: Path) -> str:
    """Return a text file's content, in whichever encoding an editor saved it."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    except ValueError:  # a null character
        raise InputError(f"{str(path)!r} is not a file name.") from None
    if raw.startswith(b"\x89HDF"):
        raise InputError(f"{path} is an instance, not a scenario. Give it as --instance.")
    if len(raw) > MOST_BYTES:
        raise InputError(f"{path} is too large for a scenario: the limit is {MOST_BYTES:,} bytes.")
    try:
        # Like JSON, TOML starts with ASCII, which gives UTF-16 away even without a BOM.
        return raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def read_scenario(path: Path) -> Table:
    text = read_text(path)
    try:
        return tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except (ValueError, RecursionError) as error:
        escape = re.search(r"Unescaped|hex value|Escaped character", str(error))
        advice = " Put a path with backslashes in single quotes." if escape else ""
        raise InputError(f"{path} is not valid TOML: {error}.{advice}") from None


def leaves(table: Mapping[str, Any]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield each value that is no table, with the keys that lead to it."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from (((name, *path), leaf) for path, leaf in leaves(value))
        else:
            yield (name,), value


@cache
def _fields(section: type[msgspec.Struct]) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.name: field for field in msgspec.structs.fields(section)}


def _is_section(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, msgspec.Struct)


def _all_keys(section: type[msgspec.Struct]) -> list[str]:
    keys = []
    for name, field in _fields(section).items():
        inside = _all_keys(field.type) if _is_section(field.type) else []
        keys += [name, *(f"{name}.{key}" for key in inside)]
    return keys


def _unknown(key: str, section: type[msgspec.Struct], prefix: str) -> InputError:
    # A key written below the wrong heading is as common as a misspelt one.
    homes = [known for known in _all_keys(Settings) if known.rpartition(".")[2] == key]
    if prefix.startswith("proposals.") and (homes or key.partition(".")[0] in _fields(Settings)):
        advice = f"A proposal sets a key of the scenario as overrides.{(homes or [key])[0]}."
    elif homes:
        heading = homes[0].rpartition(".")[0]
        advice = f"Did you mean {homes[0]!r}? It belongs " + (
            f"under [{heading}]." if heading else "at the top, above the first [heading]."
        )
    else:
        advice = suggest(key, _fields(section))
    return InputError(f"unknown key {prefix + key!r}. {advice}")


def check_value(value: Any, kind: Any, key: str) -> Any:
    """Return `value` as a `kind`, or raise an error that names the key and the value."""
    is_table = get_origin(kind) is dict
    if (is_table or _is_section(kind)) and not isinstance(value, dict):
        raise InputError(f"{key} = {value!r:.80}: expected a table.")
    if is_table:
        return {k: check_value(v, get_args(kind)[1], f"{key}.{k}") for k, v in value.items()}
    if _is_section(kind):
        return _check_section(value, kind, f"{key}.")
    if get_origin(kind) is Literal and value not in get_args(kind):
        raise InputError(f"{key} = {value!r} is unknown. {suggest(str(value), get_args(kind))}")
    words = [w for part in get_args(kind) if get_origin(part) is Literal for w in get_args(part)]
    if words and isinstance(value, str) and value not in words:
        raise InputError(
            f'{key} = {value!r:.80}: expected a number, got text other than "{words[0]}".'
        )
    if kind is Any:
        return value
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if is_number and not abs(value) <= LARGEST_NUMBER:
        raise InputError(f"{key} = {value!r:.80}: expected a number within ±{LARGEST_NUMBER:g}.")
    if is_number and kind is str:  # a tariff named 2024, or a ticket at a fixed price
        return str(value)
    if isinstance(value, str) and "\0" in value:
        raise InputError(f"{key} = {value!r:.80}: it holds a null character.")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)  # a range of whole numbers arrives as floats
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        reason = str(error).partition(" - at ")[0].replace("Expected", "expected")
        reason = re.sub(r"`(\w+)[^`]*`", lambda word: _TYPE_WORDS.get(word[1], word[1]), reason)
        raise InputError(f"{key} = {value!r:.80}: {reason}.") from None


def _check_section(table: Table, section: type[Section], prefix: str) -> Section:
    fields = _fields(section)
    for key in table:
        if key not in fields:
            raise _unknown(key, section, prefix)
    for name, field in fields.items():
        if field.required and name not in table:
            raise InputError(f"the key {prefix + name!r} is missing.")
    return section(**{k: check_value(v, fields[k].type, prefix + k) for k, v in table.items()})


def _count_fares(fares: Any) -> int:
    return sum(map(_count_fares, fares.values())) if isinstance(fares, dict) else 1


def _check_count(key: str, count: int, most: int) -> None:
    if count > most:
        raise InputError(f"{key} has {count:,} entries; the limit is {most:,}.")


def _with_one_alternative(settings: Settings, scenario: Table) -> Settings:
    """Refuse a thing that is stated twice. Without either mu or an elasticity, μ is the paper's."""
    tables: dict[tuple[str, ...], Table] = {
        (name,): scenario.get(name, {}) for name in ("demand", "service")
    }
    tables |= {("segments", name): own for name, own in scenario.get("segments", {}).items()}
    for path, table in tables.items():
        first, second = ALTERNATIVES[path[0]]
        if table.get(first) and table.get(second) is not None:
            raise InputError(
                f"{'.'.join(path)} has both {first} and {second}, and each follows from the "
                "other. Keep one."
            )
    demand = settings.demand
    mu = None if demand.elasticity else demand.mu or PAPER_MU
    return msgspec.structs.replace(settings, demand=msgspec.structs.replace(demand, mu=mu))


def check_scenario(scenario: Table) -> Settings:
    version = scenario.get("format", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"it has format {version}, from a newer release of farekern; this one reads up to "
            f"format {FORMAT_VERSION}. Upgrade farekern."
        )
    settings = _with_one_alternative(_check_section(scenario, Settings, ""), scenario)
    tariffs = list(settings.tariffs)
    if not tariffs:
        raise InputError("it has no tariff. Add one, under [tariffs.NAME.tickets].")
    for name, tariff in settings.tariffs.items():
        if not tariff.tickets:
            raise InputError(f"tariffs.{name}.tickets is empty. Add a ticket and its price.")
        for segment in tariff.discounts.keys() - settings.segments:
            raise InputError(
                f"tariffs.{name}.discounts: there is no segment {segment!r}. "
                + suggest(segment, settings.segments)
            )
        _check_count(f"tariffs.{name}.tickets", len(tariff.tickets), MOST_TICKETS)
        _check_count(f"tariffs.{name}.fares", _count_fares(tariff.fares), MOST_FARES)
    for name, table in settings.attributes.items():
        if bool(table.stops) == bool(table.pairs):
            raise InputError(f'attributes.{name} needs one file: stops = "a.csv", or pairs.')
        if table.stops and table.symmetric:
            raise InputError(f"attributes.{name}: only a table of pairs can be symmetric.")
    _check_count("segments", len(settings.segments), MOST_SEGMENTS)
    if not settings.baseline and len(tariffs) == 1:
        return msgspec.structs.replace(settings, baseline=tariffs[0])
    if settings.baseline not in tariffs:
        raise InputError(
            f"baseline = {settings.baseline!r} must name the tariff in force when the trips were "
            f"counted. {suggest(settings.baseline, tariffs)}"
        )
    return settings


class OpenedScenario(NamedTuple):
    content: Table  # with its overrides
    settings: Settings
    path: Path | None  # None for a dictionary

    @property
    def name(self) -> str:
        return str(self.path or "scenario")

    @property
    def folder(self) -> Path:
        """The one that its relative paths start from."""
        return self.path.parent if self.path else Path()

    def instance_file(self) -> Path:
        if self.settings.instance is None:
            raise InputError(
                f'{self.name}: it names no instance. Add instance = "city.h5", or give one.'
            )
        return self.folder / self.settings.instance


def open_scenario(
    scenario: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None
) -> OpenedScenario:
    """Take a file or a dictionary, set the overrides in it, and check it."""
    if not isinstance(scenario, str | os.PathLike | Mapping):
        raise InputError(f"scenario must be a file name or a dictionary, not {scenario!r:.80}.")
    path = None if isinstance(scenario, Mapping) else Path(scenario)
    content = scenario if isinstance(scenario, Mapping) else read_scenario(Path(scenario))
    with located(str(path or "scenario")):
        content = with_overrides(content, overrides or {})
        return OpenedScenario(content, check_scenario(content), path)
