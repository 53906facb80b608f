"""A row of the results, as it is saved with a run, and how rows are printed."""

from dataclasses import dataclass, field


@dataclass
class Row:
    work: str
    value: float
    seconds: dict[str, float] = field(default_factory=dict)  # the times behind the value
    at_least: float | None = None
    at_most: float | None = None
    unit: str = "×"
    headline: bool = False  # whether the README repeats it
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
        return "**missed**" if low or high else "met" if self.target else ""

    @property
    def times(self) -> str:
        return "; ".join(f"{name} {_duration(value)}" for name, value in self.seconds.items())


def _digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 or isinstance(value, int) else f"{value:#.3g}"


def _duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{_digits(seconds / size)} {unit}"
    return f"{_digits(seconds * 1e9)} ns"


def markdown(rows: list[Row], columns=("work", "target", "measured", "verdict", "times")) -> str:
    cells = [columns, ["---"] * len(columns), *([getattr(r, c) for c in columns] for r in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def notes(rows: list[Row]) -> str:
    return "\n".join(f"- {row.note}" for row in rows if row.note)
