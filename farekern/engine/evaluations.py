"""Totals at many fares at once: arrays in, arrays out."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from farekern.engine.slopes import Slopes
from farekern.errors import InputError
from farekern.model.instance import Floats
from farekern.model.market import Market
from farekern.model.settings import LARGEST_NUMBER
from farekern.model.tables import Measure, Tables
from farekern.model.tariff import Tariff
from farekern.model.totals import car_km_if_all_drove
from farekern.optimise.service import Service
from farekern.results import TOTAL_ROWS
from farekern_kernels.layout import DEMAND, TOTALS

Item = TypeVar("Item")
Answer = TypeVar("Answer")

POINTS_AT_ONCE = 20_000  # from tables: a part of a second, so that Ctrl-C is heard
POINTS_A_THREAD = 4  # that may wait or be finished, since each holds arrays by pair
FEWEST_RIDERS = 1e-150  # tables do not reach further into the tail


@dataclass(frozen=True, kw_only=True, eq=False)
class Evaluations:
    """Each total at each point, in the units of a `Result`."""

    tariff: str
    fare_names: tuple[str, ...]  # of the columns of `fares` and of each gradient
    fares: Floats
    demand: Floats
    revenue: Floats
    benefit_lemma2: Floats
    benefit_logsum: Floats
    passenger_km: Floats
    car_km: Floats
    cost: Floats | None = None
    gradient: dict[str, Floats] | None = None

    def to_dict(self) -> dict[str, Floats]:
        """Return a column for each total, which `pandas.DataFrame` accepts."""
        names = [*TOTAL_ROWS, "passenger_km", "car_km", *["cost"] * (self.cost is not None)]
        return {name: getattr(self, name) for name in names}


def fare_points(tariff: Tariff, fares: Any) -> Floats:
    """Return (points, fares) from such an array, or from named columns."""
    names = tariff.fare_names
    if hasattr(fares, "keys"):
        given = {tariff.position(name): _numbers(fares[name]) for name in fares.keys()}  # noqa: SIM118
        if len(given) < len(fares.keys()):
            raise InputError("two columns name the same fare.")
        shapes = {column.shape for column in given.values()} - {()}
        if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
            raise InputError(
                "named fares must be columns of one length, or single numbers beside one."
            )
        points = np.tile(tariff.listed, (*shape, 1))
        for position, column in given.items():
            points[:, position] = column
    elif (points := _numbers(fares)).shape == (0,):
        points = points.reshape(0, len(names))
    elif points.shape[1:] != (len(names),):
        listed = ", ".join(names[:6]) + ", ..." * (len(names) > 6)
        raise InputError(
            f"fares must have the shape (points, {len(names)}), not {points.shape}: a row for each "
            f"point, and a column for each fare of the tariff {tariff.name!r} ({listed})."
        )
    if (wrong := ~((points >= 0) & (points <= LARGEST_NUMBER))).any():
        point, fare = np.argwhere(wrong)[0]
        raise InputError(
            f"point {point}: the fare {names[fare]} must be a number from 0 to "
            f"{LARGEST_NUMBER:g}, not {points[point, fare]}."
        )
    return points


def _numbers(given: Any) -> Floats:
    try:
        values = np.asarray(given)
        mixed = values.dtype.kind == "O" and not any(isinstance(v, str | bool) for v in values.flat)
        if not (mixed or values.dtype.kind in "fiu"):
            raise TypeError
        return np.array(np.ma.filled(np.ma.asarray(given, float), np.nan), order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"fares must be a table of numbers, not {given!r:.80}.") from None


def in_threads(
    work: Callable[[Item], Answer], items: Iterable[Item], threads: int
) -> Iterator[Answer]:
    """Like `map`. The direct kernels let other threads run meanwhile."""
    if threads == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        items = iter(items)
        waiting = [pool.submit(work, item) for item in islice(items, POINTS_A_THREAD * threads)]
        while waiting:
            waiting += [pool.submit(work, item) for item in islice(items, 1)]
            yield waiting.pop(0).result()


class Evaluator:
    """Measures are the four totals and then demand by each distance, (points, measures, slopes)."""

    def __init__(
        self, market: Market, tables: Callable[[], Tables | None], slopes: Slopes, plain: bool
    ) -> None:
        self._market, self._find_tables, self._plain = market, tables, plain
        self._request, self._distances = slopes.request, slopes.distances
        by_segment = [own.by_segment for own in self._distances.values()]
        self._mix = np.vstack([np.ones((TOTALS, len(market.groups))), by_segment]).T[:, :, None]

    @cached_property
    def _tabulated(self) -> tuple[Tables, Measure] | None:
        if self._plain or not (tables := self._find_tables()):
            return None
        return tables, tables.stack([*map(tables.measure, self._request.weights)])

    def __call__(self, points: Floats, gradient: bool, service: Service | None) -> Evaluations:
        """A point at which some price is not finite has NaN."""
        market, width = self._market, 1 + points.shape[1] * gradient
        found, costs = (
            np.full((len(points), self._mix.shape[1], width), np.nan),
            np.full(len(points), np.nan),
        )
        # The cost needs each pair's demand, and with that the totals come directly.
        if service is None and self._tabulated:
            tables, stack = self._tabulated
            for first in range(0, len(points), POINTS_AT_ONCE):
                some = slice(first, first + POINTS_AT_ONCE)
                sums = tables.sums(points[some], stack, True, (1, width))[:, :, 0]
                found[some] = (sums * self._mix[:, None]).sum(axis=0)
        left = np.flatnonzero(
            ~(found[:, DEMAND, 0] > FEWEST_RIDERS) | ~np.isfinite(found).all(axis=(1, 2))
        )
        threads = max(1, min(market.threads, len(left)))
        alone = market.on_threads(market.threads // threads)

        def directly(point: int) -> None:
            try:
                sums = alone.sums(points[point], self._request, plain=self._plain)
            except InputError:
                found[point] = np.nan
                return
            measures = np.array([own.measures[:, :width] for own in sums.by_group])
            found[point] = (measures * self._mix).sum(axis=0)
            if service:
                costs[point] = service.plan(sums.by_row[DEMAND][market.rows.row_of_pair]).cost

        for _ in in_threads(directly, left.tolist(), threads):
            pass
        rows = TOTAL_ROWS | {name: TOTALS + n for n, name in enumerate(self._distances)}
        totals = {name: found[:, row, 0].copy() for name, row in rows.items()}
        totals["car_km"] = np.maximum(totals["car_km"] + car_km_if_all_drove(market), 0)
        return Evaluations(
            tariff=market.tariff.name,
            fare_names=market.tariff.fare_names,
            fares=points,
            **totals,
            cost=costs if service else None,
            gradient={name: found[:, row, 1:].copy() for name, row in rows.items()}
            if gradient
            else None,
        )
