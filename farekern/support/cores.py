"""How many cores this process may use."""

import ctypes
import math
import os
import sys
from functools import cache
from pathlib import Path
from typing import Any

_GROUP_SIZE = 64  # the most processors in one of Windows' groups


def _quota(folder: Path) -> float:
    """Return the cores that one Linux control group allows, in either version of the files."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        try:
            quota, period = (int(n) for name in names for n in (folder / name).read_text().split())
        except (OSError, ValueError):  # no such file, or "max"
            continue
        if quota > 0 and period > 0:
            return quota / period
    return math.inf


def cpu_quota(root: Path = Path("/")) -> float:
    """Return the tightest quota of this process's control groups and their parents."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return math.inf
    quotas = [math.inf]
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            inside = Path(group.lstrip("/"))
            mount = root / "sys/fs/cgroup" / ("cpu" if controllers else "")
            quotas += [_quota(mount / folder) for folder in (inside, *inside.parents)]
    return min(quotas)


def _windows_processors(kernel32: Any) -> set[int]:
    """Return nothing if Windows cannot tell. A mask covers one group, and so cannot restrict a
    process that spans several."""
    process = ctypes.c_void_p(-1)  # this one
    groups = (ctypes.c_ushort * 256)()
    count, mask, system = ctypes.c_ushort(len(groups)), ctypes.c_size_t(), ctypes.c_size_t()
    if not kernel32.GetProcessGroupAffinity(process, ctypes.byref(count), groups):
        return set()
    if count.value == 1:
        kernel32.GetProcessAffinityMask(process, ctypes.byref(mask), ctypes.byref(system))
    return {
        group * _GROUP_SIZE + bit
        for group in groups[: count.value]
        for bit in range(kernel32.GetActiveProcessorCount(group))
        if not mask.value or mask.value >> bit & 1
    }


def processors() -> frozenset[int]:
    """Return the processors that this process may run on."""
    allowed: set[int] = set()
    if sys.platform == "win32":
        allowed = _windows_processors(ctypes.WinDLL("kernel32"))
    elif hasattr(os, "sched_getaffinity"):
        allowed = os.sched_getaffinity(0)
    return frozenset(allowed or range(os.cpu_count() or 1))


def slurm_cores() -> float:
    """Return the cores that SLURM gave this task. Not every cluster binds a task to them."""
    text = os.environ.get("SLURM_CPUS_PER_TASK", "").strip()
    return (text.isdecimal() and float(text)) or math.inf


def system_cores() -> int:
    """Return the cores that the affinity mask and a container's CPU quota leave."""
    return max(1, int(min(len(processors()), cpu_quota())))


@cache
def available_cores() -> int:
    return int(min(system_cores(), slurm_cores()))
