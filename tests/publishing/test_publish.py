"""`farekern publish` and `farekern.publish`, on synthetic lines and feeds."""

import csv
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import tomlkit
from python_calamine import CalamineWorkbook

import farekern
from farekern.importers.gtfs import uncounted
from farekern.model import all_pairs, attributes
from farekern.publishing import every_pair
from farekern.storage import fare_table
from tests.helpers import commands
from tests.helpers.feeds import FARES, PAY_EACH_RIDE, by_pair, feed_files, import_feed
from tests.helpers.price_lists import ROUTES, line, line_tables, scenario

REACHABLE = "AB AC AD AE BA BC BD BE CA CB CD CE DE"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Publish a scenario in an empty folder, and return the exit status and all that is printed."""
    monkeypatch.chdir(tmp_path)

    def run(city, content, *flags):
        farekern.write_instance(city, "city.h5")
        (tmp_path / "s.toml").write_text(tomlkit.dumps({"instance": "city.h5", **content}))
        status = commands.run("publish", "s.toml", *flags)
        return status, " ".join("".join(capsys.readouterr()).split())

    return run


@pytest.fixture
def feed(tmp_path):
    (folder := tmp_path / "feed").mkdir()
    return folder


def rows_of(path):
    with open(path, encoding="utf-8", newline="") as stream:  # noqa: PTH123
        return {row["origin"] + row["destination"]: row for row in csv.DictReader(stream)}


def column(table, name):
    return dict(zip(table["origin"] + table["destination"], table[name].tolist(), strict=True))


def test_uncounted_pairs_get_their_true_price_without_the_feed(run, feed):
    city = import_feed(feed, feed_files(ROUTES, fare_attributes=PAY_EACH_RIDE), "BA")
    status, said = run(city, scenario("level * fare"), "--fare", "level=1.075", "-o", "fares.csv")
    rows = rows_of("fares.csv")
    assert (status, list(rows)) == (0, REACHABLE.split())
    assert list(rows["AC"].items()) == [
        *(("origin", "A"), ("destination", "C")),
        *(("origin_name", "Stop_A0"), ("destination_name", "Stop_C0")),
        *(("today", "2.00"), ("single", "2.15")),
    ]
    assert (rows["AE"]["today"], rows["AE"]["single"]) == ("4.00", "4.30")
    assert "Warning" not in said


def test_noise_is_dropped_but_an_unrounded_price_is_kept_and_named(run):
    assert 0.1 * 3 != 0.3
    _, said = run(line(), scenario("level * km"), "--fare", "level=0.1", "-o", "a.csv")
    assert (rows_of("a.csv")["AD"]["single"], "round(" in said) == ("0.30", False)
    _, said = run(line(), scenario("level * km"), "--fare", "level=0.1234567", "-o", "a.csv")
    assert (rows_of("a.csv")["AD"]["single"], "round(" in said) == ("0.3703701", True)


def test_an_optimum_is_published_as_it_was_solved():
    problem = farekern.load(scenario("level + km", subsidy="today", subsidy_change=-20), line())
    solution = problem.solve("max-d")
    assert solution.fares["level"] > 1
    for table in (
        farekern.publish(problem, model="max-d"),
        farekern.publish(problem, result=solution),
    ):
        frame = pd.DataFrame(table).set_index(["origin", "destination"])
        assert frame.loc["D", "A"]["single"] == pytest.approx(solution.fares["level"] + 3)
        assert frame.loc["D", "A"]["today"] == 4
        assert set(solution.notes) <= set(table.notes)
    assert solution.pairs["single"] == pytest.approx(solution.fares["level"] + np.array([1, 0]))


def test_a_proposal_s_overrides_leave_today_s_prices_alone(run):
    rounded = {"tariffs.now.tickets.single": "ceil(level * km, 0.8) * trips"}
    content = scenario(
        "level * km", proposals={"up": {"fares": {"level": 1.1}, "overrides": rounded}}
    )
    assert run(line(), content, "--proposal", "up", "-o", "fares.csv")[0] == 0
    row = rows_of("fares.csv")["AD"]
    assert (row["today"], row["single"]) == ("3.00", "4.00")


def test_without_an_optimum_nothing_is_written(run, tmp_path):
    (tmp_path / "fares.csv").write_text("old")
    content = scenario("level + km", subsidy=-1e9)
    status, said = run(line(), content, "--model", "max-d", "-o", "fares.csv")
    assert (status, (tmp_path / "fares.csv").read_text()) == (1, "old")
    assert "max-d is infeasible. No fares meet the budget" in said
    assert sorted(path.name for path in tmp_path.iterdir()) == ["city.h5", "fares.csv", "s.toml"]


def test_broken_rules_and_limits_are_named(run):
    content = scenario("level + km", limits={"max_trip_rise": 0.1})
    content["tariffs"]["now"]["rules"] = ["level <= 1.5"]
    status, said = run(line(), content, "--fare", "level=2", "-o", "fares.csv")
    assert (status, rows_of("fares.csv")["AB"]["single"]) == (0, "3.00")
    assert "Warning: These fares break the tariff's rules: level <= 1.5" in said
    assert "Warning: These fares break the limit max_trip_rise" in said


def test_a_fare_that_is_no_advice_is_named():
    content = scenario("by[origin_zone]", {"by": {"1": 2, "2": 3}})
    table = farekern.publish(content, instance=line(), model="max-r")
    assert any("no advice (nobody pays it): by[2]" in warning for warning in table.warnings)


def test_tickets_and_discounts_each_have_a_column():
    segments = {
        "adult": {"share": 0.8, "tickets": ["single", "today", "demand"]},
        "child": {"share": 0.2, "tickets": ["single", "junior"]},
    }
    content = scenario("level + km", segments=segments)
    tariff = content["tariffs"]["now"]
    tariff["tickets"] |= {"today": "40", "demand": "3.5 * trips", "junior": "0.7 * trips"}
    tariff["discounts"] = {"child": {"single": 0.5}}
    table = farekern.publish(content, instance=line(), fares={"level": 2})
    assert {name: column(table, name)["AD"] for name in list(table)[4:]} == {
        "today": 3.5,
        **{"single": 5, "today_price": 40, "demand": 3.5, "junior": 0.7, "single_child": 2.5},
        **{"today_single": 4, "today_today": 40, "today_demand": 3.5, "today_junior": 0.7},
        "today_single_child": 2,
    }
    pairs = json.loads(json.dumps(table.result.to_dict(detail=True)))["pairs"]
    assert sum(pairs["demand"]) == pytest.approx(table.result.demand)
    assert (pairs["demand_price"], pairs["single_child"]) == ([3.5, 3.5], [1.5, 1])


@pytest.mark.parametrize(
    ("price", "fares", "cause"),
    [
        ("level * fare", None, "is empty for the pair A > D. Give such pairs that attribute"),
        ("by[destination_zone]", {"by": {"1": 2}}, "by[2] is not listed"),
        ("level / (3 - km)", None, "divides by zero"),
    ],
)
def test_an_unknown_price_is_an_empty_cell_with_its_cause(run, price, fares, cause):
    status, said = run(line(fare=[2, 3, 1]), scenario(price, fares), "-o", "fares.csv")
    row = rows_of("fares.csv")["AD"]
    assert (status, row["today"], row["single"]) == (0, "", "")
    assert cause in said


def test_a_table_of_attributes_prices_uncounted_pairs_and_is_never_replaced(run, tmp_path):
    (tmp_path / "own.csv").write_text(text := "stop,extra\nA,0\nB,0\nC,5\n")
    overrides = {"attributes.own": {"stops": "own.csv"}}
    overrides["tariffs.now.tickets.single"] = "(level + origin_extra) * trips"
    content = scenario("level + km", proposals={"up": {"overrides": overrides}})
    _, said = run(line(), content, "--proposal", "up", "-o", "fares.csv")
    assert [rows_of("fares.csv")[pair]["single"] for pair in ("CA", "DA")] == ["6.00", ""]
    assert "has no extra for the stop D" in said
    assert "import again" not in said
    assert run(line(), content, "--proposal", "up", "-o", "own.csv")[0] == 2
    assert (tmp_path / "own.csv").read_text() == text


def odd_city():
    ids = dict(zip("ABCDE", ["007", "-12", "=1+1", "NA", "E"], strict=True))
    tables = line_tables()
    for table in tables.values():
        for name in {"stop", "from", "to", "origin", "destination"} & set(table):
            table[name] = [ids[stop] for stop in table[name]]
    tables["lines"]["stops"] = [list(ids.values())[:4]]
    tables["stops"]["name"] = ["=SUM(A1)", "0012", 'Žižkov, "North"', "0012", ""]
    return farekern.build_instance(**tables)


def test_text_stays_text_in_a_csv_file(run):
    _, said = run(odd_city(), scenario("level * km"), "-o", "fares.csv")
    names = {row["origin"]: row["origin_name"] for row in rows_of("fares.csv").values()}
    assert names == {"007": "'=SUM(A1)", "-12": "0012", "'=1+1": 'Žižkov, "North"', "NA": "0012"}
    assert "'=1+1' follows an apostrophe" in said


def test_every_guarded_id_is_named(run):
    tables = json.loads(json.dumps(line_tables()).replace('"A"', '"@1"').replace('"A >', '"@1 >'))
    _, said = run(farekern.build_instance(**tables), scenario("level * km"), "-o", "fares.csv")
    assert "'@1B" in rows_of("fares.csv")
    assert "'@1' follows an apostrophe" in said


def test_empty_cells_count_towards_a_workbooks_limit(run, monkeypatch):
    monkeypatch.setattr(
        fare_table, "MOST_WORKBOOK_CELLS", 2 * 13
    )  # two sheets, 13 pairs of 4 stops
    status, said = run(line(), scenario("level * km"), "-o", "fares.xlsx")
    assert status == 2
    assert "would have 32 cells" in said


def test_a_workbook_has_a_matrix_for_each_column(run):
    content = scenario("level * km + by[origin_zone]", {"level": 1, "by": {"1": 0, "2": 10}})
    content["tariffs"]["now"]["tickets"] |= {"Notes": "90", "a/b" * 20: "80"}
    assert run(odd_city(), content, "--fare", "level=2", "-o", "fares.xlsx")[0] == 0
    book = CalamineWorkbook.from_path("fares.xlsx")
    assert book.sheet_names[:4] == ["single", "Notes", ("a_b" * 20)[:31], "today"]
    assert book.get_sheet_by_name("single", load_merged_cells=False).to_python() == [
        ["single", "", "-12", "NA", "007", "=1+1"],
        ["", "from (down), to (across)", "0012", "0012", "=SUM(A1)", 'Žižkov, "North"'],
        ["-12", "0012", 0, 4, 2, 2],
        ["NA", "0012", 14, "", 16, 12],
        ["007", "=SUM(A1)", 2, 6, "", 4],
        ["=1+1", 'Žižkov, "North"', 12, 12, 14, ""],
    ]
    with zipfile.ZipFile("fares.xlsx") as parts:
        sheet = parts.read("xl/worksheets/sheet1.xml")
    assert b'state="frozen"' in sheet
    assert b"<f>" not in sheet


def test_a_table_and_a_feed_are_written_both_or_neither(run, feed, tmp_path, monkeypatch):
    city = import_feed(feed, feed_files(ROUTES, fare_attributes=PAY_EACH_RIDE), "BA")
    flags = ("--fare", "level=1.5", "--gtfs", "new.zip", "--feed", feed, "-o")
    monkeypatch.setattr(fare_table, "MOST_WORKBOOK_CELLS", 5)
    status, said = run(city, scenario("level * fare"), *flags, "fares.xlsx")
    assert (status, "the limit is 5" in said) == (2, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["city.h5", "feed", "s.toml"]
    assert run(city, scenario("level * fare"), *flags, "fares.csv")[0] == 0
    again = farekern.publish(
        scenario("level * fare"), instance=farekern.import_gtfs("new.zip", feed / "od.csv")
    )
    table = {pair: float(row["single"]) for pair, row in rows_of("fares.csv").items()}
    assert column(again, "today") == table
    assert table["AE"] == 6


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Name a file to write"),
        ("-o fares.xls", "must end in .csv or .xlsx"),
        ("--gtfs new.zip", "Name it with --feed"),
        ("--gtfs old.zip --feed old.zip", "old.zip is an input"),
        ("-o fares.csv --feed gone.zip", "no such file"),
        ("-o fares.csv --model max-d --fare level=2", "Give one of the two"),
        ("-o fares.csv --proposal up --model max-d", "A proposal has its own"),
        ("-o fares.csv --tariff new", "unknown tariff"),
        ("-o fares.csv --currency euros", "ISO 4217"),
    ],
)
def test_bad_flags_are_refused(run, tmp_path, flags, message):
    (tmp_path / "old.zip").write_text("feed")
    status, said = run(line(), scenario("level * km"), *flags.split())
    assert (status, message in said) == (2, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["city.h5", "old.zip", "s.toml"]


def test_a_result_of_another_problem_is_refused():
    other = farekern.load(scenario("level + km"), line()).evaluate()
    with pytest.raises(farekern.InputError, match="must come from this scenario"):
        farekern.publish(scenario("level * km"), instance=line(), result=other)


@pytest.fixture
def large(monkeypatch):
    """Make five stops a large network, which is priced an origin at a time."""
    monkeypatch.setattr(uncounted, "MOST_STOPS_KEPT", 4)
    monkeypatch.setattr(attributes, "MOST_STOPS_AT_ONCE", 4)
    monkeypatch.setattr(every_pair, "MOST_STOPS_AT_ONCE", 4)
    monkeypatch.setattr(all_pairs, "_CHUNK_PAIRS", 5)


def test_a_large_network_is_priced_from_its_feed(large, feed):
    own = feed_files(ROUTES, fare_attributes=PAY_EACH_RIDE)
    whole = by_pair(import_feed(feed, own, REACHABLE), "fare")
    problem = farekern.load(scenario("level * fare"), import_feed(feed, own, "BA CE"))
    assert column(farekern.publish(problem, feed=feed), "today") == whole
    alone = farekern.publish(problem)
    assert np.isfinite(alone["today"]).sum() == 2
    assert "give the feed that was imported with --feed" in alone.warnings[0]
    (feed / "fare_attributes.txt").write_text((FARES + "f,3,EUR,0,").replace(" ", "\n"))
    later = farekern.publish(problem, feed=feed)
    assert np.isfinite(later["today"]).sum() == 2
    assert "has other fares than the instance" in later.warnings[0]


def test_chunks_give_the_same_table_as_one_piece(request):
    segments = {"adult": {"share": 0.8}, "child": {"share": 0.2}}
    fares = {"by": {"1": {"1": 1, "2": 2}, "2": {"2": 3}}, "level": 0.5}
    content = scenario("by[origin_zone][destination_zone] + level * km", fares, segments=segments)
    content["tariffs"]["now"]["discounts"] = {"child": 0.5}
    whole = pd.DataFrame(farekern.publish(content, instance=line()))
    request.getfixturevalue("large")
    pd.testing.assert_frame_equal(pd.DataFrame(farekern.publish(content, instance=line())), whole)
    assert (len(whole), whole["single_child"].isna().sum()) == (13, 4)


def test_past_the_largest_network_only_counted_pairs_are_priced(large, monkeypatch):
    monkeypatch.setattr(every_pair, "MOST_STOPS", 4)
    table = farekern.publish(scenario("level * km"), instance=line())
    assert column(table, "single") == {"AB": 1, "BB": 0}
    assert "only the counted pairs" in table.warnings[0]
