"""The synthetic city has the paper's published shape, at any size; the tiny one is usable."""

import tomllib
from dataclasses import fields

import numpy as np
import pytest

from farekern.errors import InputError
from farekern.importers.synthetic.city import synthetic_city
from farekern.importers.tables import import_tables
from tests.helpers.cities import DATA, demo_scenario
from tests.helpers.naive import Naive


@pytest.fixture(scope="module", params=[0, 1, 2], ids="seed{}".format)
def city(request):
    return synthetic_city(seed=request.param)


def test_the_counts_are_the_papers(city):
    pairs = city.pairs
    assert len(np.union1d(pairs.origin, pairs.destination)) == 86
    assert len(city.lines.id) == 36
    assert len(city.arcs.km) == 776  # every link runs both ways, so 775 is rounded up
    assert len(set(zip(pairs.origin, pairs.destination, strict=True))) == len(pairs.km) == 6830
    assert (pairs.transit.sum(), pairs.car.sum()) == (66_503, 142_812)


def test_the_modes_are_those_of_table_2(city):
    lines = city.lines
    assert set(zip(lines.mode, lines.capacity, lines.cost_per_km, strict=True)) == {
        ("bus", 57, 4.5),
        ("tram", 114, 7.5),
        ("city railroad", 536, 50),
        ("regional", 600, 100),
        ("ferry", 39, 30),
    }


def test_transit_is_about_three_times_slower_and_most_trips_are_short(city):
    pairs = city.pairs
    trips = pairs.transit + pairs.car
    assert 2.5 < (trips @ pairs.minutes) / (trips @ pairs.car_minutes) < 3.5
    for km, counts in [(pairs.km, pairs.transit), (pairs.car_km, pairs.car)]:
        assert counts[(km >= 0.5) & (km <= 10)].sum() > 0.8 * counts.sum()


def test_zone_2_is_between_the_inner_and_the_outer_ring(city):
    rings = city.stops.zone
    assert set(rings) == {"A", "B", "C"}
    ends = np.char.add(rings[city.pairs.origin], rings[city.pairs.destination])
    expected = np.where(np.isin(ends, ["AC", "CA"]), 2, 1)
    np.testing.assert_array_equal(city.pairs.attributes["zone"], expected)


def test_stops_have_their_own_names_and_lie_as_far_apart_as_the_arcs_say(city):
    stops, arcs = city.stops, city.arcs
    assert len(set(stops.name) - {""}) == len(stops.id)
    north = 111.2 * (stops.lat[arcs.head] - stops.lat[arcs.tail])
    east = 111.2 * (stops.lon[arcs.head] - stops.lon[arcs.tail]) * np.cos(np.radians(stops.lat[0]))
    detour = arcs.km / np.hypot(north, east)
    assert ((detour >= 1) & (detour < 1.1)).all()


def test_many_arcs_have_a_choice_of_lines(city):
    assert np.mean(np.bincount(city.lines.arcs) > 1) > 0.25


def test_the_city_says_that_it_is_synthetic(city):
    assert city.about["synthetic"]


def test_the_seed_decides_the_city():
    first, again, other = (synthetic_city(seed=seed, districts=20, pairs=200) for seed in (5, 5, 6))
    for part in ("stops", "arcs", "lines", "pairs"):
        for field in fields(getattr(first, part)):
            np.testing.assert_equal(
                *(getattr(getattr(c, part), field.name) for c in (first, again))
            )
    assert not np.array_equal(first.pairs.transit, other.pairs.transit)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("districts", "lines", "arcs", "pairs"),
    [(2, 1, 2, 1), (2, 36, 10, 2), (3, 2, 8, 6), (4, 40, 30, 5), (86, 36, 775, 5), (60, 1, 2, 300)],
)
def test_odd_sizes_give_the_lines_and_pairs_asked_for(seed, districts, lines, arcs, pairs):
    city = synthetic_city(seed=seed, districts=districts, lines=lines, arcs=arcs, pairs=pairs)
    assert (len(city.lines.id), len(city.pairs.km)) == (lines, pairs)
    assert len(city.arcs.km) >= arcs
    assert city.pairs.transit.sum() == round(66_503 * pairs / 6830)


@pytest.mark.slow
def test_ten_times_the_pairs_bring_more_districts_and_ten_times_the_trips():
    city = synthetic_city(lines=200, arcs=6000, pairs=68_300)
    assert (len(city.lines.id), len(city.arcs.km), len(city.pairs.km)) == (200, 6000, 68_300)
    assert (city.pairs.transit.sum(), city.pairs.car.sum()) == (665_030, 1_428_120)


@pytest.mark.parametrize(
    ("name", "value"), [("districts", 1), ("lines", 0), ("pairs", 2.5), ("arcs", -4), ("seed", -1)]
)
def test_an_impossible_size_is_named(name, value):
    with pytest.raises(InputError, match=f"{name} .* not {value}"):
        synthetic_city(**{name: value})


def test_the_demo_tariffs_start_within_their_own_rules():
    naive = Naive(synthetic_city(pairs=50), demo_scenario())
    assert list(naive.scenario["tariffs"]) == ["zones", "reduced", "distance", "tapered"]
    for tariff in naive.scenario["tariffs"]:
        assert (naive.rule_slacks(naive.listed(tariff), tariff) >= 0).all()
        assert naive.totals(tariff=tariff)["revenue"] > 0


def test_the_tiny_city_has_five_different_optima_with_positive_fares():
    scenario = tomllib.loads((DATA / "tiny" / "scenario.toml").read_text(encoding="utf-8"))
    naive = Naive(import_tables(DATA / "tiny"), scenario)
    optima = [naive.solve(model) for model in ("max-r", "max-p", "max-d", "max-b", "max-s")]
    assert max(optimum.violation for optimum in optima) < 1e-8
    assert min(fare for optimum in optima for fare in optimum.fares.values()) > 0.1
    assert len({tuple(np.round(list(optimum.fares.values()), 2)) for optimum in optima}) == 5
