"""The paper's five models and a scenario's own, as data."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from farekern.errors import InputError, suggest
from farekern.model.settings import ModelSettings, Settings

# "demand" is always riders, and "benefit" is the measure that the scenario chooses.
_BENEFITS = ("benefit", "benefit_lemma2", "benefit_logsum")
TERMS = ("demand", "revenue", "cost", "passenger_km", "car_km", *_BENEFITS)
# Weights of some TERMS and of "subsidy". That of "cost" is never above 0.
Combination: TypeAlias = Mapping[str, float]

BUDGET: Combination = {"revenue": 1, "subsidy": 1, "cost": -1}
_BESIDE_MODELS = ("today", "listed", "item", "total", "zone")  # columns of the tables of optima


@dataclass(frozen=True)
class Model:
    """Maximise the least of the objectives, keeping each constraint at 0 or more."""

    aim: str  # "One more unit of subsidy adds 2 to ..."
    purpose: str  # "These fares ..."
    objectives: tuple[Combination, ...]
    constraints: Mapping[str, Combination] = field(default_factory=dict)

    @property
    def has_budget(self) -> bool:
        return "budget" in self.constraints

    def uses(self, term: str) -> bool:
        return any(term in row for row in (*self.objectives, *self.constraints.values()))


_WITHIN, _ALLOWS = {"budget": BUDGET}, "that the budget allows"
_WELFARE = {"benefit": 1, "revenue": 1, "cost": -1}
MODELS = {
    "max-r": Model("revenue", "earn the most revenue", ({"revenue": 1},)),
    # revenue − max(0, cost − subsidy)
    "max-p": Model("profit", "earn the most profit", ({"revenue": 1}, BUDGET)),
    "max-d": Model("demand", f"carry the most riders {_ALLOWS}", ({"demand": 1},), _WITHIN),
    "max-b": Model("user benefit", f"do the most for riders {_ALLOWS}", ({"benefit": 1},), _WITHIN),
    "max-s": Model("welfare", "do the most for riders and the operator together", (_WELFARE,)),
}


def models_of(settings: Settings) -> dict[str, Model]:
    """Return the five, and then the scenario's own."""
    models = dict(MODELS)
    if settings.demand_measure == "passenger-km":
        models["max-d"] = replace(
            models["max-d"],
            purpose=f"carry riders the most kilometres {_ALLOWS}",
            objectives=({"passenger_km": 1},),
        )
    for name, own in settings.models.items():
        if not name.strip():
            raise InputError("models: each needs a name, as in [models.green].")
        if name.lower() in (*map(str.lower, models), *_BESIDE_MODELS):
            raise InputError(f"models.{name}: that name is taken. Choose another.")
        models[name] = _own_model(f"models.{name}.maximise", own)
    return models


def _own_model(key: str, own: ModelSettings) -> Model:
    for term in own.maximise:
        if term not in TERMS:
            raise InputError(f"{key}: unknown term {term!r}. {suggest(term, TERMS)}")
    weights = {term: weight for term, weight in own.maximise.items() if weight}
    if not weights:
        raise InputError(f"{key} has no term with a weight. Add one, such as revenue = 1.")
    if weights.get("cost", 0) > 0:
        raise InputError(f"{key}.cost = {weights['cost']:g} would reward waste. Make it negative.")
    terms = " ".join(f"{'+-'[w < 0]} {abs(w):g} {term}" for term, w in weights.items())
    aim = own.aim or terms.replace(" 1 ", " ").removeprefix("+ ")
    purpose = f"maximise {aim}" + " within the budget" * own.budget
    return Model(aim, purpose, (weights,), _WITHIN if own.budget else {})


def model_name(name: str, models: Collection[str]) -> str:
    """Return a model's name as `models` spells it. The paper writes its own in capitals."""
    for known in models:
        if known.lower() == str(name).lower():
            return known
    raise InputError(f"unknown model {name!r}. {suggest(str(name), models)}")
