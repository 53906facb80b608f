"""Tables of fares that are declared by attributes."""

import json
import pickle
from collections import defaultdict

import numpy as np
import pytest

import farekern
from farekern.analyses.backtesting.event import with_tariff_after
from farekern.model import binding, fare_tables
from farekern.problem import engine_of
from tests.helpers.cities import small_city
from tests.helpers.commands import run
from tests.helpers.first_scenarios import bart_scenario
from tests.helpers.streets import ENDS, ZONES, street


def scenario(by=ZONES, start=2, symmetric=True, **keys):
    picks = "".join(f"[{name}]" for name in by)
    own = {
        "tables": {"ride": {"by": by, "start": start, "symmetric": symmetric}},
        "tickets": {"single": f"ride{picks} * trips"},
    }
    return {"demand": {"transit_share": 0.3}, "tariffs": {"t": own | keys}}


@pytest.mark.parametrize("symmetric", [False, True])
def test_a_zone_matrix_starts_at_the_riders_mean_and_acts_as_one_typed_out(symmetric):
    city, sums = small_city(), defaultdict(lambda: np.zeros(2))
    pairs, zone, order = city.pairs, city.stops.zone, sorted if symmetric else list
    for a, b, km, riders in zip(
        pairs.origin, pairs.destination, pairs.km, pairs.transit, strict=True
    ):
        sums[*order([str(zone[a]), str(zone[b])])] += riders * (1 + 0.1 * km), riders
    means = {keys: total / riders for keys, (total, riders) in sums.items()}
    found = farekern.load(scenario(start="1 + 0.1 * km", symmetric=symmetric), city).evaluate()
    assert len(found.fares) == (6 if symmetric else 9)
    for (a, b), mean in means.items():
        assert found.fares[f"ride[{a}][{b}]"] == pytest.approx(mean, rel=1e-13)
    matrix = {a: {b: means.get(tuple(order([a, b])), 0) for b in "ABC"} for a in "ABC"}
    typed = farekern.load(scenario(tables={}, fares={"ride": matrix}), city).evaluate()
    assert found.revenue == pytest.approx(typed.revenue, rel=1e-12)


@pytest.mark.slow
def test_a_symmetric_table_has_the_optimum_of_a_typed_one_with_equal_directions():
    rules = [f"ride[{a}][{b}] == ride[{b}][{a}]" for a, b in ("AB", "AC", "BC")]
    matrix = {a: dict.fromkeys("ABC", 2) for a in "ABC"}
    typed = scenario(tables={}, fares={"ride": matrix}, rules=rules)
    ours, theirs = (farekern.load(s, small_city()).solve("max-r") for s in (scenario(), typed))
    assert ours.status == theirs.status == "optimal"
    assert ours.revenue == pytest.approx(theirs.revenue, rel=1e-9)


def test_members_cover_uncounted_pairs_so_that_the_price_list_has_no_holes():
    city = street(fare=[1, None, 1, 4, None, 4], transit=[1, 0, 3, 4, 0, 0])  # ab ac ba bc ca cb
    problem = farekern.load(scenario(ENDS, "fare"), city)
    listed, today = engine_of(problem).price_list(), problem.evaluate()
    assert listed.tariff.fare_names == tuple(today.fares)
    assert listed.tariff.listed.tolist() == list(today.fares.values())
    prices = listed.prices(listed.tariff.listed)["single"]
    ends = zip(listed.attributes["origin"], listed.attributes["destination"], strict=True)
    assert prices.tolist() == [today.fares["ride[{}][{}]".format(*sorted(own))] for own in ends]
    assert len(prices) >= 6
    assert (today.fares["ride[a][c]"], today.fares["ride[b][c]"]) == (2.5, 4)
    assert any("is unknown for" in note and "mean of 2.5" in note for note in today.notes)


