"""`farekern.report` and `farekern.plot`. They import the optional extra only once it is found."""

from collections.abc import Collection, Mapping
from contextlib import ExitStack
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from farekern.errors import FarekernError, InputError
from farekern.model.instance import Instance
from farekern.problem import Problem, as_problem, source_of
from farekern.reporting.assembly import make_report
from farekern.reporting.sections import Subject
from farekern.results import Solution
from farekern.storage.atomic import StrPath, file_name, replacing
from farekern.storage.geojson import write_geojson
from farekern.storage.table_files import write_csv_files, write_workbook

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOT_FORMATS = ("png", "svg", "pdf")


def need_report_extra() -> None:
    missing = [name for name in ("matplotlib", "jinja2", "xlsxwriter") if find_spec(name) is None]
    if missing:
        raise FarekernError(
            f"Drawing needs the optional extra 'report' ({', '.join(missing)} missing). "
            "In farekern's folder, run: pip install '.[report]'"
        )


def report(
    scenario: StrPath | Mapping[str, Any] | Problem,
    output: StrPath,
    *,
    instance: StrPath | Instance | None = None,
    overrides: Mapping[str, Any] | None = None,
    model: str = "max-d",
    tariff: str | None = None,
    fares: Mapping[str, float] | None = None,
    proposal: str | None = None,
    without: Collection[str] = (),
    sweep: StrPath | None = None,
    workbook: StrPath | None = None,
    csv: StrPath | None = None,
    geojson: StrPath | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> dict[str, Solution]:
    """Write one HTML page for a board, and return each model's solution, whatever its status.

    model     the optimum that is proposed; or else typed `fares`, or the scenario's `proposal`
    without   sections to leave out, such as "appendix"; the other models are then not solved
    sweep     a sweep's file to draw as well
    workbook  an Excel file, and `csv` a folder, for every table
    geojson   a file for the proposal's loads
    progress  report on standard error
    """
    need_report_extra()
    further = {"workbook": workbook, "csv": csv, "geojson": geojson}
    outputs = [file_name("output", output)]
    outputs += [file_name(name, path) for name, path in further.items() if path is not None]
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError("Two outputs have the same name. Give each its own.")
    swept = [] if sweep is None else [file_name("sweep", sweep)]
    problem = as_problem(scenario, instance, overrides, threads)
    source = source_of(problem)
    inputs = [*source.files, *swept]
    # Each file is claimed before the long work, and replaces the old one only if all goes well.
    with ExitStack() as stack:
        page = stack.enter_context(replacing(output, inputs=inputs))
        book, loads = (
            stack.enter_context(replacing(path, inputs=inputs)) if path else None
            for path in (workbook, geojson)
        )
        html, tables, study = make_report(
            problem,
            Subject(model, tariff, fares, proposal),
            without=without,
            saves_tables=bool(workbook or csv),
            sweep=swept[0] if swept else None,
            inputs=[*source.unchanged_files(), *swept],
            progress=progress,
        )
        if loads:
            write_geojson(study.proposal or study.today, problem.instance, loads, today=study.today)
        if book:
            write_workbook(tables, book)
        page.write_text(html, encoding="utf-8", errors="replace")
        if csv:
            write_csv_files(tables, csv, inputs=inputs)
    return dict(study.solutions)


def plot(
    sweep: StrPath, output: StrPath | None = None, *, x: str | None = None, y: str | None = None
) -> "Figure":
    """Draw a sweep's file, and return the Matplotlib figure, whose label is its caption.

    output  a .png, .svg or .pdf file to write
    x, y    the key to draw along, and the column to draw; by default demand
    """
    kind = "png" if output is None else file_name("output", output).suffix.lower().lstrip(".")
    if kind not in _PLOT_FORMATS:
        raise InputError(f"Cannot write {output}: its name must end in .png, .svg or .pdf.")
    for name, column in (("x", x), ("y", y)):
        if not isinstance(column, str | None):
            raise InputError(f"{name} must be the name of one column, not {column!r:.80}.")
    need_report_extra()
    from matplotlib import rc_context

    from farekern.reporting.parts import STYLE
    from farekern.reporting.sweep import sweep_figure

    with rc_context(STYLE):
        figure, caption = sweep_figure(file_name("sweep", sweep), x, y)
        if output is not None:
            with replacing(output, inputs=[sweep]) as temporary:
                figure.savefig(temporary, format=kind, dpi=200)
    figure.set_label(caption)
    return figure
