import json
from dataclasses import replace

import numpy as np
import pytest

import farekern
from farekern.analyses.layout import lay_out
from farekern.analyses.places import load_by_arc, share_by_district
from farekern.model.car import straight_km
from farekern.storage.geojson import write_geojson
from tests.helpers.cities import demo_scenario, grid_tables, small_city

CHEAPER = {"single[1]": 1.0, "monthly[1]": 20.0}


def with_stops(city, **columns):
    return replace(city, stops=replace(city.stops, **columns))


@pytest.mark.parametrize("counts", ["passengers", "trips"])
@pytest.mark.parametrize("segments", [{}, {"a": {"share": 0.3, "mu": 0.05}, "b": {}}])
def test_shares_today_are_the_counted_ones(counts, segments):
    city = small_city()
    problem = farekern.load(demo_scenario(demand={"counts": counts}, segments=segments), city)
    result = problem.evaluate(CHEAPER)
    table = share_by_district(problem, result)
    for row in table.records():
        there = city.stops.id[city.pairs.destination] == row["stop"]
        transit, car = city.pairs.transit[there].sum(), city.pairs.car[there].sum()
        assert row["share today"] == pytest.approx(transit / (transit + car), abs=1e-4)
    assert sum(table.column("riders")) == pytest.approx(result.demand)


def test_loads_add_up_to_the_passenger_km():
    problem = farekern.load(demo_scenario(), farekern.build_instance(**grid_tables(0)))
    result = problem.evaluate(CHEAPER)
    table = load_by_arc(problem, result)
    for name, source in (("load", result), ("load today", problem.evaluate())):
        assert np.dot(table.column(name), table.column("km")) == pytest.approx(source.passenger_km)


def test_a_map_keeps_distances():
    city = small_city()
    points = lay_out(city).points
    drawn = np.hypot(*(points[city.pairs.origin] - points[city.pairs.destination]).T)
    assert drawn == pytest.approx(straight_km(city), rel=5e-3)


def test_without_coordinates_distances_follow_the_network():
    city = farekern.build_instance(**grid_tables(0))
    points, geographic, note = lay_out(city)
    drawn = np.hypot(*(points[city.pairs.origin] - points[city.pairs.destination]).T)
    assert not geographic
    assert "diagram" in note
    assert np.corrcoef(drawn, city.pairs.km)[0, 1] > 0.9


def test_a_stop_without_coordinates_is_drawn_among_its_neighbours_and_not_exported(tmp_path):
    city = small_city()
    stop = city.arcs.tail[0]
    lost = np.arange(len(city.stops.id)) == stop
    lat, lon = (np.where(lost, np.nan, column) for column in (city.stops.lat, city.stops.lon))
    city = with_stops(city, lat=lat, lon=lon)
    points = lay_out(city).points
    neighbours = np.unique(city.arcs.head[city.arcs.tail == stop])
    assert points[stop] == pytest.approx(points[neighbours].mean(axis=0))
    write_geojson(farekern.load(demo_scenario(), city).evaluate(), city, tmp_path / "loads.json")
    features = json.loads((tmp_path / "loads.json").read_text())["features"]
    unplaced = lost[city.arcs.tail] | lost[city.arcs.head]
    assert [feature["geometry"] is None for feature in features] == unplaced.tolist()


def test_geojson_has_longitude_first_and_the_loads(tmp_path):
    name = '<script>"ö'
    city = with_stops(small_city(), name=np.full(len(small_city().stops.id), name))
    problem = farekern.load(demo_scenario(), city)
    result, today = problem.evaluate(CHEAPER), problem.evaluate()
    write_geojson(result, city, tmp_path / "loads.json", today=today)
    features = json.loads((tmp_path / "loads.json").read_text())["features"]
    assert [f["properties"]["load"] for f in features] == result.arcs["load"].tolist()
    arc = today.arcs["load"].argmax()
    facts, tail = features[arc]["properties"], city.arcs.tail[arc]
    start = features[arc]["geometry"]["coordinates"][0]
    assert start == [city.stops.lon[tail], city.stops.lat[tail]]
    assert facts["from_name"] == name
    assert facts["change"] == pytest.approx(result.arcs["load"][arc] / today.arcs["load"][arc] - 1)


def test_geojson_refuses_and_keeps_the_old_file(tmp_path):
    path = tmp_path / "loads.json"
    path.write_text("old")
    grid = farekern.build_instance(**grid_tables(0))
    result = farekern.load(demo_scenario(), grid).evaluate()
    with pytest.raises(farekern.InputError, match="needs coordinates"):
        write_geojson(result, grid, path)
    with pytest.raises(farekern.InputError, match="another city"):
        write_geojson(result, small_city(), path)
    own = farekern.load(demo_scenario(), small_city()).evaluate()
    with pytest.raises(farekern.InputError, match="is an input"):
        write_geojson(own, small_city(), path, inputs=[path])
    assert path.read_text() == "old"
