"""Files that earlier releases wrote open whole. See stored/README.md."""

import json
import shutil
import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path

import h5py
import msgspec
import numpy as np
import pytest

import farekern
from farekern.model import settings
from farekern.sweeps import run
from tests.helpers import commands
from tests.helpers.folders import STORED

RELEASES = sorted(path.parent for path in STORED.glob("*/recorded.json"))
SWEEP = {"models": ["max-r"], "vary": {"demand.mu": "0.02:0.04:6"}, "workers": 1}


def flat(value, prefix=""):
    if isinstance(value, dict):
        return {k: v for key in value for k, v in flat(value[key], f"{prefix}/{key}").items()}
    return {prefix: value.tolist() if isinstance(value, np.ndarray) else value}


def contents(instance):
    names = ("stops", "arcs", "lines", "pairs", "uncounted")
    parts = {name: vars(getattr(instance, name)) for name in names}
    parts["uncounted"] = parts["uncounted"] | {"columns": dict(instance.uncounted.columns)}
    parts["pairs"] = parts["pairs"] | {"attributes": dict(instance.pairs.attributes)}
    return flat(parts | {"about": dict(instance.about)})


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def recorded(request, tmp_path, monkeypatch):
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return json.loads(Path("recorded.json").read_text(encoding="utf-8"))


def test_the_instance_opens_whole(recorded):
    found = contents(farekern.read_instance("instance.h5"))
    np.testing.assert_equal({key: found[key] for key in recorded["instance"]}, recorded["instance"])


@pytest.mark.parametrize("tariff", ["zones", "banded"])
def test_the_scenario_means_what_it_did(recorded, tariff):
    found = flat(farekern.load("scenario.toml").evaluate(tariff=tariff).to_dict())
    expected = recorded["evaluated"][tariff]
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-10)


def test_sweeps_open_whole(recorded):
    assert farekern.read_sweep("finished.sqlite") == recorded["rows"]
    assert farekern.read_sweep("half.sqlite") == recorded["rows"][:3]


@pytest.mark.slow
def test_the_half_finished_sweep_resumes(recorded):
    rows = farekern.sweep("scenario.toml", "half.sqlite", **SWEEP)
    assert rows[:3] == recorded["rows"][:3]
    for row, expected in zip(rows, recorded["rows"], strict=True):
        assert list(row) == list(expected)  # and none of a later release's columns
        assert row["status"] == expected["status"] == "optimal"
        assert row["revenue"] == pytest.approx(expected["revenue"], rel=1e-7)


def test_a_sweep_goes_on_with_the_algorithm_that_began_it(recorded, monkeypatch):
    used, began = set(), recorded.get("algorithm", "slsqp")
    monkeypatch.setattr(run, "warm_up", lambda *_: None)
    monkeypatch.setattr(
        run, "drive", lambda todo, *_: used.update(b.recipe.algorithm for b in todo)
    )
    with pytest.raises(farekern.InputError, match=f"the algorithm was {began}, and is now sqp"):
        farekern.sweep("scenario.toml", "half.sqlite", algorithm="sqp", **SWEEP)
    command = "sweep scenario.toml -o half.sqlite --model max-r --vary demand.mu=0.02:0.04:6"
    assert commands.run(*command.split()) == 0
    farekern.sweep("scenario.toml", "half.sqlite", **SWEEP)
    assert used == {began}
    farekern.sweep("scenario.toml", "new.sqlite", **SWEEP)
    assert used == {began, "auto"}


def test_a_newer_format_is_named_as_such(recorded):
    with h5py.File("instance.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(farekern.InputError, match=r"99, from a newer release"):
        farekern.read_instance("instance.h5")
    Path("new.toml").write_text("format = 99\nnew_key = 1\n", encoding="utf-8")
    with pytest.raises(farekern.InputError, match=r"99, from a newer release"):
        farekern.load("new.toml")


def test_a_newer_sweep_is_neither_read_nor_resumed(recorded):
    with closing(sqlite3.connect("half.sqlite")) as database:
        database.execute("PRAGMA user_version = 99")
    before = Path("half.sqlite").read_bytes()
    with pytest.raises(farekern.InputError, match=r"format 99.*Upgrade farekern"):
        farekern.read_sweep("half.sqlite")
    with pytest.raises(farekern.InputError, match=r"format 99.*Upgrade farekern"):
        farekern.sweep("scenario.toml", "half.sqlite", **SWEEP)
    assert Path("half.sqlite").read_bytes() == before


def test_every_key_is_in_some_stored_scenario():
    texts = [(folder / "scenario.toml").read_text(encoding="utf-8") for folder in RELEASES]
    stored = [tomllib.loads(text) for text in texts]

    def sections(name, within=stored):
        return [own[name] for own in within if name in own]

    def named(name, within=stored):
        return [one for section in sections(name, within) for one in section.values()]

    tables = {
        settings.Settings: stored,
        settings.DemandSettings: sections("demand"),
        settings.ServiceSettings: sections("service"),
        settings.LimitSettings: sections("limits"),
        settings.EquitySettings: sections("equity"),
        settings.LabelSettings: sections("labels"),
        settings.SegmentSettings: named("segments"),
        settings.BandSettings: named("bands"),
        settings.AttributeTableSettings: named("attributes"),
        settings.PathSettings: named("paths"),
        settings.ModelSettings: named("models"),
        settings.ProposalSettings: named("proposals"),
        settings.TariffSettings: named("tariffs"),
        settings.FareTableSettings: named("tables", named("tariffs")),
    }
    assert {*tables} == {own for name, own in vars(settings).items() if name.endswith("Settings")}
    for section, found in tables.items():
        assert {field.name for field in msgspec.structs.fields(section)} == set().union(*found)
