"""Which of a sweep's columns hold text. It does not depend on the rows that have finished."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from msgspec import inspect

from farekern.model.overrides import split_key
from farekern.model.settings import Settings
from farekern.sweeps.store import Rows

_RESULTS = {"instance", "tariff", "model", "status", "reason", "flagged", "notes"}
_NUMBERS = inspect.FloatType | inspect.IntType | inspect.BoolType | inspect.AnyType


def keys_given_text(axes: Iterable[Mapping[str, Sequence[Any]]]) -> list[str]:
    """Return the keys that take text anywhere on the grid. Lists and tables are stored as text."""
    return [
        key
        for axis in axes
        for key, values in axis.items()
        if any(isinstance(value, str | list | dict) for value in values)
    ]


def text_columns(rows: Rows) -> set[str]:
    axes = rows.about.get("identity", {}).get("axes", [])
    texts, given = set(_RESULTS), rows.about.get("text_keys")
    if given is None:  # an older file kept only the ends of its grid
        given = keys_given_text({key: kept["ends"] for key, kept in a.items()} for a in axes)
        texts.update(name for row in rows for name, value in row.items() if isinstance(value, str))
    settings, keys = inspect.type_info(Settings), (key for axis in axes for key in axis)
    # The keys' columns come first, some under a prefix.
    for key, column in zip(keys, rows.columns, strict=False):
        if key in given or not _may_be_number(settings, split_key(key.strip())):
            texts.add(column)
    return texts


def _may_be_number(kind: inspect.Type, parts: Sequence[str]) -> bool:
    if isinstance(kind, inspect.UnionType):
        return any(_may_be_number(choice, parts) for choice in kind.types)
    if parts and isinstance(kind, inspect.DictType):
        return _may_be_number(kind.value_type, parts[1:])
    if parts and isinstance(kind, inspect.StructType):
        fields = {field.name: field.type for field in kind.fields}
        # Any other name is a fare's.
        return parts[0] not in fields or _may_be_number(fields[parts[0]], parts[1:])
    return isinstance(kind, _NUMBERS)
