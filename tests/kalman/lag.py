"""A lag with two sensors, simulated in plain NumPy, for the tests of stuck and noise faults."""

import numpy as np
from scipy.signal import lfilter

SENSOR_NOISE, PROCESS_NOISE = 0.1, 0.02
FAULTS = {
    "weak": {"input": "u", "effect": "gain"},
    "bias_a": {"output": "a"},
    "bias_b": {"output": "b"},
    "stuck_a": {"output": "a", "effect": "stuck"},
    "noisy_a": {"output": "a", "effect": "noise"},
    "noisy_b": {"output": "b", "effect": "noise"},
    "jammed": {"input": "u", "effect": "stuck"},
}


def spec(faults=FAULTS, sensor_noise=SENSOR_NOISE, **detector):
    return {
        "inputs": ["u"],
        "model": {
            "kind": "difference",
            "states": {"x": {"initial": "b", "std": 1}},
            "equations": {"x": "0.9*x + 0.1*u"},
            "outputs": {"a": "x", "b": "x"},
        },
        "noise": {
            "process": {"x": {"std": PROCESS_NOISE}},
            "measurement": {"a": {"std": sensor_noise}, "b": {"std": SENSOR_NOISE}},
        },
        "faults": {name: FAULTS[name] for name in faults} if isinstance(faults, list) else faults,
        "detector": detector,
    }


def command(samples):
    k = np.arange(samples)
    return 5 + 2 * np.sin(k / 9) + np.sin(k / 31)


def rows(u, received=None, seed=0):
    """The columns u, a and b. The plant gets `received`, where that is not the command."""
    random = np.random.default_rng(seed)
    drive = 0.1 * (u if received is None else received) + random.normal(0, PROCESS_NOISE, len(u))
    x = lfilter([0, 1], [1, -0.9], drive - 0.1 * u[0]) + u[0]
    return np.column_stack([u, x[:, None] + random.normal(0, SENSOR_NOISE, (len(u), 2))])
