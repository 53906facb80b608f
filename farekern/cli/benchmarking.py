"""The command that measures speed on the user's machine."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from farekern.cli import options
from farekern.cli.grid import decimals_for, number, paragraph, table
from farekern.cli.text import print_json
from farekern.errors import InputError

if TYPE_CHECKING:
    from farekern.analyses.speed import Speed
    from farekern.problem import Problem


@click.command()
@click.argument("scenario", type=options.FILE, required=False)
@options.instance
@options.overrides
@options.tariff
@options.threads
@click.option(
    "--seconds", type=float, default=2.0, metavar="S", help="Time to measure each city. Default: 2."
)
@options.as_json
def bench(
    scenario: Path | None,
    instance: Path | None,
    overrides: Sequence[str],
    tariff: str | None,
    threads: int | None,
    seconds: float,
    as_json: bool,
) -> None:
    """Measure direct and tabulated evaluations a second, solves a second and thread scaling.

    Measures a synthetic city of the paper's size, and SCENARIO if given. --set and --tariff apply
    to SCENARIO, or without one to the synthetic city. Run it with nothing else running.

    A direct evaluation has the gradient and the cost, at fares within 2% of the listed ones. A
    tabulated one is a point of evaluate_many on 1,000. A solve is the first of a newly loaded
    problem, without the loading. The speed-up is over one thread; a small city may use fewer
    threads than it is given.

    Rates come from median times, and leave out compiling. Everything runs once untimed and at
    least once timed, so a large scenario takes longer than --seconds. The exit status is 0
    whatever the models' status.
    """
    if not 0 < seconds < math.inf:
        raise InputError(f"--seconds must be a finite number above 0, not {seconds:g}.")
    if instance is not None and scenario is None:
        raise InputError("--instance needs a scenario: farekern bench SCENARIO --instance FILE.")

    from farekern.analyses import speed
    from farekern.importers.synthetic.city import synthetic_city

    def measure(name: str, path: Path, city: Any, keys: Sequence[str], of: str | None) -> "Speed":
        def load(count: int) -> "Problem":
            nonlocal city
            problem = options.load_problem(path, city, keys, count)
            city = problem.instance  # so that its file is read once
            return problem

        return speed.measure(name, load, tariff=of, threads=threads, seconds=seconds)

    own = []
    if scenario is not None:  # first, so that a mistake in it is reported at once
        own = [measure(str(scenario), scenario, instance, overrides, tariff)]
        overrides, tariff = (), None
    demo = options.demo_scenario()
    cases = [measure("synthetic city", demo, synthetic_city(), overrides, tariff), *own]
    machine, versions = speed.machine(), speed.versions()
    if as_json:
        print_json({"machine": machine, "versions": versions, "cases": list(map(asdict, cases))})
        return
    hardware = "{processor}, {system}. Cores available: {cores}. Doubles a vector: {vector_lanes}."
    software = ", ".join(f"{name}={version}" for name, version in versions.items())
    heading = f"{paragraph(hardware.format_map(machine))}\n{paragraph(software)}"
    click.echo("\n\n".join([heading, *map(_describe, cases)]))


def _rate(per_second: float) -> str:
    return number(per_second, decimals_for([per_second], 3))


def _describe(case: "Speed") -> str:
    compiled = (
        f"Compiling took {case.compile_seconds:.1f} s, which no figure includes."
        if case.compile_seconds
        else "Nothing had to be compiled."
    )
    title = f"{case.name}, tariff {case.tariff}. Pairs: {case.pairs:,}. Fares: {case.fares:,}."
    header = ["threads", "direct evaluations/s", "speed-up"]
    scaling = [
        [str(row.threads), _rate(row.evaluations_per_second), f"{row.speedup:.2f}"]
        + ([_rate(row.tabulated_per_second)] if row.tabulated_per_second else [])
        for row in case.scaling
    ]
    tables = "There are no tables: they would save too little here, or utilities are too extreme."
    if case.tables_seconds:
        header.append("tabulated evaluations/s")
        tables = (
            f"Building the tables takes {_rate(1e3 * case.tables_seconds)} ms. Direct evaluations "
            "are whole results, with the cost; tabulated ones are totals and gradients, in batches."
        )
    solves = [
        [row.model, _rate(row.solves_per_second), f"{row.evaluations:,}", row.status]
        for row in case.solves
    ]
    threads = f"{case.threads} thread{'s' * (case.threads > 1)}"
    return "\n\n".join(
        [
            f"{paragraph(title)}\n{compiled}",
            table(header, scaling),
            paragraph(tables),
            table([f"model, {threads}", "solves/s", "evaluations", "status"], solves),
        ]
    )
