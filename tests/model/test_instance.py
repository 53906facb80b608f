"""Building an instance from Python, its paths, and its checks."""

import itertools
import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from farekern.errors import InputError
from farekern.model import paths
from farekern.model.build import build_instance
from farekern.model.instance import Arcs


def tables(**od):
    return {
        "stops": {"stop": ["C", "A", "B", "D"]},
        "links": {
            "from": ["A", "B", "C", "A"],
            "to": ["B", "C", "B", "C"],
            "km": [1, 2, 3, 0.1],
            "minutes": [4, 0, 6, 0.1],
        },
        "lines": {"line": [1], "stops": [["A", "B", "C"]], "capacity": [50], "cost_per_km": [2]},
        "od": {
            "origin": ["C", "A", "B", "A"],
            "destination": ["A", "C", "B", "D"],
            "transit": [10, 20, 5, 0],
        }
        | od,
    }


def test_pairs_are_routed_over_served_arcs_only():
    city = build_instance(**tables())
    assert city.stops.id.tolist() == ["A", "B", "C", "D"]
    assert city.arcs.tail.tolist() == [0, 1, 1, 2]
    assert city.arcs.head.tolist() == [1, 0, 2, 1]
    assert city.lines.arcs.tolist() == [0, 2, 3, 1]
    assert city.pairs.start.tolist() == [0, 2, 2, 4]
    assert city.pairs.arcs.tolist() == [0, 2, 3, 1]
    assert city.pairs.km.tolist() == [3, 0, 4]
    assert city.pairs.minutes.tolist() == [4, 0, 10]
    counts = {"stops": 4, "arcs": 4, "lines": 1, "pairs": 3, "transit": 35, "car": None}
    assert city.summary() == counts


def test_given_minutes_replace_the_paths_where_filled():
    city = build_instance(**tables(minutes=[7, None, np.nan, 1]))
    assert city.pairs.minutes.tolist() == [4, 0, 7]


def test_attributes_are_numbers_unless_text_or_ids():
    city = build_instance(
        **tables(fare=["1.5", "", 2, 3], code=["007", "7", "8", "9"], area=["NA", "1", None, "x"])
    )
    np.testing.assert_array_equal(city.pairs.attributes["fare"], [np.nan, 2, 1.5])
    assert city.pairs.attributes["code"].tolist() == ["7", "8", "007"]
    assert city.pairs.attributes["area"].tolist() == ["1", "", "NA"]


@pytest.mark.parametrize(
    ("od", "message"),
    [
        ({"transit": [1, 2, -3, 0]}, "od, row 4, column 'transit': '-3' is negative"),
        ({"transit": np.array([1, np.inf, 3, 0])}, "row 3, column 'transit': 'inf' is not a fin"),
        ({"transit": np.array([1, np.nan, 3, 0])}, "row 3, column 'transit': the cell is empty"),
        ({"transit": [1, 2]}, "'transit' has 2 values, but 'origin' has 4"),
        ({"transit": 3}, "'transit' must be a sequence"),
    ],
)
def test_bad_columns_are_refused(od, message):
    with pytest.raises(InputError, match=message):
        build_instance(**tables(**od))


def best_by_enumeration(arcs, origin, destination):
    """Apply the documented rule to every simple path, in exact arithmetic."""
    found, partial = [], [([origin], [])]
    while partial:
        stops, used = partial.pop()
        if stops[-1] == destination:
            totals = [sum(Fraction(str(x[a])) for a in used) for x in (arcs.minutes, arcs.km)]
            found.append((*totals, len(used), stops[::-1], used))
            continue
        for arc in np.flatnonzero(arcs.tail == stops[-1]).tolist():
            if arcs.head[arc] not in stops:
                partial.append(([*stops, arcs.head[arc]], [*used, arc]))
    return min(found)[-1] if found else None


