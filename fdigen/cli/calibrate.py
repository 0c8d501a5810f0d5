"""`fdigen calibrate`."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from fdigen.cli import options
from fdigen.cli.common import SpecArgument, warn
from fdigen.cli.progress import progress
from fdigen.cli.reporting import ReportOption, reserved
from fdigen.errors import OutputError
from fdigen.host.files import replacing
from fdigen.records.options import ReadOptions


@options.reads_data
def command(
    spec: SpecArgument,
    data: Annotated[
        list[str],
        typer.Argument(metavar="DATA...", help="Recordings of the healthy plant, or folders."),
    ],
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="NEW_SPEC", help="The YAML file to write.")
    ],
    fit: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Parameters to fit as well, as in 'b1,b2'."),
    ] = None,
    keep: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Noises and drifts to leave as they are."),
    ] = None,
    false_alarm_rate: Annotated[
        float | None,
        typer.Option(metavar="RATE", help="Per sample.  [default: the spec's, or 1e-6]"),
    ] = None,
    parameters_out: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE", help="Fit the tunable parameters to each asset, and write them here."
        ),
    ] = None,
    unscreened: Annotated[
        bool, typer.Option("--no-screen", help="Keep the stretches that disagree with the rest.")
    ] = False,
    tries: Annotated[
        int | None,
        typer.Option(
            "--try", metavar="N", help="Changes to try, for advice.  [default: 2; 0 if it is large]"
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
    report: ReportOption = None,
    truth: options.TruthOption = None,
    healthy: options.HealthyOption = None,
    exclude: options.ExcludeOption = None,
    *,
    reading: ReadOptions,
) -> None:
    """Fit noise, named parameters and the limits to healthy recordings."""
    import polars as pl

    from fdigen.api import names
    from fdigen.calibration import calibrate
    from fdigen.calibration.report.wording import describe, worse
    from fdigen.evaluation.labelled import gather_labelled
    from fdigen.pipeline import SPEC_SUFFIXES
    from fdigen.records.read import data_files
    from fdigen.records.write import STANDARD_OUTPUT, table_writer
    from fdigen.spec.load import load

    files = data_files(data)
    options.refuse_overwriting(out, [spec, *files])
    options.refuse_overwriting(parameters_out, [spec, *files])
    if str(parameters_out) == STANDARD_OUTPUT:
        raise OutputError("--parameters-out: the findings are printed, so give it a file's name")
    if out.suffix.lower() not in SPEC_SUFFIXES:
        raise OutputError(f"{out}: the new spec is YAML. Give it a name that ends in .yaml")
    loaded = load(spec)
    recordings = gather_labelled(loaded, files, warn, truth, healthy or (), exclude or (), reading)

    # Opened first, so that a place that cannot be written is known before the work.
    with reserved(report, [spec, *files]) as page:
        with ExitStack() as stack:
            temporary = stack.enter_context(replacing(out))
            write = parameters_out and stack.enter_context(
                table_writer(parameters_out, pl.DataFrame())
            )
            with progress("Calibrating") as show:
                choices = names(fit), names(keep), false_alarm_rate
                result = calibrate(
                    loaded, recordings, *choices, show, bool(write), not unscreened, tries
                )
            temporary.write_bytes(result.text.encode())
            if write:
                key = (
                    "(asset)" if (reading.by or "file") in loaded.tunable else reading.by or "file"
                )
                write(pl.DataFrame([{key: asset} | own for asset, own in result.assets.items()]))
        if page:
            from fdigen.report.calibration import calibration_page

            page.write_bytes(calibration_page(result, recordings))
    for finding in result.design.warnings:
        warn(finding)
    if as_json:
        for sentence in filter(None, [worse(result.simulated)]):
            warn(sentence)
        typer.echo(json.dumps({"spec": str(out)} | result.as_data(), indent=2))
    else:
        written = [str(path) for path in (out, parameters_out, report) if path]
        typer.echo(f"{describe(result)}\n\nWrote {' and '.join(written)}")
