"""The `spread` command. Its modules import JAX, xarray and the rest only once a command runs."""

import importlib
import io
import os
import sys
import threading
from typing import Any

import click

from spread._errors import ModelError
from spread._version import __version__

# Each of these modules has a list COMMANDS.
_COMMAND_MODULES = ("invasion", "dynamics", "inference", "examples", "check")

_INTERRUPTED = 130  # what a shell reports after Ctrl-C
# What people look for as commands of their own.
_OPTION_FOR = {"sweep": "--over NAME=VALUES", "plot": "--plot FILE", "uncertainty": "--samples N"}


class _Commands(click.Group):
    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] in _OPTION_FOR:
            ctx.fail(f"No such command {args[0]!r}. Add {_OPTION_FOR[args[0]]} to speed, simulate or threshold.")
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt as interrupt:
            click.echo("; ".join(["spread: interrupted", *getattr(interrupt, "__notes__", ())]), err=True)
            if any(thread.name == "spread" for thread in threading.enumerate()):
                # A compiled program cannot be stopped, and JAX would wait for it at exit. All files are closed.
                os._exit(_INTERRUPTED)
            sys.exit(_INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="spread")
def cli() -> None:
    """Will a species invade, how fast, and what would stop it.

    MODEL is a scenario file, a matrix file or the name of an example.

    Start with: spread speed triatomine
    """


for _name in _COMMAND_MODULES:
    for _command in importlib.import_module(f"spread._cli.{_name}").COMMANDS:
        cli.add_command(_command)


def _escape_unwritable_letters() -> None:
    """Redirected output has the system's code page on Windows, which lacks most letters and signs."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def main() -> None:
    _escape_unwritable_letters()
    try:
        cli(prog_name="spread")
    except ModelError as error:
        click.echo(f"spread: {error}", err=True)
        sys.exit(2)
    except MemoryError:
        click.echo("spread: out of memory; sweep fewer sets, use a coarser grid, or save less", err=True)
        sys.exit(2)
