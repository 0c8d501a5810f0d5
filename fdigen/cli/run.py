"""`fdigen run`."""

import contextlib
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from fdigen.cli import options
from fdigen.cli.common import CHECK_FAILED, SpecArgument, designed, warn
from fdigen.cli.progress import progress
from fdigen.cli.reporting import ReportOption, run_report
from fdigen.errors import DataError
from fdigen.records.options import STANDARD_INPUT, ReadOptions


@options.reads_data
def command(
    spec: SpecArgument,
    data: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="DATA...",
            help="CSV, Parquet, Excel, NumPy, MATLAB, LabVIEW or MDF files, folders of them, or "
            "'-' to follow standard input.",
        ),
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="Simulate this scenario in place of DATA.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="The scenario's seed.  [default: 0]")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="OUT", help="Write a row for each sample, or '-'."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the events as JSON.")] = False,
    report: ReportOption = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Also draw the outputs and the statistic; or .svg."),
    ] = None,
    fail_on_alarm: Annotated[
        bool, typer.Option("--fail-on-alarm", help="Exit 1 if there is any event.")
    ] = False,
    threshold: options.ThresholdOption = None,
    values: options.SetOption = None,
    table: options.ParametersOption = None,
    jobs: options.JobsOption = None,
    scheduler: options.SchedulerOption = None,
    *,
    reading: ReadOptions,
) -> None:
    """Monitor recordings or a simulated scenario, and print the events."""
    from fdigen.cli import events
    from fdigen.monitoring import monitor
    from fdigen.monitoring.parameters import Parameters, assigned, parameter_table
    from fdigen.monitoring.simulator import Simulator
    from fdigen.monitoring.verdicts import verdict_writer
    from fdigen.records.read import data_files
    from fdigen.records.write import STANDARD_OUTPUT

    piped = str(out) == STANDARD_OUTPUT
    options.check_threshold(threshold)
    for wrong, mend in (
        (bool(data) == (scenario is not None), "give either DATA files or --scenario NAME"),
        (data and seed is not None, "--seed is for --scenario, not for DATA files"),
        (not data and reading != ReadOptions(), "a scenario has no columns to choose or read"),
        (piped and as_json, "--json and '-o -' both want standard output: choose one"),
        (data and data[1:] and STANDARD_INPUT in data, "give '-' alone, with no other DATA"),
        (table and not data, "--parameters is for DATA files. For a scenario, give --set"),
        (jobs and scheduler, "--jobs is for this machine and --scheduler for others: choose one"),
    ):
        if wrong:
            raise DataError(mend)
    files = data_files(data or ())
    inputs: list[str | Path] = [spec, *files, *filter(None, [table])]
    options.refuse_overwriting(out, inputs)
    design = designed(spec)
    by_asset = None if table is None else parameter_table(table, design.spec, reading)
    parameters = Parameters(assigned(design.spec, values or ()), by_asset, table or "")
    say = partial(typer.echo, err=piped or as_json)
    sources = [monitor.file_source(file, design.spec, reading) for file in files]
    injected = []
    if scenario is not None:
        simulator = Simulator(design.spec, scenario)
        sources = [monitor.scenario_source(simulator, seed or 0)]
        injected = list(events.injected(design.spec, simulator.scenario))
        for line in () if as_json else injected:
            say(line)
    live = any(source.live for source in sources)

    with contextlib.ExitStack() as stack:
        # Entered first, so that the verdicts are written even if drawing fails.
        drawn = stack.enter_context(run_report(design, threshold, report, plot, inputs))
        observers: list[monitor.Observer] = []
        if drawn is not None:
            drawn.notes += injected
            observers.append(drawn)

        def tell(message: str) -> None:
            warn(message)
            if drawn is not None:
                drawn.warn(message)

        if out is not None:
            observers.append(stack.enter_context(verdict_writer(out, len(sources))))
        if live:
            observers.append(partial(events.announce, design.spec, say))
        elif not piped:
            bar = stack.enter_context(progress("Monitoring"))
            observers.append(monitor.share_observer(len(sources), bar))
        streams = monitor.monitor(
            design,
            sources,
            threshold=threshold,
            parameters=parameters,
            observers=observers,
            detail=drawn is not None,
            warn=tell,
            scheduler=scheduler,
            threads=jobs,
        )
        if drawn is not None:
            drawn.streams = streams

    if as_json:
        used = design.threshold.value if threshold is None else threshold
        typer.echo(events.as_json(streams, bool(files), used))
    else:
        say("\n".join(events.report(design.spec, streams, tables=not live)))
    if fail_on_alarm and any(stream.events for stream in streams):
        raise typer.Exit(CHECK_FAILED)
