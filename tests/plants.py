"""Small specs for the tests of the front end and the model stage."""

import numpy as np

from fdigen.model.build import detector_model
from fdigen.model.simulation import Simulation
from fdigen.spec.load import load
from fdigen.spec.symbols import SAMPLE, TIME, signal

TANK = """\
name: tank
sample_time: 0.5
parameters:
  a: 0.4   # outlet
  b: 1.5
inputs: [q_in]
model:
  kind: ode
  states:
    h: {initial: 1, std: 0.1}
  equations:
    h: b*q_in - a*h
  outputs:
    y: h
noise:
  process:
    h: {std: 0.01}
  measurement:
    y: {std: 0.05}
faults:
  leak: {state: h}
detector:
  window: 5
scenarios:
  healthy:
    samples: 30
    signals: {q_in: 1 + sin(t)}
"""


def saved(folder, text=TANK, *changes, encoding="utf-8"):
    """The path of a spec file, after replacing each old text of `changes` by the next one."""
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    path = folder / "tank.yaml"
    path.write_bytes(text.encode(encoding))
    return path


def plant(equations, kind="ode", outputs=None, states=None, model=None, **sections):
    """A spec with the input `u` and, unless told otherwise, a biased sensor on the first state."""
    outputs = outputs or {"y": next(iter(equations))}
    return {
        "sample_time": 0.1,
        "inputs": ["u"],
        "model": {
            "kind": kind,
            "states": states or {name: {"initial": 1, "std": 0.1} for name in equations},
            "equations": equations,
            "outputs": outputs,
            **(model or {}),
        },
        "noise": {"measurement": {name: {"std": 0.1} for name in outputs}},
        "faults": {"f": {"output": next(iter(outputs))}},
        "detector": {"window": 4},
        **sections,
    }


def model_of(document):
    return detector_model(load(document))


def at_sample(k=0, period=0.1, **signals):
    return {SAMPLE: float(k), TIME: k * period} | {signal(n): v for n, v in signals.items()}


def simulated(document, samples=6, seed=0, **scenario):
    """Each signal's column in a run of one scenario."""
    spec = load(document | {"scenarios": {"run": {"samples": samples, **scenario}}})
    rows = Simulation(spec, spec.scenarios["run"]).run(samples, seed)
    assert len(rows) == samples
    return dict(zip(spec.signals, rows.T, strict=True))


def differences(function, point, step=1e-6):
    """The Jacobian by central differences."""
    moves = np.eye(len(point)) * step
    return np.transpose([(function(point + m) - function(point - m)) / (2 * step) for m in moves])
