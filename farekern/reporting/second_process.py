"""A second process writes some sections. That work is mostly Python's, so threads gain little."""

import gc
import pickle
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, TypeVar

from farekern.support.processes import Worker

Job = tuple[str, ...]  # of sections
Result = TypeVar("Result")


def _serve(receive: Callable[[], Any], send: Callable[[Any], None], _: int) -> None:
    gc.set_threshold(100_000)  # imports make many lasting objects
    # Whatever fails here is done again by the first process, which then reports it.
    with suppress(Exception):
        write = pickle.loads(receive())()
        send(None)
        while True:
            send(write(receive()))


class SecondProcess(Generic[Result]):
    """It takes jobs from the right of `waiting`, once it is ready. If it fails, or cannot be
    started, they are simply missing from its `results`."""

    def __init__(self, prepare: Callable[[], Callable[[Job], Result]], waiting: deque[Job]) -> None:
        """`prepare` is called there, and returns what does a job."""
        self._waiting, self._done, self._busy = waiting, dict[Job, Result](), threading.Lock()
        self._worker, self._thread = None, threading.Thread(target=self._feed, daemon=True)
        with suppress(Exception):  # a daemon may have no children, and not all can be pickled
            self._order, self._worker = pickle.dumps(prepare), Worker(_serve, 1)
            self._thread.start()

    def _feed(self) -> None:
        assert self._worker
        orders, answers = self._worker.orders, self._worker.answers
        with suppress(EOFError, OSError, IndexError):
            orders.send(self._order)
            answers.recv()
            while True:
                with self._busy:
                    orders.send(job := self._waiting.pop())
                    self._done[job] = answers.recv()

    def results(self) -> dict[Job, Result]:
        """Wait for the one in hand. Call this once `waiting` is empty."""
        with self._busy:
            return self._done

    def close(self) -> None:
        if self._worker:
            self._worker.process.terminate()
            self._thread.join()
            self._worker.stop()
