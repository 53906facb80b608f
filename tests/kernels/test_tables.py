"""Tables against the naive reference and the direct kernels, and when they are chosen."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import farekern
from farekern.model import tables as tables_module
from farekern.model.derivatives import second_order
from farekern.optimise import evaluators
from farekern.problem import engine_of
from farekern_kernels.layout import Request
from farekern_kernels.simd import LANES
from tests.helpers.cities import MODELS, demo_scenario, repeated, small_city
from tests.helpers.naive import TOTALS
from tests.helpers.naive_policy import Policy
from tests.helpers.processes import in_new_process
from tests.helpers.tabulated import CASES, scenario, tabulated_city
from tests.helpers.two_peaks import pass_scenario, two_kinds_of_rider


@cache
def loaded(case):
    return farekern.load(CASES[case], tabulated_city(), threads=1)


def tabulated(tables, fares, stack=None):
    stack = stack or tables.totals_only
    return tables.sums(fares[None], stack, True, (1, 1 + len(fares))).sum(axis=0)[0, 0]


@pytest.mark.slow_but_first
@pytest.mark.parametrize("case", CASES)
def test_totals_are_right_from_free_travel_far_into_the_tail(case):
    engine, naive = engine_of(loaded(case)), Policy(tabulated_city(), CASES[case])
    tariff, least = engine.market().tariff, np.inf
    for factor in (0, 0.05, 1, 4, 33, 150):
        fares = tariff.listed * factor * np.linspace(0.9, 1.1, len(tariff.listed))
        sums = naive.by_pair(dict(zip(tariff.fare_names, fares, strict=True)))
        found, wanted = tabulated(engine.tables(), fares)[:, 0], [sums[n].sum() for n in TOTALS]
        np.testing.assert_allclose(found, wanted, rtol=2e-11)
        least = min(least, wanted[0])
    assert least < 1e-2 * tabulated_city().pairs.transit.sum()


@pytest.mark.parametrize("factor", [0.1, 1.2, 9, 60])
@pytest.mark.parametrize("case", CASES)
def test_cuts_slopes_hessians_and_loads_are_those_of_the_direct_kernels(case, factor):
    market, tables = engine_of(loaded(case)).market(), engine_of(loaded(case)).tables()
    rng, count = np.random.default_rng(0), len(market.tariff.listed)
    fares, cuts = market.tariff.listed * factor, rng.uniform(-1, 1, (2, len(market.rows))).clip(0)
    fares *= rng.uniform(0.8, 1.2, count)
    stack = tables.stack([tables.measure(cut) for cut in cuts])
    direct = market.sums(fares, Request(cuts, np.zeros(2, np.int32), True))
    for found, wanted in zip(tabulated(tables, fares, stack), direct.measures, strict=True):
        assert found[0] == pytest.approx(wanted[0], rel=2e-11)
        np.testing.assert_allclose(found[1:], wanted[1:], atol=2e-10 * abs(wanted[1:]).max())
    by_pair = direct.by_row[0, market.rows.row_of_pair]
    np.testing.assert_allclose(tables.demand_by_pair(fares), by_pair, rtol=1e-12, atol=1e-150)
    for measure in np.eye(6):
        mixes = np.outer(rng.uniform(0.5, 1, len(market.groups)), measure)
        weights = np.repeat(mixes[:, :4, None], len(market.rows), axis=2)
        weights[:, 0] += mixes[:, 4:] @ cuts
        found, wanted = (
            own.hessian.matrix((count, count), False)
            for own in (
                tables.second_order(fares, stack, mixes),
                second_order(market, fares, weights),
            )
        )
        np.testing.assert_allclose(found, wanted, atol=1e-9 * abs(wanted).max())


def test_the_worst_case_is_many_copies_of_one_pair_with_one_number_of_trips():
    """No error cancels against another there."""
    alike = repeated(two_kinds_of_rider(), 2000)
    problem = farekern.load(pass_scenario(demand={"trip_weights": [1]}), alike)
    engine, passes = engine_of(problem), np.linspace(0, 900, 1201)
    for fare in passes[:, None]:
        wanted = engine.market().sums(fare).measures[:, 0]
        np.testing.assert_allclose(tabulated(engine.tables(), fare)[:, 0], wanted, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("instance", "overrides", "tariff"),
    [
        (small_city, {}, "zones"),
        (tabulated_city, {}, "distance"),
        (tabulated_city, {"demand.mu": 5}, "zones"),
        (tabulated_city, {"baseline": "distance", "demand.cost_damping": 0.3}, "zones"),
    ],
    ids=["few pairs", "a class for each pair", "extreme utilities", "a damping for each pair"],
)
def test_where_tables_would_not_serve_there_are_none(instance, overrides, tariff):
    problem = farekern.load(demo_scenario(), instance(), overrides)
    assert engine_of(problem).tables(tariff) is None
    assert problem.solve("max-r", tariff=tariff).status == "optimal"


def test_their_size_follows_the_range_of_utilities_and_not_the_pairs():
    sizes = [
        engine_of(farekern.load(demo_scenario(), own)).tables().totals_only[0].size
        for own in (tabulated_city(), farekern.synthetic_city())
    ]
    assert sizes[1] < 1.3 * sizes[0] < 6830 * 60 / 10


@pytest.mark.slow
@pytest.mark.parametrize("case", ["plain", "cap and nest", "damped segments"])
def test_solves_agree_with_those_without_tables_and_report_direct_totals(case, monkeypatch):
    steered = [loaded(case).solve(model) for model in MODELS]
    for found in steered:
        direct = loaded(case).evaluate(found.fares).to_dict(detail=True)
        assert {
            n: v for n, v in found.to_dict(detail=True).items() if n in direct and n != "notes"
        } == {n: v for n, v in direct.items() if n != "notes"}
    monkeypatch.setattr(tables_module, "LEAST_SAVING", 1e9)
    problem = farekern.load(CASES[case], tabulated_city(), threads=1)
    assert engine_of(problem).tables() is None
    for found in steered:
        wanted = problem.solve(found.model)
        assert found.status == wanted.status
        assert (found.objective or found.subsidy_needed) == pytest.approx(
            wanted.objective or wanted.subsidy_needed, rel=1e-8
        )


@pytest.mark.slow
@pytest.mark.parametrize(("bands", "step"), [(60, None), (21, 0.05)])
def test_a_large_city_has_tables_for_many_fares_too(bands, step, monkeypatch):
    large = farekern.synthetic_city(districts=150, lines=40, arcs=1500, pairs=21_000)
    rank = np.argsort(np.argsort(large.pairs.km, kind="stable"))
    zones = {"zone": 1.0 + rank * bands // len(rank)}
    large = replace(large, pairs=replace(large.pairs, attributes=zones))
    singles = {str(1 + zone): 1.2 + zone / 50 for zone in range(bands)}
    fares = {"single": singles, "monthly": {zone: 22 * fare for zone, fare in singles.items()}}
    content = scenario({"single": "single[zone] * trips"}, fares) | {"subsidy": "today"}
    content["tariffs"]["today"] |= {"max_rise": 1.0} | ({"steps": {"single": step}} if step else {})
    found = []
    for saving in (tables_module.LEAST_SAVING, 1e9):
        monkeypatch.setattr(tables_module, "LEAST_SAVING", saving)
        problem = farekern.load(content, large)
        found.append([problem.solve(model) for model in ("max-r", "max-p" if step else "max-d")])
        assert engine_of(problem)._context(None).tabulated == (saving < 1e9)
    for steered, direct in zip(*found, strict=True):
        assert steered.status == direct.status == "optimal"
        assert steered.objective == pytest.approx(direct.objective, rel=1e-6)


def test_tables_that_mislead_do_not_decide_the_answer():
    problem = farekern.load(CASES["plain"], tabulated_city(), threads=1)
    table = engine_of(problem).tables().totals_only[0]
    table *= np.linspace(0.99, 1.01, table.size)
    found, wanted = problem.solve("max-d"), loaded("plain").solve("max-d")
    assert found.status == "optimal"
    assert found.fares == pytest.approx(wanted.fares, rel=1e-5)


def test_a_solve_reads_all_pairs_with_their_benefits_once(monkeypatch):
    calls, real = [], evaluators.DirectState.__init__
    monkeypatch.setattr(evaluators.DirectState, "__init__", lambda *a: calls.append(real(*a)))
    assert farekern.load(demo_scenario(), tabulated_city()).solve("max-b").status == "optimal"
    assert len(calls) == 1


def test_what_was_solved_before_changes_no_bit():
    used = farekern.load(demo_scenario(), tabulated_city())
    after = [used.solve(model).to_dict() for model in MODELS[::-1]][::-1]
    assert after == [
        farekern.load(demo_scenario(), tabulated_city()).solve(m).to_dict() for m in MODELS
    ]


def results_by_threads():
    large = farekern.synthetic_city(districts=150, lines=40, arcs=1500, pairs=21_000)
    points, found = np.random.default_rng(0).uniform(0, 40, (2000, 4)), []
    for threads in (1, 2, 5):
        problem = farekern.load(demo_scenario(), large, threads=threads)
        many = problem.evaluate_many(points, gradient=True)
        found.append([problem.solve("max-d").to_dict(), many.car_km.tolist()])
        found[-1].append(many.gradient["benefit_lemma2"].tolist())
    return found


@pytest.mark.slow
def test_the_number_of_threads_changes_no_bit():
    first, *others = in_new_process(results_by_threads, NUMBA_NUM_THREADS="5")
    assert others == [first, first]


def lanes_and_sums():
    engine = engine_of(loaded("cap and nest"))
    fares, tables = engine.market().tariff.listed * 1.3, engine.tables()
    return LANES, [*tabulated(tables, fares).ravel().tolist(), tables.demand_by_pair(fares).sum()]


@pytest.mark.slow
def test_narrower_vectors_agree(tmp_path):
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    lanes, sums = in_new_process(lanes_and_sums, NUMBA_CACHE_DIR=str(tmp_path), **plain)
    assert lanes == 4
    np.testing.assert_allclose(sums, lanes_and_sums()[1], rtol=1e-10)
