"""Formulas mean what arithmetic says, and nothing else is accepted."""

import numpy as np
import pytest

import farekern
from tests.helpers.cities import grid_tables
from tests.helpers.formulas import price, tariff_of


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("a + b * trips", 23),
        ("(a + b) * trips", 35),
        ("12 / a / b - a - b", -3),
        ("-a * -b + --1", 7),
        (".5 + 2. + 1e1", 12.5),
        ("min(trips, b, 5) + max(a, b)", 6),
        ("ceil(trips / 5) * a", 4),
        ("ride[1] +\n ride['2']", 4),
    ],
)
def test_arithmetic(formula, value):
    assert price(formula) == value


@pytest.mark.parametrize("name", ["class", "pass", "lambda", "None", "in", "min", "größe"])
def test_a_fare_may_be_named_like_a_keyword(name):
    assert price(f"{name} * trips", {name: 2.0}) == 14


def test_text_attributes_pick_fares_from_nested_tables():
    tables = grid_tables(0)
    tables["od"]["class"] = np.where(tables["od"]["car_km"] > 3, "far out", "NA")
    city = farekern.build_instance(**tables)
    fares = {"pass": {"far out": {"1": 3.0, "2": 4.0}, "NA": {"1": 1.0}}}
    want = np.select([city.pairs.car_km > 5, city.pairs.car_km > 3], [4, 3], 1)
    assert np.array_equal(price("pass[class][zone]", fares, city=city), want)
    with pytest.raises(farekern.InputError, match="'class' must be a number"):
        price("class * trips", fares, city=city)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("", "found the end"),
        ("a ** 2", "character 4"),
        ("a.real", "found '.'"),
        ("a if b else 1", "found 'if'"),
        ("print(a)", "unknown function 'print'"),
        ("'text'", "expected a number"),
        ("mni(a, b)", "Did you mean 'min'"),
        ("a * trip", "Did you mean 'trips'"),
        ("ride[zon]", "Did you mean 'zone'"),
        ("per-km * km", "Rename 'per-km'"),
        ("ride", "table of fares"),
        ("a[zone]", "one fare"),
        ("min(a)", "two values"),
        ("1e999", "smaller number"),
        pytest.param("(" * 999 + "a" + ")" * 999, "nested", id="deep"),
    ],
)
def test_anything_else_is_refused(formula, message):
    with pytest.raises(farekern.InputError, match=message):
        tariff_of(formula)


def test_a_chain_gives_a_rule_for_each_link():
    rules = tariff_of(rules=("a <= b / 2 == 4",)).rules
    found = [(r.text, r.coefficients, r.constant, r.equality) for r in rules]
    assert found == [("a <= b / 2", {0: -1, 1: 0.5}, 0, False), ("b / 2 == 4", {1: -0.5}, 4, True)]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("a < b", "expected <="),
        ("a * b <= 1", "linear"),
        ("a / 0 <= 1", "zero"),
        ("a <= km", "only fares and numbers"),
        ("ride[zone] <= 3", "one member"),
    ],
)
def test_bad_rules(rule, message):
    with pytest.raises(farekern.InputError, match=message):
        tariff_of(rules=(rule,))
