"""Estimate trips from boardings and alightings by stop (docs/guides/demand.md)."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from farekern.importers.demand import furness
from farekern.importers.demand.account import (
    NO_PATH,
    UNKNOWN_LABEL,
    Account,
    Reason,
    Tally,
    count_trips,
)
from farekern.importers.demand.labels import StopFinder
from farekern.importers.demand.routes import FindPaths, routed_pairs
from farekern.importers.demand.unknown import encoding_notes, unknown_labels
from farekern.importers.matrix.cells import Matrix
from farekern.importers.matrix.plan import ALIGHTINGS
from farekern.model.instance import Floats
from farekern.model.network import Network

ESTIMATED = "the trips between stops, by iterative proportional fitting to boardings and alightings"
UNMET = "more than can alight within reach"
_NOTE = (
    "The trips between stops are estimated, not counted. Each boarding is taken to start a "
    "journey, as at a station's gates. Counts on vehicles also hold those who change, and then "
    "give too many trips and too much revenue. Trips may go either way along a line, so the "
    "counts must be of both directions."
)
_FAR_APART = 1.2  # a ratio of the totals that counting errors do not explain


def estimate_trips(
    counts: Matrix,
    finder: StopFinder,
    network: Network,
    find_paths: FindPaths | None,
    allow_dropped: float,
    encoding: str | None,
) -> tuple[Matrix, tuple[Account, Account]]:
    """Return trips between the labels of `counts`, and the accounts of boardings and alightings."""
    labels, size = counts.labels, len(finder.stops.id)
    on, off = (
        np.bincount(counts.origin, np.nan_to_num(column), len(labels)).astype(np.float64)
        for column in (counts.values, counts.columns[ALIGHTINGS])
    )
    found = np.array([finder.find(label) for label in labels])
    known = found >= 0
    stop = np.argsort(np.argsort(finder.stops.id))[found]  # as the network numbers them
    boardings, alightings = (
        np.bincount(stop, x * known, size).astype(np.float64) for x in (on, off)
    )

    origin, destination, seeds, sampled = furness.candidate_pairs(
        network.arcs, boardings, alightings
    )
    ridden = _ridden(network, origin, destination, find_paths)
    origin, destination, seeds = origin[ridden], destination[ridden], seeds[ridden]
    scaled = furness.scaled_alightings(origin, destination, boardings, alightings)
    trips = furness.fit(origin, destination, seeds, boardings, scaled)

    unknown = unknown_labels(finder, labels, on + off)
    notes = [_NOTE, *_totals_notes(boardings.sum(), alightings.sum())]
    factors = scaled[destination] / alightings[destination]
    if len(factors) and factors.max() > 1.001 * factors.min():
        notes.append(
            "Parts of the network that no path joins were balanced each by itself: their "
            f"alightings were multiplied by {factors.min():.3g} to {factors.max():.3g}."
        )
    if sampled:
        notes.append(
            f"There are too many pairs to route them all, so a sample of {len(origin):,} carries "
            "the trips. Totals hold, but a single pair's trips mean little."
        )
    if silent := len(np.setdiff1d(finder.served, found[known])):
        notes.append(f"Served stops that have no counts, and so get no trips: {silent:,}.")

    def account(what: str, counted: Floats, end: furness.Positions) -> Account:
        reasons: dict[str, Reason] = {
            UNKNOWN_LABEL: (~known, lambda at: f"{labels[at][:60]!r}{finder.doubt(labels[at])}"),
            NO_PATH: (~np.isin(stop, end), lambda at: repr(labels[at][:60])),
        }
        return replace(count_trips(counted, reasons, "stop"), what=what)

    # Each stop goes by its busiest label.
    by_count = np.flatnonzero(known)[np.argsort((on + off)[known], kind="stable")]
    label_of = np.zeros(size, np.int32)
    label_of[stop[by_count]] = by_count
    lacking = (boardings - np.bincount(origin, trips, size)) * np.isin(np.arange(size), origin)
    unmet = np.bincount(label_of, lacking * (lacking > 1e-6 * boardings), len(labels))
    reason: Reason = (unmet > 0, lambda at: repr(labels[at][:60]))
    short = count_trips(unmet.astype(np.float64), {UNMET: reason}, "stop")
    boarded = account("Boardings", on, origin)
    kept = Tally(boarded.kept.trips - short.read.trips, boarded.kept.pairs, unit="stop")
    accounts = (
        replace(boarded, kept=kept, dropped={**boarded.dropped, **short.dropped}),
        account("Alightings", off, destination),
    )
    said = (*counts.notes, *notes[1:], *encoding_notes(finder, unknown, encoding))
    for each in accounts:
        remedy = (
            ""
            if UNKNOWN_LABEL in each.dropped
            else "Check that the counts are of this network, and of the same days and routes"
        )
        replace(each, notes=said, unknown=unknown).check(allow_dropped, remedy)
    matrix = Matrix(
        counts.name,
        labels,
        label_of[origin],
        label_of[destination],
        trips,
        False,
        (*counts.notes, *notes),
    )
    return matrix, (replace(accounts[0], unknown=unknown), accounts[1])


def _ridden(
    network: Network,
    origin: furness.Positions,
    destination: furness.Positions,
    find_paths: FindPaths | None,
) -> NDArray[np.bool_]:
    """Those who only walk never board."""
    paths = routed_pairs(network, origin.astype(np.int32), destination.astype(np.int32), find_paths)
    rides = np.concatenate([[0], np.cumsum(~network.arcs.walk[paths.arcs], dtype=np.int32)])
    return np.asarray(paths.reachable & (np.diff(rides[paths.start]) > 0))


def _totals_notes(boardings: float, alightings: float) -> list[str]:
    if not (boardings and alightings) or abs(alightings / boardings - 1) < 5e-4:
        return []
    doubt = " That is a wide gap: are both of the same days and routes?"
    is_wide = not 1 / _FAR_APART < alightings / boardings < _FAR_APART
    return [
        f"The stops have {boardings:,.0f} boardings but {alightings:,.0f} alightings "
        f"({alightings / boardings - 1:+.1%}). The alightings were scaled to the boardings."
        + doubt
        * is_wide
    ]
