"""An instance's pairs, from the table `od` and those that go with it (formats.md)."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError
from farekern.model.instance import Arcs, Floats, Indices, Offsets, Pairs, Texts, Uncounted
from farekern.model.itineraries import Itineraries, NoLinkError
from farekern.model.paths import Paths, fastest_paths, offsets_of, path_sums, take_runs
from farekern.model.table import Layout, Table, missing_column

_CAR = ("car", "car_km", "car_minutes")
ENDS, ALONG = ("origin", "destination"), ("km", "minutes")
_FIGURES = ("car_km", "car_minutes", *ALONG)
OD = Layout((*ENDS, "transit"), (*_CAR, *ALONG), numbers=("transit", *_CAR, *ALONG))
PATHS, UNCOUNTED = Layout(ENDS, ("stops", *ALONG)), Layout(ENDS, _FIGURES)
NO_PATH = "none"  # between two stops that links join but no journey does

Keys = NDArray[np.int64]  # of pairs: origin × stops + destination
Known = dict[str, tuple[Keys, Floats | Texts]]  # each column's values, with their pairs


def _at(keys: Keys, values: NDArray[Any], wanted: Keys, absent: object = None) -> NDArray[Any]:
    """Return the value of each wanted pair, or an empty cell."""
    if absent is None:
        absent = "" if values.dtype.kind == "U" else np.nan
    found = np.full(len(wanted), absent, values.dtype)
    _, own, theirs = np.intersect1d(wanted, keys, return_indices=True)
    found[own] = values[theirs]
    return found


class PathFinder:
    """Gives a pair the path that the table `paths` lists, or else its fastest."""

    def __init__(self, arcs: Arcs, itineraries: Itineraries, table: Table) -> None:
        self.index, self._arcs, self._itineraries = itineraries.index, arcs, itineraries
        self._table, self.listed = table, self.index.pairs(table)
        self._texts = table.strings("stops")

    def find(self, keys: Keys, given: Mapping[str, Floats], *, counted: bool) -> Paths:
        """`given` holds the km and minutes that replace a path's own, or NaN."""
        size = len(self.index.ids)
        rows = _at(self.listed, np.arange(len(self.listed)), keys, -1)
        kept, passed, lengths, faults = [], list[int](), [], []
        reachable = np.ones(len(keys), np.bool_)
        for pair in np.flatnonzero(rows >= 0).tolist():
            at, key, arcs = int(rows[pair]), int(keys[pair]), list[int]()
            is_none = self._texts[at] == NO_PATH and key // size != key % size
            if not self._texts[at] or (is_none and counted):
                continue
            try:
                arcs = arcs if is_none else self._read(at, key)
            except NoLinkError as step:
                faults.append((at, str(step)))
                continue
            reachable[pair] = not is_none
            kept.append(pair)
            passed += arcs
            lengths.append(len(arcs))
        if faults and counted:  # another path would move these riders to other links unasked
            raise self._gone(*min(faults), len(faults))

        fresh = np.setdiff1d(np.arange(len(keys)), kept)
        origin, destination = (end.astype(np.int32) for end in np.divmod(keys[fresh], size))
        fastest = fastest_paths(size, self._arcs, origin, destination)
        reachable[fresh] = fastest.reachable
        start, path = take_runs(
            offsets_of(np.append(np.diff(fastest.start), np.array(lengths, np.int64))),
            np.append(fastest.arcs, np.array(passed, np.int32)),
            np.argsort(np.append(fresh, kept)),
        )
        km, minutes = (self._figure(name, keys, given[name], start, path) for name in ALONG)
        return Paths(reachable, km, minutes, start, path)

    def _figure(
        self, name: str, keys: Keys, given: Floats, start: Offsets, path: Indices
    ) -> Floats:
        """A given figure moves with its links', so that minutes keep the waits that they hold."""
        now = path_sums(getattr(self._arcs, name), start, path)
        before = _at(self.listed, self._table.amounts(name, filled=False), keys)
        return np.where(np.isnan(given), now, np.maximum(given + np.nan_to_num(now - before), 0))

    def _read(self, at: int, key: int) -> list[int]:
        stops, labels = self._itineraries.read(self._texts[at], self._table, at)
        if (stops[0], stops[-1]) != divmod(key, len(self.index.ids)):
            raise InputError(
                f"{self._table.where(at, 'stops')}: {self._table.cell(at, 'stops')} does not lead "
                f"{self.index.between(key)}. List the origin first and the destination last."
            )
        return self._itineraries.arcs(stops, labels)

    def _gone(self, at: int, step: str, count: int) -> InputError:
        return InputError(
            f"{self._table.where(at, 'stops')}: the path {self.index.between(self.listed[at])} "
            f"goes {step}, but there is no such link that a line serves. "
            + f"{count:,} pairs in all have such a path. "
            * (count > 1)
            + "Empty the cell to have the fastest path found, or drop the column 'stops' of "
            f"{self._table.name} to have all found afresh."
        )


