"""Put the files' demand and skims on a network (docs/guides/demand.md)."""

from collections.abc import Mapping, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farekern.importers.demand.account import Account
from farekern.importers.demand.boardings import ESTIMATED, estimate_trips
from farekern.importers.demand.files import DemandFiles, read_matrices
from farekern.importers.demand.labels import StopFinder
from farekern.importers.demand.routes import FindPaths, route_trips
from farekern.importers.demand.unknown import encoding_notes, trips_by_label, unknown_labels
from farekern.importers.matrix.cells import Matrix, label_key
from farekern.importers.matrix.files import split_source
from farekern.importers.matrix.plan import ALIGHTINGS
from farekern.model.all_pairs import MOST_STOPS_KEPT, with_known
from farekern.model.instance import Arcs, Floats, Instance, Lines, Stops
from farekern.model.network import canonical_network


def join_demand(
    stops: Stops,
    arcs: Arcs,
    lines: Lines,
    files: DemandFiles,
    *,
    about: Mapping[str, str] | None = None,
    aliases: Mapping[str, int] | None = None,
    codes: Mapping[str, Set[int]] | None = None,
    find_paths: FindPaths | None = None,
    progress: bool = False,
) -> tuple[Instance, Account]:
    """Read the files, and route their trips.

    `aliases` maps other ids to indices of `stops`, and `codes` does so for a feed's stop_code.
    """
    finder = StopFinder(stops, arcs, aliases or {}, codes or {})
    if files.stop_map:
        finder.read_stop_map(*split_source(files.stop_map), files.encoding)
    if files.zones:
        finder.read_zones(*split_source(files.zones), files.encoding)
    od, matrices = read_matrices(files, finder.knows, progress)
    finder = finder.suited_to([x for m in (od, matrices.get("car")) if m for x in m.labels])
    basis: tuple[Account, ...] = ()
    if ALIGHTINGS in od.columns:
        network = canonical_network(stops, arcs, lines)
        od, basis = estimate_trips(
            od, finder, network, find_paths, files.allow_dropped, files.encoding
        )
        about = {**(about or {}), "estimated": ESTIMATED}
    counts = [od] + ([matrices.pop("car")] if "car" in matrices else [])

    # One numbering of the labels, for transit and car trips alike.
    labels = list({label_key(label): label for m in counts for label in m.labels}.values())
    number = {label_key(label): at for at, label in enumerate(labels)}
    keys = []
    for matrix in counts:
        new = np.array([number[label_key(label)] for label in matrix.labels], dtype=np.int64)
        cells = matrix.values > 0
        keys.append(new[matrix.origin[cells]] * len(labels) + new[matrix.destination[cells]])
    first, second = np.divmod(np.unique(np.concatenate(keys)), len(labels))

    def per_pair(matrix: Matrix, *, by_stop: bool = False) -> NDArray[np.int64]:
        at = finder.positions(labels, matrix.labels, by_stop=by_stop)
        return matrix.find(at[first], at[second])

    def values(matrix: Matrix, cells: NDArray[np.int64]) -> Floats:
        return np.where(cells >= 0, matrix.values[cells], np.nan)

    trips = [np.nan_to_num(values(matrix, per_pair(matrix))) for matrix in counts]
    skims = {}
    for name, matrix in matrices.items():
        skim = values(matrix, per_pair(matrix, by_stop=True))
        if name.startswith("car"):
            skim[np.isnan(skim) & (first == second)] = 0  # skims often leave the diagonal out
        elif getattr(files, name, None):
            skim[np.isnan(skim) & (first != second)] = np.inf
        skims[name] = np.where(np.isnan(skim), np.inf, skim) if name.startswith("car") else skim
    rows = per_pair(od)
    attributes = {
        name: np.where(rows >= 0, column[rows], "" if column.dtype.kind == "U" else np.nan)
        for name, column in od.attributes.items()
    }

    def describe(at: int) -> str:
        ends = (labels[first[at]], labels[second[at]])
        return " to ".join(f"{label[:60]!r}{finder.doubt(label)}" for label in ends)

    stop = np.array([finder.find(label) for label in labels], dtype=np.int32)
    notes = [note for matrix in (*counts, *matrices.values()) for note in matrix.notes]
    notes += finder.notes([labels[at] for at in np.union1d(first, second)])
    by_label = trips_by_label(first, second, np.sum(trips, axis=0), len(labels))
    unknown = (*(basis[0].unknown if basis else ()), *unknown_labels(finder, labels, by_label))
    notes += encoding_notes(finder, unknown, files.encoding)
    instance, account = route_trips(
        *(stops, arcs, lines, stop[first], stop[second], trips[0]),
        about=about,
        allow_dropped=files.allow_dropped,
        car=trips[1] if len(trips) > 1 else None,
        skims=skims,
        attributes=attributes,
        describe=describe,
        notes=notes,
        find_paths=find_paths,
        unknown_labels=unknown,
        basis=basis,
    )

    def by_stops(
        matrix: Matrix, columns: Mapping[str, NDArray[Any]]
    ) -> dict[str, tuple[NDArray[np.int64], NDArray[Any]]]:
        own = finder if matrix.labels is od.labels else finder.suited_to(matrix.labels)
        rank = np.append(np.argsort(np.argsort(stops.id)), -1)
        stop = rank[[own.find(label) for label in matrix.labels]]
        cells = (stop[matrix.origin] >= 0) & (stop[matrix.destination] >= 0)
        keys = stop[matrix.origin[cells]] * len(stops.id) + stop[matrix.destination[cells]]
        return {name: (keys, column[cells]) for name, column in columns.items()}

    known = by_stops(od, od.attributes) if od.attributes else {}
    for name, matrix in matrices.items():
        # A skim of a large network would make the instance many times as large.
        if len(stops.id) <= MOST_STOPS_KEPT or not getattr(files, name, None):
            known |= by_stops(matrix, {name: matrix.values})
    return with_known(instance, known), account
