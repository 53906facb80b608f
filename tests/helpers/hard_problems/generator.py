"""A seed's problem. It rests on the naive reference alone, so a better referee changes none."""

from dataclasses import dataclass

import numpy as np

from farekern import Instance, build_instance
from tests.helpers.hard_problems.cities import draw_city
from tests.helpers.hard_problems.tariffs import draw_tariff, rounded
from tests.helpers.naive_policy import Policy

LIMITS = ("min_demand", "min_revenue", "min_cost_recovery", "max_pair_rise", "max_segment_rise")
# What a problem may have beside its table of fares, and how often in proportion.
EXTRAS = {
    "pass": 5,
    "cap": 3.5,
    "steps": 3.5,
    "max_rise": 1.5,
    "fixed": 1.2,
    "segments": 3,
    "nest": 3,
    "damping": 2.5,
    "counts trips": 1.5,
    "min_frequency": 1.2,
    "max_frequency": 2,
    "passenger-km": 0.5,
    "captive pairs": 0.7,
    **dict.fromkeys(LIMITS, 1.2),
}
# Where the subsidy lies, from the least deficit on a ladder of fares (0) to free travel (1).
SUBSIDIES = {
    "short subsidy": (0.08, -0.4, -0.03),
    "tight subsidy": (0.15, -0.03, 0.04),
    "middling subsidy": (0.69, 0.04, 0.95),
    "ample subsidy": (0.08, 1, 1.5),
}


@dataclass
class Case:
    seed: int
    instance: Instance
    scenario: dict
    features: set
    tariff: str = "trial"


def pick(rng, weights, count=None):
    shares = np.array(list(weights.values()), float)
    return rng.choice(list(weights), count, replace=False, p=shares / shares.sum()).tolist()


def draw_features(rng):
    features = {
        pick(rng, {"bands": 5, "matrix": 4, "price by km": 1}),
        pick(rng, {"railway": 1, "town": 1}),
        pick(rng, {"lemma2": 1, "logsum": 1}),
        pick(rng, {name: share for name, (share, *_) in SUBSIDIES.items()}),
        *pick(rng, EXTRAS, pick(rng, {0: 1, 1: 4, 2: 7, 3: 6, 4: 2})),
    }

    def perhaps(feature, given, chance):
        if rng.random() < chance and given in features:
            features.add(feature)

    perhaps("ordering", "bands", 0.6)
    perhaps("symmetry", "matrix", 0.5)
    perhaps("cap", "price by km", 0.5)
    perhaps("pass", "nest", 1)
    perhaps("segments", "max_segment_rise", 0.8)
    perhaps("discount", "segments", 0.7)
    perhaps("no car", "segments", 0.5)
    if "pass" in features:
        shared = rng.random() < 0.55 or "price by km" in features
        features ^= {"pass", "shared pass" if shared else "pass per cell"}
    return features


def features_of(seed):
    return draw_features(np.random.default_rng([seed, 0]))


def draw_size(rng, features):
    """Return the number of bands or zones, for at most 100 fares."""
    doubled = "pass per cell" in features
    if "matrix" in features:
        if rng.random() < 0.2:
            return int(rng.integers(5, 8) if doubled else rng.choice([5, 6, 7, 8, 10, 10]))
        return int(rng.choice([2, 2, 2, 3, 3, 4] if doubled else [2, 3, 3, 3, 4]))
    if rng.random() < 0.08:
        return int(rng.integers(16, 51 if doubled else 98))
    return int(rng.integers(2, 8) if doubled else rng.integers(3, 14))


def draw_segments(rng, features, mu, max_trips):
    concession = {"share": rounded(rng.uniform(0.1, 0.35), 2)}
    if "no car" in features:
        concession |= {"car": False, "travel_rate": float(rng.choice([0.5, 0.7, 0.9]))}
    if rng.random() < 0.6:
        concession["mu"] = rounded(mu * rng.uniform(1, 2.5))
    if rng.random() < 0.5:
        concession["weight"] = float(rng.choice([1.5, 2, 3]))
    segments = {"adults": {}, "concession": concession}
    if rng.random() < 0.25:
        segments["visitors"] = {
            "share": rounded(rng.uniform(0.05, 0.2), 2),
            "mu": rounded(mu * rng.uniform(0.4, 1)),
            "max_trips": max_trips // 4,
            "tickets": ["single"],
        }
    return segments


def draw_service(rng, features, policy):
    """Costs of which today's fares recover 30% to 130%."""
    today = policy.summed(policy.today)
    cost = today["revenue"].sum() / rng.uniform(0.3, 1.3)
    fixed = float(rng.choice([0, 0, 0.3, 0.6]))
    service = {
        "cost_scale": rounded((1 - fixed) * cost / policy.cost(today["demand"])),
        "fixed_cost": rounded(fixed * cost),
    }
    frequencies = policy.frequencies(today["demand"])
    least = rounded(frequencies.mean() * rng.uniform(0.3, 1)) * ("min_frequency" in features)
    if least:
        service["min_frequency"] = least
    if "max_frequency" in features:
        room = rng.uniform(1, 1.4) if rng.random() < 0.8 else rng.uniform(0.6, 1)
        most = np.maximum(room * np.maximum(frequencies, 0.2 * frequencies.max()), 1.1 * least)
        by_line = dict(zip(policy.instance.lines.id, map(rounded, most), strict=True))
        service["max_frequency"] = by_line if rng.random() < 0.6 else rounded(most.max())
    return service


