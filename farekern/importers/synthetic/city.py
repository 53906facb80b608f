"""Synthetic cities of any size. The default has the shape that the paper gives for its data.

Only the published counts and proportions are matched. Nothing here is fitted to the paper's
results, and no figure from a synthetic city is a result about a real one.
"""

from collections import Counter
from dataclasses import replace
from math import ceil, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farekern.errors import whole_number
from farekern.importers.synthetic.network import Network, lay_network, place_districts
from farekern.model.build import build_instance
from farekern.model.instance import Floats, Instance, Texts

Table = dict[str, NDArray[Any]]

# The paper's section 2.3.
PAPER_PAIRS = 6_830
PAPER_TRANSIT = 66_503
PAPER_CAR = 142_812

WALK_AND_WAIT_MINUTES = 12.0
CAR_KM_PER_HOUR = 36.0
CENTRE_LAT, CENTRE_LON = 50.0, 10.0  # arbitrary: maps need some place
KM_PER_DEGREE = 111.2

NAME_STARTS = "Alder Ash Birch Bram Clay Elm Fern Flint Hazel Heath Lark Mill Oak Reed Rook Thorn"
NAME_ENDS = "bank brook combe croft dale field ford gate holm mead wick"


def synthetic_city(
    *, seed: int = 0, districts: int = 86, lines: int = 36, arcs: int = 775, pairs: int = 6_830
) -> Instance:
    """Return a synthetic city. The same arguments give the same city.

    It has exactly `lines` lines and `pairs` pairs, and its trips grow in proportion to the pairs.
    Trips run between `districts` stops, or as many more as it takes to form that many pairs.
    Further stops along the way bring the directed arcs to `arcs`, rounded up to an even number;
    there are more if the lines need more to reach every district.

    A stop's zone is its ring, A, B or C. A pair's attribute `zone` is 2 if it joins rings
    A and C, and otherwise 1.
    """
    whole_number("seed", seed, least=0)
    whole_number("districts", districts, least=2)
    whole_number("lines", lines)
    whole_number("arcs", arcs, least=2)
    whole_number("pairs", pairs)
    districts = max(districts, ceil(0.5 + sqrt(0.25 + pairs)))

    rng = np.random.default_rng(seed)
    xy = place_districts(rng, districts)
    network = lay_network(rng, xy, lines, arcs)
    stops = _stop_table(rng, network, districts)
    city = build_instance(
        stops,
        _link_table(network, stops["stop"]),
        _line_table(network, stops["stop"]),
        _od_table(rng, xy, stops, pairs),
        about={
            "synthetic": f"generated city of {districts} districts, seed {seed}",
            "currency": "EUR",
        },
    )
    door_to_door = city.pairs.minutes + WALK_AND_WAIT_MINUTES
    return replace(city, pairs=replace(city.pairs, minutes=door_to_door))


def _stop_table(rng: np.random.Generator, network: Network, districts: int) -> Table:
    xy = network.xy
    radius = np.hypot(*xy.T)
    borders = np.quantile(radius[:districts], [0.3, 0.7])

    words = rng.permutation([a + b for a in NAME_STARTS.split() for b in NAME_ENDS.split()])
    names = ["Centre"]
    for district in range(districts - 1):
        lap, word = divmod(district, len(words))
        names.append(f"{words[word]} {lap + 1}" if lap else str(words[word]))
    halts: Counter[int] = Counter()
    for position in xy[districts:]:
        nearest = int(np.argmin(np.hypot(*(xy[:districts] - position).T)))
        halts[nearest] += 1
        names.append(f"{names[nearest]}, halt {halts[nearest]}")

    digits = len(str(len(xy)))
    ids = [f"D{i + 1:0{digits}}" for i in range(districts)]
    ids += [f"H{i + 1:0{digits}}" for i in range(len(xy) - districts)]
    return {
        "stop": np.array(ids),
        "name": np.array(names),
        "lat": CENTRE_LAT + xy[:, 1] / KM_PER_DEGREE,
        "lon": CENTRE_LON + xy[:, 0] / (KM_PER_DEGREE * np.cos(np.radians(CENTRE_LAT))),
        "zone": np.array(["A", "B", "C"])[np.searchsorted(borders, radius)],
    }


def _link_table(network: Network, ids: Texts) -> Table:
    tail, head = np.array(list(network.links)).T
    km = 1.05 * np.hypot(*(network.xy[tail] - network.xy[head]).T)  # no street is quite straight
    km_per_hour = np.array([mode.km_per_hour for mode in network.links.values()])
    return {"from": ids[tail], "to": ids[head], "km": km, "minutes": 60 * km / km_per_hour}


def _line_table(network: Network, ids: Texts) -> Table:
    modes = [mode for mode, _ in network.lines]
    numbers: Counter[str] = Counter()
    names = []
    for mode in modes:
        numbers[mode.prefix] += 1
        names.append(f"{mode.prefix}{numbers[mode.prefix]}")
    return {
        "line": np.array(names),
        "mode": np.array([mode.name for mode in modes]),
        "capacity": np.array([mode.capacity for mode in modes], dtype=float),
        "cost_per_km": np.array([mode.cost_per_km for mode in modes], dtype=float),
        "stops": np.array([" > ".join(ids[calls]) for _, calls in network.lines]),
    }


def _od_table(rng: np.random.Generator, xy: Floats, stops: Table, pairs: int) -> Table:
    """Draw trips from a gravity model, and keep the `pairs` pairs with the strongest pull."""
    radius = np.hypot(*xy.T)
    central = np.exp(-radius / radius.mean())
    size = rng.lognormal(0, 0.5, len(xy)) * (0.4 + central)
    origin, destination = np.nonzero(~np.eye(len(xy), dtype=bool))
    crow_km = np.hypot(*(xy[origin] - xy[destination]).T)
    # The first factor leaves the shortest trips to walking.
    deterrence = -np.expm1(-crow_km) * np.exp(-crow_km / 3.5)
    pull = size[origin] * size[destination] * deterrence * rng.lognormal(0, 0.5, len(origin))
    kept = np.sort(np.argpartition(-pull, pairs - 1)[:pairs])
    origin, destination, crow_km, pull = origin[kept], destination[kept], crow_km[kept], pull[kept]

    odds = 0.2 * np.exp(central[origin] + central[destination] + rng.normal(0, 0.5, pairs))
    share = odds / (1 + odds)
    # Each pair gets one trip first, so that none is empty and the totals are exact.
    first_by_transit = rng.random(pairs) < share
    car_km = crow_km * rng.uniform(1.15, 1.4, pairs)
    rings = stops["zone"][origin], stops["zone"][destination]
    across = (rings[0] != rings[1]) & (rings[0] != "B") & (rings[1] != "B")
    return {
        "origin": stops["stop"][origin],
        "destination": stops["stop"][destination],
        "transit": _deal(rng, PAPER_TRANSIT, first_by_transit, pull * share),
        "car": _deal(rng, PAPER_CAR, ~first_by_transit, pull * (1 - share)),
        "car_km": car_km,
        "car_minutes": 1 + 60 * car_km / CAR_KM_PER_HOUR * rng.uniform(0.9, 1.1, pairs),
        "zone": np.where(across, 2.0, 1.0),
    }


def _deal(
    rng: np.random.Generator, paper_total: int, first: NDArray[np.bool_], weights: Floats
) -> Floats:
    """Return whole trips for each pair, as many a pair on average as the paper has."""
    total = round(paper_total * len(weights) / PAPER_PAIRS)
    trips = first + rng.multinomial(total - first.sum(), weights / weights.sum())
    return trips.astype(np.float64)
