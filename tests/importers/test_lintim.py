"""LinTim datasets: a synthetic one of three stops, and LinTim's own."""

import shutil

import pytest

from farekern import InputError, import_lintim
from tests.helpers.commands import run
from tests.helpers.lintim_files import LINTIM_FILES

DIRECTED = {"After-Config.cnf": "ptn_is_undirected; FALSE\n"}


@pytest.fixture
def dataset(tmp_path):
    def dataset(changes=None, save=str.encode):
        basis = tmp_path / "town" / "basis"
        basis.mkdir(parents=True, exist_ok=True)
        for name, text in (LINTIM_FILES | (changes or {})).items():
            if text is not None:
                ((tmp_path if "Global" in name else basis) / name).write_bytes(save(text))
        return basis.parent

    return dataset


def test_units_capacity_and_costs_follow_the_configuration(dataset):
    city = import_lintim(dataset())
    assert city.stops.name.tolist() == ["Mühle", "Dock; #2", "Hill"]
    assert city.pairs.transit.tolist() == [1.125, 200]
    assert city.pairs.km.tolist() == [4, 2.5]
    assert city.pairs.minutes.tolist() == [5, 3]
    assert city.lines.capacity.tolist() == [40]
    assert city.stops.id[city.arcs.tail[city.lines.arcs]].tolist() == ["1", "2", "3", "2"]
    assert city.lines.cost_per_km.tolist() == [24 / 8]
    assert "configuration" not in city.about


def test_a_directed_line_runs_one_way_and_lost_trips_need_consent(dataset):
    edges = LINTIM_FILES["Edge.giv"].replace("7; 2; 1", "7; 1; 2")
    folder = dataset(DIRECTED | {"Edge.giv": edges})
    with pytest.raises(InputError, match=r"allow.dropped"):
        import_lintim(folder)
    city = import_lintim(folder, allow_dropped=1)
    assert (city.summary()["arcs"], city.summary()["transit"]) == (2, 1.125)
    assert city.lines.cost_per_km.tolist() == [24 / 4]


def test_without_include_or_cost_file_lintims_defaults_hold_with_a_note(dataset):
    city = import_lintim(dataset({"Global-Config.cnf": None, "Pool-Cost.giv": None}))
    assert city.lines.cost_per_km[0] * 8 == pytest.approx(50 + 0.05 * 4 + 0.05 * 2)
    assert "Global-Config.cnf was not found" in city.about["configuration"]
    assert "ptn_is_undirected = true" in city.about["configuration"]


@pytest.mark.parametrize(
    ("settings", "vehicles"),
    [
        ("", 26),  # 2 × (360 + 390 + 2) / 60, rounded up
        ("period_length; 1504", 1),
        ("period_length; 1504\nvs_turn_over_time; 1", 2),
        ("ean_model_weight_drive; MINIMAL_DRIVING_TIME\nean_model_weight_wait; ZERO_COST", 10),
        ("ean_model_weight_drive; MAXIMAL_DRIVING_TIME", 41),
        ("ean_model_weight_drive; EDGE_LENGTH\nperiod_length; 4", 3),
        ("ean_model_weight_wait; MAXIMAL_WAITING_TIME\nean_default_maximal_waiting_time; 60", 27),
        ("ptn_is_undirected; false", 13),
    ],
)
def test_without_a_cost_file_a_line_pays_for_its_vehicles(dataset, settings, vehicles):
    changes = {
        "Pool-Cost.giv": None,
        "Edge.giv": LINTIM_FILES["Edge.giv"].replace("7; 2; 1", "7; 1; 2"),
        "After-Config.cnf": f"lpool_costs_vehicles; 100\n{settings}\n",
    }
    city = import_lintim(dataset(changes), allow_dropped=1)
    cost = city.lines.cost_per_km[0] * city.arcs.km[city.lines.arcs].sum()
    assert cost == pytest.approx(50 + 0.05 * 4 + 0.05 * 2 + 100 * vehicles)
    assert "lpool_costs_vehicles" in city.about["costs"]


def test_only_degrees_become_coordinates(dataset):
    assert str(import_lintim(dataset()).stops.lat[0]) == "nan"
    city = import_lintim(dataset({"Stop.giv.geo": "3; 51.3; 9.3\n1; 51.1; 9.1\n2; 51.2; 9.2\n"}))
    assert city.stops.lat.tolist() == [51.1, 51.2, 51.3]
    assert city.stops.lon.tolist() == [9.1, 9.2, 9.3]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_line_ends_change_nothing(dataset, encoding):
    clean = import_lintim(dataset()).digest
    saved = dataset(save=lambda text: text.replace("\n", "\r\n\r\n").encode(encoding))
    assert import_lintim(saved).digest == clean


