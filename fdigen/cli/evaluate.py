"""`fdigen evaluate`."""

import json
from typing import Annotated

import typer

from fdigen.cli import options
from fdigen.cli.common import CHECK_FAILED, SpecArgument, designed, warn
from fdigen.cli.progress import progress
from fdigen.cli.reporting import ReportOption, reserved
from fdigen.errors import DataError
from fdigen.records.options import ReadOptions


@options.reads_data
def command(
    spec: SpecArgument,
    data: Annotated[
        list[str] | None,
        typer.Argument(metavar="[DATA...]", help="Recordings: healthy ones, or with --truth."),
    ] = None,
    runs: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            max=10_000_000,
            help="Runs of each scenario, or onsets in the data.  [default: 200, or 30]",
        ),
    ] = None,
    within: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, help="With data: samples in which to alarm.  [default: the window]"
        ),
    ] = None,
    table: options.ParametersOption = None,
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, help="The same seed gives the same results.")
    ] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
    report: ReportOption = None,
    check: Annotated[
        bool,
        typer.Option(
            "--check",
            help="Exit with 1 if an 'expect' or the rate is missed, or a fault in the data.",
        ),
    ] = False,
    jobs: options.JobsOption = None,
    scheduler: options.SchedulerOption = None,
    truth: options.TruthOption = None,
    healthy: options.HealthyOption = None,
    exclude: options.ExcludeOption = None,
    *,
    reading: ReadOptions,
) -> None:
    """Measure false alarms, detection, delay and names: by Monte Carlo, or on your own logs."""
    from fdigen.evaluation import Evaluation, driver, log_wording, wording
    from fdigen.evaluation.labelled import gather_labelled
    from fdigen.evaluation.on_logs import evaluate_on_logs
    from fdigen.monitoring.parameters import Parameters, parameter_table
    from fdigen.records.read import data_files

    if not data and (within or table or reading != ReadOptions()):
        raise DataError("--within, --parameters and the options for reading need DATA. Give some")
    if not data and (truth is not None or healthy or exclude):
        raise DataError("--truth, --healthy and --exclude need DATA. Give some")
    if data and scheduler:
        raise DataError("--scheduler: recordings are evaluated on this machine. Remove it")
    files = data_files(data or ())
    with reserved(report, [spec, *files, *filter(None, [table])]) as page:
        design = designed(spec)
        own = Parameters({}, parameter_table(table, design.spec, reading), table) if table else None
        marks = truth, healthy or (), exclude or ()
        recordings = gather_labelled(design.spec, files, warn, *marks, reading, own)
        with progress("Evaluating") as show:
            result = (
                evaluate_on_logs(design, recordings, runs, within, seed, show)
                if files
                else driver.evaluate(design, runs or driver.RUNS, seed, scheduler, jobs, show)
            )
        text = (
            wording.describe(result)
            if isinstance(result, Evaluation)
            else log_wording.describe(result)
        )
        typer.echo(json.dumps(result.as_data(), indent=2) if as_json else text)
        if page:
            from fdigen.report import evaluation, on_logs

            if isinstance(result, Evaluation):
                evaluation.write_report(page, design, result)
            else:
                on_logs.write_report(page, design, result, recordings)
    if check and not result.passed:
        raise typer.Exit(CHECK_FAILED)
