"""Worker processes on this machine.

They are loky's: fresh interpreters that do not run the caller's script again. Each has a pipe of
its own. An executor would fail all its work when one process dies, and not say whose batch it was.
"""

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from multiprocessing.connection import wait
from queue import SimpleQueue
from typing import Any

from loky.backend import get_context

from farekern.errors import FarekernError
from farekern.model.instance import Instance
from farekern.sweeps.batch import Batch
from farekern.sweeps.work import run_batch
from farekern.sweeps.workers import BATCHES_PER_WORKER, Outcome, lost

_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_MOST_FAILED_STARTS = 5  # in a row, for one place in the pool
_MOST_PIPES = 63  # that Windows can wait on at once


def _serve(orders: Any, answers: Any, threads: int) -> None:
    """Run in a worker until the parent's end of the pipe closes, as it does however it dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group
    waiting: SimpleQueue[tuple[Batch, Instance | None]] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                waiting.put(orders.recv())
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    instances: dict[str, Instance] = {}
    with suppress(BrokenPipeError):
        answers.send(None)  # ready
        while True:
            batch, instance = waiting.get()
            if instance is not None:
                instances[batch.digest] = instance
            answers.send(run_batch(batch, instances[batch.digest], threads))


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Children inherit the mask, so Ctrl-C prints no traceback from one that is still importing."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    from loky.backend import resource_tracker as loky_tracker

    # Starting these clears the mask.
    resource_tracker.ensure_running()
    loky_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _readable(pipes: list[Any]) -> list[Any]:
    """Wait up to a second for answers. With many pipes, wait briefly on some and poll the rest."""
    first, *others = (pipes[at : at + _MOST_PIPES] for at in range(0, len(pipes), _MOST_PIPES))
    ready = [pipe for group in others for pipe in wait(group, timeout=0)]
    return ready + wait(first, timeout=0 if ready else 0.005 if others else 1)


class _Worker:
    def __init__(self, threads: int, failed_starts: int = 0) -> None:
        self.failed_starts, self.ready = failed_starts, False
        self.batches: deque[Batch] = deque()
        self.digests: set[str] = set()
        its_orders, self.orders = Pipe(duplex=False)
        self.answers, its_answers = Pipe(duplex=False)
        limits = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"), str(threads))
        self.process = get_context("loky").Process(
            target=_serve,
            args=(its_orders, its_answers, threads),
            env=_ONE_THREAD | limits,
            daemon=True,
        )
        with its_orders, its_answers, _interrupts_held():
            self.process.start()

    def stop(self) -> str:
        """End the process, and say how it ended."""
        self.process.terminate()
        self.orders.close()
        self.answers.close()
        self.process.join(5)
        code = self.process.exitcode
        return f"signal {-code}" if code and code < 0 else f"exit status {code}"


class LocalPool:
    def __init__(
        self,
        instances: Mapping[str, Instance],
        workers: int,
        threads: int,
        say: Callable[[str], None],
    ) -> None:
        self._instances, self._size, self._threads, self._say = instances, workers, threads, say
        self._workers: list[_Worker] = []

    def has_room(self) -> bool:
        # No batch should wait behind another while a worker is about to be free for it.
        most = BATCHES_PER_WORKER if all(w.ready for w in self._workers) else 1
        return any(w.ready and len(w.batches) < most for w in self._workers)

    def submit(self, batch: Batch) -> None:
        worker = min((w for w in self._workers if w.ready), key=lambda w: len(w.batches))
        instance = None if batch.digest in worker.digests else self._instances[batch.digest]
        worker.digests.add(batch.digest)
        worker.batches.append(batch)
        with suppress(OSError):  # it has died, and `collect` will find that
            worker.orders.send((batch, instance))

    def collect(self) -> list[Outcome]:
        while len(self._workers) < self._size:
            self._workers.append(_Worker(self._threads))
        readable = _readable([worker.answers for worker in self._workers])
        outcomes = []
        for place, worker in enumerate(self._workers):
            if worker.answers not in readable:
                continue
            try:
                rows = worker.answers.recv()
            except (EOFError, OSError):
                outcomes += self._replace(place)
                continue
            if worker.ready:
                outcomes.append(Outcome(worker.batches.popleft(), rows))
            worker.ready = True
        return outcomes

    def _replace(self, place: int) -> list[Outcome]:
        worker = self._workers[place]
        death = worker.stop()
        failed_starts = 0 if worker.ready else worker.failed_starts + 1
        if failed_starts >= _MOST_FAILED_STARTS:
            raise FarekernError(
                f"Worker processes end as they start ({death}). "
                "Look for their error above, or for a lack of memory."
            )
        self._say(f"A worker ended ({death}). Another takes its place.")
        self._workers[place] = _Worker(self._threads, failed_starts)
        return lost(list(worker.batches), death)

    def close(self) -> None:
        for worker in self._workers:
            worker.process.terminate()  # all first, so that they end side by side
        while self._workers:
            self._workers.pop().stop()
