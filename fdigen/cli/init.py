"""`fdigen init`."""

import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from fdigen.errors import OutputError, SpecError
from fdigen.host.files import write_all
from fdigen.host.shell import command_line


class Kind(StrEnum):
    ode = "ode"
    difference = "difference"
    state_space = "state_space"
    transfer = "transfer"
    regression = "regression"


def command(
    name: Annotated[
        str,
        typer.Argument(metavar="NAME", help="Such as 'pump' or 'specs/pump'. '.yaml' is added."),
    ],
    kind: Annotated[Kind, typer.Option(help="The form of the model.")] = Kind.ode,
) -> None:
    """Write a commented starter spec, which builds as it is."""
    from fdigen.emit.rendering import render
    from fdigen.pipeline import SPEC_SUFFIXES
    from fdigen.spec.load import resolve
    from fdigen.spec.yaml_reader import read_yaml

    path = Path(name if name.lower().endswith(SPEC_SUFFIXES) else f"{name}.yaml")
    if os.path.lexists(path):
        raise OutputError(f"{path}: this file exists, and is left alone. Choose another name")
    text = render(f"starters/{kind}.yaml.j2")
    try:
        # The module takes the file's name.
        resolve(*read_yaml(text, str(path)), path)
    except SpecError:
        raise OutputError(
            f"{name!r} cannot name a Python module. Use ASCII letters, digits and '_', start with "
            "a letter, and avoid keywords and the names of other modules, as in 'feed_pump'"
        ) from None
    write_all({path: text})
    shown = command_line(path)
    typer.echo(f"Wrote {path}. Put your own plant in it, or try it as it is:")
    for step in (f"analyze {shown}", f"run {shown} --scenario faulty", f"build {shown}"):
        typer.echo(f"  fdigen {step}")
