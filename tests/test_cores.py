"""Threads follow a container's CPU quota, read from made-up control group trees."""

import math
import os

import pytest

from farekern import cores


def v1(folder, quota, period=100_000):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": period}


TREES = {
    "v2, in a container": ("0::/", {"cpu.max": "250000 100000"}, 2.5),
    "v2, no limit": ("0::/", {"cpu.max": "max 100000"}, math.inf),
    "v2, tighter parent": ("0::/a/b", {"a/cpu.max": "100 50", "a/b/cpu.max": "400 50"}, 2),
    "v2, tighter child": ("0::/a/b", {"a/cpu.max": "400 50", "a/b/cpu.max": "150 50"}, 3),
    "v2, a sibling's limit": ("0::/a", {"b/cpu.max": "100 100"}, math.inf),
    "v2, colon in the name": ("0::/pod:7", {"pod:7/cpu.max": "300 100"}, 3),
    "v2, empty file": ("0::/", {"cpu.max": ""}, math.inf),
    "v1": ("4:cpu,cpuacct:/job", v1("cpu/job", 150_000), 1.5),
    "v1, no limit": ("4:cpu,cpuacct:/job", v1("cpu/job", -1), math.inf),
    "v1, own group mounted as root": ("4:cpuacct,cpu:/docker/abc", v1("cpu", 400_000), 4),
    "v1, cpuset is not cpu": ("5:cpuset:/job\n4:cpu:/", v1("cpu/job", 100_000), math.inf),
    "both versions": ("4:cpu:/job\n1:name=systemd:/x\n0::/x", v1("cpu/job", 50_000), 0.5),
}


@pytest.mark.parametrize(("membership", "files", "quota"), TREES.values(), ids=TREES)
def test_the_tightest_quota_counts(tmp_path, membership, files, quota):
    if os.name == "nt" and any(":" in name for name in files):
        pytest.skip("Windows allows no colon in a file name")
    tree = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (tree | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert cores.cpu_quota(tmp_path) == quota


def test_a_system_without_control_groups_has_no_quota(tmp_path):
    assert cores.cpu_quota(tmp_path) == math.inf


@pytest.mark.parametrize(("quota", "expected"), [(math.inf, 6), (64, 6), (2.5, 2), (0.5, 1)])
def test_whole_cores_within_the_mask_and_the_quota(monkeypatch, quota, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(6)), raising=False)
    monkeypatch.setattr(cores, "cpu_quota", lambda: quota)
    assert cores.available_cores.__wrapped__() == expected
