import tomllib

import pytest

import farekern
from farekern.errors import InputError
from farekern.problem import engine_of, proposal_of, proposed
from tests.helpers.cities import demo_scenario, small_city


def load(text, overrides=None, **settings):
    scenario = demo_scenario(**settings) | {"proposals": {"a": tomllib.loads(text)}}
    return farekern.load(scenario, small_city(), overrides)


@pytest.mark.parametrize(
    "text", ['fares."single[1]" = 1.6', "fares.single.1 = 1.6", "fares = {single = {1 = 1.6}}"]
)
def test_typed_fares_have_three_spellings(text):
    problem = load(text)
    own, result = proposed(problem, "a")
    assert own is problem
    assert result == problem.evaluate({"single[1]": 1.6})


def test_a_bare_proposal_is_the_listed_fares():
    problem = load('tariff = "distance"')
    assert proposed(problem, "a")[1] == problem.evaluate(tariff="distance")


@pytest.mark.parametrize(
    "text",
    [
        'overrides = {"limits.max_pair_rise" = 0.1, "tariffs.zones.steps.single[1]" = 0.05}',
        'overrides.limits.max_pair_rise = 0.1\noverrides.tariffs.zones.steps."single[1]" = 0.05',
    ],
)
def test_overrides_are_dotted_or_nested_and_keep_the_other_keys(text):
    own, result = proposed(load(f'model = "MAX-R"\n{text}', limits={"min_demand": 5}), "a")
    scenario = demo_scenario(limits={"min_demand": 5, "max_pair_rise": 0.1})
    same = farekern.load(scenario, small_city(), {"tariffs.zones.steps.single[1]": 0.05})
    assert engine_of(own).settings.limits == engine_of(same).settings.limits
    assert result.fares == same.solve("max-r").fares


def test_the_callers_overrides_have_the_last_word():
    text = 'overrides = {"demand.elasticity" = -0.2, subsidy = 5, starts = 2}'
    problem = load(text, {"demand.mu": 0.02, "subsidy": 7, "benefit": "logsum"})
    settings = engine_of(proposed(problem, "a")[0]).settings
    assert (settings.demand.mu, settings.demand.elasticity) == (0.02, None)
    assert (settings.subsidy, settings.starts, settings.benefit) == (7, 2, "logsum")
    assert proposal_of(problem, "a").overruled == ("demand.elasticity", "subsidy")


def test_overrides_may_bring_a_tariff_and_its_fares():
    new = '"tariffs.flat" = {fares.ride = 2, tickets.single = "ride * trips"}'
    problem = load(f'tariff = "flat"\nfares.ride = 3\noverrides.{new}')
    assert proposed(problem, "a")[1].fares == {"ride": 3}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('tariff = "zone"', r"proposals.a.tariff = 'zone'.*'zones'"),
        ('model = "maxd"', r"proposals.a.model: .*'max-d'"),
        ('modle = "max-d"', r"proposals.a.modle.*'model'"),
        ("fares.singel.1 = 2", r"proposals.a.fares: .*'single\[1\]'"),
        ("fares.single.1 = -2", r"proposals.a.fares: .*not -2"),
        ('model = "max-d"\nfares.single.1 = 2', "both fares and a model"),
        ("subsidy = 3", r"proposals.a.subsidy.*overrides.subsidy"),
        ("limits.min_demand = 3", r"overrides.limits"),
        ("overrides.limits.min_demnd = 3", r"proposals.a.overrides: .*'min_demand'"),
        ("overrides.tariffs.zone.max_rise = 1", r"proposals.a.overrides: .*'zones'"),
        ('overrides.instance = "b.h5"', "the same for all proposals"),
    ],
)
def test_a_faulty_proposal_is_named_when_the_scenario_loads(text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_an_unknown_proposal_is_named():
    with pytest.raises(InputError, match=r"unknown proposal 'aa'.*'a'"):
        proposed(load(""), "aa")


@pytest.mark.slow
def test_a_sweep_resumes_after_proposals_are_added_and_a_fare_may_be_called_equity(tmp_path):
    tariff = {"fares": {"equity": 2.0}, "tickets": {"single": "equity * trips"}}
    scenario = {"tariffs": {"flat": tariff}}
    what = {"instances": [small_city()], "vary": {"equity": [1, 2]}, "workers": 1}
    rows = farekern.sweep(scenario, tmp_path / "runs.sqlite", **what)
    more = {"proposals": {"a": {}}, "periods_per_year": 4, "equity": {"threshold": 0.05}}
    assert farekern.sweep(scenario | more, tmp_path / "runs.sqlite", **what) == rows
    assert rows[0]["demand"] > rows[1]["demand"]
