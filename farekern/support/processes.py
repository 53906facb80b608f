"""A worker process. It is loky's: a fresh interpreter that does not run the caller's script."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from queue import SimpleQueue
from typing import Any

from loky.backend import get_context

_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
Serve = Callable[[Callable[[], Any], Callable[[Any], None], int], None]


def _run(serve: Serve, orders: Any, answers: Any, threads: int) -> None:
    """Run in a worker until the parent's end of the pipe closes, as it does however it dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group
    waiting: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                waiting.put(orders.recv())
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    with suppress(BrokenPipeError):
        serve(waiting.get, answers.send, threads)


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


class Worker:
    """`serve` runs there. It is given functions to receive an order and to send an answer."""

    def __init__(self, serve: Serve, threads: int) -> None:
        its_orders, self.orders = Pipe(duplex=False)
        self.answers, its_answers = Pipe(duplex=False)
        limits = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"), str(threads))
        self.process = get_context("loky").Process(
            target=_run,
            args=(serve, its_orders, its_answers, threads),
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
