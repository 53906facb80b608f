"""The local solver and the KKT check alone, on problems with known answers."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse import csr_array

from farekern.optimise.local import kkt, trust_region
from farekern.optimise.local.interface import Curvature, Rows
from farekern.optimise.local.nlopt import AUGLAG, SLSQP, Run
from farekern.optimise.local.quadratic import Quadratic, convexified
from farekern.optimise.local.region import Region
from farekern.optimise.local.trust_region import LocalSolver
from farekern.support.matrices import NO_KINKS, Kinks, dense, entries_of, is_sparse

WAYS = {
    "newton": (None, False),
    "sparse": (None, True),
    "slsqp": (SLSQP, False),
    "auglag": (AUGLAG, False),
}
each_way = pytest.mark.parametrize("way", WAYS)


class Smooth:
    """A programme of functions that each return a value, a gradient and a Hessian."""

    def __init__(self, functions, objectives, sparse):
        self.functions, self.objectives = functions, objectives
        self.matrix = csr_array if sparse else np.array

    def parts(self, x):
        return [np.array(p, float) for p in zip(*(f(x) for f in self.functions), strict=True)]

    def evaluate(self, x, like):
        values, jacobian, _ = self.parts(x)
        rows = Rows(np.arange(len(values)), values, self.matrix(jacobian))
        return SimpleNamespace(x=x, rows=rows, levels=values, sizes=np.ones(len(values)))

    def tighten(self, point, by):
        return point

    def curvature(self, point, like, multipliers, reach):
        hessian = np.tensordot(multipliers, self.parts(point.x)[2], 1)
        return Curvature(self.matrix(hessian), NO_KINKS)


def dome(centre, top=0.0, steepness=1.0):
    def function(x):
        off = x - centre
        return top - steepness * off @ off, -2 * steepness * off, -2 * steepness * np.eye(len(x))

    return function


def total(x):
    return x.sum(), np.ones(len(x)), np.zeros((len(x), len(x)))


def saddle(point):
    x, y = point
    return -(x**2) + y**2 - y**4 / 2, [-2 * x, 2 * y - 2 * y**3], np.diag([-2, 2 - 6 * y**2])


def solve(way, functions, start, objectives=1, lower=-10.0, fixed_sum=(), known=()):
    (method, sparse), ones = WAYS[way], np.ones(len(start))
    rules, limits = entries_of(np.ones((len(fixed_sum), len(start)))), np.array(fixed_sum, float)
    region = Region(ones * lower, ones * 10, rules, limits, limits, unit=ones, weight=ones)
    programme = Smooth(functions, objectives, sparse)
    start = programme.evaluate(np.array(start, float), None)
    return LocalSolver(programme, region, method).solve(start, known=known)


def near(expected):
    return pytest.approx(expected, abs=1e-5)


@each_way
def test_an_active_bound_and_an_equality_rule(way):
    found = solve(way, [dome([3, 2, -1])], [0.5, 0.5, 2], lower=0, fixed_sum=[3])
    assert found.proven
    assert found.point.x == near([2, 1, 0])
    assert found.value == near(-3)
    # The gradient there is (2, 2, -2), and the multipliers cancel it.
    assert found.multipliers.rules == near([-2])
    assert found.multipliers.bounds == near([0, 0, 4])


@each_way
@pytest.mark.parametrize("start", [[0.3, -0.8], [-3, 4]], ids=["inside", "outside"])
def test_a_curved_constraint(way, start):
    found = solve(way, [total, dome([0, 0], top=2)], start)
    assert found.proven
    assert found.point.x == near([1, 1])
    assert found.multipliers.by_function == near([1, 0.5])


@each_way
def test_the_least_of_two_objectives(way):
    found = solve(way, [dome([1, 0]), dome([-2, 0], steepness=4)], [3, 2], objectives=2)
    assert found.proven
    assert found.point.x == near([-1, 0])
    assert found.value == near(-4)
    assert found.multipliers.by_function == near([2 / 3, 1 / 3])


@each_way
def test_a_start_on_a_saddle_is_left(way):
    found = solve(way, [saddle], [0, 0])
    assert found.proven
    assert abs(found.point.x) == near([0, 1])
    assert found.value == near(0.5)


@pytest.mark.parametrize("way", ["newton", "sparse"])
def test_a_variable_that_changes_nothing_stays_where_it_is(way):
    def of_the_first(x):
        return 1 - (x[0] - 8) ** 4, [-4 * (x[0] - 8) ** 3, 0], np.diag([-12 * (x[0] - 8) ** 2, 0])

    found = solve(way, [of_the_first], [0.5, 0.1], lower=0)
    assert found.proven
    assert found.point.x == pytest.approx([8, 0.1], abs=0.01)


def peak_and_slope(x):
    """A high, narrow peak at 6, and a low maximum on the bound at 0."""
    off, slope = x[0] - 6, np.exp(-x[0])
    peak = 100 * np.exp(-(off**2))
    return peak + slope, [-2 * off * peak - slope], [[(4 * off**2 - 2) * peak + slope]]


@each_way
def test_a_solve_ends_at_a_known_optimum_only_from_below(way):
    low = solve(way, [peak_and_slope], [0.5], lower=0)
    assert low.point.x == near([0])
    assert solve(way, [peak_and_slope], [1], lower=0, known=[low]) is low
    # A line search from the peak's steep side overshoots as far as the bound.
    found = solve(way, [peak_and_slope], [6.7], lower=0, known=[low])
    assert found.point.x == pytest.approx([6], abs=1e-4)


class Valley(Smooth):
    """A dome at 0, which turns up by `jump` at x = 0.1."""

    def __init__(self, jump, sparse):
        def function(x):
            value, slope, bend = dome([0])(x)
            return value + jump * max(x[0] - 0.1, 0), slope + jump * (x > 0.1), bend

        super().__init__([function], 1, sparse)
        self.jump = jump

    def curvature(self, point, like, multipliers, reach):
        kinks = Kinks(entries_of(np.ones((1, 1))), point.x - 0.1, multipliers * self.jump)
        return super().curvature(point, like, multipliers, reach)._replace(kinks=kinks)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize(("jump", "best"), [(1.0, 0.5), (0.3, 0.0)])
def test_a_kink_that_turns_up_is_crossed_if_the_far_side_is_higher(sparse, jump, best):
    one, programme = np.ones(1), Valley(jump, sparse)
    region = Region(-one, one, entries_of(np.ones((0, 1))), one[:0], one[:0], unit=one, weight=one)
    found = LocalSolver(programme, region, None).solve(programme.evaluate(-0.2 * one, None))
    assert found.proven
    assert found.point.x == near([best])


@each_way
def test_an_infeasible_problem_is_not_proven(way):
    found = solve(way, [total, dome([-2, 0], top=1), dome([2, 0], top=1)], [1, 1])
    assert not found.proven
    assert not found.feasible
    assert 3 - 1e-9 <= found.violation < np.inf  # the least is halfway between the two discs


def refined(functions, start, lower=-10.0):
    ones, none = np.ones(len(start)), np.empty(0)
    region = Region(ones * lower, ones * 10, entries_of(np.empty((0, 2))), none, none, ones, ones)
    programme = Smooth(functions, 1, False)
    return LocalSolver(programme, region, SLSQP).refine(programme.evaluate(np.array(start), None))


def test_the_active_set_gives_the_last_digits_and_the_multipliers():
    found = refined([total, dome([0, 0], top=2)], np.sqrt([1.05, 0.95]))
    assert found.point.x == pytest.approx([1, 1], abs=1e-6)
    assert found.multipliers.rows == pytest.approx([1, 0.5])


@pytest.mark.parametrize(
    ("functions", "start", "lower"),
    [
        ([saddle], [0.01, 0.0], -10.0),
        ([total, dome([0, 0], top=2)], [-1.0, -1.0], -10.0),
        ([dome([0.2, 0.2])], [0.0, 0.2], 0.0),
        ([dome([1, 1]), dome([0, 0], top=1.9)], [0.9, 0.9], -10.0),
    ],
    ids=["saddle", "minimum", "a bound that should be left", "a limit that comes to bind"],
)
def test_the_active_set_vouches_for_nothing_else(functions, start, lower):
    assert refined(functions, start, lower) is None


def test_an_interrupt_inside_auglag_stays_an_interrupt(monkeypatch):
    calls = []

    def interrupted_run(evaluate, *rest):
        def interrupted(x):
            calls.append(x)
            if len(calls) == 3:
                raise KeyboardInterrupt
            return evaluate(x)

        return Run(interrupted, *rest)

    monkeypatch.setattr(trust_region, "Run", interrupted_run)
    with pytest.raises(KeyboardInterrupt):
        solve("auglag", [total, dome([0, 0], top=2)], [0.3, -0.8])
    assert len(calls) == 3


def residuals(multipliers, levels=(0, 1), gain=(1, 2), floor=-np.inf):
    """Two rows, level − v₀ − 2 v₁ ≥ 0, and a floor under v₁."""
    rows = np.array([[-1.0, -2.0], [-1.0, -2.0]])
    row_limits = np.array([np.negative(levels), [np.inf, np.inf]])
    limits = np.array([[-np.inf, floor], [np.inf, np.inf]])
    problem = Quadratic(np.zeros((2, 2)), np.array(gain, float), rows, row_limits, limits)
    return kkt.residuals(problem, np.array(multipliers, float))


def test_a_kkt_point_is_accepted():
    assert residuals([1, 0]) == (0, 0, 0)
    assert residuals([1, 0]).met


def test_a_bound_takes_up_only_a_slope_toward_it():
    assert residuals([1, 0], gain=(1, -5), floor=0).met
    assert not residuals([1, 0], gain=(1, 5), floor=0).met
    assert not residuals([1, 0], gain=(1, -5), floor=-0.1).met


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ({"multipliers": [1.5, 0]}, (0, 1, 0)),
        ({"multipliers": [-1, 0], "gain": (-1, -2)}, (0, 2, 0)),
        ({"multipliers": [0.75, 0.25]}, (0, 0, 0.25)),
        ({"multipliers": [1, 0], "levels": (0, -0.01)}, (0.01, 0, 0)),
    ],
    ids=["wrong size", "wrong sign", "on a slack row", "violated row"],
)
def test_other_points_are_refused(case, expected):
    found = residuals(**case)
    assert found == pytest.approx(expected)
    assert not found.met
    assert found.feasible == (expected[0] == 0)


@pytest.mark.parametrize("kind", [np.array, csr_array])
@pytest.mark.parametrize(
    ("diagonal", "negative"),
    [([4, 3, 5, 6, 4], 0), ([4, -3, 5, -6, 4], 2), ([-4, -3, -5, -6, -4], 5)],
)
def test_convexified(kind, diagonal, negative):
    matrix = np.diag(np.array(diagonal, float))
    matrix[0, 1:] = matrix[1:, 0] = [1, -0.5, 0.7, 0.2]  # an arrow, which a sparse LU reorders
    positive, turned = convexified(kind(matrix))
    assert is_sparse(positive) == (kind is csr_array)
    positive, turned = dense(positive), dense(turned)
    assert np.linalg.eigvalsh(positive).min() > 0
    assert turned.shape == (5, negative)
    assert positive - turned @ turned.T == pytest.approx(matrix, abs=1e-7)


@pytest.mark.parametrize("kind", [np.array, csr_array])
def test_a_singular_matrix_is_made_definite(kind):
    matrix = np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 0]])
    positive, turned = map(dense, convexified(kind(matrix)))
    assert np.linalg.eigvalsh(positive).min() > 0
    assert turned.shape == (3, 0)
    assert positive == pytest.approx(matrix, abs=1e-7)
