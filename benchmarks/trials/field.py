"""The field trial's score: ordinary faults are put into healthy logs, at many onsets."""

from collections.abc import Callable, Sequence
from statistics import fmean, median
from typing import Any

import numpy as np

from benchmarks.trials.plants import FieldPlant, Log
from fdigen.errors import DataError

# An alarm this shortly before an onset did not come from the fault.
QUIET = 50


def score(run: Callable[[Log], Any], logs: Sequence[Log], plant: FieldPlant) -> dict[str, Any]:
    """`run` gives a new detector's result. Each kind of fault has the same weight."""
    places = [
        (log, onset)
        for log in logs
        for onset in range(plant.first, len(log[plant.sensor]) - plant.horizon + 1, plant.spacing)
    ]
    if not places:
        raise DataError(f"{plant.name}: no test log has {plant.first + plant.horizon} samples")
    kinds = {kind: _kind(run, places, plant, kind) for kind in plant.injections}
    healthy = [run(log) for log in logs]
    return {
        **{
            key: fmean(row[key] / row["cases"] for row in kinds.values())
            for key in ("found", "named", "wrong")
        },
        "false_events": sum(len(result.events) for result in healthy),
        "idle": float(np.concatenate([result.alarm for result in healthy]).mean()),
        "kinds": kinds,
    }


def _kind(
    run: Callable[[Log], Any], places: Sequence[tuple[Log, int]], plant: FieldPlant, kind: str
) -> dict[str, Any]:
    right, delays, names = plant.injections[kind].fault, [], []
    for log, onset in places:
        result = run(spoiled(log, plant, kind, onset))
        alarms = np.flatnonzero(result.alarm) - onset
        alarms = alarms[alarms >= -QUIET]
        if len(alarms) and alarms[0] >= 0:
            delays.append(int(alarms[0]))
            names.append({e.fault for e in result.events if e.end is None or e.end > onset})
    return {
        "cases": len(places),
        "found": len(delays),
        "delay": median(delays) if delays else None,
        "named": sum(right in said for said in names),
        "wrong": sum(not said <= {right, None} for said in names),
    }


def spoiled(log: Log, plant: FieldPlant, kind: str, onset: int) -> Log:
    """The log up to the horizon, with the fault in it from `onset`."""
    log = {name: column[: onset + plant.horizon] for name, column in log.items()}
    signal = plant.actuator if kind == "actuator" else plant.sensor
    (before, after), size = np.split(log[signal], [onset]), plant.injections[kind].size
    match kind:
        case "bias":
            after = after + size
        case "gain":
            after = after * (1 + size)
        case "ramp":
            after = after + size * (1 + np.arange(len(after)))
        case "stuck":
            after = np.full(len(after), before[np.isfinite(before)][-1])
        case "noise":
            after = after + np.random.default_rng(onset).normal(0, size, len(after))
        case "actuator":
            # The recorded response stands, so a weak actuator would have needed a larger command.
            after = after / (1 - size)
    return log | {signal: np.concatenate([before, after])}
