"""CSV as text, and the apostrophe that keeps a spreadsheet from running a cell as a formula."""

import csv
import io
from collections.abc import Iterable

_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_text(rows: Iterable[Iterable[object]], delimiter: str = ",") -> str:
    """Return the cells as they are, with no guard against formulas."""
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()


def looks_like_formula(text: str) -> bool:
    return text.lstrip().startswith(_FORMULA_STARTS)


def guarded(text: str) -> str:
    return f"'{text}" if looks_like_formula(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and looks_like_formula(text[1:]) else text
