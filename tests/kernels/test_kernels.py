"""The kernels: their functions, their two paths, their threads and their vectors."""

from dataclasses import replace
from decimal import Decimal
from itertools import pairwise

import numpy as np
import pytest

import farekern
from farekern.problem import engine_of
from farekern_kernels import launch, layout
from farekern_kernels.affine import LARGEST_EXPONENT, LEAST_EXPONENT
from farekern_kernels.elementary import exp, log, log1p
from farekern_kernels.jit import kernel
from farekern_kernels.routes import add_loads, build_routes, sum_along_paths
from farekern_kernels.simd import LANES, load, store
from farekern_kernels.threads import useful_threads
from tests.helpers.agreement import assert_agree, both
from tests.helpers.cities import moved, scenario_with, small_city
from tests.helpers.naive import Naive, lemma2
from tests.helpers.processes import in_new_process


@kernel
def apply_elementary(table):
    for at in range(0, table.shape[1], LANES):
        store(table, 0, at, exp(load(table, 0, at)))
        store(table, 1, at, log(load(table, 1, at)))
        store(table, 2, at, log1p(load(table, 2, at)))


def elementary(name, x):
    table = np.ones((3, len(x) + -len(x) % LANES))
    row = table[["exp", "log", "log1p"].index(name), : len(x)]
    row[:] = x
    apply_elementary(table)
    return row


EXACT = {
    "exp": Decimal.exp,
    "log": Decimal.ln,
    "log1p": lambda x: (1 + x).ln() if x > 1e-9 else x - x * x / 2,
}


@pytest.mark.parametrize(
    ("name", "x", "ulps"),
    [
        ("exp", np.linspace(-708, 709, 2001), 1.5),
        ("exp", np.linspace(-1.1, 1.1, 2001), 1.5),
        ("log", np.geomspace(3e-308, 1e308, 2001), 3),
        ("log", np.linspace(0.4, 3, 2001), 3),
        ("log", 1 + np.arange(-50, 50) * 2.0**-52, 3),
        ("log1p", np.geomspace(1e-300, 1e300, 2001), 3),
        # Just above 0.414, the rounding of 1 + x alone is worth up to 1.4 ulp of the result.
        ("log1p", np.append(np.linspace(0, 2, 2001), np.linspace(0.4139, 0.4143, 500)), 4),
    ],
)
def test_elementary_functions_are_right_to_a_few_ulp(name, x, ulps):
    exact = [EXACT[name](Decimal(value)) for value in x]
    errors = [
        float(abs(Decimal(found) - want) / Decimal(np.spacing(abs(float(want)))))
        for found, want in zip(elementary(name, x), exact, strict=True)
    ]
    assert max(errors) <= ulps


def test_exp_underflows_to_zero():
    assert elementary("exp", [0, -708.1, -1e5, -1e300, -np.inf]).tolist() == [1, 0, 0, 0, 0]


def market_of(scenario, city=None):
    return engine_of(farekern.load(scenario, instance=city or small_city())).market()


def run(market, fares, *, affine, riders=None, request=None):
    pricing = market.groups[0].pricing
    work = (pricing.prices(fares), pricing.program, riders or market.groups[0].riders)
    return launch.sum_totals(fares, *work, request or market._totals_only, affine=affine, threads=1)


def with_log_odds(market, fixed, per_trip):
    rows = np.ones_like(market.groups[0].riders.rows)
    rows[layout.ODDS_FIXED], rows[layout.ODDS_PER_TRIP] = fixed, per_trip
    return market.groups[0].riders._replace(rows=rows)


@pytest.fixture
def general_runs(monkeypatch):
    """A list that grows whenever the general kernel runs."""
    calls, real = [], launch.general_blocks
    monkeypatch.setattr(launch, "general_blocks", lambda *args: calls.append(real(*args)))
    return calls


