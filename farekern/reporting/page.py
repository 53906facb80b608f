"""Assemble the report: one page that needs nothing but itself."""

import base64
import io
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, StrictUndefined
from matplotlib import rc_context
from matplotlib.figure import Figure

from farekern import __version__
from farekern.optimise.models import model_name
from farekern.problem import Problem, engine_of
from farekern.reporting import audit, maps, optima, payers, riders, tradeoffs
from farekern.reporting.parts import STYLE, Part, PartMaker, Study
from farekern.reporting.summary import summary
from farekern.reporting.sweep import sweep_part
from farekern.storage.table import Table
from farekern.support.progress import Progress

MOST_ROWS_SHOWN = 150


class Drawn(NamedTuple):
    part: Part
    images: list[tuple[str, str]]  # each figure's address and caption


class Report(NamedTuple):
    html: str
    tables: list[Table]
    study: Study


def _image(figure: Figure) -> str:
    """Return the figure as an image's address. Nothing inside an image can run or be fetched."""
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", dpi=170, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def make_report(
    problem: Problem,
    *,
    model: str = "max-d",
    tariff: str | None = None,
    sweep: Path | None = None,
    inputs: Sequence[Path] = (),
    progress: bool = False,
) -> Report:
    models = engine_of(problem).models
    model, tariff = model_name(model, models), problem.evaluate(tariff=tariff).tariff
    with rc_context(STYLE):
        swept = [sweep_part(sweep)] if sweep else []  # first, so that a bad file costs no wait
    chapters: dict[str, Sequence[PartMaker]] = {
        "The proposal": [summary],
        "Who pays": payers.PARTS,
        "Other aims": optima.PARTS,
        "Trade-offs": tradeoffs.PARTS,
        "Places": maps.PARTS,
        "Riders": riders.PARTS,
        "Audit": audit.parts(inputs),
    }
    drawn: dict[str, list[Drawn]] = {}
    count = len(models) + sum(map(len, chapters.values()))
    with (
        rc_context(STYLE),
        Progress(count, "steps", shown=progress, seconds_between_lines=10) as bar,
    ):
        solutions = {}
        for name in models:
            solutions[name] = problem.solve(name, tariff=tariff)
            bar.advance()
        study = Study(problem, tariff, problem.evaluate(), solutions, model)
        for chapter, makers in chapters.items():
            parts = []
            for maker in makers:
                parts.append(maker(study))
                bar.advance()
            parts += swept * (chapter == "Trade-offs")
            drawn[chapter] = [Drawn(p, [(_image(f), text) for f, text in p.figures]) for p in parts]
    folder = files("farekern.reporting")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    html = environment.from_string((folder / "page.html").read_text("utf-8")).render(
        chapters=drawn,
        style=(folder / "page.css").read_text("utf-8"),
        study=study,
        most_rows=MOST_ROWS_SHOWN,
        version=__version__,
    )
    parts = [each.part for chapter in drawn.values() for each in chapter]
    return Report(html, [table for part in parts for table in (*part.tables, *part.data)], study)
