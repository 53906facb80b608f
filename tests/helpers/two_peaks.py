"""A synthetic problem whose revenue has two peaks."""

import farekern


def two_kinds_of_rider():
    """One pair has a choice and the other has none, so a dear pass is a second peak."""
    return farekern.build_instance(
        stops={"stop": ["P", "Q", "R"]},
        links={"from": ["P", "Q"], "to": ["Q", "R"], "km": [3, 6], "minutes": [10, 17]},
        lines={"line": ["9"], "stops": ["P > Q > R"], "capacity": [60], "cost_per_km": [4]},
        od={
            "origin": ["P", "Q"],
            "destination": ["Q", "R"],
            "transit": [2500, 700],
            "car": [6000, 0],
            "car_km": [3, 6],
            "car_minutes": [7, 11],
        },
    )


def pass_scenario(**settings):
    tariff = {"fares": {"pass": 28}, "tickets": {"pass": "pass"}}
    return {"tariffs": {"flat": tariff}, **settings}
