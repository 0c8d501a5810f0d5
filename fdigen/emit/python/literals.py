"""Python source for values. Floats round-trip, and users' text stays text."""

import json
import math
import textwrap
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

WIDTH = 100
INDENT = "    "


def literal(value: Any, indent: str = "", taken: int = 0) -> str:
    """`taken` is how much of the first line is in use before the literal."""
    if isinstance(value, np.ndarray):
        if value.size == 0:
            return f"np.zeros({value.shape})"
        return f"np.array({literal(value.tolist(), indent, taken + 10)})"
    if isinstance(value, str):
        return _string(value, indent, taken)
    if isinstance(value, float | np.floating):
        if math.isfinite(value):
            return repr(float(value) + 0.0)
        return "math.nan" if math.isnan(value) else "math.inf" if value > 0 else "-math.inf"
    inner = indent + INDENT
    if isinstance(value, Mapping):
        keys = [literal(key, inner) for key in value]
        items = [
            f"{k}: {literal(v, inner, len(k) + 2)}"
            for k, v in zip(keys, value.values(), strict=True)
        ]
        short = all(isinstance(v, int | tuple) and len(str(v)) < 20 for v in value.values())
        return _bracketed("{", items, "}", indent, taken, fill=short)
    if isinstance(value, list | tuple):
        items = [literal(item, inner) for item in value]
        fill = all(isinstance(item, int | float | tuple) for item in value)
        if isinstance(value, tuple):
            return _bracketed("(", items, ",)" if len(items) == 1 else ")", indent, taken, fill)
        return _bracketed("[", items, "]", indent, taken, fill)
    return repr(value.item() if isinstance(value, np.generic) else value)


def assignment(name: str, value: Any) -> str:
    return f"{name} = {literal(value, taken=len(name) + 3)}"


def docstring_lines(text: str, indent: str = "", hanging: str = "") -> list[str]:
    """Wrapped lines that are safe between triple quotes, and read back as the same text."""
    lines = []
    for paragraph in text.split("\n"):
        # Escapes and wide characters take more room than `textwrap` counts.
        for width in (WIDTH - 4, WIDTH // 2 - 4, len(indent + hanging) + 8):
            pieces = textwrap.wrap(
                paragraph, width, initial_indent=indent, subsequent_indent=indent + hanging
            )
            escaped = [_escaped(piece) for piece in pieces or [""]]
            if all(_columns(line) <= WIDTH - 4 for line in escaped):
                break
        lines += escaped
    return lines


def _columns(text: str) -> int:
    return len(text) + sum(unicodedata.east_asian_width(c) in "WF" for c in text)


def _escaped(text: str) -> str:
    text = text.replace("\\", "\\\\").replace('"""', '\\"\\"\\"')
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _string(text: str, indent: str, taken: int) -> str:
    def quote(piece: str) -> str:
        return json.dumps(piece, ensure_ascii=False) if piece.isprintable() else repr(piece)

    if not text or len(indent) + taken + _columns(quote(text)) < WIDTH:
        return quote(text)
    pieces = textwrap.wrap(
        text,
        70 if text.isascii() else 35,
        drop_whitespace=False,
        replace_whitespace=False,
        expand_tabs=False,
    )
    return "(\n" + "".join(f"{indent}{INDENT}{quote(piece)}\n" for piece in pieces) + f"{indent})"


def filled(items: list[str], width: int) -> list[str]:
    """Lines with as many whole items as fit."""
    rows: list[str] = []
    for item in items:
        fits = rows and _columns(f"{rows[-1]} {item}") <= width
        rows[-1:] = [f"{rows[-1]} {item}"] if fits else [*rows[-1:], item]
    return rows


def _bracketed(
    opening: str, items: list[str], closing: str, indent: str, taken: int, fill: bool
) -> str:
    line = f"{opening}{', '.join(items)}{closing}"
    if "\n" not in line and len(indent) + taken + len(line) < WIDTH:
        return line
    inner = indent + INDENT
    rows = [f"{item}," for item in items]
    if fill and "\n" not in line:
        rows = filled(rows, WIDTH - len(inner))
    body = "".join(f"{inner}{row}\n" for row in rows)
    return f"{opening}\n{body}{indent}{closing.lstrip(',')}"
