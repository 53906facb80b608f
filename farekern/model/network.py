"""Put a network from any source into the one order that makes instances and ties repeatable."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from farekern.model.instance import Arcs, Indices, Lines, Stops
from farekern.model.paths import take_runs


@dataclass(frozen=True, eq=False)
class Network:
    stops: Stops
    arcs: Arcs
    lines: Lines
    kept: NDArray[np.intp]  # where each arc stood before


def canonical_network(stops: Stops, arcs: Arcs, lines: Lines) -> Network:
    """Sort stops and lines by id and arcs by their ends, and drop rides that no line serves.

    Stops are renumbered: look pairs up in the result's `stops.id`.
    """
    by_id = np.argsort(stops.id)
    rank: Indices = np.argsort(by_id).astype(np.int32)
    tail, head = rank[arcs.tail], rank[arcs.head]

    used = arcs.walk.copy()
    used[lines.arcs] = True
    kept = np.lexsort((arcs.km, arcs.minutes, arcs.walk, head, tail))
    kept = kept[used[kept]]
    renumbered = np.zeros(len(used), dtype=np.int32)
    renumbered[kept] = np.arange(len(kept))

    order = np.argsort(lines.id)
    start, passed = take_runs(lines.start, renumbered[lines.arcs], order)
    return Network(
        Stops(*(column[by_id] for column in vars(stops).values())),
        Arcs(tail[kept], head[kept], arcs.km[kept], arcs.minutes[kept], arcs.walk[kept]),
        replace(
            lines,
            id=lines.id[order],
            mode=lines.mode[order],
            capacity=lines.capacity[order],
            cost_per_km=lines.cost_per_km[order],
            start=start,
            arcs=passed,
        ),
        kept,
    )
