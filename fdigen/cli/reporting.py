"""`--report`, for the commands that take it."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Annotated

import typer

from fdigen.cli.options import refuse_overwriting
from fdigen.errors import OutputError, quoted
from fdigen.files import replacing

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
