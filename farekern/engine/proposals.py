"""Read one of a scenario's [proposals], and check all that needs no new calibration."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from farekern.engine.core import Engine
from farekern.errors import InputError, located, suggest
from farekern.model.overrides import Table, alternative_to, member_name, split_key, with_overrides
from farekern.model.scenario import check_scenario, leaves
from farekern.optimise.models import model_name, models_of

_SHARED = ("instance", "format", "proposals")  # keys that no proposal may override
_PRICES = ("tickets", "fares", "discounts", "tables")  # a tariff's other keys only bound its fares


class Proposal(NamedTuple):
    tariff: str
    fares: dict[str, float]
    model: str | None
    overrides: Table  # by dotted key, as they take effect
    overruled: tuple[str, ...]  # its overrides that give way to the caller's
    content: Table  # the scenario with those overrides


def _dotted(table: Mapping[str, Any], scenario: Any, above: str = "") -> Iterator[tuple[str, Any]]:
    """Nested tables set only the keys that they hold. A dotted key in quotes is as in --set."""
    scenario = scenario if isinstance(scenario, dict) else {}
    for name, value in table.items():
        is_one = split_key(name) == [name]
        key = above + (f'"{name}"' if name in scenario and not is_one else name)
        if isinstance(value, dict) and value and (is_one or name in scenario):
            yield from _dotted(value, scenario.get(name), f"{key}.")
        else:
            yield key, value


def _overlap(one: str, other: str) -> bool:
    first, second = split_key(one), split_key(other)
    return first[: len(second)] == second[: len(first)] or tuple(first) == alternative_to(second)


def _beside_today(content: Table, before: Table, baseline: str) -> tuple[Table, str]:
    """Make a changed baseline a tariff of its own, or riders would be calibrated to its prices."""
    today, changed = before["tariffs"][baseline], content["tariffs"][baseline]
    if all((today.get(key) or {}) == (changed.get(key) or {}) for key in _PRICES):
        return content, baseline
    name = f"{baseline}, changed"
    while name in content["tariffs"]:
        name += " again"
    tariffs = content["tariffs"] | {baseline: today, name: changed}
    return content | {"baseline": baseline, "tariffs": tariffs}, name


def read_proposal(engine: Engine, content: Table, given: Table, name: str) -> Proposal:
    """`given` are the overrides that `content` was loaded with. They have the last word."""
    known = engine.settings.proposals
    if not isinstance(name, str) or name not in known:
        advice = suggest(str(name), known) if known else "Add one, under [proposals.NAME]."
        raise InputError(f"unknown proposal {name!r}. {advice}")
    own, key, settings, before = known[name], f"proposals.{name}", engine.settings, content
    if not name.strip() or name.strip().lower() == "today":
        raise InputError(f"{key}: that name cannot head a column beside today's. Choose another.")
    if own.model is not None and own.fares:
        raise InputError(
            f"{key} has both fares and a model, which would find its own. Keep one. To hold some "
            "fares while a model finds the rest, list them in the tariff's `fixed`."
        )
    with located(f"{key}.overrides"):
        overrides = dict(_dotted(own.overrides, content))
        for shared in (k for k in overrides if split_key(k)[0] in _SHARED):
            raise InputError(f"{shared} is the same for all proposals. Set it in the scenario.")
        last = {k: v for k, v in _dotted(given, content) if any(_overlap(k, o) for o in overrides)}
        overruled = tuple(k for k in overrides if any(_overlap(k, other) for other in last))
        if overrides:
            content = with_overrides(with_overrides(content, overrides), last)
            settings = check_scenario(content)
        models = models_of(settings)
    tariff = settings.baseline if own.tariff is None else own.tariff
    if tariff not in settings.tariffs:
        raise InputError(
            f"{key}.tariff = {tariff!r} is unknown. {suggest(tariff, settings.tariffs)}"
        )
    if overrides and tariff == engine.settings.baseline and "baseline" not in overrides:
        content, tariff = _beside_today(content, before, tariff)
        with located(f"{key}.overrides, with today's tariff unchanged"):
            settings = check_scenario(content)
    with located(f"{key}.model"):
        model = None if own.model is None else model_name(own.model, models)
    with located(f"{key}.fares"):
        fares = {
            member_name(*split_key(path[0]), *path[1:]): fare for path, fare in leaves(own.fares)
        }
        # Overrides may bring fares of their own. Those are checked when the proposal is used.
        if settings.tariffs[tariff] == engine.settings.tariffs.get(tariff) and all(
            getattr(settings, part) == getattr(engine.settings, part)
            for part in ("bands", "attributes", "paths")
        ):
            engine.tariff(tariff).vector(fares)
    kept = {k: value for k, value in overrides.items() if k not in overruled}
    return Proposal(tariff, fares, model, kept | last, overruled, content)
