"""Writes recordings, and the verdicts expected of them, as the data of a module's tests."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from fdigen.emit.python.literals import INDENT, WIDTH, literal
from fdigen.reference.recordings import Case
from fdigen.reference.verdicts import Diagnosis, Event, Verdict

MARKS = ("unexplained", "extrapolated")
STEPWISE = ("alarm", "status", "fault", "faults", "candidates", "leader", "onset", *MARKS)
# Details are kept at a few samples, since an error in a recursion lasts: so many numbers at most.
MOST_NUMBERS = 200
MOST_SPOTS = 8
DIGITS = 6


def expectations(recordings: Iterable[Case], signals: Sequence[str]) -> str:
    """The text of a dict. `templates/tests.py.j2` says what it holds."""
    return _text({recording.name: _entry(recording, signals) for recording in recordings}, "", 13)


def _entry(recording: Case, signals: Sequence[str]) -> dict[str, Any]:
    verdicts = recording.verdicts
    explained = any(verdict.diagnoses is not None for verdict in verdicts)
    fields, spots = (*STEPWISE, *["diagnoses"] * explained), _spots(verdicts)
    numbers: dict[str, dict[int, Any]] = {}
    for k in spots:
        verdict = verdicts[k]
        sizes = {
            "magnitude": verdict.magnitude,
            "magnitude_std": verdict.magnitude_std,
            "magnitudes": verdict.magnitudes,
        }
        # Without an alarm they are alike throughout, so once is enough.
        if not verdict.alarm and not verdict.magnitudes.any() and k != spots[-1]:
            sizes = {}
        for name, value in {**sizes, **verdict.details}.items():
            numbers.setdefault(name, {})[k] = _rounded(value)
    return {
        "threshold": recording.threshold,
        "signals": dict(zip(signals, recording.rows.T.tolist(), strict=True)),
        "statistic": _rounded([verdict.statistic for verdict in verdicts]),
        "changes": {name: _changes([_field(v, name) for v in verdicts]) for name in fields},
        "spots": numbers,
        "events": [_event(event, explained) for event in recording.events],
    }


def _spots(verdicts: Sequence[Verdict]) -> list[int]:
    """Spread evenly over the alarms, over the unusual samples, and over the rest."""
    width = max(sum(map(np.size, verdict.details.values())) for verdict in verdicts)
    kinds: dict[tuple[bool, int], list[int]] = {}
    for k, verdict in enumerate(verdicts):
        kinds.setdefault((verdict.alarm, verdict.status), []).append(k)
    each = max(1, min(MOST_SPOTS, MOST_NUMBERS // (width + 1)) // len(kinds))
    return sorted({ks[-1 - i * len(ks) // each] for ks in kinds.values() for i in range(each)})


def _field(verdict: Diagnosis, name: str) -> Any:
    if name == "diagnoses":
        return tuple(sorted(verdict.diagnoses or ()))
    value = getattr(verdict, name)
    if name in ("faults", "candidates"):
        return tuple(sorted(value))
    return _rounded(value) if isinstance(value, float) else value


def _changes(values: Sequence[Any]) -> dict[int, Any]:
    return {k: value for k, value in enumerate(values) if k == 0 or value != values[k - 1]}


def _event(event: Event, explained: bool) -> dict[str, Any]:
    names = ("fault", "faults", "candidates", "onset", "magnitude", "magnitude_std", *MARKS)
    when = {"start": event.start, "end": event.end, "closed": event.closed}
    diagnosis = {n: _field(event, n) for n in (*names, *["diagnoses"] * explained)}
    return when | {"peak": _rounded(event.peak)} | diagnosis


def _rounded(values: Any) -> Any:
    return [*map(_rounded, values)] if np.ndim(values) else float(f"{values:.{DIGITS}g}")


def _text(value: Any, indent: str, taken: int) -> str:
    """As `literal`, but it fills each line with as many items as fit."""
    inner = indent + INDENT
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, Mapping):
        keys = [literal(key, inner) + ": " for key in value]
        items = [k + _text(v, inner, len(k)) for k, v in zip(keys, value.values(), strict=True)]
    elif isinstance(value, list):
        runs = [(text, len([*run])) for text, run in groupby(_text(v, inner, 0) for v in value)]
        items = [
            item
            for text, count in runs
            for item in ([f"*[{text}] * {count}"] if count > 5 else [text] * count)
        ]
    else:
        return literal(value, indent, taken)
    opening, closing = "{}" if isinstance(value, Mapping) else "[]"
    line = f"{opening}{', '.join(items)}{closing}"
    if "\n" not in line and len(indent) + taken + len(line.encode()) < WIDTH:
        return line
    # Named columns and tables get a line each, so that they can be found.
    named = isinstance(value, Mapping) and all(isinstance(key, str) for key in value)
    apart = named and any(isinstance(item, list | dict) for item in value.values())
    lines: list[str] = []
    for item in items:
        joined = f"{lines[-1]} {item}," if lines and not apart else "\n"
        if "\n" not in joined and len(inner) + len(joined.encode()) <= WIDTH:
            lines[-1] = joined
        else:
            lines.append(f"{item},")
    return f"{opening}\n" + "".join(f"{inner}{row}\n" for row in lines) + f"{indent}{closing}"
