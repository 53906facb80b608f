"""The one writer of a sweep's file."""

import json
import sqlite3
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from farekern import __version__
from farekern.errors import InputError, OutputError
from farekern.storage.atomic import StrPath, replacing
from farekern.storage.mounts import mount_of
from farekern.sweeps import store
from farekern.sweeps.locks import sole_writer

_READER_PATIENCE_SECONDS = 5
# A reader there must copy the file before the log fills and begins afresh. This is 64 MB.
_LOG_PAGES_ON_A_NETWORK = 16_000


class Recorder:
    """Made by `recording`."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self.about = store.read_about(database)
        self._logging = False

    def has(self, points: Collection[int]) -> bool:
        query = "SELECT 1 FROM points WHERE point = ?"
        return all(self._database.execute(query, (int(point),)).fetchone() for point in points)

    def counts(self) -> dict[str, int]:
        query = "SELECT status, count(*) FROM points GROUP BY status ORDER BY 2 DESC, 1"
        return dict(self._database.execute(query))

    def add(self, rows: Iterable[tuple[int, store.Row]]) -> int:
        """Keep all of these rows or none, and return how many were new."""
        if not self._logging:
            # With a log, a reader never blocks a commit, and a commit need not wait for the disk.
            self._logging = True
            self._set_journal("WAL")
            self._database.execute("PRAGMA synchronous = NORMAL")
        values = [(int(point), row["status"], json.dumps(row)) for point, row in rows]
        with self._database:
            self._database.execute("BEGIN IMMEDIATE")
            insert = "INSERT OR IGNORE INTO points VALUES (?, ?, ?)"
            return self._database.executemany(insert, values).rowcount

    def fold_log(self) -> None:
        """Leave one self-contained file. If that fails, the log stays, and keeps its rows."""
        with suppress(sqlite3.Error):
            self._database.rollback()
            self._set_journal("DELETE")

    def _set_journal(self, mode: str) -> None:
        # SQLite's own timeout does not cover a change of journal.
        deadline = time.monotonic() + _READER_PATIENCE_SECONDS
        while True:
            try:
                self._database.execute(f"PRAGMA journal_mode = {mode}").fetchall()
                return
            except sqlite3.OperationalError as error:
                busy = error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY
                if not busy or time.monotonic() > deadline:
                    raise
                time.sleep(0.02)


@contextmanager
def recording(
    path: StrPath, about: Mapping[str, Any], inputs: Iterable[StrPath] = ()
) -> Iterator[Recorder]:
    """Lock and open a sweep's file. `about` is stored only if the file is new."""
    path = Path(path)
    for source in inputs:
        with suppress(OSError):
            if path.samefile(source):
                raise InputError(f"{path} is an input of this sweep. Write to another file.")
    if not _is_vacant(path):
        store.refuse_foreign(path)
    try:
        with sole_writer(path):
            if _is_vacant(path):
                _create(path, about)
            with closing(_open(path)) as database:
                store.check_format(database, path)
                recorder = Recorder(database)
                try:
                    yield recorder
                finally:
                    recorder.fold_log()
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_CORRUPT:
            raise InputError(f"{path} is damaged: {error}. Name another file.") from error
        cause = {
            sqlite3.SQLITE_FULL: "the disk is full",
            sqlite3.SQLITE_IOERR: "the disk is full, over its quota, failing or out of reach",
            sqlite3.SQLITE_BUSY: "another program has locked it",
        }.get(code, str(error))
        raise OutputError(
            f"Cannot write {path}: {cause}. The finished rows are kept. "
            "Mend that, and run the same sweep again to resume."
        ) from error


def _is_vacant(path: Path) -> bool:
    return not path.exists() or (path.is_file() and path.stat().st_size == 0)


def _open(path: Path) -> sqlite3.Connection:
    """Open a file for writing, with as much of SQLite's sharing as its file system allows."""
    target = path.resolve()
    if mount_of(target).local and _works_beside(target, "PRAGMA journal_mode = WAL"):
        return store.connect(path, "mode=rw")
    # Where SQLite has no locks, `sole_writer` is enough: farekern's readers take copies.
    locks = "" if _works_beside(target, "") else store.NO_LOCKS
    database = store.connect(path, f"mode=rw&{locks}")
    # Set before the first read, this keeps the log's index out of shared memory, which is what
    # a network lacks.
    database.execute("PRAGMA locking_mode = EXCLUSIVE")
    database.execute(f"PRAGMA wal_autocheckpoint = {_LOG_PAGES_ON_A_NETWORK}")
    return database


def _works_beside(target: Path, setting: str) -> bool:
    """Try a file of our own: on the real one, a lack of locks looks like another's lock."""
    trial = target.with_name(f".{target.name}.try")
    try:
        with closing(sqlite3.connect(trial, timeout=0)) as database:
            database.executescript(f"PRAGMA synchronous = OFF; {setting}; PRAGMA user_version")
    except sqlite3.OperationalError:
        return False
    finally:
        with suppress(OSError):
            _remove(trial, "", *store.LOGS, "-shm")
    return True


def _remove(target: Path, *suffixes: str) -> None:
    for suffix in suffixes:
        Path(f"{target}{suffix}").unlink(missing_ok=True)


def _create(path: Path, about: Mapping[str, Any]) -> None:
    # The log of a sweep that was killed and then deleted must not be replayed into this one.
    _remove(path.resolve(), *store.LOGS, "-shm")
    entries = {"format_version": store.FORMAT_VERSION, "farekern_version": __version__, **about}
    with (
        replacing(path) as temporary,
        closing(store.connect(temporary, store.NO_LOCKS)) as database,
    ):
        database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;")
        database.executescript(store.SCHEMA)
        values = [(key, json.dumps(value)) for key, value in entries.items()]
        database.executemany("INSERT INTO about VALUES (?, ?)", values)
