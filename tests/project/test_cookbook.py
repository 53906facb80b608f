"""The examples of docs/guides/tariffs.md, run as a reader would paste them."""

import re
import tomllib

import pytest

import farekern
from tests.helpers.cities import small_city
from tests.helpers.folders import ROOT

PAGE = (ROOT / "docs/guides/tariffs.md").read_text(encoding="utf-8")
BLOCKS = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
EXAMPLES = {next(iter(tomllib.loads(block)["tariffs"])): block for block in BLOCKS}


@pytest.fixture(autouse=True)
def stations(tmp_path, monkeypatch):
    (tmp_path / "stations.csv").write_text(re.search(r"```csv\n(.*?)```", PAGE, re.DOTALL)[1])
    monkeypatch.chdir(tmp_path)


def load(name):
    text = BLOCKS[0] + ("" if name == "flat" else EXAMPLES[name])
    return farekern.load(tomllib.loads(text), small_city())


def test_every_section_has_an_example():
    assert len(EXAMPLES) == PAGE.count("\n## ") > 0


@pytest.mark.slow_but_first
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_solves_and_beats_its_listed_fares(name):
    problem = load(name)
    best = problem.solve("max-r", tariff=name)
    assert best.status == "optimal", best.reason
    assert best.revenue > problem.evaluate(tariff=name).revenue


@pytest.mark.parametrize("name", ["concession", "time_of_day", "shifting"])
def test_segments_reproduce_the_count(name):
    today = load(name).evaluate()
    assert len(today.segments) > 1
    assert today.demand == pytest.approx(load("flat").evaluate().demand, rel=1e-3)  # clipped shares


def changes(name, total):
    problem = load(name)
    before, after = problem.evaluate().segments, problem.evaluate(tariff=name).segments
    return {segment: after[segment][total] / before[segment][total] - 1 for segment in before}


def test_a_concession_wins_riders_and_loses_money_on_its_segment_alone():
    riders, revenue = changes("concession", "demand"), changes("concession", "revenue")
    assert riders["adults"] == revenue["adults"] == 0
    assert 0.1 < riders["low_income"] < 0.25
    assert 1 + revenue["low_income"] == pytest.approx((1 + riders["low_income"]) / 2, abs=0.02)


def test_a_dearer_peak_earns_money_and_a_cheaper_off_peak_wins_riders():
    riders, revenue = changes("time_of_day", "demand"), changes("time_of_day", "revenue")
    assert riders["peak"] < 0 < riders["off_peak"]
    assert revenue["off_peak"] < 0 < revenue["peak"]
    best = load("time_of_day").solve("max-d", tariff="time_of_day")
    assert best.fares["off_peak"] < 1.6 < best.fares["peak"]


def test_riders_shift_out_of_the_peak_only_for_a_saving():
    def shifted(fares):
        result = load("shifting").evaluate(fares, tariff="shifting")
        assert not any("merely by listing" in note for note in result.notes)
        moved = sum(result.tickets[name]["demand"] for name in ("early", "early_monthly"))
        return moved / result.segments["flexible"]["demand"]

    assert shifted({"off_peak_factor": 1}) < 0.1
    assert 0.3 < shifted({}) < 0.6
    assert shifted({"off_peak_factor": 0.4}) > 0.8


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
