"""The tables of stop and pair attributes that a scenario names."""

import pickle
import shutil
import tomllib
from dataclasses import replace

import numpy as np
import pytest

import farekern
from farekern.analyses.optima import optima_by_zone
from farekern.engine.core import Engine
from farekern.problem import engine_of, proposed, variant
from farekern.sweeps.plan import make_plan
from farekern.sweeps.work import run_batch
from tests.helpers.cities import scenario_with_attributes, small_city
from tests.helpers.commands import run
from tests.helpers.streets import street
from tests.helpers.workbooks import write_xlsx

SCENARIO = """\
instance = "city.h5"
demand.transit_share = 0.3
demand.counts = "trips"

[attributes.own]
stops = "data/stops.csv"  # ours
default = 0

[tariffs.t]
fares = { single = 2, extra = 1 }
tickets.single = "(single + extra * destination_airport) * trips"
"""


@pytest.fixture
def read(tmp_path):
    def attributes(text, kind="stops", city=None, **keys):
        (tmp_path / "own.csv").write_text(text, encoding="utf-8")
        scenario = scenario_with_attributes(own={kind: tmp_path / "own.csv", **keys})
        return engine_of(farekern.load(scenario, city or street())).attributes

    return attributes


def by_stop(attributes, name):
    return dict(zip(attributes["origin"], attributes[f"origin_{name}"].tolist(), strict=True))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("stop,v\na,35%\nb,0\nc,2.5 %\n", [0.35, 0, 0.025]),
        ("Census\n\nStation;V\nc;1,5\nA;$2\nb;3,25 €\n", [2, 3.25, 1.5]),
        ("stop_id,stop_name,v\na,One,TRUE\nb,Two,no\nc,Three,Yes\n", [1, 0, 1]),
        ("stop,v\na,N\nb,S\nc,N\n", ["N", "S", "N"]),
        ("stop,v\na,X\nb,Y\nc,X\n", ["X", "Y", "X"]),
        ("stop,v\na,007\nb,7\nc,7\n", ["007", "7", "7"]),
        ("stop,v\na,1\nb,2\nc,3\na,1\n", [1, 2, 3]),
    ],
)
def test_values_are_read_as_people_write_them(read, text, expected):
    assert by_stop(read(text), "v") == dict(zip("abc", expected, strict=True))


def test_a_workbook_and_parquet_give_what_text_gives(read, tmp_path):
    rows = [["stop", "v"], ["a", 0.35], ["b", "#N/A"], ["c", 2]]
    write_xlsx(tmp_path / "own.xlsx", notes=[["stop", "x"], ["a", 1]], ours=rows)
    parquet, arrow = pytest.importorskip("pyarrow.parquet"), pytest.importorskip("pyarrow")
    parquet.write_table(arrow.table({"stop": [*"abc"], "v": [0.35, None, 2]}), tmp_path / "own.pq")
    for name in ("own.xlsx#ours", "own.pq"):
        problem = farekern.load(
            scenario_with_attributes(own={"stops": tmp_path / name, "default": 9}), street()
        )
        assert by_stop(engine_of(problem).attributes, "v") == {"a": 0.35, "b": 9, "c": 2}


def test_labels_are_ids_or_names(read):
    city = street(["007", "7", "12"])
    city = replace(city, stops=replace(city.stops, name=np.array(["Elm", "Elm", "Oak Park"])))
    found = read("stop,v\n7,1\n007,2\noak  park,3\n", city=city)
    assert by_stop(found, "v") == {"7": 1, "007": 2, "12": 3}
    with pytest.raises(farekern.InputError, match=r"row 2.*'Elm' names several stops"):
        read("stop,v\nElm,1\n", city=city, skip_unknown=True)


def test_what_is_left_out_is_an_error_when_used_unless_it_has_a_default(read):
    text = "stop,airport,side\nb,yes,east\nq,yes,west\n"
    found = read(text, skip_unknown=True, default={"Side": "west"})
    assert by_stop(found, "side") == {"a": "west", "b": "east", "c": "west"}
    with pytest.raises(farekern.InputError, match=r"no airport for the stop a, nor for 1 more"):
        found["origin_airport"]
    assert by_stop(read(text, skip_unknown=True, default=False), "airport") == {
        "a": 0,
        "b": 1,
        "c": 0,
    }


@pytest.mark.parametrize(
    ("symmetric", "expected"), [(0, [5, 0, 0, 0, 7, 0]), (1, [5, 7, 5, 0, 7, 0])]
)
def test_a_pair_table_holds_one_way_unless_symmetric(read, symmetric, expected):
    found = read("From,To,toll\na,b,5\nc,a,7\n", "pairs", default=0, symmetric=bool(symmetric))
    assert found["toll"].tolist() == expected  # ab ac ba bc ca cb


