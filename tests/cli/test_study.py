"""BART's fare study, from its own files to a feed, by the command line alone."""

import csv
import io
import json
import zipfile
from pathlib import Path

import pytest

import farekern
from tests.helpers import commands

GAP = 30e6 / 12
STUDY = """
[limits]
max_trip_rise = 0.15

[tariffs.even]
fares.level = 1
tickets.single = "round(level * fare, 0.05) * trips"

[tariffs.pairs]
tables.ride = { by = ["origin", "destination"], start = "fare", symmetric = true }
tickets.single = "round(ride[origin][destination], 0.05) * trips"
"""


def run(*words):
    assert commands.run(*words) == 0


def cents_in(feed):
    """Fares v1 by zones, read with no code of the product's."""
    with zipfile.ZipFile(feed) as archive:
        stops, fares, rules = (
            list(csv.DictReader(io.TextIOWrapper(archive.open(f"{name}.txt"), "utf-8-sig")))
            for name in ("stops", "fare_attributes", "fare_rules")
        )
    zone = {row["stop_id"]: row["zone_id"] for row in stops}
    cents = {row["fare_id"]: round(100 * float(row["price"])) for row in fares}
    by_zones = {(row["origin_id"], row["destination_id"]): cents[row["fare_id"]] for row in rules}
    return lambda row: by_zones[zone[row["origin"]], zone[row["destination"]]]


@pytest.mark.parametrize("tariff", ["even", "pairs"])
def test_the_gap_is_closed_in_5_cent_fares(shared, tmp_path, monkeypatch, capsys, tariff):
    monkeypatch.chdir(tmp_path)
    bart = shared / "data" / "bart"
    feed, demand = bart / "gtfs_2018.zip", ["--od", bart / "Ridership_201810.xlsx"]
    demand += ["--sheet", "Avg Weekday OD", "--rows-are", "destinations"]
    demand += ["--stop-map", bart / "stop_map.csv"]
    run("import", "gtfs", feed, *demand, "-o", "old.h5")
    run("init", "old.h5", "-o", "study.toml")
    text = Path("study.toml").read_text("utf-8")
    text = text.replace("# today_cost = 1_000_000\n# ", "today_cost = 58e6\n")
    Path("study.toml").write_text(f"subsidy_change = {-GAP}\n{text}{STUDY}", "utf-8")
    outputs = ["-o", "fares.csv", "--gtfs", "new.zip", "--feed", feed]
    run("publish", "study.toml", "--tariff", tariff, "--model", "max-d", *outputs)

    rows = list(csv.DictReader(Path("fares.csv").read_text("utf-8-sig").splitlines()))
    old, new = cents_in(feed), cents_in("new.zip")
    assert len(rows) == 48 * 48
    for row in rows:
        assert (old(row) / 100, new(row) / 100) == (float(row["today"]), float(row["single"]))
        assert new(row) % 5 == 0
        assert 100 * new(row) <= 115 * old(row)

    run("import", "gtfs", "new.zip", *demand, "-o", "new.h5")
    city = farekern.read_instance("new.h5")
    ends = zip(city.stops.id[city.pairs.origin], city.stops.id[city.pairs.destination], strict=True)
    published = {(row["origin"], row["destination"]): float(row["single"]) for row in rows}
    assert dict(zip(ends, city.pairs.attributes["fare"], strict=True)) == published

    # The published prices, read back as a user's own table, close the gap with little to spare.
    lines = (f"{origin},{end},{price}\n" for (origin, end), price in published.items())
    Path("prices.csv").write_text("origin,destination,price\n" + "".join(lines), "utf-8")
    with Path("study.toml").open("a", encoding="utf-8") as study:
        study.write('[attributes.new]\npairs = "prices.csv"\n')
        study.write('[tariffs.published]\ntickets.single = "price * trips"\n')
    capsys.readouterr()
    run("compare", "study.toml", "--tariff", "published", "--json")
    found = json.loads(capsys.readouterr().out)
    before, after = (found[key]["revenue"] - found[key]["cost"] for key in ("today", "proposed"))
    assert GAP * (1 - 1e-7) <= after - before < 1.02 * GAP
    assert not found["breaches"]
