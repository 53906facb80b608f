"""Numbers, paragraphs and tables that fit 80 columns."""

import math
import textwrap
from collections.abc import Iterable, Sequence

WIDTH = 80
_LABEL_WIDTH = 36
_MOST_DECIMALS = 9


def decimals_for(values: Iterable[float], digits: int, least: int = 0) -> int:
    """Return the decimals that show the largest value to so many digits."""
    largest = max(map(abs, values), default=0.0)
    if largest == 0:
        return least
    return max(least, digits - 1 - math.floor(math.log10(largest)))


def number(value: float, decimals: int | None = None) -> str:
    decimals = decimals_for([value], 4) if decimals is None else decimals
    if abs(value) < 1e15 and decimals <= _MOST_DECIMALS:
        return f"{value:z,.{decimals}f}"
    return f"{value:.3e}" if round(value, decimals) else "0"


def paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def table(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Lay out labelled rows. Columns that do not fit go into a further table below."""
    from tabulate import tabulate

    labels = [textwrap.fill(row[0], _LABEL_WIDTH, subsequent_indent="    ") for row in rows]

    def layout(columns: Sequence[int]) -> str:
        return tabulate(
            [[label, *(row[c] for c in columns)] for label, row in zip(labels, rows, strict=True)],
            [headers[0], *(headers[c] for c in columns)] if any(headers) else (),
            tablefmt="simple" if any(headers) else "plain",
            colalign=["left", *["right"] * len(columns)],
            disable_numparse=True,
            preserve_whitespace=True,
        )

    def width(column: int) -> int:
        header = max(map(len, headers[column].split("\n")))
        return max(header + 2, *(len(row[column]) for row in rows))

    parts: list[list[int]] = [[]]
    room = WIDTH - min(width(0), _LABEL_WIDTH)
    for column in range(1, len(headers)):
        if parts[-1] and sum(width(c) + 2 for c in [*parts[-1], column]) > room:
            parts.append([])
        parts[-1].append(column)
    return "\n\n".join(map(layout, parts))
