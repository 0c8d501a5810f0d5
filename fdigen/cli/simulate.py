"""`fdigen simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from fdigen.cli.common import SpecArgument
from fdigen.cli.options import refuse_overwriting
from fdigen.cli.progress import progress


def command(
    spec: SpecArgument,
    scenario: Annotated[str, typer.Option(metavar="NAME", help="One of the spec's scenarios.")],
    out: Annotated[
        Path,
        typer.Option(
            "--out",
            "-o",
            metavar="OUT",
            help="A .csv, .tsv, .parquet, .xlsx, .npy, .npz or .mat file, or '-'.",
        ),
    ],
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, help="The same seed gives the same recording.")
    ] = 0,
) -> None:
    """Write a recording of a scenario: the time, and a column for each signal."""
    import numpy as np

    from fdigen.cli.events import injected
    from fdigen.monitoring.simulator import Simulator
    from fdigen.records.write import STANDARD_OUTPUT, table_writer
    from fdigen.spec.load import load

    refuse_overwriting(out, [spec])
    simulator = Simulator(load(spec), scenario)
    signals, total, done = list(simulator.spec.signals), simulator.scenario.samples, 0
    empty = simulator.table(np.empty((0, len(signals))))
    with table_writer(out, empty) as write, progress("Simulating") as bar:
        for rows in simulator.chunks(seed):
            write(simulator.table(rows, done))
            done += len(rows)
            bar(done / total)
    if str(out) != STANDARD_OUTPUT:
        typer.echo(f"{out}: {total:,} samples of {', '.join(signals)}")
        typer.echo("\n".join(injected(simulator.spec, simulator.scenario)))
