"""An independent search for the optima of a small problem whose prices are linear in the fares.

It scatters thousands of fare vectors, and polishes the best and most distinct with SciPy. It builds
on the naive reference alone.
"""

import warnings
from itertools import combinations

import numpy as np
from scipy.optimize import linprog, minimize
from scipy.special import expit

from tests.helpers.awkward import awkward_problem
from tests.helpers.naive import Naive, lemma2

MODELS = ("max-r", "max-p", "max-d", "max-b", "max-s")
SCATTERED, POLISHED = 1500, 5


def dual_vertices(offers, line_cost):
    """Every vertex of the frequency programme's dual: the cost is the best of them."""
    arcs, lines = offers.shape
    columns, vertices = np.hstack([offers.T, np.eye(lines)]), []
    for basis in map(list, combinations(range(arcs + lines), lines)):
        if abs(np.linalg.det(columns[:, basis])) > 1e-6:
            vertex = np.zeros(arcs + lines)
            vertex[basis] = np.linalg.solve(columns[:, basis], line_cost)
            if vertex.min() >= -1e-12 * line_cost.max():
                vertices.append(vertex[:arcs])
    return np.unique(vertices, axis=0)


class Referee:
    def __init__(self, instance, scenario, tariff):
        self.naive = naive = Naive(instance, scenario)
        self.tariff, self.subsidy = tariff, scenario["subsidy"]
        self.names = list(naive.listed(tariff))
        zero = dict.fromkeys(self.names, 0.0)
        slopes = np.array([naive.prices(zero | {name: 1.0}, tariff) for name in self.names])
        # In these units a fare of 1 costs its average payer 1/μ.
        means = [slope[slope > 0].mean() if slope.any() else 1.0 for slope in slopes]
        self.unit = 1 / (naive.mu * np.array(means))
        self.slopes = slopes * self.unit[:, None, None, None]
        free, car = naive.utilities(np.zeros_like(slopes[0][0]), naive.y)
        self.free_odds = naive.mu * (free - car)
        self.pair_costs = dual_vertices(naive.offers, naive.line_cost) @ naive.uses
        self.riders = naive.rho @ naive.share
        self.money = self.riders / naive.mu

        def slacks(point):
            return naive.rule_slacks(dict(zip(self.names, point * self.unit, strict=True)), tariff)

        constants = slacks(np.zeros(len(self.names)))
        rules = np.array([slacks(row) - constants for row in np.eye(len(self.names))]).T
        sizes = np.linalg.norm(rules, axis=1)
        self.rules, self.constants = rules / sizes[:, None], constants / sizes
        self.rng = np.random.default_rng(0)
        self.points = self.scatter()
        self.scattered = self.totals(self.points) if len(self.points) else None

    def totals(self, points):
        naive = self.naive
        prices = np.tensordot(points, self.slopes, 1)
        cheapest = prices.min(axis=1)
        odds = np.exp(-naive.mu * (prices - cheapest[:, None]))
        z = self.free_odds - naive.mu * cheapest + np.log(odds.sum(axis=1))
        paid = (odds * prices).sum(axis=1) / odds.sum(axis=1)
        gain = np.logaddexp(0, z) if naive.scenario["benefit"] == "logsum" else lemma2(z)
        demand = expit(z) @ naive.counted * naive.rho
        return {
            "demand": demand.sum(axis=1),
            "revenue": (expit(z) * paid) @ naive.w @ naive.rho,
            "benefit": gain @ naive.w @ naive.rho / naive.mu,
            "cost": (demand @ self.pair_costs.T).max(axis=1),
        }

    def judge(self, model, totals):
        """Return the objective, and the budget's slack as a part of the money involved."""
        revenue, cost = totals["revenue"], totals["cost"]
        objective = {
            "profit": revenue - cost,
            "max-r": revenue,
            "max-p": revenue - np.maximum(0, cost - self.subsidy),
            "max-d": totals["demand"],
            "max-b": totals["benefit"],
            "max-s": totals["benefit"] + revenue - cost,
        }[model]
        slack = (revenue + self.subsidy - cost) / (revenue + cost + abs(self.subsidy) + 1e-300)
        return objective, slack if model in ("max-d", "max-b") else np.ones_like(slack)

    def scatter(self):
        """Return allowed fares of every size. There are none if the rules contradict each other."""
        count, highest = len(self.names), 2 * max(self.free_odds.max(), 0) + 10
        bounds = {"A_ub": -self.rules, "b_ub": self.constants} if len(self.rules) else {}
        if linprog(np.ones(count), **bounds).status == 2:
            return np.empty((0, count))
        levels = self.rng.uniform(np.log(0.02), np.log(highest), (SCATTERED, count))
        levels[::2] = levels[::2, :1] + self.rng.normal(0, 0.4, levels[::2].shape)
        points = np.exp(levels) * (self.rng.random(levels.shape) > 0.05)
        for _ in range(200 if len(self.rules) else 0):  # project onto each rule in turn
            for rule, constant in zip(self.rules, self.constants, strict=True):
                points -= np.outer(np.minimum(points @ rule + constant, 0), rule)
            points = np.maximum(points, 0)
        return points

    def allowed(self, points, tolerance=1e-10):
        slack = (points @ self.rules.T + self.constants).min(axis=1, initial=0)
        return np.minimum(slack, points.min(axis=1)) >= -tolerance * (1 + points.max(axis=1))

    def polish(self, model, start):
        seen, steps = {}, 1e-6 * np.vstack([np.eye(len(start)), -np.eye(len(start))])
        scale = abs(self.judge(model, self.totals(start[None]))[0][0]) + 1e-3 * (
            self.riders if model == "max-d" else self.money
        )

        def at(point):
            if point.tobytes() not in seen:
                objective, slack = self.judge(model, self.totals(np.vstack([point, point + steps])))
                both = np.array([-objective / scale, slack - 1e-11])
                ahead, behind = np.split(both[:, 1:], 2, axis=1)
                seen[point.tobytes()] = both[:, 0], (ahead - behind) / 2e-6
            return seen[point.tobytes()]

        constraints = {
            "type": "ineq",
            "fun": lambda point: np.append(
                self.rules @ point + self.constants + 1e-13, at(point)[0][1]
            ),
            "jac": lambda point: np.vstack([self.rules, at(point)[1][1]]),
        }
        with warnings.catch_warnings(action="ignore"):
            return minimize(
                lambda point: at(point)[0][0],
                start,
                jac=lambda point: at(point)[1][0].copy(),
                method="SLSQP",
                bounds=[(0, 1e6)] * len(start),
                constraints=constraints,
                options={"ftol": 1e-12, "maxiter": 60},
            ).x

    def best(self, model, also=()):
        """Return the best feasible objective found and its point, or None."""
        if self.scattered is None:
            return None
        objective, slack = self.judge(model, self.scattered)
        starts = list(also)
        order = np.lexsort([-objective, -np.minimum(slack, 0)])
        place = np.log(self.points + 0.3)
        for _ in range(POLISHED):
            if len(order):
                starts.append(self.points[order[0]])
                order = order[abs(place[order] - place[order[0]]).max(axis=1) > 0.8]
        points = np.array([*starts, *(self.polish(model, start) for start in starts)])
        points = points[np.isfinite(points).all(axis=1)]
        objective, slack = self.judge(model, self.totals(points))
        feasible = np.flatnonzero((slack >= 0) & self.allowed(points))
        if not len(feasible):
            return None
        winner = feasible[objective[feasible].argmax()]
        return float(objective[winner]), points[winner]


