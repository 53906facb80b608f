"""Open an HDF5 file for reading, whoever else has it open."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py

IF_IN_USE = "If another program is still writing it, close it there first."
_KEEP_A_FILE_OPEN = h5py.h5f.OBJ_FILE | h5py.h5f.OBJ_GROUP | h5py.h5f.OBJ_DATASET


@contextmanager
def open_hdf5(path: str | os.PathLike[str]) -> Iterator[h5py.File]:
    # Through a Python file, HDF5 takes no lock, whatever its environment says or the caller has
    # open. Our own files are replaced and never changed, so a lock could only fail.
    with Path(path).open("rb") as stream:
        _flush_writers(os.fstat(stream.fileno()))
        with h5py.File(stream, "r") as file:
            yield file


def _flush_writers(wanted: os.stat_result) -> None:
    """What this process has written to the file may still be in HDF5's buffers."""
    for item in h5py.h5f.get_obj_ids(types=_KEEP_A_FILE_OPEN):
        # Another thread may close it meanwhile, and not every file is on disk.
        with suppress(OSError, RuntimeError, TypeError, ValueError):
            file = h5py.h5i.get_file_id(item)
            writes = file.get_intent() & h5py.h5f.ACC_RDWR
            if writes and os.path.samestat(wanted, Path(os.fsdecode(file.name)).stat()):
                h5py.h5f.flush(file)
