"""Seeded mutations of what users type. FAREKERN_FUZZ=20 runs twenty times as many seeds."""

import ast
import math
import re
from dataclasses import fields, replace

import numpy as np
import pytest

import farekern
from farekern.cli.options import assignments
from farekern.model.formula import Name, parse_price
from farekern.model.scenario import _all_keys, read_scenario
from farekern.model.settings import Settings
from farekern.sweeps.plan import make_plan
from tests.helpers.fuzzing import NUMBERS, TINY, check_totals, fuzz, mutate

VALUES = [
    *map(float, NUMBERS.split()),
    *(None, True, "", "x", "km", "\0", "\ud800", b"x", 10**5000, 1j, [], {}, [0], [[1]], ["x"]),
    *({"x": 1}, {"x": {}}, {1}, range(10**30), np.arange(3), np.ones((2, 2)), np.float32(2)),
]


@pytest.fixture(scope="module")
def town():
    return farekern.import_tables(TINY)


@pytest.fixture(scope="module")
def scenario():
    return read_scenario(TINY / "scenario.toml")


def tree_value(formula):
    if isinstance(formula, float):
        return formula
    if isinstance(formula, Name):
        return 1.5
    a, *b = map(tree_value, formula.operands)
    if formula.symbol == "/":
        return a / b[0]
    return {
        "+": lambda b: a + b,
        "-": lambda b: a - b,
        "*": lambda b: a * b,
        "min": lambda b: min(a, b),
        "max": lambda b: max(a, b),
        "ceil": lambda step: step * math.ceil(a / step),
    }[formula.symbol](*b)


def test_formulas_mean_what_they_mean_in_python():
    def case(rng):
        atoms = ["a", "2", "0.25", "a * 3", "7 / a", "-a", "(1 - a)", "ceil(a)", "min(a, 2, 1)"]
        terms = rng.choices(atoms, k=rng.choice([1, 3, 17, 150]))
        text = "".join(f"{rng.choice('+-')}{term}" for term in terms)
        text = f"max({', '.join(terms)}, 0)" if rng.random() < 0.2 else text
        formula = parse_price(text := mutate(rng, text))
        try:
            words = dict.fromkeys(re.findall(r"[^\W\d]\w*", text), 1.5)
            words |= {"__builtins__": {}, "min": min, "max": max, "ceil": math.ceil}
            expected = float(eval(compile(ast.parse(f"({text})", mode="eval"), "", "eval"), words))
        except (SyntaxError, TypeError, ArithmeticError, NameError, ValueError):
            return  # Python has no 007, and no number in brackets
        if not re.search(r"e\d|\d{9}", text):  # where the order of a sum cannot matter
            assert tree_value(formula) == pytest.approx(expected, rel=1e-12, abs=1e-9)

    fuzz(case, 300)


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("tickets.single", "trips * single[zone] + 0.1 * km / 2"),
        ("tickets.single", "min(trips * single['1'], 2 * monthly[zone]) + ceil(km / 3)"),
        ("rules", "2 * single[1] >= single[2] / 1.5 - 1 >= 0"),
    ],
)
def test_tickets_and_rules(town, scenario, key, text):
    def case(rng):
        value = [mutate(rng, text)] if key == "rules" else mutate(rng, text)
        check_totals(farekern.load(scenario, town, {f"tariffs.zones.{key}": value}, threads=1))

    fuzz(case, 150)


KEYS = [
    *_all_keys(Settings),
    *(f"tariffs.zones.{key}" for key in ("fares", "fares.single", "fares.single[1]", "fixed")),
    *(f"tariffs.zones.{key}" for key in ("max_rise", "steps.single", "rules", "tickets.day")),
]


def test_scenario_values(town, scenario):
    richer = scenario | {"segments": {"a": {"share": 0.3}, "b": {}}, "bands": {"b": {"up_to": [3]}}}
    keys = [*KEYS, "bands.b.of", "bands.b.up_to", "bands.b.names"]
    keys += [f"segments.a.{key}" for key in ("share", "mu", "tickets", "car", "trip_weights")]

    def case(rng):
        overrides = {rng.choice(keys): rng.choice(VALUES) for _ in range(rng.choice([1, 1, 2]))}
        check_totals(farekern.load(rng.choice([scenario, richer]), town, overrides, threads=1))

    fuzz(case, 600)


def test_scenario_files_and_set(town, tmp_path):
    text = re.sub(r"(?m)#.*$", "", (TINY / "scenario.toml").read_text())

    def case(rng):
        in_file = rng.random() < 0.5
        (tmp_path / "s.toml").write_text(mutate(rng, text) if in_file else text, "utf-8")
        given = [] if in_file else [mutate(rng, f"{rng.choice(KEYS)}=0.5")]
        overrides = assignments("--set", given)
        check_totals(farekern.load(tmp_path / "s.toml", town, overrides, threads=1))

    fuzz(case, 400)


def test_vary_draw_and_points(town, scenario, tmp_path):
    def case(rng):
        key = rng.choice(["demand.mu", "subsidy", "single[1]", rng.choice(KEYS)])
        key = mutate(rng, key) if rng.random() < 0.1 else key
        (tmp_path / "p.csv").write_text(mutate(rng, f"{key},demand.days\n0.1,30\n2,7\n"), "utf-8")
        options = [
            {"vary": {key: mutate(rng, rng.choice(["0.1:0.5:3", "0.02,0.03", "[1,2],[3]"]))}},
            {"vary": {key: [rng.choice(VALUES)]}},
            {"draws": {key: mutate(rng, "triangular(0.1,0.2,0.4)")}, "samples": 2},
            {"points": tmp_path / "p.csv"},
        ]
        plan, _ = make_plan(scenario, instances=[town], **rng.choice(options))
        assert sum(len(batch.tasks) for batch in plan.batches()) == len(plan) > 0

    fuzz(case, 300)


@pytest.mark.slow
def test_arrays_from_python(town, scenario):
    def case(rng):
        name = rng.choice(["stops", "arcs", "lines", "pairs", "pairs"])
        part = getattr(town, name)
        column, odd = rng.choice(fields(part)).name, rng.choice(VALUES)
        values = getattr(part, column)
        if isinstance(values, np.ndarray) and rng.random() < 0.8:
            cells = values.tolist()
            cells[rng.randrange(len(cells))] = rng.choice([odd, odd, -1, 0, 99, 2**32, 2**63])
            odd = rng.choice([cells, cells, cells, values[1:], values[::-1], values[:, None]])
        part = odd if rng.random() < 0.05 else replace(part, **{column: odd})
        city = replace(town, **{"about" if rng.random() < 0.05 else name: part})
        for run in (city.lines, city.pairs):
            assert set(run.arcs.tolist()) <= set(range(len(city.arcs.km)))
        assert len(city.digest) == 64
        check_totals(farekern.load(scenario, city, threads=1))

    fuzz(case, 600)
