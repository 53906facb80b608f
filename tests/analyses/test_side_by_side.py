import csv
import json
import re
import zipfile

import numpy as np
import pytest
import tomlkit
from click.testing import CliRunner
from scipy.special import expit

import farekern
from farekern.analyses import compare_proposals
from farekern.cli.comparing import compare
from farekern.errors import InputError
from farekern.storage.table import Table, with_notes
from tests.helpers.cities import scenario_with, small_city
from tests.helpers.naive import Naive
from tests.helpers.three_pairs import TARIFF, three_pairs

SCENARIO = {
    "instance": "city.h5",
    "subsidy": "today",
    "periods_per_year": 36,
    "demand": {"counts": "trips", "days": 10},
    "limits": {"max_trip_rise": 0.2, "no_cheaper_longer_trip": True},
    "equity": {"shares": ["minority"], "threshold": 0.05},
    "tariffs": {"t": TARIFF | {"rules": ["ride[bc] >= 1.5"]}},
    "proposals": {
        "steep": {"fares": {"ride": {"ab": 5}}},
        "cut": {"fares": {"ride[bc]": 1}},
        "best": {"model": "max-r"},
        "hopeless": {"model": "max-d", "overrides": {"subsidy_change": -1e9}},
        "dearer": {"fares": {"ride[ac]": 4.4}, "overrides": {"service.fixed_cost": 500}},
    },
}


@pytest.fixture
def path(tmp_path):
    farekern.write_instance(three_pairs(), tmp_path / "city.h5")
    (tmp_path / "s.toml").write_text(tomlkit.dumps(SCENARIO))
    return tmp_path / "s.toml"


