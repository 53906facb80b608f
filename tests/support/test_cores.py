"""The cores follow the affinity mask, a container's CPU quota and SLURM, all made up."""

import ctypes
import math
import os
from types import SimpleNamespace

import pytest

import farekern
from farekern.problem import engine_of
from farekern.support import cores
from farekern.sweeps import run
from tests.helpers.cities import demo_scenario, small_city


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
    monkeypatch.setattr(cores, "sys", SimpleNamespace(platform="linux"))
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    monkeypatch.setattr(cores, "cpu_quota", lambda: quota)
    assert cores.available_cores.__wrapped__() == expected


@pytest.mark.parametrize(
    ("given", "expected"),
    [("4", 4), (" 1\n", 1), ("64", 6), ("9" * 5000, 6)]
    + [(junk, 6) for junk in ("", "0", "-2", "2.5", "4(x2)", "all", "nan", "²")],
    ids=lambda value: repr(value)[:10],
)
def test_slurm_only_lowers_the_cores(monkeypatch, given, expected):
    monkeypatch.setattr(cores, "processors", lambda: range(6))
    monkeypatch.setattr(cores, "cpu_quota", lambda: math.inf)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", given)
    assert cores.available_cores.__wrapped__() == expected


def test_kernels_and_workers_follow_slurm(monkeypatch, request):
    monkeypatch.setattr(cores, "system_cores", lambda: 64)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "6")
    cores.available_cores.cache_clear()
    request.addfinalizer(cores.available_cores.cache_clear)
    assert engine_of(farekern.load(demo_scenario(), instance=small_city())).threads == 6
    monkeypatch.setattr(run, "LocalPool", lambda instances, *shares: shares[:2])
    for workers, shares in ((None, (6, 1)), (2, (2, 3)), (99, (6, 1))):
        assert run._local_pool({}, workers, None, 100, print) == shares


@pytest.mark.parametrize(
    ("sizes", "groups", "mask", "expected"),
    [
        ([8], [0], 0xFF, range(8)),
        ([8], [0], 0b1010, [1, 3]),
        ([64], [0], 1 << 63, [63]),
        ([40, 40], [1], 0b11, [64, 65]),
        ([40, 40], [1], 2**40 - 1, range(64, 104)),  # Windows 10 keeps a process in one group
        ([64, 32], [0, 1], 2**64 - 1, range(96)),  # Windows 11 gives the first group's mask
        ([64, 32], [0, 1], 0, range(96)),
        ([8], [0], None, range(8)),  # the calls fail
        ([8], None, None, range(5)),
    ],
)
def test_windows_affinity_and_groups(monkeypatch, sizes, groups, mask, expected):
    def get_groups(process, count, array):
        if groups:
            count._obj.value, array[: len(groups)] = len(groups), groups
        return bool(groups)

    def get_mask(process, own, system):
        if mask is not None:
            own._obj.value = mask
        return mask is not None

    kernel32 = SimpleNamespace(
        GetProcessGroupAffinity=get_groups,
        GetProcessAffinityMask=get_mask,
        GetActiveProcessorCount=sizes.__getitem__,
    )
    monkeypatch.setattr(ctypes, "WinDLL", {"kernel32": kernel32}.get, raising=False)
    monkeypatch.setattr(cores, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(os, "cpu_count", lambda: 5)
    assert cores.processors() == set(expected)
