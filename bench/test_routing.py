"""A synthetic city's feed with its demand. As a script, this imports one and prints its peak.

The feed is a grid of bus routes with no fares or transfer rules. Each import is timed once, as a
whole process.
"""

import random
import subprocess
import sys
from pathlib import Path

from test_import import peak_bytes, write_files
from timing import Side

import farekern

SIDE, PAIRS, TRIPS_A_ROUTE = 70, 100_000, 60


def write_city(folder):
    """Write bus routes that wander over a grid, with short turns."""
    rng, routes = random.Random(1), []
    while len(routes) < SIDE**2 // 14:
        stop, east, north = (rng.randrange(SIDE), rng.randrange(SIDE)), *rng.choices((1, -1), k=2)
        route = []
        while len(route) < 45 and min(stop) >= 0 and max(stop) < SIDE:
            route.append(stop)
            stop = rng.choice([(stop[0] + east, stop[1]), (stop[0], stop[1] + north)])
        routes += [route] * (len(route) > 8)
    trips = [(route, trip) for route in range(len(routes)) for trip in range(TRIPS_A_ROUTE)]

    def calls():
        for route, trip in trips:
            stops = routes[route][:: 1 if trip % 2 else -1]
            for at, (x, y) in enumerate(stops[: len(stops) * 2 // 3] if trip % 6 < 2 else stops):
                hour, minute = divmod(330 + 16 * trip + route % 16 + 2 * at, 60)
                yield f"{route}-{trip},{hour}:{minute:02}:00,{x}_{y},{at}\n"

    stops = sorted({stop for route in routes for stop in route})
    pairs = sorted({(*rng.choice(stops), *rng.choice(stops)) for _ in range(PAIRS)})
    files = {
        "calendar_dates": ("service_id,date,exception_type", ["day,20240305,1\n"]),
        "routes": ("route_id,route_type", (f"{route},3\n" for route in range(len(routes)))),
        "trips": ("trip_id,route_id,service_id", (f"{r}-{trip},{r},day\n" for r, trip in trips)),
        "stops": (
            "stop_id,stop_lat,stop_lon",
            (f"{x}_{y},{50 + x / 300},{8 + y / 200}\n" for x, y in stops),
        ),
        "stop_times": ("trip_id,departure_time,stop_id,stop_sequence", calls()),
        "od": ("origin,destination,trips", (f"{a}_{b},{x}_{y},1\n" for a, b, x, y in pairs)),
    }
    return write_files(folder, files), len(stops)


def test_paths_against_the_release(race, report, release, tmp_path):
    folder, stops = write_city(tmp_path / "feed")
    peaks = {}

    def side(name, environment=None):
        def run():
            command = [sys.executable, __file__, folder]
            peaks[name] = int(subprocess.check_output(command, env=environment, cwd=tmp_path))

        return Side(run)

    t = race({"farekern": side("farekern"), "release": side("release", release.environment)}, 1)
    work = f"A GTFS feed of {stops:,} stations with {PAIRS:,} pairs, against the release"
    report.ratio(f"{work}: time", t, "farekern", "release", at_most=2)
    report(f"{work}: peak memory", peaks["farekern"] / peaks["release"], t, at_most=2)


if __name__ == "__main__":
    farekern.import_gtfs(sys.argv[1], Path(sys.argv[1], "od.txt"), allow_dropped=0.05)
    print(peak_bytes())
