"""The `farekern` command. Commands import their work when they run, so that help is instant."""

import gc
import io
import sys

import click

from farekern import __version__
from farekern.cli.backtesting import backtest
from farekern.cli.benchmarking import bench
from farekern.cli.calibrating import calibrate
from farekern.cli.comparing import compare
from farekern.cli.elasticities import elasticities
from farekern.cli.exporting import export
from farekern.cli.importing import import_group, info
from farekern.cli.plotting import plot
from farekern.cli.publishing import publish
from farekern.cli.reporting import report
from farekern.cli.solving import demo, evaluate, solve
from farekern.cli.starting import init
from farekern.cli.sweeping import sweep
from farekern.errors import FarekernError

BAD_INPUT = 2


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="farekern")
def farekern() -> None:
    """Find the fares that maximise revenue, profit, demand, user benefit or welfare.

    Try `farekern demo` first. Exit status: 0 done, 1 some model has no optimum or some target is
    not met, 2 bad input.
    """


for command in (
    *(demo, import_group, info, init, calibrate, backtest),
    *(evaluate, compare, elasticities, solve, report, publish),
    *(sweep, export, plot, bench),
):
    farekern.add_command(command)


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A stop's name may not fit the console's code page.
        sys.stdout.reconfigure(errors="replace")
    try:
        farekern(arguments, prog_name="farekern")
    except (FarekernError, OSError) as error:  # such as a file name that is too long
        click.echo(f"Error: {error}", err=True)
        sys.exit(BAD_INPUT)
    except MemoryError as error:
        click.echo(
            f"Error: out of memory{f' ({error})' if str(error) else ''}. Use fewer pairs, fares, "
            "segments or workers, or a machine with more memory.",
            err=True,
        )
        sys.exit(BAD_INPUT)


def run() -> None:
    """Run as a process of its own."""
    # Numba's imports make so many lasting objects that looking for garbage among them, on the way
    # and again at exit, takes as long as a small solve.
    gc.set_threshold(100_000)
    try:
        main()
    finally:
        gc.freeze()
