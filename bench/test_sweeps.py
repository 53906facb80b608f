"""Sweeps of max-d along the subsidy. Commands are timed whole, with their start."""

import subprocess
import sys
import time
from contextlib import suppress
from importlib.resources import files
from itertools import count

import ours
import psutil
import pytest
from timing import Side

import farekern
from farekern.sweeps.store import open_rows

SCENARIO = str(files("farekern.data") / "demo.toml")
LARGEST_SUBSIDY = 4e6  # travel is free from 4.7e6, and such points would flatter a sweep


@pytest.fixture
def new_file(tmp_path):
    numbers = count()
    return lambda: tmp_path / f"{next(numbers)}.sqlite"


def start(file, output, points, *flags):
    vary = f"subsidy=0:{LARGEST_SUBSIDY}:{points}"
    command = ["sweep", SCENARIO, "--instance", file, "--model", "max-d", "--vary", vary]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return subprocess.Popen(
        [sys.executable, "-m", "farekern", *command, "-o", output, *flags], **quiet
    )


def finish(*processes):
    assert [process.wait() for process in processes] == [0] * len(processes)


def test_a_point(race, report, city, new_file):
    points, alone = 960, ("--workers", "1", "--threads", "1")
    used = ours.demo_problem(city(), 1, subsidy=1e6)
    used.solve("max-d")  # compiles

    def lone(problem):
        return problem.solve("max-d")

    sides = {
        "point": Side(lambda: finish(start(city(), new_file(), points, *alone))),
        "lone solve": Side(lone, 10, lambda: ours.demo_problem(city(), 1, subsidy=1e6)),
        "repeated solve": Side(lone, 10, lambda: used),
    }
    t = race(sides, rounds=2)
    t["point"] /= points
    work = f"A point of a sweep of {points}, on one thread: time against a"
    report.ratio(f"{work} lone solve", t, "point", "lone solve", at_most=0.333)
    report.ratio(f"{work} solve on a Problem that has solved before", t, "point", "repeated solve")


@pytest.mark.skipif(ours.CORES < 2, reason="needs two cores")
def test_workers(race, report, city, new_file):
    from distributed import LocalCluster

    points, alone = 1920, ("--workers", "1", "--threads", "1")
    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    loopback["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        on_dask = ("--scheduler", cluster.scheduler_address)
        finish(start(city(), new_file(), 96, *on_dask))  # loads the kernels into the workers
        sides = {
            "2 workers": Side(lambda: finish(start(city(), new_file(), points, "--workers", "2"))),
            "2 processes": Side(
                lambda: finish(*[start(city(), new_file(), points // 2, *alone) for _ in "12"])
            ),
            "Dask": Side(lambda: finish(start(city(), new_file(), points, *on_dask))),
        }
        t = race(sides, rounds=2)
    for work, side, rival, target in [
        (
            "A sweep on two workers: throughput against two processes",
            "2 workers",
            "2 processes",
            90,
        ),
        ("A sweep on Dask: throughput against the local pool", "Dask", "2 workers", 80),
    ]:
        both = {name: t[name] for name in (side, rival)}
        report(work, 100 * t[rival] / t[side], both, at_least=target, unit="%")


def test_ten_thousand_points(race, report, city, new_file):
    points, output, resident = 10_000, new_file(), []

    def watched():
        process, began = start(city(), output, points), False
        while process.poll() is None:
            with suppress(psutil.Error, farekern.FarekernError):  # starting, or just ended
                if not began:
                    with open_rows(output) as rows:
                        began = sum(1 for _ in rows) >= 1000
                parent = psutil.Process(process.pid)
                family = [parent, *parent.children(recursive=True)]
                resident.extend([sum(one.memory_info().rss for one in family)] * began)
            time.sleep(0.25)
        finish(process)

    t = race({"sweep": Side(watched)}, rounds=1)
    assert [row["status"] for row in farekern.read_sweep(output)] == ["optimal"] * points
    work = "A sweep of 10,000 points"
    report(f"{work}: solves a second", points / t["sweep"], t, unit="", headline=True)
    note = f"At the 1,000th point the sweep's processes hold {resident[0] / 1e6:.0f} MB together."
    growth = max(resident) / resident[0]
    report(f"{work}: peak memory after the 1,000th against then", growth, at_most=1.05, note=note)
