"""Equations (2) to (8) for one segment, as plain loops. They are compiled, since a search makes
thousands of calls on arrays too small for NumPy to be quick."""

from math import exp, log, log1p, pi

import numpy as np
from numba import njit

# -Li2(1 - e^u) = u + u²/4 + u³ (1/36 - u²/3600 + ...), by Bernoulli's numbers. The last is first.
ODD_TERMS = (7 / 6 / 1307674368000, -691 / 2730 / 6227020800, 1 / 526901760)
ODD_TERMS += (-1 / 10886400, 1 / 211680, -1 / 3600, 1 / 36)


@njit(cache=True, error_model="numpy")
def pair_sums(parts, uncapped, free_odds, mu, counted, people, tickets, nest, lemma2):
    """Return each pair's demand, revenue and benefit, their slopes by part, and revenue's bend.

    parts      (pairs, pieces, 2)  the price of a period and of a trip: each ticket's, then
                                   perhaps the first ticket's cap
    uncapped   (pairs,)            the most trips below the cap; if negative, the prices decide
    free_odds, mu, counted, people   (pairs, trip counts)
    """
    pairs, pieces, _ = parts.shape
    sums, slopes = np.zeros((3, pairs)), np.zeros((pairs, 3, pieces, 2))
    bend, prices, split = np.zeros((pairs, pieces, 2)), np.zeros(pieces), np.zeros(tickets)
    for pair in range(pairs):
        for j in range(mu.shape[1]):
            k, m, heads = j + 1.0, mu[pair, j], people[pair, j]
            for piece in range(pieces):
                prices[piece] = parts[pair, piece, 0] + k * parts[pair, piece, 1]
            at_cap = pieces > tickets and (
                prices[tickets] < prices[0] if uncapped[pair] < 0 else k > uncapped[pair]
            )
            if at_cap:
                prices[0] = prices[tickets]
            cheapest, odds, paid = prices[0], 0.0, 0.0
            for a in range(tickets):
                cheapest = min(cheapest, prices[a])
            for a in range(tickets):
                dearer = (prices[a] - cheapest) * m / nest
                split[a] = exp(-min(dearer, 200.0)) if dearer > 0 else 1.0
                odds += split[a]
                paid += split[a] * prices[a]
            paid /= odds
            z = free_odds[pair, j] - m * cheapest + (nest * log(odds) if tickets > 1 else 0.0)
            small = exp(-min(abs(z), 400.0))  # never 0, so that revenue ÷ demand has a value
            transit, u = (1.0 if z > 0 else small) / (1 + small), log1p(small)
            gain = logsum = max(z, 0.0) + u
            if lemma2:
                series = 0.0
                for term in ODD_TERMS:
                    series = series * u * u + term
                gain = u + u * u * (0.25 + u * series)
                gain = pi * pi / 6 + z * z / 2 - gain if z > 0 else gain
            sums[0, pair] += counted[pair, j] * transit
            sums[1, pair] += heads * transit * paid
            sums[2, pair] += heads * gain / m
            for a in range(tickets):
                share, piece = split[a] / odds, tickets if at_cap and a == 0 else a
                lost = m * ((1 - transit) * paid + (prices[a] - paid) / nest)
                by_price = (
                    -counted[pair, j] * m * transit * (1 - transit) * share,
                    heads * transit * share * (1 - lost),
                    -heads * share * (logsum if lemma2 else transit),
                )
                for total in range(3):
                    slopes[pair, total, piece, 0] += by_price[total]
                    slopes[pair, total, piece, 1] += by_price[total] * k
                rough = heads * m * transit * share * (1 + (1 - share) * 0.5 / nest)
                bend[pair, piece, 0] += rough
                bend[pair, piece, 1] += rough * k * k
    return sums, slopes, bend
