"""Find the stop that a matrix's label or zone stands for (docs/guides/demand.md)."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence, Set
from copy import copy
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from farekern.errors import InputError
from farekern.importers.geometry import points
from farekern.importers.matrix.cells import label_key
from farekern.importers.reader.tables import read_table
from farekern.model.instance import Arcs, Stops
from farekern.model.table import Layout, Table, no_rows
from farekern.support.csv_text import unguarded

STOP_MAP = Layout(("label", "stop"))
_ZONES = Layout(("zone", "lat", "lon"), numbers=("lat", "lon"))
_ANOTHER_CITY_KM = 100
_CODE = "stop_code"
_OFFERED = re.compile(r"(?!.*\) / ).* \((.+)\)")  # one of the nearest names, as in Birch (B)
_CLEAR_MAJORITY = 5  # times as many labels

_Way = tuple[str, Callable[[str], str], Mapping[str, set[int]]]


def folded(text: str) -> str:
    return " ".join(label_key(text).casefold().split())


def _unpadded(text: str) -> str:
    return re.sub(r"^0+(?=\d+$)", "", label_key(text))


def _way(name: str, spell: Callable[[str], str], entries: Sequence[tuple[str, int]]) -> _Way:
    index = defaultdict(set)
    for text, at in entries:
        index[spell(text)].add(at)
    return name, spell, index


def _first_fit(ways: Sequence[_Way], text: str) -> tuple[str, set[int]]:
    for way, spell, index in ways:
        if found := index.get(spell(text)):
            return way, found
    return "", set()


class StopFinder:
    """Tries the stop map; then the zones if there are any, else ids, names and codes."""

    def __init__(
        self, stops: Stops, arcs: Arcs, aliases: Mapping[str, int], codes: Mapping[str, Set[int]]
    ) -> None:
        self.stops = stops
        self.served = np.union1d(arcs.tail[~arcs.walk], arcs.head[~arcs.walk])
        ids = [(stop, at) for at, stop in enumerate(stops.id.tolist())]
        names = [(name, at) for at, name in enumerate(stops.name.tolist()) if name]
        others = list(aliases.items())
        coded = [(code, at) for code in codes if code for at in codes[code]]
        self._ways = [
            _way("id", str, ids),
            _way("id", label_key, ids + others),
            _way("name", folded, names),
            _way("id in another letter case", folded, ids + others),
            _way("id without its leading zeros", _unpadded, ids + others),
        ]
        self._code_ways = [_way(_CODE, spell, coded) for spell in (label_key, folded, _unpadded)]
        self.codes_first: bool | None = False  # None: a label that fits both ways is ambiguous
        self._clash = ""
        self.mapped: dict[str, str] = {}
        self.zones: dict[str, tuple[int, float]] = {}  # the nearest stop, and the km to it

    def read_stop_map(self, path: Path, sheet: str | None, encoding: str | None = None) -> None:
        self.use_stop_map(read_table(path, STOP_MAP, sheet, encoding))

    def use_stop_map(self, table: Table) -> None:
        labels, stops = _keys(table, "label"), map(unguarded, table.strings("stop"))
        self.mapped = dict(zip(labels, stops, strict=True))
        # The map that we offer guards labels that a spreadsheet would take for formulas.
        self.mapped = {unguarded(key): stop for key, stop in self.mapped.items()} | self.mapped

    def read_zones(self, path: Path, sheet: str | None, encoding: str | None = None) -> None:
        table = read_table(path, _ZONES, sheet, encoding)
        zones = _keys(table, "zone")
        lat, lon = table.coordinates(filled=True)
        placed = self.served[~np.isnan(self.stops.lat + self.stops.lon)[self.served]]
        if not len(placed):
            raise InputError(f"{path}: no stop has coordinates. Add them, or use --stop-map.")
        tree = KDTree(points(self.stops.lat[placed], self.stops.lon[placed]))
        km, nearest = tree.query(points(lat, lon))
        if km.min() > _ANOTHER_CITY_KM:
            raise InputError(
                f"{path}: every zone is over {_ANOTHER_CITY_KM} km from the nearest stop. "
                "Are lat and lon exchanged?"
            )
        found = zip(placed[nearest].tolist(), km.tolist(), strict=True)
        self.zones = dict(zip(zones, found, strict=True))

    def _match(self, label: str) -> tuple[str, set[int]]:
        key = label_key(label)
        if key in self.mapped:
            stop, ways = self.mapped[key], self._ways + self._code_ways
            found = _first_fit(ways, stop)[1]
            if not found and (offered := _OFFERED.fullmatch(stop)):
                found = _first_fit(ways, offered[1])[1]
            return "the stop map", found
        if self.zones:  # zone 12 is not stop 12
            return "nearest stop", {self.zones[key][0]} if key in self.zones else set()
        plain, coded = _first_fit(self._ways, label), _first_fit(self._code_ways, label)
        if not (plain[1] and coded[1]):
            return plain if plain[1] else coded
        if self.codes_first is None:
            return plain[0], plain[1] | coded[1]
        return coded if self.codes_first else plain

    def suited_to(self, labels: Sequence[str]) -> "StopFinder":
        """Where a label is one stop's id and another's code, the file's other labels decide."""
        finder = copy(self)
        finder.codes_first, finder._clash = False, ""
        fits = {
            label: (_first_fit(self._ways, label)[1], _first_fit(self._code_ways, label)[1])
            for label in labels
            if not self.zones and label_key(label) not in self.mapped
        }
        clashes = [
            x for x, (plain, coded) in fits.items() if plain and coded and not plain <= coded
        ]
        if not clashes:
            return finder
        only_ids = sum(bool(plain) and not coded for plain, coded in fits.values())
        only_codes = sum(bool(coded) and not plain for plain, coded in fits.values())
        if only_codes > _CLEAR_MAJORITY * only_ids:
            finder.codes_first, verdict = True, "The other labels are codes, so these are too."
        elif only_ids > _CLEAR_MAJORITY * only_codes:
            verdict = "The other labels are no codes, so these are not either."
        elif only_codes:
            finder.codes_first, verdict = None, "The file mixes the two, so these are ambiguous."
        else:
            verdict = "Nothing shows which is meant, so ids go first. For codes, give --stop-map."
        finder._clash = (
            f"Labels that are one stop's id or name and another's stop_code: {len(clashes):,}, "
            f"such as {clashes[0][:60]!r}. {verdict}"
        )
        return finder

    def candidates(self, label: str) -> list[int]:
        return sorted(self._match(label)[1])

    def find(self, label: str) -> int:
        """Return the stop's index, or -1 if the label fits none or several."""
        found = self._match(label)[1]
        return next(iter(found)) if len(found) == 1 else -1

    def knows(self, label: str) -> bool:
        return self.find(label) >= 0

    def doubt(self, label: str) -> str:
        """Say why a label has no stop, in brackets; nothing if it has one."""
        found = self._match(label)[1]
        if len(found) > 1:
            return f" (ambiguous: stops {', '.join(sorted(self.stops.id[list(found)])[:4])})"
        if not found and (stop := self.mapped.get(label_key(label))):
            return f" (mapped to {stop[:60]!r}, which is no stop)"
        return "" if found else " (not among the zones)" if self.zones else " (no such stop)"

    def positions(
        self, labels: Sequence[str], among: Sequence[str], *, by_stop: bool
    ) -> NDArray[np.int64]:
        """Find each label in `among`, or with `by_stop` the only other label of its stop."""
        same = {label_key(label): at for at, label in enumerate(among)}
        found = np.array([same.get(label_key(label), -1) for label in labels], dtype=np.int64)
        theirs = self.suited_to(among) if by_stop else self
        if theirs._clash:  # the same label may be another stop there
            found[[self.find(label) != theirs.find(label) for label in labels]] = -1
        if by_stop and (found < 0).any():
            stops = [theirs.find(label) for label in among]
            count = Counter(stops)
            only = {stop: at for at, stop in enumerate(stops) if stop >= 0 and count[stop] == 1}
            for at in np.flatnonzero(found < 0).tolist():
                found[at] = only.get(self.find(labels[at]), -1)
        return found

    def notes(self, labels: Sequence[str]) -> list[str]:
        known = [label for label in labels if self.find(label) >= 0]
        ways = Counter(self._match(label)[0] for label in known)
        notes = [f"Labels matched by {way}: {count:,}." for way, count in sorted(ways.items())]
        if (stops := len({self.find(label) for label in known})) < len(known):
            notes.append(f"{len(known):,} labels share {stops:,} stops; their trips are summed.")
        if zones := [key for key in map(label_key, known) if self.zones and key not in self.mapped]:
            far = max(zones, key=lambda zone: self.zones[zone][1])
            notes.append(f"Zone {far!r} is furthest from its stop: {self.zones[far][1]:.1f} km.")
        return notes + [self._clash] * bool(self._clash)


def _keys(table: Table, column: str) -> list[str]:
    if not len(table):
        raise no_rows(table.name)
    keys = [label_key(label) for label in table.strings(column, filled=True)]
    first: dict[str, int] = {}
    for at, key in enumerate(keys):
        if first.setdefault(key, at) != at:
            raise InputError(
                f"{table.where(at, column)}: {table.cell(at, column)} is a duplicate of row "
                f"{table.rows[first[key]]}. Keep one row for it."
            )
    return keys
