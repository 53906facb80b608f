"""Sweeps of max-d. Commands are timed whole, with their start.

They run over subsidies from 0 to 4,000,000, or over μ from 0.02 to 0.05 at a subsidy of 1,000,000.
Their objectives must match the release's to 1e-6. The Dask cluster is local and already running.
Memory is the resident size of the sweep's processes together.
"""

import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from functools import partial
from itertools import count

import ours
import psutil
import pytest
from optima import AGREEMENT
from timing import Side

import farekern
from farekern.sweeps.store import open_rows

ALONE = ("--workers", "1", "--threads", "1")
LARGEST_SUBSIDY = 4e6  # travel is free from 4.7e6, and such points would flatter a sweep


@pytest.fixture
def new_file(tmp_path):
    numbers = count()
    return lambda: tmp_path / f"{next(numbers)}.sqlite"


def start(file, output, points, *flags, values=f"subsidy=0:{LARGEST_SUBSIDY}", environment=None):
    command = ["sweep", ours.SCENARIO, "--instance", file, "--model", "max-d"]
    command += ["--vary", f"{values}:{points}", "-o", output, *flags]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return subprocess.Popen(
        [sys.executable, "-m", "farekern", *command], cwd=output.parent, env=environment, **quiet
    )


def finish(*processes, status=0):
    assert [process.wait() for process in processes] == [status] * len(processes)


@pytest.mark.parametrize(
    ("key", "span", "points", "target"),
    [("subsidy", f"0:{LARGEST_SUBSIDY}", 3840, 5), ("demand.mu", "0.02:0.05", 384, 4)],
    ids=["subsidy", "mu"],
)
def test_release(race, report, release, city, new_file, key, span, points, target):
    outputs, flags = {}, (*ALONE, "--set", "subsidy=1e6")

    def sweep(name, environment, count=points):
        outputs[name], what = new_file(), {"values": f"{key}={span}", "environment": environment}
        finish(start(city(), outputs[name], count, *flags, **what))

    sides = {"farekern": None, "release": release.environment}
    for side in sides.items():
        sweep(*side, count=4)  # compiles
    t = race({name: Side(partial(sweep, name, own)) for name, own in sides.items()}, rounds=2)
    mine, theirs = (farekern.read_sweep(outputs[name]) for name in sides)
    assert "car_km" in mine[0]
    assert "car_km" not in theirs[0], "that was not the release"
    for own, other in zip(mine, theirs, strict=True):
        assert own["objective"] == pytest.approx(other["objective"], rel=AGREEMENT)
    work = f"A sweep of `{key}`, {points:,} points on one core: speed against the release"
    report.ratio(work, t, "release", "farekern", at_least=target)


def test_small_city(race, report, city, new_file, tmp_path):
    points, small, output = 3840, tmp_path / "small.h5", new_file()
    farekern.write_instance(
        farekern.synthetic_city(districts=30, lines=12, arcs=260, pairs=800), small
    )
    needed = ours.demo_problem(small, subsidy=-1e9).solve("max-d").subsidy_needed
    free = ours.demo_problem(small, subsidy=1e9).solve("max-d").cost
    top = free - (free - needed) / 10  # short of free travel
    span = {"values": f"subsidy={needed - (top - needed) / 5}:{top}"}
    finish(start(small, output, points, *ALONE, **span), status=1)
    statuses = Counter(row["status"] for row in farekern.read_sweep(output))
    assert statuses == {"infeasible": points // 6, "optimal": points - points // 6}
    sides = {
        "800 pairs": Side(
            lambda: finish(start(small, new_file(), points, *ALONE, **span), status=1)
        ),
        "6,830 pairs": Side(lambda: finish(start(city(), new_file(), points, *ALONE))),
    }
    work = "A sweep on 800 pairs, a sixth of it infeasible: speed against the paper's size"
    report.ratio(work, race(sides, rounds=2), *reversed(sides), at_least=1)


@pytest.mark.skipif(ours.CORES < 2, reason="needs two cores")
def test_workers(race, report, city, new_file):
    from distributed import LocalCluster

    points = 7680
    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    loopback["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        on_dask = ("--scheduler", cluster.scheduler_address)
        finish(start(city(), new_file(), 96, *on_dask))  # loads the kernels into the workers
        sides = {
            "2 workers": Side(lambda: finish(start(city(), new_file(), points, "--workers", "2"))),
            "2 processes": Side(
                lambda: finish(*[start(city(), new_file(), points // 2, *ALONE) for _ in "12"])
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
    report(f"{work}: solves a second", points / t["sweep"], t, unit="")
    note = f"At the 1,000th point the sweep's processes hold {resident[0] / 1e6:.0f} MB together."
    growth = max(resident) / resident[0]
    report(f"{work}: peak memory after the 1,000th against then", growth, at_most=1.05, note=note)
