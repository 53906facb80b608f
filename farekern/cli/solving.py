"""Commands that evaluate and optimise fares."""

import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from farekern.cli import options
from farekern.cli.grid import number, paragraph
from farekern.cli.reporting import write_report
from farekern.cli.text import describe_evaluation, describe_solutions, print_json

if TYPE_CHECKING:
    from farekern.problem import Problem


@click.command()
@options.scenario
@options.tariff
@options.fares
@click.option("--gradient", is_flag=True, help="Add each total's slope with each fare.")
@options.as_json
@options.detail
def evaluate(
    tariff: str | None,
    fares: Sequence[str],
    gradient: bool,
    as_json: bool,
    detail: bool,
    **source: Any,
) -> None:
    """Print demand, revenue, cost and benefit at given fares."""
    problem = options.load_problem(**source)
    result = problem.evaluate(
        options.assignments("--fare", fares), tariff=tariff, gradient=gradient
    )
    if as_json:
        print_json(result.to_dict(detail=detail))
    else:
        click.echo(describe_evaluation(problem.evaluate(), result, detail=detail))


@click.command()
@options.scenario
@options.models
@options.tariff
@options.algorithm
@options.as_json
@options.detail
def solve(
    models: Sequence[str],
    tariff: str | None,
    algorithm: str,
    as_json: bool,
    detail: bool,
    **source: Any,
) -> None:
    """Find the best fares, and print them beside today's."""
    problem = options.load_problem(**source)
    if not _solve_and_print(problem, models, tariff, algorithm, as_json, detail):
        raise SystemExit(options.NO_OPTIMUM)


@click.command()
@options.models
@options.tariff
@options.overrides
@options.threads
@options.as_json
@click.option("--report", type=options.FILE, help="Also write the city's report to this page.")
def demo(
    models: Sequence[str], tariff: str | None, as_json: bool, report: Path | None, **source: Any
) -> None:
    """Solve the five models on a synthetic city of the paper's size.

    Its tariffs are zones, reduced, distance and tapered.
    """
    from farekern.importers.synthetic.city import synthetic_city

    if report:
        from farekern.reporting.files import need_report_extra

        need_report_extra()
    city = synthetic_city()
    problem = options.load_problem(options.demo_scenario(), city, **source)
    if not as_json:
        counts = (
            "A synthetic city: {lines} lines, {arcs} arcs and {pairs:,} pairs, with {transit:,.0f} "
            "trips by transit and {car:,.0f} by car."
        )
        click.echo(paragraph(counts.format_map(city.summary())) + "\n")
    solved = _solve_and_print(problem, models, tariff, "auto", as_json, False)
    if report:
        with redirect_stdout(sys.stderr if as_json else sys.stdout):
            click.echo()
            write_report(problem, output=report, model=(models or ["max-d"])[0], tariff=tariff)
    if not solved:
        raise SystemExit(options.NO_OPTIMUM)


def _solve_and_print(
    problem: "Problem",
    models: Sequence[str],
    tariff: str | None,
    algorithm: str,
    as_json: bool,
    detail: bool,
) -> bool:
    """Return whether every model has an optimum."""
    from farekern.optimise.models import model_name
    from farekern.problem import engine_of

    known = engine_of(problem).models
    names = dict.fromkeys(model_name(name, known) for name in models or known)
    solutions = [problem.solve(name, tariff=tariff, algorithm=algorithm.lower()) for name in names]
    if as_json:
        print_json([solution.to_dict(detail=detail) for solution in solutions])
    else:
        listed = problem.evaluate(tariff=tariff)
        budget = _subsidy_in_words(problem)
        click.echo(describe_solutions(problem.evaluate(), listed, solutions, budget, detail=detail))
    return all(solution.status == "optimal" for solution in solutions)


def _subsidy_in_words(problem: "Problem") -> str:
    """Say what the subsidy comes to, unless the scenario gives it as one number."""
    from farekern.problem import engine_of

    engine = engine_of(problem)
    stated, change = engine.settings.subsidy, engine.settings.subsidy_change
    if stated != "today" and not change:
        return ""
    start = "today's cost less revenue" if isinstance(stated, str) else number(stated)
    more = f", {'plus' if change > 0 else 'less'} {number(abs(change))}" * bool(change)
    surplus = " Below 0, it is a surplus that fares must earn." * (engine.subsidy() < 0)
    return f"The subsidy is {number(engine.subsidy())}: {start}{more}.{surplus}"
