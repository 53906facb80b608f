"""A result's gradient and Hessian, by the names of totals and fares."""

import numpy as np

from farekern.model.derivatives import named_hessian
from farekern.model.instance import Floats
from farekern.model.market import Market, Totals
from farekern.model.totals import distances
from farekern.results import TOTAL_ROWS
from farekern_kernels.layout import DEMAND, TOTALS, Request


class Slopes:
    def __init__(self, market: Market) -> None:
        self._market, self.distances = market, distances(market)
        by_row = np.array([d.by_pair[market.rows.pair_of_row] for d in self.distances.values()])
        self.request = Request(by_row, np.full(len(by_row), DEMAND, np.int32), True)

    def gradient(self, sums: Totals) -> dict[str, dict[str, float]]:
        """`sums` must come from `request`."""
        rows = {name: sums.measures[row, 1:] for name, row in TOTAL_ROWS.items()}
        for row, (name, distance) in enumerate(self.distances.items(), TOTALS):
            rows[name] = distance.by_segment @ [own.measures[row, 1:] for own in sums.by_group]
        fares = self._market.tariff.fare_names
        return {name: dict(zip(fares, row.tolist(), strict=True)) for name, row in rows.items()}

    def hessian(self, fares: Floats) -> dict[str, dict[str, dict[str, float]]]:
        found = {name: named_hessian(self._market, fares, row) for name, row in TOTAL_ROWS.items()}
        for (name, own), by_row in zip(self.distances.items(), self.request.weights, strict=True):
            found[name] = named_hessian(
                self._market, fares, DEMAND, np.outer(own.by_segment, by_row)
            )
        return found
