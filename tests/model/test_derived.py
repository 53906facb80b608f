"""Attributes derived from stops, paths and bands."""

from dataclasses import replace

import numpy as np
import pytest

import farekern
from farekern.model import derived
from farekern.model.attributes import Attributes
from farekern.model.settings import BandSettings
from tests.helpers.cities import small_city


def street(zones=("A", "B", "A", "C"), **od):
    """Four stops in a row. In floats, 0.1 + 0.2 is above 0.3, and 0.2 + 0.7 below 0.9."""
    return farekern.build_instance(
        {"stop": list("abcd"), "zone": list(zones)},
        {"from": list("abc"), "to": list("bcd"), "km": [0.1, 0.2, 0.7], "minutes": [1, 1, 1]},
        {"line": ["L"], "stops": ["a > b > c > d"], "capacity": [50], "cost_per_km": [1]},
        {"origin": list("aaab"), "destination": list("bcdd"), "transit": [1] * 4, **od},
    )


def test_a_zone_entered_twice_counts_once():
    found = Attributes(street())
    assert found["zones_crossed"].tolist() == [2, 2, 3, 3]
    assert found["origin_zone"].tolist() == list("AAAB")
    assert found["destination_zone"].tolist() == list("BACC")


@pytest.mark.parametrize("seed", range(3))
def test_zones_crossed_match_a_walk_along_each_path(seed, monkeypatch):
    monkeypatch.setattr(derived, "_CHUNK_PAIRS", 17)
    city = small_city(seed)
    zone = np.random.default_rng(seed).choice(list("PQRSTUV"), len(city.stops.id))
    city = replace(city, stops=replace(city.stops, zone=zone))
    pairs, expected = city.pairs, []
    for pair, origin in enumerate(pairs.origin):
        path = pairs.arcs[pairs.start[pair] : pairs.start[pair + 1]]
        expected.append(len({zone[origin], *zone[city.arcs.head[path]]}))
    assert Attributes(city)["zones_crossed"].tolist() == expected


def test_a_degree_of_latitude_is_111_km():
    city = street()
    city = replace(city, stops=replace(city.stops, lat=np.arange(4.0), lon=np.zeros(4)))
    expected = 111.195 * np.array([1, 2, 3, 2])
    assert Attributes(city)["straight_km"] == pytest.approx(expected, rel=1e-6)


def test_a_column_of_the_instance_wins():
    assert Attributes(street(zones_crossed=[7] * 4))["zones_crossed"].tolist() == [7] * 4


@pytest.mark.parametrize("name", ["origin_zone", "zones_crossed", "straight_km"])
def test_missing_facts_are_an_error_only_when_used(name):
    found = Attributes(street(zones=("", "B", "A", "C")))
    assert name in found
    assert name in list(found)
    with pytest.raises(farekern.InputError, match=f"{name} needs .* the stop 'a' has none"):
        found[name]


@pytest.mark.parametrize(
    ("band", "expected"),
    [
        ({"up_to": (0.3, 0.9)}, [1, 1, 3, 2]),
        ({"below": (0.3, 0.9)}, [1, 2, 3, 3]),
        ({"up_to": (0.3 - 1e-9,)}, [1, 2, 2, 2]),
        ({"of": "minutes", "up_to": (2,), "names": ("s", "l")}, list("ssls")),
        ({"of": "zones_crossed", "below": (3,)}, [1, 1, 2, 2]),
    ],
)
def test_a_boundary_falls_on_the_stated_side_despite_rounding(band, expected):
    assert Attributes(street(), {"band": BandSettings(**band)})["band"].tolist() == expected


@pytest.mark.parametrize(
    ("name", "band", "message"),
    [
        ("band", {}, "exactly one of"),
        ("band", {"up_to": (1,), "below": (1,)}, "exactly one of"),
        ("band", {"up_to": ()}, "one boundary or more"),
        ("band", {"below": (2, 2)}, "above the one before"),
        ("band", {"up_to": (1,), "names": ("a",)}, "there are 2 bands"),
        ("band", {"up_to": (1,), "names": ("a", "a")}, "its own name"),
        ("band", {"up_to": (1,), "of": "minute"}, "Did you mean 'minutes'"),
        ("band", {"up_to": (1,), "of": "band"}, "is no attribute"),
        ("band", {"up_to": (1,), "of": "origin_zone"}, "bands.band.of: .* must be a number"),
        ("km", {"up_to": (1,)}, "already has a meaning"),
        ("my band", {"up_to": (1,)}, "only letters"),
    ],
)
def test_bad_bands_are_refused(name, band, message):
    with pytest.raises(farekern.InputError, match=message):
        Attributes(street(), {name: BandSettings(**band)})[name]
