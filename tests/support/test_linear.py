"""The mixed-integer programmes alone, against brute force."""

from itertools import product

import numpy as np
import pytest
from scipy.sparse import csr_array

from farekern.optimise.local.region import Region
from farekern.support.linear import Choice, Effort, best_choice
from farekern.support.matrices import entries

SETS, EACH = 5, 4
AMPLE = Effort(gap=1e-9, columns=SETS * EACH, nodes=10_000, heuristics=True)


def knapsack(seed):
    """Take one item from each set, for the most worth within a weight. Return the best too."""
    weight = np.random.default_rng([seed, 0]).uniform(1, 9, (SETS, EACH))
    worth = weight + np.random.default_rng([seed, 1]).uniform(0, 1, (SETS, EACH))
    sets, room = np.repeat(np.arange(SETS), EACH), weight.mean() * SETS
    rows = np.vstack([worth.ravel(), -weight.ravel(), np.arange(SETS)[:, None] == sets])
    matrix = csr_array(np.column_stack([rows, -np.eye(len(rows), 1)]))
    row_limits = np.array([[0, -room, *[1] * SETS], [np.inf, np.inf, *[1] * SETS]])
    limits = np.column_stack([np.tile([[0.0], [1.0]], len(sets)), [-np.inf, np.inf]])
    ways = [(range(SETS), way) for way in product(range(EACH), repeat=SETS)]
    best = max(worth[way].sum() for way in ways if weight[way].sum() <= room)
    return Choice(matrix, row_limits, limits, sets), best


@pytest.mark.parametrize("seed", range(5))
def test_the_best_choice_is_found_also_with_columns_ruled_out(seed):
    choice, best = knapsack(seed)
    for least in (-np.inf, best - 0.01):
        amounts, exhausted = best_choice(choice, least, AMPLE)
        assert amounts[-1] == pytest.approx(best, abs=1e-6)
        assert exhausted
    assert best_choice(choice, best + 1e-4, AMPLE) == (None, True)


def test_a_search_that_leaves_columns_out_says_so():
    choice, _ = knapsack(0)
    assert not best_choice(choice, -np.inf, AMPLE._replace(columns=2)).exhausted


def test_so_does_one_whose_relaxation_takes_too_many_pivots(monkeypatch):
    monkeypatch.setattr("farekern.support.linear._MOST_PIVOTS", 1)
    assert best_choice(knapsack(0)[0], -np.inf, AMPLE) == (None, False)


def tied(ratio, constant=0.0):
    """x[1] = ratio × x[0] + constant."""
    rules, sides = entries([(0, [0, 1], [-ratio, 1.0])]), np.array([constant])
    return Region(np.zeros(2), np.full(2, np.inf), rules, sides, sides, np.ones(2), np.ones(2))


def test_the_nearest_point_on_the_steps_keeps_the_rules():
    found = tied(25.0).nearest(np.array([1.31, 33.0]), steps=np.array([0.1, 1.0]))
    assert found == pytest.approx([1.4, 35.0])
    assert tied(1.0, 0.5).nearest(np.array([1.0, 1.5]), steps=0.2) is None
