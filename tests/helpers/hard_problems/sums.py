"""The model's totals and their slopes, quickly, on the naive reference's calibration.

A ticket's price must be linear in the fares and affine in the trips. The first ticket's may be the
`min` of two such pieces, of which the second is its cap.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from tests.helpers.hard_problems.logit import pair_sums
from tests.helpers.naive import label, namespace
from tests.helpers.naive_policy import Policy

# The totals' places. Each segment's demand and revenue follow, then each arc's load.
DEMAND, PASSENGER_KM, REVENUE, BENEFIT = range(4)


class VectorTable(dict):
    def __getitem__(self, keys):
        found = [self.get(label(key)) for key in np.ravel(keys)]
        return np.array(found) if np.ndim(keys) else found[0]


def fare_vectors(names, width):
    """Names under which a linear formula evaluates to its coefficients."""
    vectors = namespace(dict(zip(names, np.eye(len(names), width), strict=True)))
    return {
        name: VectorTable(own) if isinstance(own, dict) else own for name, own in vectors.items()
    }


def dual_vertices(offers, line_cost, bounded):
    """The vertices of the dual of (10), as prices of the rows and of the greatest frequencies."""
    rows, lines = offers.shape
    columns = np.hstack([offers.T, -np.eye(lines)[:, bounded], np.eye(lines)])
    bases = np.array(list(combinations(range(columns.shape[1]), lines)))
    square = columns[:, bases].transpose(1, 0, 2)
    regular = abs(np.linalg.det(square / np.linalg.norm(square, axis=1, keepdims=True))) > 1e-9
    vertices = np.zeros((regular.sum(), columns.shape[1]))
    np.put_along_axis(vertices, bases[regular], np.linalg.solve(square[regular], line_cost), 1)
    vertices = vertices[vertices.min(axis=1) >= -1e-12 * line_cost.max()]
    return vertices[:, :rows], vertices[:, rows:-lines]


class Riders:
    """One segment, and the prices that it meets."""

    def __init__(self, segment, tariff, names):
        pairs, self.k, self.mu = segment.pairs, segment.k, segment.price_mu
        columns = {name: own[:, None] for name, own in {"km": pairs.km, **pairs.attributes}.items()}
        columns |= fare_vectors(names, len(names))
        zeros = np.zeros((len(pairs.km), len(names)))

        def piece(formula, which):
            none, one = (
                eval(formula, {"min": lambda *both: both[which], "trips": trips}, columns) + zeros
                for trips in (0, 1)
            )
            return np.stack([none, one - none], axis=1)

        formulas = list(segment.tickets(tariff).values())
        self.capped = "min(" in formulas[0]
        pieces = [piece(formula, 0) for formula in formulas] + [piece(formulas[0], 1)] * self.capped
        # (pairs, pieces, 2, fares): what a fare adds to the price of a period, and of each trip.
        self.pieces = np.stack(pieces, axis=1)
        self.by_part = self.pieces.reshape(len(zeros), -1, len(names))
        self.flat = self.pieces.reshape(-1, len(names))
        self.people = np.outer(segment.rho, segment.w)
        self.weights = np.array([1, 1, segment.own.get("weight", 1)], float)[:, None]
        free, car = segment.utilities(0.0, segment.y)
        self.constants = (
            segment.mu * (free - car),
            self.mu,
            np.outer(segment.rho, segment.counted),
            self.people,
            len(formulas),
            float(segment.nest),
            segment.scenario.get("benefit") != "logsum",
        )

    def run(self, fares, uncapped):
        parts = (self.flat @ fares).reshape(self.pieces.shape[:3])
        return pair_sums(parts, uncapped, *self.constants)

    def sums(self, fares, slopes, uncapped):
        """Return demand, revenue and benefit (3, pairs), and perhaps slopes (pairs, 3, fares)."""
        sums, by_part, _ = self.run(fares, uncapped)
        by_fare = (
            self.weights * by_part.reshape(len(by_part), 3, -1) @ self.by_part if slopes else None
        )
        return self.weights * sums, by_fare


class Point(NamedTuple):
    fares: np.ndarray
    totals: np.ndarray
    by_pair: np.ndarray  # (segments, 3, pairs)
    rises: np.ndarray  # (pairs,) what the average rider pays, over what they pay today
    slopes: np.ndarray | None  # (totals, fares)
    rise_slopes: np.ndarray | None  # (pairs, fares), if there is a limit on them


class Sums:
    def __init__(self, instance, scenario, tariff):
        self.policy = policy = Policy(instance, scenario)
        self.listed = policy.listed(tariff)
        self.segments = [Riders(own, tariff, [*self.listed]) for own in policy.segments.values()]
        self.limits_rises = "max_pair_rise" in scenario.get("limits", {})
        self.evaluations = 0

        count, pairs = len(self.segments), len(instance.pairs.km)
        self.by_price = np.full(pairs, -1.0)
        self.segment_demand = slice(4, 4 + count)
        self.segment_revenue = slice(4 + count, 4 + 2 * count)
        self.loads = slice(4 + 2 * count, None)
        # (totals, segments, 3, pairs): each total is a weighted sum of `by_pair`.
        self.weights = weights = np.zeros((4 + 2 * count + len(policy.uses), count, 3, pairs))
        weights[DEMAND, :, 0] = weights[REVENUE, :, 1] = weights[BENEFIT, :, 2] = 1
        weights[PASSENGER_KM, :, 0], weights[self.loads, :, 0] = (
            instance.pairs.km,
            policy.uses[:, None],
        )
        weights[self.segment_demand, :, 0] = weights[self.segment_revenue, :, 1] = np.eye(count)[
            ..., None
        ]
        self.flat_weights = weights.reshape(len(weights), -1)

        today = np.array(
            [[own["demand"], own["revenue"], 0 * own["demand"]] for own in policy.today.values()]
        )
        self.today = self.flat_weights @ today.ravel()
        self.paid_today = today[:, 1].sum(axis=0) / today[:, 0].sum(axis=0)
        # What is at stake: a rider's worth is 1/μ.
        self.money = sum((own.rho * own.share).sum() / own.mu for own in policy.segments.values())

        self.bounded = bounded = np.isfinite(policy.most)
        self.arc_room = policy.offers @ np.where(bounded, policy.most, 0)
        self.arc_room[policy.offers[:, ~bounded].any(axis=1)] = np.inf
        # Of the arcs that the same lines serve, only the fullest counts.
        self.offers, kind = np.unique(policy.offers, axis=0, return_inverse=True)
        self.alike = kind.ravel() == np.arange(len(self.offers))[:, None]
        self.row_prices, bound_prices = dual_vertices(self.offers, policy.line_cost, bounded)
        self.cost_constants = (
            (policy.line_cost - self.row_prices @ self.offers) @ policy.least
            - bound_prices @ (policy.most - policy.least)[bounded]
            + policy.fixed_cost
        )

    def cost(self, totals):
        fullest = (self.alike * totals[self.loads]).max(axis=1)
        return (self.row_prices @ fullest + self.cost_constants).max()

    def at(self, fares, slopes=False, uncapped=None):
        """`uncapped` holds each pair to so many trips below the cap, whatever the fares."""
        self.evaluations += 1
        uncapped = self.by_price if uncapped is None else uncapped
        sums, by_fare = zip(
            *[own.sums(fares, slopes, uncapped) for own in self.segments], strict=True
        )
        by_pair = np.array(sums)
        demand, revenue, _ = by_pair.sum(axis=0)
        totals, rises = self.flat_weights @ by_pair.ravel(), revenue / demand / self.paid_today
        if not slopes:
            return Point(fares, totals, by_pair, rises, None, None)
        own = np.add.reduce(by_fare, axis=1)
        summed = sum(by_fare[1:], by_fare[0]).transpose(1, 0, 2)
        by_demand = self.weights[:, 0, 0] @ summed[0]
        by_demand[REVENUE : BENEFIT + 1] = own[:, 1:].sum(axis=0)
        by_demand[self.segment_demand], by_demand[self.segment_revenue] = own[:, 0], own[:, 1]
        rise_slopes = None
        if self.limits_rises:
            rise_slopes = summed[1] / self.paid_today[:, None] - rises[:, None] * summed[0]
            rise_slopes /= demand[:, None]
        return Point(fares, totals, by_pair, rises, by_demand, rise_slopes)

    def curvature(self, fares):
        """About how sharply revenue bends in each fare, as a part of what is at stake."""
        bends = (own.run(fares, self.by_price)[2].ravel() @ own.flat**2 for own in self.segments)
        return sum(bends) / self.money
