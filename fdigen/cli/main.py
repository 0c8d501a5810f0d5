"""The `fdigen` program. Commands import what is heavy when they run, so that help is instant."""

import io
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from fdigen.errors import FdigenError
from fdigen.version import __version__

COMMANDS = (
    "init",
    "build",
    "analyze",
    "simulate",
    "evaluate",
    "calibrate",
    "run",
    "watch",
    "schema",
)
BAD_INPUT = 2

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 done (alarms or not), 1 a check failed, 2 bad input.",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"fdigen {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Turn a physical model into a fast, standalone fault detector."""


for name in COMMANDS:
    command = import_module(f"fdigen.cli.{name}").command
    app.command(name, short_help=command.__doc__.splitlines()[0])(command)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # names need not fit the code page
    try:
        app(prog_name="fdigen")
    except FdigenError as error:
        typer.echo(str(error), err=True)
        sys.exit(BAD_INPUT)
    except BrokenPipeError:
        # The reader has gone, as `| head` does. Python would complain again while closing.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
