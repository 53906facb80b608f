"""The naive reference with segments, limits and the service's settings."""

import numpy as np
from scipy.optimize import linprog, minimize

from tests.helpers.naive import TOTALS, Naive, Optimum


class Segment(Naive):
    def __init__(self, instance, scenario, name, own, share, transit, others):
        self.name, self.own, self.part = name, own, share
        self.transit, self.others = transit, others
        demand = dict(scenario.get("demand", {}))
        if "max_trips" in own:
            demand.pop("trip_weights", None)
        super().__init__(instance, scenario | {"demand": demand | own})

    def counts(self):
        everyone = self.transit + self.others
        # Where the segment is absent, any share will do.
        half = np.full_like(everyone, 0.5)
        return everyone, np.divide(self.transit, everyone, out=half, where=self.transit > 0)

    def transit_counts(self):
        return self.part * self.pairs.transit

    def tickets(self, tariff=None):
        offered = dict(super().tickets(tariff))
        off = self.tariff(tariff).get("discounts", {}).get(self.name, {})
        for name, own in (off if isinstance(off, dict) else dict.fromkeys(offered, off)).items():
            offered[name] = own if isinstance(own, str) else f"({offered[name]}) * (1 - {own})"
        return {name: offered[name] for name in offered if name in self.own.get("tickets", offered)}

    def utilities(self, prices, y):
        tickets, car = super().utilities(prices, y)
        time = self.settings["value_of_time"] * np.outer(self.pairs.minutes, self.k)
        return tickets, car if self.own.get("car", True) else y[:, None] - time


def divide(instance, scenario):
    """Equation (12): name -> Segment."""
    pairs, segments = instance.pairs, scenario.get("segments") or {"all": {}}
    everyone = pairs.transit + pairs.car
    floor = scenario.get("demand", {}).get("share_floor", 1e-4)
    transit = everyone * np.clip(pairs.transit / everyone, floor, 1 - floor)
    given = {
        name: pairs.attributes.get(own["share"], own["share"])
        for name, own in segments.items()
        if "share" in own
    }
    shares = {name: given.get(name, 1 - sum(given.values())) for name in segments}
    with_car = sum(shares[name] for name, own in segments.items() if own.get("car", True))
    divided = {}
    for name, own in segments.items():
        share, rate = shares[name], own.get("travel_rate", 0.9)
        if own.get("car", True):
            others = (everyone - transit) * share / np.maximum(with_car, 1e-300)
        else:
            others = share * transit * (1 - rate) / rate
        divided[name] = Segment(instance, scenario, name, own, share, share * transit, others)
    return divided


