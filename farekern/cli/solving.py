"""Commands that evaluate and optimise fares."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from farekern.cli import options
from farekern.cli.grid import paragraph
from farekern.cli.text import describe_evaluation, describe_solutions, print_json

if TYPE_CHECKING:
    from farekern.problem import Problem

NO_OPTIMUM = 1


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
    _solve_and_print(options.load_problem(**source), models, tariff, algorithm, as_json, detail)


@click.command()
@options.models
@options.tariff
@options.overrides
@options.threads
@options.as_json
def demo(models: Sequence[str], tariff: str | None, as_json: bool, **source: Any) -> None:
    """Solve the five models on a synthetic city of the paper's size."""
    from farekern import data
    from farekern.importers.synthetic import synthetic_city

    city = synthetic_city()
    problem = options.load_problem(Path(data.__file__).with_name("demo.toml"), city, **source)
    if not as_json:
        counts = (
            "A synthetic city: {lines} lines, {arcs} arcs and {pairs:,} pairs, with {transit:,.0f} "
            "trips by transit and {car:,.0f} by car."
        )
        click.echo(paragraph(counts.format_map(city.summary())) + "\n")
    _solve_and_print(problem, models, tariff, "slsqp", as_json, False)


def _solve_and_print(
    problem: "Problem",
    models: Sequence[str],
    tariff: str | None,
    algorithm: str,
    as_json: bool,
    detail: bool,
) -> None:
    from farekern.optimise.models import MODELS, model_name

    names = dict.fromkeys(map(model_name, models or MODELS))
    solutions = [problem.solve(name, tariff=tariff, algorithm=algorithm.lower()) for name in names]
    if as_json:
        print_json([solution.to_dict(detail=detail) for solution in solutions])
    else:
        listed = problem.evaluate(tariff=tariff)
        click.echo(describe_solutions(problem.evaluate(), listed, solutions, detail=detail))
    if any(solution.status != "optimal" for solution in solutions):
        raise SystemExit(NO_OPTIMUM)
