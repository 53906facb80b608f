"""Synthetic towns of one street, small enough to work out by hand."""

from dataclasses import replace

import numpy as np

import farekern

ENDS, ZONES = ["origin", "destination"], ["origin_zone", "destination_zone"]


def street(stops="abc", **columns):
    """Stops in a row, with trips between every two."""
    ids = [f"s{at}" for at in range(len(stops))]
    ends = [(a, b) for a in ids for b in ids if a != b]
    od = dict(zip(ENDS, zip(*ends, strict=True), strict=True))
    city = farekern.build_instance(
        {"stop": ids},
        {"from": ids[:-1], "to": ids[1:], "km": [1] * len(ids[1:]), "minutes": [2] * len(ids[1:])},
        {"line": ["L"], "stops": [ids], "capacity": [50], "cost_per_km": [1]},
        od | {"transit": range(1, len(ends) + 1)} | columns,
    )
    return replace(city, stops=replace(city.stops, id=np.array(list(stops))))
