"""Worker processes on this machine.

Each has a pipe of its own. An executor would fail all its work when one process dies, and not say
whose batch it was.
"""

from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from farekern.errors import FarekernError
from farekern.model.instance import Instance
from farekern.support.processes import Worker
from farekern.sweeps.batch import Batch
from farekern.sweeps.work import run_batch
from farekern.sweeps.workers import BATCHES_PER_WORKER, Outcome, lost

_MOST_FAILED_STARTS = 5  # in a row, for one place in the pool
_MOST_PIPES = 63  # that Windows can wait on at once


def _serve(receive: Callable[[], Any], send: Callable[[Any], None], threads: int) -> None:
    instances: dict[str, Instance] = {}
    send(None)  # ready
    while True:
        batch, instance = receive()
        if instance is not None:
            instances[batch.digest] = instance
        send(run_batch(batch, instances[batch.digest], threads))


def _readable(pipes: list[Any]) -> list[Any]:
    """Wait up to a second for answers. With many pipes, wait briefly on some and poll the rest."""
    first, *others = (pipes[at : at + _MOST_PIPES] for at in range(0, len(pipes), _MOST_PIPES))
    ready = [pipe for group in others for pipe in wait(group, timeout=0)]
    return ready + wait(first, timeout=0 if ready else 0.005 if others else 1)


class _Worker(Worker):
    def __init__(self, threads: int, failed_starts: int = 0) -> None:
        self.failed_starts, self.ready = failed_starts, False
        self.batches: deque[Batch] = deque()
        self.digests: set[str] = set()
        super().__init__(_serve, threads)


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
