"""Logs that are not healthy throughout: what `--truth` and `--exclude` leave of them."""

import contextlib
import datetime
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fdigen.design.operation.settling import settling_samples
from fdigen.errors import DataError, quoted
from fdigen.evaluation.recordings import Recording, gather, runs_of
from fdigen.model.build import detector_model
from fdigen.monitoring.parameters import Parameters
from fdigen.records.options import ReadOptions
from fdigen.records.times import UNITS, readable, shown
from fdigen.spec.types import Spec

# A healthy stretch gives up at most this share of itself while the plant settles.
MOST_SETTLING = 1 / 3


def gather_labelled(
    spec: Spec,
    data: Any,
    warn: Callable[[str], None],
    truth: str | None,
    healthy: Sequence[str],
    exclude: Sequence[str],
    options: ReadOptions | None = None,
    parameters: Parameters | None = None,
) -> list[Recording]:
    """As `gather`, with the labels of the column `truth`, and without the ranges `exclude`."""
    if healthy and truth is None:
        raise DataError("--healthy: it goes with --truth COLUMN. Name the column of labels")
    ranges = {text: _time_range(text) for text in exclude}
    options = replace(options or ReadOptions(), truth=truth, healthy=tuple(healthy))
    recordings = gather(spec, data, warn, options, parameters)
    return _excluding(spec, recordings, ranges, warn) if ranges or truth is not None else recordings


def _time_range(text: str) -> tuple[float, float]:
    ends = [_seconds(end.strip()) for end in text.split("..")]
    if len(ends) != 2 or "..." in text or not all(map(math.isfinite, ends)):
        raise DataError(
            f"--exclude: write FROM..TO, not '{text}'. Each is a time as in the log, such as 600, "
            "10min, 14:30 or 2024-03-01T14:30"
        )
    if ends[0] >= ends[1]:
        raise DataError(f"--exclude: '{text}' is empty. TO must be later than FROM")
    return ends[0], ends[1]


def _seconds(text: str) -> float:
    """NaN if it is no time."""
    with contextlib.suppress(ValueError):
        if clock := re.fullmatch(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?", text):
            return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3] or 0)
        if re.match(r"\d{4}-\d\d-", text):
            moment = datetime.datetime.fromisoformat(text)
            return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
        number = text.rstrip("abcdefghijklmnopqrstuvwxyzμ")
        return float(number) * UNITS.get(text[len(number) :] or "s", math.nan)
    return math.nan


def _excluding(
    spec: Spec,
    recordings: Sequence[Recording],
    ranges: dict[str, tuple[float, float]],
    warn: Callable[[str], None],
) -> list[Recording]:
    """Each range applies to every log, with both its ends. What is left must have healthy rows."""
    times = [
        np.arange(len(one.rows)) * spec.sample_time if one.times is None else one.times
        for one in recordings
    ]
    kept, slack = [np.ones(len(own), dtype=bool) for own in times], 1e-3 * spec.sample_time
    for text, (first, last) in ranges.items():
        inside = [(first - slack <= own) & (own <= last + slack) for own in times]
        if not any(map(np.any, inside)):
            spans = [
                f". {one.name} runs from "
                + " to ".join(readable(shown(end, one.time_kind)) for end in own[[0, -1]])
                for one, own in zip(recordings, times, strict=True)
                if len(own)
            ]
            raise DataError(f"--exclude: '{text}' holds no sample{''.join(spans[:3])}")
        kept = [own & ~out for own, out in zip(kept, inside, strict=True)]
    if ranges and not any(map(np.any, kept)):
        raise DataError("--exclude: it leaves no sample at all. Give a shorter range")
    left = []
    for one, own in zip(recordings, kept, strict=True):
        if len(own) and not own.any():
            warn(f"{one.name}: --exclude leaves out all of it")
            continue
        left.append(one := one.keeping(own))
        if one.labels is not None and len(own) and not one.healthy.any():
            seen = [label[:40] for label in dict.fromkeys(one.labels[own])]
            raise DataError(
                f"{one.name}: no row is healthy{' outside --exclude' * (not own.all())}. The "
                f"labels are {quoted(seen[:8])}{' and more' * (len(seen) > 8)}. If one of them "
                "means healthy, give it as --healthy TEXT"
            )
    return left


def healthy_parts(spec: Spec, recordings: Sequence[Recording]) -> list[Recording]:
    """With only the healthy samples kept, and of those, not the first after any that are not."""
    if all(one.healthy.all() for one in recordings):
        return list(recordings)
    settling, parts = settling_samples(detector_model(spec)), []
    for one in recordings:
        kept = one.healthy
        for start, end in runs_of(kept):
            if start:
                kept[start : start + min(settling, int(MOST_SETTLING * (end - start)))] = False
        parts.append(one.keeping(kept)._replace(labels=None))
    return parts
