"""Assumptions that stand in for missing car data."""

import dataclasses

import numpy as np
import pytest

import farekern
from farekern.model.car import straight_km
from tests.helpers.cities import demo_scenario, small_city


def with_car(city, **columns):
    return dataclasses.replace(city, pairs=dataclasses.replace(city.pairs, **columns))


def without_car():
    nothing = np.full(len(small_city().pairs.km), np.nan)
    return with_car(small_city(), car=nothing, car_km=nothing, car_minutes=nothing)


def test_assumptions_act_as_the_columns_they_describe_and_are_noted():
    city, km = small_city(), 1.5 * straight_km(small_city())
    typed = with_car(city, car=4 * city.pairs.transit, car_km=km, car_minutes=km * 60 / 40)
    keys = {"transit_share": 0.2, "car_detour": 1.5, "car_speed": 40}
    assumed = farekern.load(demo_scenario(demand=keys), without_car()).solve("max-r")
    expected = farekern.load(demo_scenario(), typed).solve("max-r")
    assert assumed.objective == pytest.approx(expected.objective, rel=1e-9)
    assert "assumptions" in " ".join(assumed.notes)
    assert "assumptions" not in " ".join(expected.notes)


def test_missing_car_trips_name_the_key_to_set():
    with pytest.raises(farekern.InputError, match=r"demand\.transit_share"):
        farekern.load(demo_scenario(), without_car())


def test_a_degree_of_latitude_is_111_km():
    city = small_city()
    lat = np.zeros(len(city.stops.id))
    lat[city.pairs.origin[0]] = 1
    stops = dataclasses.replace(city.stops, lat=lat, lon=np.zeros_like(lat))
    assert straight_km(dataclasses.replace(city, stops=stops)).max() == pytest.approx(
        111.195, abs=1e-3
    )
