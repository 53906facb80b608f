"""Divide what today's riders pay among groups: by an attribute, or by shares that overlap."""

import math
from itertools import pairwise

import numpy as np

from farekern.analyses.spending import RIDERS, Spending
from farekern.errors import InputError, suggest
from farekern.model.attributes import Attributes
from farekern.model.instance import Floats
from farekern.problem import Problem, engine_of

GROUPINGS = ("everyone", "segment", "ticket", "distance", "frequency")
_BANDS = 6
_FEW_VALUES = 20  # a numeric attribute with more is cut into bands


def _attribute(attributes: Attributes, name: str, others: tuple[str, ...]) -> str:
    """A stop's attribute, such as `zone`, is that of the trip's origin."""
    for spelling in (name, f"origin_{name}") if isinstance(name, str) else ():
        if spelling in attributes:
            return spelling
    known = [*others, *attributes, *(own.removeprefix("origin_") for own in attributes)]
    advice = "Give one name, or give several as shares."
    if isinstance(name, str):
        advice = suggest(name, dict.fromkeys(known))
    raise InputError(f"cannot group riders by {name!r}. {advice}")


def grouping(problem: Problem, by: str) -> str:
    """Return one of the GROUPINGS, or the full name of an attribute of pairs."""
    return by if by in GROUPINGS else _attribute(engine_of(problem).attributes, by, GROUPINGS)


def _round_width(span: float) -> float:
    power = 10.0 ** math.floor(math.log10(span / _BANDS))
    return next(n * power for n in (1, 2, 5, 10) if n * power * _BANDS >= span)


def _summed(labels: list[str], places: np.ndarray, by_pair: Floats) -> dict[str, Floats]:
    sums = np.array([np.bincount(places, measure, len(labels)) for measure in by_pair])
    return dict(zip(labels, sums.T, strict=True))


def _by_distance(km: Floats, by_pair: Floats) -> dict[str, Floats]:
    """Bands have a round width. The last is open, so that a few long trips do not stretch them."""
    far = np.quantile(km, 0.95, weights=by_pair[RIDERS], method="inverted_cdf") or 1.0
    width = _round_width(far)
    edges = width * np.arange(math.ceil(far / width) + 1)
    labels = [f"{low:g} to {high:g} km" for low, high in pairwise(edges)]
    return _summed([*labels, f"over {edges[-1]:g} km"], np.searchsorted(edges[1:], km), by_pair)


def _by_frequency(by_trips: Floats) -> dict[str, Floats]:
    most = by_trips.shape[1]
    width = math.ceil(most / _BANDS)
    bands = ((low + 1, min(low + width, most)) for low in range(0, most, width))
    return {
        f"{low} to {high} trips" if low < high else f"{low} trip{'s' * (low > 1)}": (
            by_trips[:, low - 1 : high].sum(axis=1)
        )
        for low, high in bands
    }


def _bands(values: Floats) -> tuple[list[str], np.ndarray]:
    """Both end bands are open, so that outliers do not stretch the rest."""
    known = np.isfinite(values)
    low, high = np.quantile(np.unique(values[known]), [0.02, 0.98])
    width = _round_width(high - low)
    steps = range(math.floor(low / width) + 1, math.ceil(high / width))
    edges = [float(f"{step * width:.15g}") for step in steps]  # 3 × 0.1 is not 0.3
    names = [f"{edge:,.15g}" for edge in edges]
    inner = (f"{first} to under {last}" for first, last in pairwise(names))
    labels = [f"under {names[0]}", *inner, f"{names[-1]} or more"]
    return labels, np.where(known, np.searchsorted(edges, values, side="right"), -1)


def _by_attribute(attributes: Attributes, name: str, by_pair: Floats) -> dict[str, Floats]:
    column = attributes[name]
    if column.dtype.kind != "U" and len(np.unique(column[np.isfinite(column)])) > _FEW_VALUES:
        labels, places = _bands(np.asarray(column, float))
    else:
        labels, by_name = attributes.labelled(name)
        places = by_name[name]
    return _summed([*labels, "(no value)"], np.where(places < 0, len(labels), places), by_pair)


def groups_by(problem: Problem, spent: Spending, by: str) -> dict[str, Floats]:
    """Return each group's measures. `by` is what `grouping` returns."""
    match by:
        case "everyone":
            return {"everyone": spent.by_trips.sum(axis=1)}
        case "segment":
            return {name or "everyone": own for name, own in spent.by_segment.items()}
        case "ticket":
            return spent.by_ticket
        case "distance":
            return _by_distance(problem.instance.pairs.km, spent.by_pair)
        case "frequency":
            return _by_frequency(spent.by_trips)
    return _by_attribute(engine_of(problem).attributes, by, spent.by_pair)


def members(problem: Problem, name: str) -> str | Floats:
    """Return the segment that a share stands for, or else its part of each pair's riders."""
    engine = engine_of(problem)
    segments = engine.settings.segments
    if name in segments:
        return name
    attribute = _attribute(engine.attributes, name, tuple(segments))
    # A segment has its own tickets and discounts, which a part of the pair's mean would miss.
    same = [segment for segment, own in segments.items() if own.share == attribute]
    if len(same) == 1:
        return same[0]
    share = engine.attributes.numbers(attribute)
    if (wrong := (share < 0) | (share > 1)).any():
        pair = int(wrong.argmax())
        raise InputError(
            f"{name!r} is {share[pair]:g} for {engine.attributes.pair_name(pair)}, but a share is "
            "from 0 to 1. Divide percentages by 100, and counts of people by their total."
        )
    return share


def inside_and_outside(spent: Spending, group: str | Floats) -> tuple[Floats, Floats]:
    """Return the measures of some `members`, and those of all other riders."""
    if isinstance(group, str):
        others = (own for name, own in spent.by_segment.items() if name != group)
        return spent.by_segment[group], sum(others, np.zeros(len(spent.by_pair)))
    return spent.by_pair @ group, spent.by_pair @ (1 - group)
