"""A seeded generator of small synthetic problems that are hard on a solver."""

from dataclasses import dataclass

import numpy as np

from farekern import Instance, build_instance

QUIRKS = (
    "none",
    "one pair",
    "no transit on a pair",
    "no cars on a pair",
    "unused line",
    "zero cost",
    "dear service",
    "ticket nobody buys",
    "fare starts at zero",
    "listed fares break the rules",
    "contradictory rules",
    "every fare fixed",
    "fares tied together",
    "zone without pairs",
    "budget just met",
)
TARIFFS = (
    ({"single": "single * trips"}, {"single": 1.5}),
    ({"monthly": "monthly"}, {"monthly": 35}),
    ({"single": "single * trips", "monthly": "monthly"}, {"single": 1.5, "monthly": 35}),
    ({"ride": "(board + per_km * km) * trips"}, {"board": 0.8, "per_km": 0.15}),
    (
        {"standard": "per_km * km * trips", "reduced": "card + 0.5 * per_km * km * trips"},
        {"per_km": 0.3, "card": 20},
    ),
    (
        {"single": "single[zone] * trips", "monthly": "monthly[zone]"},
        {"single[1]": 1.4, "single[2]": 2.2, "monthly[1]": 32, "monthly[2]": 50},
    ),
)


@dataclass
class Awkward:
    instance: Instance
    scenario: dict
    quirks: set
    tariff: str = "trial"


def city(rng, quirks, currency):
    """Up to five stops in a row, and up to three lines along it."""
    count = int(rng.integers(2, 6))
    stops, km = list("ABCDE"[:count]), rng.uniform(0.5, 6, count - 1)
    routes = [stops]
    for _ in range(rng.integers(0, 2 if "unused line" in quirks else 3)):
        first, last = sorted(rng.choice(count, 2, replace=False))
        routes.append(stops[first : last + 1])
    size = 1 if "one pair" in quirks else min(int(rng.integers(2, 9)), count * count)
    origin, destination = np.divmod(rng.choice(count * count, size, replace=False), count)
    along = np.concatenate([[0], np.cumsum(km)])
    car_km = abs(along[origin] - along[destination]) * rng.uniform(0.7, 1.2, size) + 0.3
    transit, car = np.ceil(10 ** rng.uniform(1, 3.5, (2, size)))
    if "no transit on a pair" in quirks:
        transit[0] = 0
    if "no cars on a pair" in quirks and transit[-1]:
        car[-1] = 0
    if "unused line" in quirks:
        stops, km, routes = [*stops, "Z"], np.append(km, 3), [*routes, [stops[-1], "Z"]]
    dearness = 0 if "zero cost" in quirks else 8 if "dear service" in quirks else 1
    return build_instance(
        stops={"stop": stops},
        links={"from": stops[:-1], "to": stops[1:], "km": km, "minutes": 1 + 2.5 * km},
        lines={
            "line": [f"L{number}" for number in range(len(routes))],
            "stops": [" > ".join(route) for route in routes],
            "capacity": rng.choice([57.0, 114.0], len(routes)),
            "cost_per_km": rng.uniform(1, 8, len(routes)) * currency * dearness,
        },
        od={
            "origin": [stops[stop] for stop in origin],
            "destination": [stops[stop] for stop in destination],
            "transit": transit,
            "car": car,
            "car_km": car_km,
            "car_minutes": 2 + 1.5 * car_km,
            "zone": rng.integers(1, 2 if "zone without pairs" in quirks else 3, size),
        },
        about={"synthetic": "an awkward test city"},
    )


def nested(fares):
    tables = {}
    for name, fare in fares.items():
        table, _, key = name.rstrip("]").partition("[")
        tables[table] = tables.get(table, {}) | {key: fare} if key else fare
    return tables


def awkward_problem(seed):
    """Each seed has the next quirk in turn, and every second one has another as well."""
    rng = np.random.default_rng(seed)
    quirks = {QUIRKS[seed % len(QUIRKS)], QUIRKS[rng.integers(len(QUIRKS)) * rng.integers(2)]}
    currency = 10 ** rng.uniform(-3, 6) / 1.5
    tickets, usual = TARIFFS[rng.integers(len(TARIFFS))]
    today = {name: float(fare * currency * rng.uniform(0.7, 1.4)) for name, fare in usual.items()}
    if rng.random() < 0.3:
        trial_tickets, usual = TARIFFS[rng.integers(len(TARIFFS))]
        fares = {name: float(fare * currency) for name, fare in usual.items()}
    else:
        trial_tickets, fares = tickets, dict(today)
    first, last = next(iter(fares)), next(reversed(fares))
    rules = []
    if "single[1]" in fares and rng.random() < 0.7:
        rules += [f"{name}[1] <= {name}[2] <= 2 * {name}[1]" for name in ("single", "monthly")]
    if "listed fares break the rules" in quirks:
        high = f"{first} >= {fares[first] * 1.7}"
        rules.append(high if rng.random() < 0.5 else f"{last} <= {fares[last] * 0.6}")
    if "contradictory rules" in quirks:
        rules += [f"{first} >= {fares[first] * 2}", f"{first} + {last} <= {fares[first]}"]
    if "every fare fixed" in quirks:
        rules = [f"{name} == {fare}" for name, fare in fares.items()]
    elif "fares tied together" in quirks and first != last:
        rules.append(f"{last} == {round(fares[last] / fares[first], 2)} * {first}")
    if "ticket nobody buys" in quirks:
        fares[last] *= 10 ** rng.uniform(1.5, 4)
    if "fare starts at zero" in quirks:
        fares[first] = 0.0
    instance = city(rng, quirks, currency)
    subsidy = rng.choice([0, 0, 1, -1]) * rng.uniform(0, 20) * instance.pairs.transit.sum()
    scenario = {
        "baseline": "today",
        "subsidy": float(subsidy * currency),
        "benefit": str(rng.choice(["lemma2", "logsum"])),
        "demand": {
            "mu": float(10 ** rng.uniform(-0.8, 0.8) / 30 / currency),
            "value_of_time": 0.1 * currency,
            "car_fixed": 100 * currency,
            "car_per_km": 0.1 * currency,
            "max_trips": int(rng.choice([60, 60, 20, 1])),
        },
        "tariffs": {
            "today": {"tickets": tickets, "fares": nested(today)},
            "trial": {"tickets": trial_tickets, "fares": nested(fares), "rules": rules},
        },
    }
    return Awkward(instance, scenario, quirks)
