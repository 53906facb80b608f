"""The SQLite file that keeps a sweep's rows: its format, and reading it."""

import errno
import json
import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import quote

from farekern.errors import InputError
from farekern.storage.atomic import StrPath
from farekern.storage.mounts import mount_of

Row = dict[str, Any]

APPLICATION_ID = int.from_bytes(b"FKsw", "big")
FORMAT_VERSION = 1
SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE about (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE points (point INTEGER PRIMARY KEY, status TEXT NOT NULL, result TEXT NOT NULL);
"""
LOGS = ("-wal", "-journal")
# Unlike SQLite's nolock option, this allows a log.
NO_LOCKS = "vfs=win32-none" if os.name == "nt" else "vfs=unix-none"
_MOST_COPIES = 20


class Rows:
    """The finished rows of a sweep at one moment, in the order of the grid."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self.about = read_about(database)
        self.columns: list[str] = self.about["columns"]
        self.total: int = self.about["total"]  # of the whole sweep, finished or not

    def __len__(self) -> int:
        return int(self._database.execute("SELECT count(*) FROM points").fetchone()[0])

    def __iter__(self) -> Iterator[Row]:
        blank = dict.fromkeys(self.columns)
        for (text,) in self._database.execute("SELECT result FROM points ORDER BY point"):
            yield blank | json.loads(text)


def read_about(database: sqlite3.Connection) -> dict[str, Any]:
    return {key: json.loads(text) for key, text in database.execute("SELECT key, value FROM about")}


def uri(path: PurePath, query: str) -> str:
    """Escape the separators too: SQLite would refuse a share's server as a URI's host."""
    return f"file:{quote(os.fsencode(path), safe='')}?{query}"


def connect(path: Path, query: str, timeout: float = 10) -> sqlite3.Connection:
    address = uri(path.resolve(), query)
    return sqlite3.connect(address, uri=True, timeout=timeout, isolation_level=None)


def check_format(database: sqlite3.Connection, path: Path) -> None:
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise _foreign(path)
    version = database.execute("PRAGMA user_version").fetchone()[0]
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has sweep format {version}, and this farekern reads up to "
            f"{FORMAT_VERSION}. Upgrade farekern."
        )


def refuse_foreign(path: Path) -> None:
    """Look at the header alone: an ordinary open may change another program's database."""
    if not path.is_file():
        cause = "it is not an ordinary file" if path.exists() else "there is no such file"
        raise InputError(f"Cannot open {path}: {cause}.")
    try:
        with closing(connect(path, "immutable=1")) as database:
            check_format(database, path)
    except sqlite3.Error as error:
        # Other errors may only mean that the log holds the rest. The real open will tell.
        if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:
            raise _foreign(path) from None


def _foreign(path: Path) -> InputError:
    return InputError(f"{path} is not a farekern sweep, and was left as it is. Name another file.")


def _snapshot(path: Path, copy: sqlite3.Connection) -> None:
    # On a network, SQLite cannot see another machine's writer, and would tamper with its log.
    if mount_of(path.resolve()).local:
        with suppress(sqlite3.OperationalError), closing(connect(path, "mode=ro", 1)) as source:
            source.execute("BEGIN")
            check_format(source, path)
            source.backup(copy)
            return
    # Copies also serve without locks, and to recover a killed sweep's file in a read-only folder.
    with TemporaryDirectory() as folder:
        _copy_files(path.resolve(), Path(folder, "sweep"))
        with closing(connect(Path(folder, "sweep"), f"mode=rw&{NO_LOCKS}")) as source:
            source.execute("PRAGMA locking_mode = EXCLUSIVE")
            check_format(source, path)
            source.backup(copy)


def _copy_files(source: Path, target: Path) -> None:
    """Copy a database and then its log, which holds every page that changed meanwhile, unless it
    was begun afresh. That changes a header."""
    for _ in range(_MOST_COPIES):
        before = _headers(source)
        shutil.copyfile(source, target)
        for suffix in LOGS:
            Path(f"{target}{suffix}").unlink(missing_ok=True)
            with _unless_gone():
                shutil.copyfile(f"{source}{suffix}", f"{target}{suffix}")
        if _headers(source) == before:
            return
    raise OSError("it changes faster than it can be copied. Try again when the sweep has ended")


def _headers(source: Path) -> dict[str, bytes]:
    headers = {}
    for suffix in ("", *LOGS):
        with _unless_gone(), Path(f"{source}{suffix}").open("rb") as stream:
            headers[suffix] = stream.read(32)  # to the file's change counter, and the log's salt
    return headers


@contextmanager
def _unless_gone() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ESTALE):  # NFS's word, for a file that was open
            raise


@contextmanager
def open_rows(path: StrPath) -> Iterator[Rows]:
    """Yield the rows finished so far. They are a copy, so a slow reader holds up no sweep."""
    path = Path(path)
    refuse_foreign(path)
    with closing(sqlite3.connect("")) as copy:  # a temporary file, with a small cache
        try:
            try:
                _snapshot(path, copy)
                rows = Rows(copy)
            except (OSError, KeyError) as error:
                raise InputError(f"Cannot read the sweep {path}: {error}.") from error
            yield rows
        except (sqlite3.Error, json.JSONDecodeError) as error:
            raise InputError(f"Cannot read the sweep {path}: {error}.") from error


def read_sweep(path: StrPath) -> list[Row]:
    """Return a sweep's finished rows in the order of the grid, ready for `pandas.DataFrame`."""
    with open_rows(path) as rows:
        return list(rows)
