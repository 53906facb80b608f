"""Write CSV. Numbers read back exactly and text stays text in a spreadsheet."""

import csv
from collections.abc import Iterable, Sequence
from typing import Any

from farekern.storage.atomic import StrPath, replacing
from farekern.support.csv_text import guarded


def write_csv(
    path: StrPath,
    header: Sequence[str],
    rows: Iterable[Iterable[Any]],
    *,
    inputs: Iterable[StrPath] = (),
) -> int:
    """Write the file whole or not at all, and return the number of rows. None is an empty cell."""
    count = 0
    with (
        replacing(path, inputs=inputs) as temporary,
        temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream,
    ):
        writer = csv.writer(stream)
        writer.writerow(map(_cell, header))
        for row in rows:
            writer.writerow(map(_cell, row))
            count += 1
    return count


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return float.__repr__(value) if value == value else None  # NumPy's repr names its type
    return guarded(value) if isinstance(value, str) else value
