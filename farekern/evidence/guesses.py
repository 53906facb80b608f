"""Which of a scenario's values are guesses."""

from collections.abc import Iterable, Sequence
from typing import Any

import msgspec

from farekern.errors import InputError, suggest
from farekern.model.instance import Instance
from farekern.model.overrides import Table, split_key
from farekern.model.scenario import leaves
from farekern.model.settings import Settings

DEFAULT_COSTS, VARIABLE_SHARE = "service.today_cost", "service.variable_share"
# What stands in for these two when they are left out.
_UNSTATED = {
    DEFAULT_COSTS: "default operating costs, for want of service.today_cost",
    VARIABLE_SHARE: "that all of the cost follows the load, for want of service.variable_share",
}


def has_default_costs(instance: Instance) -> bool:
    # A GTFS import notes the euros unless the user gave every vehicle's figures.
    about = instance.about
    return "default" in about.get("costs", "") or "costs in euros" in about.get("notes", "")


def _recorded(guesses: Table) -> dict[tuple[str, ...], Any]:
    """A key may be written in quotes or as dotted tables."""
    return {(*split_key(path[0]), *path[1:]): value for path, value in leaves(guesses)}


def _value_of(settings: Settings, parts: Sequence[str]) -> Any:
    """Return None if the tariff, fare or segment is gone."""
    found: Any = settings
    for part in parts:
        if isinstance(found, msgspec.Struct):
            if part not in found.__struct_fields__:
                advice = suggest(part, found.__struct_fields__)
                raise InputError(f"guesses: {'.'.join(parts)!r} is no scenario key. {advice}")
            found = getattr(found, part)
        elif isinstance(found, dict | None):
            found = (found or {}).get(part)
        else:
            raise InputError(f"guesses: {'.'.join(parts)!r} is no scenario key.")
    return list(found) if isinstance(found, tuple) else found


def standing_guesses(settings: Settings, instance: Instance) -> dict[str, Any]:
    """Return the keys that still have their guessed value; None where a default stands in."""
    standing = {}
    for parts, guessed in _recorded(settings.guesses).items():
        key, value = ".".join(parts), _value_of(settings, parts)
        if isinstance(guessed, bool) and not isinstance(value, bool):
            raise InputError(
                f"guesses: give {key!r} the value that was guessed, not true or false."
            )
        if value == guessed and value is not None:
            standing[key] = value
    service = settings.service
    if service.today_cost is None:
        return standing | dict.fromkeys([DEFAULT_COSTS] * has_default_costs(instance))
    standing.pop("service.cost_scale", None)  # the real cost takes its place
    unstated = service.variable_share is None and not service.fixed_cost
    return standing | dict.fromkeys([VARIABLE_SHARE] * unstated)


def cost_is_guessed(guesses: Iterable[str]) -> bool:
    return not {DEFAULT_COSTS, "service.cost_scale", "service.fixed_cost"}.isdisjoint(guesses)


def guesses_note(guesses: dict[str, Any]) -> str:
    def shown(value: Any) -> str:
        return f"{value:,.10g}" if type(value) in (int, float) else f"{value!r:.40}"

    named = (_UNSTATED[k] if v is None else f"{k} = {shown(v)}" for k, v in guesses.items())
    return f"This rests on guesses: {'; '.join(named)}." if guesses else ""


def without_guesses(guesses: Table, settled: Sequence[tuple[str, ...]], *above: str) -> Table:
    """Return a scenario's table of guesses without these keys."""
    kept = {}
    for name, value in guesses.items():
        parts = (*above, name) if above else tuple(split_key(name))
        if isinstance(value, dict):
            value = without_guesses(value, settled, *parts)
        if parts not in settled and value != {}:
            kept[name] = value
    return kept
