"""What every Excel workbook that farekern writes has in common."""

import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from farekern.errors import FarekernError
from farekern.storage.atomic import StrPath, replacing

MOST_SHEET_ROWS = 1_048_576
_SHEET_NAME_LENGTH = 31


@contextmanager
def new_workbook(
    path: StrPath, *, row_by_row: bool = False, inputs: Iterable[StrPath] = ()
) -> Iterator[Any]:
    """Yield an XlsxWriter workbook, and save it whole or not at all.

    If each sheet is written `row_by_row` from the top, its cells are not held in memory.
    """
    try:
        import xlsxwriter
    except ImportError:
        raise FarekernError(
            "A workbook needs the extra 'report': pip install '.[report]'"
        ) from None
    content, option = io.BytesIO(), "constant_memory" if row_by_row else "in_memory"
    with xlsxwriter.Workbook(content, {option: True}) as book:
        yield book
    with replacing(path, inputs=inputs) as temporary:
        temporary.write_bytes(content.getvalue())


def sheet_names(names: Iterable[str]) -> list[str]:
    """Excel wants them short, free of some signs, and distinct in any letter case."""
    found: list[str] = []
    taken = {"history"}  # which Excel keeps for itself
    for number, name in enumerate(names, 1):
        title = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", "_", name)[:_SHEET_NAME_LENGTH] or "_"
        while title.lower() in taken:
            title = f"{number} {title}"[:_SHEET_NAME_LENGTH]
        taken.add(title.lower())
        found.append(title)
    return found