def test_a_failed_lookup_is_no_label(read):
    found = read("stop,zone,v\na,#N/A,-\nb,NA,east\nc,1,NA\n", default="far")
    assert by_stop(found, "zone") == {"a": "far", "b": "NA", "c": "1"}
    assert by_stop(found, "v") == {"a": "far", "b": "east", "c": "NA"}
    with pytest.raises(farekern.InputError, match=r"row 3.*'#REF!' is a spreadsheet's error"):
        read("stop,zone\na,1\nb,#REF!\n", default=1)


@pytest.mark.parametrize(
    ("cell", "default", "expected"),
    [
        ("yes", "no", (1, 0)),
        ("35%", "20%", (0.35, 0.2)),
        ("1", "X", ("1", "X")),
        ("1", "02", ("1", "02")),
    ],
)
def test_a_default_may_be_spelt_like_the_cells_of_its_column(read, cell, default, expected):
    found = by_stop(read(f"stop,v\nb,{cell}\n", default=default), "v")
    assert (found["b"], found["a"]) == expected


@pytest.mark.parametrize(
    ("text", "keys", "expected"),  # ab ac ba bc ca cb
    [
        (",a,b,c\na,,1,2\nb,3,,4\nc,5,6,\n", {}, [1, 2, 3, 4, 5, 6]),
        (",a,b,c\na,,1,2\nb,3,,4\nc,5,6,\n", {"rows_are": "destinations"}, [3, 5, 1, 6, 2, 4]),
        (
            "Tolls\nfrom;c;b;a\nb;1,5;;\na;-2;30;-\n",
            {"symmetric": True},
            [30, -2, 30, 1.5, -2, 1.5],
        ),
        (",a,b\na,,10%\nb,20%,\n", {"default": {"own": 1}}, [0.1, 1, 0.2, 1, 1, 1]),
        (
            ",a,b,c\na,,bay,hill\nb,bay,,hill\nc,hill,hill,\n",
            {},
            ["bay", "hill"] * 2 + ["hill"] * 2,
        ),
    ],
)
def test_a_square_matrix_gives_the_attribute_that_its_table_is_named(read, text, keys, expected):
    assert read(text, "pairs", **keys)["own"].tolist() == expected


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (",a,b,c\na,,1,2\nb,3,4\nc,5,6,\n", {}, "row 3"),
        ("on,off,toll\na,b,5\nb,a,5\nb,c,1\n", {"skip_unknown": True}, "no table of pairs"),
        ("from,to,toll\na,b,5\n", {"rows_are": "destinations"}, "no square matrix"),
    ],
)
def test_what_is_no_square_matrix_is_refused(read, text, keys, message):
    with pytest.raises(farekern.InputError, match=message):
        read(text, "pairs", **keys)


@pytest.mark.slow
def test_a_stop_map_serves_its_own_table_and_moves_with_the_scenario(tmp_path):
    farekern.write_instance(street(), tmp_path / "city.h5")
    (tmp_path / "data").mkdir()
    (tmp_path / "data/stops.csv").write_text("stop,airport\nb,1\n")
    (stop_map := tmp_path / "map.csv").write_text("label,stop\nb,c\n")
    text = SCENARIO.replace("default = 0", 'default = 0\nstop_map = "map.csv"')
    (scenario := tmp_path / "s.toml").write_text(f'{text}[paths.via]\nstops = ["b"]\nends = false')
    farekern.calibrate(scenario, tmp_path / "data/fitted.toml", elasticity=-0.3)
    found = engine_of(farekern.load(tmp_path / "data/fitted.toml")).attributes
    assert by_stop(found, "airport") == {"a": 0, "b": 0, "c": 1}
    assert found["via"].tolist() == [0, 1, 0, 0, 1, 0]
    with pytest.raises(farekern.FarekernError, match=r"map\.csv"):
        farekern.calibrate(scenario, stop_map, elasticity=-0.3)

    farekern.sweep(scenario, tmp_path / "s.db", vary={"extra": [1, 2]}, workers=1)
    stop_map.write_text("label,stop\nb,a\n")
    with pytest.raises(farekern.InputError, match=r"map\.csv has changed"):
        farekern.sweep(scenario, tmp_path / "s.db", vary={"extra": [1, 2]}, workers=1)
    stop_map.write_text("label,stop\nb,q\n")
    with pytest.raises(farekern.InputError, match="mapped to 'q', which is no stop"):
        farekern.load(scenario)