def run(*arguments, status=0):
    done = CliRunner().invoke(compare, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == status
    return done.stdout


def columns(table):
    return {n: dict(zip(table.column(""), table.column(n), strict=True)) for n in table.columns[1:]}


def test_each_column_has_its_totals_and_breaches(path):
    problem = farekern.load(path)
    found = columns(compare_proposals(problem))
    assert list(found) == [
        "today",
        "steep",
        "cut",
        "best",
        "hopeless",
        "today for dearer",
        "dearer",
    ]
    today, steep, cut, best, hopeless, *_ = found.values()
    assert today["trips a year"] == pytest.approx(500 * 10 * 36)
    assert today["revenue a year"] == pytest.approx(1200 * 10 * 36)
    result = problem.evaluate({"ride[ab]": 5})
    assert (steep["riders a day"], steep["cost a year"]) == (result.demand, 36 * result.cost)
    assert steep["largest rise"] == pytest.approx(1.5)
    assert steep["minority: gap"] == pytest.approx(240 / 520 - 60 / 680)
    checks = ("budget", "tariff's rules", "max_trip_rise", "no_cheaper_longer_trip")
    assert [steep[key] == "met" for key in checks[1:]] == [True, False, False]
    assert [cut[key] == "met" for key in checks] == [False, False, True, True]
    assert [best[key] for key in checks] == ["met"] * 4
    assert best["revenue a period"] == problem.solve("max-r").revenue
    assert (hopeless["status"], hopeless["riders a day"]) == ("infeasible", None)
    assert "budget" in hopeless["reason"]


def test_overrides_that_alter_today_bring_a_today_of_their_own(path):
    table = compare_proposals(farekern.load(path), ["dearer"])
    today, own, dearer = columns(table).values()
    assert own["cost a period"] == pytest.approx(today["cost a period"] + 500)
    extra = dearer["profit a year"] - own["profit a year"]
    assert dearer["extra profit a year"] == pytest.approx(extra)
    assert "a today of its own" in table.note
    text = " ".join(run(path, "--proposal", "dearer", "--set", "service.fixed_cost=7").split())
    assert "service.fixed_cost gave way to --set" in text
    assert "today for" not in text


def test_people_are_not_added_up_over_the_days_and_no_budget_is_made_up():
    scenario = scenario_with(days=1)
    problem = farekern.load(scenario | {"proposals": {"same": {}}}, small_city())
    table, naive = compare_proposals(problem), Naive(small_city(), scenario)
    people = naive.rho[:, None] * expit(naive.choice(naive.prices(), naive.y)[0]) * naive.w
    same = columns(table)["same"]
    assert same["trips a year"] == pytest.approx(12 * (people @ np.arange(1, 61)).sum())
    assert "budget" not in same
    assert "makes 12 days: set periods_per_year" in table.note


def test_the_command_prints_and_saves_every_proposal(path, tmp_path):
    text = " ".join(run(path, "--by", "zone", "-o", tmp_path / "t.csv", status=1).split())
    assert "a > b (single): 5.00, against 2.40 allowed" in text
    assert "a > b (single): 5.00, against 4.00 for a > c" in text
    assert "hopeless: It sets subsidy_change" in text
    assert "minority 40.0% 80.0% +46.2% +37.3% over 5.0%" in text
    assert "not a legal finding" in text
    with (tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
        rows = {row[""]: row for row in csv.DictReader(file)}
    expected = columns(compare_proposals(farekern.load(path), by=["zone"]))["steep"]
    assert list(rows) == list(expected)
    assert float(rows["zone in: mean rise"]["steep"]) == expected["zone in: mean rise"]
    run(path, "--proposal", "steep", "-o", tmp_path / "t.xlsx")
    assert b"Trips that" in zipfile.ZipFile(tmp_path / "t.xlsx").read("xl/workbook.xml")


def test_json_is_alike_for_typed_fares_and_for_a_proposal(path):
    found = json.loads(run(path, "--json", status=1))["proposals"]
    assert (found["hopeless"]["status"], found["hopeless"]["proposed"]) == ("infeasible", None)
    typed, steep = json.loads(run(path, "--fare", "ride[ab]=5", "--json")), found["steep"]
    assert [row["at most"] for row in steep["trip_breaches"]] == pytest.approx([2.4, 4])
    assert steep["equity"][0]["over threshold"] == "yes"
    for key in ("proposed", "year", "largest_rise", "breaches", "trip_breaches", "equity"):
        assert typed[key] == steep[key]


def test_flags_add_columns(path, tmp_path):
    flags = ("--proposal", "cut", "--model", "MAX-R", "--fare", "ride[ab]=3")
    assert [*json.loads(run(path, *flags, "--json"))["proposals"]] == ["cut", "typed", "max-r"]
    with pytest.raises(InputError, match="one proposal"):
        run(path, *flags, "--geojson", tmp_path / "loads.geojson")
    with pytest.raises(InputError, match=r"equity.shares: .*'minority'"):
        run(path, "--set", 'equity.shares=["minorty"]')


@pytest.mark.parametrize("flags", [(), ("--fare", "ride[{}][{}]=9")])
def test_a_large_tariff_prints_only_the_fares_that_moved(flags, tmp_path):
    city = small_city()
    ends = [city.stops.id[end[0]] for end in (city.pairs.origin, city.pairs.destination)]
    tariff = {
        "tables": {"ride": {"by": ["origin", "destination"], "start": 2.02}},
        "tickets": {"single": "ride[origin][destination] * trips"},
        "steps": {"ride": 0.05},
    }
    proposals = {"one": {"fares": {"ride": {ends[0]: {ends[1]: 9}}}}}
    scenario = {"instance": "city.h5", "tariffs": {"t": tariff}, "proposals": proposals}
    farekern.write_instance(city, tmp_path / "city.h5")
    (tmp_path / "s.toml").write_text(tomlkit.dumps(scenario))
    text = run(tmp_path / "s.toml", *(f.format(*ends) for f in flags), "-o", tmp_path / "t.csv")
    assert " 9.00" in text
    assert len(text.splitlines()) < 70
    assert len((tmp_path / "t.csv").read_text("utf-8").splitlines()) > 101


def test_the_csv_of_typed_fares_keeps_its_released_rows_of_numbers(path, tmp_path):
    run(path, "--fare", "ride[ab]=5", "--set", "equity={}", "-o", tmp_path / "t.csv")
    with (tmp_path / "t.csv").open() as file:
        found = {row[""]: float(row["proposed"]) for row in csv.DictReader(file)}
    totals = ["riders", "revenue", "cost", "profit", "spreadsheet riders", "spreadsheet revenue"]
    assert (found["ride[ab]"], [*found][3:]) == (5, totals)


def one(proposal, **settings):
    scenario = SCENARIO | {"proposals": {"a": proposal}} | settings
    return columns(compare_proposals(farekern.load(scenario, three_pairs())))


@pytest.mark.parametrize(
    "change",
    [
        {"fares": {"ride": {"ab": 5}}},
        {"tickets": {"single": "(ride[leg] + 3 * floor(minority + 0.25)) * trips"}},
    ],
)
def test_prices_overridden_in_the_baseline_are_proposed_and_not_todays(change):
    overrides = {"tariffs": {"t": change}}
    found, typed = one({"overrides": overrides}), one({"fares": {"ride[ab]": 5}})["a"]
    assert list(found) == ["today", "a"]
    assert found["a"]["largest rise"] == pytest.approx(1.5)
    assert found["a"]["minority: over threshold"] == "yes"
    for row in ("riders a day", "extra revenue a year", "minority: gap"):
        assert found["a"][row] == pytest.approx(typed[row])


def test_a_model_must_pay_for_a_discount_that_its_proposal_adds():
    segments = {"low": {"share": "poor"}, "rest": {}}
    shared = {"segments": segments, "limits": {}}
    added = one({"model": "max-d", "overrides": {"tariffs.t.discounts.low": 0.5}}, **shared)
    tariffs = SCENARIO["tariffs"] | {"u": SCENARIO["tariffs"]["t"] | {"discounts": {"low": 0.5}}}
    own = one({"model": "max-d", "tariff": "u"}, baseline="t", tariffs=tariffs, **shared)
    assert added["a"]["profit a year"] == pytest.approx(added["today"]["profit a year"])
    assert added["a"]["riders a day"] == pytest.approx(own["a"]["riders a day"])


def test_a_proposal_that_names_the_baseline_may_change_todays_prices():
    found = one({"overrides": {"baseline": "t", "tariffs.t.fares.ride.ab": 5}})
    assert found["today for a"]["revenue a period"] == pytest.approx(1500 * 10)


def test_todays_column_shows_what_today_breaks_already():
    found = one({}, subsidy_change=-100, tariffs={"t": TARIFF | {"rules": ["ride[ab] >= 3"]}})
    assert found["today"]["budget"] == "broken: short by 100 a period, which is 3,600 a year"
    assert found["today"]["tariff's rules"].startswith("broken")
    assert found["today"]["no_cheaper_longer_trip"] == "met"


def test_a_price_just_over_its_limit_reads_as_over_it(path):
    text = run(path, "--fare", "ride[ab]=2.4", "--set", "limits.max_trip_rise=0.19875")
    assert "2.400, against 2.39" in text


def test_a_cut_is_printed_as_a_saving_and_a_gap_far_below_0_is_not_within_the_threshold(path):
    text = " ".join(run(path, "--fare", "ride[ab]=1").split())
    assert "of riders of the saving" in text
    assert "minority 40.0% 80.0% -15.4% -12.4% in its favour" in text


def test_a_verdict_after_switching_stands_beside_its_own_gap(path):
    tickets = {"single": "ride[leg] * trips", "pass": "20 + 1000 * origin_renters"}
    tariff = tomlkit.inline_table()
    tariff.update(TARIFF | {"tickets": tickets})
    flags = ("--set", f"tariffs.p={tariff.as_string()}", "--set", "baseline=t", "--tariff", "p")
    group, others, _ = json.loads(run(path, *flags, "--json"))["equity"]
    gap = group["after switching"] - others["after switching"]
    assert group["gap after switching"] == pytest.approx(gap)
    before, after = " ".join(run(path, *flags).split()).split("proposed, after switching")
    assert "+0.0% within 5.0%" in before
    assert f"{gap:+.1%} over 5.0%" in after


def test_a_workbook_shows_changes_as_percentages(path, tmp_path):
    run(path, "--proposal", "steep", "-o", tmp_path / "t.xlsx")
    sheet = zipfile.ZipFile(tmp_path / "t.xlsx").read("xl/worksheets/sheet1.xml").decode()
    assert re.search(r's="\d+"><v>1.5</v>', sheet)  # the largest rise, with a format


def test_a_long_name_wraps_and_leaves_its_column_beside_today(path):
    name = "Option A: raise the fares by ten per cent on all the town's services, from July"
    path.write_text(tomlkit.dumps(SCENARIO | {"proposals": {name: {"fares": {"ride[ab]": 3}}}}))
    lines = run(path).splitlines()
    assert ["fare", "ride[ab]", "2.00", "3.00"] in [line.split() for line in lines]
    assert max(map(len, lines)) <= 80


def test_a_proposal_called_notes_keeps_its_column():
    table = with_notes(Table("", ("", "notes"), [("riders", 5)]), ["Estimated."])
    assert table.records() == [{"": "riders", "notes": 5, "further notes": "Estimated."}]
