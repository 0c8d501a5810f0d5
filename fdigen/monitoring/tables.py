"""Findings as tables of text, which the terminal and a page show alike."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

WIDTH = 100


class Table(NamedTuple):
    """Cells are plain text, not escaped. With no rows, only the notes are shown."""

    title: str
    heads: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()


def as_text(tables: Iterable[Table]) -> str:
    wrapper = textwrap.TextWrapper(
        WIDTH, "  ", "    ", break_long_words=False, break_on_hyphens=False
    )
    blocks = []
    for title, heads, rows, notes in tables:
        grid = [heads, *rows] if rows else []
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = ["  ".join(["", *map(str.ljust, row, widths)]).rstrip() for row in grid]
        blocks.append("\n".join([title, *lines, *map(wrapper.fill, notes)]))
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in "\n\n".join(blocks))


def figure(value: float | None, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return "-"
    rounded = float(f"{value:.{digits}g}") + 0.0
    return f"{rounded:,.0f}" if 10**digits <= abs(rounded) < 1e7 else f"{rounded:.{digits}g}"


def share(value: float) -> str:
    return f"{100 * value:.2g}%" if value < 0.1 else f"{value:.0%}"


def json_ready(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: json_ready(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
