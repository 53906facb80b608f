"""The members and starting values of a table of fares that is declared by attributes."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farekern.errors import InputError, suggest
from farekern.model.attributes import Attributes
from farekern.model.instance import Floats
from farekern.model.scenario import MOST_FARES
from farekern.model.settings import LARGEST_NUMBER, FareTableSettings

_END = re.compile(r"^(origin|destination)(?=_|$)", re.IGNORECASE)
_OTHER_END = {"origin": "destination", "destination": "origin"}
_NEEDS_ENDS = (
    "symmetric needs an attribute of each end to exchange, as in "
    'by = ["origin_zone", "destination_zone"].'
)


class Members(NamedTuple):
    keys: list[tuple[str, ...]]
    mirrored: list[tuple[str, ...]]  # each one's keys for the way back; its own if not symmetric
    of_pair: NDArray[np.intp]  # -1 where an attribute is unknown


class Starts(NamedTuple):
    values: Floats
    lowest: Floats  # among each member's pairs; NaN if none has a value
    highest: Floats


def _way_back(table: FareTableSettings) -> list[int]:
    """Return the order of a member's keys for the opposite direction."""
    names = [name.lower() for name in table.by]
    if not table.symmetric:
        return list(range(len(names)))
    others = [_END.sub(lambda end: _OTHER_END[end[0]], name) for name in names]
    if others == names and len(names) == 2:
        return [1, 0]
    if others == names or set(others) != set(names):
        raise InputError(_NEEDS_ENDS)
    return [names.index(name) for name in others]


def _are_of_ends(codes: NDArray[np.intp], attributes: Attributes) -> bool:
    """Whether the way back exchanges two attributes at least as often as it keeps them."""
    pairs, stops = attributes.instance.pairs, np.int64(len(attributes.instance.stops.id))
    there, back = pairs.origin * stops + pairs.destination, pairs.destination * stops + pairs.origin
    _, own, reverse = np.intersect1d(there, back, return_indices=True)
    telling = (codes[:, own] >= 0).all(axis=0) & (own != reverse)
    first, second = codes[:, own[telling]], codes[:, reverse[telling]]
    return bool((first == second[::-1]).all(axis=0).sum() >= (first == second).all(axis=0).sum())


def members_of(table: FareTableSettings, attributes: Attributes) -> Members:
    """Return a member for each combination of values that some pair has."""
    for at, name in enumerate(table.by):
        if name not in attributes:
            raise InputError(f"by: {name!r} is no attribute. {suggest(name, attributes)}")
        if name in table.by[:at]:
            raise InputError(f"by lists {name!r} twice. Name each attribute once.")
    back = _way_back(table)
    coded = [
        attributes.labelled(*sorted({name, table.by[other]}))
        for name, other in zip(table.by, back, strict=True)
    ]
    labels = [own for own, _ in coded]
    codes = np.array([by_name[name] for name, (_, by_name) in zip(table.by, coded, strict=True)])
    is_unnamed = table.symmetric and not any(map(_END.match, table.by))  # such as from and to
    if is_unnamed and not _are_of_ends(codes, attributes):
        raise InputError(f"{' and '.join(table.by)} stay the same on the way back. {_NEEDS_ENDS}")
    known = np.flatnonzero((codes >= 0).all(axis=0))
    codes = codes[:, known]
    if table.symmetric:  # of a pair's two directions, the first in order names the fare
        step = codes - codes[back]
        turn = np.take_along_axis(step, (step != 0).argmax(axis=0, keepdims=True), axis=0) > 0
        codes = np.where(turn, codes[back], codes)
    kinds = np.zeros(len(known), np.intp)
    for own, row in zip(labels, codes, strict=True):
        _, examples, kinds = np.unique(
            kinds * len(own) + row, return_index=True, return_inverse=True
        )
    if len(examples) > MOST_FARES:
        raise InputError(
            f"it would have {len(examples):,} fares; the limit is {MOST_FARES:,}. Declare it by "
            "attributes with fewer values, such as zones or bands."
        )
    keys = [
        tuple(own[code] for own, code in zip(labels, member, strict=True))
        for member in codes[:, examples].T.tolist()
    ]
    of_pair = np.full(len(attributes.instance.pairs.origin), -1)
    of_pair[known] = kinds
    return Members(keys, [tuple(own[at] for at in back) for own in keys], of_pair)


def starts_of(members: Members, by_pair: Floats, attributes: Attributes) -> Starts:
    """Return the riders' mean over each member's pairs, or their plain mean if nobody rides.

    A member with no value on any pair gets the riders' mean of the whole table.
    """
    if (wrong := (by_pair < 0) | (by_pair > LARGEST_NUMBER)).any():
        pair = int(wrong.argmax())
        raise InputError(
            f"it is {by_pair[pair]:g} for {attributes.pair_name(pair)}, but a fare must be from 0 "
            f"to {LARGEST_NUMBER:g}."
        )
    known, count = (members.of_pair >= 0) & ~np.isnan(by_pair), len(members.keys)
    if not known.any():
        raise InputError("no pair has both a value for it and a member of the table.")
    member, values = members.of_pair[known], by_pair[known]
    riders = attributes.instance.pairs.transit[known]
    weights = np.where(np.bincount(member, riders, count)[member] > 0, riders, 1.0)
    lowest, highest = np.full((2, count), np.nan)
    np.fmin.at(lowest, member, values)
    np.fmax.at(highest, member, values)
    total = np.bincount(member, weights, count)
    means = np.full(count, np.average(values, weights=riders if riders.any() else None))
    np.divide(np.bincount(member, weights * values, count), total, out=means, where=total > 0)
    # Pairs that agree give their own value, to the bit.
    return Starts(np.fmax(lowest, np.fmin(means, highest)), lowest, highest)


def start_notes(
    where: str, names: Sequence[str], starts: Starts, typed: NDArray[np.bool_]
) -> list[str]:
    """Say which of the fares that were not typed differ from what some of their pairs have."""
    notes, (values, lowest, highest) = [], starts
    if (mixed := (highest > lowest * (1 + 1e-9)) & ~typed).any():
        at = int(np.argmax(np.where(mixed, highest - lowest, 0)))
        notes.append(
            f"{where} differs among the pairs or directions that share {mixed.sum():,} of the "
            f"{len(names):,} fares, so these are listed at their riders' mean: {names[at]} at "
            f"{values[at]:.4g}, for values from {lowest[at]:.4g} to {highest[at]:.4g}."
        )
    if (unknown := np.isnan(lowest) & ~typed).any():
        at = int(unknown.argmax())
        notes.append(
            f"{where} is unknown for {unknown.sum():,} of the {len(names):,} fares, such as "
            f"{names[at]}, so these are listed at the whole table's mean of {values[at]:.4g}."
        )
    return notes
