"""The observed figures that a scenario can be fitted to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from typing import Any

from farekern.analyses.elasticity import Elasticities, elasticities
from farekern.errors import InputError, suggest
from farekern.model.settings import LARGEST_NUMBER
from farekern.problem import Problem, engine_of

TOLERANCE = 1e-6


class Kind(StrEnum):
    """In order of precedence: what is counted is surer than what is estimated."""

    SHARE = "share"
    REVENUE = "revenue"
    OVERALL = "elasticity"
    SEGMENT = "segment elasticity"
    TICKET = "ticket elasticity"


@dataclass(frozen=True)
class Target:
    kind: Kind
    name: str  # of the ticket or segment, or ""
    value: float

    @property
    def label(self) -> str:
        return f"{self.kind}, {self.name}" if self.name else str(self.kind)

    def miss(self, reached: float) -> float:
        """Return the error: relative for revenue, otherwise absolute."""
        return reached / self.value - 1 if self.kind == Kind.REVENUE else reached - self.value

    def is_met(self, reached: float) -> bool:
        return abs(self.miss(reached)) <= TOLERANCE


def measure(problem: Problem, targets: Sequence[Target]) -> list[float]:
    """Return the model's value of each target."""
    today = problem.evaluate()

    @cache
    def response(ticket: str | None = None) -> Elasticities:
        return elasticities(problem, None if ticket is None else [ticket], today=today)

    def value(target: Target) -> float:
        match target.kind:
            case Kind.SHARE:
                return today.tickets[target.name]["demand"] / today.demand
            case Kind.REVENUE:
                return today.revenue
            case Kind.OVERALL:
                return response().overall
            case Kind.SEGMENT:
                return response().segments[target.name]
            case Kind.TICKET:
                return response(target.name).tickets[target.name]

    return [value(target) for target in targets]


def parse_targets(problem: Problem, elasticity: Any, share: Any, revenue: Any) -> list[Target]:
    """Return the targets that the arguments of `calibrate` give."""
    tickets, segments = list(problem.evaluate().tickets), list(engine_of(problem).settings.segments)
    targets = [_elasticity(text, tickets, segments) for text in _as_typed(elasticity)]
    targets += [_share(text, tickets) for text in _as_typed(share)]
    if revenue is not None:
        amount = _number(str(revenue), f"--revenue {revenue}")
        if not 1 / LARGEST_NUMBER <= amount <= LARGEST_NUMBER:
            raise InputError(f"--revenue {revenue}: expected a period's revenue, above 0.")
        targets.append(Target(Kind.REVENUE, "", amount))
    if not targets:
        raise InputError("there is nothing to fit. Give --elasticity, --share or --revenue.")
    labels = [target.label for target in targets]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"the target {label!r} is given twice. Keep one.")
    return targets


def _as_typed(given: Any) -> list[str]:
    """Return a number, a mapping of names to numbers, or a list of such, as the flags' values."""
    if isinstance(given, list | tuple):
        return [text for item in given for text in _as_typed(item)]
    if hasattr(given, "items"):
        return [f"{value}" if name is None else f"{name}={value}" for name, value in given.items()]
    return [] if given is None else [str(given)]


def _number(text: str, where: str) -> float:
    try:
        value = float(text.replace("−", "-"))  # the minus sign of a typeset report
    except ValueError:
        value = math.nan
    if not abs(value) <= LARGEST_NUMBER:
        raise InputError(f"{where}: {text!r} is not a plain number, such as 0.4 or -0.35.")
    return value


def _elasticity(text: str, tickets: Sequence[str], segments: Sequence[str]) -> Target:
    where = f"--elasticity {text}"
    name, equals, digits = (part.strip() for part in text.rpartition("="))
    value = _number(digits, where)
    if value >= 0:
        raise InputError(f"{where}: demand falls as fares rise, so give a number below 0.")
    if not equals:
        return Target(Kind.OVERALL, "", value)
    if name in tickets and name in segments:
        raise InputError(
            f"{where}: {name!r} is a ticket and a segment. Write ticket:{name} or segment:{name}."
        )
    for kind, prefix, known in (
        (Kind.TICKET, "ticket:", tickets),
        (Kind.SEGMENT, "segment:", segments),
    ):
        for candidate in (name, name.removeprefix(prefix)):
            if candidate in known:
                return Target(kind, candidate, value)
    raise InputError(
        f"{where}: {name!r} is neither a ticket of the baseline nor a segment. "
        + suggest(name, [*tickets, *segments])
    )


def _share(text: str, tickets: Sequence[str]) -> Target:
    where = f"--share {text}"
    name, equals, digits = (part.strip() for part in text.rpartition("="))
    if not equals:
        raise InputError(f"{where}: expected a ticket, '=' and its share, as in {tickets[0]}=0.4.")
    if name not in tickets:
        raise InputError(f"{where}: the baseline has no ticket {name!r}. {suggest(name, tickets)}")
    value = _number(digits, where)
    if not 0 <= value <= 1:
        raise InputError(f"{where}: expected a share from 0 to 1, such as 0.4 for 40%.")
    return Target(Kind.SHARE, name, value)