@pytest.mark.parametrize("affine", [True, False], ids=["affine", "general"])
def test_the_series_is_the_dilogarithm_and_has_no_jump(affine, general_runs):
    market = market_of(scenario_with(1, mu=1, trip_weights=[1]))

    def series(z):
        riders = with_log_odds(market, np.resize(z, len(market.rows)), 0)
        return run(market, np.zeros(2), affine=affine, riders=riders).by_row[layout.LEMMA2][
            : len(z)
        ]

    near, far = np.linspace(-2, 2, 101), np.linspace(-200, 200, 101)
    np.testing.assert_allclose(series(near), lemma2(near), rtol=0, atol=4e-15)
    # The reference loses digits where it adds a small e^z to 1.
    np.testing.assert_allclose(series(far), lemma2(far), rtol=1e-12)
    z = np.array([-1e-12, -1e-15, -1e-300, 0, 1e-300, 1e-15, 1e-12])
    np.testing.assert_allclose(series(z), np.pi**2 / 12 + z * np.log(2), rtol=0, atol=2e-15)
    assert bool(general_runs) != affine


def assert_same_sums(found, expected):
    # Slopes of revenue are differences of large sums, so they are judged beside their neighbours.
    floor = 1e-12 * np.abs(expected.measures[:, 1:]).max(axis=1, keepdims=True)
    gap = np.abs(found.measures - expected.measures)
    assert (gap <= 1e-12 * np.abs(expected.measures) + floor).all()
    np.testing.assert_allclose(found.by_row, expected.by_row, rtol=1e-12)
    np.testing.assert_allclose(found.by_ticket, expected.by_ticket, rtol=1e-12)


@pytest.mark.parametrize("counts", ["passengers", "trips"])
@pytest.mark.parametrize(
    ("tickets", "nest"),
    [(1, 1), (2, 1), (3, 1), (5, 1), (2, 0.3), pytest.param(4, 0.6, marks=pytest.mark.slow)],
)
def test_the_affine_kernel_agrees_with_the_general_one(tickets, nest, counts, general_runs):
    market = market_of(scenario_with(tickets, counts=counts, ticket_nest=nest))
    rng = np.random.default_rng(tickets)
    fares = market.tariff.listed * rng.uniform(0.5, 2, len(market.tariff.listed))
    weights, totals = rng.random((4, len(market.rows))), np.arange(4, dtype=np.int32)
    request = layout.Request(weights, totals, True)
    fast = run(market, fares, affine=True, request=request)
    assert not general_runs
    assert_same_sums(fast, run(market, fares, affine=False, request=request))
    np.testing.assert_allclose(fast.measures[4:, 0], (weights * fast.by_row).sum(axis=1), 1e-13)


@pytest.mark.parametrize("margin", [-1, 1], ids=["inside", "outside"])
@pytest.mark.parametrize(("first", "last"), [(1, 1), (-1, -1), (1, -1), (-1, 1), (0, 1), (-1, 0)])
def test_both_kernels_agree_at_the_edge_of_the_affine_range(first, last, margin, general_runs):
    market = market_of(scenario_with(2))
    edges = {1: LARGEST_EXPONENT + margin, 0: 0, -1: LEAST_EXPONENT - margin}
    fares = market.tariff.listed / 100  # these move no exponent by more than 0.05
    riders = with_log_odds(market, edges[first], (edges[last] - edges[first]) / 60)
    found = run(market, fares, affine=True, riders=riders)
    assert bool(general_runs) == (margin > 0)
    assert_same_sums(found, run(market, fares, affine=False, riders=riders))


def results_by_threads():
    city, found = farekern.synthetic_city(), {}
    for threads in (1, 2, 3, 7):
        problem = farekern.load(scenario_with(max_trips=68), instance=city, threads=threads)
        shares = useful_threads(len(city.pairs.km) * 68, threads)
        found[shares] = [engine_of(problem).travellers[0].odds_fixed.tolist()] + [
            problem.evaluate(fares, gradient=True).to_dict(detail=True)
            # The second sends one zone's blocks to the general kernel.
            for fares in ({"single[1]": 1.7}, {"single[2]": 1e3})
        ]
    return found


@pytest.mark.slow
def test_calibration_totals_and_slopes_have_the_same_bits_on_any_number_of_threads():
    found = in_new_process(results_by_threads, NUMBA_NUM_THREADS="7")
    same = {shares: results == found["1"] for shares, results in found.items()}
    assert same == dict.fromkeys("1237", True)


def lanes_and_sums():
    market = market_of(scenario_with(1))
    return LANES, market.sums(market.tariff.listed * 1.3).measures.tolist()


