"""What an evaluation and a solve return."""

import html
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from farekern.model.digits import LEAST, decimals_needed
from farekern.model.instance import Floats, Instance
from farekern.model.market import Market, Totals
from farekern.model.own_attributes import OwnAttributes
from farekern.model.price_list import price_columns
from farekern.model.settings import Settings
from farekern.model.totals import car_km
from farekern.optimise.models import Model, models_of
from farekern.optimise.service import Plan
from farekern_kernels.layout import DEMAND, LEMMA2, LOGSUM, REVENUE

Columns: TypeAlias = dict[str, NDArray[Any]]

TOTAL_ROWS = {
    "demand": DEMAND,
    "revenue": REVENUE,
    "benefit_lemma2": LEMMA2,
    "benefit_logsum": LOGSUM,
}
TOTAL_NAMES = ("demand", "revenue", "cost", "benefit_lemma2", "benefit_logsum")
DISTANCES = {"passenger_km": "passenger-km", "car_km": "car-km"}  # with their labels
DISTANCES_KEY = "Passenger-km are by the day, and car-km by the period."


class Detail(NamedTuple):
    """What a result's tables are made from, when someone asks for them."""

    instance: Instance
    settings: Settings
    market: Market
    sums: Totals
    plan: Plan

    def is_of(self, instance: Instance, settings: Settings, own: OwnAttributes) -> bool:
        """Compare by content, which pickling keeps. The names of files are no part of it."""
        same_city = self.instance is instance or self.instance.digest == instance.digest
        renamed = replace(self.settings, instance=settings.instance, attributes=settings.attributes)
        return same_city and renamed == settings and self.market.attributes.own.tables == own.tables


Notes: TypeAlias = tuple[str, ...]


class _Deferred:
    """A field of notes that may be given as a function. It is called when they are first read,
    since weighing a result against the evidence takes longer than evaluating it."""

    def __get__(self, result: object, owner: type) -> Notes:
        if result is None:
            return ()  # the field's default
        if callable(notes := vars(result)["notes"]):
            notes = vars(result)["notes"] = notes()
        return tuple(notes)

    def __set__(self, result: object, notes: Notes | Callable[[], Notes]) -> None:
        vars(result)["notes"] = notes


_DEFERRED = cast(Notes, _Deferred())


@dataclass(frozen=True, kw_only=True)
class Result:
    """The totals at some fares. Demand is by the day, and money by the period.

    A result can be pickled, but it carries its instance along, and only the same release can load
    it; `to_dict()` is much smaller. Analyses take a result of any problem with the same scenario
    and instance, also a pickled one.
    """

    tariff: str
    fares: dict[str, float]
    demand: float
    revenue: float
    cost: float
    benefit_lemma2: float
    benefit_logsum: float
    gradient: dict[str, dict[str, float]] | None = None
    hessian: dict[str, dict[str, dict[str, float]]] | None = None
    notes: Notes = _DEFERRED
    guesses: tuple[str, ...] = ()  # the scenario's keys whose values are guesses
    _detail: Detail = field(repr=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"notes": self.notes}

    @cached_property
    def tickets(self) -> dict[str, dict[str, float]]:
        """Each ticket's demand and revenue."""
        market, sums = self._detail.market, self._detail.sums
        totals = zip(market.tariff.tickets, sums.by_ticket.tolist(), strict=True)
        return {name: {"demand": row[DEMAND], "revenue": row[REVENUE]} for name, row in totals}

    @cached_property
    def segments(self) -> dict[str, dict[str, float]]:
        """Each segment's demand, revenue and benefits. It is empty without segments."""
        market, sums = self._detail.market, self._detail.sums
        return {
            group.travellers.name: {n: float(own.measures[row, 0]) for n, row in TOTAL_ROWS.items()}
            for group, own in zip(market.groups, sums.by_group, strict=True)
            if group.travellers.name
        }

    @cached_property
    def passenger_km(self) -> float:
        """Each pair's demand times its distance."""
        instance, _, market, sums, _ = self._detail
        return float((sums.by_row[DEMAND, market.rows.row_of_pair] * instance.pairs.km).sum())

    @cached_property
    def car_km(self) -> float:
        """What is driven in a period by those who have a car and do not ride."""
        return car_km(self._detail.market, self._detail.sums)

    @cached_property
    def frequencies(self) -> dict[str, float]:
        """Each line's runs a day, there and back, in the cheapest service."""
        instance, plan = self._detail.instance, self._detail.plan
        return dict(zip(instance.lines.id.tolist(), plan.frequencies.tolist(), strict=True))

    @cached_property
    def arcs(self) -> Columns:
        """Columns `from`, `to` and `load`."""
        instance, plan = self._detail.instance, self._detail.plan
        stops, arcs = instance.stops.id, instance.arcs
        return {"from": stops[arcs.tail], "to": stops[arcs.head], "load": plan.loads}

    @cached_property
    def pairs(self) -> Columns:
        """Columns `origin`, `destination`, `demand`, `revenue`, both benefits, and each ticket's
        price for one trip."""
        instance, _, market, sums, _ = self._detail
        stops, pairs = instance.stops.id, instance.pairs
        totals = {
            name: sums.by_row[row, market.rows.row_of_pair] for name, row in TOTAL_ROWS.items()
        }
        columns = {"origin": stops[pairs.origin], "destination": stops[pairs.destination], **totals}
        tariff, fares = market.tariff, np.array([*self.fares.values()], np.float64)
        return columns | price_columns(tariff, fares, len(pairs.origin), market.segments, columns)

    def to_dict(self, *, detail: bool = False) -> dict[str, Any]:
        """Return plain data, ready for JSON. `detail` adds the long tables, `arcs` and `pairs`."""
        names = [
            "tariff",
            "fares",
            *TOTAL_NAMES,
            *DISTANCES,
            "tickets",
            "segments",
            "frequencies",
            "notes",
            "guesses",
        ]
        names += [name for name in ("gradient", "hessian") if getattr(self, name) is not None]
        names += ["arcs", "pairs"] * detail
        return {name: _plain(getattr(self, name)) for name in names}

    def _repr_html_(self) -> str:
        totals = {name: getattr(self, name) for name in TOTAL_NAMES}
        return _html(f"Tariff {self.tariff}", [*_printed(self), *totals.items()], self.notes)


