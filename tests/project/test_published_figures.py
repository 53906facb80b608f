"""bench/publish.py: the docs show what bench/results.csv holds, and a partial run loses nothing."""

import csv
import importlib
import shutil

import pytest

from tests.helpers.folders import ROOT

FILES = ("README.md", "docs/reference/performance.md", "bench/results.csv")
MACHINE = {
    "cpu": {"brand_raw": "Some processor"},
    "machine": "x86_64",
    "cores": "4 cores",
    "system": "Linux",
    "python_version": "3.12.0",
    "versions": {"farekern": "9.9.9"},
}


@pytest.fixture
def publish(tmp_path, monkeypatch):
    """Publish a run of these rows, or none, into a copy of the files."""
    monkeypatch.syspath_prepend(ROOT / "bench")
    script = importlib.import_module("publish")
    for name in FILES:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)

    def publish(*rows):
        run = {"machine_info": MACHINE, "benchmarks": [{"extra_info": {"rows": rows}}]}
        script.publish(run if rows else None, tmp_path)

    return publish


def texts(root):
    return [(root / name).read_text("utf-8") for name in FILES]


def results(root):
    return list(csv.DictReader(texts(root)[2].splitlines()))


def test_the_docs_are_what_the_results_give(publish, tmp_path):
    publish()
    assert texts(tmp_path) == texts(ROOT)


def test_a_partial_run_replaces_its_own_rows_and_keeps_the_rest(publish, tmp_path):
    before = results(ROOT)
    at = next(n for n, row in enumerate(before) if row["target"] and not row["headline"])
    publish(
        {"work": before[at]["work"], "value": 1.5, "at_most": 2},
        {"work": "New work", "value": 5.004, "at_most": 5, "unit": " s"},
    )
    *after, added = results(tmp_path)
    assert (after[at]["measured"], after[at]["verdict"]) == ("1.50×", "met")
    assert after[:at] + after[at + 1 :] == before[:at] + before[at + 1 :]
    assert (added["work"], added["verdict"]) == ("New work", "missed")
    readme, page, _ = texts(tmp_path)
    assert "| New work | ≤ 5 s | 5.00 s |" in page
    assert before[at]["work"] not in page
    assert "2 were taken with farekern 9.9.9 on Some processor, 4 cores, Linux" in page
    assert "New work" not in readme


def test_too_many_headlines_are_refused_and_nothing_is_written(publish, tmp_path):
    with pytest.raises(SystemExit, match="At most 5 rows"):
        publish(*({"work": f"Work {n}", "value": 1, "headline": True} for n in range(6)))
    assert texts(tmp_path) == texts(ROOT)
