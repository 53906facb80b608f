import os
import random
import signal
import subprocess
import sys
import time
from collections import Counter, deque
from contextlib import suppress
from itertools import product
from multiprocessing import Pipe
from multiprocessing.connection import wait

import psutil
import pytest

import farekern
from farekern.support.cores import available_cores
from farekern.sweeps import pool, run
from farekern.sweeps.workers import BATCHES_PER_WORKER
from tests.helpers.cities import small_city
from tests.helpers.sweeping import (
    FLAGS,
    POINTS,
    WHAT,
    ended,
    finished,
    rows_in,
    started,
    until,
    workers_of,
    write_case,
)

LONG = ["--model", "max-d", "--vary", "subsidy=1e5:2e6:20000"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("case"))


@pytest.fixture(scope="module")
def undisturbed(case):
    rows = farekern.sweep(case, case.with_name("whole.sqlite"), **WHAT, workers=1)
    assert Counter(row["status"] for row in rows) == {"optimal": POINTS}
    return rows


@pytest.fixture
def interruptible():
    """A shell's background job starts with Ctrl-C ignored, and its children inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def output(tmp_path):
    return tmp_path / "runs.sqlite"


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_killing_a_worker_and_the_parent_changes_no_row(case, undisturbed, output, seed):
    chance = random.Random(seed)
    with started(case, output, *FLAGS) as parent:
        until(lambda: rows_in(output))
        time.sleep(chance.uniform(0, 0.02))
        chance.choice(workers_of(parent.pid)).kill()
        before = rows_in(output)
        until(lambda: rows_in(output) > before)
        time.sleep(chance.uniform(0, 0.02))
        children = psutil.Process(parent.pid).children()
        parent.kill()
        until(lambda: all(map(ended, children)), 20)
    kept = rows_in(output)
    assert 0 < kept < POINTS
    status, out, _ = finished(case, output, *FLAGS, "--workers", "2")
    assert status == 0
    assert f"{POINTS - kept} run" in out
    assert f"{POINTS} optimal" in out
    assert farekern.read_sweep(output) == undisturbed
    assert list(output.parent.iterdir()) == [output]


@pytest.mark.slow
def test_a_point_that_kills_workers_fails_alone_and_instances_travel_once(
    case, output, monkeypatch
):
    submit, sent, tries = pool.LocalPool.submit, Counter(), Counter()

    def fatal(self, batch):
        worker = self._workers[0]
        sent[worker.process.pid] += batch.digest not in worker.digests
        if 1 in batch.rows:
            tries[len(batch.rows)] += 1
            worker.process.terminate()
            worker.process.join()
        submit(self, batch)

    monkeypatch.setattr(pool.LocalPool, "submit", fatal)
    monkeypatch.setattr(pool, "BATCHES_PER_WORKER", 1)
    monkeypatch.setattr(run, "MOST_DEATHS", 2)
    rows = farekern.sweep(case, output, models=["max-d"], vary={"subsidy": [1e5, 2e5]}, workers=1)
    assert [row["status"] for row in rows] == ["optimal", "failed"]
    assert "died 2 times" in rows[1]["reason"]
    assert tries == {2: 2, 1: 2}
    assert set(sent.values()) == {1}


def test_a_resumed_sweep_runs_nothing_and_a_changed_one_is_refused(case, undisturbed, monkeypatch):
    monkeypatch.delattr(run, "drive")
    whole = case.with_name("whole.sqlite")
    assert farekern.sweep(case, whole, **WHAT) == undisturbed
    with pytest.raises(farekern.InputError, match=r"demand\.mu"):
        farekern.sweep(case, whole, **WHAT, overrides={"demand.mu": 0.05})
    with pytest.raises(farekern.InputError, match="instance"):
        farekern.sweep(case, whole, **WHAT, instances=[small_city(1)])
    assert farekern.read_sweep(whole) == undisturbed


@pytest.mark.slow
@posix
@pytest.mark.usefixtures("interruptible")
def test_a_running_sweep_fits_the_cores_bars_a_second_and_stops_at_ctrl_c(case, output):
    flags = [*LONG, "--workers", "99", "--threads", "99"]
    with started(case, output, *flags, start_new_session=True) as parent:
        until(lambda: rows_in(output))
        workers = workers_of(parent.pid)
        settings = [worker.environ() for worker in workers]
        assert sum(int(s["NUMBA_NUM_THREADS"]) for s in settings) == available_cores()
        assert {s["OPENBLAS_NUM_THREADS"] for s in settings} == {"1"}
        with pytest.raises(farekern.OutputError, match="Another sweep"):
            farekern.sweep(case, output, **WHAT)
        os.killpg(parent.pid, signal.SIGINT)
        _, err = parent.communicate(timeout=10)
    assert parent.returncode == 130
    assert "same command to resume" in err
    assert "Traceback" not in err
    assert all(map(ended, workers))
    assert list(output.parent.iterdir()) == [output]
    assert 0 < rows_in(output) < 20000


@pytest.mark.slow
@posix
def test_a_disk_that_fills_keeps_finished_rows(case, undisturbed, output):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    status, _, err = finished(case, output, *FLAGS, preexec_fn=limit)
    assert status == 2
    assert "disk is full" in err
    rows = farekern.read_sweep(output)
    assert rows
    assert all(row in undisturbed for row in rows)


@pytest.mark.usefixtures("interruptible")
def test_ctrl_c_stops_a_sweep_even_if_a_library_swallows_it(case, output, monkeypatch):
    def swallow(*_):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(run, "warm_up", swallow)
    with pytest.raises(KeyboardInterrupt):
        farekern.sweep(case, output, **WHAT)
    assert rows_in(output) == 0
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.slow
def test_work_in_flight_is_bounded(case, undisturbed, output, monkeypatch):
    collect, loads = pool.LocalPool.collect, []

    def watched(self):
        loads.extend(len(worker.batches) for worker in self._workers)
        return collect(self)

    monkeypatch.setattr(pool.LocalPool, "collect", watched)
    assert farekern.sweep(case, output, **WHAT, workers=2) == undisturbed
    assert max(loads) == BATCHES_PER_WORKER


@pytest.mark.parametrize("size", [63, 64, 130])
def test_more_workers_than_windows_can_wait_on_are_all_heard(size, monkeypatch):
    class Idle:
        """A worker's real pipes, with no process behind them."""

        def __init__(self, threads, failed_starts=0):
            self.answers, self.its_answers = Pipe(duplex=False)
            self.ready, self.batches = True, deque()

        def stop(self):
            return "exit status 1"

    def windows_wait(pipes, timeout):
        if len(pipes) > 63:
            raise ValueError("need at most 63 handles")
        return wait(pipes, min(timeout, 0.01))

    monkeypatch.setattr(pool, "_Worker", Idle)
    monkeypatch.setattr(pool, "wait", windows_wait)
    many = pool.LocalPool({}, size, 1, print)
    assert many.collect() == []
    for places in ([size - 1], [0], range(size)):
        for place in places:
            many._workers[place].batches.append(place)
            many._workers[place].its_answers.send([place])
        assert [(o.batch, o.rows) for o in many.collect()] == [(p, [p]) for p in places]
    many._workers[-1].batches.append("running")
    many._workers[-1].its_answers.close()
    assert [(o.batch, o.death) for o in many.collect()] == [("running", "exit status 1")]


