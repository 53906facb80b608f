"""What kind of file system holds a file."""

import os
import re
from pathlib import Path, PurePath
from typing import NamedTuple

_TABLE = Path("/proc/self/mounts")
# Network file systems are too many to list, and it is safe to take a local one for one of them.
_LOCAL = {"btrfs", "ext2", "ext3", "ext4", "f2fs", "overlay", "tmpfs", "xfs", "zfs"}
# Of NFS, Lustre and SMB.
_HOST_LOCKS = {"nolock", "local_lock=all", "local_lock=flock", "localflock", "nobrl"}


class Mount(NamedTuple):
    local: bool  # no other machine is known to see it, so processes can share memory through it
    host_locks: bool = False  # a lock succeeds, but other machines do not see it


def mount_of(path: PurePath) -> Mount:
    """`path` must be resolved, which on Windows turns a mapped drive into its share."""
    if path.drive:
        return Mount(local=path.drive.endswith(":"))
    try:
        lines = os.fsdecode(_TABLE.read_bytes()).split("\n")
    except OSError:
        lines = []
    mounts = {}
    for _, escaped, kind, options, *_ in (line.split(" ") for line in lines if line):
        folder = re.sub(r"\\([0-7]{3})", lambda digits: chr(int(digits[1], 8)), escaped)
        mounts[folder] = Mount(kind in _LOCAL, not _HOST_LOCKS.isdisjoint(options.split(",")))
    nearest = (mounts[name] for name in map(str, (path, *path.parents)) if name in mounts)
    return next(nearest, Mount(local=False))