def test_zones_replace_the_instances_on_every_pair_counted_or_not(read):
    city = small_city()
    zone = np.random.default_rng(0).choice(["1", "2", "10", "x"], len(city.stops.id))
    text = "".join(f"{stop},{own}\n" for stop, own in zip(city.stops.id, zone, strict=True))
    counted = read(f"stop,zone\n{text}", city=city)
    assert len(counted.everywhere["km"]) > len(counted["km"])
    for found in (counted, counted.everywhere):
        pairs, heads = found.instance.pairs, found.instance.arcs.head
        paths = np.split(pairs.arcs, pairs.start[1:-1])
        crossed = [
            len({zone[a], *zone[heads[p]]}) for a, p in zip(pairs.origin, paths, strict=True)
        ]
        assert found["zones_crossed"].tolist() == crossed
        assert found["destination_zone"].tolist() == zone[pairs.destination].tolist()


def test_a_stop_where_nobody_was_counted_may_be_left_out(read):
    city = small_city()
    rows = "".join(f"{stop},1\n" for stop in city.stops.id if stop.startswith("D"))
    found = read(f"stop,v\n{rows}", city=city)
    assert set(found["origin_v"]) == {1}
    unknown = np.isnan(found.everywhere["origin_v"])
    assert unknown.tolist() == [stop.startswith("H") for stop in found.everywhere["origin"]]


def test_they_serve_as_shares_bands_keys_and_zones_of_tables(tmp_path):
    (tmp_path / "own.csv").write_text("stop,zone,poor\na,in,10%\nb,in,50%\nc,out,90%\n")
    scenario = scenario_with_attributes(own={"stops": tmp_path / "own.csv"})
    scenario["segments"] = {"poor": {"share": "origin_poor"}, "others": {}}
    scenario["bands"] = {"need": {"of": "origin_poor", "up_to": [0.5]}}
    scenario["tariffs"]["t"] = {
        "tables": {"ride": {"by": ["need", "zones_crossed"], "start": 2}},
        "tickets": {"single": "ride[need][zones_crossed] * trips"},
    }
    problem = farekern.load(scenario, street())
    today = problem.evaluate()
    assert list(today.fares) == ["ride[1][1]", "ride[1][2]", "ride[2][2]"]
    assert today.segments["poor"]["demand"] == pytest.approx(0.1 * 3 + 0.5 * 7 + 0.9 * 11)
    rows = optima_by_zone(problem, {}).rows
    assert {row[1]: row[2] for row in rows if row[0] == "demand"} == pytest.approx(
        {"in": 10, "out": 11}
    )


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("stop,v\na,1\nbb,2\n", {}, "row 3, column 'stop': .* mean 'b'.*skip_unknown"),
        ("stop,v\na,1\nb,2\nA,3\n", {}, "row 4, column 'v': 'A' has '3' here, but '1' in row 2"),
        ("stop,v\na,1\n,2\n", {}, "row 3, column 'stop': the cell is empty"),
        ("stop,v\na,1\nb,two\nc,3\n", {}, "row 3, column 'v': 'two' is not a number"),
        ("stop,v\na,10%\nb,20\nc,3%\n", {}, "row 3, column 'v': '20' has no %"),
        ("stop;v\na;1.250\nb;2\nc;3\n", {}, "row 2, column 'v': '1.250' is ambiguous"),
        ("place,v\na,1\n", {}, "needs a header with 'stop'"),
        ("stop,v\n", {}, "has no attributes"),
        ("stop,v\nq,1\n", {"skip_unknown": True}, "no row for this instance"),
        ("stop,v\na,1\n", {"default": {"vv": 0}}, "no column 'vv'. Did you mean 'v'"),
        ("stop,v\na,1\n", {"symmetric": True}, "only a table of pairs"),
        ("stop,v\na,1\n", {"pairs": "b.csv"}, "needs one file"),
        ("origin,destination,km\na,b,1\n", {"kind": "pairs"}, "gives km, which already has"),
        ("from,to,v\na,b,1\nb,a,2\n", {"kind": "pairs", "symmetric": True}, "'1' in row 2"),
    ],
)
def test_a_bad_table_is_refused(read, text, keys, message):
    with pytest.raises(farekern.InputError, match=message):
        read(text, **keys).numbers("origin_v")


def test_two_tables_cannot_give_one_name(tmp_path):
    (tmp_path / "own.csv").write_text("stop,v\na,1\n")
    table = {"stops": tmp_path / "own.csv"}
    with pytest.raises(farekern.InputError, match="both give origin_v"):
        farekern.load(scenario_with_attributes(one=table, two=table), street())


@pytest.fixture
def study(tmp_path):
    (tmp_path / "data").mkdir()
    for name, stop in (("stops", "c"), ("other", "a")):
        (tmp_path / "data" / f"{name}.csv").write_text(f"stop,airport\n{stop},yes\n")
    farekern.write_instance(street(), tmp_path / "city.h5")
    (tmp_path / "s.toml").write_text(SCENARIO)
    return tmp_path / "s.toml"


def revenue(airport_trips):
    """Of 30 days with 21 trips at 2, and 1 more for each to the airport."""
    return pytest.approx(30 * (42 + airport_trips), rel=1e-9)