@dataclass(frozen=True, kw_only=True)
class Solution(Result):
    """A model's best fares. If there are none, the totals are those of the nearest miss."""

    model: str
    status: str  # "optimal", "infeasible" or "not_converged"
    objective: float | None  # None if infeasible
    reason: str  # why there is no optimum, or ""
    subsidy_needed: float | None  # the least that would make an infeasible budget feasible
    step_cost: float | None  # the objective that is lost to printable fares
    binding: dict[str, float]  # shadow prices, by a rule's text, a limit's key or "budget"
    flagged: dict[str, str]  # fares whose values are no advice, with the reason
    evaluations: int
    cuts: int

    def to_dict(self, *, detail: bool = False) -> dict[str, Any]:
        first = {"model": self.model, "status": self.status, "objective": self.objective}
        names = (
            "reason",
            "subsidy_needed",
            "step_cost",
            "binding",
            "flagged",
            "evaluations",
            "cuts",
        )
        return first | super().to_dict(detail=detail) | {n: _plain(getattr(self, n)) for n in names}

    def _repr_html_(self) -> str:
        title = f"{self.model} on tariff {self.tariff}: {self.status.replace('_', ' ')}"
        rows: list[tuple[str, float | str]] = []
        if self.status != "infeasible":  # its numbers are only the nearest miss
            rows += [(name, self.flagged.get(name, fare)) for name, fare in _printed(self)]
            rows += [(name, getattr(self, name)) for name in TOTAL_NAMES]
        return _html(title, rows, (self.reason, *self.notes))


def detail_of(result: Result) -> Detail:
    """The one way from a result to its arrays, for the rest of this package."""
    return result._detail


def fare_decimals(results: Iterable[Result]) -> dict[str, int]:
    """Return the decimals that each fare needs, for its printed values to give the same prices."""
    found, no_advice = dict[str, int](), dict[str, int]()  # the latter are seldom printed
    for result in results:
        fares, unused = np.array([*result.fares.values()], float), getattr(result, "flagged", ())
        needed = decimals_needed(result._detail.market, fares).tolist()
        for name, decimals in zip(result.fares, needed, strict=True):
            own = no_advice if name in unused else found
            own[name] = max(own.get(name, LEAST), decimals)
    return no_advice | found


def model_of(solution: Solution) -> Model:
    return models_of(solution._detail.settings)[solution.model]


def distances_weighed(results: Iterable[Result]) -> dict[str, str]:
    """Return the DISTANCES that a table should show, since some solution's model aims at them."""
    models = [model_of(result) for result in results if isinstance(result, Solution)]
    return {name: label for name, label in DISTANCES.items() if any(m.uses(name) for m in models)}


def _printed(result: Result) -> list[tuple[str, float | str]]:
    decimals = fare_decimals([result])
    return [
        (name, f"{fare:,.{decimals[name]}f}" if decimals[name] > LEAST else fare)
        for name, fare in result.fares.items()
    ]


def _html(title: str, rows: Sequence[tuple[str, float | str]], notes: Sequence[str]) -> str:
    def cell(value: float | str) -> str:
        if isinstance(value, str):
            return html.escape(value)
        return f"{value:z,.0f}" if abs(value) >= 1e4 else f"{value:z,.5g}"

    body = "".join(f"<tr><th>{cell(name)}</th><td>{cell(value)}</td></tr>" for name, value in rows)
    below = "".join(f"<p>{cell(note)}</p>" for note in notes if note)
    return f"<table><caption>{cell(title)}</caption>{body}</table>{below}"


def totals_of(
    detail: Detail, fares: Floats, notes: Callable[[], Notes], guesses: tuple[str, ...]
) -> dict[str, Any]:
    """Return the fields that every result has."""
    tariff, values = detail.market.tariff, detail.sums.measures[:, 0].tolist()
    return {
        "tariff": tariff.name,
        "fares": dict(zip(tariff.fare_names, (fares + 0.0).tolist(), strict=True)),  # no −0
        **{name: values[row] for name, row in TOTAL_ROWS.items()},
        "cost": detail.plan.cost,
        "notes": notes,
        "guesses": guesses,
        "_detail": detail,
    }


def _plain(value: Any) -> Any:
    if isinstance(value, float | str):
        return value
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return np.ma.masked_where(value != value, value).tolist()  # JSON has no NaN
    return list(value) if isinstance(value, tuple) else value
