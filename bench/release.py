"""The release as a rival: its own source from git, in a process of its own that stays alive.

Functions are sent there by name. So they stand at the top level of a module that uses only the
release's public names, and they take and return plain data. This module must not import farekern.

It is version 0.1.0 with default settings, on the same dependencies and the same instance file.
"""

import os
import shutil
import signal
import subprocess
import sys
import tarfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from io import BytesIO
from multiprocessing import get_context
from pathlib import Path

from timing import Side

COMMIT = "6783656"
_prepared = []  # in the release's process: what the next timed call is given


class NotAvailableError(Exception):
    """git or the commit is missing, as in a source archive or a shallow clone."""


class Release:
    """`folder` receives the source and the compiled kernels. `close` ends the process.

    With `environment`, and outside the checkout, `python -m farekern` is the release's.
    """

    def __init__(self, folder: Path) -> None:
        _extract(folder)
        self._kernels = folder / "numba"
        self.environment = os.environ | {
            "PYTHONPATH": str(folder),
            "NUMBA_CACHE_DIR": str(self._kernels),
        }
        self._process = ProcessPoolExecutor(1, get_context("spawn"))
        self.run(_install, folder, self._kernels)

    def run(self, function: Callable, *arguments):
        return self._process.submit(function, *arguments).result()

    def side(self, call: Callable, prepare: Callable, calls: int = 1) -> Side:
        """Time `call(prepare())` there. What `prepare` returns stays there, and is not timed."""
        ready = partial(self.run, _prepare, prepare)
        return Side(lambda _: self.run(_call, call), calls, ready)

    def compiled(self) -> set[Path]:
        """Return its kernels so far. If a race adds to them, it has timed the compiler."""
        return set(self._kernels.rglob("*.nbc"))

    def close(self) -> None:
        self._process.shutdown()


class _OutOfTime(BaseException):
    """Not an Exception, so that the interrupted code does not catch it."""


def within(seconds: float, function: Callable, *arguments):
    """Return the function's result, or None if it had to be stopped."""

    def stop(*_):
        raise _OutOfTime

    before = signal.signal(signal.SIGALRM, stop)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        return function(*arguments)
    except _OutOfTime:
        return None
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


def _extract(folder: Path) -> None:
    """Lay the packages out as its wheel does."""
    command = ["git", "archive", COMMIT, "farekern", "kernels", "data"]
    try:
        done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    except FileNotFoundError:
        raise NotAvailableError(f"git is needed to extract the release, commit {COMMIT}.") from None
    if done.returncode:
        raise NotAvailableError(
            f"the release, commit {COMMIT}, needs a clone with the whole history. "
            f"git said: {done.stderr.decode(errors='replace').strip()}"
        )
    with tarfile.open(fileobj=BytesIO(done.stdout)) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        archive.extractall(folder)
    shutil.move(folder / "data", folder / "farekern")
    shutil.move(folder / "kernels" / "farekern_kernels", folder)


def _install(folder: Path, kernels: Path) -> None:
    os.environ["NUMBA_CACHE_DIR"] = str(kernels)
    sys.path.insert(0, str(folder))
    for package in ("farekern", "farekern_kernels"):
        file = Path(import_module(package).__file__)
        assert file.is_relative_to(folder), f"{file} is not the release's"


def _prepare(prepare: Callable) -> None:
    _prepared[:] = [prepare()]


def _call(call: Callable):
    return call(_prepared.pop())