def test_either_order_names_a_symmetric_fare():
    keys = {"fixed": ["ride[B][A]"], "steps": {"ride[C][A]": 0.25}, "max_rise": 0.2}
    keys["rules"] = ["ride[C][B] <= 2.1"]
    problem = farekern.load(scenario(**keys), small_city(), {"tariffs.t.fares.ride[B][A]": 1.5})
    best = problem.solve("max-r").fares
    assert [best["ride[A][B]"], best["ride[B][C]"]] == pytest.approx([1.5, 2.1])
    assert best["ride[A][C]"] % 0.25 == 0
    assert problem.evaluate({"ride[C][A]": 3}).fares["ride[A][C]"] == 3
    with pytest.raises(farekern.InputError, match="are one fare"):
        problem.evaluate({"ride[C][A]": 3, "ride[A][C]": 4})


def test_an_override_replaces_the_member_that_was_typed_in_the_other_order():
    typed = scenario(fares={"ride": {"A": {"B": 3}}})
    problem = farekern.load(typed, small_city(), {"tariffs.t.fares.ride[B][A]": 4})
    assert pickle.loads(pickle.dumps(problem)).evaluate().fares["ride[A][B]"] == 4


def test_directions_that_differ_are_averaged_with_a_note_also_on_other_tariffs():
    city = street(fare=[1.1, 2.3, 1.1, 1.7, 3.3, 1.7])  # ab ac ba bc ca cb
    content = scenario(ENDS, "fare") | {"baseline": "t"}
    content["tariffs"]["flat"] = {"tickets": {"single": "2 * trips"}}
    problem = farekern.load(content, city)
    fares = problem.evaluate().fares
    assert (fares["ride[a][b]"], fares["ride[b][c]"]) == (1.1, 1.7)
    assert fares["ride[a][c]"] == pytest.approx((2 * 2.3 + 5 * 3.3) / 7)
    for name in problem.tariffs:
        (note,) = (note for note in problem.evaluate(tariff=name).notes if "riders' mean" in note)
        assert "ride[a][c] at 3.014, for values from 2.3 to 3.3" in note
    settled = farekern.load(content, city, {"tariffs.t.fares.ride[c][a]": 3})
    assert not any("riders' mean" in note for note in settled.evaluate().notes)


def test_bands_keep_their_order_and_only_the_ends_are_exchanged():
    bands = {"bands": {"length": {"up_to": [1], "names": ["short", "long"]}}}
    found = farekern.load(scenario(["length", *ENDS]) | bands, street()).evaluate().fares
    keys = [("short", "a", "b"), ("short", "b", "c"), ("long", "a", "c")]
    assert [name for name in found if name[-4] != "]" or name[-2] != name[-5]] == [
        "ride[{}][{}][{}]".format(*own) for own in keys
    ]


def test_two_attributes_are_exchanged_only_if_the_way_back_exchanges_them():
    ends = {"enters": [1, 1, 2, 2, 3, 3], "leaves": [2, 3, 1, 3, 1, 2]}  # ab ac ba bc ca cb
    kinds = {"length": [1, 2, 1, 1, 2, 1], "comfort": [2, 1, 2, 1, 1, 1]}
    city = street(**ends, **kinds)
    found = farekern.load(scenario(list(ends)), city).evaluate().fares
    assert list(found) == ["ride[1][2]", "ride[1][3]", "ride[2][3]"]
    with pytest.raises(farekern.InputError, match="length and comfort stay the same on the way"):
        farekern.load(scenario(list(kinds)), city)


ODD = ["007", "7", "St. Mary's", 'The "Hub"', "a][b", "a", "x=y, z", "km", "[1]", 'it\'s "so"']


def test_odd_stop_ids_give_distinct_names_that_read_back(tmp_path, capsys):
    city = street(ODD)
    problem = farekern.load(scenario(ENDS), city)
    own, names = engine_of(problem).market().tariff, list(problem.evaluate().fares)
    assert len(names) == len(own.listed) >= 45
    wanted = {name: 1 + at / 100 for at, name in enumerate(names)}
    setting = {f"tariffs.t.fares.{name}": fare for name, fare in wanted.items()}
    assert farekern.load(scenario(ENDS), city, setting).evaluate().fares == wanted
    for name in ['ride[7]["St. Mary\'s"]', "ride[St. Mary's][007]", "ride['a][b'][7]"]:
        held = engine_of(farekern.load(scenario(ENDS, fixed=[name]), city)).market().tariff
        assert [list(rule.coefficients) for rule in held.rules] == [[own.position(name)]]
    assert own.position("ride[007][a]") != own.position("ride[7][a]")

    farekern.write_instance(city, tmp_path / "city.h5")
    (tmp_path / "s.toml").write_text(
        'instance = "city.h5"\ndemand.transit_share = 0.3\n[tariffs.t]\n'
        'tables.ride = { by = ["origin", "destination"], start = 2, symmetric = true }\n'
        'tickets.single = "ride[origin][destination] * trips"\n'
    )
    flags = [f"--fare={name}={fare}" for name, fare in wanted.items()]
    assert run("evaluate", tmp_path / "s.toml", "--json", *flags) == 0
    assert json.loads(capsys.readouterr().out)["fares"] == wanted


