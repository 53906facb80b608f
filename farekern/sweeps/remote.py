"""The tasks that run on a Dask worker."""

import math
import os
import socket
import threading
from dataclasses import dataclass
from functools import cache
from typing import Any

from farekern import __version__
from farekern.model.instance import Instance
from farekern.support.cores import processors, slurm_cores, system_cores
from farekern.sweeps.batch import Batch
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
    task: tuple[str | None, ...] = ()  # SLURM's, which may hold several workers
    task_cores: float = math.inf


def locate() -> Place:
    host, process = socket.gethostname(), os.getpid()
    task = tuple(os.environ.get(f"SLURM_{name}") for name in ("JOB_ID", "STEP_ID", "PROCID"))
    return Place(host, process, processors(), system_cores(), __version__, task, slurm_cores())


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
