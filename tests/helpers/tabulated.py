"""A city large enough for the kernels' tables, and scenarios that they can hold."""

from functools import cache

import farekern
from tests.helpers.cities import scenario_with

SEGMENTS = {"poor": {"share": 0.3, "car": False, "mu": 0.05, "max_trips": 21}, "rest": {}}
FARES = {"single": {"1": 1.45, "2": 2.2}, "monthly": {"1": 32.5, "2": 49.5}}


def scenario(tickets, fares, **demand):
    tariff = {"tickets": tickets | {"monthly": "monthly[zone]"}, "fares": FARES | fares}
    return scenario_with(**demand) | {"tariffs": {"today": tariff}}


CASES = {
    "plain": scenario_with(2),
    "three tickets in trips": scenario_with(3, counts="trips"),
    "cap and nest": scenario(
        {"single": "min(single[zone] * trips, cap)"}, {"cap": 41.3}, ticket_nest=0.4
    ),
    "carnet": scenario({"ten": "9 * single[zone] * ceil(trips / 10)"}, {}),
    "product of fares": scenario({"single": "rate * single[zone] * trips"}, {"rate": 0.9}),
    "attribute": scenario({"single": "(single[zone] + more * zone) * trips"}, {"more": 0.1}),
    "damped segments": scenario_with(2, cost_damping=0.5) | {"segments": SEGMENTS},
    "few trips": scenario_with(2, max_trips=9),
}


@cache
def tabulated_city():
    return farekern.synthetic_city(districts=46, lines=14, arcs=380, pairs=2001)