class Policy:
    def __init__(self, instance, scenario):
        self.instance, self.scenario = instance, scenario
        self.segments = divide(instance, scenario)
        self.first = first = next(iter(self.segments.values()))
        self.listed, self.rule_slacks = first.listed, first.rule_slacks
        service = scenario.get("service", {})
        self.line_cost = first.line_cost * service.get("cost_scale", 1) * service.get("periods", 1)
        self.fixed_cost = service.get("fixed_cost", 0)
        self.offers, self.uses = first.offers, first.uses * service.get("load_factor", 1)
        self.least = self.by_line(service.get("min_frequency", 0), 0)
        self.most = self.by_line(service.get("max_frequency", np.inf), np.inf)
        self.today = self.by_segment()

    def by_line(self, setting, default):
        lines = self.instance.lines
        if not isinstance(setting, dict):
            return np.full(len(lines.id), float(setting))
        both = zip(lines.id, lines.mode, strict=True)
        return np.array(
            [setting.get(line, setting.get(mode, default)) for line, mode in both], float
        )

    def by_segment(self, fares=None, tariff=None):
        return {name: segment.by_pair(fares, tariff) for name, segment in self.segments.items()}

    @staticmethod
    def summed(by_segment):
        return {total: sum(own[total] for own in by_segment.values()) for total in TOTALS}

    def by_pair(self, fares=None, tariff=None):
        return self.summed(self.by_segment(fares, tariff))

    def frequencies(self, demand):
        """Equation (10), or None if the greatest frequencies cannot carry the load."""
        bounds = np.column_stack([self.least, self.most])
        return linprog(self.line_cost, -self.offers, -self.uses @ demand, bounds=bounds).x

    def cost(self, demand):
        f = self.frequencies(demand)
        return np.inf if f is None else self.line_cost @ f + self.fixed_cost

    def totals(self, fares=None, tariff=None):
        by_pair = self.by_pair(fares, tariff)
        return {total: column.sum() for total, column in by_pair.items()} | {
            "cost": self.cost(by_pair["demand"]),
            "passenger_km": by_pair["demand"] @ self.instance.pairs.km,
        }

    def gradient(self, fares=None, tariff=None):
        parts = [segment.gradient(fares, tariff) for segment in self.segments.values()]
        return {
            total: {name: sum(part[total][name] for part in parts) for name in self.listed(tariff)}
            for total in TOTALS
        }

    def judge(self, model, by_segment, cost):
        """Return the objective, and the budget and limits as numbers that must be at least 0."""
        scenario, now, then = self.scenario, self.summed(by_segment), self.summed(self.today)
        limits, subsidy = scenario.get("limits", {}), scenario.get("subsidy", 0)
        demand, revenue = now["demand"].sum(), now["revenue"].sum()
        riders, money = then["demand"].sum(), then["revenue"].sum()
        measure = "benefit_logsum" if scenario.get("benefit") == "logsum" else "benefit_lemma2"
        benefit = sum(
            self.segments[name].own.get("weight", 1) * own[measure].sum()
            for name, own in by_segment.items()
        )
        by_km = scenario.get("demand_measure") == "passenger-km"
        objective = {
            "max-r": revenue,
            "max-p": revenue - max(0, cost - subsidy),
            "max-d": now["demand"] @ self.instance.pairs.km if by_km else demand,
            "max-b": benefit,
            "max-s": benefit + revenue - cost,
        }[model]

        def paid(totals, axis):
            return np.sum(totals["revenue"], axis) / np.sum(totals["demand"], axis)

        rows = [(revenue + subsidy - cost) / money] * (model in ("max-d", "max-b"))
        if "min_demand" in limits:
            rows.append((demand - limits["min_demand"]) / riders)
        if "min_revenue" in limits:
            rows.append((revenue - limits["min_revenue"]) / money)
        if "min_cost_recovery" in limits:
            rows.append((revenue - limits["min_cost_recovery"] * cost) / money)
        if "max_pair_rise" in limits:
            rows.extend(1 + limits["max_pair_rise"] - paid(now, ()) / paid(then, ()))
        if "max_segment_rise" in limits:
            for name, own in by_segment.items():
                rise = paid(own, 0) / paid(self.today[name], 0) - 1
                rows.append(limits["max_segment_rise"] - rise)
        return objective, np.array(rows)

    def value(self, model, fares, tariff=None, slack=0.0):
        """The objective, or -inf if a constraint is broken by more than `slack`."""
        return self.values([model], fares, tariff, slack)[model]

    def values(self, models, fares, tariff=None, slack=0.0):
        fares = self.listed(tariff) | fares
        if self.rule_slacks(fares, tariff).min(initial=0) < -slack - 1e-12:
            return dict.fromkeys(models, -np.inf)
        by_segment = self.by_segment(fares, tariff)
        cost = self.cost(self.summed(by_segment)["demand"] * (1 - slack * 1e-3))
        judged = {model: self.judge(model, by_segment, cost) for model in models}
        return {
            model: objective if cost < np.inf and rows.min(initial=0) >= -slack else -np.inf
            for model, (objective, rows) in judged.items()
        }

    def solve(self, model, tariff=None):
        """One local solve with the paper's variables: the fares and each line's frequency."""
        listed, settings = self.listed(tariff), self.first.tariff(tariff)
        count, today = len(listed), self.summed(self.today)
        f = self.first.frequencies(today["demand"])
        units = np.array([*listed.values(), *np.full_like(f, f.max())])
        held = np.array([name in settings.get("fixed", ()) for name in listed])
        lower = [*np.where(held, 1, 0), *self.least / f.max()]
        upper = [*np.where(held, 1, 1 + settings.get("max_rise", np.inf)), *self.most / f.max()]
        seen = {}

        def measure(point):
            x, f = np.split(point * units, [count])
            fares = dict(zip(listed, x.tolist(), strict=True))
            if tuple(x) not in seen:
                seen[tuple(x)] = self.by_segment(fares, tariff)
            by_segment = seen[tuple(x)]
            objective, rows = self.judge(model, by_segment, self.line_cost @ f + self.fixed_cost)
            room = self.offers @ f - self.uses @ self.summed(by_segment)["demand"]
            rows = [rows, room / today["demand"].sum(), self.rule_slacks(fares, tariff)]
            return objective, np.concatenate(rows), fares

        start = np.clip([*np.ones(count), *f / f.max()], lower, upper)
        unit = today["demand" if model == "max-d" else "revenue"].sum()
        found = minimize(
            lambda point: -measure(point)[0] / unit,
            start,
            method="SLSQP",
            jac="3-point",
            bounds=list(zip(lower, upper, strict=True)),
            constraints={"type": "ineq", "fun": lambda point: measure(point)[1]},
            options={"ftol": 1e-11, "maxiter": 100},
        )
        objective, rows, fares = measure(found.x)
        return Optimum(fares, objective, -rows.min(initial=0))
