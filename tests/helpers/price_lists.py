"""Synthetic lines on which some pairs have no counted trips, and a scenario for them."""

import farekern
from tests.helpers.feeds import every

# The express is the fastest way from A to C, but so rare that riders take the local.
ROUTES = {
    "local": ("A B+5 C+10", every(10)),
    "back": ("C B+5 A+10", every(10)),
    "express": ("A C+8", [400]),
    "branch": ("C D+5 E+10", every(10)),
}
STOPS = "ABCD"


def scenario(price, fares=None, **others):
    tariff = {"tickets": {"single": f"({price}) * trips"}, "fares": fares or {"level": 1.0}}
    demand = {"transit_share": 0.25, "elasticity": -0.3}
    return {"baseline": "now", "demand": demand, "tariffs": {"now": tariff}, **others}


def line_tables(zones="1122", **od):
    """Four stops in a row, a km apart, and a fifth that no line serves."""
    return {
        "stops": {"stop": [*STOPS, "E"], "zone": [*map(str.strip, zones), "9"]},
        "links": {"from": [*"ABC"], "to": [*"BCD"], "km": [1] * 3, "minutes": [2] * 3},
        "lines": {"line": ["1"], "stops": [[*STOPS]], "capacity": [50], "cost_per_km": [1]},
        "od": {"origin": [*"AAB"], "destination": [*"BCB"], "transit": [10, 0, 5]} | od,
    }


def line(*zones, **od):
    return farekern.build_instance(**line_tables(*zones, **od))
