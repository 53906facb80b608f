"""Options that several commands share."""

import re
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from farekern.errors import InputError

if TYPE_CHECKING:
    from farekern.problem import Problem

Command = TypeVar("Command", bound=Callable[..., Any])
NO_OPTIMUM = 1  # the exit status, also for a target that is not met
FILE = click.Path(path_type=Path)

as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")
detail = click.option(
    "--detail", is_flag=True, help="Add frequencies and every fare; with --json, arcs and pairs."
)
instance = click.option(
    "--instance", type=FILE, help="In place of the scenario's; relative to the working folder."
)
tariff = click.option("--tariff", metavar="NAME", help="The tariff. Default: the baseline.")
threads = click.option(
    "--threads", type=click.IntRange(min=1), metavar="N", help="Default: every available core."
)
models = click.option(
    "--model",
    "models",
    multiple=True,
    metavar="NAME",
    help="max-r, max-p, max-d, max-b, max-s or a scenario's own. Repeat for more. Default: all.",
)
algorithm = click.option(
    "--algorithm",
    metavar="NAME",
    default="auto",
    help="auto (the default) chooses; slsqp, auglag and sqp force one.",
)
overrides = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Set a scenario key, as in demand.mu=0.02. Repeat for more.",
)
fares = click.option(
    "--fare",
    "fares",
    multiple=True,
    metavar="NAME=VALUE",
    help="A fare in place of the listed one, as in 'single[1]=1.6'. Repeat for more. "
    "Rules are not enforced.",
)


def scenario(command: Command) -> Command:
    """Add the scenario and the options that `load_problem` takes."""
    return click.argument("scenario", type=FILE)(instance(overrides(threads(command))))


def output(what: str) -> Callable[[Command], Command]:
    return click.option("-o", "--output", type=FILE, required=True, help=f"The {what} to write.")


def split_assignment(option: str, text: str) -> tuple[str, str]:
    """Part KEY=VALUE at the first '=' outside square brackets, where a stop's id may have one."""
    key = re.match(r"""(?:\[".*?"\]|\['.*?'\]|\[[^\]]*\]|[^=])*""", text)
    end = key.end() if key else 0
    if end == len(text) or not text[:end].strip():
        raise InputError(f"{option} {text!r}: expected a name, '=' and a value.")
    return text[:end].strip(), text[end + 1 :]


def assignments(option: str, texts: Iterable[str]) -> dict[str, Any]:
    """Return the values of a repeated KEY=VALUE option."""
    from farekern.model.overrides import parse_value

    found: dict[str, Any] = {}
    for text in texts:
        key, value = split_assignment(option, text)
        found.pop(key, None)  # the last one wins, also over a table set in between
        found[key] = parse_value(value)
    return found


@cache  # once, however many commands a process runs
def announce_compiling() -> None:
    from farekern_kernels.jit import on_first_compile

    message = "Compiling kernels for this machine. Later runs reuse them."
    on_first_compile(lambda: click.echo(message, err=True))


def demo_scenario() -> Path:
    from farekern import data

    return Path(data.__file__).with_name("demo.toml")


def load_problem(
    scenario: Path, instance: Any, overrides: Iterable[str], threads: int | None
) -> "Problem":
    from farekern.problem import load

    announce_compiling()
    return load(scenario, instance, assignments("--set", overrides), threads=threads)
