"""`fdigen build`."""

from pathlib import Path
from typing import Annotated

import typer

from fdigen.cli.common import CHECK_FAILED, designed, warn
from fdigen.host.shell import command_line


def command(
    specs: Annotated[
        list[Path],
        typer.Argument(metavar="SPEC...", help="YAML files, folders of them, or .py files."),
    ],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="Where to write.")] = Path(
        "generated"
    ),
    target: Annotated[
        list[str] | None,
        typer.Option(
            "--target", metavar="TARGET", help="numba (the default), c or fmu. Repeat for several."
        ),
    ] = None,
    precision: Annotated[
        str,
        typer.Option(
            "--precision", metavar="PRECISION", help="double, or for the target c also single."
        ),
    ] = "double",
    check: Annotated[
        bool,
        typer.Option(
            "--check", help="Write nothing; exit 1 if output is stale, missing or edited."
        ),
    ] = False,
) -> None:
    """Write a detector and its tests for each spec."""
    from fdigen.emit.files.outputs import vouched_for
    from fdigen.spec.folders import expand

    files = [*{one.resolve(): one for spec in specs for one in expand(spec)}.values()]
    targets = target or ["numba"]
    if not check:
        _write(files, targets, out, precision)
        return
    if not (count := vouched_for(files, targets, out, precision)):
        from fdigen import pipeline

        planned = pipeline.plan(files, targets, precision)
        count = sum(len(names) for _, names in planned)
        if complaints := pipeline.check(planned, out, designed, precision):
            chosen = [word for name in target or () for word in ("--target", name)]
            chosen += ["--precision", precision] * (precision != "double")
            refresh = command_line("fdigen", "build", *specs, "-o", out, *chosen)
            typer.echo("\n".join([*complaints, f"To refresh: {refresh}"]), err=True)
            raise typer.Exit(CHECK_FAILED)
    counted = f"{count} files in {out} are" if count > 1 else f"1 file in {out} is"
    typer.echo(f"{counted} up to date")


def _write(files: list[Path], targets: list[str], out: Path, precision: str) -> None:
    from fdigen import pipeline

    planned = pipeline.plan(files, targets, precision)
    contents, designs = pipeline.generate(planned, out, designed, precision, warn)
    pipeline.write(contents)
    for design, (_, (first, *others)) in zip(designs, planned, strict=True):
        *most, last = str(out / first), *others
        typer.echo(f"{', '.join(most)} and {last}" if most else last)
        threshold = design.threshold
        for line in (
            design.summary,
            *design.notes,
            f"Threshold {threshold.value:g}: {threshold.origin}.",
        ):
            typer.echo(f"  {line}")
