"""What a detector made of the incidents that a log's labels show."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from fdigen.evaluation.log_result import Incident
from fdigen.evaluation.recordings import Recording, runs_of
from fdigen.records.times import shown
from fdigen.spec.settings import METHOD_KEYS
from fdigen.spec.types import Spec


def incidents(spec: Spec, one: Recording, result: Any) -> Iterator[Incident]:
    """Each is a run of samples that are not healthy, whatever their labels."""
    if one.labels is None:
        return
    alarm, heard = result.alarm, _heard(spec, one, result)
    quiet = heard[~alarm[heard]]
    for first, last in runs_of(one.labels != ""):
        if not len(kept := first + np.flatnonzero(one.mask[first:last])):
            continue
        start, end = int(kept[0]), int(kept[-1]) + 1
        labels = list(dict.fromkeys(one.labels[kept]))
        parts = list(dict.fromkeys(part.strip() for label in labels for part in label.split("+")))
        alarms = start + np.flatnonzero(alarm[start:end])
        already = _on_before(one, alarm, heard, start)
        found = bool(len(alarms)) and not already
        names = _names(spec, result, alarms) if found else []
        true = set(parts) & set(spec.faults)
        # The detector starts again after an excluded stretch, which says nothing of its alarm.
        off = quiet[np.searchsorted(quiet, end) :][:1]
        clears = len(off) and one.mask[end - 1 : off[0]].all()
        lingers = alarm[end : off[0]].any() if clears else False
        start_time, end_time = (_time(spec, one, sample) for sample in (start, end))
        yield Incident(
            recording=one.name,
            start=start,
            end=end,
            start_time=start_time,
            end_time=end_time,
            truth=labels[0] if len(labels) == 1 else "+".join(parts),
            found=found,
            already_on=already,
            tested=bool(np.searchsorted(heard, end) > np.searchsorted(heard, start)),
            delay=int(alarms[0]) - start if found else None,
            named="+".join(names) or None,
            right=set(names) <= true if names and true else None,
            cleared=(int(off[0]) - end if lingers else 0) if clears else None,
        )


def false_starts(spec: Spec, one: Recording, result: Any) -> list[int]:
    """Of the events that start at healthy samples, unless an incident accounts for them.

    It does until its alarm has cleared, and while the detector's window holds any of its samples.
    """
    counted = one.healthy
    window = spec.detector.window if "window" in METHOD_KEYS[spec.detector.method] else 1
    if one.labels is not None:
        heard = _heard(spec, one, result)
        quiet = np.append(heard[~result.alarm[heard]], len(counted))
        for _, end in runs_of(one.labels != ""):
            if one.mask[end - 1]:
                counted[end : end + window - 1] = False
            if _on_before(one, result.alarm, heard, end):
                counted[end : quiet[np.searchsorted(quiet, end)]] = False
    return [event.start for event in result.events if counted[event.start]]


def _heard(spec: Spec, one: Recording, result: Any) -> np.ndarray:
    """The samples that tell whether the alarm is on. A gap or a lapse does not end it."""
    read = np.isfinite(one.rows[:, -len(spec.outputs) :]).any(axis=1)
    return np.flatnonzero(result.valid & (read | result.alarm))


def _on_before(one: Recording, alarm: np.ndarray, heard: np.ndarray, sample: int) -> bool:
    last = heard[: np.searchsorted(heard, sample)][-1:]
    return bool(len(last) and alarm[last[0]] and one.mask[last[0] : sample].all())


def _names(spec: Spec, result: Any, alarms: np.ndarray) -> list[str]:
    """The commonest name at these samples, and any that a tracker follows through most of them."""
    names = [name for name, _ in Counter(filter(None, result.fault[alarms])).most_common(1)]
    if spec.detector.after_alarm == "track":
        for event in (event for event in result.events if event.fault and names):
            first, last = np.searchsorted(alarms, [event.start, event.end or len(result)])
            names += [event.fault] * bool(2 * (last - first) > len(alarms))
    return [name for name in spec.faults if name in names] or names


def _time(spec: Spec, one: Recording, sample: int) -> float | str | None:
    if one.times is None:
        return None
    at = min(sample, len(one.times) - 1)
    return shown(one.times[at] + (sample - at) * spec.sample_time, one.time_kind)
