"""The generated module's docstring: what an engineer reads before trusting it with a plant."""

from collections.abc import Iterator
from typing import Any

from fdigen.design.base import Design
from fdigen.emit.python.literals import INDENT, docstring_lines

_MODEL_KEYS = (
    *("sample_time", "parameters", "inputs", "schedule", "unknowns", "disturbances"),
    *("let", "model", "noise", "faults"),
)


def module_docstring(design: Design) -> str:
    spec, threshold = design.spec, design.threshold
    lines = docstring_lines(spec.description or f"A fault detector for {spec.name}.")
    lines += ["", "Method", *docstring_lines(" ".join([design.summary, *design.notes]), INDENT)]
    lines += [
        "",
        "Threshold",
        *docstring_lines(f"{threshold.value:g}: {threshold.origin}.", INDENT),
    ]
    lines += ["", "Model"]
    for key in (key for key in _MODEL_KEYS if spec.document.get(key)):
        for depth, text in _outline(key, spec.document[key], 1):
            lines += docstring_lines(text, INDENT + "  " * (depth - 1), INDENT)
    lines += [
        "",
        "Use",
        "    detector = Detector()",
        "    verdict = detector.step(*values)  # one sample, in the order of SIGNALS, or by name",
        "    result = detector.run(table)  # many samples; result.events lists the alarms",
    ]
    return "\n".join(lines)


def _outline(key: str, value: Any, depth: int) -> Iterator[tuple[int, str]]:
    flat = _flat(value)
    if isinstance(value, list) and len(flat) > 70 and isinstance(value[0], list | dict):
        value = {f"[{i}]": item for i, item in enumerate(value)}
    if isinstance(value, dict) and (len(flat) > 70 or key in ("equations", "let")):
        yield depth, f"{key}:"
        for name, item in value.items():
            yield from _outline(name, item, depth + 1)
    else:
        yield depth, f"{key}: {flat}"


def _flat(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_flat(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flat, value)) + "]"
    return "{}" if value is None else " ".join(value.split())
