"""The examples of docs/tariffs.md, run as a reader would paste them."""

import re
import tomllib
from pathlib import Path

import pytest
from cities import small_city

import farekern

PAGE = (Path(__file__).parents[1] / "docs" / "tariffs.md").read_text(encoding="utf-8")
BLOCKS = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
EXAMPLES = {next(iter(tomllib.loads(block)["tariffs"])): block for block in BLOCKS}


def load(name):
    text = BLOCKS[0] + ("" if name == "flat" else EXAMPLES[name])
    return farekern.load(tomllib.loads(text), small_city())


def test_every_section_has_an_example():
    assert len(EXAMPLES) == PAGE.count("\n## ") > 0


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_solves_and_beats_its_listed_fares(name):
    problem = load(name)
    best = problem.solve("max-r", tariff=name)
    assert best.status == "optimal", best.reason
    assert best.revenue > problem.evaluate(tariff=name).revenue


@pytest.mark.parametrize("name", ["concession", "time_of_day"])
def test_segments_reproduce_the_count(name):
    today = load(name).evaluate()
    assert len(today.segments) == 2
    assert today.demand == pytest.approx(load("flat").evaluate().demand, rel=1e-3)  # clipped shares


def test_only_the_concession_segment_gains_from_its_ticket():
    problem = load("concession")
    before, after = problem.evaluate().segments, problem.evaluate(tariff="concession").segments
    assert after["adults"] == pytest.approx(before["adults"])
    assert after["low_income"]["demand"] > before["low_income"]["demand"]


def test_adoptable_fares_are_held_bounded_and_printable():
    best = load("adoptable").solve("max-r", tariff="adoptable")
    assert best.fares["single[1]"] == 1.42
    for fare, listed, step in [
        ("single[2]", 1.9, 0.05),
        ("single[3]", 2.4, 0.05),
        ("monthly", 42, 0.5),
    ]:
        assert best.fares[fare] <= 1.1 * listed
        assert best.fares[fare] / step == pytest.approx(round(best.fares[fare] / step), abs=1e-9)
    assert best.step_cost > 0
