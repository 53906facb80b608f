"""The tasks that run on a Dask worker."""

import os
import socket
import threading
from dataclasses import dataclass
from functools import cache
from typing import Any

from farekern import __version__
from farekern.cores import available_cores
from farekern.model.instance import Instance
from farekern.sweeps.plan import Batch
from farekern.sweeps.store import Row
from farekern.sweeps.work import run_batch

# A Dask worker may have many task threads, and a batch's cached problems are not thread-safe.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Place:
    """Where a worker runs. Jobs that share a host may each have processors of their own."""

    host: str
    process: int
    processors: frozenset[int]
    cores: int  # fewer than the processors, under a quota
    version: str


def locate() -> Place:
    everyone = range(os.cpu_count() or 1)
    mask = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else everyone
    return Place(socket.gethostname(), os.getpid(), frozenset(mask), available_cores(), __version__)


def keep(instance: Instance) -> Instance:
    """Dask holds a task's result on its worker for as long as the client holds the future."""
    return instance


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController  # only the dask extra has it

    return ThreadpoolController()


def run_alone(batch: Batch, instance: Instance, threads: int) -> list[tuple[int, Row]]:
    with _one_at_a_time, _libraries().limit(limits=1, user_api="blas"):
        return run_batch(batch, instance, threads)
