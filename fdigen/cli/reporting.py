"""`--report`, for the commands that take it."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fdigen.cli.options import refuse_overwriting
from fdigen.errors import OutputError, quoted
from fdigen.host.files import replacing

if TYPE_CHECKING:
    from fdigen.design.base import Design
    from fdigen.report.run import RunReport

ReportOption = Annotated[
    Path | None,
    typer.Option("--report", metavar="FILE.html", help="Also write a page that works offline."),
]


@contextlib.contextmanager
def reserved(
    path: Path | None, inputs: Iterable[str | Path], suffixes: Sequence[str] = (".html", ".htm")
) -> Iterator[Path | None]:
    """A temporary file that becomes `path`. A bad place is thus known before the work."""
    if path is None:
        yield None
        return
    refuse_overwriting(path, inputs)
    if path.suffix.lower() not in suffixes:
        raise OutputError(f"{path}: give this file a name that ends in {quoted(suffixes, 'or')}")
    with replacing(path) as temporary:
        yield temporary


@contextlib.contextmanager
def run_report(
    design: "Design",
    threshold: float | None,
    report: Path | None,
    plot: Path | None,
    inputs: Sequence[str | Path],
) -> Iterator["RunReport | None"]:
    """An observer, if either file is wanted. They are written when the block ends."""
    if report is None and plot is None:
        yield None
        return
    from fdigen.report.run import RunReport

    with reserved(report, inputs) as page, reserved(plot, inputs, (".png", ".svg")) as picture:
        observer = RunReport(design, threshold)
        yield observer
        if page:
            page.write_bytes(observer.html())
        if plot and picture:
            picture.write_bytes(observer.picture(plot.suffix[1:].lower()))
