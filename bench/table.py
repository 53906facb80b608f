"""A row of the results, as it is saved with a run, and how rows are printed."""

from collections.abc import Sequence
from dataclasses import dataclass, field

COLUMNS = ("work", "target", "measured", "verdict", "times", "note")
Cells = dict[str, str]  # a row as text, by column


@dataclass
class Row:
    work: str
    value: float
    seconds: dict[str, float] = field(default_factory=dict)  # the times behind the value
    at_least: float | None = None
    at_most: float | None = None
    unit: str = "×"
    headline: bool = False  # whether it is one of the five that the README shows
    note: str = ""

    @property
    def measured(self) -> str:
        return f"{_digits(self.value)}{self.unit}"

    @property
    def target(self) -> str:
        bounds = {"≥": self.at_least, "≤": self.at_most}
        return ", ".join(f"{s} {b:g}{self.unit}" for s, b in bounds.items() if b is not None)

    @property
    def verdict(self) -> str:
        low = self.at_least is not None and not self.value >= self.at_least
        high = self.at_most is not None and not self.value <= self.at_most
        return "missed" if low or high else "met" if self.target else ""

    @property
    def times(self) -> str:
        return "; ".join(f"{name} {_duration(value)}" for name, value in self.seconds.items())

    def cells(self) -> Cells:
        return {column: getattr(self, column) for column in COLUMNS}


def _digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 or isinstance(value, int) else f"{value:#.3g}"


def _duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{_digits(seconds / size)} {unit}"
    return f"{_digits(seconds * 1e9)} ns"


def markdown(rows: list[Cells], columns: Sequence[str]) -> str:
    lines = [f"| {' | '.join(row[column] for column in columns)} |" for row in rows]
    return "\n".join([f"| {' | '.join(columns)} |", f"|{'---|' * len(columns)}", *lines])
