"""The zones that a tariff may go by: the scenario's own, or the feed's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from farekern.model.attributes import Attributes, label
from farekern.model.instance import Instance, Pairs, Texts, Uncounted


class Zones(NamedTuple):
    of_station: Texts  # "" for a station that has none
    column: str = ""  # in the scenario's table of stops; "" for the feed's zone_id

    def name(self, zone: str) -> str:
        kind = (self.column or "zone").replace("_", " ")
        return zone if kind in zone.lower() else f"{kind.capitalize()} {zone}"


def possible_zones(attributes: Attributes, words: Sequence[str]) -> Iterator[Zones]:
    """Yield the scenario's columns of stops that a formula's words name, then the feed's zones."""
    city, own = attributes.instance, attributes.own.columns
    columns = ("zone" if word == "zones_crossed" else word.partition("_")[2] for word in words)
    for column in dict.fromkeys(map(str.lower, columns)):
        if own.keys() >= {f"origin_{column}", f"destination_{column}"}:
            values = own[f"origin_{column}"](_each_stop_to_itself(city), True)
            labels = [label(value) for value in values.tolist()]
            # A flag or an amount, such as a surcharge, is no name that a rider would know.
            is_ring = all(map(str.isdigit, filter(None, labels))) and set(labels) - {"", "0", "1"}
            if values.dtype.kind == "U" or is_ring:
                yield Zones(np.array(labels), column)
    yield Zones(city.stops.zone)


def _each_stop_to_itself(city: Instance) -> Instance:
    stop = np.arange(len(city.stops.id), dtype=np.int32)
    ones, start = np.ones(len(stop)), np.zeros(len(stop) + 1, np.int64)
    pairs = Pairs(stop, stop, ones, ones, ones, ones, ones, ones, start, stop[:0])
    return replace(city, pairs=pairs, uncounted=Uncounted())
