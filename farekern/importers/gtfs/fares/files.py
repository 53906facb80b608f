"""Read the rows and numbers of fare files, and word the notes about them."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from unicodedata import normalize

from farekern.errors import InputError
from farekern.importers.examples import examples
from farekern.importers.gtfs.source import Source

_SECONDS = ("transfer_duration", "duration_limit")  # whole numbers, so 3.600 is an hour
# Currencies whose fares have no decimals, so that a comma or a point can only group thousands.
_WHOLE_CURRENCIES = {"CLP", "COP", "HUF", "IDR", "ISK", "JPY", "KRW", "LAK", "PYG", "UGX", "VND"}


@dataclass(frozen=True)
class Row:
    """A row that can say where it stands. A column that the file lacks is empty."""

    file: str
    position: int
    cells: dict[str, str]

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")

    def error(self, column: str, wanted: str) -> InputError:
        return InputError(
            f"{self.file}, row {self.position}, column {column}: {self[column]!r} is not {wanted}."
        )

    def number(self, column: str, empty: float | None = None, least: float = 0.0) -> float:
        text = normalize("NFKC", self[column])
        if not text and empty is not None:
            return empty
        if column in _SECONDS and (grouped := re.fullmatch(r"([1-9]\d?)[,. '](\d{3})", text)):
            text = grouped[1] + grouped[2]
        # A comma before three digits may group thousands, so it is refused.
        if len(text.rpartition(",")[2]) < 3:
            text = text.replace(",", ".")
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(column, "a number such as 2.50")
        if value < least:
            raise self.error(column, f"{least:g} or more")
        return value

    def choice(self, column: str, count: int, empty: int | None = None) -> int:
        value = self.number(column, empty)
        if value not in range(count):
            raise self.error(column, f"a whole number from 0 to {count - 1}")
        return int(value)


def read_price(source: Source, row: Row, column: str, currency: str, least: float = 0.0) -> float:
    """Return a price, or infinity: a fare that vanished would leave its rides to a cheaper one."""
    if currency in _WHOLE_CURRENCIES and re.fullmatch(r"[1-9]\d?\.\d{3}", row[column]):
        return float(row[column].replace(".", ""))
    try:
        return row.number(column, least=least)
    except InputError as error:
        text = re.sub(rf"{re.escape(currency)}|R?\$|[€£¥￥円₩₹]", "", row[column].upper()).strip()
        if currency in _WHOLE_CURRENCIES:
            text = re.sub(r"(?<=\d)[, ](?=\d{3}\b)", "", text)
        try:
            price = replace(row, cells={column: text}).number(column, least=least)
            outcome = "it is read without its currency sign or thousands separator"
        except InputError:
            price, outcome = math.inf, "the fare is left out"
        source.faults.report(error, outcome)
        return price


def rows(source: Source, file: str, required: Sequence[str]) -> Iterator[Row]:
    """Yield the rows of a file that a feed may leave out."""
    if source.has(file):
        for position, cells in source.rows(file, tuple(required)):
            yield Row(file, position, cells)


def note_rows(notes: list[str], left_out: Sequence[Row], reason: str) -> None:
    if left_out:
        positions = examples(row.position for row in left_out)
        noun = "row" if len(left_out) == 1 else "rows"
        notes.append(f"{left_out[0].file}, {noun} {positions}: left out, {reason}.")


def in_main_currency(prices: list[Row], column: str, notes: list[str]) -> tuple[str, list[Row]]:
    """Return the commonest currency and its rows: amounts in two cannot be compared."""
    coded = [(row, normalize("NFKC", row[column]).upper().rstrip(".")) for row in prices]
    counts = Counter(code for _, code in coded if code and not code.isdigit())
    currency = max(sorted(counts), key=counts.__getitem__, default="")
    foreign = [row for row, code in coded if code not in (currency, "")]
    others = examples(row[column] for row in foreign)
    note_rows(notes, foreign, f"priced in {others} and not in {currency}")
    return currency, [row for row, code in coded if code in (currency, "")]
