"""Save several tables: as one Excel workbook, or as a folder of CSV files."""

import re
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

from farekern.errors import InputError, OutputError
from farekern.storage.atomic import StrPath, replacing
from farekern.storage.table import Table
from farekern.storage.xlsx_file import MOST_SHEET_ROWS, new_workbook, sheet_names

_FORMATS = {"percent": "0.0%", "change": "+0.0%;-0.0%;0.0%"}


def _numbered(tables: Sequence[Table], gap: str) -> list[str]:
    """Return names that are unique, and safe for a sheet or a file."""
    words = (re.findall(r"\w+", table.title.replace("'", "")) for table in tables)
    return [gap.join([f"{number:02}", *title]) for number, title in enumerate(words, 1)]


def write_csv_files(
    tables: Sequence[Table], folder: StrPath, *, inputs: Iterable[StrPath] = ()
) -> None:
    """Write each table into `folder`, which is made if it is missing."""
    inputs = list(inputs)
    try:
        Path(folder).mkdir(exist_ok=True)
    except OSError as error:
        raise OutputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    with ExitStack() as stack:  # no file is replaced until all are written
        for table, name in zip(tables, _numbered(tables, "-"), strict=True):
            path = Path(folder) / f"{name.lower()[:60]}.csv"
            table.to_csv(stack.enter_context(replacing(path, inputs=inputs)))


def write_workbook(
    tables: Sequence[Table], path: StrPath, *, inputs: Iterable[StrPath] = ()
) -> None:
    """Write a sheet for each table. Text is stored as text, so none of it becomes a formula."""
    with new_workbook(path, inputs=inputs) as book:
        bold = book.add_format({"bold": True})
        formats = {style: book.add_format({"num_format": code}) for style, code in _FORMATS.items()}
        for table, name in zip(tables, sheet_names(_numbered(tables, " ")), strict=True):
            if len(table.rows) + 4 > MOST_SHEET_ROWS:
                raise InputError(f"{table.title!r} has too many rows for a sheet. Save it as CSV.")
            sheet = book.add_worksheet(name)
            sheet.write_string(0, 0, table.title, bold)
            sheet.write_string(1, 0, table.note)
            sheet.set_column(0, len(table.columns) - 1, 18)
            sheet.freeze_panes(3, 0)
            for column, heading in enumerate(table.columns):
                sheet.write_string(2, column, heading, bold)
                for row, cells in enumerate(table.rows, 3):
                    if isinstance(cells[column], str):
                        sheet.write_string(row, column, cells[column])
                    elif cells[column] is not None:
                        style = table.styles.get(heading) or table.row_styles.get(cells[0])
                        sheet.write_number(row, column, cells[column], formats.get(str(style)))