def test_a_problem_keeps_its_tables_without_their_files(study):
    problem = farekern.load(study)
    other = variant(problem, {"attributes.own.stops": "data/other.csv"})
    shutil.rmtree(study.parent / "data")
    copy = pickle.loads(pickle.dumps(problem))
    for own in (problem, copy, variant(copy, {"subsidy": 1})):
        assert own.evaluate().revenue == revenue(2 + 4)
    assert other.evaluate().revenue == revenue(3 + 5)
    assert engine_of(copy).owns(pickle.loads(pickle.dumps(problem.evaluate())))


def test_a_changed_file_is_another_problem_and_a_renamed_one_is_not(study, monkeypatch):
    monkeypatch.chdir(study.parent)
    first = engine_of(farekern.load(tomllib.loads(SCENARIO)))
    shutil.copy("data/stops.csv", "copy.csv")
    assert first.owns(
        farekern.load(study, overrides={"attributes.own.stops": "copy.csv"}).evaluate()
    )
    shutil.copy("data/other.csv", "data/stops.csv")
    changed = farekern.load(study)
    assert not first.owns(changed.evaluate())
    again = Engine(first.settings, first.instance, first.threads, first, engine_of(changed).files)
    assert again.evaluate({}, None, False).revenue == revenue(3 + 5)


@pytest.mark.slow
def test_a_sweep_varies_the_file_and_resumes_only_with_the_same_values(study):
    what = {"vary": {"attributes.own.stops": "data/stops.csv,data/other.csv"}, "workers": 2}
    rows = farekern.sweep(study, study.with_name("runs"), **what)
    assert [row["revenue"] for row in rows] == [revenue(2 + 4), revenue(3 + 5)]
    (study.parent / "data/other.csv").write_text("Stop;Airport\r\na;TRUE\r\n")
    assert farekern.sweep(study, study.with_name("runs"), **what) == rows
    (study.parent / "data/other.csv").write_text("stop,airport\nb,yes\n")
    with pytest.raises(farekern.InputError, match=r"the table data/other\.csv has changed"):
        farekern.sweep(study, study.with_name("runs"), **what)


def test_a_worker_needs_no_file_and_keeps_no_stale_table(study):
    plans = [make_plan(study, vary={"single": [2]})]
    (study.parent / "data/other.csv").replace(study.parent / "data/stops.csv")
    plans.append(make_plan(study, vary={"single": [2]}))
    shutil.rmtree(study.parent / "data")
    batches = [pickle.loads(pickle.dumps(next(plan.batches()))) for plan, _ in plans]
    (city,) = plans[0][1].values()
    found = [run_batch(batch, city, 1)[0][1]["revenue"] for batch in batches]
    assert found == [revenue(2 + 4), revenue(3 + 5)]


@pytest.mark.slow
def test_a_fare_named_like_a_new_section_can_still_be_varied(tmp_path):
    scenario = scenario_with_attributes()
    scenario["tariffs"]["t"] = {"fares": {"paths": 2}, "tickets": {"single": "paths * trips"}}
    rows = farekern.sweep(scenario, tmp_path / "a", instances=[street()], vary={"paths": [2, 3]})
    assert rows[0]["demand"] > rows[1]["demand"]


@pytest.mark.parametrize("key", ["attributes.own.stops", '"attributes.own.stops"'])
def test_a_proposals_own_table_is_an_input_too(study, key):
    study.write_text(f'{SCENARIO}[proposals.p]\noverrides.{key} = "data/other.csv"\n')
    (fitted := study.parent / "out" / "fitted.toml").parent.mkdir()
    assert run("calibrate", study, "--elasticity", -0.3, "-o", study.parent / "data/other.csv") == 2
    assert run("calibrate", study, "--elasticity", -0.3, "-o", fitted) == 0
    problem = farekern.load(fitted)
    shutil.rmtree(study.parent / "data")
    assert proposed(problem, "p")[1].revenue == revenue(3 + 5)


def test_a_fitted_scenario_in_another_folder_finds_the_table(study):
    (fitted := study.parent / "out" / "fitted.toml").parent.mkdir()
    assert run("calibrate", study, "--elasticity", -0.3, "-o", fitted) == 0
    assert 'stops = "../data/stops.csv"  # ours' in fitted.read_text()
    assert farekern.load(fitted).evaluate().revenue == revenue(2 + 4)


@pytest.mark.parametrize(
    "command",
    [
        ["calibrate", "--elasticity", -0.3],
        ["sweep", "--vary", "single=1,2"],
        ["report"],
        ["publish"],
    ],
)
def test_no_output_replaces_a_table(study, command, capsys):
    table = study.parent / "data/stops.csv"
    assert run(command[0], study, *command[1:], "-o", table) == 2
    assert "is an input" in capsys.readouterr().err
    assert table.read_text() == "stop,airport\nc,yes\n"
