"""What a report is made of, and the look that its figures share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from matplotlib import cycler  # type: ignore[attr-defined]
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from farekern.model.instance import Floats
from farekern.reporting.study import Study
from farekern.storage.table import Table, show

# Okabe and Ito's colours, which most kinds of colour vision tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
TODAY, PROPOSED = "#808080", COLOURS[0]

STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "font.size": 10,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "farekern",
    "text.parse_math": False,  # a $ in a name is a dollar
}


@dataclass(frozen=True)
class Part:
    """One question and its answer. Everything in it is plain text, which the page escapes."""

    title: str
    text: Sequence[str] = ()
    figures: Sequence[tuple[Figure, str]] = ()  # each with a caption that gives its finding
    tables: Sequence[Table] = ()  # shown, and saved
    data: Sequence[Table] = ()  # saved, and in the appendix shown on request
    warnings: Sequence[str] = ()
    worded: Sequence[Table] = ()  # their numbers are already text
    chooser: Mapping[str, Any] | None = None  # the prices behind the choice of two stops


PartMaker: TypeAlias = Callable[[Study], Part]


def are_alike(values: Sequence[float], within: float = 0.02) -> bool:
    """Bars that are all equal say less than a sentence does. By default, of relative changes."""
    return max(values) - min(values) < within


def new_figure(xlabel: str = "", ylabel: str = "", height: float = 3.5) -> tuple[Figure, Axes]:
    """Return a figure narrow enough to read on a phone."""
    figure = Figure(figsize=(4.8, height), layout="constrained")
    axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: short(value)))
    return figure, axes


def numbers(table: Table, name: str) -> Floats:
    """Return a column to draw, with NaN for an empty cell."""
    return np.array(table.column(name), dtype=float)


def with_sign(value: Any) -> str:
    return ("+" if value > 0 else "") + show(value)


def short(value: float) -> str:
    """Write 2,500,000 as 2.5M."""
    for size, letter in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= max(size, 1e4):
            return f"{value / size:.4g}{letter}"
    return f"{value:z,.5g}"
