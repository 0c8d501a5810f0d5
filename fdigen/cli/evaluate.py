"""`fdigen evaluate`."""

import json
from typing import Annotated

import typer

from fdigen.cli import options
from fdigen.cli.common import CHECK_FAILED, SpecArgument, designed
from fdigen.cli.progress import progress
from fdigen.cli.reporting import ReportOption, reserved


def command(
    spec: SpecArgument,
    runs: Annotated[
        int, typer.Option(metavar="N", min=1, max=10_000_000, help="Runs of each scenario.")
    ] = 200,
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, help="The same seed gives the same results.")
    ] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
    report: ReportOption = None,
    check: Annotated[
        bool,
        typer.Option(
            "--check", help="Exit with 1 if an 'expect' or the false-alarm rate is missed."
        ),
    ] = False,
    jobs: options.JobsOption = None,
    scheduler: options.SchedulerOption = None,
) -> None:
    """Measure false alarms, detection, delay and isolation by Monte Carlo over the scenarios."""
    from fdigen.evaluation import evaluate
    from fdigen.evaluation.wording import describe

    with reserved(report, [spec]) as page:
        design = designed(spec)
        with progress("Evaluating") as show:
            result = evaluate(design, runs, seed, scheduler, jobs, show)
        typer.echo(json.dumps(result.as_data(), indent=2) if as_json else describe(result))
        if page:
            from fdigen.report.evaluation import write_report

            write_report(page, design, result)
    if check and not result.passed:
        raise typer.Exit(CHECK_FAILED)
