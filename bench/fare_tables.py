"""Synthetic cities with hundreds or thousands of fares. Public names only: the release runs it."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from release import within

import farekern

MAX_RISE = 1.0
PRICES = {"single": "trips * single[band]", "monthly": "monthly[band]"}


class FareTable(NamedTuple):
    """Pairs fall by length into bands of equal size. Each ticket has a fare for each band."""

    size: dict[str, int]  # the arguments of `synthetic_city`
    bands: int
    fares: dict[str, tuple[float, float]]  # in the first band and in the last
    mu: float
    cost_factor: float = 1  # on the generator's costs of a kilometre

    def write_city(self, file: Path) -> Path:
        city = farekern.synthetic_city(**self.size)
        rank = np.argsort(np.argsort(city.pairs.km, kind="stable"))
        pairs = replace(city.pairs, attributes={"band": 1.0 + rank * self.bands // len(rank)})
        lines = replace(city.lines, cost_per_km=self.cost_factor * city.lines.cost_per_km)
        farekern.write_instance(replace(city, pairs=pairs, lines=lines), file)
        return file

    def load(self, file: Path | str, **overrides) -> farekern.Problem:
        bands = [str(1 + band) for band in range(self.bands)]
        fares = {
            ticket: dict(zip(bands, np.linspace(*ends, self.bands).round(2).tolist(), strict=True))
            for ticket, ends in self.fares.items()
        }
        tickets = {ticket: PRICES[ticket] for ticket in fares}
        tariff = {"fares": fares, "tickets": tickets, "max_rise": MAX_RISE}
        scenario = {"demand": {"mu": self.mu}, "tariffs": {"table": tariff}}
        return farekern.load(scenario, file, overrides)


def objectives(models: tuple[str, ...], seconds: float, problem: farekern.Problem) -> dict:
    """Return the objectives of the models that are solved within so many seconds each."""
    solutions = {model: within(seconds, problem.solve, model) for model in models}
    return {model: found.objective for model, found in solutions.items() if found is not None}


def _railway(pairs: int, **size: int) -> FareTable:
    """A fare for each pair. The elasticity is about −0.35, and fares cover most of the cost."""
    return FareTable({"pairs": pairs, **size}, pairs, {"single": (2.5, 7.5)}, 1 / 200, 4.5)


TABLES = {  # by their number of fares
    200: FareTable({}, 100, {"single": (1.2, 2.4), "monthly": (27, 54)}, 1 / 30),
    2_304: _railway(2_304, districts=49, lines=7, arcs=96),
    10_000: _railway(10_000, districts=101, lines=14, arcs=200),
}
