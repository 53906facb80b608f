"""A fare change that happened, and what each method would have forecast for its counts."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import msgspec
import numpy as np

from farekern.errors import InputError
from farekern.importers.counts.matching import Counts
from farekern.model.instance import Floats
from farekern.problem import Problem, engine_of, variant
from farekern.results import Result

AFTER = "after"
_FARE = re.compile(r"\bfare\b(?!\s*\[)", re.IGNORECASE)


def with_tariff_after(problem: Problem) -> Problem:
    """Add the tariff `after` if there is none: the baseline, with fare_after in place of fare."""
    if AFTER in problem.tariffs:
        return problem
    engine = engine_of(problem)
    today = msgspec.to_builtins(engine.settings.tariffs[problem.baseline])

    def later(value: object) -> object:
        if isinstance(value, dict):
            return {name: later(item) for name, item in value.items()}
        if isinstance(value, tuple):
            return tuple(map(later, value))
        return _FARE.sub("fare_after", value) if isinstance(value, str) else value

    after = today | {key: later(today[key]) for key in ("tickets", "discounts", "tables")}
    if "fare_after" not in engine.attributes or after == today or "fare" in today["fares"]:
        raise InputError(
            f"the scenario has no tariff {AFTER!r}. Add it, or name the new fares with --tariff or "
            "--fare. It is made for you only if the baseline charges the attribute fare and the "
            "instance has fare_after, as from `import gtfs --fares-after`."
        )
    return variant(problem, {f"tariffs.{AFTER}": after})


@dataclass(frozen=True)
class Event:
    """Each forecast has an entry for each count, and knows of no trend but the file's own."""

    counts: Counts
    tariff: str
    fares: Mapping[str, float]

    def after(self, problem: Problem) -> Result:
        return problem.evaluate(self.fares, tariff=self.tariff)

    def _summed(self, by_pair: Floats) -> Floats:
        entry, size = self.counts.entry_of_pair, len(self.counts.trips)
        return np.bincount(entry[entry >= 0], by_pair[entry >= 0], size).astype(float)

    def _demand(self, result: Result) -> Floats:
        if self.counts.by != "ticket":
            return self._summed(result.pairs["demand"])
        return np.array([result.tickets.get(t, {}).get("demand", 0.0) for t in self.counts.names])

    def before(self, problem: Problem) -> Floats:
        """An instance has no counts by ticket, so those are the model's."""
        if self.counts.by == "ticket":
            return self._demand(problem.evaluate())
        return self._summed(problem.instance.pairs.transit)

    def no_change(self, problem: Problem) -> Floats:
        return self.before(problem) if self.counts.expected is None else self.counts.expected

    def model(self, problem: Problem) -> Floats:
        today, anyway = self._demand(problem.evaluate()), self.no_change(problem)
        # A new ticket has no riders to compare with, and grows as the others do.
        old = (today > 0) & (anyway > 0)
        growth = np.full(len(today), anyway[old].sum() / today[old].sum() if old.any() else 1.0)
        growth[old] = anyway[old] / today[old]
        return np.asarray(growth * self._demand(self.after(problem)))

    def spreadsheet(self, problem: Problem) -> tuple[Floats, Floats]:
        """Return its forecast, and each entry's new price over its old."""
        engine = engine_of(problem)
        market, sheet = engine.market(self.tariff), engine.remarks.spreadsheet
        fares, today = market.tariff.vector(self.fares), problem.evaluate().pairs["demand"]
        if self.counts.by == "ticket":
            found = [sheet.forecast_ticket(market, fares, name) for name in self.counts.names]
            (riders, ratio), anyway = np.transpose(found), self.no_change(problem)
            return np.where(np.isnan(ratio), 0.0, anyway * riders), ratio
        forecast = sheet.forecast(market, fares)
        riders, ratio = (
            self._summed(by_pair) / self._summed(today)
            for by_pair in (forecast.riders, today * forecast.price_ratio)
        )
        return self.no_change(problem) * riders, ratio
