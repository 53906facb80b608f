"""What a ticket's formula may know about a pair."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError, suggest
from farekern.model.all_pairs import MOST_STOPS_AT_ONCE, AllPairs, all_pairs
from farekern.model.derived import BUILT_IN, banded, check_band
from farekern.model.instance import Floats, Instance, Texts
from farekern.model.own_attributes import OwnAttributes
from farekern.model.settings import BandSettings
from farekern.model.subtrips import Subtrips

# Imports add this unasked, so it gives way to a fare or to bands that a scenario names so.
TRANSFERS = "transfers"
ZONE_NAMES = ("origin_zone", "destination_zone", "zones_crossed")


class Attributes(Mapping[str, Floats | Texts]):
    """The columns of an instance's pairs, by name, and those derived on first use."""

    # If these are not a problem's own pairs: its attributes, and where its pairs stand here.
    source: "Attributes | None" = None
    counted: NDArray[np.intp] | None = None
    lenient = False  # whether what a pair lacks is NaN or "", rather than an error

    def __init__(
        self,
        instance: Instance,
        bands: Mapping[str, BandSettings] = MappingProxyType({}),
        own: OwnAttributes | None = None,
    ) -> None:
        pairs = instance.pairs
        self.instance, self.own = instance, own or OwnAttributes()
        self._bands = dict(bands)
        self._columns: dict[str, Floats | Texts] = {
            "km": pairs.km,
            "minutes": pairs.minutes,
            "car_km": pairs.car_km,
            "car_minutes": pairs.car_minutes,
            **pairs.attributes,
        }
        if TRANSFERS in bands:
            self._columns.pop(TRANSFERS, None)
        replaced = {TRANSFERS, *(ZONE_NAMES if self.own.zones else ())}
        for name, source in self.own.sources.items():
            if name not in replaced and name in (*self._columns, *BUILT_IN, "trips"):
                raise InputError(f"{source} gives {name}, which already has a meaning. Rename it.")
            self._columns.pop(name, None)
        self._names = dict.fromkeys([*self._columns, *BUILT_IN, *self.own.columns])
        for name, band in bands.items():
            check_band(name, band)
            if name in self._names or name == "trips":
                raise InputError(f"bands.{name}: {name!r} already has a meaning. Rename the bands.")
            if band.of not in self:
                advice = suggest(band.of, self._names)
                raise InputError(f"bands.{name}.of = {band.of!r} is no attribute. {advice}")
        self._names |= dict.fromkeys(bands)

    def _spelling(self, name: str) -> str:
        # Importers write headers in lower case; a formula may keep the file's own spelling.
        return name if name in self._names else name.lower()

    def __contains__(self, name: object) -> bool:
        # Mapping's own would derive the column.
        return isinstance(name, str) and self._spelling(name) in self._names

    def __getitem__(self, name: str) -> Floats | Texts:
        name = self._spelling(name)
        if name not in self._columns:
            self._columns[name] = self._derive(name)
        return self._columns[name]

    def _derive(self, name: str) -> Floats | Texts:
        if name not in self._bands:
            return (BUILT_IN | self.own.columns)[name](self.instance, self.lenient)
        band = self._bands[name]
        try:
            # Lower case, where a band is named like its source in another spelling.
            source = band.of.lower() if band.of in self._bands else band.of
            return banded(self.numbers(source), band)
        except InputError as error:
            raise InputError(f"bands.{name}.of: {error}") from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    @cached_property
    def everywhere(self) -> "Attributes":
        """The same attributes on every pair that has a path, unless those are too many to hold."""
        if self.source is not None:
            return self.source.everywhere
        stops = len(self.instance.stops.id)
        if stops > MOST_STOPS_AT_ONCE:
            return self
        return self.on(all_pairs(self.instance, range(stops)))

    def on(self, pairs: AllPairs, *, lenient: bool = True) -> "Attributes":
        """Return the same attributes on other pairs of the network."""
        other = Attributes(pairs.instance, self._bands, self.own)
        other._columns |= pairs.car
        other.source, other.counted, other.lenient = self, pairs.counted, lenient
        return other

    def __getstate__(self) -> dict[str, Any]:
        # A pickled result holds these, and need not carry every pair's path.
        return {name: value for name, value in vars(self).items() if name != "everywhere"}

    @cached_property
    def subtrips(self) -> Subtrips:
        return Subtrips(self.instance)

    @cached_property
    def by_distance(self) -> NDArray[np.intp]:
        """The pairs, from the shortest to the longest."""
        return np.argsort(self.numbers("km"), kind="stable")

    @cached_property
    def stop_zones(self) -> Texts:
        """Each stop's zone, from the scenario's table if it has one; "" where unknown."""
        stops, listed = self.instance.stops, self.own.zones
        if listed is None:
            return stops.zone
        return listed.at(np.arange(len(stops.id)), self.instance, lenient=True).astype(np.str_)

    def pair_name(self, pair: int) -> str:
        stops, pairs = self.instance.stops.id, self.instance.pairs
        return f"the pair {stops[pairs.origin[pair]]} > {stops[pairs.destination[pair]]}"

    def arc_name(self, arc: int) -> str:
        stops, arcs = self.instance.stops.id, self.instance.arcs
        return f"the link {stops[arcs.tail[arc]]} > {stops[arcs.head[arc]]}"

    def labelled(self, *names: str) -> tuple[list[str], dict[str, NDArray[np.intp]]]:
        """Return the values of some attributes as labels in order, and each pair's place there.

        The place of an empty value is -1.
        """
        distinct = {name: np.unique(self[name], return_inverse=True) for name in names}
        own = {name: [*map(label, values.tolist())] for name, (values, _) in distinct.items()}
        found = {text for texts in own.values() for text in texts if text}
        band = self._bands.get(self._spelling(names[0]))
        named = [text for text in (band and band.names) or () if text in found]
        labels = named + sorted(found.difference(named), key=_numbers_first)
        place = {text: at for at, text in enumerate(labels)}
        return labels, {
            name: np.array([place.get(text, -1) for text in own[name]])[codes]
            for name, (_, codes) in distinct.items()
        }

    def numbers(self, name: str) -> Floats:
        """Return an attribute for use in arithmetic."""
        if fault := self.own.faults.get(self._spelling(name)):
            raise InputError(fault)
        column = self[name]
        if column.dtype.kind == "U":
            labels, codes = np.unique(column, return_inverse=True)
            values = np.array([as_number(label) for label in labels])[codes]
        else:
            values = np.asarray(column, dtype=np.float64)
        if not np.isfinite(values).all():
            if self.lenient:
                return np.where(np.isfinite(values), values, np.nan)
            pair = int(np.argmin(np.isfinite(values)))
            found = repr(label(column[pair])) if label(column[pair]) else "empty"
            raise InputError(
                f"{name!r} must be a number, but is {found} for {self.pair_name(pair)}."
            )
        return values


def as_number(text: str) -> float:
    """Return the number that a label spells, or NaN."""
    try:
        return float(text)
    except ValueError:
        return np.nan


def _numbers_first(text: str) -> tuple[float, str]:
    return np.inf if np.isnan(number := as_number(text)) else number, text


def label(value: object) -> str:
    """Return an attribute's value as it names a fare: 1.0 is "1"."""
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.15g}"
    return str(value)
