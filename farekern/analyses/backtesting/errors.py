"""How far forecasts are from the counts: overall, and by the size of the rise."""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from farekern.importers.counts.matching import Counts
from farekern.model.instance import Floats
from farekern.storage.table import Cell, Style, Table

NO_CHANGE = "no change"
_RISES = (-0.2, 0.0, 0.05, 0.1, 0.2, 0.4)  # a change on a boundary is in the lower band
_SAME = 1e-9


class Scores:
    """Misses are ln(count / forecast) less the trend, and are weighted by the trips before."""

    def __init__(
        self, counts: Counts, before: Floats, forecasts: Mapping[str, Floats], trend: float | None
    ) -> None:
        """With no `trend`, each forecast gets the one that suits it best."""
        self._counts, self._before, self._forecasts = counts, before, forecasts
        self.scored = (counts.trips > 0) & (before > 0) & (forecasts[NO_CHANGE] > 0)
        self._weights, self._misses, self._trends = before[self.scored], {}, {}
        with np.errstate(all="ignore"):  # a forecast of none or of infinitely many has no score
            for name, forecast in forecasts.items():
                miss = np.log(counts.trips / forecast)[self.scored]
                shift = (
                    np.average(miss, weights=self._weights) if trend is None else np.log1p(trend)
                )
                self._misses[name], self._trends[name] = miss - shift, float(np.expm1(shift))

    def _error(self, name: str, among: slice | NDArray[np.bool_] = slice(None)) -> float:
        squares = self._misses[name][among] ** 2
        return 100 * math.sqrt(np.average(squares, weights=self._weights[among]))

    def overall(self) -> Table:
        anyway = self._forecasts[NO_CHANGE].sum()
        rows = [
            (name, self._error(name), forecast.sum() / anyway - 1, self._trends[name])
            for name, forecast in self._forecasts.items()
        ]
        return Table(
            "Errors of the forecasts",
            ("forecast", "error", "effect of the fares", "trend"),
            rows,
            "An error is in log points, about percent: the root mean square of ln(count / "
            f"forecast) over {self.scored.sum():,} of the counts, weighted by the trips before.",
            {"effect of the fares": "change", "trend": "change"},
        )

    def by_rise(self, price_ratio: Floats) -> Table:
        change = price_ratio[self.scored] - 1
        names = ["cut over 20%", "cut to 20%", "none"]
        names += [f"{100 * low:g} to {high:.0%}" for low, high in pairwise(_RISES[1:])]
        band = np.searchsorted(_RISES, change - _SAME) + (change > -_SAME)
        rows: list[list[Cell]] = [
            [
                name,
                int(among.sum()),
                self._weights[among].sum(),
                *(self._error(forecast, among) for forecast in self._forecasts),
            ]
            for number, name in enumerate([*names, f"over {_RISES[-1]:.0%}"])
            if (among := band == number).any()
        ]
        columns = ("rise", "counts", "trips before", *self._forecasts)
        return Table("Errors by the size of the rise", columns, rows)

    def each_count(self, price_ratio: Floats) -> Table:
        with np.errstate(all="ignore"):
            forecasts = [f * (1 + self._trends[name]) for name, f in self._forecasts.items()]
        counts, styles = self._counts, dict[str, Style](rise="change")
        return Table(
            "Each count and its forecasts",
            (counts.by, "rise", "before", "counted", *self._forecasts),
            list(
                zip(
                    counts.names,
                    price_ratio - 1,
                    self._before,
                    counts.trips,
                    *forecasts,
                    strict=True,
                )
            ),
            "Each forecast includes its trend.",
            styles,
        )
