"""Importing and reporting on a city of ten times the size."""

import csv
from functools import partial

import numpy as np
import ours
from timing import Side

import farekern
from farekern.reporting.assembly import make_report


def write_tables(city, folder):
    ids, arcs, lines, pairs = city.stops.id, city.arcs, city.lines, city.pairs
    ways_out = [run[: len(run) // 2] for run in np.split(lines.arcs, lines.start[1:-1])]
    tables = {
        "stops": {"stop": ids, "lat": city.stops.lat, "lon": city.stops.lon},
        "links": {
            "from": ids[arcs.tail],
            "to": ids[arcs.head],
            "km": arcs.km,
            "minutes": arcs.minutes,
        },
        "lines": {
            "line": lines.id,
            "stops": [" > ".join(ids[[arcs.tail[way[0]], *arcs.head[way]]]) for way in ways_out],
            "capacity": lines.capacity,
            "cost_per_km": lines.cost_per_km,
        },
        "od": {"origin": ids[pairs.origin], "destination": ids[pairs.destination]}
        | {name: getattr(pairs, name) for name in ("transit", "car", "car_km", "car_minutes")}
        | dict(pairs.attributes),
    }
    folder.mkdir()
    for name, columns in tables.items():
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
    return folder


def test_import_tables(race, report, city, tmp_path):
    def import_tables(folder):
        farekern.write_instance(farekern.import_tables(folder), folder / "city.h5")

    sides = {}
    for size in (10, 1):
        instance = farekern.read_instance(city(size))
        folder = write_tables(instance, tmp_path / str(size))
        sides[f"{len(instance.pairs.km):,} pairs"] = Side(partial(import_tables, folder))
    import_tables(folder)  # loads the modules
    t = race(sides, rounds=1)
    report.ratio("Ten times the size: time of `import tables`", t, *t, at_most=15)


def test_report(race, report, city):
    def write_report(file):
        make_report(ours.demo_problem(file))

    pairs = {size: len(farekern.read_instance(city(size)).pairs.km) for size in (10, 1)}
    ours.solve_all(ours.demo_problem(city(1)))  # compiles
    t = race({f"{n:,} pairs": Side(partial(write_report, city(s))) for s, n in pairs.items()}, 1)
    report.ratio("Ten times the size: time of `report`", t, *t, at_most=15)
