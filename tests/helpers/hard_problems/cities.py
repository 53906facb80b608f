"""Small synthetic cities: a town with short trips, or a regional railway with branches."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit


class City(NamedTuple):
    tables: dict  # the arguments of build_instance
    km: np.ndarray  # (pairs,)
    origin: np.ndarray  # (pairs,) the number of a stop; neighbours have close numbers
    destination: np.ndarray


def railway_routes(rng, stops):
    """A trunk, with two or three branches at one end and one or two at the other."""
    trunk = list(range(max(2, stops // 4)))
    east, west = int(rng.integers(2, 4)), int(rng.integers(1, 3))
    branches = [part.tolist() for part in np.array_split(range(len(trunk), stops), east + west)]
    routes = [branches[east + line % west][::-1] + trunk + branches[line] for line in range(east)]
    if rng.random() < 0.6:
        routes.append(branches[0][::-1] + trunk[-1:] + branches[1])
    return routes


def town_routes(rng, stops):
    """Lines through one centre, and perhaps a short working."""
    arms = [part.tolist() for part in np.array_split(range(1, stops), int(rng.integers(3, 6)))]
    routes = [[*arms[arm][::-1], 0, *arms[(arm + 1) % len(arms)]] for arm in range(0, len(arms), 2)]
    if rng.random() < 0.5:
        routes.append([arms[0][0], 0, arms[2][0]])
    return routes


def distances(stops, links, km):
    between = np.where(np.eye(stops), 0.0, np.inf)
    for (first, second), length in zip(links, km, strict=True):
        between[first, second] = between[second, first] = length
    for via in range(stops):
        between = np.minimum(between, between[:, via, None] + between[via])
    return between


def draw_city(rng, railway, stops, pairs, captive):
    """`captive` leaves a few pairs without drivers."""
    routes = (railway_routes if railway else town_routes)(rng, stops)
    links = sorted(
        {tuple(sorted(route[i : i + 2])) for route in routes for i in range(len(route) - 1)}
    )
    link_km = (rng.uniform(0.4, 1.6, len(links)) * (110 if railway else 22) / stops).round(2)
    between = distances(stops, links, link_km)
    origin, destination = np.nonzero(between)
    chosen = np.sort(rng.permutation(len(origin))[:pairs])
    origin, destination = origin[chosen], destination[chosen]
    km, count = between[origin, destination], len(chosen)

    centrality = np.exp(-2 * between[0] / between[0].max())
    size = rng.lognormal(0, 0.6, stops) * (0.3 + centrality)
    travellers = size[origin] * size[destination] * rng.lognormal(0, 0.5, count)
    travellers *= np.exp(-km / km.mean() * rng.uniform(0, 1))
    travellers *= (4e5 if railway else 6e4) / travellers.sum()
    to_centre = np.maximum(centrality[origin], centrality[destination])
    odds = rng.uniform(-3, -1) + (2.5 if railway else 1) * to_centre**2
    share = expit(odds + rng.normal(0, rng.uniform(0.3, 1.2), count))
    transit, car = np.ceil(travellers * share), np.ceil(travellers * (1 - share))
    if captive:
        car[rng.choice(count, 3)] = 0

    minutes_per_km = 1.1 if railway else 2.5
    car_km = (km * rng.uniform(0.7, 1.15, count)).round(2)
    names = np.array([f"S{stop:02}" for stop in range(stops)])
    first, second = np.transpose(links)
    tables = {
        "stops": {"stop": names.tolist()},
        "links": {
            "from": names[first].tolist(),
            "to": names[second].tolist(),
            "km": link_km,
            "minutes": (1 + minutes_per_km * link_km).round(2),
        },
        "lines": {
            "line": [f"L{number}" for number in range(len(routes))],
            "stops": [names[route].tolist() for route in routes],
            "capacity": rng.choice([600.0, 900.0] if railway else [60.0, 110.0], len(routes)),
            "cost_per_km": rng.uniform(3, 6, len(routes)).round(2),
        },
        "od": {
            "origin": names[origin].tolist(),
            "destination": names[destination].tolist(),
            "transit": transit,
            "car": car,
            "car_km": car_km,
            "car_minutes": (3 + car_km * minutes_per_km * rng.uniform(0.6, 1.2)).round(2),
        },
        "about": {"synthetic": "a hard test city"},
    }
    return City(tables, km, origin, destination)