@pytest.mark.slow
def test_a_script_needs_no_main_guard(case, output):
    script = output.with_name("script.py")
    call = f"farekern.sweep({str(case)!r}, {str(output)!r}, vary={{'subsidy': [1, 2]}})"
    script.write_text(f"import farekern\nprint('once')\nprint(len({call}))\n")
    result = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (result.stdout, result.stderr) == ("once\n2\n", "")


@pytest.mark.slow
def test_an_infeasible_point_is_a_row_and_exit_status_1(case, output):
    flags = ["--model", "max-d", "--vary", "subsidy=-1e9,1e6"]
    status, out, _ = finished(case, output, *flags)
    assert status == 1
    assert "1 infeasible" in out
    assert "1 optimal" in out


def test_bad_arguments_write_nothing(case, output):
    with pytest.raises(farekern.InputError, match="workers must"):
        farekern.sweep(case, output, **WHAT, workers=0)
    with pytest.raises(farekern.OutputError, match="does not exist"):
        farekern.sweep(case, output / "deeper", **WHAT)
    for source in (case, case.with_name("city.h5")):
        before = source.read_bytes()
        with pytest.raises(farekern.InputError, match=r"an input|not a farekern sweep"):
            farekern.sweep(case, source, **WHAT)
        assert source.read_bytes() == before
    assert not list(output.parent.iterdir())


def test_workers_times_threads_fit_the_cores():
    wishes = (None, 1, 3, 99)
    for cores, workers, threads, batches in product((1, 2, 7), wishes, wishes, (1, 50)):
        given = run.divide_cores(cores, workers, threads, batches)
        assert 1 <= given[0] * given[1] <= cores
    assert run.divide_cores(8, None, None, 50) == (8, 1)
    assert run.divide_cores(8, None, 2, 50) == (4, 2)
