"""The five models and the limits: as a check of any fares, and as rows for a search."""

from typing import NamedTuple

import numpy as np

from tests.helpers.hard_problems.rules import Rules
from tests.helpers.hard_problems.sums import BENEFIT, DEMAND, PASSENGER_KM, REVENUE, Sums

MODELS = ("max-r", "max-p", "max-d", "max-b", "max-s")
BUDGETED = ("max-d", "max-b")
# Two aims of the referee's own. The greatest profit is the least subsidy that would do, and
# "room" looks for any fares that meet the limits.
PROFIT, ROOM = "profit", "room"


class Assessment(NamedTuple):
    objectives: dict  # by model
    breaches: dict  # by constraint, as a part of the size of its terms; positive where broken

    def broken(self, model, tolerance, ignore=()):
        return {
            name: breach
            for name, breach in self.breaches.items()
            if not breach <= tolerance
            and name not in ignore
            and (name != "budget" or model in BUDGETED)
        }


class Programme:
    """Rows are linear in the totals, the lines' frequencies, one spare variable and 1.

    The spare variable is the unpaid cost in max-p, and the worst breach of a limit in "room".
    """

    def __init__(self, case):
        scenario = case.scenario
        self.sums = sums = Sums(case.instance, scenario, case.tariff)
        self.rules = Rules(sums, scenario["tariffs"][case.tariff])
        self.subsidy, self.limits = scenario["subsidy"], scenario.get("limits", {})
        self.counted = PASSENGER_KM if scenario.get("demand_measure") == "passenger-km" else DEMAND
        self.segment_ceilings = sums.today[sums.segment_revenue] / sums.today[sums.segment_demand]
        self.segment_ceilings *= 1 + self.limits.get("max_segment_rise", 0)
        self.pair_ceiling = 1 + self.limits.get("max_pair_rise", np.inf)
        self.usual_frequency = (sums.today[sums.loads] / sums.policy.offers.sum(axis=1)).max()
        self.listed_curvature = sums.curvature(self.rules.listed_fares)
        # (2, pairs, variables): the uncapped price less the cap, for a period and for each trip.
        first, self.capped = sums.segments[0].pieces, sums.segments[0].capped
        self.over_cap = (first[:, 0] - first[:, -1]).transpose(1, 0, 2) @ self.rules.spread
        self.rows = {model: self.linear_rows(model) for model in (*MODELS, PROFIT, ROOM)}

    def scale(self, model):
        """What is at stake today, in the objective's unit."""
        return {"max-d": self.sums.today[self.counted], ROOM: 1}.get(model, self.sums.money)

    def gap(self, model, objective, best):
        """How far an objective is below the best. Near 0, a thousandth of the stake is the size."""
        return (best - objective) / max(abs(best), 1e-3 * self.scale(model))

    def assess(self, point):
        sums, limits, totals = self.sums, self.limits, point.totals
        revenue, cost = totals[REVENUE], sums.cost(totals)

        def excess(low, high):
            return np.max((low - high) / (abs(low) + abs(high) + 1e-300))

        breaches = {}
        if "min_demand" in limits:
            breaches["min_demand"] = excess(limits["min_demand"], totals[DEMAND])
        if "min_revenue" in limits:
            breaches["min_revenue"] = excess(limits["min_revenue"], revenue)
        if "min_cost_recovery" in limits:
            breaches["min_cost_recovery"] = excess(limits["min_cost_recovery"] * cost, revenue)
        if "max_pair_rise" in limits:
            breaches["max_pair_rise"] = excess(point.rises, self.pair_ceiling)
        if "max_segment_rise" in limits:
            paid = totals[sums.segment_revenue] / totals[sums.segment_demand]
            breaches["max_segment_rise"] = excess(paid, self.segment_ceilings)
        if sums.bounded.any():
            breaches["max_frequency"] = excess((totals[sums.loads] / sums.arc_room).max(), 1)
        objectives = {
            "max-r": revenue,
            "max-p": revenue - max(0, cost - self.subsidy),
            "max-d": totals[self.counted],
            "max-b": totals[BENEFIT],
            "max-s": totals[BENEFIT] + revenue - cost,
            PROFIT: revenue - cost,
            ROOM: -max([0, *breaches.values()]),
        }
        deficit = cost - revenue - self.subsidy
        breaches["budget"] = deficit / (cost + abs(revenue) + abs(self.subsidy))
        return Assessment(objectives, breaches | self.rules.breaches(point.fares))

    def linear_rows(self, model):
        """The objective, then what must be at least 0, each scaled to about 1."""
        sums, limits, policy = self.sums, self.limits, self.sums.policy
        count, money = len(sums.today), sums.money
        columns = np.eye(count + len(policy.line_cost) + 2)
        totals, frequencies = columns[:count], columns[count:-2] * self.usual_frequency
        spare, one = columns[-2:]
        revenue, cost = totals[REVENUE], policy.line_cost @ frequencies + policy.fixed_cost * one
        objective = {
            "max-r": revenue,
            "max-p": revenue - money * spare,
            "max-d": totals[self.counted],
            "max-b": totals[BENEFIT],
            "max-s": totals[BENEFIT] + revenue - cost,
            PROFIT: revenue - cost,
            ROOM: -spare,
        }[model]
        rows = []
        if model in BUDGETED:
            rows.append((revenue + self.subsidy * one - cost) / money)
        if model == "max-p":
            rows.append(spare + (self.subsidy * one - cost) / money)
        if "min_demand" in limits:
            rows.append(totals[DEMAND] / limits["min_demand"] - one)
        if "min_revenue" in limits:
            rows.append(revenue / limits["min_revenue"] - one)
        if "min_cost_recovery" in limits:
            rows.append((revenue - limits["min_cost_recovery"] * cost) / sums.today[REVENUE])
        if "max_segment_rise" in limits:
            allowed = self.segment_ceilings[:, None] * totals[sums.segment_demand]
            rows.extend(
                (allowed - totals[sums.segment_revenue]) / sums.today[sums.segment_revenue, None]
            )
        if sums.bounded.any() or model != "max-r" or "min_cost_recovery" in limits:
            room = policy.offers @ frequencies - totals[sums.loads]
            rows.extend(room / policy.offers.sum(axis=1, keepdims=True) / self.usual_frequency)
        return np.array(
            [objective / self.scale(model), *(row + spare * (model == ROOM) for row in rows)]
        )

    def service_bounds(self, model):
        """The bounds of the frequencies and the spare variable."""
        policy, spare = self.sums.policy, np.inf if model in ("max-p", ROOM) else 0
        return (
            np.append(policy.least / self.usual_frequency, 0),
            np.append(policy.most / self.usual_frequency, spare),
        )
