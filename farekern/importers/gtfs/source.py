"""The files of a GTFS feed, whether it is a zip or a folder.

The files may lie in one folder or one zip within it. stops.txt, routes.txt, trips.txt,
stop_times.txt and one of the two calendars are required.
"""

import io
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, product
from pathlib import Path, PurePosixPath
from typing import IO

from farekern.errors import InputError
from farekern.importers.gtfs.faults import Faults
from farekern.importers.reader.delimited import read_batches
from farekern.importers.reader.numbers import TextTable
from farekern.importers.reader.packed import DAMAGE
from farekern.importers.reader.tables import reading
from farekern.model.table import Layout

MAX_UNPACKED_BYTES = 20 * 10**9
_LARGEST_INNER_ZIP = 2**29  # it is held in memory
_DISPENSABLE = {
    "calendar.txt",
    "calendar_dates.txt",
    "frequencies.txt",
    "shapes.txt",
    "transfers.txt",
}
_MARKERS = {"stops.txt", "routes.txt", "trips.txt", "stop_times.txt", "agency.txt"}


class Source:
    """A feed's files, by their lower-case names such as `stops.txt`. It keeps none open."""

    def __init__(
        self, path: str | Path, *, strict: bool = False, encoding: str | None = None
    ) -> None:
        self.path = Path(path)
        self.faults = Faults(self.path, strict)
        self._encoding = encoding
        self._zipped = not self.path.is_dir()
        self._inner: bytes | None = None  # the feed's zip, where `path` only wraps it
        with self._reading(str(self.path)):
            sizes = self._zip_sizes() if self._zipped else self._folder_sizes()
        members = list(map(_member, sizes))
        folder = self._folder(members)
        self._members = {
            member.name.lower(): stored
            for member, stored in zip(members, sizes, strict=True)
            if member.parent == folder and not stored.endswith(("/", "\\"))
        }
        # For a copy of the feed: each file's name as GTFS spells it, and what lies elsewhere.
        self.files = {
            name: name if name.endswith(".txt") else _member(stored).name
            for name, stored in self._members.items()
        }
        elsewhere = sizes.keys() - self._members.values()
        self.others = sorted(name for name in elsewhere if sizes[name] and "__MACOSX" not in name)
        self._sizes = {name: sizes[stored] for name, stored in self._members.items()}
        if self._zipped and (total := sum(self._sizes.values())) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{self.path} unpacks to {total / 1e9:,.1f} GB, and the limit for a zip is "
                f"{MAX_UNPACKED_BYTES / 1e9:g} GB. If you trust it, unpack it and give the folder."
            )

    def has(self, name: str) -> bool:
        """Say whether the file is there. One too short for a header counts as absent."""
        return self._sizes.get(name, 0) > len(b"\xef\xbb\xbf\r\n")

    def size(self, name: str) -> int:
        return self._sizes.get(name, 0)

    def label(self, name: str) -> str:
        """Return the file's name for a message."""
        return str(self.path / self._members.get(name, name))

    def error(self, name: str, row: int, column: str, value: str, fault: str) -> InputError:
        """Return the error for a cell. `fault` goes on from the value: "is not a date."."""
        return InputError(f"{self.label(name)}, row {row}, column {column!r}: {value!r} {fault}")

    def report(
        self, name: str, row: int, column: str, value: str, fault: str, outcome: str
    ) -> None:
        """Refuse a cell if the feed is read strictly, and else note the `outcome`."""
        self.faults.report(self.error(name, row, column, value, fault), outcome)

    def rows(
        self, name: str, required: Sequence[str] = (), optional: Sequence[str] = ()
    ) -> Iterator[tuple[int, dict[str, str]]]:
        """Yield each row's number and stripped cells. An absent optional column gives ""."""
        for table, _ in self.batches(name, required, optional):
            absent = dict.fromkeys(optional, "")
            columns = [column.tolist() for column in table.columns.values()]
            for number, *cells in zip(table.rows.tolist(), *columns, strict=True):
                yield number, absent | dict(zip(table.columns, cells, strict=True))

    def batches(
        self,
        name: str,
        required: Sequence[str] = (),
        optional: Sequence[str] = (),
        numbers: Sequence[str] = (),
    ) -> Iterator[tuple[TextTable, int]]:
        """Yield runs of rows as tables, each with the count of bytes read so far."""
        if name not in self._members:
            raise InputError(f"{self.path} has no {name}, which a GTFS feed needs.")
        # Feeds may add any column, so one that resembles an optional column is no misspelling.
        layout = Layout(required=tuple(required), numbers=tuple(numbers))
        with self._reading(self.label(name)), self._open(name) as stream:
            tables = read_batches(
                stream, self.label(name), layout, self._encoding, self.faults.report
            )
            try:
                first = next(tables)
            except InputError as error:
                if name not in _DISPENSABLE:
                    raise
                self.faults.report(error, "the file is left out")
                return
            for table in chain([first], tables):
                yield table, self.size(name) if stream.closed else stream.tell()

    def blocks(self, name: str) -> Iterator[bytes]:
        """Yield the file's bytes as they are."""
        with self._reading(self.label(name)), self._open(name) as stream:
            while block := stream.read(2**20):
                yield block

    @contextmanager
    def _open(self, name: str) -> Iterator[IO[bytes]]:
        if self._zipped:
            with self._archive() as archive, archive.open(self._members[name]) as stream:
                yield stream
        else:
            with (self.path / self._members[name]).open("rb") as stream:
                yield stream

    @staticmethod
    @contextmanager
    def _reading(label: str) -> Iterator[None]:
        try:
            with reading(label):
                yield
        except DAMAGE as error:
            raise InputError(
                f"Cannot unpack {label}: {error}. Give a whole GTFS zip, or the feed's folder."
            ) from error

    def _zip_sizes(self) -> dict[str, int]:
        with self._archive() as archive:
            sizes = {item.filename: item.file_size for item in archive.infolist()}
            members = {name: _member(name) for name in sizes if "__MACOSX" not in name}
            zips = [name for name, member in members.items() if member.suffix.lower() == ".zip"]
            if self._inner or not zips or any(map(_marks_a_feed, members.values())):
                return sizes
            if len(zips) > 1 or sizes[zips[0]] > _LARGEST_INNER_ZIP:
                raise InputError(
                    f"{self.path} holds no feed but {', '.join(sorted(zips)[:12])}. "
                    "Unpack it, and give the zip of one feed."
                )
            self._inner = archive.read(zips[0])
        return self._zip_sizes() if self._inner else {}

    def _archive(self) -> zipfile.ZipFile:
        return zipfile.ZipFile(io.BytesIO(self._inner) if self._inner else self.path)

    def _folder_sizes(self) -> dict[str, int]:
        patterns = product(("*", "*/*"), (".[tT][xX][tT]", ".geojson"))
        found = [file for depth, suffix in patterns for file in self.path.glob(depth + suffix)]
        return {file.relative_to(self.path).as_posix(): file.stat().st_size for file in found}

    def _folder(self, members: list[PurePosixPath]) -> PurePosixPath:
        folders = {member.parent for member in members if _marks_a_feed(member)}
        if PurePosixPath() in folders:
            return PurePosixPath()
        if len(folders) > 1:
            names = ", ".join(sorted(map(str, folders)))
            raise InputError(f"{self.path} holds several feeds: {names}. Give one of them.")
        if not folders:
            raise InputError(
                f"{self.path} is not a GTFS feed: it has no stops.txt, nor has a folder in it."
            )
        return folders.pop()


def _member(stored: str) -> PurePosixPath:
    return PurePosixPath(stored.replace("\\", "/"))


def _marks_a_feed(member: PurePosixPath) -> bool:
    return member.name.lower() in _MARKERS and "__MACOSX" not in member.parts