def refereed(seed):
    """Return a problem, its referee and the best that the referee finds for each model."""
    case = awkward_problem(seed)
    referee = Referee(case.instance, case.scenario, case.tariff)
    richest = referee.best("profit")
    if richest and "budget just met" in case.quirks:
        case.scenario["subsidy"] = referee.subsidy = -richest[0] + 1e-6 * abs(richest[0])
    also = [richest[1]] if richest else []
    return case, referee, {model: referee.best(model, also) for model in MODELS}


def verdict(referee, model, result, best):
    if result.status == "infeasible":
        return "infeasible but feasible" if best else "right"
    point = np.array([list(result.fares.values())]) / referee.unit
    totals = referee.totals(point)
    objective, slack = (value[0] for value in referee.judge(model, totals))
    if result.status != "optimal":
        return "not converged"
    if slack < -1e-8 or not referee.allowed(point, 1e-8)[0]:
        return "optimal but infeasible"
    # An objective near 0 is judged against a thousandth of what is at stake today.
    floor = 1e-3 * (referee.riders if model == "max-d" else referee.money)
    if abs(objective - result.objective) > 1e-7 * max(abs(objective), floor):
        return "wrong objective"
    return (
        "lower optimum"
        if best and objective < best[0] - 1e-6 * max(abs(best[0]), floor)
        else "right"
    )
