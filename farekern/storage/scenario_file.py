"""Rewrite a scenario's values, and keep its comments and layout."""

import os
import re
import textwrap
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable

from farekern.errors import InputError
from farekern.model.overrides import Table


def instance_name(instance: Path, scenario: Path) -> str:
    """Return the path by which a scenario names an instance."""
    # Real folders, since ".." out of a linked folder leads to its target's parent.
    path = instance.parent.resolve() / instance.name
    try:
        name = Path(os.path.relpath(path, scenario.parent.resolve())).as_posix()
    except ValueError:  # on another drive
        name = path.as_posix()
    if re.search("[\ud800-\udfff]", name):
        raise InputError(f"A scenario cannot name {name!r}, which is not Unicode. Rename it.")
    return name


def rewritten(text: str, wanted: Table) -> str:
    """Return the TOML `text`, edited so that it reads as `wanted`."""
    plain = re.sub(r"\r\n?", "\n", text).removesuffix("\n") + "\n"
    with suppress(TOMLKitError, ValueError):
        document = tomlkit.parse(plain)
        _edit(document, tomllib.loads(plain), wanted, 0)
        dumped = tomlkit.dumps(document)
        for edited in (_above_comments(plain, dumped), dumped):
            # A new table among dotted keys could capture the lines below it.
            with suppress(ValueError):
                if tomllib.loads(edited) == wanted:
                    return edited.replace("\n", "\r\n") if "\r\n" in text else edited
    raise InputError(
        "the new values do not fit into the scenario's layout. "
        "Give [demand] and each segment a heading of its own."
    )


def _above_comments(old: str, new: str) -> str:
    """Move new keys up: tomlkit puts them between the next heading and its comment."""
    lines = new.split("\n")
    differences = SequenceMatcher(None, old.split("\n"), lines[:], autojunk=False).get_opcodes()
    for change, _, _, start, end in reversed(differences):
        added = [line for line in lines[start:end] if line]
        if change != "insert" or any(line.startswith("[") for line in added):
            continue
        top = start
        while top and lines[top - 1].lstrip()[:1] in ("", "#"):
            top -= 1
        if top == 0:  # the file's own comment stays first
            top = lines.index("") if "" in lines[:start] else start
        if top < start and lines[start - 1]:
            lines[top:end] = added + lines[top:start]
    return "\n".join(lines)


def _edit(table: Any, old: Mapping[str, Any], new: Mapping[str, Any], depth: int) -> None:
    for key in old.keys() - new.keys():
        del table[key]
    for key, value in new.items():
        if isinstance(value, dict) and isinstance(old.get(key), dict):
            _edit(table[key], old[key], value, depth + 1)
        elif depth == 0 and key not in old and isinstance(value, dict):
            table[key] = {}
            _edit(table[key], {}, value, 1)
        elif key not in old or old[key] != value:
            table[key] = _item(value, wrap=not isinstance(table, InlineTable))


def _item(value: Any, *, wrap: bool) -> Any:
    if isinstance(value, dict):
        inline = tomlkit.inline_table()
        inline.update({key: _item(item, wrap=False) for key, item in value.items()})
        return inline
    if wrap and isinstance(value, list) and len(value) > 5 and {*map(type, value)} == {float}:
        lines = textwrap.wrap(", ".join(map(repr, value)), 96, break_on_hyphens=False)
        return tomlkit.array("[\n" + "".join(f"    {line}\n" for line in lines) + "]")
    return value
