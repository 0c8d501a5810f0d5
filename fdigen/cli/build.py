"""`fdigen build`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from fdigen.cli.common import CHECK_FAILED, designed


def command(
    specs: Annotated[
        list[Path],
        typer.Argument(metavar="SPEC...", help="YAML files, folders of them, or .py files."),
    ],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="Where to write.")] = Path(
        "generated"
    ),
    check: Annotated[
        bool,
        typer.Option(
            "--check", help="Write nothing; exit 1 if output is stale, missing or edited."
        ),
    ] = False,
) -> None:
    """Write a detector module and its tests for each spec."""
    from fdigen import pipeline

    files = {Path(str(one)).resolve(): one for spec in specs for one in pipeline.expand(spec)}
    designs = [designed(file) for file in files.values()]
    texts = pipeline.generate(designs, out)
    if not check:
        pipeline.write(texts)
        for design in designs:
            name, threshold = design.spec.name, design.threshold
            typer.echo(f"{out / name}.py and test_{name}.py")
            for line in (
                design.summary,
                *design.notes,
                f"Threshold {threshold.value:g}: {threshold.origin}.",
            ):
                typer.echo(f"  {line}")
    elif complaints := pipeline.check(texts):
        refresh = shlex.join(["fdigen", "build", *map(str, specs), "-o", str(out)])
        typer.echo("\n".join([*complaints, f"To refresh: {refresh}"]), err=True)
        raise typer.Exit(CHECK_FAILED)
    else:
        typer.echo(f"{len(texts)} files in {out} are up to date")
