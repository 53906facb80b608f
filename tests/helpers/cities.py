"""Small synthetic cities and scenarios that several test files share."""

import dataclasses
import tomllib
from functools import cache
from importlib.resources import files

import numpy as np

from farekern import build_instance
from farekern.importers.synthetic.city import synthetic_city

DATA = files("farekern.data")
MODELS = ("max-r", "max-p", "max-d", "max-b", "max-s")
CARS = {"car": 300, "car_km": 4, "car_minutes": 8}

# Fares that are no round multiples of each other, so that a mixed-up pair of them shows.
TICKETS = {
    "single": ("single[zone] * trips", {"single": {"1": 1.45, "2": 2.2}}),
    "monthly": ("monthly[zone]", {"monthly": {"1": 32.5, "2": 49.5}}),
    "reduced": ("card + 0.5 * single[zone] * trips", {"card": 17.0}),
    "distance": ("(board + per_km * km) * trips", {"board": 0.7, "per_km": 0.19}),
    "tapered": ("club + near * min(km, 3) * trips", {"club": 11.0, "near": 0.31}),
}


@cache
def small_city(seed=0):
    return synthetic_city(seed=seed, districts=12, lines=5, arcs=60, pairs=101)


def four_stops(trips):
    """A to D in a row, 1, 2 and 4 km apart. `trips` is by pair, as "AB"; 300 drive on each."""
    stops = list("ABCD")
    od = {"origin": [pair[0] for pair in trips], "destination": [pair[1] for pair in trips]}
    od |= {name: [value] * len(trips) for name, value in CARS.items()}
    return build_instance(
        {"stop": stops},
        {"from": stops[:-1], "to": stops[1:], "km": [1, 2, 4], "minutes": [2, 4, 8]},
        {"line": ["1"], "stops": [stops], "capacity": [50], "cost_per_km": [4]},
        od | {"transit": list(trips.values())},
    )


def demo_scenario(**settings):
    return tomllib.loads((DATA / "demo.toml").read_text(encoding="utf-8")) | settings


def scenario_with(tickets=2, **demand):
    """A scenario whose one tariff has the first `tickets` of TICKETS."""
    chosen = list(TICKETS.items())[:tickets]
    tariff = {
        "tickets": {name: formula for name, (formula, _) in chosen},
        "fares": {name: fare for _, (_, fares) in chosen for name, fare in fares.items()},
    }
    return {"baseline": "today", "demand": demand, "tariffs": {"today": tariff}}


def moved(fares, seed):
    """The fares, each multiplied by its own factor between a half and two."""
    rng = np.random.default_rng(seed)
    return {name: float(fare * 2 ** rng.uniform(-1, 1)) for name, fare in fares.items()}


def grid_tables(seed):
    """The four tables of a 4 by 4 grid with a line along each street.

    All links take equally long, so most pairs have several fastest paths, of different lengths.
    The first pair has no riders and the second no drivers.
    """
    rng = np.random.default_rng(seed)
    grid = np.array([[f"{row}{column}" for column in "1234"] for row in "abcd"])
    streets = np.concatenate([grid, grid.T])
    tails, heads = streets[:, :-1].ravel(), streets[:, 1:].ravel()
    origin, destination = np.divmod(rng.choice(16 * 16, 90, replace=False), 16)
    transit, car = rng.integers(1, 200, (2, 90)).astype(float)
    transit[0] = car[1] = 0
    car_km = rng.uniform(0.5, 8, 90)
    return {
        "stops": {"stop": grid.ravel()},
        "links": {
            "from": tails,
            "to": heads,
            "km": rng.uniform(0.6, 1.6, len(tails)),
            "minutes": np.full(len(tails), 4.0),
        },
        "lines": {
            "line": np.array([f"L{number}" for number in range(8)]),
            "stops": np.array([" > ".join(street) for street in streets]),
            "capacity": rng.choice([57.0, 114.0], 8),
            "cost_per_km": rng.uniform(4, 8, 8),
        },
        "od": {
            "origin": grid.ravel()[origin],
            "destination": grid.ravel()[destination],
            "transit": transit,
            "car": car,
            "car_km": car_km,
            "car_minutes": 2 + 1.5 * car_km,
            "zone": np.where(car_km > 5, 2.0, 1.0),
        },
    }


def scenario_with_attributes(**tables):
    tariff = {"fares": {"single": 2}, "tickets": {"single": "single * trips"}}
    return {"demand": {"transit_share": 0.3}, "attributes": tables, "tariffs": {"t": tariff}}


def repeated(city, times):
    """The same travellers as so many times the pairs, which makes the problem a large one."""
    pairs = city.pairs
    names = ("origin", "destination", "car_km", "car_minutes", "km", "minutes", "arcs")
    columns = {name: np.tile(getattr(pairs, name), times) for name in names}
    columns |= {name: np.tile(getattr(pairs, name), times) / times for name in ("transit", "car")}
    start = np.cumsum([0, *np.tile(np.diff(pairs.start), times)])
    return dataclasses.replace(city, pairs=dataclasses.replace(pairs, start=start, **columns))
