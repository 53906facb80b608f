"""The command that writes a first scenario."""

import shlex
from pathlib import Path

import click

from farekern.cli import options


@click.command()
@click.argument("instance", type=options.FILE)
@options.output("TOML scenario")
@click.option("--force", is_flag=True, help="Replace the scenario if it exists.")
def init(instance: Path, output: Path, force: bool) -> None:
    """Write a commented scenario for INSTANCE that runs as it is."""
    from farekern.analyses.fitting.starter import write_scenario

    options.announce_compiling()
    guesses = write_scenario(instance, output, force=force)
    click.echo(f"Wrote {output}\n\nReplace its guesses with your own figures:")
    click.echo("\n".join(f"  {guess}" for guess in guesses))
    click.echo(f"\nNext: farekern solve {shlex.quote(str(output))}")
