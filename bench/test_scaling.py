"""Larger cities and more threads.

`ours.SIZES` has the cities. Load and calibration is `farekern.load` from an HDF5 file. Memory is
the peak resident size of a process that loads and solves.
"""

import subprocess
from contextlib import ExitStack
from functools import partial

import ours
import pytest
from timing import Side
from worker import WORKER

WORK = {  # the side for a city's file, and the most that ten times the size may cost
    "an evaluation inside a solve": (
        lambda file: ours.evaluations(ours.tabulated(ours.demo_problem(file)), False, 200),
        1.5,
    ),
    "a direct evaluation": (
        lambda file: ours.evaluations(ours.evaluator(ours.demo_problem(file)), False, 20),
        11,
    ),
    "`evaluate`": (lambda file: ours.public_evaluations(ours.demo_problem(file), 10), 11),
    "five solves, `starts = 1`": (partial(ours.solves, starts=1), 15),
    "five solves, default settings": (ours.solves, 15),
    "load and calibration": (lambda file: Side(partial(ours.demo_problem, file), 2), 12),
}


@pytest.mark.parametrize(
    "work", WORK, ids=["tables", "kernel", "evaluate", "one-start", "default", "load"]
)
def test_size(race, report, benchmark, city, work):
    side, target = WORK[work]
    pairs = {size: len(ours.demo_problem(city(size)).instance.pairs.km) for size in (10, 3, 1)}
    sides = {f"{count:,} pairs": side(city(size)) for size, count in pairs.items()}
    sides[f"{pairs[1]:,} pairs"].turn()  # compiles
    t = race(sides, rounds=5 if "solves" in work else 10)
    large, _, small = t
    report.ratio(f"Ten times the size: time of {work}", t, large, small, at_most=target)
    points = sorted(zip(pairs.values(), t.values(), strict=True))
    benchmark.extra_info["by_pairs"] = {work.replace("`", ""): points}


def test_memory(race, report, city):
    ours.solve_all(ours.demo_problem(city(10)))  # compiles, so that the worker does not
    command, peaks = [*WORKER, "solve", city(146)], []
    t = race({"process": Side(lambda: peaks.append(int(subprocess.check_output(command))))}, 1)
    work = "A million pairs, five models, default settings"
    report(f"{work}: peak memory", max(peaks) / 1e9, at_most=2, unit=" GB", headline=True)
    report(f"{work}: time of the whole process", t["process"], unit=" s")


@pytest.mark.skipif(ours.CORES < 2, reason="needs two cores")
def test_threads(race, report, benchmark, city):
    each = 10

    def in_threads(threads):
        call = ours.evaluator(ours.demo_problem(city(10), threads))
        return Side(lambda: [call(ours.FARES, False) for _ in range(2 * each)], 2)

    def in_processes():
        for worker in workers:
            print(each, file=worker.stdin, flush=True)
        for worker in workers:
            assert worker.stdout.readline(), "a worker has died"

    sides = {"2 threads": in_threads(2), "1 thread": in_threads(1)}
    with ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = [*WORKER, "evaluate", city(10)]
        workers = [stack.enter_context(subprocess.Popen(command, **pipes)) for _ in range(2)]
        batches = race(sides | {"2 processes": Side(in_processes, 2)}, rounds=20)
    t = {name: seconds / (2 * each) for name, seconds in batches.items()}
    work = "Two threads at ten times the size: throughput against two processes"
    report(work, 100 * t["2 processes"] / t["2 threads"], t, at_least=90, unit="%")
    benchmark.extra_info["by_workers"] = t
