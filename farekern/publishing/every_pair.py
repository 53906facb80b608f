"""Price lists for all pairs of a network that is too large for a problem to hold them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from farekern.engine.core import Engine
from farekern.model.all_pairs import MOST_STOPS_AT_ONCE, AllPairs, Router, in_chunks, keys_of
from farekern.model.binding import build_tariff
from farekern.model.expression import Column, Expression, Fare, Node
from farekern.model.instance import Instance, Pairs, Uncounted
from farekern.model.paths import offsets_of
from farekern.model.price_list import PriceList
from farekern.model.tariff import Tariff

MOST_STOPS = 4000  # beyond this, only the counted pairs are published


def price_lists(tariffs: Sequence[tuple[Engine, str]], router: Router | None) -> list[PriceList]:
    """Return some tariffs of one instance on every pair. Paths may keep only their walks."""
    city = tariffs[0][0].instance
    stops = len(city.stops.id)
    if stops > MOST_STOPS or (router is None and stops <= MOST_STOPS_AT_ONCE):
        return [engine.price_list(name) for engine, name in tariffs]
    bound: dict[tuple[Engine, str], list[Tariff]] = {key: [] for key in tariffs}
    parts: list[dict[str, Any]] = []
    for chunk in in_chunks(city, router):
        own = chunk.instance.pairs
        for (engine, name), found in bound.items():
            attributes = engine.attributes.on(chunk)
            found.append(build_tariff(name, engine.settings.tariffs[name], attributes))
        parts.append(vars(own) | _outlined(city, own))
    columns = _stacked([{k: v for k, v in part.items() if k != "attributes"} for part in parts])
    columns["start"] = offsets_of(columns["start"])
    pairs = Pairs(**columns, attributes=_stacked([part["attributes"] for part in parts]))
    del parts, columns
    instance = replace(city, pairs=pairs, uncounted=Uncounted())
    counted = np.searchsorted(keys_of(city, pairs), keys_of(city, city.pairs))
    whole = AllPairs(instance, {}, counted)
    lists = {
        key: PriceList(instance, key[0].attributes.on(whole), _joined_tariff(found), counted)
        for key, found in bound.items()
    }
    return [lists[key] for key in tariffs]


def _outlined(city: Instance, pairs: Pairs) -> dict[str, Any]:
    """Keep a path's walks, which a feed's join rules need, and one arc of each stretch between."""
    walk = city.arcs.walk[pairs.arcs]
    kept = np.r_[walk, False] | np.r_[False, walk]
    kept[pairs.start] = True
    at = np.flatnonzero(kept[:-1])
    return {"start": np.diff(np.searchsorted(at, pairs.start)), "arcs": pairs.arcs[at]}


def _stacked(parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _joined_tariff(parts: Sequence[Tariff]) -> Tariff:
    first = parts[0]
    tickets = {name: _joined([part.tickets[name] for part in parts]) for name in first.tickets}
    discounted = {
        who: {name: _joined([part.discounted[who][name] for part in parts]) for name in prices}
        for who, prices in first.discounted.items()
    }
    return replace(first, tickets=tickets, discounted=discounted)


def _joined(parts: Sequence[Any]) -> Expression:
    """Return one formula, bound to several chunks of pairs, for all those pairs."""
    if nodes := [part for part in parts if isinstance(part, Node)]:
        # Only where a chunk lacks a table's member is the fare multiplied by 1 or NaN.
        operands = (
            part.operands if isinstance(part, Node) else (part, Column(np.ones(len(part.index))))
            for part in parts
        )
        return Node(nodes[0].symbol, tuple(map(_joined, zip(*operands, strict=True))))
    first: Expression = parts[0]
    if isinstance(first, Column):
        return Column(np.concatenate([part.values for part in parts]))
    if isinstance(first, Fare) and not isinstance(first.index, int):
        return Fare(np.concatenate([part.index for part in parts]))
    return first
