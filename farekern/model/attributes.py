"""What a ticket's formula may know about a pair."""

from collections.abc import Iterator, Mapping

import numpy as np

from farekern.errors import InputError
from farekern.model.instance import Floats, Instance, Texts


class Attributes(Mapping[str, Floats | Texts]):
    """The columns of an instance's pairs, by name."""

    def __init__(self, instance: Instance) -> None:
        pairs = instance.pairs
        self._instance = instance
        self._columns: dict[str, Floats | Texts] = {
            "km": pairs.km,
            "minutes": pairs.minutes,
            "car_km": pairs.car_km,
            "car_minutes": pairs.car_minutes,
            **pairs.attributes,
        }
        self._stops = {"origin": pairs.origin, "destination": pairs.destination}

    def __getitem__(self, name: str) -> Floats | Texts:
        # Importers write headers in lower case; a formula may keep the file's own spelling.
        name = name if name in self._columns else name.lower()
        if name in self._stops:
            return self._instance.stops.id[self._stops[name]]
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns | self._stops)

    def __len__(self) -> int:
        return len(self._columns | self._stops)

    def pair_name(self, pair: int) -> str:
        origin, destination = (self._instance.stops.id[ends[pair]] for ends in self._stops.values())
        return f"the pair {origin} > {destination}"

    def numbers(self, name: str) -> Floats:
        """Return an attribute for use in arithmetic."""
        column = self[name]
        if column.dtype.kind == "U":
            labels, codes = np.unique(column, return_inverse=True)
            values = np.array([as_number(label) for label in labels])[codes]
        else:
            values = np.asarray(column, dtype=np.float64)
        if not np.isfinite(values).all():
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


def label(value: object) -> str:
    """Return an attribute's value as it names a fare: 1.0 is "1"."""
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.15g}"
    return str(value)
