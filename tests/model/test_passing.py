"""Attributes that say whether a path passes a stop or a link."""

from itertools import pairwise

import numpy as np
import pytest

import farekern
from farekern.model.passing import passage_of
from farekern.model.settings import PathSettings
from farekern.problem import engine_of
from tests.helpers.cities import scenario_with_attributes, small_city
from tests.helpers.first_scenarios import bart_scenario


def load(city, **path):
    return farekern.load(scenario_with_attributes() | {"paths": {"via": path}}, city)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("switch", [False, True])
def test_they_match_a_walk_along_each_path(seed, switch):
    city = small_city(seed)
    ids, arcs = city.stops.id.tolist(), city.arcs
    busiest = np.bincount(city.pairs.arcs).argmax()
    link, stops = (ids[arcs.tail[busiest]], ids[arcs.head[busiest]]), ["D01", "D05"]
    paths = {"link": {"links": [link], "one_way": switch}, "stop": {"stops": stops, "ends": switch}}
    paths = {name: path | {"express": False} for name, path in paths.items()}
    counted = engine_of(
        farekern.load(scenario_with_attributes() | {"paths": paths}, city)
    ).attributes
    for found in (counted, counted.everywhere):
        pairs, heads = found.instance.pairs, found.instance.arcs.head
        for pair, path in enumerate(np.split(pairs.arcs, pairs.start[1:-1])):
            visited = [ids[stop] for stop in (pairs.origin[pair], *heads[path])]
            steps = list(pairwise(visited))
            assert found["link"][pair] == (link in steps or (not switch and link[::-1] in steps))
            assert found["stop"][pair] == bool({*stops} & {*(visited if switch else visited[1:-1])})
        assert 0 < found["link"].mean() < 1
        assert 0 < found["stop"].mean() < 1


def railway(express_km):
    """A local line from 1 to 5, and a quick one that goes from 1 to 4 without a stop."""
    links = {"from": [1, 2, 3, 4, 1], "to": [2, 3, 4, 5, 4], "km": [1, 1, 1, 1, express_km]}
    lines = {"line": ["local", "quick"], "stops": [[1, 2, 3, 4, 5], [1, 4]]}
    return farekern.build_instance(
        {"stop": [1, 2, 3, 4, 5]},
        links | {"minutes": [2, 2, 2, 2, 3]},
        lines | {"capacity": [50, 50], "cost_per_km": [1, 1]},
        {"origin": [1, 1, 4, 5], "destination": [3, 5, 5, 1], "transit": [1] * 4},
    )


@pytest.mark.parametrize(
    ("km", "path", "expected"),
    [
        (3, {"links": [[2, 3]]}, [1, 1, 0, 1]),
        (3, {"links": [[3, 2]], "one_way": True}, [0, 0, 0, 1]),
        (3, {"stops": [3], "ends": False}, [0, 1, 0, 1]),
        (3, {"links": [[2, 3]], "express": False}, [1, 0, 0, 0]),
        (3, {"links": [[1, 4]], "express": False}, [0, 1, 0, 1]),
        (2.5, {"links": [[2, 3]]}, [1, 0, 0, 0]),  # a short cut goes another way
    ],
)
def test_an_express_passes_what_it_skips_with_a_note(km, path, expected):
    problem = load(railway(km), **path)
    assert engine_of(problem).attributes["via"].tolist() == expected
    noted = any("paths.via counts the links" in note for note in problem.evaluate().notes)
    assert noted == (km == 3 and "express" not in path)


def test_a_link_that_may_be_an_express_is_named_and_can_be_added():
    problem = load(railway(2.7), stops=[3], ends=False)
    assert engine_of(problem).attributes["via"].tolist() == [0, 0, 0, 0]
    assert any(note.endswith("add them to its links: 1 > 4.") for note in problem.evaluate().notes)
    problem = load(railway(2.7), stops=[3], links=[[1, 4]], ends=False)
    assert engine_of(problem).attributes["via"].tolist() == [0, 1, 0, 1]
    assert not any("paths.via" in note for note in problem.evaluate().notes)


def test_an_express_passes_a_stop_though_no_one_line_calls_everywhere():
    links = {"from": [1, 2, 3, 1, 1], "to": [2, 3, 4, 3, 4], "km": [1, 1, 1, 2, 3]}
    lines = {"line": [*"abcd"], "stops": [[1, 2], [2, 3], [1, 3, 4], [1, 4]]}
    city = farekern.build_instance(
        {"stop": [1, 2, 3, 4]},
        links | {"minutes": [2, 2, 2, 3, 4]},
        lines | {"capacity": [50] * 4, "cost_per_km": [1] * 4},
        {"origin": [1, 1, 3], "destination": [3, 4, 4], "transit": [1] * 3},
    )
    assert engine_of(load(city, stops=[2])).attributes["via"].tolist() == [1, 1, 0]


def test_caltrains_expresses_pass_every_station_between_their_ends(shared):
    city = farekern.import_gtfs(shared / "data/gtfs/caltrain_2023.zip")
    ids, lat = city.stops.id.tolist(), city.stops.lat
    south, north = np.sort([lat[city.arcs.tail], lat[city.arcs.head]], axis=0)
    for stop, own in zip(ids, lat, strict=True):
        found = passage_of(PathSettings(stops=(stop,)), city, ids.index)
        assert found.arcs.tolist() == ((south < own) & (own < north)).tolist()


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ({}, "paths.via: give stops"),
        ({"stops": ["11"]}, "no stop '11'. Did you mean '1'"),
        ({"links": [[2, 5]]}, "no link leads from 2 to 5.* next to 2 are: 1, 3"),
        ({"links": [[1, 4]]}, "runs past 2, where another line stops"),
        ({"links": [1, 2]}, r"paths.via.links = \[1, 2\]: expected a list"),
    ],
)
def test_a_bad_path_is_refused(path, message):
    with pytest.raises(farekern.InputError, match=message):
        load(railway(3), **path)


def test_barts_tube_is_passed_by_the_trips_across_the_bay(shared, tmp_path):
    paths = {"tube": {"links": [["Embarcadero", "WOAK"]]}, "hills": {"links": [["ROCK", "ORIN"]]}}
    problem = farekern.load(bart_scenario(shared, tmp_path), overrides={"paths": paths})
    found = engine_of(problem).attributes
    west = "EMBR MONT POWL CIVC 16TH 24TH GLEN BALB DALY COLM SSAN SBRN SFIA MLBR"
    beyond = "ORIN LAFY WCRK PHIL CONC NCON PITT PCTR ANTC"
    for name, side in (("tube", west), ("hills", beyond)):
        origin, destination = (
            np.isin(found[end], side.split()) for end in ("origin", "destination")
        )
        assert found[name].tolist() == (origin != destination).tolist()
