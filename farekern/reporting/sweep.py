"""Draw a stored sweep: lines over one key, heat maps over two, and a scatter of draws."""

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from farekern.errors import InputError, suggest
from farekern.evidence.remarks import ESTIMATED
from farekern.reporting.parts import COLOURS, Part, short
from farekern.storage.atomic import StrPath
from farekern.storage.table import Table
from farekern.sweeps.store import Row, open_rows

_MOST_SERIES, _MOST_PANELS, _MOST_NAMES, _MOST_VECTOR_POINTS = 14, 10, 12, 500
_MONEY = ("subsidy", "subsidy_needed", "revenue", "cost", "benefit_lemma2", "benefit_logsum")
_UNITS = {"demand": "riders a day", "passenger_km": "km a day", "car_km": "km a period"}
_UNITS |= dict.fromkeys(_MONEY, "money a period")
_MISSES = {"infeasible": "x", "not_converged": "+", "failed": "1"}


class _Sweep(NamedTuple):
    rows: list[Row]
    columns: list[str]
    axes: list[list[str]]  # of each axis that varies, the columns that move together
    total: int


class _Scale:
    """Places a column's values on an axis: numbers as they are, and anything else in turn."""

    def __init__(self, rows: Sequence[Row], column: str, *, evenly: bool = False) -> None:
        self.column = column
        values = list(dict.fromkeys(row[column] for row in rows if row[column] is not None))
        self.numeric = all(map(_is_number, values))
        self.values = sorted(values) if self.numeric else values
        self._places = {v: at for at, v in enumerate(self.values)}
        self._as_is = self.numeric and not evenly

    def __call__(self, row: Row) -> float:
        value = row[self.column]
        return math.nan if value is None else value if self._as_is else self._places[value]

    def label(self, axis: Any) -> None:
        axis.set_label_text(_title(self.column))
        if self._as_is:
            axis.set_major_locator(MaxNLocator(5))
            axis.set_major_formatter(FuncFormatter(lambda value, _: short(value)))
            return
        every = math.ceil(len(self.values) / (6 if self.numeric else _MOST_NAMES))
        names = [_name(value) for value in self.values[::every]]
        crowded = axis.axis_name == "x" and sum(map(len, names)) > 36
        slant = {"rotation": 35, "ha": "right"} if crowded else {}
        axis.set_ticks(range(0, len(self.values), every), names, **slant)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _name(value: Any) -> str:
    text = short(value) if _is_number(value) else str(value)
    return text if len(text) <= 24 else f"{text[:11]}…{text[-12:]}"


def _title(column: str) -> str:
    unit = _UNITS.get(column.rpartition(".")[2] if column.startswith("segments.") else column)
    return textwrap.fill(f"{column} ({unit})" if unit else column, 40, max_lines=2)


def _read(path: StrPath) -> _Sweep:
    with open_rows(path) as stored:
        rows, columns, total = list(stored), stored.columns, stored.total
        sizes = [len(axis) for axis in stored.about["identity"]["axes"]]
    if not rows:
        raise InputError(f"{path} has no finished rows yet. Run the sweep first.")
    keys = iter(columns)  # the keys' columns come first, in the order of the axes
    axes = [_varying(rows, [next(keys) for _ in range(size)]) for size in sizes]
    return _Sweep(rows, columns, [axis for axis in axes if axis], total)


def _varying(rows: Sequence[Row], columns: Sequence[str]) -> list[str]:
    return [c for c in columns if any(row.get(c) != rows[0].get(c) for row in rows)]


def _split(rows: Sequence[Row], columns: Sequence[str]) -> dict[str, list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[c] for c in columns), []).append(row)
    named: dict[str, list[Row]] = {}
    for values, group in groups.items():
        words = (
            str(value) if column == "model" else f"{_name(column)} = {_name(value)}"
            for column, value in zip(columns, values, strict=True)
        )
        name = ", ".join(words)
        named[f"{name} ({len(named) + 1})" if name in named else name] = group
    return named


def _mark_misses(
    axes: Axes, rows: Sequence[Row], x: _Scale, height: Callable[[Row], float], **style: Any
) -> list[Line2D]:
    """Mark the rows with no optimum, and return a legend entry for each kind."""
    entries = []
    for status, marker in _MISSES.items():
        if missed := [row for row in rows if row["status"] == status]:
            places = list(map(x, missed)), list(map(height, missed))
            many = len(missed) > _MOST_VECTOR_POINTS
            axes.plot(*places, marker, rasterized=many, **style)
            label = status.replace("_", " ")
            entries.append(Line2D([], [], color="black", marker=marker, ls="", label=label))
    return entries


