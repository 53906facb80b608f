"""The model of docs/reference/model.md, written plainly. It shares no code with the product.

`Naive(instance, scenario)` takes a scenario as `tomllib` reads it. Arrays have the axes
(ticket, pair, trip count), or the last two of those. naive_policy.py adds segments, limits and
the service's settings.
"""

import re
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np
from scipy.optimize import linprog, minimize
from scipy.optimize.elementwise import bracket_root, find_root
from scipy.special import expit, logsumexp, softmax, spence

TOTALS = ("demand", "revenue", "benefit_lemma2", "benefit_logsum")
DEFAULTS = {
    "mu": 1 / 30,
    "value_of_time": 0.1,
    "car_fixed": 100,
    "car_per_km": 0.1,
    "max_trips": 60,
    "days": 30,
    "share_floor": 1e-4,
    "ticket_nest": 1,
    "counts": "passengers",
    "cost_damping": 0,
}
FUNCTIONS = {
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "ceil": lambda value, step=1: step * np.ceil(np.round(value / step, 9)),
    "floor": lambda value, step=1: step * np.floor(np.round(value / step, 9)),
    "round": lambda value, step=1: step * np.floor(np.round(value / step + 0.5, 9)),
}


def lemma2(z):
    """-Li2(-e^z), the limit of the series."""
    u = np.exp(-np.abs(z))
    # spence(1 + u) is Li2(-u), but the sum 1 + u rounds a small u away.
    low = np.where(u < 1e-3, u - u**2 / 4 + u**3 / 9 - u**4 / 16, -spence(1 + u))
    return np.where(z <= 0, low, np.pi**2 / 6 + z**2 / 2 - low)


def lemma2_plain(z):
    """The first twenty terms, unweighted."""
    low = sum((-1) ** (n - 1) * np.exp(-n * np.abs(z)) / n**2 for n in range(1, 21))
    return np.where(z <= 0, low, np.pi**2 / 6 + z**2 / 2 - low)


def label(key):
    """A key of a fare table as text, so that 1, 1.0 and "1" pick the same fare."""
    return key if isinstance(key, str) else f"{key:g}"


class FareTable(dict):
    def __getitem__(self, keys):
        distinct, where = np.unique(keys, return_inverse=True)
        fares = np.array([self.get(label(key)) + 0.0 for key in distinct])
        return fares[where].reshape(np.shape(keys))


def namespace(fares):
    """Turn {"single[1]": 1.5, "card": 9} into names that a formula can use."""
    names = {}
    for name, value in fares.items():
        table, _, key = name.rstrip("]").partition("[")
        if key:
            names.setdefault(table, FareTable())[key] = value
        else:
            names[name] = value
    return names


@dataclass
class Optimum:
    fares: dict
    objective: float
    violation: float  # of the worst constraint, each scaled to about 1


