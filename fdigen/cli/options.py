"""Options that several commands take."""

import functools
import inspect
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from fdigen.errors import DataError, OutputError
from fdigen.records.options import ReadOptions

MapOption = Annotated[
    list[str] | None,
    typer.Option(
        "--map",
        metavar="SIGNAL=COLUMN",
        help="A signal's column, by name or by number from 1. Repeat for each.",
    ),
]
TimeOption = Annotated[
    str | None,
    typer.Option(
        "--time", metavar="COLUMN", help="The time column, or 'none'.  [default: found by name]"
    ),
]
TimeFormatOption = Annotated[
    str | None,
    typer.Option(
        "--time-format",
        metavar="FORMAT",
        help='A unit (s, ms, us, ns, min, h, d), or a pattern such as "%d/%m/%Y %H:%M:%S".',
    ),
]
DecimalOption = Annotated[
    str | None,
    typer.Option("--decimal", metavar="MARK", help="'.' or ',', where the file leaves doubt."),
]
EncodingOption = Annotated[
    str | None,
    typer.Option("--encoding", metavar="NAME", help="A text file's code page, such as cp1251."),
]
SheetOption = Annotated[
    str | None, typer.Option("--sheet", metavar="NAME", help="A workbook's sheet.")
]
ByOption = Annotated[
    str | None,
    typer.Option("--by", metavar="COLUMN", help="The column that names each row's asset."),
]
ResampleOption = Annotated[
    bool,
    typer.Option("--resample", help="Put rows at any times on the grid of the spec's sample_time."),
]
TagOption = Annotated[
    str | None,
    typer.Option("--tag", metavar="COLUMN", help="In a long table: the column that names signals."),
]
ValueOption = Annotated[
    str | None,
    typer.Option("--value", metavar="COLUMN", help="In a long table: the column of readings."),
]
TruthOption = Annotated[
    str | None,
    typer.Option(
        "--truth", metavar="COLUMN", help="The column of labels. Empty, 0 or false is healthy."
    ),
]
HealthyOption = Annotated[
    list[str] | None,
    typer.Option("--healthy", metavar="TEXT", help="Another label that means healthy."),
]
ExcludeOption = Annotated[
    list[str] | None,
    typer.Option(
        "--exclude", metavar="FROM..TO", help="A stretch of time to leave out. Repeat for each."
    ),
]
ThresholdOption = Annotated[
    float | None,
    typer.Option("--threshold", metavar="VALUE", help="In place of the spec's threshold."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A tunable parameter. Repeat for each."),
]
ParametersOption = Annotated[
    str | None,
    typer.Option("--parameters", metavar="TABLE", help="Tunable parameters, a row an asset."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Do the work on this Dask cluster."),
]
JobsOption = Annotated[
    int | None,
    typer.Option("--jobs", "-j", metavar="N", min=1, help="Threads to use.  [default: all cores]"),
]


def read_options(
    maps: MapOption = None,
    time: TimeOption = None,
    time_format: TimeFormatOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    by: ByOption = None,
    encoding: EncodingOption = None,
    resample: ResampleOption = False,
    tag: TagOption = None,
    value: ValueOption = None,
) -> ReadOptions:
    if (tag is None) != (value is None):
        raise DataError("a long table needs both --tag COLUMN and --value COLUMN")
    columns = parse_maps(maps)
    return ReadOptions(
        columns, time, time_format, decimal, sheet, by, encoding, resample, tag, value
    )


def check_threshold(threshold: float | None) -> None:
    if threshold is not None and not threshold >= 0:
        raise DataError("--threshold must be a number from 0 up")


def parse_maps(maps: Iterable[str] | None) -> dict[str, str]:
    mapping: dict[str, str] = {}
    for pair in maps or ():
        signal, _, column = (part.strip() for part in pair.partition("="))
        if not signal or not column:
            raise DataError(f"--map: write SIGNAL=COLUMN, not '{pair}'")
        if mapping.setdefault(signal, column) != column:
            raise DataError(f"--map: '{signal}' is given both '{mapping[signal]}' and '{column}'")
    return mapping


def reads_data(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the options of `read_options`, which reach it as its `reading`."""
    shared = inspect.signature(read_options).parameters

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        reading = read_options(**{name: given.pop(name) for name in shared})
        command(**given, reading=reading)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared.values())]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper


def refuse_overwriting(out: Path | None, inputs: Iterable[str | Path]) -> None:
    for path in inputs if out is not None and out.is_file() else ():
        if os.path.exists(path) and os.path.samefile(path, str(out)):
            raise OutputError(
                f"{out}: this is one of the inputs. Choose another name for the output"
            )
