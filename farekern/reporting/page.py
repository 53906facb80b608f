"""Write the report's sections, and set them in one page that needs nothing but itself."""

import base64
import hashlib
import io
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, StrictUndefined
from matplotlib import style
from matplotlib.figure import Figure

from farekern import __version__
from farekern.errors import FarekernError
from farekern.problem import Problem
from farekern.reporting.appendix import audit, optima, payers, places, riders, tradeoffs
from farekern.reporting.appendix.summary import summary
from farekern.reporting.board.certainty import how_sure
from farekern.reporting.board.decision import decision
from farekern.reporting.board.journeys import chooser
from farekern.reporting.board.options import options
from farekern.reporting.board.payers import payers as who_pays
from farekern.reporting.board.subsidy import subsidy
from farekern.reporting.parts import STYLE, Part, PartMaker
from farekern.reporting.sections import APPENDIX, SECTIONS, Subject
from farekern.reporting.study import Study, study_of
from farekern.reporting.sweep import sweep_part
from farekern.storage.table import Table

MOST_ROWS_SHOWN = 150
# An image brings its own background, so it stays readable where a browser gives it no dark theme.
_DARK_FIGURE = b"""<style>@media (prefers-color-scheme: dark) {
text, use:not([style*="fill"]) { fill: #e6e6e6 }
[style*="fill: #ffffff"] { fill: #17191c !important }
[style*="stroke: #000000"] { stroke: #e6e6e6 !important }
}</style></defs>"""


class Drawn(NamedTuple):
    part: Part
    images: list[tuple[str, str]]  # each figure's address and caption


class Report(NamedTuple):
    html: str
    tables: list[Table]
    study: Study


def _image(figure: Figure) -> str:
    """Return the figure as an image's address. Nothing inside an image can run or be fetched."""
    svg, layout = io.BytesIO(), figure.get_layout_engine()
    if layout:  # savefig would draw it twice
        layout.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(svg, format="svg", dpi=170, metadata={"Date": None, "Creator": None})
    themed = svg.getvalue().replace(b"</defs>", _DARK_FIGURE, 1)
    return "data:image/svg+xml;base64," + base64.b64encode(themed).decode()


def _drawn(part: Part) -> Drawn:
    images = [(_image(figure), caption) for figure, caption in part.figures]
    return Drawn(replace(part, figures=()), images)


@contextmanager
def _drawing() -> Iterator[None]:
    """The caller's own style plays no part. The reader's browser, not we, must have the glyphs."""
    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def sweep_section(path: Path) -> list[Drawn]:
    with _drawing():
        return [_drawn(sweep_part(path))]


class Writer:
    def __init__(
        self,
        problem: Problem,
        subject: Subject,
        without: Collection[str],
        inputs: Sequence[Path],
        saves_tables: bool,
    ) -> None:
        self._study = study_of(problem, subject, without, saves_tables)
        self._makers: Mapping[str, Sequence[PartMaker]] = {
            "decision": [decision],
            "options": [options],
            "who-pays": [who_pays, chooser],
            "subsidy": [subsidy],
            "how-sure": [how_sure],
            "proposal": [summary, *payers.PARTS],
            "aims": optima.PARTS,
            "trade-offs": tradeoffs.PARTS,
            "places": places.PARTS,
            "riders": riders.PARTS,
            "audit": audit.parts(inputs),
        }

    def section(self, key: str) -> list[Drawn]:
        with _drawing():
            return [_drawn(self._part(maker, key)) for maker in self._makers[key]]

    def _part(self, maker: PartMaker, key: str) -> Part:
        """A part that fails is a line on the page. Without the decision there is no page."""
        try:
            return maker(self._study)
        except FarekernError as error:
            if maker is decision:
                raise
            return Part(SECTIONS[key], warnings=[f"This could not be worked out: {error}"])

    def report(self, drawn: Mapping[str, list[Drawn]]) -> Report:
        parts = [each.part for key in SECTIONS for each in drawn.get(key, ())]
        tables = [table for part in parts for table in (*part.worded, *part.tables, *part.data)]
        return Report(_html(self._study, drawn), tables, self._study)


def _html(study: Study, drawn: Mapping[str, list[Drawn]]) -> str:
    template, css, script = (
        (files("farekern.reporting") / f"page.{kind}").read_text("utf-8")
        for kind in ("html", "css", "js")
    )
    shown = {key: own for key, each in drawn.items() if (own := [d for d in each if d.part.title])}
    apart = [*APPENDIX, "sweep"]
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return environment.from_string(template).render(
        board={key: shown[key] for key in SECTIONS if key in shown and key not in apart},
        appendix={SECTIONS[key]: shown[key] for key in apart if key in shown},
        style=css,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        study=study,
        most_rows=MOST_ROWS_SHOWN,
        version=__version__,
    )
