"""What several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from fdigen.design.base import Design
    from fdigen.spec.load import Source

CHECK_FAILED = 1

SpecArgument = Annotated[
    Path, typer.Argument(metavar="SPEC", help="A YAML spec, or a .py file that defines 'spec'.")
]


def warn(message: str) -> None:
    typer.echo(f"warning: {message}", err=True)


def designed(source: "Source") -> "Design":
    """The design, with its warnings shown."""
    from fdigen.design.derive import derive
    from fdigen.spec.load import load

    design = derive(load(source))
    for finding in design.warnings:
        warn(finding)
    return design