@pytest.mark.slow
@pytest.mark.parametrize("models", [(), ("max-r",)])
def test_a_sweep_varies_a_member_on_instances_with_other_members(tmp_path, models):
    content, cities = scenario(ENDS, fixed=["ride[a][b]"]), [street("abcd"), street("abe")]
    options = {"instances": cities, "models": models, "workers": 1}
    rows = farekern.sweep(content, tmp_path / "a.db", vary={"ride[b][a]": [1, 3]}, **options)
    assert [row["ride[a][b]"] for row in rows] == [1, 1, 3, 3]
    assert [row["ride[a][d]"] is None for row in rows] == [False, True] * 2
    twice = {"ride[b][a]": [1], "ride[a][b]": [2]}
    with pytest.raises(farekern.InputError, match="varied twice"):
        farekern.sweep(content, tmp_path / "b.db", vary=twice, **options)


def test_a_backtest_starts_the_later_table_from_the_later_fares():
    city = street(fare=[2] * 6, fare_after=[3] * 6)
    problem = with_tariff_after(farekern.load(scenario(ENDS, "fare"), city))
    assert problem.evaluate(tariff="after").fares["ride[a][b]"] == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (scenario(["origin_zon"], symmetric=False), "by: 'origin_zon' .* mean 'origin_zone'"),
        (scenario(["origin", "origin"]), "lists 'origin' twice"),
        (scenario(["origin"]), "symmetric needs an attribute of each end"),
        (scenario(["origin_zone", "zone"]), "symmetric needs an attribute of each end"),
        (scenario([]), r"tables.ride.by = \[\]"),
        (scenario(start="kms"), "start = 'kms': unknown name"),
        (scenario(start="trips"), "cannot depend on trips"),
        (scenario(start="1 - km"), "for the pair .* must be from 0"),
        (scenario(start="1 / 0"), "is inf for the pair"),
        (scenario(start=-1), "start = -1"),
        (scenario(fares={"ride": {"A": {"D": 1}}}), r"ride\[A\]\[D\] is no member"),
        (scenario(fares={"ride": 1}), "ride is no member"),
        (scenario(fares={"ride": {"A": {"B": 1}, "B": {"A": 2}}}), "another value in the other"),
    ],
)
def test_a_bad_table_is_refused(content, message):
    with pytest.raises(farekern.InputError, match=message):
        farekern.load(content, small_city())


@pytest.mark.parametrize(("module", "message"), [(fare_tables, "would have 6"), (binding, "has 6")])
def test_too_many_fares_are_refused(monkeypatch, module, message):
    monkeypatch.setattr(module, "MOST_FARES", 5)
    with pytest.raises(farekern.InputError, match=f"{message} fares.*the limit is 5"):
        farekern.load(scenario(), small_city())


def test_barts_table_of_pairs_gives_todays_totals(shared, tmp_path):
    own = scenario(ENDS, "fare")["tariffs"]["t"]
    problem = farekern.load(bart_scenario(shared, tmp_path), overrides={"tariffs.pairs": own})
    today, found = problem.evaluate(), problem.evaluate(tariff="pairs")
    assert len(found.fares) == 48 * 49 // 2
    assert found.fares["ride[12TH][EMBR]"] == 4
    assert found.pairs["revenue"] == pytest.approx(today.pairs["revenue"], rel=1e-12)
    assert found.notes == today.notes
