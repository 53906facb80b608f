"""One-way links and lines, and an instance's trip through DataFrames."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import farekern
from farekern import InputError, build_instance, instance_tables
from tests.helpers.cities import DATA, small_city


def frames(city):
    return {name: pd.DataFrame(table) for name, table in instance_tables(city).items()}


def loop(**changes):
    """A one-way loop, and a slower line there and back between two of its stops."""
    tables = {
        "stops": {"stop": ["A", "B", "C"]},
        "links": {
            "from": ["A", "B", "C", "A"],
            "to": ["B", "C", "A", "C"],
            "km": [1, 2, 3, 4],
            "minutes": [1, 1, 1, 9],
            "one_way": [True, "Yes", 1.0, None],
        },
        "lines": {
            "line": ["loop", "slow"],
            "stops": ["A > B > C > A", "A > C"],
            "capacity": [50, 50],
            "cost_per_km": [2, 2],
            "one_way": ["TRUE", "no"],
        },
        "od": {"origin": ["A", "B", "C"], "destination": ["C", "A", "B"], "transit": [1, 2, 3]},
    }
    return tables | {name: tables.get(name, {}) | own for name, own in changes.items()}


def awkward():
    """All that a list of stops must be able to say, and attributes that a header would spoil."""
    a, b, c = "a > b", "b\\", "Main  St>"
    ends = [(a, b), (a, b), (b, c), (c, c), *[(a, b)] * 10]
    links = {
        "from": [tail for tail, _ in ends],
        "to": [head for _, head in ends],
        "km": [0.1, 0.2, 0.3, 1, *[0.1] * 10],
        "minutes": [5, 1, 2, 1, *[5] * 10],
        "is_walk": [0, 1, *[0] * 12],
        "one_way": [0, 0, 1, 1, *[1] * 10],
        "parallel": ["", "", "", "", *"qrstuvwxyz"],
    }
    runs = [[a, b], [c, c, "[gap]", b, c], *([a, f"[{name}]", b] for name in "qrstuvwxyz")]
    lines = {"line": range(12), "stops": runs, "one_way": [0, *[1] * 11]}
    od = {"origin": [a, a, b, c], "destination": [b, c, a, c], "transit": [1, 2, 3, 4]}
    city = build_instance(
        {"stop": [a, b, c], "zone": ["01", "1", None]},
        links,
        lines | {"capacity": [1] * 12, "cost_per_km": [1] * 12},
        od | {"km": [None, 7.7, None, None]},
        paths={"origin": [a, a], "destination": [b, c], "stops": [[a, "[z]", b], [a, b, c]]},
        about={"key": " padded ", "value": "", "007": "007"},
    )
    attributes = {
        "Fare Zone": np.array(["1", "2", "", "3"]),
        "fare_zone": np.array([1, np.nan, 0.1 + 0.2, 1e-300]),
        "code": np.array(["007", "NA", " x ", "e\u0301"]),
        "Origin": np.full(4, ""),
        "minute": np.full(4, np.nan),
    }
    return replace(city, pairs=replace(city.pairs, attributes=attributes))


def feed_town(tmp_path):
    """A feed of which only two pairs are counted."""
    a, b = farekern.import_gtfs(DATA / "feed").stops.id[[0, -1]]
    (tmp_path / "od.csv").write_text(f"origin,destination,transit\n{a},{b},9\n{b},{a},4\n")
    return farekern.import_gtfs(DATA / "feed", tmp_path / "od.csv")


def assert_survives(city):
    tables = frames(city)
    shuffled = {
        name: table.sample(frac=1, random_state=0).iloc[:, ::-1].convert_dtypes()
        for name, table in tables.items()
    }
    for given in (instance_tables(city), tables, shuffled):
        again = build_instance(**given)
        assert again.digest == city.digest
        ours, theirs = vars(city.uncounted).copy(), vars(again.uncounted).copy()
        for name, values in ours.pop("columns").items():
            np.testing.assert_array_equal(theirs["columns"].get(name, []), values)
        np.testing.assert_equal({name: theirs[name] for name in ours}, ours)


def test_one_way_links_and_lines_have_no_way_back(tmp_path):
    city = build_instance(**loop())
    assert city.arcs.km.tolist() == [1, 4, 2, 3]  # C to A has a row of its own
    assert np.diff(city.lines.start).tolist() == [3, 2]
    assert city.pairs.km.tolist() == [3, 5, 4]
    for name, table in loop().items():
        pd.DataFrame(table).to_csv(tmp_path / f"{name}.csv", index=False)
    assert farekern.import_tables(tmp_path).digest == city.digest


def test_other_columns_mean_what_they_did():
    tables = loop(od={"path": list("xyz"), "stops": [1, 2, 3]}, links={"walk": [5, 6, 7, 8]})
    city = build_instance(**tables)
    assert list(city.pairs.attributes) == ["path", "stops"]
    assert not city.arcs.walk.any()
    tables["lines"]["oneway"] = tables["lines"].pop("one_way")
    tables["links"].pop("one_way")
    with pytest.warns(UserWarning, match="Did you mean 'one_way'"):
        assert np.diff(build_instance(**tables).lines.start).tolist() == [6, 2]


def path(stops):
    return {"paths": {"origin": ["A"], "destination": ["C"], "stops": [stops]}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lines": {"one_way": [0, 0]}}, "line 'loop' runs back from 'C' to 'B', but no link"),
        ({"lines": {"one_way": [1, -1]}}, "row 3, column 'one_way': '-1' is neither yes nor no"),
        ({"lines": {"stops": ["B > A", "A > C"]}}, "runs from 'B' to 'A', but no link leads"),
        ({"lines": {"stops": ["A > [gap] > B", "A > C"]}}, "is not a list of two or more"),
        ({"lines": {"stops": ["A > B > [gap]", "A > C"]}}, "is not a list of two or more"),
        ({"links": {"parallel": ["", "", "", "gap"]}}, "row 5, column 'parallel'"),
        (path("A > B"), "paths, row 2, column 'stops': 'A > B' does not lead from 'A' to 'C'"),
        (path("A > D > C"), "unknown stop 'D'"),
        (path("A > [walk] > C"), "goes from 'A' to 'C' by [walk], but there is no such link"),
        ({"about": {"year": 2020}}, "about must map text to text"),
    ],
)
def test_an_error_names_the_cell(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build_instance(**loop(**changes))


def test_a_list_of_stops_picks_its_links():
    city = awkward()
    assert city.stops.id.tolist() == ["Main  St>", "a > b", "b\\"]
    assert city.pairs.minutes.tolist() == [0, 7, 5, 1]
    assert frames(city)["paths"].stops.tolist() == [
        r"Main  St\>",
        r"a \> b > b\ > Main  St\>",
        r"a \> b > [link 11] > b" + "\\",
        r"b\ > [walk] > a \> b",
    ]


@pytest.mark.parametrize(
    "make",
    [
        lambda _: awkward(),
        lambda _: small_city(),
        lambda _: farekern.import_tables(DATA / "tiny"),
        lambda _: build_instance(**loop(od={"transit": [1, 0, 0], "zone": ["a", "007", None]})),
        lambda _: farekern.import_gtfs(DATA / "feed"),
        feed_town,
    ],
    ids=["awkward", "synthetic", "tables", "uncounted", "no pairs", "feed"],
)
def test_an_instance_survives(make, tmp_path):
    assert_survives(make(tmp_path))


@pytest.mark.parametrize("name", ["toy", "goevb"])
def test_lintim_survives_and_needs_only_the_four_tables(shared, name):
    city = farekern.import_lintim(shared / "data" / "lintim" / name)
    assert_survives(city)
    four = list(frames(city).values())[:4]
    assert build_instance(*four, about=city.about).digest == city.digest


@pytest.mark.parametrize("name", ["caltrain_2023", "kuopio"])
def test_a_real_feed_survives(shared, name, tmp_path):
    feed = shared / "data" / "gtfs" / f"{name}.zip"
    ids, rng = farekern.import_gtfs(feed).stops.id, np.random.default_rng(0)
    od = pd.DataFrame({"origin": rng.choice(ids[:40], 400), "destination": rng.choice(ids, 400)})
    od.drop_duplicates().assign(transit=1).to_csv(tmp_path / "od.csv", index=False)
    assert_survives(farekern.import_gtfs(feed, tmp_path / "od.csv", allow_dropped=1))


def test_a_path_is_kept_until_it_is_gone_or_emptied():
    tables = frames(build_instance(**loop(**path("A > C"))))
    assert build_instance(**tables).pairs.km[0] == 4
    tables["lines"] = tables["lines"].query("line != 'slow'")
    with pytest.raises(InputError, match=r"row 2.*goes from 'A' to 'C'.*Empty the cell"):
        build_instance(**tables)
    assert len(build_instance(**tables | {"od": tables["od"][1:]}).pairs.km) == 2
    tables["paths"].loc[0, "stops"] = None
    assert build_instance(**tables).pairs.km.tolist() == [3, 5, 4]


def test_a_pairs_figures_follow_its_links_and_keep_their_waits():
    tables = frames(build_instance(**loop(od={"minutes": [12, None, None]})))
    tables["links"].loc[0, ["km", "minutes"]] = 11, 21  # from A to B
    pairs = build_instance(**tables).pairs
    assert (pairs.km.tolist(), pairs.minutes.tolist()) == ([13, 5, 14], [32, 2, 22])
    pairs = build_instance(**tables | {"paths": tables["paths"].drop(columns="stops")}).pairs
    assert (pairs.km.tolist(), pairs.minutes.tolist()) == ([4, 5, 14], [19, 2, 22])


def test_counts_and_columns_can_change_without_touching_the_instance():
    city = small_city()
    before, tables = city.pairs.transit.copy(), instance_tables(city)
    tables["od"]["transit"] *= 2
    tables["od"]["Low Income"] = city.pairs.km / 100
    pairs = build_instance(**tables).pairs
    assert pairs.transit.tolist() == (2 * before).tolist() == (2 * city.pairs.transit).tolist()
    assert pairs.attributes["low_income"].tolist() == (city.pairs.km / 100).tolist()


def test_a_pair_that_loses_its_trips_stays_among_the_uncounted(tmp_path):
    city = feed_town(tmp_path)
    tables, pairs = frames(city), city.pairs
    for od, fare in (
        (tables["od"].assign(transit=[0, 4]), pairs.attributes["fare"][0]),
        (tables["od"][1:], np.nan),
    ):
        kept = build_instance(**tables | {"od": od}).uncounted
        (at,) = np.flatnonzero((kept.origin == 0) & (kept.destination == pairs.destination[0]))
        assert len(kept.origin) == len(city.uncounted.origin) + 1
        np.testing.assert_equal([kept.columns[x][at] for x in ("km", "fare")], [pairs.km[0], fare])


def test_a_pair_that_a_feed_has_no_journey_for_gains_none(tmp_path):
    tables = frames(city := feed_town(tmp_path))
    tables["paths"].loc[2, "stops"] = "none"
    fewer = build_instance(**tables)
    assert len(fewer.uncounted.origin) == len(city.uncounted.origin) - 1
    assert_survives(fewer)


def test_only_an_instance_has_tables():
    with pytest.raises(InputError, match="read_instance"):
        instance_tables("city.h5")