def _columns(table: Table, texts: Collection[str]) -> dict[str, Any]:
    """Return the figures, and then the attributes."""
    return {name: table.amounts(name, filled=False) for name in _FIGURES} | {
        name: table.texts(name) if name in texts else table.attribute(name)
        for name in table.columns
        if name not in OD.known
    }


def read_pairs(
    table: Table, uncounted: Table, finder: PathFinder, texts: Collection[str]
) -> tuple[Pairs, Known]:
    """Return the pairs that have trips, and what is said of others. `texts` names attributes."""
    index, others = finder.index, [column for column in table.columns if column not in OD.known]
    has_car = any(column in table for column in _CAR)
    for column in _CAR:
        if has_car and column not in table:
            remedy = "Give all of car, car_km and car_minutes, or none of them."
            raise missing_column(table.name, column, others, remedy)
    keys = index.pairs(table, " Or sum such rows with `farekern import tables --add-rows`.")
    transit, car = table.amounts("transit"), table.amounts("car", filled=has_car)
    travelled = (transit > 0) | (car > 0)
    if len(table) and not travelled.any():
        raise InputError(f"{table.name}: no pair has any trips. Give at least one a count above 0.")
    columns = _columns(table, texts)
    for column in _CAR[1:] * has_car:
        table.refuse(column, travelled & np.isnan(columns[column]), "is empty. Fill it in.")
    rows = np.argsort(keys)
    rows = rows[travelled[rows]]
    own = {name: values[rows] for name, values in columns.items()}

    paths = finder.find(keys[rows], own, counted=True)
    if len(cut_off := rows[~paths.reachable]):
        at = int(cut_off.min())
        raise InputError(
            f"{table.where(at)}: no path {index.between(keys[at])} over links that a line serves. "
            "Add a line that connects them, or remove the row."
            + (f" {len(cut_off):,} pairs in all have no path." if len(cut_off) > 1 else "")
        )
    origin, destination = np.divmod(keys[rows], len(index.ids))
    pairs = Pairs(
        *(origin, destination, transit[rows], car[rows], own["car_km"], own["car_minutes"]),
        *(paths.km, paths.minutes, paths.start, paths.arcs),
        attributes={name: own[name] for name in others},
    )

    known = {name: (keys[~travelled], values[~travelled]) for name, values in columns.items()}
    further = index.pairs(uncounted)
    texts = [name for name in others if columns[name].dtype.kind == "U"]
    for name, values in _columns(uncounted, texts).items():
        idle, theirs = known.get(name, (further[:0], values[:0]))
        values = uncounted.numbers(name) if theirs.dtype.kind == "f" else values
        known[name] = np.append(idle, further), np.append(theirs, values)
    return pairs, known


def with_paths(kept: Uncounted, pairs: Pairs, finder: PathFinder) -> Uncounted:
    """Return every uncounted pair that has a path, as the import of a small feed keeps them."""
    size = len(finder.index.ids)
    counted, listed = (
        own.origin.astype(np.int64) * size + own.destination for own in (pairs, kept)
    )
    keys = np.union1d(np.flatnonzero(~np.eye(size, dtype=np.bool_)), finder.listed)
    keys = np.setdiff1d(keys, counted)
    columns = dict.fromkeys(ALONG, np.full(len(keys), np.nan))
    columns |= {name: _at(listed, values, keys) for name, values in kept.columns.items()}
    paths = finder.find(keys, columns, counted=False)
    columns |= {"km": paths.km, "minutes": paths.minutes}
    found = np.flatnonzero(paths.reachable)
    origin, destination = np.divmod(keys[found], size)
    start, passed = take_runs(paths.start, paths.arcs, found)
    columns = {name: values[found] for name, values in columns.items()}
    return replace(
        kept, origin=origin, destination=destination, columns=columns, start=start, arcs=passed
    )