def scaled_fares(policy, level):
    tariff = policy.scenario["tariffs"]["trial"]
    level = min(level, 1 + tariff.get("max_rise", np.inf))
    return {
        name: fare * (1 if name in tariff.get("fixed", ()) else level)
        for name, fare in policy.listed("trial").items()
    }


def draw_limits(rng, features, policy):
    """Limits that the listed fares just meet, or sometimes miss by far."""
    now, then = policy.by_segment(scaled_fares(policy, 1), "trial"), policy.today
    by_pair, today = policy.summed(now), policy.summed(then)
    revenue = by_pair["revenue"].sum()
    cost = policy.cost(by_pair["demand"])
    if cost == np.inf:
        cost = policy.line_cost @ policy.most + policy.fixed_cost

    def rise(new, old, axis):
        paid = [np.sum(own["revenue"], axis) / np.sum(own["demand"], axis) for own in (new, old)]
        return np.max(paid[0] / paid[1])

    met = {
        "min_demand": by_pair["demand"].sum(),
        "min_revenue": revenue,
        "min_cost_recovery": revenue / cost,
        "max_pair_rise": rise(by_pair, today, ()),
        "max_segment_rise": max(rise(now[name], then[name], 0) for name in now),
    }
    limits = {}
    for name in LIMITS:
        severity = rng.uniform(0.85, 1.03) if rng.random() < 0.8 else rng.uniform(1.05, 1.8)
        if name in features:
            least = name.startswith("min")
            limits[name] = rounded(
                met[name] * severity if least else max(met[name] / severity - 1, 0.02)
            )
    return limits


def draw_subsidy(rng, features, policy):
    """Place it among the deficits of the listed fares at several levels, within the limits."""
    deficits, allowed = [], []
    for level in (0, 0.4, 0.7, 0.85, 1, 1.2, 1.5, 2, 3, 5, 9):
        by_segment = policy.by_segment(scaled_fares(policy, level), "trial")
        by_pair = policy.summed(by_segment)
        cost = policy.cost(by_pair["demand"])
        if cost < np.inf:
            deficits.append(cost - by_pair["revenue"].sum())
            allowed.append(policy.judge("max-r", by_segment, cost)[1].min(initial=0) >= 0)
    money = policy.summed(policy.today)["revenue"].sum()
    deficits = np.compress(allowed, deficits) if any(allowed) else np.array(deficits or [0])
    (kind,) = features & SUBSIDIES.keys()
    place = rng.uniform(*SUBSIDIES[kind][1:])
    return rounded(deficits.min() + place * max(np.ptp(deficits), 0.2 * money), 5)


def wide_problem(seed):
    features, rng = features_of(seed), np.random.default_rng([seed, 1])
    size, railway = draw_size(rng, features), "railway" in features
    cells = size**2 if "matrix" in features else size * ("bands" in features)
    stops = 16 if cells > 40 else int(rng.integers(12, 15) if cells > 15 else rng.integers(8, 13))
    pairs = max(int(rng.integers(28, 64)), 2 * cells)
    city = draw_city(rng, railway, stops, pairs, "captive pairs" in features)

    max_trips = 60 if rng.random() < 0.3 and pairs < 42 else int(rng.choice([12, 16, 20]))
    trips = np.arange(1, max_trips + 1)
    mean_trips = np.average(trips, weights=1 - (trips - 30) ** 2 / 1500)
    if railway:
        fare = (rng.uniform(1.8, 2.6) + rng.uniform(0.05, 0.09) * city.km).round(2)
    else:
        fare = (rng.uniform(1.3, 2.2) + rng.choice([0, 0.08]) * city.km).round(2)
    today = {"tickets": {"single": "level * fare * trips"}, "fares": {"level": 1.0}}
    if rng.random() < (0.2 if railway else 0.6):
        today["tickets"]["monthly"] = "monthly"
        today["fares"]["monthly"] = rounded(fare.mean() * mean_trips * rng.uniform(0.8, 1.3))
    trial, cell = draw_tariff(rng, features, city, size, fare, mean_trips)
    instance = build_instance(
        **city.tables | {"od": city.tables["od"] | {"fare": fare, "cell": cell}}
    )

    spending = np.exp(rng.uniform(np.log(0.3), np.log(5)))
    demand = {"mu": rounded(spending / (fare.mean() * mean_trips)), "max_trips": max_trips}
    if "nest" in features:
        demand["ticket_nest"] = float(rng.choice([0.02, 0.05, 0.1, 0.2, 0.5]))
    if "damping" in features:
        demand["cost_damping"] = float(rng.choice([0.3, 0.5, 0.7, 1]))
    if "counts trips" in features:
        demand["counts"] = "trips"
    scenario = {
        "baseline": "today",
        "benefit": "logsum" if "logsum" in features else "lemma2",
        "demand_measure": "passenger-km" if "passenger-km" in features else "riders",
        "demand": demand,
        "tariffs": {"today": today, "trial": trial},
    }
    if "segments" in features:
        scenario["segments"] = draw_segments(rng, features, demand["mu"], max_trips)
    scenario["service"] = draw_service(rng, features, Policy(instance, scenario))
    policy = Policy(instance, scenario)
    scenario["limits"] = draw_limits(rng, features, policy)
    scenario["subsidy"] = draw_subsidy(rng, features, policy)
    return Case(seed, instance, scenario, features)
