"""Building a dense linear model of 100 states, and `build --check` on it."""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

from benchmarks.result import Figure

STATES, OUTPUTS = 100, 10


def dense_spec() -> dict:
    random = np.random.default_rng(0)
    states, outputs = [f"x{i}" for i in range(STATES)], [f"y{i}" for i in range(OUTPUTS)]
    dynamics = random.standard_normal((STATES, STATES))
    return {
        "inputs": ["u1", "u2"],
        "model": {
            "kind": "state_space",
            "time": "discrete",
            "states": {name: {"initial": 0, "std": 1} for name in states},
            "outputs": outputs,
            "A": (0.9 * dynamics / np.abs(np.linalg.eigvals(dynamics)).max()).round(5).tolist(),
            "B": random.standard_normal((STATES, 2)).round(4).tolist(),
            "C": random.standard_normal((OUTPUTS, STATES)).round(4).tolist(),
        },
        "noise": {
            "process": {name: {"std": 0.01} for name in states},
            "measurement": {name: {"std": 0.1} for name in outputs},
        },
        "faults": {"a": {"input": "u1"}, "b": {"output": "y0"}, "c": {"output": "y1"}},
    }


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder) / "dense.yaml"
        spec.write_text(yaml.safe_dump(dense_spec(), sort_keys=False, default_flow_style=None))
        build = [sys.executable, "-m", "fdigen", "build", str(spec), "-o", folder]
        return [
            Figure("Dense, 100 states: build", _cpu_seconds(build), "s", "at most", 20),
            Figure("The same: --check", _cpu_seconds([*build, "--check"]), "s", "at most", 2),
        ]


def _cpu_seconds(command: list[str]) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
