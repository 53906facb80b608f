"""How kernels are compiled and cached."""

import os
import stat
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import config, njit
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba's cache watches one file per function. Naming each entry for all the sources keeps an edit
# or an upgrade from leaving a caller with its callee's old code.
_SOURCES = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))

# No fastmath: every sum is taken in the order written. A zero-division check would only cost time.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def private_folder() -> Path:
    """Return this user's cache in the temporary folder, unless someone else could write there:
    what a cache holds gets run."""
    # Windows has no user ids, and gives each user a temporary folder of their own.
    user = os.geteuid() if hasattr(os, "geteuid") else None
    parent = Path(tempfile.gettempdir())
    folder = parent / f"farekern-kernels-{'user' if user is None else user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    own, above = folder.lstat(), parent.stat()
    private = own.st_uid == user and not own.st_mode & 0o077
    stays = above.st_uid in (0, user) and (
        above.st_mode & stat.S_ISVTX or not above.st_mode & 0o022
    )
    if not stat.S_ISDIR(own.st_mode) or not (user is None or (private and stays)):
        raise PermissionError(f"{folder} is not private")
    return folder


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    with suppress(Exception):  # a Numba whose private names have changed
        from farekern_kernels.cache import CheckedCache

        compiled = njit(**options)(function)
        compiled._cache = CheckedCache(function)
        if compiled.stats.cache_path:
            return compiled
    return njit(cache=True, **options)(function)


def kernel(function: Function, **more: bool) -> Function:
    """Compile a function that Python calls, and cache it wherever a folder is writable."""
    function.__qualname__ += f"_{_SOURCES:08x}"
    options = _OPTIONS | more
    with suppress(Exception):  # none of Numba's own folders is writable
        return cast(Function, _cached(function, options))
    with suppress(Exception):  # no folder to trust: each process compiles
        chosen, config.CACHE_DIR = config.CACHE_DIR, str(private_folder())
        try:
            return cast(Function, _cached(function, options))
        finally:
            config.CACHE_DIR = chosen
    return cast(Function, njit(**options)(function))


def parallel_kernel(function: Function) -> Function:
    return kernel(function, parallel=True)


def shared_kernel(function: Function) -> Function:
    """A kernel that runs long enough to let Python's other threads go on meanwhile."""
    return kernel(function, nogil=True)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. It cannot allocate, so it counts no references."""
    return cast(Function, njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function))


def helper(function: Function) -> Function:
    """Like `inner`, but it may allocate. A constant argument does not compile it anew."""
    return cast(Function, register_jitable(function))


def inlined(function: Function) -> Function:
    """Like `inner`, for the few instructions that belong inside the caller's loop."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "forceinline": True, **_OPTIONS}
    return cast(Function, njit(**options)(function))


def on_first_compile(callback: Callable[[], None]) -> None:
    """Call `callback` once, when a kernel is first missed in the cache."""
    pending = [callback]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, started: object) -> None:
            if pending:
                pending.pop()()

        def on_end(self, ended: object) -> None:
            pass

    event.register("numba:compile", Listener())
