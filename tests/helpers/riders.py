"""Scenarios with nests, trip counts, constants and segments."""

from dataclasses import replace

import numpy as np

from tests.helpers.cities import scenario_with, small_city

DEMANDS = {
    "paper": {},
    "nest": {"ticket_nest": 0.3},
    "trips": {"counts": "trips", "days": 22},
    "constants": {"ticket_constants": {"single": 12.0, "monthly": -7.0}},
    "all": {"ticket_nest": 0.05, "counts": "trips", "ticket_constants": {"monthly": 4.0}},
}
SEGMENTS = {
    "none": {},
    "tastes": {
        "peak": {"share": 0.35, "mu": 0.02, "value_of_time": 0.25, "trip_weights": [0] * 39 + [1]},
        "rest": {"max_trips": 21},
    },
    "captive": {
        "pupils": {"share": "young", "car": False, "tickets": ["monthly"], "weight": 3.0},
        "poor": {"share": 0.15, "car": False, "travel_rate": 0.6, "mu": 0.08},
        "visitors": {"share": 0.1, "tickets": ["single"], "max_trips": 6},
        "rest": {},
    },
    "carless": {"all": {"car": False}},
}
PRICES = {
    "affine": ("card + 0.5 * single[zone] * trips", {"card": 17.0}),
    "cap": ("min(1.1 * single[zone] * trips, cap)", {"cap": 51.3}),
    "carnet": ("ten * ceil(trips / 10)", {"ten": 13.1}),
    "free rides": ("ride * km * min(trips, 20)", {"ride": 0.43}),
}


def city_with_pupils():
    """A small city with an attribute for a share, which is 0 on some pairs."""
    plain = small_city()
    young = np.random.default_rng(0).uniform(-0.1, 0.5, len(plain.pairs.km)).clip(0)
    attributes = {**plain.pairs.attributes, "young": young}
    return replace(plain, pairs=replace(plain.pairs, attributes=attributes))


def riders_scenario(demand="paper", segments="none", price="affine"):
    made = scenario_with(2, **DEMANDS[demand]) | {"segments": SEGMENTS[segments]}
    formula, fares = PRICES[price]
    made["tariffs"]["today"]["tickets"]["third"] = formula
    made["tariffs"]["today"]["fares"] |= fares
    return made