@pytest.mark.parametrize("seed", range(15))
def test_paths_follow_the_tie_rule(seed, monkeypatch):
    monkeypatch.setattr(paths, "_CHUNK_CELLS", 50)
    rng = np.random.default_rng(seed)
    # Drawn with replacement, so there are parallel arcs; and few weights, so there are ties.
    tail, head = rng.choice(list(itertools.permutations(range(7), 2)), 20).T.astype(np.int32)
    km, minutes = rng.choice([0, 0.1, 0.2, 0.3][: 1 + seed % 4], (2, 20))
    arcs = Arcs(tail, head, km, minutes, np.zeros(20, bool))
    origin, destination = rng.permutation(list(itertools.product(range(7), repeat=2))).T
    routed = paths.fastest_paths(7, arcs, origin, destination)
    for pair in range(len(origin)):
        expected = best_by_enumeration(arcs, origin[pair], destination[pair])
        assert routed.reachable[pair] == (expected is not None)
        assert routed.arcs[routed.start[pair] : routed.start[pair + 1]].tolist() == (expected or [])
        if expected is not None:
            assert routed.km[pair] == pytest.approx(km[expected].sum())
            assert routed.minutes[pair] == pytest.approx(minutes[expected].sum())


@pytest.mark.parametrize("seed", range(3))
def test_row_order_changes_nothing_even_with_ties(seed):
    grid = np.array(list("ABCDEFGHI")).reshape(3, 3)
    routes = [*grid.tolist(), *grid.T.tolist()]
    tail, head = zip(*(step for route in routes for step in itertools.pairwise(route)), strict=True)
    origin, destination = zip(*itertools.product(grid.flat, repeat=2), strict=True)
    given = [
        {"stop": grid.ravel()},
        {"from": tail, "to": head, "km": [1] * 12, "minutes": [1] * 12},
        {"line": range(6), "stops": routes, "capacity": range(1, 7), "cost_per_km": range(6)},
        {"origin": origin, "destination": destination, "transit": range(81), "zone": origin},
    ]
    rng = np.random.default_rng(seed)

    def shuffled(table):
        order = rng.permutation(len(next(iter(table.values())))).tolist()
        return {name: [table[name][row] for row in order] for name in reversed(table)}

    assert build_instance(*map(shuffled, given)).digest == build_instance(*given).digest


@pytest.mark.parametrize(
    ("part", "column", "values", "message"),
    [
        ("stops", "id", ["A", "B", "A", "D"], r"stops.id\[2\] is 'A'"),
        ("stops", "lat", [0, 91, 0, 0], "from -90 to 90"),
        ("arcs", "head", [1, 0, 4, 1], r"arcs.head\[2\] is 4"),
        ("arcs", "head", [1, 0, 2**32 + 2, 1], "below 4"),
        ("arcs", "head", [1, 0, 1.5, 1], "integers"),
        ("arcs", "km", [1, 1, np.nan, 1], "finite"),
        ("arcs", "km", [[1, 1, 1, 1]], "shape"),
        ("lines", "capacity", [0], "above 0"),
        ("lines", "arcs", [0, 2, 2, 1], "Arc 3 is not a walk"),
        ("pairs", "arcs", [0, -1, 3, 1], "at least 0"),
        ("pairs", "start", [0, 3, 2, 4], "at least the one before"),
        ("pairs", "start", [0, 2, 2, 5], "from 0 to 4"),
        ("pairs", "car", [1, np.nan, 1], r"pairs.car\[1\] is nan"),
        ("pairs", "transit", [1, 1], "shape"),
        ("pairs", "attributes", {"fare": [1, np.inf, 1]}, "finite"),
        ("pairs", "attributes", {"km": [1, 1, 1]}, "cannot be named"),
    ],
)
def test_bad_arrays_are_refused(part, column, values, message):
    city = build_instance(**tables())
    with pytest.raises(InputError, match=message):
        replace(city, **{part: replace(getattr(city, part), **{column: values})})


def test_arrays_cannot_change_after_the_check():
    city = build_instance(**tables())
    mine = city.pairs.arcs.copy()
    city = replace(city, pairs=replace(city.pairs, arcs=mine))
    mine[0] = 99
    for copy in (city, pickle.loads(pickle.dumps(city))):
        assert copy.pairs.arcs[0] == 0
        with pytest.raises(ValueError, match="read-only"):
            copy.pairs.arcs[0] = 99


def test_the_digest_follows_the_content():
    city = build_instance(**tables())
    assert build_instance(**tables(transit=np.array([10.0, 20, 5, -0.0]))).digest == city.digest
    others = [
        build_instance(**tables(transit=[10, 21, 5, 0])),
        build_instance(**tables(zone=list("abcd"))),
        build_instance(**tables(zone=list("bacd"))),
        build_instance(**tables(), about={"currency": "EUR"}),
    ]
    assert len({city.digest, *(other.digest for other in others)}) == 5
