"""What a page is made of. All text is escaped on its way in, unless it is `Markup`."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from markupsafe import Markup

from fdigen.design.base import Design
from fdigen.emit.rendering import render
from fdigen.host.files import replacing
from fdigen.monitoring import tables
from fdigen.spec.types import Spec
from fdigen.version import __version__

# A longer table is cut short, and says so.
ROWS = 300


@dataclass(frozen=True)
class Table:
    heads: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""


@dataclass(frozen=True)
class Plot:
    svg: Markup
    caption: str


@dataclass(frozen=True)
class Points:
    items: Sequence[str]
    warning: bool = False
    caption: str = ""


@dataclass(frozen=True)
class Formulas:
    caption: str
    lines: Sequence[Markup]
    side_by_side: bool = False


Block = str | Table | Plot | Points | Formulas


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


def from_table(table: tables.Table, titled: bool = True) -> list[Block]:
    """A table of the kind that the terminal shows too."""
    if not table.rows:
        return [Points(table.notes, caption=table.title * titled)] * bool(table.notes)
    return [Table(table.heads, table.rows, table.title * titled), *table.notes]


def page(
    kind: str, design: Design | Spec, headlines: dict[str, str], sections: Iterable[Section]
) -> bytes:
    """`headlines` are the few figures that go at the top, by what they measure."""
    text = render(
        "report.html.j2",
        kind=kind,
        spec=design if isinstance(design, Spec) else design.spec,
        headlines=headlines,
        sections=[section for section in sections if section.blocks],
        most_rows=ROWS,
        version=__version__,
    )
    # A file's name may hold bytes that are not text.
    return text.encode(errors="backslashreplace")


def write_page(path: Path, content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def number(value: float | None, digits: int = 3) -> str:
    if value is None or math.isnan(value):
        return ""
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    return f"{value:,.0f}" if 10**digits - 1 < abs(value) < 1e9 else f"{value:,.{digits}g}"
