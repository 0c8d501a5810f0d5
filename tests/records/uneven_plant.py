"""Two lags in a row, simulated by SciPy twenty times a sample, and logged unevenly."""

import numpy as np
import polars as pl
import scipy.signal

from fdigen.spec.load import load

FINE = 20
DOCUMENT = {
    "name": "lags",
    "sample_time": 1,
    "inputs": ["heat", "cool"],
    "model": {
        "kind": "ode",
        "states": {"a": {"initial": 0, "std": 0.1}, "b": {"initial": 0, "std": 0.1}},
        "equations": {"a": "(heat - cool - a)/30", "b": "(a - b)/20"},
        "outputs": {"near": "a", "far": "b", "slow": "a + b"},
    },
    "noise": {
        "process": {"a": {"density": 1e-4}},
        "measurement": {name: {"std": 0.1} for name in ("near", "far", "slow")},
    },
    "signals": {"slow": {"every": 5}},
    "faults": {"bias": {"output": "near"}, "leak": {"input": "heat"}},
    "detector": {"window": 10, "false_alarm_rate": 1e-2},
}
SPEC = load(DOCUMENT)


def uneven_log(seconds, seed, jitter=0.3, bias=0.0, swing=1.0):
    """`heat` is logged when it changes and `cool` at 4 Hz; the outputs at 1, 2.5 and 0.2 Hz."""
    random, steps = np.random.default_rng(seed), seconds * FINE

    def read_at(period):
        ticks = np.arange(0, seconds - 1, period)
        ticks[1:] += min(period, 1) * random.uniform(-jitter, jitter, len(ticks) - 1)
        return np.round(ticks * FINE).astype(int)

    changes = np.union1d([0], random.integers(0, steps, seconds // 40))
    ticks = np.unique(read_at(0.25))
    levels = swing * random.uniform(-1, 1, len(changes)), 0.5 * np.sin(ticks / FINE / 7)
    heat, cool = (
        level[np.searchsorted(at, np.arange(steps), "right") - 1]
        for at, level in zip((changes, ticks), levels, strict=True)
    )

    def lag(values, tau):
        pole = np.exp(-1 / FINE / tau)
        return scipy.signal.lfilter([0, 1 - pole], [1, -pole], values)

    a = lag(heat - cool + 30 * np.sqrt(1e-4 * FINE) * random.normal(size=steps), 30)
    b = lag(a, 20)
    near = a + bias * (np.arange(steps) >= steps // 2)
    readings = [("heat", changes, levels[0]), ("cool", ticks, levels[1])]
    for name, true, period in (("near", near, 1.0), ("far", b, 0.4), ("slow", a + b, 5.0)):
        at = read_at(period)
        readings.append((name, at, true[at] + 0.1 * random.normal(size=len(at))))
    frames = [pl.DataFrame({"time": at / FINE, "tag": tag, "value": v}) for tag, at, v in readings]
    return pl.concat(frames).sort("time", maintain_order=True)
