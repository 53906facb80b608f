"""Cut a sweep's points into chains: runs along one key, on which an optimum can be followed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from farekern.sweeps.keys import Key
from farekern.sweeps.values import Axis

# A chain is one worker's, so it is short where each point takes long.
SLOW_LENGTH, LENGTH, QUICK_LENGTH = 8, 24, 64
ENOUGH_CHAINS, MOST_GROWTH = 32, 4  # a long sweep has longer chains, since each end costs a search
SUBSIDY_ADVANTAGE = 4  # a chain along it needs one calibration, so it may be this much shorter


class Chains(NamedTuple):
    axis: int = -1
    runs: Sequence[Sequence[int]] = ()  # of positions on it
    alone: Sequence[int] | None = None  # the positions in no run; None for all
    together: bool = False  # whether a run's tariffs and models share a batch, and its calibrations


def find_chains(keys: Sequence[Key], axes: Sequence[Axis], ordinary: bool, rough: bool) -> Chains:
    """Follow the number that gives the longest runs.

    ordinary  whether every tariff has few fares, and no caps or steps
    rough     whether some tariff has caps or steps, whose optima cannot be followed
    """
    best, longest = Chains(), 0.0
    for key in keys:
        along = next(at for at, axis in enumerate(axes) if key.name in axis.columns)
        others = dict(axes[along].columns)
        values = others.pop(key.name)
        if not key.sets_subsidy and (rough or any(type(v) not in (int, float) for v in values)):
            continue
        groups: dict[str, list[int]] = {}
        for at in sorted(range(len(values)), key=[_height(v) for v in values].__getitem__):
            groups.setdefault(repr([column[at] for column in others.values()]), []).append(at)
        length = (len(values) / len(groups) - 1) * SUBSIDY_ADVANTAGE**key.sets_subsidy
        if length > longest:
            most = (SLOW_LENGTH, LENGTH, QUICK_LENGTH)[ordinary + key.sets_subsidy]
            if key.sets_subsidy:
                most *= min(max(len(values) // (most * ENOUGH_CHAINS), 1), MOST_GROWTH)
            runs = [run for own in groups.values() if len(own) > 1 for run in _cut(own, most)]
            alone = sorted(own[0] for own in groups.values() if len(own) == 1)
            best, longest = Chains(along, runs, alone, ordinary and not key.sets_subsidy), length
    return best


def _height(value: float | str) -> float:
    return math.inf if isinstance(value, str) else value  # a subsidy may be "today"


def _cut(positions: list[int], most: int) -> list[list[int]]:
    size, count = len(positions), math.ceil(len(positions) / most)
    return [positions[size * n // count : size * (n + 1) // count] for n in range(count)]
