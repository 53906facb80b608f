"""Keep a second sweep away from a file, with whatever locks its file system has."""

import errno
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from farekern.errors import OutputError
from farekern.storage.mounts import mount_of

_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL}


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Hold a lock of the operating system's, which ends with the process, or else a file that
    names its owner. Machines may mount one folder differently, so each kind respects the other."""
    target = path.resolve()
    if not target.parent.is_dir():
        raise OutputError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    lock, owner = (target.with_name(f".{target.name}.{kind}") for kind in ("lock", "owner"))
    with ExitStack() as stack:
        try:
            was_there = lock.exists()
            locked = not mount_of(target).host_locks and _take(lock, stack)
            if not locked:
                if was_there:
                    raise Timeout(str(lock))
                lock.unlink(missing_ok=True)
            if not locked or owner.exists():
                # filelock takes over from an owner on this machine that has ended.
                stack.enter_context(SoftFileLock(owner, timeout=0))
        except _HeldError:
            raise OutputError(
                f"Another sweep is writing {path}. Wait for it, stop it, or name another file."
            ) from None
        except Timeout as error:
            raise OutputError(
                f"Another sweep is writing {path}, or was killed: without locks that every machine "
                f"sees, there is no telling which. If none is running, delete {error.lock_file}."
            ) from None
        except OSError as error:
            cause = os.strerror(error.errno).lower() if error.errno else error
            raise OutputError(f"Cannot write {path}: {cause}.") from error
        yield


class _HeldError(Exception):
    """A living process has the lock."""


def _take(lock: Path, stack: ExitStack) -> bool:
    """Return whether the operating system has such locks here."""
    if FileLock is SoftFileLock:
        return False
    try:
        stack.enter_context(FileLock(lock, timeout=0, fallback_to_soft=False))
    except Timeout:
        raise _HeldError from None
    except OSError as error:
        if error.errno in _NO_LOCKS:
            return False
        raise
    # Before the release: filelock does not accept a lock on a file that has been removed.
    stack.callback(_remove, lock)
    return True


def _remove(lock: Path) -> None:
    with suppress(OSError):
        lock.unlink()
