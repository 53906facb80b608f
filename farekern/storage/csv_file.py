"""Write CSV. In `write_csv`, numbers read back exactly and text stays text in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

from farekern.storage.atomic import StrPath, replacing

_FORMULA_STARTS = ("=", "+", "-", "@")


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


def csv_text(rows: Iterable[Iterable[object]], delimiter: str = ",") -> str:
    """Return cells as they are, with no guard against formulas, for a file that programs read."""
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()


def looks_like_formula(text: str) -> bool:
    return text.lstrip().startswith(_FORMULA_STARTS)


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return float.__repr__(value) if value == value else None  # NumPy's repr names its type
    if isinstance(value, str) and looks_like_formula(value):
        return f"'{value}"
    return value