@pytest.mark.parametrize(
    "od",
    [
        "left-stop-id; right-stop-id; customers\n1; 3; 1.125;\n3; 2; 200; # busy\n",
        "3.0\t2\t200\n1\t3\t1.125",
        '"1","3","1.125"\n"3","2","200"\n',
        "1;3;1,1250\n;;\n3;2;200\n",
    ],
)
def test_tables_as_people_save_them_change_nothing(dataset, od):
    clean = import_lintim(dataset()).digest
    assert import_lintim(dataset({"OD.giv": od})).digest == clean


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"OD.giv": "#\n1; 3; many\n"}, "OD.giv, row 2, column 'customers': 'many'"),
        ({"OD.giv": "1; 3; -4\n"}, "row 1, column 'customers': '-4' is negative"),
        ({"OD.giv": "1; 3; 4\n1; 3; 5\n"}, "row 2: .*'1'.*'3' is also in row 1"),
        ({"OD.giv": "1; 3\n"}, "row 1: '1; 3' has 2 cells"),
        ({"OD.giv": "1.5; 3; 1\n"}, "'1.5' is not a whole number"),
        ({"OD.giv": None}, "Cannot read .*OD.giv"),
        ({"Edge.giv": "7; 2; 4; 1; 1; 1\n"}, "row 1, column 'right-stop-id': '4' is not in Stop"),
        ({"Pool.giv": "5; 1; 9\n"}, "row 1, column 'edge-id': '9' is not in Edge.giv"),
        ({"Pool.giv": "# none\n"}, "Pool.giv has no rows"),
        (DIRECTED, "Pool.giv, row 2, column 'edge-id': edge '8' does not go on from edge '7'"),
        ({"Pool-Cost.giv": "# none\n"}, "no row for line 5"),
        ({"Stop.giv.geo": "1; 5712995; 9\n"}, "'latitude': '5712995' is not within"),
        ({"After-Config.cnf": "gen_conversion_length; 0\n"}, "After-Config.cnf, row 1: .* '0'"),
        ({"After-Config.cnf": "ptn_is_undirected; ja\n"}, "'ja'. Write true or false"),
        ({"After-Config.cnf": 'include; "Config.cnf"\n'}, "includes itself"),
        ({"Config.cnf": "ptn_name; x\n"}, "does not set gen_passengers_per_vehicle"),
        ({"Config.cnf": None}, "holds basis/"),
    ],
)
def test_an_error_names_its_cause(dataset, changes, message):
    with pytest.raises(InputError, match=message):
        import_lintim(dataset(changes))


@pytest.mark.parametrize(
    ("option", "status"),
    [("", 2), ("--allow-dropped", 0), ("--allow-dropped 0.2", 0), ("--allow-dropped 0.05", 2)],
)
def test_the_command_drops_only_the_share_allowed(dataset, option, status):
    folder = dataset({"OD.giv": "1; 3; 90\n1; 44; 10\n"})
    assert run("import", "lintim", folder, *option.split(), "-o", folder / "city.h5") == status


def test_the_command_accounts_for_trips_and_spares_its_input(dataset, capsys):
    folder = dataset({"OD.giv": "1; 3; 1000\n1; 44; 3\n"})
    for output, status in ((folder / "city.h5", 0), (folder / "basis" / "Edge.giv", 2)):
        assert run("import", "lintim", folder, "-o", output) == status
    out = capsys.readouterr().out
    assert "1,003" in out
    assert "44" in out.partition("1,003")[2]
    assert (folder / "basis" / "Edge.giv").read_text() == LINTIM_FILES["Edge.giv"]


@pytest.mark.parametrize(
    ("name", "counts", "capacity"),
    [("goevb", [257, 548, 170, 58_226, 406_146], 50), ("toy", [8, 16, 8, 46, 2_622], 70)],
)
def test_lintims_own_datasets_keep_their_counts(shared, tmp_path, name, counts, capacity):
    alone = shutil.copytree(shared / "data" / "lintim" / name, tmp_path / name)
    for folder in (shared / "data" / "lintim" / name, alone):
        city = import_lintim(folder)
        assert list(city.summary().values()) == [*counts, None]
        assert set(city.lines.capacity) == {capacity}
