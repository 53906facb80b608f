"""round, floor and ceil give what decimal arithmetic gives, on every way to the totals."""

from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_UP, Decimal

import numpy as np
import pytest

import farekern
from farekern.cli.text import describe_evaluation
from farekern.problem import engine_of
from tests.helpers.cities import small_city
from tests.helpers.formulas import price
from tests.helpers.naive import Naive

WAYS = {"round": ROUND_HALF_UP, "floor": ROUND_FLOOR, "ceil": ROUND_CEILING}


def exactly(function, value, step):
    return float((value / Decimal(step)).quantize(1, WAYS[function]) * Decimal(step))


@pytest.mark.parametrize("function", WAYS)
@pytest.mark.parametrize("step", ["0.01", "0.05", "0.1", "0.25", "1", "10"])
def test_decimal_fares_round_as_on_paper(function, step):
    for level in ("1", "1.1", "1.15", "0.7", "2.5"):
        for fare in (Decimal(cents) / 100 for cents in range(0, 1000, 25)):
            got = price(f"{function}(a * {fare}, {step})", {"a": float(level)})
            assert got == exactly(function, Decimal(level) * fare, step), (level, fare)


def test_the_error_of_a_sum_of_links_is_no_further_kilometre():
    stops = ["A", "B", "C", "D"]
    city = farekern.build_instance(
        {"stop": stops},
        {"from": stops[:-1], "to": stops[1:], "km": [0.8, 1.6, 0.6], "minutes": [2, 3, 2]},
        {"line": ["1"], "stops": [stops], "capacity": [50], "cost_per_km": [1]},
        {"origin": ["A"], "destination": ["D"], "transit": [10]},
    )
    assert city.pairs.km[0] > 3
    for formula, value in [("ceil(km)", 3), ("ceil(km - 3)", 0), ("floor(6 - km)", 3)]:
        assert price(formula, city=city) == value
    assert price("ceil(km + 0.000001)", city=city) == 4
    assert price("floor(1e15 + km)", city=city) == 1e15 + 3


@pytest.mark.parametrize("formula", ["round(a, b)", "round(a, 0)", "floor(a, -1)", "ceil(a, 1, 2)"])
def test_a_step_is_a_number_above_0(formula):
    with pytest.raises(farekern.InputError, match="a plain number above 0"):
        price(formula)


@pytest.mark.parametrize("function", WAYS)
@pytest.mark.parametrize("inside", [False, True], ids=["by trip", "by period"])
def test_the_kernels_round_alike(function, inside):
    """Many of these sums lie on a step or half way, but for the error of floating point."""
    city = farekern.synthetic_city(districts=40, lines=12, arcs=200, pairs=1500)
    rounded = f"{function}(a * 1.5 * trips, 0.1)" if inside else f"{function}(a * 1.5, 0.1) * trips"
    sums = [
        exactly(function, Decimal("1.65") * k, "0.1")
        if inside
        else exactly(function, Decimal("1.65"), "0.1") * k
        for k in (1, 2, 3, 4)
    ]
    steps = np.diff(sums, prepend=0)
    typed = " + ".join(f"{step} * min(max(trips - {k}, 0), 1)" for k, step in enumerate(steps))
    tariffs = {
        "typed": {"tickets": {"t": typed}},
        "rounded": {"tickets": {"t": rounded}, "fares": {"a": 1.1}},
    }
    scenario = {"baseline": "typed", "tariffs": tariffs, "demand": {"max_trips": 4}}
    problem = farekern.load(scenario, city)
    want, got = problem.evaluate(), problem.evaluate(tariff="rounded", gradient=True)
    assert got.revenue == pytest.approx(want.revenue, rel=1e-12)
    assert got.gradient["revenue"] == {"a": 0}
    assert engine_of(problem).tables("rounded")
    many = problem.evaluate_many([[1.1]], tariff="rounded")
    assert many.revenue[0] == pytest.approx(want.revenue, rel=1e-9)


def test_a_rounded_baseline_can_be_calibrated_to_an_elasticity():
    tariff = {"tickets": {"t": "round(a * km, 0.05) * trips"}, "fares": {"a": 0.4}}
    scenario = {"tariffs": {"t": tariff}, "demand": {"elasticity": -0.3}}
    engine = engine_of(farekern.load(scenario, small_city()))
    less, more = (engine.dearer({"t": 1 + change}).demand for change in (-1e-4, 1e-4))
    assert np.log(more / less) / 2e-4 == pytest.approx(-0.3, rel=1e-5)


@pytest.mark.parametrize(
    "formula",
    [
        "round(a * km + b, 0.05) * trips",
        "ceil(a * (b + km) * trips, 0.5)",
        "(a * km + b) * trips",
        "(10 * a * km + floor(b, 0.1)) * trips",
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_printed_fares_give_the_same_prices(formula, seed):
    fares = dict(zip("ab", np.random.default_rng(seed).uniform(0.1, 1, 2).tolist(), strict=True))
    scenario = {"baseline": "t", "tariffs": {"t": {"tickets": {"t": formula}, "fares": fares}}}
    result = farekern.load(scenario, small_city()).evaluate()
    lines = describe_evaluation(result, result, detail=False).splitlines()
    printed = {
        words[0]: words[-1] for line in lines if (words := line.split()) and words[0] in fares
    }
    naive = Naive(small_city(), scenario)
    errors = abs(
        naive.prices({name: float(text) for name, text in printed.items()}) - naive.prices()
    )
    assert errors.max() == 0 if formula[0] != "(" else errors[..., 0].max() <= 0.005
    assert len(printed["a"]) <= (8 if formula[0] == "(" else 11)


def test_a_step_that_looks_like_a_number_of_decimals_is_noted():
    def notes(step):
        tariff = {"tickets": {"t": f"round(0.3 * km, {step}) * trips"}}
        return " ".join(farekern.load({"tariffs": {"t": tariff}}, small_city()).evaluate().notes)

    assert "multiples of 2, not to 2 decimals. For those, write round(…, 0.01)" in notes(2)
    assert "decimals" not in notes(0.05) + notes(10)
