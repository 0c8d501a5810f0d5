"""Plants that NumPy simulates, and what can go wrong with their logs."""

import numpy as np
from scipy import signal

from fdigen.calibration import Recording
from fdigen.calibration.fit.estimation import fit_variables
from fdigen.calibration.logs import Logs
from fdigen.calibration.screen.stretches import cleaned, screened

SAMPLES, NOISE = 3000, 0.1


def spec(plant, **detector):
    outputs = ["a", "b"] if plant == "twin" else ["b"]
    return {
        "name": plant,
        "parameters": {"gain": 0.13},
        "inputs": ["u"],
        "model": {
            "kind": "difference",
            "states": {"x": {"initial": outputs[0], "std": 0.2}},
            "equations": {"x": f"{pole(plant)}*x + gain*u"},
            "outputs": dict.fromkeys(outputs, "x"),
        },
        "noise": {
            "process": {"x": {"std": 0.05}},
            "measurement": {name: {"std": 0.2} for name in outputs},
        },
        "faults": {"drive": {"input": "u"}, "bias": {"output": "b"}},
        "detector": {"window": 20, **detector},
    }


def pole(plant):
    return 1.0 if plant == "tank" else 0.9


def rows(plant, seed, samples=SAMPLES, extra=lambda u, random: 0):
    """`extra` drives the plant beside its input, and is not in the model."""
    random = np.random.default_rng(seed)
    u = np.repeat(random.uniform(-2, 2, samples), 40)[:samples]
    drive = 0.1 * (u + extra(u, random)) + random.normal(0, 0.02, samples)
    x = signal.lfilter([0, 1], [1, -pole(plant)], drive)
    sensors = 2 if plant == "twin" else 1
    return np.column_stack([u, x[:, None] + random.normal(0, NOISE, (samples, sensors))])


def dirtied(log, kind, seed):
    """And the samples at which the last output is wrong."""
    random, log, fifth = np.random.default_rng([seed, 1]), log.copy(), len(log) // 5
    start, wrong = int(random.integers(100, 3 * fifth)), np.zeros(len(log), dtype=bool)
    if kind in ("bursts", "mixed bursts", "gaps"):
        for place in random.choice(np.arange(1, len(log) // 100), 10, replace=False):
            wrong[100 * place : 100 * place + (10 if kind == "gaps" else 30)] = True
    elif kind == "wild input":
        log[start : start + 3, 0] += 50
    else:
        wrong[start : start + fifth] = True
    b, count = log[:, -1], int(wrong.sum())
    if kind == "frozen":
        b[wrong] = b[start - 1]
    elif kind == "code":
        b[wrong] = -999
    elif kind == "gaps":
        log[wrong] = np.nan
    elif kind.endswith("bias"):
        b[wrong] += NOISE * (2 if kind == "small bias" else 10)
    elif kind == "mixed bursts":
        b[wrong] += NOISE * np.repeat(np.geomspace(4, 100, 10), 30) * random.normal(size=count)
    else:
        b[wrong] += 10 * NOISE * random.normal(size=count)
    return log, wrong


def door(u, random):
    """A load that comes now and then, whatever the input does."""
    return 1.5 * ((np.arange(len(u)) + random.integers(500)) % 500 < 40)


def saturation(u, random):
    return -4 * np.maximum(u - 1.7, 0)


def screened_fit(variables, *recordings):
    """The likeliest fit, as `calibrate` makes it."""
    logs = Logs(variables.spec, [Recording(str(i), one) for i, one in enumerate(recordings)])

    def screen(likelihood, x):
        return (found := screened(likelihood, x, logs)), cleaned(logs, found)

    return fit_variables(variables, logs, screen)
