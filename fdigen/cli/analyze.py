"""`fdigen analyze`."""

import json
from typing import Annotated

import typer

from fdigen.cli.common import SpecArgument, designed


def command(
    spec: SpecArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
) -> None:
    """Say which faults can be detected and told apart, how small, and how soon."""
    from fdigen.analysis import analyze
    from fdigen.analysis.wording import describe

    result = analyze(designed(spec))
    typer.echo(json.dumps(result.as_data(), indent=2) if as_json else describe(result))
