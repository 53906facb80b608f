"""The files of the new feed: the old feed's, with some added, edited or left out."""

import codecs
import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

from farekern.errors import InputError
from farekern.importers.gtfs.source import Source
from farekern.model.table import column_name
from farekern.support.csv_text import csv_text


class NewFiles:
    def __init__(self, old: Source, keep: Callable[[str], bool]) -> None:
        self.old = old
        self.rows: dict[str, int] = {}  # of the added files
        self._kept = set(filter(keep, old.files))
        self._written: dict[str, bytes] = {}

    def add(self, name: str, header: str, rows: Iterable[Sequence[object]]) -> None:
        def counted() -> Iterator[Sequence[object]]:
            for row in rows:
                self.rows[name] += 1
                yield row

        self.rows[name] = 0
        self._written[name] = csv_text(chain([header.split(",")], counted())).encode()

    def edit(self, name: str, column: str, change: Callable[[str], str | None]) -> int:
        """Replace a column's cells, or drop a row for None. Return how many rows that changes."""
        data = b"".join(self.old.blocks(name))
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            data = data.decode("utf-16", "replace").encode()
        # Latin-1 hands on the bytes of the other cells, whatever their real encoding.
        lines = list(io.StringIO(data.removeprefix(codecs.BOM_UTF8).decode("latin-1"), newline=""))
        names = (map(column_name, re.split(r'[,;\t|"]', line)) for line in lines)
        top = next((at for at, own in enumerate(names) if column in own), 0)
        delimiter = max(",;\t|", key=lines[top].count)
        try:
            header, *rows = csv.reader(
                lines[top:], delimiter=delimiter, skipinitialspace=True, strict=True
            )
            at = [column_name(cell) for cell in header].index(column)
        except (csv.Error, ValueError) as error:
            raise InputError(
                f"{self.old.label(name)} must be edited for the new fares, but is not valid CSV "
                f"({error}). Correct it, or save it again from a spreadsheet."
            ) from error
        edited, changed = [header], 0
        for cells in (own + [""] * (len(header) - len(own)) for own in rows if any(own)):
            changed += (new := change(cells[at])) != cells[at]
            if new is not None:
                edited.append([*cells[:at], new, *cells[at + 1 :]])
        self._written[name] = csv_text(edited, delimiter).encode("latin-1")
        return changed

    def write(self, path: Path) -> None:
        """Write the same bytes for the same content: in order, and with no time or system."""
        with zipfile.ZipFile(path, "w") as archive:
            for name in sorted({*self._kept, *self._written}):
                own = self._written.get(name)
                member = zipfile.ZipInfo(name if own else self.old.files[name])
                member.compress_type, member.create_system = zipfile.ZIP_DEFLATED, 3
                member.external_attr = 0o100644 << 16
                member.file_size = len(own) if own else self.old.size(name)  # decides on Zip64
                with archive.open(member, "w") as stream:
                    stream.writelines([own] if own else self.old.blocks(name))
