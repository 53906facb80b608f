"""The tariff to be optimised: bands, a zone matrix or a price by km, with passes and caps."""

from itertools import combinations, pairwise

import numpy as np


def rounded(value, digits=4):
    """So that a problem does not depend on a machine's last bits."""
    return float(f"{value:.{digits}g}")


def band_cells(city, count):
    """Return each pair's band, and the bands. Each has about as many pairs as the next."""
    edges = np.unique(np.quantile(city.km, np.arange(1, count) / count))
    return 1 + np.searchsorted(edges, city.km), list(range(1, len(edges) + 2))


def matrix_cells(city, zones):
    """Return each pair's cell, and the cells: 203 is from zone 2 to zone 3. Some have no pairs."""
    stops = len(city.tables["stops"]["stop"])
    zone = 1 + np.arange(stops) * zones // stops
    cells = [100 * start + end for start in range(1, zones + 1) for end in range(1, zones + 1)]
    return 100 * zone[city.origin] + zone[city.destination], cells


def usual_singles(features, cell, cells, today):
    """Each cell's mean fare today, in keeping with the rules."""
    fares = {key: today[cell == key].mean() if key in cell else today.min() for key in cells}
    if "bands" in features:
        return dict(zip(cells, sorted(fares.values()), strict=True))
    return {key: (fare + fares[key % 100 * 100 + key // 100]) / 2 for key, fare in fares.items()}


def table_rules(features, table, cells):
    if "ordering" in features:
        return [f"{table}[{low}] <= {table}[{high}]" for low, high in pairwise(cells)]
    if "symmetry" in features:
        zones = combinations(range(1, cells[-1] % 100 + 1), 2)
        return [f"{table}[{100 * a + b}] == {table}[{100 * b + a}]" for a, b in zones]
    return []


def draw_steps(rng, fares, mean_fare):
    """A single moves by 1% to 12% of itself. Sometimes a pass or a cap has no step."""
    single = float(rng.choice([0.05, 0.1, 0.25] if mean_fare > 3 else [0.05, 0.05, 0.1, 0.2]))
    period = float(rng.choice([0.5, 1, 1, 5] if mean_fare > 3 else [0.5, 1]))
    steps = {"s": single, "reduced": single, "board": single, "per_km": 0.01}
    if rng.random() < 0.7:
        steps |= {"m": period, "cap": period}
    return {name: step for name, step in steps.items() if name in fares}


def draw_tariff(rng, features, city, size, today, mean_trips):
    """Return the tariff and each pair's cell. `size` counts bands or zones; `today` is by pair."""
    mean_fare, rules = today.mean(), []
    break_even = mean_trips * rng.uniform(0.8, 1.4)
    if "price by km" in features:
        cell, cells = np.ones(len(today), int), []
        fares = {"board": 0.5 * mean_fare, "per_km": 0.5 * mean_fare / city.km.mean()}
        ride = "(board + per_km * km) * trips"
    else:
        cell, cells = (band_cells if "bands" in features else matrix_cells)(city, size)
        fares, ride = {"s": usual_singles(features, cell, cells, today)}, "s[cell] * trips"
        rules += table_rules(features, "s", cells)
    tickets = {"single": f"min({ride}, cap)" if "cap" in features else ride}
    if "cap" in features:
        fares["cap"] = mean_fare * mean_trips * rng.uniform(0.9, 1.5)
    if "pass per cell" in features:
        fares["m"] = {key: fare * break_even for key, fare in fares["s"].items()}
        tickets["monthly"] = "m[cell]"
        rules += table_rules(features, "m", cells)
        if rng.random() < 0.25:
            rules += [f"m[{key}] <= {np.ceil(1.2 * break_even)} * s[{key}]" for key in cells]
    elif "shared pass" in features:
        fares["m"], tickets["monthly"] = mean_fare * break_even, "m"
    tariff = {"tickets": tickets, "rules": rules}
    if "discount" in features:
        tariff["discounts"] = {"concession": float(rng.choice([0.25, 0.5, 0.5, 0.75]))}
        if "cap" not in features and rng.random() < 0.3:
            fares["reduced"] = 0.5 * mean_fare
            tariff["discounts"] = {"concession": {"single": "reduced * trips"}}

    steps = draw_steps(rng, fares, mean_fare) if "steps" in features else {}
    level = rng.uniform(0.85, 1.15)

    def listed(name, fare):
        if isinstance(fare, dict):
            return {str(key): listed(name, member) for key, member in fare.items()}
        step = steps.get(name, 0.001)
        return rounded(max(1, round(fare * level / step)) * step, 8)

    tariff["fares"] = {name: listed(name, fare) for name, fare in fares.items()}
    if steps:
        tariff["steps"] = steps
    if "max_rise" in features:
        tariff["max_rise"] = float(rng.choice([0.05, 0.1, 0.25, 0.5, 1]))
    if "fixed" in features:
        choices = [name for name in fares if name != "s"]
        choices += [f"s[{key}]" for key in (cells[:1] + cells[len(cells) // 2 :][:1])]
        tariff["fixed"] = [str(rng.choice(choices))]
    return tariff, cell
