import csv
import json

import pytest
from click.testing import CliRunner

import farekern
from farekern.analyses.breaches import broken_rules
from farekern.analyses.comparison import before_and_after
from farekern.cli.comparing import compare
from farekern.cli.plotting import plot
from farekern.errors import InputError
from farekern.reporting.sweep import sweep_figure, sweep_part
from farekern.storage.instance_file import write_instance
from tests.helpers.cities import DATA, demo_scenario, small_city


def run(command, *arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.fixture
def source(tmp_path):
    write_instance(small_city(), tmp_path / "city.h5")
    return DATA / "demo.toml", "--instance", tmp_path / "city.h5"


def swept(tmp_path, **what):
    path = tmp_path / "runs.sqlite"
    farekern.sweep(demo_scenario(), path, instances=[small_city()], workers=1, **what)
    return path


def test_compare_gives_the_evaluation_and_the_broken_rule(source, tmp_path):
    arguments = (*source, "--fare", "single[1]=2.9")
    files = ("-o", tmp_path / "t.csv", "--geojson", tmp_path / "loads.geojson")
    printed = json.loads(run(compare, *arguments, "--json", *files))
    expected = farekern.load(demo_scenario(), small_city()).evaluate({"single[1]": 2.9})
    assert printed["proposed"]["revenue"] == expected.revenue
    assert printed["broken_rules"] == ["single[2] >= single[1]"]
    with (tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
        rows = {row[""]: row for row in csv.DictReader(file)}
    assert float(rows["riders"]["proposed"]) == expected.demand
    assert json.loads((tmp_path / "loads.geojson").read_text())["features"]
    text = run(compare, *arguments)
    assert "+100.0%" in text
    assert "single[2] >= single[1] (by 0.700)" in text
    with pytest.raises(InputError, match="is an input"):
        run(compare, *arguments, "--geojson", source[2])


def test_another_tariffs_fares_stand_beside_todays():
    problem = farekern.load(demo_scenario(), small_city())
    rows = before_and_after(problem.evaluate(), problem.evaluate(tariff="distance")).rows
    assert rows[0] == ("per_km", None, 0.3, None)
    assert ("single[1]", 1.45, None, None) in rows
    assert [row[0] for row in rows[-4:]] == ["riders", "revenue", "cost", "profit"]


def test_steps_and_rises_are_rules_and_rounding_breaks_none():
    overrides = {"tariffs.zones.max_rise": 0.1, "tariffs.zones.steps.single": 0.05}
    problem = farekern.load(demo_scenario(), small_city(), overrides)
    assert not broken_rules(problem, problem.evaluate({"monthly[1]": 35.75})).rows
    broken = broken_rules(problem, problem.evaluate({"single[1]": 1.62}))
    assert broken.column("missed by") == pytest.approx([0.025, 0.02])


def test_a_notebook_shows_names_as_text_and_no_infeasible_fares():
    tariff = {"fares": {"ride": 2.0}, "tickets": {"single": "ride * trips"}}
    scenario = {"baseline": "<i>", "subsidy": -1e12, "tariffs": {"<i>": tariff}}
    problem = farekern.load(scenario, small_city())
    shown, missed = problem.evaluate()._repr_html_(), problem.solve("max-d")._repr_html_()
    assert "&lt;i&gt;" in shown
    assert "<th>ride</th><td>2</td>" in shown
    assert "infeasible" in missed
    assert "<td>" not in missed
    assert "<i>" not in shown + missed


@pytest.mark.slow
def test_one_key_gives_a_line_for_each_model_and_marks_the_infeasible(tmp_path):
    path = swept(tmp_path, models=["max-d", "max-r"], vary={"subsidy": [-1e12, 1e6, 1e7]})
    figure, _ = sweep_figure(path)
    assert [text.get_text() for text in figure.legends[0].texts] == ["max-d", "max-r", "infeasible"]
    line, misses, _ = figure.axes[0].lines
    demands = [row["demand"] for row in farekern.read_sweep(path) if row["model"] == "max-d"]
    assert list(line.get_ydata()[1:]) == demands[1:]
    assert list(misses.get_xdata()) == [-1e12]
    assert len(sweep_part(path).data[0].rows) == 6


@pytest.mark.slow
def test_two_keys_give_a_heat_map_unless_x_is_named(tmp_path):
    path = swept(tmp_path, vary={"single[1]": [1, 2, 3], "monthly[1]": [20, 40]})
    grid = sweep_figure(path, y="revenue")[0].axes[0].images[0].get_array()
    assert grid.T.ravel().tolist() == [row["revenue"] for row in farekern.read_sweep(path)]
    assert len(sweep_figure(path, x="single[1]")[0].axes[0].lines) == 2


@pytest.mark.slow
def test_draws_give_a_scatter(tmp_path):
    path = swept(tmp_path, draws={"single[1]": "uniform(1,2)"}, samples=8)
    (points,) = sweep_figure(path)[0].axes[0].lines
    assert (points.get_linestyle(), len(points.get_xdata())) == ("None", 8)


def test_plot_writes_each_format_and_keeps_the_file_after_an_error(tmp_path):
    path = swept(tmp_path, vary={"benefit": ["lemma2", "logsum"]})
    run(plot, path)
    picture = path.with_suffix(".png").read_bytes()
    assert picture.startswith(b"\x89PNG")
    for name, start in (("a.svg", b"<?xml"), ("a.PDF", b"%PDF")):
        run(plot, path, "-o", tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)
    faults = {"revenue": ("--y", "revenu"), "text": ("--y", "status"), "end in": ("-o", "a.jpg")}
    for cause, arguments in faults.items():
        with pytest.raises(InputError, match=cause):
            run(plot, path, *arguments)
    assert path.with_suffix(".png").read_bytes() == picture
