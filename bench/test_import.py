"""A large synthetic GTFS feed. Run as a script, this imports one and prints its peak bytes.

Each import is timed once, as a whole process.
"""

import resource
import subprocess
import sys
from pathlib import Path

from timing import Side

import farekern

STOP_TIMES = 5_000_000
CALLS, TRIPS_A_ROUTE = 40, 250


def write_feed(folder, stop_times):
    """Write bus routes that all run on one day, with no two rows of a trip together."""
    routes = range(stop_times // (CALLS * TRIPS_A_ROUTE))
    trips = [(route, trip) for route in routes for trip in range(TRIPS_A_ROUTE)]
    clock = [f"{minute // 60}:{minute % 60:02}:00" for minute in range(30 * 60)]

    def calls():
        for at in range(CALLS):
            for route, trip in trips:
                time = clock[300 + 4 * trip + 2 * at]
                stop = CALLS - 1 - at if trip % 2 else at
                yield f"{route}-{trip},{time},{time},{route}-{stop},{at}\n"

    files = {
        "calendar_dates": ("service_id,date,exception_type", ["day,20240305,1\n"]),
        "routes": ("route_id,route_type", (f"{route},3\n" for route in routes)),
        "trips": ("trip_id,route_id,service_id", (f"{r}-{trip},{r},day\n" for r, trip in trips)),
        "stops": (
            "stop_id,stop_lat,stop_lon",
            (f"{r}-{at},{50 + at / 200},{8 + r / 400}\n" for r in routes for at in range(CALLS)),
        ),
        "stop_times": ("trip_id,arrival_time,departure_time,stop_id,stop_sequence", calls()),
    }
    return write_files(folder, files)


def write_files(folder, files):
    folder.mkdir()
    for name, (header, rows) in files.items():
        with (folder / f"{name}.txt").open("w") as file:
            print(header, file=file)
            file.writelines(rows)
    return folder


def test_gtfs(race, report, tmp_path):
    sizes = {
        f"{n:,} stop times": write_feed(tmp_path / str(n), n) for n in (STOP_TIMES, STOP_TIMES // 5)
    }
    race_sizes(race, report, "A GTFS feed of five million stop times", __file__, sizes)


def race_sizes(race, report, work, script, folders):
    """Run `script` on a large input, and on one a fifth the size. It prints its peak bytes."""
    peaks = []

    def side(folder):
        command = [sys.executable, script, folder]
        return Side(lambda: peaks.append(int(subprocess.check_output(command))))

    t = race({name: side(folder) for name, folder in folders.items()}, 1)
    large, small = t
    report(f"{work}: peak memory", max(peaks) / 1e9, {large: t[large]}, at_most=1, unit=" GB")
    report.ratio(f"{work}: time against a fifth the size", t, large, small, at_most=6)


def peak_bytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss would include the parent's peak
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    farekern.import_gtfs(sys.argv[1])
    print(peak_bytes())
