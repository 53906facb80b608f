"""The plain table that every analysis returns."""

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

from farekern.storage.atomic import StrPath
from farekern.storage.csv_file import write_csv

Cell: TypeAlias = str | float | int | None
# A change is a signed percentage. A number stands for a fare with at least so many decimals.
Style: TypeAlias = Literal["percent", "change", "fare", "plain"] | int

_SHOWN_IN_NOTEBOOK = 200


@dataclass(frozen=True)
class Table:
    """Numbers are kept in full, shares as fractions. Styles only say how to show them."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    styles: Mapping[str, Style] = field(default_factory=dict)
    row_styles: Mapping[Cell, Style] = field(default_factory=dict)  # by a row's first cell

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", tuple(self.columns))
        object.__setattr__(self, "rows", tuple(tuple(map(_cell, row)) for row in self.rows))
        if any(len(row) != len(self.columns) for row in self.rows):
            raise ValueError(
                f"a row of {self.title!r} does not fit its {len(self.columns)} columns"
            )

    def column(self, name: str) -> list[Any]:
        at = self.columns.index(name)
        return [row[at] for row in self.rows]

    def records(self) -> list[dict[str, Cell]]:
        """Return a dictionary for each row, as `pandas.DataFrame` accepts."""
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]

    def to_csv(self, path: StrPath, *, inputs: Iterable[StrPath] = ()) -> None:
        write_csv(path, list(self.columns), self.rows, inputs=inputs)

    def text_columns(self) -> list[bool]:
        """Return whether each column holds no number."""
        return [
            not any(isinstance(row[at], float | int) for row in self.rows)
            and any(row[at] is not None for row in self.rows)
            for at in range(len(self.columns))
        ]

    def shown(self, most_rows: int | None = None) -> list[list[str]]:
        """Return the cells as a reader sees them."""
        styles = [self.styles.get(name) for name in self.columns]
        lines = []
        for row in self.rows[:most_rows]:
            # A profit of 1e-6 beside millions is rounding, not money.
            noise = 1e-11 * max((abs(cell) for cell in row if isinstance(cell, float)), default=0)
            lines.append(
                [
                    show(cell, style)
                    if style
                    else show(_without(noise, cell), self.row_styles.get(row[0]))
                    for cell, style in zip(row, styles, strict=True)
                ]
            )
        return lines

    def _repr_html_(self) -> str:
        def line(tag: str, cells: Iterable[str]) -> str:
            return (
                "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
            )

        body = "".join(line("td", row) for row in self.shown(_SHOWN_IN_NOTEBOOK))
        more = f" The first {_SHOWN_IN_NOTEBOOK} rows." * (len(self.rows) > _SHOWN_IN_NOTEBOOK)
        return (
            f"<table><caption>{html.escape(self.title)}</caption>{line('th', self.columns)}{body}"
            f"</table><p>{html.escape(self.note + more)}</p>"
        )


def with_notes(table: Table, notes: Sequence[str]) -> Table:
    """Give each row the notes, if there are any, since a file of rows has no other place."""
    if not notes:
        return table
    rows = [(*row, " ".join(notes)) for row in table.rows]
    heading = "notes"
    while heading in table.columns:  # a proposal or an attribute may have that name
        heading = f"further {heading}"
    return replace(table, columns=(*table.columns, heading), rows=rows)


def _without(noise: float, value: Cell) -> Cell:
    return 0.0 if isinstance(value, float) and abs(value) < noise else value


def _cell(value: Any) -> Cell:
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def show(value: Cell, style: Style | None = None) -> str:
    """Write a number to three or four digits, and never round away its whole part."""
    if value is None or isinstance(value, str):
        return "–" if value is None else value
    if style == "plain":
        return f"{value:.10g}"
    if style in ("percent", "change"):
        return f"{value:+z.1%}" if style == "change" else f"{value:z.1%}"
    least = style if isinstance(style, int) else 2 * (style == "fare")
    if isinstance(value, int) or (value == 0 and not least):
        return f"{value:z,.0f}"
    if not 1e-7 < abs(value) < 1e15 and value:
        return f"{value:.2e}"
    decimals = max(0, 2 - math.floor(math.log10(abs(value) or 1)))
    return f"{value:z,.{max(decimals, least) if abs(value) < 1e4 or least > 2 else decimals}f}"
