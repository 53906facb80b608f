"""A fare table as a CSV file, or as a workbook of station matrices."""

import re
from collections import UserString
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from farekern.errors import InputError
from farekern.model.instance import Floats, Instance
from farekern.storage.csv_file import write_csv
from farekern.storage.xlsx_file import new_workbook, sheet_names
from farekern.support.csv_text import looks_like_formula

LABELS = ("origin", "destination", "origin_name", "destination_name")
MOST_WORKBOOK_CELLS = 20_000_000
_ROWS_AT_ONCE = 100_000
_SIGNED_NUMBER = re.compile(r"[+-][0-9]+")


def is_guarded(stop: str) -> bool:
    """Tell whether an id follows an apostrophe. -12 is no formula, and must join as it is."""
    return looks_like_formula(stop) and not _SIGNED_NUMBER.fullmatch(stop)


def write_fare_csv(
    path: Path, instance: Instance, prices: Mapping[str, Floats], decimals: int
) -> None:
    """A price has the currency's decimals, or as many more as it needs."""
    stops, pairs = instance.stops, instance.pairs
    # The writer guards only a str.
    ids = [own if is_guarded(own) else UserString(own) for own in stops.id.tolist()]
    names = stops.name.tolist()

    def cell(price: float) -> Decimal | None:
        text = f"{price:.{decimals}f}"
        return None if price != price else Decimal(text if float(text) == price else repr(price))

    def rows() -> Iterator[tuple[Any, ...]]:
        for first in range(0, len(pairs.origin), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            ends = pairs.origin[some].tolist(), pairs.destination[some].tolist()
            columns: list[Any] = [map(own.__getitem__, end) for own in (ids, names) for end in ends]
            for column in prices.values():
                distinct, which = np.unique(column[some], return_inverse=True)
                columns.append(np.array([*map(cell, distinct.tolist())], object)[which])
            yield from zip(*columns, strict=True)

    write_csv(path, [*LABELS, *prices], rows())


def write_fare_workbook(
    path: Path,
    instance: Instance,
    prices: Mapping[str, Floats],
    decimals: int,
    notes: Sequence[str],
) -> None:
    """Write a sheet for each column of prices, with origins down and destinations across."""
    stops, pairs = instance.stops, instance.pairs
    shown = np.union1d(pairs.origin, pairs.destination)
    # Empty cells count: a sheet would silently lose its columns beyond the 16,384th.
    if (cells := len(shown) ** 2 * len(prices)) > MOST_WORKBOOK_CELLS:
        raise InputError(
            f"The matrices would have {cells:,} cells; the limit is {MOST_WORKBOOK_CELLS:,}. "
            "Write a .csv file instead."
        )
    shown = shown[np.argsort(np.strings.lower(stops.name[shown]), kind="stable")]
    place = np.zeros(len(stops.id), np.intp)
    place[shown] = np.arange(len(shown))
    ids, names = stops.id[shown].tolist(), stops.name[shown].tolist()
    with new_workbook(path, row_by_row=True) as book:
        bold = book.add_format({"bold": True, "num_format": "@"})
        upright = book.add_format({"bold": True, "num_format": "@", "rotation": 90})
        titles = sheet_names([*prices, "notes"])
        for title, (name, column) in zip(titles, prices.items(), strict=False):
            # Further decimals are shown where there are any, so that no price looks rounded.
            more = "#" * 4 * bool((abs(column.round(decimals) - column) > 0).any())
            money = book.add_format({"num_format": f"#,##0.{'0' * decimals}{more}".rstrip(".")})
            sheet = book.add_worksheet(title)
            sheet.freeze_panes(2, 2)
            sheet.repeat_rows(0, 1)
            sheet.repeat_columns(0, 1)
            sheet.set_column(0, 0, _width([*ids, name]))
            sheet.set_column(1, 1, _width([*names, "from (down), to (across)"]))
            widest = f"{np.nan_to_num(column).max():,.{decimals}f}{more}"
            sheet.set_column(2, len(shown) + 1, _width([widest]))
            for row, (corner, labels) in enumerate(
                ((name, ids), ("from (down), to (across)", names))
            ):
                sheet.set_row(row, 6 * _width(labels))
                sheet.write_string(row, row, corner, bold)
                for at, label in enumerate(labels, 2):
                    sheet.write_string(row, at, label, upright)
            matrix = np.full((len(shown), len(shown)), np.nan)
            matrix[place[pairs.origin], place[pairs.destination]] = column
            for row, (stop, label, own) in enumerate(zip(ids, names, matrix, strict=True), 2):
                sheet.write_string(row, 0, stop, bold)
                sheet.write_string(row, 1, label, bold)
                for at, price in enumerate(own.tolist(), 2):
                    if price == price:
                        sheet.write_number(row, at, price, money)
        sheet = book.add_worksheet(titles[-1])
        sheet.set_column(0, 0, 120, book.add_format({"text_wrap": True}))
        for row, note in enumerate(notes):
            sheet.write_string(row, 0, note)


def _width(labels: Sequence[str]) -> int:
    return min(40, 2 + max(map(len, labels)))
