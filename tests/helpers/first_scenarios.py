"""The scenarios that `farekern init` writes for imported data."""

import farekern
from tests.helpers.commands import run


def first_scenario(folder, *source):
    assert run("import", *source, "-o", folder / "city.h5") == 0
    assert run("init", folder / "city.h5", "-o", folder / "first.toml") == 0
    return folder / "first.toml"


def bart_scenario(shared, folder):
    bart = shared / "data" / "bart"
    od = ["--od", bart / "Ridership_201810.xlsx", "--sheet", "Avg Weekday OD"]
    od += ["--rows-are", "destinations", "--stop-map", bart / "stop_map.csv"]
    return first_scenario(folder, "gtfs", bart / "gtfs_2018.zip", *od)


def revenue_change(scenario, tariff, **keys):
    tariff = {"fares": {"level": 1}, "tickets": {"single": "level * fare * trips"}} | tariff
    problem = farekern.load(scenario, overrides={"tariffs.new": tariff, **keys})
    return problem.evaluate(tariff="new").revenue / problem.evaluate().revenue - 1
