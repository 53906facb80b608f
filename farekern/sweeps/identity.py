"""What makes two sweeps the same, and what differs when they are not."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from farekern.model.scenario import check_scenario
from farekern.sweeps.values import Axis

_SHOWN = 4


def describe_axis(axis: Axis) -> dict[str, Any]:
    """Return a summary of bounded size that changes whenever a value does."""
    return {
        name: {
            "count": len(values),
            "ends": list(values if len(values) <= _SHOWN else (*values[:2], values[-1])),
            "sha256": hashlib.sha256(json.dumps(values).encode()).hexdigest(),
        }
        for name, values in axis.columns.items()
    }


def differences(stored: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """Say in words what changed between two plans' identities. Nothing means the same sweep."""
    found = _in_tables(_with_defaults(stored["scenario"]), _with_defaults(new["scenario"]), "")
    before, after = stored["instances"], new["instances"]
    if len(before) != len(after):
        found.append(f"the number of instances was {len(before)}, and is now {len(after)}")
    else:
        found += [
            f"instance {number} has other content" if len(after) > 1 else "the instance has changed"
            for number, (old, now) in enumerate(zip(before, after, strict=True), 1)
            if old != now
        ]
    tables = zip(stored.get("attribute_files", ()), new.get("attribute_files", ()), strict=False)
    found += [f"the table {name} has changed" for (_, old), (name, now) in tables if old != now]
    found += _in_axes(stored["axes"], new["axes"])
    for name, default in (("models", "none (evaluate)"), ("tariffs", "the baseline")):
        if stored[name] != new[name]:
            old, now = (", ".join(side[name]) or default for side in (stored, new))
            found.append(f"the {name} were {old}, and are now {now}")
    if stored["algorithm"] != new["algorithm"]:
        found.append(f"the algorithm was {stored['algorithm']}, and is now {new['algorithm']}")
    return found


def _with_defaults(scenario: Mapping[str, Any]) -> Any:
    """An earlier release did not know the newer keys, and ran as their defaults do."""
    return json.loads(msgspec.json.encode(check_scenario(dict(scenario))))


def _in_tables(old: Mapping[str, Any], now: Mapping[str, Any], prefix: str) -> list[str]:
    found = []
    for name in {**old, **now}:
        before, after = old.get(name), now.get(name)
        if isinstance(before or {}, dict) and isinstance(after or {}, dict) and (before or after):
            found += _in_tables(before or {}, after or {}, f"{prefix}{name}.")
        elif before != after:
            was, becomes = ("not set" if v is None else f"{v!r:.80}" for v in (before, after))
            found.append(f"{prefix}{name} was {was}, and is now {becomes}")
    return found


def _in_axes(stored: Sequence[Mapping[str, Any]], new: Sequence[Mapping[str, Any]]) -> list[str]:
    old, now = ({k: v for axis in side for k, v in axis.items()} for side in (stored, new))
    found = [f"{key} is no longer varied" for key in old if key not in now]
    for key, values in now.items():
        if key not in old:
            found.append(f"{key} was not varied, and now is")
        elif old[key] != values:
            before, after = _in_words(old[key]), _in_words(values)
            change = "others between the same ends" if before == after else after
            found.append(f"{key} took {before}, and now takes {change}")
    if not found and list(stored) != list(new):
        found.append("the keys are varied in another order, or crossed in another way")
    return found


def _in_words(values: Mapping[str, Any]) -> str:
    shown = [f"{value!r:.40}" for value in values["ends"]]
    if values["count"] <= _SHOWN:
        return ", ".join(shown)
    return f"{values['count']:,} values ({shown[0]}, {shown[1]}, ..., {shown[-1]})"
