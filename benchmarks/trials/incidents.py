"""The incident trial's score: alarms and names against the labels that came with the logs."""

from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from benchmarks.trials.plants import Log
from fdigen.evaluation.recordings import runs_of

# The label of an incident whose fault the spec does not name.
UNNAMED = "?"


def score(run: Callable[[Log], Any], logs: Sequence[Log], grace: int) -> dict[str, Any]:
    """`run` gives a new detector's result. Each incident has the same weight, however long."""
    incidents, idle, false_events = [], [], 0
    for log in logs:
        result, truth = run(log), log["truth"]
        counted = np.ones(len(truth), dtype=bool)
        for start, end in runs_of(truth != ""):
            counted[start : end + grace] = False
            incidents.append(_incident(result, truth, start, end))
        idle.append(result.alarm[counted])
        false_events += sum(bool(counted[event.start]) for event in result.events)

    def mean(key: str) -> float | None:
        values = [incident[key] for incident in incidents if key in incident]
        return fmean(values) if values else None

    return {
        "incidents": len(incidents),
        "found": sum(incident["found"] for incident in incidents),
        "false_events": false_events,
        "idle": float(np.concatenate(idle).mean()),
        **{key: mean(key) for key in ("late", "covered", "right", "wrong")},
    }


def _incident(result: Any, truth: np.ndarray, start: int, end: int) -> dict[str, float]:
    alarms, length = np.flatnonzero(result.alarm[start:end]), end - start
    already_on = start > 0 and result.alarm[start - 1]
    found = len(alarms) > 0 and not already_on
    shares = {
        "found": found,
        "late": alarms[0] / length if found else 1.0,
        "covered": len(alarms) / length,
    }
    if truth[start] == UNNAMED:
        return shares
    names = result.fault
    named = [k for k in range(start, end) if names[k]]
    right = sum(names[k] in truth[k].split("+") for k in named)
    return shares | {"right": right / length, "wrong": (len(named) - right) / length}
