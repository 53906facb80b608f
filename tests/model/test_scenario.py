"""Scenarios load however they were saved, and bad ones name their fault."""

import numpy as np
import pytest

import farekern
from farekern.model.overrides import parse_value
from farekern.model.scenario import read_scenario
from tests.helpers.cities import DATA, scenario_with, small_city


def load(overrides):
    return farekern.load(scenario_with(), small_city(), overrides)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    text = (DATA / "demo.toml").read_text(encoding="utf-8").replace("zones", "Zonen")
    text = text.replace("[tariffs.distance", '[tariffs."Größe €"')
    (tmp_path / "clean.toml").write_text(text, encoding="utf-8")
    (tmp_path / "saved.toml").write_text(text, encoding=encoding, newline=newline)
    assert read_scenario(tmp_path / "saved.toml") == read_scenario(tmp_path / "clean.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "'tariffs' is missing"),
        ('instance = "C:\\data\\city.h5"', "single quotes"),
        pytest.param("a." * 1500 + "a = 1", "nested|not valid", id="deep"),
    ],
)
def test_bad_files(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(farekern.InputError, match=message):
        farekern.load(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"subsidi": 1}, "Did you mean 'subsidy'"),
        ({"mu": 1}, "Did you mean 'demand.mu'"),
        ({"demand.subsidy": 1}, "at the top"),
        ({"benefit": "log-sum"}, "Did you mean 'logsum'"),
        ({"baseline": "tody"}, "Did you mean 'today'"),
        ({"tariffs.today.fares.singel[1]": 1}, "Did you mean 'single'"),
        ({"subsidy": np.nan}, "expected a number within"),
        ({"subsidy": 10**5000}, "expected a number within"),
        ({"subsidy": "1,000"}, "expected a number, got text"),
        ({"subsidy": True}, "expected a number"),
        ({"starts": 1.5}, "expected a whole number"),
        ({"demand.mu": 0}, "demand.mu = 0"),
        ({"demand.trip_weights": [1, np.nan]}, "trip_weights"),
        ({"demand": 3}, "expected a table"),
        ({"tariffs": {}}, "no tariff"),
        ({"tariffs.today.tickets": {}}, "tickets is empty"),
        ({"tariffs.today.tickets.single": [1]}, "tickets.single"),
        ({"tariffs.today.fares.single[1]": -1}, "single.1 = -1"),
        ({"instance": "a\0b"}, "null character"),
        ({"format": 2}, "Upgrade"),
        ({1: 2}, "unknown key '1'"),
        (["subsidy"], "must map keys"),
    ],
)
def test_bad_settings(overrides, message):
    with pytest.raises(farekern.InputError, match=message):
        load(overrides)


@pytest.mark.parametrize("fares", [[1.5], {1: 2}, {".": 2}, {"single[1]": 10**5000}])
def test_bad_fares(fares):
    with pytest.raises(farekern.InputError, match="fare"):
        load({}).evaluate(fares)


def test_overrides_reach_fares_and_leave_the_scenario_alone():
    scenario = scenario_with()
    overrides = {"tariffs.today.fares.single[1]": np.float32(2), "starts": 3.0}
    assert farekern.load(scenario, small_city(), overrides).evaluate().fares["single[1]"] == 2
    assert scenario["tariffs"]["today"]["fares"]["single"]["1"] == 1.45


def test_a_number_may_name_a_tariff_or_price_a_ticket():
    scenario = {"baseline": 2024, "tariffs": {2024: {"tickets": {"flat": 30}}}}
    result = farekern.load(scenario, small_city()).evaluate()
    assert result.tariff == "2024"
    assert result.revenue == pytest.approx(30 * result.demand)


@pytest.mark.parametrize(
    ("text", "value"),
    [(".5", 0.5), ("2.", 2), ("1e6", 1e6), ("[1, 2]", [1, 2]), ("logsum", "logsum"), ("'1'", "1")],
)
def test_values_as_typed(text, value):
    assert parse_value(text) == value
