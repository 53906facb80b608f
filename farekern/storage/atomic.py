"""Write a file whole or not at all."""

import errno
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from farekern.errors import FarekernError, InputError, OutputError

StrPath = str | os.PathLike[str]


def file_name(argument: str, value: object) -> Path:
    """Check an argument of a public function."""
    if not isinstance(value, str | os.PathLike) or value == "" or "\0" in str(value):
        raise InputError(f"{argument} must be a file name, not {value!r:.80}.")
    return Path(value)


def refuse_inputs(path: StrPath, inputs: Iterable[StrPath]) -> None:
    for source in inputs:
        with suppress(OSError):
            if Path(os.path.realpath(path)).samefile(source):
                raise InputError(f"{path} is an input of this command. Write to another file.")


@contextmanager
def replacing(path: StrPath, *, inputs: Iterable[StrPath] = ()) -> Iterator[Path]:
    """Yield an empty temporary file that replaces `path` if the block ends without an error.

    Close the file within the block. `inputs` are files that `path` must not turn out to be.
    """
    # Through a symbolic link, as a plain write would go.
    target = Path(os.path.realpath(path))
    refuse_inputs(path, inputs)
    temporary = target.parent / f".{target.name[:40]}.{os.urandom(6).hex()}.tmp"
    try:
        mode = _mode_to_keep(target, path)
        temporary.touch(exist_ok=False)  # with the umask's permissions, unlike tempfile's
        yield temporary
        _sync(temporary)
        if mode is not None:
            with suppress(OSError):  # not every file system has permissions
                temporary.chmod(mode)
        temporary.replace(target)
        _sync_folder(target.parent)
    except FarekernError:
        raise
    except OSError as error:
        raise OutputError(f"Cannot write {path}: {_cause(error, target)}.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _mode_to_keep(target: Path, shown: StrPath) -> int | None:
    """Return the permissions of the file to be replaced, if there is one and it may be."""
    if not target.exists():
        return None
    if not target.is_file():
        kind = "a folder" if target.is_dir() else "not an ordinary file"
        raise OutputError(f"Cannot write {shown}: it is {kind}. Give the name of a file.")
    if not os.access(target, os.W_OK):
        raise OutputError(f"Cannot write {shown}: the file is read-only.")
    return stat.S_IMODE(target.stat().st_mode)


def _cause(error: OSError, target: Path) -> str:
    if error.errno in (errno.ENOENT, errno.ENOTDIR) and not os.path.isdir(target.parent):  # noqa: PTH112
        return f"the folder {target.parent} does not exist"
    if error.errno == errno.ENOSPC:
        return "the disk is full"
    if error.errno in (errno.EACCES, errno.EPERM):
        return "permission denied. The folder is read-only, or another program has the file open"
    return os.strerror(error.errno).lower() if error.errno else str(error)


def _sync(path: Path) -> None:
    with path.open("r+b") as written:
        try:
            os.fsync(written.fileno())
        except OSError as error:  # some network file systems have no such call
            if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):
                raise


def _sync_folder(folder: Path) -> None:
    # Makes the rename durable. Windows and some network file systems cannot open a folder.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