@pytest.mark.slow
def test_a_processor_without_wide_vectors_or_fused_multiply_add_agrees(tmp_path):
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    lanes, sums = in_new_process(lanes_and_sums, NUMBA_CACHE_DIR=str(tmp_path), **plain)
    assert lanes == 4
    np.testing.assert_allclose(sums, lanes_and_sums()[1], rtol=1e-11)


def tariff_of(tickets, fares, **demand):
    tariffs = {"today": {"tickets": tickets, "fares": fares}}
    return {"baseline": "today", "demand": demand, "tariffs": tariffs}


@pytest.mark.parametrize("nest", [1, 0.6], ids=["affine", "general"])
def test_many_fares_in_runs_that_split_vectors_and_blocks(nest):
    city = farekern.synthetic_city(districts=26, lines=6, arcs=100, pairs=603)
    rng = np.random.default_rng(0)
    zone, band = (rng.permutation(603) % count + 1.0 for count in (200, 3))
    city = replace(city, pairs=replace(city.pairs, attributes={"zone": zone, "band": band}))
    fares = {
        "single": {str(key): rng.uniform(1, 3) for key in range(1, 201)},
        "monthly": {"1": 30.0, "2": 41.0, "3": 55.0},
    }
    tickets = {"single": "single[zone] * trips", "monthly": "monthly[band]"}
    problem, naive = both(tariff_of(tickets, fares, max_trips=5, ticket_nest=nest), city)
    assert_agree(problem, naive, moved(naive.listed(), seed=1))


def test_more_tickets_than_the_affine_kernel_takes(general_runs):
    numbers = range(launch.MOST_AFFINE_TICKETS + 3)
    tickets = {f"t{n}": f"card{n} + single * trips / {n + 1}" for n in numbers}
    fares = {"single": 1.9} | {f"card{n}": 1 + 4.0 * n for n in numbers}
    problem, naive = both(tariff_of(tickets, fares))
    assert_agree(problem, naive, moved(naive.listed(), seed=2))
    assert general_runs


@pytest.mark.parametrize(
    ("formula", "fares"),
    [
        ("discount * single * trips", {"discount": 0.8, "single": 1.9}),
        ("single * single * trips / (1 + off)", {"single": 1.4, "off": 0.3}),
        ("min(board + per_km * km, top) * trips", {"board": 0.7, "per_km": 0.19, "top": 1.83}),
        ("max(per_km * km, least) * trips + least", {"per_km": 0.23, "least": 1.13}),
    ],
)
def test_prices_that_are_not_linear_in_the_fares(formula, fares):
    scenario = tariff_of({"odd": formula, "monthly": "monthly"}, fares | {"monthly": 41.0})
    problem, naive = farekern.load(scenario, instance=small_city()), Naive(small_city(), scenario)
    for seed in range(3):
        assert_agree(problem, naive, moved(naive.listed(), seed))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(("arcs", "longest"), [(1, 0), (1, 5), (3, 6), (40, 12)])
def test_routes_give_the_plain_sums_over_any_paths(arcs, longest, seed):
    """Random paths are empty, repeat arcs and each other, and part and meet again."""
    rng = np.random.default_rng(seed)
    pairs = 1 + seed**2
    origin = rng.integers(4, size=pairs, dtype=np.int32)
    if seed % 2:
        origin.sort()
    start = np.cumsum([0, *rng.integers(longest + 1, size=pairs)], dtype=np.int64)
    passed = rng.integers(arcs, size=start[-1], dtype=np.int32)
    uses = np.array([np.bincount(passed[a:b], minlength=arcs) for a, b in pairwise(start)])
    for array in (start, passed):  # as an instance holds them
        array.flags.writeable = False
    routes = build_routes(origin, start, passed)

    # Whole numbers add exactly in any order.
    demand, by_arc = (rng.integers(1, 10**6, size).astype(float) for size in (pairs, arcs))
    loads, by_pair = np.zeros(arcs), np.full(pairs, np.nan)
    add_loads(routes, demand, loads)
    sum_along_paths(routes, by_arc, by_pair)
    np.testing.assert_array_equal(loads, demand @ uses)
    np.testing.assert_array_equal(by_pair, uses @ by_arc)
