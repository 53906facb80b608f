"""Make the report's sections, on two cores where that pays. The page is the same either way."""

from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from farekern.problem import Problem, as_problem, engine_of
from farekern.reporting.second_process import Job, SecondProcess
from farekern.reporting.sections import SECTIONS, Subject, sections_left_out
from farekern.support.progress import Progress

if TYPE_CHECKING:
    from farekern.reporting.page import Drawn, Report

# The sections of one job share their solves. The second process begins with the last job.
_JOBS = (
    ("options", "aims"),
    *((key,) for key in ("who-pays", "subsidy", "proposal", "audit", "places", "riders")),
    ("how-sure", "trade-offs", "decision"),
)
_WORTH_A_PROCESS = range(1_000, 200_000)  # pairs; with more, a second copy takes much memory


def _writer(*arguments: Any) -> Callable[[Job], dict[str, list["Drawn"]]]:
    from farekern.reporting.page import Writer

    writer = Writer(*arguments)
    return lambda job: {key: writer.section(key) for key in job}


def _from_left(waiting: deque[Job]) -> Iterator[Job]:
    with suppress(IndexError):
        while True:
            yield waiting.popleft()


def make_report(
    problem: Problem,
    subject: Subject | None = None,
    *,
    without: Collection[str] = (),
    sweep: Path | None = None,
    inputs: Sequence[Path] = (),
    saves_tables: bool = False,
    progress: bool = False,
) -> "Report":
    without = sections_left_out(without)
    jobs = [own for job in _JOBS if (own := tuple(key for key in job if key not in without))]
    threads = engine_of(problem).threads
    pays = threads > 1 and len(problem.instance.pairs.km) in _WORTH_A_PROCESS
    problem = as_problem(problem, None, None, threads - 1 if pays else None)  # leave it a core
    arguments, waiting = (problem, subject or Subject(), without, inputs, saves_tables), deque(jobs)
    with ExitStack() as stack:
        second = SecondProcess(partial(_writer, *arguments), waiting) if pays else None
        if second:
            stack.enter_context(closing(second))
        from farekern.reporting import page  # slow, so the second process is started first

        drawn = {"sweep": page.sweep_section(sweep)} if sweep else {}  # a bad file costs no wait
        count = 1 + sum(map(len, jobs))
        bar = stack.enter_context(
            Progress(count, "steps", shown=progress, seconds_between_lines=10)
        )
        bar.begin("Finding the fares")
        writer = page.Writer(*arguments)

        def write(job: Job, elsewhere: "SecondProcess[Any] | None" = None) -> None:
            for key in (key for key in job if key not in drawn):
                bar.begin(SECTIONS[key])
                bar.advance()
                done = elsewhere.results().get(job, {}) if elsewhere else {}
                drawn[key] = done.get(key) or writer.section(key)

        for job in _from_left(waiting):
            write(job)
        for job in jobs:
            write(job, second)
        bar.advance()
    return writer.report(drawn)
