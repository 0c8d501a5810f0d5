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
    import polars as pl

    from fdigen.cli.events import injected
    from fdigen.records.write import STANDARD_OUTPUT, table_writer
    from fdigen.simulator import Simulator
    from fdigen.spec.load import load

    refuse_overwriting(out, [spec])
    simulator = Simulator(load(spec), scenario)
    signals, total, done = list(simulator.spec.signals), simulator.scenario.samples, 0
    # A signal may itself be called 't'.
    time = next((name for name in ("t", "time", "timestamp") if name not in signals), "time (s)")
    empty = pl.DataFrame(schema=dict.fromkeys([time, *signals], pl.Float64))
    with table_writer(out, empty) as write, progress("Simulating") as bar:
        for rows in simulator.chunks(seed):
            columns = [simulator.times(done, len(rows)), *rows.T]
            write(pl.DataFrame(dict(zip(empty.columns, columns, strict=True))))
            done += len(rows)
            bar(done / total)
    if str(out) != STANDARD_OUTPUT:
        typer.echo(f"{out}: {total:,} samples of {', '.join(signals)}")
        typer.echo("\n".join(injected(simulator.spec, simulator.scenario)))
