"""Sweeps and instances on made-up network mounts, and on systems without locks."""

import errno
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path, PurePosixPath, PureWindowsPath
from urllib.parse import unquote, urlsplit

import h5py
import pytest

import farekern
from farekern import InputError, OutputError, read_sweep
from farekern.storage import mounts
from farekern.storage.mounts import Mount, mount_of
from farekern.sweeps import store
from farekern.sweeps.recorder import recording
from tests.helpers.cities import small_city
from tests.helpers.sweeping import finished, write_case

fcntl = pytest.importorskip("fcntl")

ABOUT = {"columns": ["x", "status"], "total": 3}
# Its arguments are the sweep, the table of mounts and the number of rows. It ends as if killed.
WRITER = f"""
import os, pathlib, sys
from farekern.storage import mounts
from farekern.sweeps import recorder
mounts._TABLE = pathlib.Path(sys.argv[2])
recorder._LOG_PAGES_ON_A_NETWORK = 1000
with recorder.recording(sys.argv[1], {ABOUT}) as writer:
    for x in range(int(sys.argv[3])):
        writer.add([(x, {{"x": x, "status": "optimal"}})])
    os._exit(9)
"""
# Python's mocks do not reach SQLite and HDF5, which lock from C.
NO_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
int flock(int file, int how) { errno = CODE; return -1; }
#define WRAP(name) int name(int file, int command, ...) { \\
    va_list rest; va_start(rest, command); void *argument = va_arg(rest, void *); va_end(rest); \\
    if (command == F_SETLK || command == F_SETLKW || command == F_GETLK) return flock(file, 0); \\
    return ((int (*)(int, int, ...))dlsym(RTLD_NEXT, #name))(file, command, argument); }
WRAP(fcntl) WRAP(fcntl64)
"""


def row(x):
    return {"x": x, "status": "optimal"}


@pytest.fixture
def path(tmp_path):
    (tmp_path / "a share").mkdir()
    return tmp_path / "a share" / "runs.sqlite"


@pytest.fixture
def mount(path, tmp_path, monkeypatch):
    monkeypatch.setattr(mounts, "_TABLE", tmp_path / "mounts")

    def mount(kind):
        folder = str(path.parent.resolve()).replace(" ", r"\040")
        mounts._TABLE.write_text(f"/dev/a / ext4 rw 0 0\nserver:/b {folder} {kind} 0 0\n")

    mount("nfs4 rw,local_lock=none")
    return mount


def writer(path, rows, before="", **options):
    command = [sys.executable, "-c", before + WRITER, path, mounts._TABLE, str(rows)]
    return subprocess.Popen(command, **options)


def beside(path):
    return sorted(
        other.name.removeprefix(".").removeprefix(path.name) for other in path.parent.iterdir()
    )


def resumes_and_bars_a_second(path):
    with recording(path, ABOUT) as recorder:
        assert recorder.add([(0, row(0)), (1, row(1))]) == 1
        with pytest.raises(OutputError, match="Another sweep"), recording(path, ABOUT):
            pass
        assert read_sweep(path) == [row(0), row(1)]
    assert (beside(path), read_sweep(path)) == ([""], [row(0), row(1)])


def test_the_nearest_and_latest_mount_counts(mount):
    mounts._TABLE.write_bytes(
        b"a / xfs rw 0 0\nb /home autofs rw 0 0\nc /home nfs rw,nolock 0 0\n"
        b"d /home/x\\040\xff tmpfs rw 0 0\ne /work lustre rw,flock 0 0\nf /new fuse.new rw 0 0\n"
    )
    expected = {
        "/homes/runs": Mount(local=True),
        "/home/x/runs": Mount(local=False, host_locks=True),
        os.fsdecode(b"/home/x \xff/runs"): Mount(local=True),
        "/work/runs": Mount(local=False),
        "/new/runs": Mount(local=False),
    }
    assert {name: mount_of(PurePosixPath(name)) for name in expected} == expected
    mounts._TABLE.unlink()
    assert not mount_of(PurePosixPath("/runs")).local


@pytest.mark.parametrize(
    ("name", "local"),
    [
        (r"C:\é #1\runs", True),
        (r"\\?\C:\runs", True),
        (r"\\server\share\50% runs", False),
        (r"\\?\UNC\server\share\runs", False),
    ],
)
def test_a_windows_path_reaches_sqlite_as_it_is(name, local):
    assert mount_of(PureWindowsPath(name)).local == local
    parts = urlsplit(store.uri(PureWindowsPath(name), "mode=ro"))
    assert (parts.netloc, unquote(parts.path), parts.query) == ("", name, "mode=ro")


def test_sqlite_opens_a_path_that_begins_like_a_share(path):
    with recording(path, ABOUT):
        pass
    with closing(sqlite3.connect(store.uri(Path(f"/{path}"), "mode=ro"), uri=True)) as database:
        assert store.read_about(database)["total"] == 3


@pytest.mark.parametrize(
    ("kind", "lock"), [("nfs4 rw", ".lock"), ("nfs rw,nolock", ".owner"), ("cifs nobrl", ".owner")]
)
def test_a_network_sweep_shares_no_memory_and_its_reader_touches_nothing(path, mount, kind, lock):
    mount(kind)
    assert writer(path, 1).wait() == 9
    before = {other: other.read_bytes() for other in path.parent.iterdir()}
    assert read_sweep(path) == [row(0)]
    assert {other: other.read_bytes() for other in path.parent.iterdir()} == before
    assert set(beside(path)) - {"-journal"} == {"", "-wal", lock}
    resumes_and_bars_a_second(path)


@pytest.mark.slow
def test_a_running_network_sweep_is_read_whole(path, mount):
    counts = []
    with writer(path, 10**9) as process:
        try:
            while len(counts) < 20 or counts[-1] < 3000:
                assert process.poll() is None
                if path.exists():
                    found = read_sweep(path)
                    assert found == [*map(row, range(len(found)))]
                    counts.append(len(found))
        finally:
            process.kill()
    assert counts == sorted(counts)


@pytest.mark.parametrize("rounds", [1, 99])
def test_a_copy_is_dropped_if_the_log_began_afresh_meanwhile(path, mount, monkeypatch, rounds):
    copy, added = shutil.copyfile, []

    def overtaken(source, target):
        copy(source, target)
        if source == path and len(added) < rounds:
            recorder._database.execute("PRAGMA wal_checkpoint")
            added.append(row("x" * 9000))
            recorder.add([(len(added), added[-1])])

    monkeypatch.setattr(shutil, "copyfile", overtaken)
    with recording(path, ABOUT) as recorder:
        recorder.add([(0, row("y" * 9000))])
        if rounds == 1:
            assert read_sweep(path) == [row("y" * 9000), *added]
        else:
            with pytest.raises(InputError, match="changes faster than it can be copied"):
                read_sweep(path)


@pytest.mark.slow
def test_the_file_server_reads_a_sweep_that_a_client_writes(path, mount):
    with writer(path, 10**9) as process:
        try:
            while not (path.exists() and read_sweep(path)):
                assert process.poll() is None
            process.send_signal(signal.SIGSTOP)
            mount("ext4 rw")
            assert read_sweep(path)[0] == row(0)
        finally:
            process.kill()


@pytest.mark.parametrize("code", ["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def test_without_flock_a_file_names_the_writer(path, mount, monkeypatch, code):
    def refuse(*_):
        raise OSError(getattr(errno, code), code)

    mount("ext4 rw")
    assert writer(path, 1, "import fcntl; del fcntl.flock").wait() == 9
    monkeypatch.setattr(fcntl, "flock", refuse)
    resumes_and_bars_a_second(path)


@pytest.mark.parametrize(
    ("theirs", "ours", "left"),
    [("nolock", "nolock", "owner"), ("nolock", "rw", "owner"), ("rw", "nolock", "lock")],
)
def test_a_writer_that_may_live_on_another_machine_is_named(path, mount, theirs, ours, left):
    mount(f"nfs {theirs}")
    elsewhere = "import socket; socket.gethostname = lambda: 'another-node'"
    assert writer(path, 1, elsewhere).wait() == 9
    mount(f"nfs {ours}")
    with pytest.raises(OutputError, match=rf"delete .*sqlite\.{left}"), recording(path, ABOUT):
        pass
    path.with_name(f".{path.name}.{left}").unlink()
    resumes_and_bars_a_second(path)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and cc")
@pytest.mark.parametrize("code", ["ENOSYS", "ENOLCK"])  # SQLite takes the second for "busy"
def test_a_sweep_runs_resumes_and_is_read_where_no_lock_works(path, mount, tmp_path, code):
    shim = tmp_path / "no_locks.so"
    build = ["cc", "-shared", "-fPIC", f"-DCODE={code}", "-o", shim, "-xc", "-", "-ldl"]
    subprocess.run(build, input=NO_LOCKS, text=True, check=True)
    env = os.environ | {"LD_PRELOAD": str(shim), "HDF5_USE_FILE_LOCKING": "TRUE"}
    mount("ext4 rw")
    for rows in (1, 2):
        assert writer(path, rows, env=env).wait() == 9
    assert set(beside(path)) - {"-journal"} == {"", "-wal", ".owner"}
    export = [sys.executable, "-m", "farekern", "export", path, "-o", tmp_path / "runs.h5"]
    subprocess.run(export, env=env, check=True)
    with h5py.File(tmp_path / "runs.h5") as file:
        assert file["x"][:].tolist() == [0, 1]
    flags = ["--vary", "subsidy=1,2", "--workers", "1"]
    status, _, err = finished(write_case(tmp_path), tmp_path / "real", *flags, env=env)
    assert status == 0, err
    assert [found["status"] for found in read_sweep(tmp_path / "real")] == ["evaluated"] * 2


def test_an_instance_is_read_while_the_caller_has_it_open(tmp_path):
    farekern.write_instance(small_city(), tmp_path / "city.h5")
    with h5py.File(tmp_path / "city.h5"):
        assert farekern.read_instance(tmp_path / "city.h5").digest == small_city().digest


def test_a_file_is_written_without_fsync_but_not_if_it_fails(tmp_path, monkeypatch):
    def refuse(_):
        raise OSError(codes[0], "")

    monkeypatch.setattr(os, "fsync", refuse)
    codes = [errno.EINVAL]
    farekern.write_instance(small_city(), tmp_path / "city.h5")
    codes = [errno.EIO]
    with pytest.raises(OutputError, match="input/output error"):
        farekern.write_instance(small_city(1), tmp_path / "city.h5")
    assert farekern.read_instance(tmp_path / "city.h5").digest == small_city().digest
