"""Calibrates the heater rig from a poor spec, with each healthy run held out in turn."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import fdigen
from benchmarks.result import Figure
from fdigen.records.read import read_recording
from fdigen.spec.rewrite import rewritten
from fdigen.spec.yaml_reader import read_yaml

ROOT = Path(__file__).parents[2]
DATA = ROOT.parent / "shared" / "data" / "tclab"
ONSETS = range(300, 5000, 600)
# For each held-out run, the factors on b1, b2, tau1 and tau2.
ERRORS = [(1.4, 0.6, 0.6, 1.4), (0.6, 1.4, 1.4, 0.6), (1.4,) * 4, (0.6,) * 4]
NAMES = ("b1", "b2", "tau1", "tau2")


def poor_spec(factors: tuple[float, ...]) -> str:
    text = (ROOT / "specs" / "tclab.yaml").read_text()
    document = read_yaml(text, "")[0]
    for group in document["noise"].values():
        for entry in group.values():
            entry["std"] = "0.01"
    for entry in document["unknowns"].values():
        entry["drift"] = "0.01"
    for name, factor in zip(NAMES, factors, strict=True):
        document["parameters"][name] = repr(float(document["parameters"][name]) * factor)
    del document["detector"]["threshold"]
    return rewritten(text, document)


def measure() -> list[Figure]:
    healthy, seconds, events, delays = sorted(DATA.glob("healthy_*.csv")), [], 0, []
    if not healthy:
        print(f"skipped: the heater rig's recordings are not in {DATA}", file=sys.stderr)
        return []
    for held_out, factors in zip(healthy, ERRORS, strict=False):
        with tempfile.TemporaryDirectory() as folder:
            poor, new = Path(folder) / "poor.yaml", Path(folder) / "new.yaml"
            poor.write_text(poor_spec(factors))
            runs = [path for path in healthy if path != held_out][:3]
            command = ["fdigen", "calibrate", poor, *runs, "--fit", ",".join(NAMES), "-o", new]
            command += ["--try", "0"]
            cold = os.environ | {"FDIGEN_CACHE_DIR": folder}
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", *command], check=True, capture_output=True, env=cold
            )
            seconds.append(time.perf_counter() - start)
            spec = fdigen.load(new)
        module = fdigen.compile(spec)
        events += len(module.Detector().run(read_recording(held_out, spec).rows).events)
        for path in sorted(DATA.glob("faulty_*.csv")):
            alarm = module.Detector().run(read_recording(path, spec).rows).alarm
            # An alarm that was already on has not found the fault.
            delays += [np.inf if alarm[k - 1] else np.argmax([*alarm[k:], True]) for k in ONSETS]
        print(
            f"without {held_out.name}: {seconds[-1]:.0f} s, threshold {module.THRESHOLD:g}; "
            f"so far {events} events, and delays up to {max(delays):g} s",
            file=sys.stderr,
        )
    return [
        Figure("calibrating on three heater runs, cold", max(seconds), "s", "at most", 60),
        Figure("events on the held-out runs", events, "events", "at most", 0),
        Figure("slowest detection of a heater-run fault", float(max(delays)), "s", "at most", 120),
    ]
