"""How many cores this process may use."""

import math
import os
from functools import cache
from pathlib import Path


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


@cache
def available_cores() -> int:
    """Return the cores that the affinity mask and a container's CPU quota leave."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, int(min(cores or 1, cpu_quota())))
