"""`evaluate_many` gives what a loop over `evaluate` does."""

import re

import numpy as np
import pytest

import farekern
from tests.helpers.cities import demo_scenario, small_city
from tests.helpers.tabulated import CASES, SEGMENTS, tabulated_city

NAMES = ("demand", "revenue", "benefit_lemma2", "benefit_logsum", "passenger_km", "car_km")


def around(problem, tariff=None, count=9):
    listed = np.array([*problem.evaluate(tariff=tariff).fares.values()])
    factors = 3 ** np.random.default_rng(0).uniform(-2, 2, (count, len(listed)))
    return listed * np.vstack([factors, np.outer([0, 300, 1e6], np.ones(len(listed)))])


@pytest.mark.slow
@pytest.mark.parametrize("cost", [False, True])
@pytest.mark.parametrize(
    ("scenario", "instance", "tariff"),
    [
        (demo_scenario(), tabulated_city, "reduced"),
        (demo_scenario(), tabulated_city, "distance"),
        (demo_scenario(segments=SEGMENTS), small_city, None),
        (demo_scenario(benefit="lemma2-plain"), tabulated_city, None),
        (CASES["damped segments"], tabulated_city, None),
        (CASES["product of fares"], tabulated_city, None),
    ],
)
def test_each_point_is_as_evaluate_gives_it(scenario, instance, tariff, cost):
    problem = farekern.load(scenario, instance())
    points = around(problem, tariff)
    many = problem.evaluate_many(points, tariff=tariff, gradient=True, cost=cost)
    assert [*many.to_dict()] == [*NAMES, *["cost"] * cost]
    for at, fares in enumerate(points.tolist()):
        named = dict(zip(many.fare_names, fares, strict=True))
        one = problem.evaluate(named, tariff=tariff, gradient=True)
        assert (many.tariff, many.fare_names) == (one.tariff, tuple(one.fares))
        for name, column in many.to_dict().items():
            assert column[at] == pytest.approx(getattr(one, name), rel=1e-10, abs=0), name
        for name in NAMES:
            slopes = np.array([*one.gradient[name].values()])
            assert abs(many.gradient[name][at] - slopes).max() <= 1e-9 * abs(slopes).max(), name


@pytest.mark.parametrize("cost", [False, True])
def test_a_point_depends_neither_on_the_others_nor_on_the_threads(cost):
    one, three = (farekern.load(demo_scenario(), tabulated_city(), threads=n) for n in (1, 3))
    points = around(one, count=40)
    together = three.evaluate_many(points, cost=cost)
    assert together.gradient is None
    for at in (0, 17, 42):
        alone = one.evaluate_many(points[[at]], cost=cost, gradient=True)
        assert all(alone.to_dict()[n] == own[at] for n, own in together.to_dict().items())


@pytest.fixture(scope="module")
def problem():
    return farekern.load(demo_scenario(), tabulated_city())


def test_any_kind_of_table_will_do(problem):
    points = np.array([[1, 2, 30, 40], [2, 3, 50, 60]])
    wanted = problem.evaluate_many(points.astype(float)).revenue.tolist()
    wide = np.repeat(points.astype(np.float32), 2, axis=1)
    named = dict(reversed([*zip(problem.evaluate().fares, points.T, strict=True)]))
    for given in (points, points.tolist(), np.asfortranarray(points), wide[:, ::2], named):
        assert problem.evaluate_many(given).revenue.tolist() == wanted


def test_named_columns_leave_the_other_fares_as_listed(problem):
    found = problem.evaluate_many({"monthly[2]": [40, 60], "single.1": 1.5})
    assert found.fares.tolist() == [[1.5, 2.2, 32.5, 40], [1.5, 2.2, 32.5, 60]]


@pytest.mark.parametrize("none", [[], np.empty((0, 4))])
def test_no_points_give_empty_arrays(problem, none):
    found = problem.evaluate_many(none, gradient=True, cost=True)
    assert (found.demand.shape, found.cost.shape) == ((0,), (0,))
    assert found.gradient["revenue"].shape == (0, 4)


@pytest.mark.parametrize(
    ("fares", "words"),
    [
        ({"single[1]": [1], "single[ 1 ]": [2]}, "the same fare"),
        ([1, 2, 30, 40], "shape (points, 4), not (4,)"),
        (np.ones((4, 7)), "(single[1], single[2], monthly[1], monthly[2])"),
        ([[1, 2, 30, 40], [1, -2, 30, 40]], "point 1: the fare single[2] must be a number from 0"),
        ([[1, 2, np.nan, 40]], "point 0: the fare monthly[1]"),
        (np.ma.masked_equal([[1, 2, 30, 40]], 40), "point 0: the fare monthly[2]"),
        ([[1, 2, 30, 40], [1, 2]], "a table of numbers"),
        ([["1", "2", "30", "40"]], "a table of numbers"),
        (np.array([[1, 2, 30, "40"]], object), "a table of numbers"),
        (np.ones((1, 4), bool), "a table of numbers"),
        ({"singel[1]": [1]}, "has no fare 'singel[1]'"),
        ({"single[1]": [1], "single[2]": [1, 2]}, "columns of one length"),
    ],
)
def test_bad_fares_are_named(problem, fares, words):
    with pytest.raises(farekern.InputError, match=re.escape(words)):
        problem.evaluate_many(fares)


@pytest.mark.parametrize("instance", [small_city, tabulated_city])
def test_a_price_that_is_not_finite_names_its_point(instance):
    tariff = {"fares": {"base": 30, "by": 2}, "tickets": {"pass": "base / by"}}
    problem = farekern.load({"tariffs": {"flat": tariff}}, instance())
    with pytest.raises(farekern.InputError, match=r"point 1: .* no finite price"):
        problem.evaluate_many([[30, 2], [30, 0]])
