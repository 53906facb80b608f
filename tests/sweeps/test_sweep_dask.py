import socket
import threading
import time
from collections import Counter
from dataclasses import replace

import psutil
import pytest

import farekern
from farekern.support.cores import available_cores
from farekern.sweeps.cluster import DaskPool, share_of_cores
from farekern.sweeps.remote import Place, locate
from tests.helpers.sweeping import FLAGS, WHAT, finished, write_case

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("case"))


@pytest.fixture(scope="module")
def local_rows(case):
    return farekern.sweep(case, case.with_name("local.sqlite"), **WHAT)


def on_loopback(workers):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=3,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )


@pytest.fixture(scope="module")
def client():
    with on_loopback(2) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.slow
def test_the_command_gives_the_local_rows_on_a_cluster(case, client, local_rows, tmp_path):
    flags = [*FLAGS, "--scheduler", client.scheduler.address]
    status, _, err = finished(case, tmp_path / "runs", *flags)
    assert status == 0, err
    assert farekern.read_sweep(tmp_path / "runs") == local_rows


@pytest.mark.slow
def test_a_restarted_worker_gets_the_instance_once_and_no_row_changes(
    case, client, local_rows, tmp_path, monkeypatch
):
    task, sent, batches, threads = DaskPool._task, Counter(), [], []

    def watched(self, address, function, *arguments):
        sent[address] += function.__name__ == "keep"
        threads.append(sum(worker.threads for worker in self._workers.values()))
        future = task(self, address, function, *arguments)
        if function.__name__ == "run_alone":
            batches.append(address)
            if len(batches) == 4:
                psutil.Process(self._workers[address].place.process).kill()
                client.wait_for_workers(1)
                while address in client.nthreads():
                    time.sleep(0.01)
                client.wait_for_workers(2)
        return future

    monkeypatch.setattr(DaskPool, "_task", watched)
    assert farekern.sweep(case, tmp_path / "runs", **WHAT, client=client, threads=99) == local_rows
    assert len(sent) == 3
    assert len(set(batches)) >= 2
    assert {sent[address] for address in batches} == {1}
    assert max(threads) == available_cores()
    assert client.submit(abs, -1).result() == 1  # the caller's client stays open


def test_workers_that_share_processors_share_their_cores():
    def place(process, processors, host="a"):
        return Place(host, process, frozenset(processors), len(processors), "")

    working = [(place(1, {0, 1}), 1), (place(2, {0, 1}), 1)]
    assert share_of_cores(place(3, {0, 1}), working) == 0
    assert share_of_cores(place(3, {0, 1}), working[:1]) == 1
    assert share_of_cores(place(1, {0, 1}), working[:1]) == 0
    assert share_of_cores(place(3, {2, 3}), working) == 2
    assert share_of_cores(place(1, {0, 1}, host="b"), working) == 2


def test_slurm_tasks_that_share_processors_each_have_their_own_cores(monkeypatch):
    def place(job, task=0):
        for name, value in (("CPUS_PER_TASK", 2), ("JOB_ID", job), ("PROCID", task)):
            monkeypatch.setenv(f"SLURM_{name}", str(value))
        return replace(locate(), process=object(), cores=5)

    working = [(place(7), 1), (place(7), 1)]
    assert share_of_cores(place(7), working[:1]) == 1
    assert share_of_cores(place(7), working) == 0
    assert share_of_cores(place(8), working) == 2
    assert share_of_cores(place(7, task=1), working) == 2
    assert share_of_cores(place(9), [*working, (place(8), 2)]) == 1


@pytest.mark.slow
def test_an_unreachable_scheduler_is_an_error_and_writes_nothing(case, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(farekern.InputError, match="Cannot reach"):
            farekern.sweep(case, tmp_path / "runs", **WHAT, client=address)
    assert not list(tmp_path.iterdir())


def test_a_sweep_waits_for_workers_and_stops_if_the_scheduler_goes(case, tmp_path, monkeypatch):
    said = []
    with on_loopback(0) as cluster:
        closing = threading.Thread(target=cluster.close)

        def say(self, message):
            said.append(message)
            if "no workers" in message:
                closing.start()

        monkeypatch.setattr("farekern.support.progress.Progress.say", say)
        with pytest.raises(farekern.FarekernError, match="Lost the Dask scheduler"):
            farekern.sweep(case, tmp_path / "runs", **WHAT, client=cluster.scheduler_address)
        closing.join()
    assert "Waiting" in said[-1]
