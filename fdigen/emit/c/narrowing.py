"""Turns C that computes in doubles into C that computes in floats, token by token."""

import re

import numpy as np

from fdigen.emit.c.text import MATHEMATICS, NOT_CODE

_TOKEN = re.compile(
    rf"{NOT_CODE.pattern}|(?<![\w.])(?<!->)(?:"
    r"(?P<number>\d+(?:\.\d*(?:e[-+]?\d+)?|e[-+]?\d+))(?![\w.])"
    rf"|(?!isinf|isnan)(?P<function>{'|'.join(MATHEMATICS.split())})(?=\()"
    r"|double(?P<type>|s_\d+)\b)",
    re.DOTALL,
)


def narrowed(code: str) -> str:
    return _TOKEN.sub(_narrow, code)


def _narrow(token: re.Match[str]) -> str:
    if token["number"]:
        with np.errstate(over="ignore"):
            number = np.float32(token["number"])
        return f"{float(str(number))!r}f" if np.isfinite(number) else "INFINITY"
    if token["function"]:
        return f"{token[0]}f"
    return token[0] if token["type"] is None else f"float{token['type']}"