class Naive:
    def __init__(self, instance, scenario):
        self.instance, self.scenario, self.pairs = instance, scenario, instance.pairs
        self.settings = settings = DEFAULTS | scenario.get("demand", {})
        self.mu, self.nest = settings["mu"], settings["ticket_nest"]

        paper = [1 - (k - 30) ** 2 / 1500 for k in range(1, settings["max_trips"] + 1)]
        w = np.array(settings.get("trip_weights", paper), dtype=float)
        self.w = w / w.sum()
        self.k = np.arange(1.0, len(w) + 1)
        by_trips = settings["counts"] == "trips"
        self.counted = self.w * self.k / settings["days"] if by_trips else self.w
        observed, self.share = self.counts()
        self.rho = observed / self.counted.sum()
        self.price_mu = self.damped_mu()
        self.y = self.calibrate()
        self.uses, self.offers, self.line_cost = self.network()

    def counts(self):
        """Each pair's count by all modes, and transit's share of it."""
        observed, floor = self.pairs.transit + self.pairs.car, self.settings["share_floor"]
        return observed, np.clip(self.pairs.transit / observed, floor, 1 - floor)

    def transit_counts(self):
        return self.pairs.transit

    def damped_mu(self):
        """Equation (14)."""
        mean_trips = self.w @ self.k
        s = self.prices().min(axis=0) @ self.w / mean_trips
        counts = self.transit_counts()
        mean = s @ counts / (counts.sum() or 1)
        relative = np.maximum(s / mean, 0.1) if mean > 0 else np.ones_like(s)
        return self.mu * np.outer(relative, self.k / mean_trips) ** -self.settings["cost_damping"]

    def tickets(self, tariff=None):
        return self.tariff(tariff)["tickets"]

    def listed(self, tariff=None):
        fares = {}
        for name, value in self.tariff(tariff).get("fares", {}).items():
            if isinstance(value, dict):
                fares |= {f"{name}[{key}]": float(fare) for key, fare in value.items()}
            else:
                fares[name] = float(value)
        return fares

    def tariff(self, name):
        return self.scenario["tariffs"][name or self.scenario["baseline"]]

    def prices(self, fares=None, tariff=None):
        pairs = self.pairs
        columns = {
            name: getattr(pairs, name) for name in ("km", "minutes", "car_km", "car_minutes")
        }
        names = {name: column[:, None] for name, column in {**columns, **pairs.attributes}.items()}
        names |= namespace(self.listed(tariff) | (fares or {})) | {"trips": self.k}
        zeros = np.zeros((len(self.rho), len(self.k)))
        formulas = self.tickets(tariff).values()
        return np.array([eval(formula, dict(FUNCTIONS), names) + zeros for formula in formulas])

    def utilities(self, prices, y):
        """Equation (1): of each ticket, and of the car."""
        pairs, settings = self.pairs, self.settings
        delta = settings["value_of_time"]
        tickets = -prices * (self.price_mu / self.mu) - delta * np.outer(pairs.minutes, self.k)
        car_price = settings["car_fixed"] + settings["car_per_km"] * np.outer(pairs.car_km, self.k)
        return tickets, -car_price - delta * np.outer(pairs.car_minutes, self.k) + y[:, None]

    def choice(self, prices, y, tariff=None):
        """Equation (2): the log-odds of transit, and each ticket's part of transit."""
        tickets, car = self.utilities(prices, y)
        constants = self.settings.get("ticket_constants", {})
        liking = np.array([constants.get(name, 0) for name in self.tickets(tariff)])
        scaled = self.mu * (tickets + liking[:, None, None]) / self.nest
        return self.nest * logsumexp(scaled, axis=0) - self.mu * car, softmax(scaled, axis=0)

    def calibrate(self):
        """Equation (5). The unknown is μy, which lowers every z of its pair by as much."""
        z, _ = self.choice(self.prices(), np.zeros(len(self.rho)))

        def excess(shift, pair):
            modelled = expit(z[pair.astype(int)] - shift[..., None]) @ self.counted
            return modelled / self.counted.sum() - self.share[pair.astype(int)]

        pair = np.arange(len(z))
        bracket = bracket_root(excess, z.min(axis=1) - 1, z.max(axis=1) + 1, args=(pair,))
        root = find_root(excess, bracket.bracket, args=(pair,))
        assert root.success.all()
        return root.x / self.mu

    def by_pair(self, fares=None, tariff=None):
        """Equations (3), (4), (6) and (7), before the sum over pairs."""
        prices = self.prices(fares, tariff)
        z, split = self.choice(prices, self.y, tariff)
        series = lemma2_plain if self.scenario.get("benefit") == "lemma2-plain" else lemma2
        return {
            "demand": self.rho * (expit(z) @ self.counted),
            "revenue": self.rho * ((expit(z) * split * prices).sum(axis=0) @ self.w),
            "benefit_lemma2": self.rho * (series(z) / self.price_mu @ self.w),
            "benefit_logsum": self.rho * (np.logaddexp(0, z) / self.price_mu @ self.w),
        }

    def totals(self, fares=None, tariff=None):
        by_pair = self.by_pair(fares, tariff)
        totals = {name: column.sum() for name, column in by_pair.items()}
        return totals | {"cost": self.cost(by_pair["demand"])}

    def gradient(self, fares=None, tariff=None):
        """Equation (8), as total -> fare -> slope."""
        fares = self.listed(tariff) | (fares or {})
        prices = self.prices(fares, tariff)
        z, split = self.choice(prices, self.y, tariff)
        transit, car = expit(z), expit(-z)
        paid = (split * prices).sum(axis=0)
        # Taken from the differences, so that it is exactly 0 where one ticket has every rider.
        above_mean = (split[None] * (prices[:, None] - prices[None])).sum(axis=1)
        lost = self.price_mu * (car * paid + above_mean / self.nest)
        by_price = {
            "demand": -self.price_mu * transit * car * split * self.counted,
            "revenue": transit * split * (1 - lost) * self.w,
            "benefit_lemma2": -np.logaddexp(0, z) * split * self.w,
            "benefit_logsum": -transit * split * self.w,
        }
        # A complex step gives the slope of a formula without the rounding of a difference.
        units = {
            name: self.prices(fares | {name: fare + 1e-30j}, tariff).imag / 1e-30
            for name, fare in fares.items()
        }
        return {
            total: {
                name: self.rho @ (slope * unit).sum(axis=(0, 2)) for name, unit in units.items()
            }
            for total, slope in by_price.items()
        }

    def network(self):
        """Dense (arc, pair) uses and (arc, line) places, without walks, and each line's cost."""
        arcs, lines, pairs = self.instance.arcs, self.instance.lines, self.pairs
        uses = np.zeros((len(arcs.km), len(self.rho)))
        for pair, (first, last) in enumerate(pairwise(pairs.start)):
            for arc in pairs.arcs[first:last]:
                uses[arc, pair] += 1
        offers = np.zeros((len(arcs.km), len(lines.id)))
        cost = np.zeros(len(lines.id))
        for line, (first, last) in enumerate(pairwise(lines.start)):
            for arc in lines.arcs[first:last]:
                offers[arc, line] += lines.capacity[line]
                cost[line] += lines.cost_per_km[line] * self.settings["days"] * arcs.km[arc]
        return uses[~arcs.walk], offers[~arcs.walk], cost

    def frequencies(self, demand):
        """Equation (10)."""
        load = self.uses @ demand
        unit = load.max() or 1.0  # HiGHS would take tiny loads for zero
        tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        service = linprog(self.line_cost, A_ub=-self.offers, b_ub=-load / unit, options=tight)
        assert service.success
        return service.x * unit

    def cost(self, demand):
        return self.line_cost @ self.frequencies(demand)

    def rule_slacks(self, fares, tariff=None):
        """A number for each comparison in the rules, negative where it is broken."""
        slacks = []
        for rule in self.tariff(tariff).get("rules", []):
            parts = re.split("(<=|>=|==)", rule)
            terms = [float(eval(term.strip(), {}, namespace(fares))) for term in parts[::2]]
            for sign, (left, right) in zip(parts[1::2], pairwise(terms), strict=True):
                slacks += [right - left] if sign != ">=" else []
                slacks += [left - right] if sign != "<=" else []
        return np.array(slacks)

    def solve(self, model, tariff=None):
        """One local solve of the paper's own formulation, from the listed fares.

        The variables are the fares, a frequency for each line and, for max-p, the part of the
        cost that the subsidy leaves. Each arc has its own capacity row.
        """
        listed = self.listed(tariff)
        subsidy = self.scenario.get("subsidy", 0)
        benefit = "benefit_logsum" if self.scenario.get("benefit") == "logsum" else "benefit_lemma2"
        today = self.by_pair(tariff=tariff)
        money, riders = today["revenue"].sum(), today["demand"].sum()
        frequencies = self.frequencies(today["demand"])
        unpaid = max(0, self.line_cost @ frequencies - subsidy)
        start = np.array([*listed.values(), *frequencies, unpaid])
        units = np.array([*listed.values(), *np.full_like(frequencies, frequencies.max()), money])
        units[units == 0] = 1
        objective_unit = riders if model == "max-d" else money
        seen = {}

        def fares_at(point):
            return dict(zip(listed, (point * units)[: len(listed)].tolist(), strict=True))

        def measure(point):
            """Return the objective, and the constraints as numbers that must be at least 0."""
            fares = fares_at(point)
            key = tuple(fares.values())
            if key not in seen:
                seen[key] = self.by_pair(fares, tariff), self.rule_slacks(fares, tariff)
            by_pair, rules = seen[key]
            f, unpaid = (point * units)[len(listed) : -1], point[-1] * money
            revenue, cost = by_pair["revenue"].sum(), self.line_cost @ f
            objective, budget = {
                "max-r": (revenue, []),
                "max-p": (revenue - unpaid, [unpaid + subsidy - cost]),
                "max-d": (by_pair["demand"].sum(), [revenue + subsidy - cost]),
                "max-b": (by_pair[benefit].sum(), [revenue + subsidy - cost]),
                "max-s": (by_pair[benefit].sum() + revenue - cost, []),
            }[model]
            room = [] if model == "max-r" else self.offers @ f - self.uses @ by_pair["demand"]
            rows = [np.divide(budget, money), np.divide(room, riders), rules]
            return objective, np.concatenate(rows)

        found = minimize(
            lambda point: -measure(point)[0] / objective_unit,
            start / units,
            method="SLSQP",
            jac="3-point",
            bounds=[(0, None)] * len(start),
            constraints={"type": "ineq", "fun": lambda point: measure(point)[1]},
            options={"ftol": 1e-12, "maxiter": 500},
        )
        objective, rows = measure(found.x)
        return Optimum(fares_at(found.x), objective, -rows.min(initial=0))
