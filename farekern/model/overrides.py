"""Dotted keys of a scenario, such as `demand.mu`, and how values are set by them."""

import math
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from farekern.errors import InputError, suggest

Table = dict[str, Any]
_KEY_PART = re.compile(
    r"""\.?(?: "([^"]*)" | ([^.\[\]"]+)
      | \[\s*"(.*?)"\s*\] | \[\s*'(.*?)'\s*\] | \[\s*['"]?([^\]'"]*)['"]?\s*\] | \[([^\]]*)\] )""",
    re.VERBOSE,
)
_DECIMAL = re.compile(r"[-+]?(?:[0-9]+\.[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_SURROGATE = re.compile("[\ud800-\udfff]")  # how a command line passes bytes that are not text
MOST_BYTES = 2**24
MOST_NESTING = 20
# Each entry has the user's own name.
NAMED_SECTIONS = ("tariffs", "segments", "bands", "attributes", "paths", "models", "proposals")
# Two ways to state one thing. Setting either takes the other away.
ALTERNATIVES = {
    "demand": ("mu", "elasticity"),
    "segments": ("mu", "elasticity"),
    "service": ("fixed_cost", "variable_share"),
}


def parse_value(text: str) -> Any:
    """Return `text` as a TOML value if it is one, else as it stands."""
    if _DECIMAL.fullmatch(text.strip()):  # TOML has neither .5 nor 2.
        return float(text)
    try:
        table = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text.strip()
    return table["value"] if len(table) == 1 else text


def _plain(value: Any, depth: int = 0) -> Any:
    """Return a copy made of what TOML has, so that NumPy's numbers and integer keys pass."""
    if depth > MOST_NESTING:
        raise InputError(f"tables and lists are nested more than {MOST_NESTING} deep.")
    if isinstance(value, int) and value.bit_length() > 1000:  # no float holds it
        return math.inf if value > 0 else -math.inf
    if isinstance(value, str) and not value.isascii() and _SURROGATE.search(value):
        raise InputError(f"{value!r:.80} is not valid text. Write it in UTF-8.")
    if isinstance(value, Mapping):
        return {_plain(str(key)): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, range) and value[MOST_BYTES:]:
        raise InputError(f"{value!r:.80} has more than {MOST_BYTES:,} values.")
    if isinstance(value, list | tuple | range):
        return [_plain(item, depth + 1) for item in value]
    if isinstance(value, Path):
        return _plain(str(value))
    return value.tolist() if hasattr(value, "tolist") else value


def split_key(key: str) -> list[str]:
    """Return the parts of `demand.mu` or `tariffs.zones.fares.single[1]`."""
    matches = list(_KEY_PART.finditer(key))
    if not matches or "".join(match[0] for match in matches) != key:
        raise InputError(f"{key!r} is not a scenario key such as demand.mu.")
    parts = [match[match.lastindex or 0].strip() for match in matches]
    if parts[0] == "tariffs" and parts[2:3] == ["steps"] and len(parts) > 4:
        # Unlike fares, steps do not nest: `single[1]` is one key.
        parts[3:] = [member_name(*parts[3:])]
    return parts


def member_name(table: str, *keys: str) -> str:
    """Return `ride[A][B]`, with quotes round a key that could not be read back without them."""
    quotes = ["'" if '"' in key else '"' * bool(re.search(r"[\[\]']", key)) for key in keys]
    return table + "".join(f"[{q}{key}{q}]" for q, key in zip(quotes, keys, strict=True))


def alternative_to(parts: Sequence[str]) -> tuple[str, ...] | None:
    """Return the key that states the same thing in another way, if there is one."""
    both: tuple[str, ...] = ALTERNATIVES.get(parts[0], ())
    if parts[-1] not in both or len(parts) != (3 if parts[0] == "segments" else 2):
        return None
    return (*parts[:-1], both[parts[-1] == both[0]])


def set_value(table: Table, parts: Sequence[str], value: Any) -> None:
    """Set the key `parts` in the table that holds it."""
    if value is not None and (other := alternative_to(parts)):
        table.pop(other[-1], None)
    table[parts[-1]] = value


def _inside(table: Any, *parts: str) -> Table:
    """Return the table at these keys, or an empty one."""
    for part in parts:
        table = table.get(part) if isinstance(table, dict) else None
    return table if isinstance(table, dict) else {}


def _declared_table(scenario: Table, parts: Sequence[str]) -> Table:
    """Return the declaration of the table, if any, whose fare a key sets."""
    is_fare = len(parts) > 3 and (parts[0], parts[2]) == ("tariffs", "fares")
    return _inside(scenario, "tariffs", parts[1], "tables", parts[3]) if is_fare else {}


def with_overrides(scenario: Mapping[str, Any], overrides: Mapping[str, Any]) -> Table:
    """Return a copy of a scenario with each dotted key set."""
    if not isinstance(overrides, Mapping):
        raise InputError(f"overrides must map keys to values, not be {overrides!r:.80}.")
    merged: Table = _plain(scenario)
    for key, value in overrides.items():
        parts, table = split_key(_plain(str(key))), merged
        if len(parts) > MOST_NESTING:
            raise InputError(f"{key!r:.80} is nested more than {MOST_NESTING} deep.")
        declared = _declared_table(merged, parts)
        for depth, part in enumerate(parts):
            if not isinstance(table, dict):
                raise InputError(f"cannot set {key}: {'.'.join(parts[:depth])} is not a table.")
            # These names are the user's own, so a slip would otherwise just add one more.
            named = (depth == 1 and parts[0] in NAMED_SECTIONS) or (
                depth > 2 and parts[0] == "tariffs" and parts[2] == "fares" and not declared
            )
            if depth == 4 and len(parts) == 6 and declared.get("symmetric") is True:
                _inside(table, parts[5]).pop(part, None)  # the same fare, in the other order
            last = depth == len(parts) - 1
            if named and part not in table and not (last and isinstance(value, Mapping)):
                raise InputError(f"cannot set {key}: there is no {part!r}. {suggest(part, table)}")
            if last:
                set_value(table, parts, _plain(value, depth))
            else:
                table = table.setdefault(part, {})
    return merged
