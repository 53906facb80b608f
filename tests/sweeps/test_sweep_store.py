import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from farekern import InputError, OutputError, __version__, read_sweep
from farekern.support.progress import Progress
from farekern.sweeps import store
from farekern.sweeps.recorder import recording

ABOUT = {"columns": ["x", "status"], "total": 3}
KILLED = f"""
import os, sys
from farekern.sweeps.recorder import recording
with recording(sys.argv[1], {ABOUT}) as recorder:
    recorder.add([(0, {{"x": 0.1, "status": "optimal"}})])
    os._exit(9)
"""


def row(x):
    return {"x": x, "status": "optimal"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs #1?é%20.sqlite"


@pytest.fixture
def killed(path):
    assert subprocess.run([sys.executable, "-c", KILLED, path]).returncode == 9
    assert os.path.getsize(f"{path}-wal")  # noqa: PTH202
    return path


def test_rows_come_in_grid_order_while_writing_and_end_in_one_file(path):
    with recording(path, ABOUT) as recorder:
        recorder.add([(2, row(1 / 3)), (0, {"status": "failed"})])
        expected = [{"x": None, "status": "failed"}, row(1 / 3)]
        assert read_sweep(path) == expected
    assert list(path.parent.iterdir()) == [path]
    path.chmod(0o444)
    with store.open_rows(path) as rows:
        assert (list(rows), rows.total, rows.columns) == (expected, 3, ["x", "status"])
        assert (rows.about["farekern_version"], rows.about["format_version"]) == (__version__, 1)


def test_a_slow_reader_keeps_its_moment_and_leaves_no_log(path):
    with recording(path, ABOUT) as recorder:
        recorder.add([(0, row(0))])
        with store.open_rows(path) as rows:
            recorder.add([(1, row(1))])
            recorder.fold_log()
            assert not list(path.parent.glob("*-wal"))
            assert list(rows) == [row(0)]


def test_a_killed_writer_leaves_its_rows_and_no_lock(killed):
    assert read_sweep(killed) == [row(0.1)]
    with recording(killed, ABOUT) as recorder:
        assert recorder.has([0])
        assert not recorder.has([0, 1])
    assert list(killed.parent.iterdir()) == [killed]


def test_a_killed_file_is_read_where_sqlite_cannot_write_its_index(killed):
    # Permissions do not bind root, so a link to nowhere stands in for a read-only folder.
    index = killed.with_name(f"{killed.name}-shm")
    index.unlink()
    index.symlink_to(killed.parent / "absent" / "index")
    assert read_sweep(killed) == [row(0.1)]


def test_the_log_of_a_deleted_sweep_does_not_enter_a_new_one(killed):
    killed.unlink()
    with recording(killed, ABOUT) as recorder:
        assert recorder.counts() == {}


def test_a_second_writer_is_refused_even_through_a_link(path):
    link = path.with_name("link")
    link.symlink_to(path)
    with recording(path, ABOUT) as recorder:
        recorder.add([(0, row(0))])
        for name in (path, link, path):
            with pytest.raises(OutputError, match="Another sweep"), recording(name, ABOUT):
                pass
    assert read_sweep(path) == [row(0)]


def test_a_full_disk_keeps_whole_batches(path):
    def fill():
        with recording(path, ABOUT) as recorder:
            recorder.add([(0, row(0))])
            recorder._database.execute("PRAGMA max_page_count = 8")
            recorder.add([(1, row(1)), (2, row("x" * 100_000))])

    with pytest.raises(OutputError, match=r"disk is full.*rows are kept"):
        fill()
    assert read_sweep(path) == [row(0)]


@pytest.mark.parametrize("kind", ["text", "database", "newer"])
def test_other_files_are_refused_and_untouched(path, kind):
    if kind == "text":
        path.write_text("a,b\n" * 100)
    else:
        if kind == "newer":
            with recording(path, ABOUT):
                pass
        with closing(sqlite3.connect(path)) as database:
            database.executescript("PRAGMA journal_mode = WAL; PRAGMA user_version = 2;")
    before, message = path.read_bytes(), "Upgrade" if kind == "newer" else "not a farekern sweep"
    with pytest.raises(InputError, match=message):
        read_sweep(path)
    with pytest.raises(InputError, match=message), recording(path, ABOUT):
        pass
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


def test_a_missing_or_cut_file_is_a_clear_error(path):
    with pytest.raises(InputError, match="no such file"):
        read_sweep(path)
    with recording(path, ABOUT):
        pass
    cut = shutil.copy(path, path.with_name("cut"))
    os.truncate(cut, 5000)
    with pytest.raises(InputError, match="Cannot read"):
        read_sweep(cut)


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log(terminal, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with Progress(10, "points", done=2, seconds_between_lines=0) as progress:
        progress.advance(3)
    out, err = capsys.readouterr()
    assert (out, "\r" in err) == ("", terminal)
    assert all(s in err for s in (["5/10", "points/s"] if terminal else ["5 of 10 points", "left"]))
