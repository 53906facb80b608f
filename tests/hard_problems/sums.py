"""The model's totals and their slopes, quickly, on the naive reference's calibration.

A ticket's price must be linear in the fares and affine in the trips, or the `min` of two such
pieces, of which the second is a cap.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from naive import label, namespace
from naive_policy import Policy

# The totals' places. Each segment's demand and revenue follow, then each arc's load.
DEMAND, PASSENGER_KM, REVENUE, BENEFIT = range(4)
# -Li2(1 - e^u) = u + u²/4 + u³ (1/36 - u²/3600 + ...), by Bernoulli's numbers.
ODD_TERMS = (7 / 6 / 1307674368000, -691 / 2730 / 6227020800, 1 / 526901760)
ODD_TERMS += (-1 / 10886400, 1 / 211680, -1 / 3600, 1 / 36)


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
    """One segment. Arrays have the axes (ticket, pair, trip count), or the last two."""

    def __init__(self, segment, tariff, names):
        pairs, self.k, self.nest = segment.pairs, segment.k, segment.nest
        columns = {name: own[:, None] for name, own in {"km": pairs.km, **pairs.attributes}.items()}
        columns |= fare_vectors(names, len(names))
        zeros = np.zeros((len(pairs.km), len(names)))

        def piece(formula, which):
            """(2, pairs, fares): what a fare adds to the price of a period, and of each trip."""
            none, one = (
                eval(formula, {"min": lambda *both: both[which], "trips": trips}, columns) + zeros
                for trips in (0, 1)
            )
            return [none, one - none]

        formulas = list(segment.tickets(tariff).values())
        self.capped = [ticket for ticket, formula in enumerate(formulas) if "min(" in formula]
        self.tickets = len(formulas)
        # Each ticket's first piece, then the caps.
        self.pieces = np.array(
            [piece(formula, 0) for formula in formulas]
            + [piece(formulas[ticket], 1) for ticket in self.capped]
        )
        self.powers = np.array([np.ones_like(self.k), self.k])
        free, car = segment.utilities(0.0, segment.y)
        self.free_odds, self.mu = segment.mu * (free - car), segment.price_mu
        self.counted, self.people = (
            np.outer(segment.rho, segment.counted),
            np.outer(segment.rho, segment.w),
        )
        self.money = self.people / self.mu
        self.weight = segment.own.get("weight", 1)
        self.lemma2 = segment.scenario.get("benefit") != "logsum"

    def choose(self, fares, uncapped):
        """Return the prices, where each is capped, the tickets' shares, the mean price and z."""
        pieces = (self.pieces @ fares).transpose(0, 2, 1) @ self.powers
        prices, caps = pieces[: self.tickets], pieces[self.tickets :]
        at_cap = [
            cap < prices[ticket] if uncapped is None else self.k > uncapped[:, None]
            for ticket, cap in zip(self.capped, caps, strict=True)
        ]
        for ticket, cap, where in zip(self.capped, caps, at_cap, strict=True):
            np.copyto(prices[ticket], cap, where=where)
        if self.tickets == 1:
            return (
                prices,
                at_cap,
                np.ones((1, 1, 1)),
                prices[0],
                self.free_odds - self.mu * prices[0],
            )
        cheapest = prices.min(axis=0)
        odds = np.exp(np.maximum((cheapest - prices) * (self.mu / self.nest), -200))
        total = odds.sum(axis=0)
        split = odds / total
        z = self.free_odds - self.mu * cheapest + self.nest * np.log(total)
        return prices, at_cap, split, (split * prices).sum(axis=0), z

    def sums(self, fares, slopes, uncapped=None):
        """Return demand, revenue and benefit (3, pairs), and perhaps slopes (3, pairs, fares)."""
        prices, at_cap, split, paid, z = self.choose(fares, uncapped)
        small = np.exp(np.maximum(-abs(z), -400))
        ahead, u = np.maximum(z, 0), np.log1p(small)
        popular = z > 0
        transit = np.where(popular, 1, small) / (1 + small)
        gain = logsum = ahead + u
        if self.lemma2:
            square, series = u * u, ODD_TERMS[0]
            for term in ODD_TERMS[1:]:
                series = series * square + term
            low = u + square * (0.25 + u * series)
            gain = np.where(popular, np.pi**2 / 6 + 0.5 * ahead * ahead - low, low)
        riding, counted = transit * self.people, transit * self.counted
        sums = np.array(
            [
                counted.sum(axis=1),
                np.vecdot(riding, paid),
                self.weight * np.vecdot(gain, self.money),
            ]
        )
        if not slopes:
            return sums, None
        leaving = self.mu * (1 - transit)
        kept = 1 - leaving * paid
        if self.tickets > 1:
            kept = kept - (prices - paid) * (self.mu / self.nest)
        by_price = np.empty((3, len(self.pieces), *z.shape))
        own = by_price[:, : self.tickets]
        own[0], own[1] = -leaving * counted, riding * kept
        own[2] = -self.weight * (logsum * self.people if self.lemma2 else riding)
        if self.tickets > 1:
            own *= split
        for cap, (ticket, where) in enumerate(zip(self.capped, at_cap, strict=True)):
            by_price[:, self.tickets + cap] = by_price[:, ticket] * where
            by_price[:, ticket] *= ~where
        by_part = (by_price @ self.powers.T).transpose(2, 0, 1, 3).reshape(len(z), 3, -1)
        parts = self.pieces.reshape(-1, *self.pieces.shape[2:]).transpose(1, 0, 2)
        return sums, (by_part @ parts).transpose(1, 0, 2)

    def curvature(self, fares):
        """About how sharply revenue bends in each fare."""
        _, at_cap, split, _, z = self.choose(fares, None)
        bend = self.people * self.mu / (1 + np.exp(np.minimum(-z, 200)))
        bend = list(bend * split * (1 + (1 - split) * 0.5 / self.nest))
        for ticket, where in zip(self.capped, at_cap, strict=True):
            bend.append(bend[ticket] * where)
            bend[ticket] = bend[ticket] * ~where
        return np.einsum("tpj,tjpf->f", np.array(bend) @ self.powers.T**2, self.pieces**2)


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
        self.segment_demand = 4 + np.arange(count)
        self.segment_revenue = count + self.segment_demand
        self.loads = slice(4 + 2 * count, None)
        # (totals, segments, 3, pairs): each total is a weighted sum of `by_pair`.
        self.weights = weights = np.zeros((4 + 2 * count + len(policy.uses), count, 3, pairs))
        weights[DEMAND, :, 0] = weights[REVENUE, :, 1] = weights[BENEFIT, :, 2] = 1
        weights[PASSENGER_KM, :, 0], weights[self.loads, :, 0] = (
            instance.pairs.km,
            policy.uses[:, None],
        )
        weights[self.segment_demand, range(count), 0] = 1
        weights[self.segment_revenue, range(count), 1] = 1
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
        sums, by_fare = zip(
            *(own.sums(fares, slopes, uncapped) for own in self.segments), strict=True
        )
        by_pair = np.array(sums)
        demand, revenue, _ = by_pair.sum(axis=0)
        totals, rises = self.flat_weights @ by_pair.ravel(), revenue / demand / self.paid_today
        if not slopes:
            return Point(fares, totals, by_pair, rises, None, None)
        own, summed = np.array([own.sum(axis=1) for own in by_fare]), sum(by_fare)
        by_demand = self.weights[:, 0, 0] @ summed[0]
        by_demand[[DEMAND, REVENUE, BENEFIT]] = own.sum(axis=0)
        by_demand[self.segment_demand], by_demand[self.segment_revenue] = own[:, 0], own[:, 1]
        rise_slopes = None
        if self.limits_rises:
            rise_slopes = summed[1] / self.paid_today[:, None] - rises[:, None] * summed[0]
            rise_slopes /= demand[:, None]
        return Point(fares, totals, by_pair, rises, by_demand, rise_slopes)

    def curvature(self, fares):
        return sum(own.curvature(fares) for own in self.segments) / self.money
