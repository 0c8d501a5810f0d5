"""Single against double precision, over one run that passes a float's last whole number."""

import numpy as np

import fdigen
from benchmarks.result import Figure
from fdigen.design.derive import derive
from fdigen.emit.c.detector import Detector
from fdigen.emit.c.player import Played, Player
from fdigen.emit.module import emit_module
from fdigen.monitoring.simulator import Simulator
from tests.c.native import VECTORIZED
from tests.support import example

SAMPLES = 20_000_000
# Each stretch has one fault, from `ONSET` to `END`. Its alarms may last until `OVER`.
STRETCH, ONSET, END, OVER = 20_000, 10_000, 10_200, 12_000
SIZES = {"offset_a": 0.1, "gain_b": 0.03, "resistance": 0.2, "flux": -0.005, "offset_c": -0.05}


def measure() -> list[Figure]:
    return [figure for search in ("window", "recursive") for figure in compared(search)]


def compared(search: str) -> list[Figure]:
    document, cycle = example("motor_drive", search=search), STRETCH * len(SIZES)
    faults = {
        name: {"at": 0, "size": f"{size}*({ONSET} <= k % {cycle} - {turn * STRETCH} < {END})"}
        for turn, (name, size) in enumerate(SIZES.items())
    }
    # Over so long a run, the load must wander less, and a controller must hold the speed.
    document["unknowns"]["load"]["drift"] = 5e-4
    document["scenarios"]["healthy"]["signals"]["vq"] += " + 3*(100 - w)"
    document["scenarios"]["long"] = {"like": "healthy", "faults": faults}
    design = derive(spec := fdigen.load(document))
    players = [
        Player(Detector(spec, emit_module(design, precision), precision), VECTORIZED)
        for precision in ("double", "single")
    ]
    chunks = enumerate(Simulator(spec, "long").chunks(samples=SAMPLES))
    found = [[outcomes(p.play(rows, anew=not i)) for p in players] for i, rows in chunks]
    double, single = np.concatenate(found, axis=1)
    same = np.all(double[:, :2] == single[:, :2], axis=1)
    what, false = f"motor_drive, search: {search}, single precision", int(double[:, 2].sum())
    faults_seen = f"of {len(same):,} faults, of which double found {np.sum(double[:, 0] >= 0):,}"
    further = np.maximum(single[:, 2] - double[:, 2], 0).sum()
    return [
        Figure(f"{what}: same alarm and name", 100 * same.mean(), "%", "at least", 99, faults_seen),
        Figure(f"{what}: further false events", further, "", "at most", 0, f"double has {false}"),
    ]


def outcomes(played: Played) -> list[tuple[int, int, int]]:
    """By stretch: the alarm's delay or -1, its commonest name, and the false events."""
    found = []
    for alarm, fault in zip(
        *(x.reshape(-1, STRETCH) for x in (played.alarm, played.fault)), strict=True
    ):
        alarms, names = np.flatnonzero(alarm[ONSET:END]), fault[ONSET:END].astype(int)
        name = np.bincount(names[names >= 0], minlength=1).argmax() if names.max() >= 0 else -1
        outside = np.flatnonzero(np.delete(alarm, np.s_[ONSET:OVER]))
        false = np.sum(np.diff(outside, prepend=-STRETCH) > END - ONSET)
        found.append((alarms[0] if len(alarms) else -1, name, false))
    return found
