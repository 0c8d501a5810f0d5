"""Changes to a spec as plain data: mappings, lists and text."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fdigen.errors import KeyPath
from fdigen.spec.load import resolve
from fdigen.spec.types import Spec

_SCALED = re.compile(r"(\d[\d.]*(?:e[-+]?\d+)?)\*\((.*)\)", re.DOTALL)


def resolved(spec: Spec, document: Mapping[str, Any]) -> Spec:
    """A changed document as a spec, whose errors point to the lines of the user's file."""
    changed = resolve({**document, "name": spec.name}, spec.place)
    return changed if "name" in document else replace(changed, document=document)


def with_entry(spec: Spec, path: KeyPath, value: Any) -> Spec:
    document = unshared(spec.document)
    put(document, path, value)
    return resolved(spec, document)


def with_settings(spec: Spec, **settings: Any) -> Spec:
    """With these keys of `detector` changed, or removed by None."""
    merged = {**(spec.document.get("detector") or {}), **settings}
    return with_entry(spec, ("detector",), {k: v for k, v in merged.items() if v is not None})


def entry(document: Any, path: KeyPath) -> Any:
    for key in path:
        document = document[key]
    return document


def put(document: Any, path: KeyPath, value: Any) -> None:
    """Adds the mappings on the way that are absent or empty."""
    for key in path[:-1]:
        if isinstance(document, dict) and not document.get(key):
            document[key] = {}
        document = document[key]
    document[path[-1]] = value


def put_parameter(document: dict[str, Any], name: str, text: str) -> None:
    in_full = isinstance(document["parameters"][name], Mapping)
    put(document, ("parameters", name, "value") if in_full else ("parameters", name), text)


def written(value: float, digits: int | None = None) -> str:
    """Without `digits`, the shortest text that reads back as this number."""
    text = f"{value:.{digits}g}" if digits else repr(float(value)).removesuffix(".0")
    return re.sub(r"e\+?(-?)0*", r"e\1", text)


def unshared(data: Any) -> Any:
    """A deep copy in which no two places hold the same object, as YAML's merges leave them."""
    if isinstance(data, Mapping):
        return {key: unshared(value) for key, value in data.items()}
    return [unshared(item) for item in data] if isinstance(data, list) else data


def scaled(text: str, factor: float, digits: int) -> str:
    """A number or an expression, times a factor. An earlier calibration's factor is folded in."""
    if factor == 1:
        return text
    try:
        return written(float(text) * factor, digits) if float(text) else text
    except ValueError:
        match = _SCALED.fullmatch(text.strip())
    if match and _is_balanced(match[2]):
        factor, text = factor * float(match[1]), match[2]
    return f"{written(factor, digits)}*({text.strip()})"


def _is_balanced(text: str) -> bool:
    return bool(np.all(np.cumsum([(c == "(") - (c == ")") for c in text]) >= 0))
