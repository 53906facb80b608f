"""Three pairs, whose riders, prices and shares are small enough to work out by hand."""

import farekern

# pair    riders  fare  minority  poor
# a > b   100     2     0.8       0.5
# b > c   300     2     0.2       0.5
# a > c   100     4     0.6       0
OD = {
    "origin": ["a", "b", "a"],
    "destination": ["b", "c", "c"],
    "transit": [100, 300, 100],
    "car": [500, 500, 500],
    "car_km": [2, 3, 5],
    "car_minutes": [4, 4, 8],
    "leg": ["ab", "bc", "ac"],
    "minority": [0.8, 0.2, 0.6],
    "poor": [0.5, 0.5, 0],
    "origin_renters": [1, 0, 1],
    "percent": [80, 20, 60],
    "nobody": [0, 0, 0],
}
TARIFF = {
    "fares": {"ride": {"ab": 2, "bc": 2, "ac": 4}},
    "tickets": {"single": "ride[leg] * trips"},
}


def three_pairs():
    return farekern.build_instance(
        stops={"stop": ["a", "b", "c"], "zone": ["in", "out", "out"]},
        links={"from": ["a", "b"], "to": ["b", "c"], "km": [2, 3], "minutes": [5, 5]},
        lines={"line": ["L"], "stops": ["a > b > c"], "capacity": [50], "cost_per_km": [1]},
        od=OD,
    )
