"""The five models, as data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from farekern.errors import InputError, suggest

# Weights of "demand", "revenue", "benefit", "cost" and "subsidy".
Combination: TypeAlias = Mapping[str, float]

BUDGET: Combination = {"revenue": 1, "subsidy": 1, "cost": -1}


@dataclass(frozen=True)
class Model:
    """Maximise the least of the objectives, keeping each constraint at 0 or more."""

    aim: str
    objectives: tuple[Combination, ...]
    constraints: Mapping[str, Combination] = field(default_factory=dict)


MODELS = {
    "max-r": Model("revenue", ({"revenue": 1},)),
    "max-p": Model("profit", ({"revenue": 1}, BUDGET)),  # revenue − max(0, cost − subsidy)
    "max-d": Model("demand", ({"demand": 1},), {"budget": BUDGET}),
    "max-b": Model("user benefit", ({"benefit": 1},), {"budget": BUDGET}),
    "max-s": Model("welfare", ({"benefit": 1, "revenue": 1, "cost": -1},)),
}


def model_name(name: str) -> str:
    """Return the key of a model in MODELS. The paper writes them in capitals."""
    if str(name).lower() not in MODELS:
        raise InputError(f"unknown model {name!r}. {suggest(str(name), MODELS)}")
    return name.lower()