def _legend(figure: Figure, entries: Sequence[Line2D]) -> None:
    named = {label: e for e in entries if (label := str(e.get_label()))}
    if named:
        columns = max(1, min(3, 52 // (max(map(len, named)) + 6)))
        labels = [textwrap.fill(label, 50) for label in named]
        figure.legend(named.values(), labels, loc="outside upper center", ncols=columns)
        lines = sum(label.count("\n") + 1 for label in labels)
        figure.set_figheight(figure.get_figheight() + 0.22 * math.ceil(lines / columns))


def _curves(rows: list[Row], x: str, y: str, by: Sequence[str], *, joined: bool) -> Figure:
    figure = Figure(figsize=(4.8, 3.4), layout="constrained")
    axes, across, up = figure.add_subplot(), _Scale(rows, x), _Scale(rows, y)
    entries: list[Line2D] = []
    marks: list[Line2D] = []
    strips = 0
    for at, (name, own) in enumerate(_split(rows, by).items()):
        own.sort(key=across)
        colour, again = COLOURS[at % len(COLOURS)], at >= len(COLOURS)
        (line,) = axes.plot(
            list(map(across, own)),
            [math.nan if row["status"] in _MISSES else up(row) for row in own],
            color=colour,
            linestyle=("--" if again else "-") if joined and across.numeric else "",
            marker="osD^v"[at % 5],
            markerfacecolor="none",
            markersize=4 if len(own) < 60 else 2,
            rasterized=len(own) > _MOST_VECTOR_POINTS,
        )
        line.set_label(name)
        entries += [line] * bool(name)
        # They have no value, so each series' misses get a strip below the data.
        level = 0.03 + 0.04 * strips
        style = {"color": colour, "transform": axes.get_xaxis_transform()}
        found = _mark_misses(axes, own, across, lambda _, level=level: level, **style)  # type: ignore[misc]
        marks, strips = marks + found, strips + bool(found)
    across.label(axes.xaxis)
    up.label(axes.yaxis)
    if strips:
        (low, high), room = axes.get_ylim(), 0.02 + 0.04 * strips
        axes.set_yticks([tick for tick in axes.get_yticks() if low <= tick <= high and up.values])
        axes.set_ylim(low - (high - low) * room / (1 - room), high)
    _legend(figure, entries + marks)
    return figure


def _heat_maps(rows: list[Row], x: str, second: str, y: str, by: Sequence[str]) -> Figure:
    panels = _split(rows, by)
    figure = Figure(figsize=(4.8, 0.8 + 2.6 * len(panels)), layout="constrained")
    across, up = (_Scale(rows, key, evenly=True) for key in (x, second))
    marks = []
    for at, (name, own) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(len(panels), 1, at)
        axes.set_title(textwrap.fill(name, 44), fontsize="medium")
        grid = np.full((len(up.values), len(across.values)), np.nan)
        for row in own:
            if row[y] is not None and row["status"] not in _MISSES:
                grid[int(up(row)), int(across(row))] = row[y]
        known = grid[np.isfinite(grid)]
        norm = Normalize(known.min(), known.max()) if known.size else Normalize(0, 1)
        image = axes.imshow(grid, "viridis", norm, aspect="auto", origin="lower")
        image.set_interpolation("nearest")
        if known.size:
            figure.colorbar(image, label=_title(y), format=FuncFormatter(lambda v, _: short(v)))
        size = min(6, 150 / max(grid.shape))
        marks += _mark_misses(axes, own, across, up, color="black", markersize=size)
        across.label(axes.xaxis)
        up.label(axes.yaxis)
    _legend(figure, marks)
    return figure


def _draw(sweep: _Sweep, x: str | None, y: str) -> tuple[Figure, str]:
    rows, axes = sweep.rows, sweep.axes
    for column in (x, y):
        if column is not None and column not in sweep.columns:
            raise InputError(
                f"the sweep has no column {column!r}. {suggest(column, sweep.columns)}"
            )
    if not all(row[y] is None or _is_number(row[y]) for row in rows):
        raise InputError(f"the column {y!r} holds text. Draw a column of numbers, such as demand.")
    for column in (x, y):
        empty = column is not None and all(row[column] is None for row in rows)
        if empty and (column == x or any(row["status"] not in _MISSES for row in rows)):
            raise InputError(f"the column {column!r} is empty in every row. Draw another.")
    crossed = _varying(rows, ["model", "tariff", "instance"])
    keys = [axis[0] for axis in axes]
    across = x or next(iter(keys + crossed), "status")
    by = [column for column in crossed if column != across]
    others = [axis[0] for axis in axes if across not in axis]
    gridded = all(len(axis) == 1 for axis in axes) and not any(_drawn(rows, key) for key in keys)
    if gridded and x is None and len(keys) == 2 and len(_split(rows, by)) <= _MOST_PANELS:
        return _heat_maps(rows, across, keys[1], y, by), f"{y} over {across} and {keys[1]}."
    joined = gridded and across in keys + crossed and len(_split(rows, by + others)) <= _MOST_SERIES
    while len(_split(rows, by)) > _MOST_SERIES:
        by.pop()
    figure = _curves(rows, across, y, by + others if joined else by, joined=joined)
    return figure, f"{y} against {across}{'' if joined else ', a point for each row'}."


def _drawn(rows: Sequence[Row], key: str) -> bool:
    """A sweep does not record how its values were made, but draws come many and in no order."""
    values = list(dict.fromkeys(row[key] for row in rows))
    if len(values) < 4 or not all(map(_is_number, values)):
        return False
    return sorted(values) not in (values, values[::-1])


def sweep_figure(path: StrPath, x: str | None = None, y: str | None = None) -> tuple[Figure, str]:
    """Return a figure of the column `y` (demand by default), and its caption."""
    sweep = _read(path)
    figure, caption = _draw(sweep, x, y or "demand")
    caption = f"{caption} {_progress(sweep)}"
    if any(ESTIMATED in (row.get("notes") or "") for row in sweep.rows):
        figure.supxlabel("Trips between stops are estimated, not counted.", fontsize="small")
        caption += f" {ESTIMATED}"
    return figure, caption


def _progress(sweep: _Sweep) -> str:
    statuses = [row["status"] for row in sweep.rows]
    counts = (f"{statuses.count(s):,} {s.replace('_', ' ')}" for s in dict.fromkeys(statuses))
    return f"{len(statuses):,} of {sweep.total:,} rows are finished: {', '.join(counts)}."


def sweep_part(path: StrPath) -> Part:
    sweep = _read(path)
    rows = [[row[column] for column in sweep.columns] for row in sweep.rows]
    return Part(
        "What does the sweep show?",
        [_progress(sweep)],
        [_draw(sweep, None, total) for total in ("demand", "revenue")],
        data=[Table("Sweep", sweep.columns, rows)],
    )
