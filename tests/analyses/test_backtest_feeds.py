"""Backtests whose new fares come from a later GTFS feed."""

import json
import shutil
import tomllib

import numpy as np
import pytest

import farekern
from farekern import analyses
from tests.helpers.cities import DATA
from tests.helpers.commands import run
from tests.helpers.counts import ALL, counted, write


@pytest.fixture
def feeds(tmp_path):
    """The sample town's feed, and a later one with dearer fares."""
    later = shutil.copytree(DATA / "feed", tmp_path / "later")
    fares = later / "fare_attributes.txt"
    fares.write_text(fares.read_text().replace("1.50", "1.80").replace("2.40", "2.50"))
    return DATA / "feed", later


def imported(feed, later, **options):
    return farekern.import_gtfs(feed, feed / "ridership.csv", fares_after=later, **options)


def edit(feed, old, new, *files):
    for name in files:
        (feed / name).write_text((feed / name).read_text().replace(old, new))


def test_a_later_feeds_fares_become_fare_after_also_if_its_stops_are_renumbered(feeds):
    for _ in range(2):
        fares = imported(*feeds).pairs.attributes
        assert fares["fare_after"].tolist() == np.where(fares["fare"] == 1.5, 1.8, 2.5).tolist()
        edit(feeds[1], "mill,", "4711,", "stops.txt", "stop_times.txt")


def test_a_later_feed_that_lacks_a_stop_fares_or_the_currency_is_refused(feeds):
    feed, later = feeds
    edit(later, "mill,", "4711,", "stops.txt", "stop_times.txt")
    edit(later, "Mill", "Bakery", "stops.txt")
    assert "place (1)" in imported(feed, later).about["notes"]
    edit(later, "4711,", "mill,", "stops.txt", "stop_times.txt")  # the id is reused, far away
    edit(later, "9.92", "9.82", "stops.txt")
    with pytest.raises(farekern.InputError, match=r"--fares-after: .* would be dropped"):
        imported(feed, later)
    city = imported(feed, later, allow_dropped=1)
    lacking = np.isin(city.stops.id[[city.pairs.origin, city.pairs.destination]], "mill").any(
        axis=0
    )
    assert (lacking == (city.pairs.attributes["fare_after"] == city.pairs.attributes["fare"])).all()
    assert "keep today's fare: 10," in city.about["notes"]
    edit(later, "EUR", "CHF", "fare_attributes.txt")
    with pytest.raises(farekern.InputError, match="in CHF, but the first feed's are in EUR"):
        imported(feed, later, allow_dropped=1)
    (later / "fare_attributes.txt").unlink()
    with pytest.raises(farekern.InputError, match="lists no fares"):
        imported(feed, later, allow_dropped=1)


def test_a_fare_that_a_feed_only_assumes_makes_no_change(feeds):
    feed, later = feeds
    rules = (later / "fare_rules.txt").read_text().splitlines()
    (later / "fare_rules.txt").write_text("\n".join(rules[:-2]))
    for first, second in (feeds, feeds[::-1]):
        with pytest.raises(farekern.InputError, match="dropped, no fare in a feed"):
            imported(first, second)
    fares = imported(feed, later, allow_dropped=1).pairs.attributes
    assert (fares["fare_after"] >= fares["fare"]).all()
    assert "no pair's fare changed" in imported(feed, feed).about["notes"]


def test_from_two_feeds_to_a_fitted_scenario(feeds, tmp_path, capsys):
    (feed, later), first, fitted = feeds, tmp_path / "first.toml", tmp_path / "fitted.toml"
    source = ["gtfs", feed, "--od", feed / "ridership.csv", "--fares-after", later]
    assert run("import", *source, "-o", tmp_path / "city.h5") == 0
    assert run("init", tmp_path / "city.h5", "-o", first) == 0
    after = {"tickets": {"single": "fare_after * trips"}}
    truth = farekern.load(first, overrides={"tariffs.after": after, "demand.elasticity": -0.5})
    counts = write(tmp_path / "after.csv", counted(truth))
    command = ["backtest", first, "--tariff", "after", "--observed", counts]
    assert run(*command, "-o", fitted) == 2
    assert run(*command, "--fit", ALL, "-o", counts) == 2
    assert not fitted.exists()
    capsys.readouterr()
    assert run(*command, "--fit", ALL, "-o", fitted) == 0
    assert "ticket_nest: The data cannot tell" in capsys.readouterr().out
    assert tomllib.loads(fitted.read_text())["demand"]["elasticity"] == -0.5
    guesses = farekern.load(fitted).evaluate().guesses
    assert "demand.elasticity" not in guesses
    assert "demand.ticket_nest" in guesses
    again = tmp_path / "again.toml"
    analyses.backtest(farekern.load(first), counted(truth), fit=ALL, output=again)
    assert again.read_text() == fitted.read_text()
    with pytest.raises(farekern.InputError, match="output is for a fitted scenario"):
        analyses.backtest(farekern.load(first), counts, output=again)
    total = write(tmp_path / "total.csv", {"trips": [3700]})
    assert run("backtest", first, "--observed", total, "--fit", ALL, "-o", tmp_path / "t.toml") == 0
    assert "demand.elasticity" in farekern.load(tmp_path / "t.toml").evaluate().guesses
    capsys.readouterr()
    assert run("backtest", fitted, "--observed", counts, "--json") == 0
    assert json.loads(capsys.readouterr().out)["errors"][2]["error"] < 1e-6
