"""A model, with the scenario's limits, as rows of weights over totals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from farekern.model.instance import Floats
from farekern.model.sensitivity import Sensitivity
from farekern.model.settings import Settings
from farekern.optimise.cuts import (
    CAR_KM,
    CONSTANT,
    COST,
    OVERLOAD,
    PAIR_RISE,
    PASSENGER_KM,
    SEGMENT_RISE,
)
from farekern.optimise.models import Combination, Model
from farekern_kernels.layout import DEMAND, LEMMA2, LOGSUM, REVENUE, TOTALS


@dataclass(frozen=True, eq=False)
class Goal:
    """The first `objectives` rows are a model's objectives, and the rest its constraints."""

    weights: Floats  # (rows, CONSTANT + 1), scaled so that each row's terms are about 1
    objectives: int
    scales: Floats  # (rows,) what one unit of each row is worth
    subsidy: Floats  # (rows,) how much of the subsidy each row holds, unscaled
    names: tuple[str, ...]  # of the constraints

    @cached_property
    def cut_columns(self) -> list[int]:
        """The columns that it uses and that only cuts give."""
        return [column for column in range(TOTALS, CONSTANT) if self.weights[:, column].any()]

    @cached_property
    def needs_benefit(self) -> bool:
        return bool(self.weights[:, LEMMA2:TOTALS].any())

    def relief(self, *names: str) -> "Goal":
        """Return the goal of meeting these constraints with the most room, keeping the others."""
        others = tuple(name for name in self.names if name not in names)
        rows = [self.objectives + self.names.index(name) for name in (*names, *others)]
        return Goal(self.weights[rows], len(names), self.scales[rows], self.subsidy[rows], others)


def _limits(settings: Settings, overload: bool) -> dict[str, Combination]:
    limits = settings.limits
    rows: dict[str, Combination] = {}
    if limits.min_demand:
        rows["min_demand"] = {"riders": 1, "one": -limits.min_demand}
    if limits.min_revenue:
        rows["min_revenue"] = {"revenue": 1, "one": -limits.min_revenue}
    if limits.min_cost_recovery:
        rows["min_cost_recovery"] = {"revenue": 1, "cost": -limits.min_cost_recovery}
    if limits.max_pair_rise is not None:
        rows["max_pair_rise"] = {"one": 1, "pair rise": -1}
    if limits.max_segment_rise is not None:
        rows["max_segment_rise"] = {"one": 1, "segment rise": -1}
    if overload:
        rows["max_frequency"] = {"one": 1, "overload": -1}
    return rows


def build_goal(
    model: Model,
    settings: Settings,
    subsidy: float,
    sensitivity: Sensitivity,
    *,
    overload: bool,
    mean_km: float,
) -> Goal:
    """`overload` is whether frequencies are bounded above."""
    columns = {
        "demand": DEMAND,
        "passenger_km": PASSENGER_KM,
        "car_km": CAR_KM,
        "benefit_lemma2": LEMMA2,
        "benefit_logsum": LOGSUM,
        "benefit": LOGSUM if settings.benefit == "logsum" else LEMMA2,
        "riders": DEMAND,
        "revenue": REVENUE,
        "cost": COST,
        "overload": OVERLOAD,
        "pair rise": PAIR_RISE,
        "segment rise": SEGMENT_RISE,
        "one": CONSTANT,
    }
    constraints = {**model.constraints, **_limits(settings, overload)}
    rows = [*model.objectives, *constraints.values()]
    weights = np.zeros((len(rows), CONSTANT + 1))
    for row, combination in zip(weights, rows, strict=True):
        for total, column in columns.items():
            row[column] += combination.get(total, 0)
    held = np.array([combination.get("subsidy", 0.0) for combination in rows], float)
    weights[:, CONSTANT] += held * subsidy
    scales = np.full(len(rows), sensitivity.money)
    scales[weights[:, DEMAND] != 0] = sensitivity.riders
    sizes, km = np.full(COST + 1, sensitivity.money), sensitivity.riders * (mean_km or 1.0)
    sizes[[DEMAND, PASSENGER_KM, CAR_KM]] = sensitivity.riders, km, km * settings.demand.days
    objectives = len(model.objectives)
    scales[:objectives] = (abs(weights[:objectives, : COST + 1]) * sizes).max()
    scales[weights[:, OVERLOAD:CONSTANT].any(axis=1)] = 1
    return Goal(weights / scales[:, None], len(model.objectives), scales, held, (*constraints,))
