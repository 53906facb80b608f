"""Trips that were counted after a fare change, matched to an instance (docs/guides/backtest.md)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError, suggest
from farekern.importers.counts.tables import EXPECTED, Observed, read_count_table
from farekern.importers.demand.account import (
    UNKNOWN_LABEL,
    Account,
    Reason,
    UnknownLabel,
    count_trips,
)
from farekern.importers.demand.files import DemandFiles
from farekern.importers.demand.labels import StopFinder
from farekern.importers.demand.unknown import trips_by_label, unknown_labels
from farekern.importers.matrix.cells import Matrix
from farekern.importers.matrix.files import split_source
from farekern.model.instance import Floats, Instance
from farekern.model.table import column_name

Positions = NDArray[np.intp]

NOTHING_BEFORE = "no trips before, or none expected"


@dataclass(frozen=True, eq=False)
class Counts:
    """One entry for each pair, stop or ticket that was counted, or one for the total."""

    by: str  # "pair", "stop", "ticket" or "total"
    names: list[str]
    trips: Floats
    expected: Floats | None
    entry_of_pair: Positions  # -1 for a pair of the instance that is in no entry
    stops: Positions | None  # (2, entries): the ends of pairs
    account: Account


class _Matched(NamedTuple):
    """A key stands for a pair of stops, a stop or a ticket."""

    of_cell: NDArray[Any]  # -1 for an unknown label
    of_pair: NDArray[Any] | None  # None for tickets
    name: Callable[[int], str]
    describe_cell: Callable[[int], str]


def read_counts(
    source: Observed, city: Instance, tickets: Sequence[str], files: DemandFiles
) -> Counts:
    """`files` holds the options that the import of demand has too."""
    finder = StopFinder(city.stops, city.arcs, {}, {})
    if files.stop_map:
        finder.read_stop_map(*split_source(files.stop_map))
    matrix, by = read_count_table(
        source, files, lambda label: finder.knows(label) or label in tickets
    )
    if files.rows_are == "destinations" and not matrix.square:
        raise InputError(f"{matrix.name} is no square matrix, so leave --rows-are out.")
    matched = (
        _match_tickets(matrix, tickets) if by == "ticket" else _match(matrix, by, city, finder)
    )
    trips, expected = np.nan_to_num(matrix.values), matrix.columns.get(EXPECTED)
    unknown, empty = matched.of_cell < 0, np.zeros(len(trips), np.bool_)
    if matched.of_pair is not None:
        empty = ~np.isin(matched.of_cell, matched.of_pair[city.pairs.transit > 0])
        empty |= expected is not None and expected == 0
    reasons: dict[str, Reason] = {
        UNKNOWN_LABEL: (unknown, matched.describe_cell),
        NOTHING_BEFORE: (empty, matched.describe_cell),
    }
    unit = "stop" if by in ("origin", "destination") else by
    notes = [*matrix.notes, *(finder.notes(matrix.labels) if unit in ("pair", "stop") else ())]
    if blank := int(np.isnan(matrix.values).sum()):
        notes.append(f"Left out, for want of a count: {blank:,}.")
    anyway = "the counts before" if expected is None else f"the column {EXPECTED}"
    notes.append(f"What would have happened anyway is taken from {anyway}.")
    strangers: tuple[UnknownLabel, ...] = ()
    if unit in ("pair", "stop"):
        strangers = unknown_labels(
            finder,
            matrix.labels,
            trips_by_label(matrix.origin, matrix.destination, trips, len(matrix.labels)),
        )
    account = replace(count_trips(trips, reasons, unit), notes=tuple(notes), unknown=strangers)
    account.check(files.allow_dropped)

    kept = ~(unknown | empty | np.isnan(matrix.values))
    keys, entry = np.unique(matched.of_cell[kept], return_inverse=True)
    of_pair = np.full(len(city.pairs.km), -1) if matched.of_pair is None else matched.of_pair
    return Counts(
        by=unit,
        names=[matched.name(key) for key in keys.tolist()],
        trips=np.bincount(entry, trips[kept]).astype(float),
        expected=None if expected is None else np.bincount(entry, expected[kept]).astype(float),
        entry_of_pair=np.where(np.isin(of_pair, keys), np.searchsorted(keys, of_pair), -1),
        stops=np.array(np.divmod(keys, len(city.stops.id))) if by == "pair" else None,
        account=account,
    )


def _match(matrix: Matrix, by: str, city: Instance, finder: StopFinder) -> _Matched:
    ids, pairs, labels = city.stops.id, city.pairs, matrix.labels

    def describe(cell: int) -> str:
        ends = (matrix.origin[cell], matrix.destination[cell])[: 1 + (by == "pair")]
        return " to ".join(f"{labels[end][:60]!r}{finder.doubt(labels[end])}" for end in ends)

    if by == "total":
        return _Matched(
            np.zeros(1, int), 0 * pairs.origin, lambda _: "total", lambda _: "the total"
        )
    stop = np.array([finder.find(label) for label in labels], np.int64)
    origin, destination, size = stop[matrix.origin], stop[matrix.destination], np.int64(len(ids))
    if by != "pair":
        return _Matched(origin, getattr(pairs, by), lambda key: str(ids[key]), describe)
    return _Matched(
        np.where((origin >= 0) & (destination >= 0), origin * size + destination, -1),
        pairs.origin * size + pairs.destination,
        lambda key: f"{ids[key // size]} > {ids[key % size]}",
        describe,
    )


def _match_tickets(matrix: Matrix, tickets: Sequence[str]) -> _Matched:
    known = {column_name(name): at for at, name in enumerate(tickets)}
    known |= {name: at for at, name in enumerate(tickets)}
    found = np.array([known.get(x, known.get(column_name(x), -1)) for x in matrix.labels])

    def describe(cell: int) -> str:
        label = matrix.labels[matrix.origin[cell]][:60]
        return f"{label!r} (the tariff has no such ticket. {suggest(label, tickets)})"

    return _Matched(found[matrix.origin], None, lambda key: tickets[key], describe)
