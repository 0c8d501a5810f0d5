"""`fdigen schema`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from fdigen.errors import OutputError
from fdigen.host.files import write_all


def command(
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE.json", help="Write it here, and not print it."),
    ] = None,
) -> None:
    """Print the spec's JSON Schema, for completion and help in editors.

    \b
    Write it beside your specs, and make this the first line of each:
      # yaml-language-server: $schema=fdigen.schema.json
    """
    from fdigen.spec.json_schema import json_schema

    text = json.dumps(json_schema(), indent=2)
    if out is None or str(out) == "-":
        typer.echo(text)
    elif out.suffix.lower() != ".json":
        raise OutputError(f"{out}: the schema is JSON. Give it a name that ends in .json")
    else:
        write_all({out: f"{text}\n"})
        typer.echo(f"Wrote {out}")
