"""The command line, run in this process."""

import click
import pytest

from farekern.cli.main import main


def run(*arguments):
    """Return the exit status."""
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


def commands(command, path):
    """Name a command, and every flag and command under it."""
    yield path
    for one in command.params:
        names = one.opts if isinstance(one, click.Option) else [one.name.upper()]
        yield from (f"{path} {name}{' (required)' * one.required}" for name in names)
    for name, inside in getattr(command, "commands", {}).items():
        yield from commands(inside, f"{path} {name}")
