"""Name a few of many things, in a note for the user."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from farekern.model.instance import Instance


def examples(names: Iterable[object], most: int = 5) -> str:
    distinct = [str(name) for name in dict.fromkeys(names)]
    more = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + more


def busiest_pairs(instance: Instance, among: NDArray[np.bool_]) -> str:
    pairs, stop, at = instance.pairs, instance.stops.id, np.flatnonzero(among)
    busiest = at[np.argsort(-pairs.transit[at], kind="stable")[:3]]
    return examples(f"{stop[pairs.origin[i]]} to {stop[pairs.destination[i]]}" for i in busiest)
