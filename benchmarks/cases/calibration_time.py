"""The processor time of `calibrate` on a large model, and how it grows with the samples."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import fdigen
from benchmarks.result import Figure
from fdigen.spec.yaml_reader import read_yaml

SPECS = Path(__file__).parents[2] / "specs"
# For each model: the parameters to fit, healthy signals for any length, and the fewer samples.
CASES = {
    "battery_pack": ("R0,R1", {"I": "4*sin(t/20) + 2*sin(t/170)"}, 2_500),
    "tclab": ("b1,b2", {"Q1": "50 + 40*sin(t/200)", "Q2": "50 + 40*cos(t/310)"}, 20_000),
}
GROWTH = 4


def seconds(name: str, samples: int) -> float:
    """With nothing compiled yet, and the compiler's own time counted."""
    fit, signals, _ = CASES[name]
    document = read_yaml((SPECS / f"{name}.yaml").read_text(), name)[0]
    healthy = document["scenarios"]["healthy"]
    document["scenarios"]["long"] = healthy | {"samples": samples, "signals": signals}
    with tempfile.TemporaryDirectory() as folder:
        log, new = Path(folder) / "log.parquet", Path(folder) / "new.yaml"
        fdigen.simulate(document, "long").write_parquet(log)
        command = ["fdigen", "calibrate", SPECS / f"{name}.yaml", log, "--fit", fit, "-o", new]
        cold, before = os.environ | {"FDIGEN_CACHE_DIR": folder}, os.times()
        subprocess.run([sys.executable, "-m", *command], check=True, capture_output=True, env=cold)
        return sum(os.times()[2:4]) - sum(before[2:4])


def measure() -> list[Figure]:
    figures = []
    for name, (_, _, samples) in CASES.items():
        few, many = seconds(name, samples), seconds(name, GROWTH * samples)
        what = f"calibrating {name} on {GROWTH} times the samples"
        detail = f"{few:.0f} s for {samples:,}, and {many:.0f} s for {GROWTH * samples:,}"
        figures.append(Figure(what, many / few, "x the time", "at most", GROWTH, detail))
    return figures
