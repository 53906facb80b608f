"""The command that runs many solves."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

import click

from farekern.cli import options
from farekern.errors import InputError
from farekern.sweeps.interrupts import remembering_interrupts, stop_if_interrupted

if TYPE_CHECKING:
    from farekern.sweeps.run import Summary

INTERRUPTED = 130
_COUNT = click.IntRange(min=1)
_GOOD = ("optimal", "evaluated")


def _repeated(
    flag: str, name: str, metavar: str, text: str, **more: Any
) -> Callable[[options.Command], options.Command]:
    return click.option(flag, name, multiple=True, metavar=metavar, help=text, **more)


@click.command()
@click.argument("scenario", type=options.FILE)
@options.output("SQLite file")
@_repeated("--model", "models", "NAME", "A model to solve. Without one, fares are evaluated.")
@_repeated("--tariff", "tariffs", "NAME", "A tariff. Default: the baseline.")
@_repeated("--instance", "instances", "FILE", "In place of the scenario's.", type=options.FILE)
@options.overrides
@_repeated("--vary", "vary", "KEY=VALUES", "A range or list: subsidy=0:5e6:20, demand.mu=.02,.03.")
@click.option("--points", type=options.FILE, help="A CSV file: a column a key, a full row a point.")
@_repeated("--draw", "draws", "KEY=DIST", "Draw a key, as in 'demand.mu=uniform(0.02,0.04)'.")
@click.option("--samples", type=_COUNT, metavar="N", help="How many draws; best a power of 2.")
@click.option("--seed", type=int, default=0, metavar="N", help="For the draws. Default: 0.")
@options.algorithm
@click.option(
    "--workers", type=_COUNT, metavar="N", help="The most processes. Default: one a core."
)
@click.option("--threads", type=_COUNT, metavar="N", help="The most threads for each worker.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
def sweep(
    scenario: Path,
    output: Path,
    overrides: Sequence[str],
    vary: Sequence[str],
    draws: Sequence[str],
    algorithm: str,
    workers: int | None,
    threads: int | None,
    scheduler: str | None,
    **what: Any,
) -> None:
    """Solve or evaluate at many points. The same command again resumes.

    --model, --tariff, --instance, --vary and --draw may be repeated, and are crossed. A key is a
    scenario key, or the bare name of a fare that every tariff has; if a name is both, the key
    wins. In a list, commas within brackets or quotes do not split.

    \b
    Draws are independent, from a scrambled Sobol sequence:
      uniform(a,b), loguniform(a,b)  least and greatest value
      normal(m,s)                    mean and standard deviation
      lognormal(m,s)                 the same, of the natural logarithm
      triangular(a,m,b)              least, most likely and greatest value

    --workers and --threads are lowered until their product fits the cores, and spare cores
    become threads. On Dask, a worker has one thread unless --threads allows more. With
    --algorithm auto, a resumed sweep keeps the algorithm that began it.
    """
    began = monotonic()
    try:
        with remembering_interrupts():
            from farekern.sweeps.run import run_sweep

            options.announce_compiling()
            stop_if_interrupted()
        what |= {
            "overrides": options.assignments("--set", overrides),
            "vary": _texts("--vary", vary),
            "draws": _texts("--draw", draws),
            "algorithm": algorithm.lower(),
        }
        where: dict[str, Any] = {"workers": workers, "threads": threads, "client": scheduler}
        summary = run_sweep(scenario, output, what, **where, progress=True)
    except KeyboardInterrupt:
        click.echo(
            f"\nStopped. Any finished rows are in {output}. Run the same command to resume.",
            err=True,
        )
        raise SystemExit(INTERRUPTED) from None
    click.echo(_describe(summary, output, monotonic() - began))
    if any(status not in _GOOD for status in summary.counts):
        raise SystemExit(options.NO_OPTIMUM)


def _texts(option: str, texts: Iterable[str]) -> dict[str, str] | None:
    found: dict[str, str] = {}
    for text in texts:
        key, value = options.split_assignment(option, text)
        if key in found:
            raise InputError(f"{option} names {key} twice. Give it once.")
        found[key] = value.strip()
    return found or None


def _describe(summary: "Summary", output: Path, seconds: float) -> str:
    ran = summary.total - summary.kept
    work = f"{ran:,} run in {seconds:,.1f} s" if ran else "none left to run"
    width = len(f"{summary.total:,}")
    return "\n".join(
        [
            f"{output}: {summary.total:,} point{'s' * (summary.total != 1)}, {work}.",
            *(f"  {count:>{width},} {status}" for status, count in summary.counts.items()),
            "`farekern export` writes them as CSV or HDF5.",
        ]
    )
