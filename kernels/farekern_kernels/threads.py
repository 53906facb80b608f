"""Run a kernel on as many threads as pay. The choice never changes a bit of the result."""

import os
import threading
from collections.abc import Callable, Hashable
from time import perf_counter
from typing import Any

import numba

from farekern_kernels.queue import new_queue

# With fewer cells than this, waking a thread costs about as much as it saves.
CELLS_PER_THREAD = 60_000
# A parallel form takes seconds to compile. A kernel that is seldom run has one only for more cells.
SELDOM = 8
# After a launch that stalled, stay on one thread for this many times as long, up to a second.
_PATIENCE = 20


class _Pool:
    def __init__(self) -> None:
        self.most: int = numba.config.NUMBA_NUM_THREADS
        self.started = False
        # Numba's fallback threading layer aborts the process if two threads launch at once.
        self.lock = threading.Lock()
        self.best_seconds: dict[Hashable, float] = {}
        self.resting_until = 0.0

    def start(self) -> None:
        """Have idle threads sleep soon. By default they spin for long, and starve a busy core."""
        chosen = "GOMP_SPINCOUNT" in os.environ or "OMP_WAIT_POLICY" in os.environ
        if not chosen:
            os.environ["GOMP_SPINCOUNT"] = "40000"
        numba.get_num_threads()  # loads the threading layer, which reads the variable once
        if not chosen:
            del os.environ["GOMP_SPINCOUNT"]
        self.started = True

    def after_fork(self) -> None:
        # OpenMP ends a forked child that uses it after its parent has.
        if self.started:
            self.most = 1

    def note(self, job: Hashable, threads: int, seconds: float) -> None:
        """Rest if a launch was slower than one thread: others are using the cores."""
        best = self.best_seconds[job] = min(seconds, self.best_seconds.get(job, seconds))
        if seconds > 1.5 * threads * best + 1e-3:
            self.resting_until = perf_counter() + min(_PATIENCE * seconds, 1.0)


_pool = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.after_fork)


def useful_threads(cells: int, threads: int) -> int:
    return max(1, min(threads, cells // CELLS_PER_THREAD, _pool.most))


def run(
    serial: Callable[..., Any],
    parallel: Callable[..., Any],
    threads: int,
    blocks: int,
    job: Hashable,
    *arguments: Any,
) -> Any:
    """Run one of a kernel's two forms. Calls with the same `job` are the same amount of work."""
    if threads == 1 or perf_counter() < _pool.resting_until:
        return serial(new_queue(blocks, 1), *arguments)
    with _pool.lock:
        if not _pool.started:
            _pool.start()
        before, began = numba.get_num_threads(), perf_counter()
        if before != threads:
            numba.set_num_threads(threads)
        try:
            return parallel(threads, new_queue(blocks, threads), *arguments)
        finally:
            _pool.note((parallel, threads, job), threads, perf_counter() - began)
            if before != threads:
                numba.set_num_threads(before)
