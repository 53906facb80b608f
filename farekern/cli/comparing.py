"""The command that sets proposals beside today."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from farekern.cli import options
from farekern.cli.text import print_json
from farekern.errors import InputError

if TYPE_CHECKING:
    from farekern.analyses.options import Option
    from farekern.problem import Problem


def _chosen(
    problem: "Problem",
    proposals: Sequence[str],
    models: Sequence[str],
    tariff: str | None,
    fares: dict[str, Any],
    by: Sequence[str],
) -> list["Option"]:
    """Return the named proposals, then what the other flags describe."""
    from farekern.analyses.options import Option, options_of
    from farekern.optimise.models import model_name
    from farekern.problem import engine_of

    models = list(dict.fromkeys(model_name(name, engine_of(problem).models) for name in models))
    typed = fares or (tariff is not None and not models)
    results = (
        {"typed" if fares else "listed": problem.evaluate(fares, tariff=tariff)} if typed else {}
    )
    chosen = options_of(problem, proposals, by)
    results |= {model: problem.solve(model, tariff=tariff) for model in models}
    for name, result in results.items():
        chosen.append(Option(name + " (flags)" * (name in proposals), problem, result, by))
    return chosen


@click.command()
@options.scenario
@click.option(
    "--proposal",
    "proposals",
    multiple=True,
    metavar="NAME",
    help="One of the scenario's proposals. Repeat for more.",
)
@click.option(
    "--model", "models", multiple=True, metavar="NAME", help="A model's optimum. Repeat for more."
)
@options.tariff
@options.fares
@click.option(
    "--by",
    multiple=True,
    metavar="NAME",
    help="Who pays, by an attribute, or by segment, ticket, distance or frequency. More than 20 "
    "numbers are cut into bands. Repeat for more.",
)
@options.as_json
@click.option(
    "-o", "--output", type=options.FILE, help="Also write the table as .csv, or all as .xlsx."
)
@click.option("--geojson", type=options.FILE, help="Also write one proposal's loads as GeoJSON.")
def compare(
    proposals: Sequence[str],
    models: Sequence[str],
    tariff: str | None,
    fares: Sequence[str],
    by: Sequence[str],
    as_json: bool,
    output: Path | None,
    geojson: Path | None,
    **source: Any,
) -> None:
    """Print proposals beside today: by default, all of the scenario's.

    --model, --fare and --tariff describe further columns, and change no named proposal. With
    only --fare or --tariff, one proposal is shown in depth.

    A .csv file has a row for every fare, breach and group of riders, with shares and changes as
    fractions. For one proposal in depth with no groups, it has only the fares and a period's
    totals. A .xlsx file adds sheets of groups, broken rules and trips at fault.
    """
    from farekern.analyses.options import Option, check_groups
    from farekern.cli.layouts import one_proposal, several_proposals
    from farekern.evidence.remarks import estimate_notes
    from farekern.problem import engine_of, source_of
    from farekern.storage.atomic import replacing
    from farekern.storage.geojson import write_geojson
    from farekern.storage.table import with_notes
    from farekern.storage.table_files import write_workbook

    if output and output.suffix.lower() in (".xls", ".json", ".html"):
        raise InputError(f"Cannot write {output}. Give a name that ends in .csv or .xlsx.")
    if output and geojson and output.resolve() == geojson.resolve():
        raise InputError(f"-o and --geojson both name {output}. Give each its own file.")
    problem, typed = options.load_problem(**source), options.assignments("--fare", fares)
    check_groups(problem, by)
    if not (proposals or models or typed or tariff is not None):
        proposals = list(engine_of(problem).settings.proposals)
    if proposals or models:
        chosen = _chosen(problem, proposals, models, tariff, typed, by)
        layout = several_proposals(Option("today", problem, problem.evaluate()), chosen)
    else:
        chosen = [Option("proposed", problem, problem.evaluate(typed, tariff=tariff), by)]
        layout = one_proposal(chosen[0])
    first = chosen[0]
    if geojson and len(chosen) > 1:
        raise InputError("--geojson holds the loads of one proposal. Name it with --proposal.")
    if geojson and not first.has_fares:
        click.echo(f"{first.name} is infeasible, so {geojson} is not written.", err=True)
        geojson = None
    inputs = [
        file for own in (problem, *(o.problem for o in chosen)) for file in source_of(own).files
    ]
    with ExitStack() as stack:  # neither file is replaced until both are written
        if output:
            notes = estimate_notes(problem.instance)
            temporary = stack.enter_context(replacing(output, inputs=inputs))
            if output.suffix.lower() == ".xlsx":
                write_workbook([with_notes(own, notes) for own in layout.sheets], temporary)
            else:
                with_notes(layout.table, notes).to_csv(temporary)
        if geojson:
            write_geojson(first.result, problem.instance, geojson, today=first.today, inputs=inputs)
    for path in filter(None, (output, geojson)):
        click.echo(f"Wrote {path}", err=True)
    if as_json:
        print_json(layout.data)
    else:
        click.echo(layout.text)
    if any(option.status in ("infeasible", "not_converged") for option in chosen):
        raise SystemExit(options.NO_OPTIMUM)
